"""Transforms of the cells, recorded in the data's attributes so that each is applied once."""

from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from scipy.special import ndtri

from twoway_dist.engine.sources import Source, source_of
from twoway_dist.errors import InputError, listed
from twoway_dist.kernels.scan import rank_shares

TASK_CELLS = 2**22  # a task takes as many whole rows as fit in this, and at least one


def normal_scores(data: xr.DataArray) -> xr.DataArray:
    """Each feature's values as standard normal quantiles of (rank - 0.5) / n, over its n observed cells.

    Ties share their mean rank and missing cells stay missing. Lazy data stays lazy.
    """
    if not isinstance(data, xr.DataArray) or set(data.dims) != {"feature", "window"}:
        found = f"dims {data.dims}" if isinstance(data, xr.DataArray) else type(data).__name__
        raise InputError(f"data must be a DataArray with dims 'feature' and 'window', not {found}")
    if data.dtype.kind not in "biuf":
        raise InputError(f"the cells must be real numbers, not {data.dtype}")
    rows = data if data.dims[0] == "feature" else data.transpose()
    cells, names = rows.data, rows["feature"].values
    lazy = isinstance(cells, da.Array) and cells.size > 0
    scores = rows.copy(deep=False, data=_lazy_scores(cells, names) if lazy else _scores(rows.values, names))
    scores = scores.drop_encoding().assign_attrs(transform="normal-scores")
    return scores if rows is data else scores.transpose()


TRANSFORMS = {"normal-scores": normal_scores}


def apply_transform(data: xr.DataArray, name: str) -> xr.DataArray:
    """The data under the named transform, unless the name is empty or the data has had it already."""
    if not name or data.attrs.get("transform") == name:
        return data
    if name not in TRANSFORMS:
        raise InputError(f"unknown transform {name!r}; this release has {listed(TRANSFORMS)}")
    return TRANSFORMS[name](data)


def _scores(cells: np.ndarray, names: np.ndarray) -> np.ndarray:
    scores = np.empty(cells.shape)
    for name, row, out in zip(names, cells, scores, strict=True):
        row = np.ascontiguousarray(row, np.float32 if row.dtype == np.float32 else np.float64)
        if np.isinf(row).any():  # a rank would hide it
            raise InputError(f"feature {str(name)!r} is infinite at window {np.isinf(row).argmax()}")
        rank_shares(row, np.argsort(row), len(row) - np.count_nonzero(np.isnan(row)), out)
    return ndtri(scores, out=scores)


def _lazy_scores(cells: da.Array, names: np.ndarray) -> da.Array:
    chunks = (max(1, TASK_CELLS // cells.shape[1]), cells.shape[1])
    options = {"dtype": np.float64, "meta": np.empty((0, 0))}
    source = source_of(cells)
    if source is None:
        return da.map_blocks(partial(_block_scores, names), cells.rechunk(chunks), **options)
    # Rechunking would hold every row of a tall block until the last was ranked, so each task reads its own.
    blocks = da.core.normalize_chunks(chunks, cells.shape)
    return da.map_blocks(partial(_source_scores, names, source), chunks=blocks, **options)


def _block_scores(names: np.ndarray, cells: np.ndarray, block_info: Any = None) -> np.ndarray:
    return _scores(cells, names[_rows(block_info)])


def _source_scores(names: np.ndarray, source: Source, block_info: Any = None) -> np.ndarray:
    return _block_scores(names, source[_rows(block_info), :], block_info)


def _rows(block_info: Any) -> slice:
    return slice(*block_info[None]["array-location"][0])
