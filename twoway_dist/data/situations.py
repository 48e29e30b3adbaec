"""The facts about the data and a model that options' needs ask for."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from twoway_dist.data.places import WindowLayout
from twoway_dist.data.transforms import has_figures


def situation(
    given: Mapping[str, Any], data: xr.DataArray, model: xr.Dataset | None = None
) -> dict[str, Any]:
    """The given options with those facts. `model` is one that is applied to the data."""
    facts = {"has_starts": "start" in data.coords, "window_count": data.sizes["window"]}
    if given.get("transform_by"):  # it takes a look at every window
        facts["sample_count"] = len(WindowLayout.of(data).samples)
    if model is not None:
        facts["has_figures"] = (
            has_figures(model.attrs.get("transform", "")) or "depth" in model or "window_level" in model
        )
    return {**given, **facts}
