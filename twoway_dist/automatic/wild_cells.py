"""A few cells far beyond all the others. They are clipped, so that no choice or fit hangs on them."""

from glob import escape
from typing import NamedTuple
from urllib.parse import quote

import dask
import numpy as np
import xarray as xr

from twoway_dist.data.arrays import place

_FEW = 5  # windows, or on a long array this share of them:
_FEW_SHARE = 1e-5
_LEFT_OUT = 1e-3  # of the cells at each end, and at least _FEW, to find the bulk
_FAR = 5.0  # beyond the bulk, in its own widths
_LEAST_CELLS = 200  # to find a bulk in
_MOST_APART = 64  # features that each have a bulk of their own; more share one


class Clipping(NamedTuple):
    steps: str
    reason: str


def only(step: str, names: np.ndarray) -> str:
    """A step of a transform for these features alone."""
    return step + "@" + "|".join(quote(escape(str(name))) for name in names)


def _bulk(cells: np.ndarray, are_counts: bool) -> tuple[float, float, float]:
    """Its lowest and highest cells, and how far beyond them a cell is wild."""
    seen = np.sort(cells[np.isfinite(cells)])
    if len(seen) < _LEAST_CELLS:
        return -np.inf, np.inf, 0.0
    left_out = max(_FEW, int(_LEFT_OUT * len(seen)))
    low, high = float(seen[left_out]), float(seen[-1 - left_out])
    if are_counts:  # even a rare count is not wild
        return 0.0, high, _FAR * (high - low + 3)
    return (low, high, _FAR * (high - low)) if high > low else (-np.inf, np.inf, 0.0)


def clipping(data: xr.DataArray, excerpt: xr.DataArray, are_counts: bool) -> Clipping | None:
    """The steps that bring wild cells to the bulk, if they are few."""
    features, windows = data.shape
    is_apart = features == len(excerpt) <= _MOST_APART and excerpt.shape[1] >= _LEAST_CELLS
    groups = excerpt.values if is_apart else [excerpt.values]
    low, high, far = np.array([_bulk(cells, are_counts) for cells in groups]).T[..., None]
    is_wild = (data.data < low - far) | (data.data > high + far)
    by_feature, count, first = dask.compute(is_wild.sum(1), is_wild.any(0).sum(), is_wild.any(0).argmax())
    if not 0 < count <= max(_FEW, _FEW_SHARE * windows) or (windows < 20 * count and by_feature.sum() > _FEW):
        return None
    names = data["feature"].values
    steps = [f"clip:{a:.15g}:{b:.15g}" for a, b in zip(low[:, 0], high[:, 0], strict=True)]
    if is_apart:
        steps = [only(steps[i], names[[i]]) for i in np.flatnonzero(by_feature)]
    else:
        steps = [only(steps[0], names[by_feature > 0])]
    reason = f"{by_feature.sum():,} value(s) lie far beyond all the others, from {place(data, int(first))} on"
    return Clipping(",".join(steps), reason)
