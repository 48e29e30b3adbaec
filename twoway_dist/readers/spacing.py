"""The lazy coordinates of a large genome, kept as stretches of evenly spaced windows."""

from collections.abc import Sequence

import dask.array as da
import numpy as np
import xarray as xr

from twoway_dist.engine.storage.even_stretches import EvenStretches
from twoway_dist.engine.storage.lazy_arrays import lazily, values_in
from twoway_dist.readers import limits
from twoway_dist.store.stores import EAGER_WINDOWS

_BLOCK = 2**19
_MARK = "twoway_stretches"  # in the encoding of a coordinate that `in_memory` loads


def as_coordinate(stretches: EvenStretches) -> xr.Variable:
    """In memory if it is small."""
    if stretches.size <= EAGER_WINDOWS:
        # Without fastpath, xarray has pandas inspect and copy every string.
        return xr.Variable("window", stretches(slice(0, stretches.size)), fastpath=True)
    chunks = da.core.normalize_chunks(_BLOCK, (stretches.size,))
    lazy = lazily(stretches, chunks, np.int64 if stretches.names is None else object)
    return xr.Variable("window", lazy, encoding={_MARK: True})


def compact(values: np.ndarray, names: np.ndarray | None = None) -> xr.Variable | None:
    """A lazy coordinate, if the values are regular enough for that to save memory."""
    blocks = (values[first : first + _BLOCK] for first in range(0, len(values), _BLOCK))
    stretches = EvenStretches.of(blocks, len(values) // 64, names)
    return None if stretches is None else as_coordinate(stretches)


def tiling(groups: Sequence[tuple[str, ...]], ends: np.ndarray, width: int) -> dict[str, EvenStretches]:
    """Windows of one width from base 0 to each end. A group is (chrom,) or (chrom, sample)."""
    counts = -(-ends // width)
    stops = counts.cumsum()
    size = int(stops[-1])
    found = {
        role: EvenStretches.of_names(names, counts)
        for role, names in zip(("chrom", "sample"), zip(*groups, strict=True), strict=False)
    }
    found["start"] = EvenStretches(stops - counts, 0 * counts, np.full(len(counts), width), size)
    # Each chromosome's last window is a stretch of its own, since it may be short.
    is_kept = np.c_[counts > 1, counts > 0].ravel()
    firsts = np.c_[stops - counts, stops - 1].ravel()[is_kept]
    values = np.c_[np.full(len(ends), width), ends].ravel()[is_kept]
    found["end"] = EvenStretches(firsts, values, np.full(len(firsts), width), size)
    return found


def in_memory(data: xr.DataArray) -> xr.DataArray:
    """Return the data with its compacted coordinates as plain arrays, which a user can index by.

    Those of an atlas stay lazy.
    """
    if data.sizes["window"] > limits.WINDOWS:
        return data
    compacted = {name: coord.variable for name, coord in data.coords.items() if coord.encoding.get(_MARK)}
    return data.assign_coords(
        {
            name: xr.Variable("window", values_in(variable, slice(None)), fastpath=True)
            for name, variable in compacted.items()
        }
    )
