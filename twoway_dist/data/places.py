"""Where an array's windows lie: its samples, its chromosomes' extents, and its windows' width."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from twoway_dist.data.chains import chromosome_runs
from twoway_dist.data.chromosomes import chrom_key
from twoway_dist.engine.storage.lazy_arrays import values_at, values_in
from twoway_dist.variables import described

_SAME = 0.9  # of the extent that either covers, which both must cover to be on the same windows


@dataclass(frozen=True)
class WindowLayout:
    samples: list[str]  # [""] if there are none
    chroms: list[str]  # this and the next are by run, a sample's chromosome
    sample_of: np.ndarray
    bounds: np.ndarray

    @classmethod
    def of(cls, data: xr.DataArray | xr.Dataset) -> "WindowLayout":
        runs = chromosome_runs(data)
        sample_of, samples = pd.factorize(np.array([sample or "" for sample, _, _ in runs], object))
        bounds = np.array([0, *(span.stop for *_, span in runs)])
        return cls(list(samples), [chrom or "" for _, chrom, _ in runs], sample_of, bounds)

    def within(self, windows: slice) -> Iterator[tuple[int, slice]]:
        """Each run among some windows: its sample, and its part of them."""
        cuts = np.clip(self.bounds, windows.start, windows.stop) - windows.start
        for n in np.flatnonzero(np.diff(cuts)):
            yield int(self.sample_of[n]), slice(int(cuts[n]), int(cuts[n + 1]))


def _positions(data: xr.DataArray) -> bool:
    return "start" in data.coords and data["start"].dims == ("window",) and data["start"].dtype.kind in "iuf"


def spans_of(data: xr.DataArray, places: WindowLayout) -> xr.DataArray:
    """Each chromosome's first start and last end, over all samples; without positions, 0 and its windows."""
    names = list(map(chrom_key, places.chroms))
    edges = [0 * places.bounds[1:], np.diff(places.bounds)]
    if _positions(data):
        last = data["end" if "end" in data.coords else "start"].variable
        edges = [
            values_at(data["start"].variable, places.bounds[:-1]),
            values_at(last, places.bounds[1:] - 1),
        ]
    elif "window" in data.coords:  # labels such as years, which must be the same
        labels = "\n".join(sorted(set(data["window"].values.astype(str))))
        names = [hashlib.sha256(labels.encode()).hexdigest()[:16] + name for name in names]
    table = pd.DataFrame({"start": edges[0], "end": edges[1]}, names).groupby(level=0, sort=False)
    table = table.agg({"start": "min", "end": "max"})
    return xr.DataArray(
        described("fitted_span", table.to_numpy(float)), {"fitted_chrom": table.index.to_numpy(object)}
    )


def are_same(one: xr.DataArray, other: xr.DataArray) -> bool:
    """Whether two results of `spans_of` cover much the same windows."""
    a, b = (spans.values for spans in xr.align(one, other))
    shared = np.maximum(np.minimum(a[:, 1], b[:, 1]) - np.maximum(a[:, 0], b[:, 0]), 0).sum()
    return bool(
        len(a) and shared >= _SAME * (np.diff(one.values).sum() + np.diff(other.values).sum() - shared)
    )


def window_width(data: xr.DataArray) -> int:
    """Return the width in bases that most of the first windows have, or 0 if there is none."""
    if not _positions(data) or "end" not in data.coords or data["end"].dtype.kind not in "iuf":
        return 0
    start, end = (values_in(data[name].variable, slice(0, 4096)) for name in ("start", "end"))
    widths, counts = np.unique(end - start, return_counts=True)
    return int(widths[counts.argmax()]) if 2 * counts.max() > len(start) else 0
