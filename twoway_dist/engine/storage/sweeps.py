"""Work on the labels of an atlas, which a cluster's workers do if they can see the store."""

from collections.abc import Callable, Iterable
from typing import Any

import xarray as xr

from twoway_dist.engine import graphs, readiness
from twoway_dist.engine.storage.lazy_arrays import stored_line

_LEAST_WINDOWS = 2**26  # below which the client's threads take only seconds


def suits_workers(windows: int, *paths: str) -> bool:
    return windows >= _LEAST_WINDOWS and readiness.all_see(graphs.client(), paths)


def swept(
    function: Callable[[Any, Any], Any],
    subject: Any,
    parts: Iterable[Any],
    labels: xr.Dataset | None,
    *folders: str,
) -> list[Any]:
    """`function(subject, part)` for each part, which reads those labels and may write into those folders."""
    line = None if labels is None else stored_line(labels["window_state"].data)
    is_remote = (
        labels is not None and line and suits_workers(labels.sizes["window"], line.files.url, *folders)
    )
    shared = graphs.Shared(subject)
    calls = [graphs.Call("sweep", function, shared, part) for part in parts]
    return graphs.compute(calls, here=not is_remote)
