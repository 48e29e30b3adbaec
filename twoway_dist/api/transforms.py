"""Transforms of the cells, recorded in the data's attributes so that each is applied once."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from scipy.special import ndtri

from twoway_dist.api.arrays import as_array
from twoway_dist.api.binarising import LEVEL, poisson_test
from twoway_dist.engine.sources import Source, source_of
from twoway_dist.errors import InputError, listed
from twoway_dist.kernels.scan import rank_shares
from twoway_dist.readers.controls import with_control

TASK_CELLS = 2**22  # a task takes as many whole rows as fit in this, and at least one


def normal_scores(data: xr.DataArray) -> xr.DataArray:
    """Each feature's values as standard normal quantiles of (rank - 0.5) / n, over its n observed cells.

    Parameters
    ----------
    data
        Cells over `feature` and `window`. Ties share their mean rank, and missing cells stay missing.

    Returns
    -------
    xarray.DataArray
        Lazy for lazy data.

    Examples
    --------
    >>> data = xr.DataArray([[1.0, 500.0, 2.0]], dims=("feature", "window"))
    >>> tw.normal_scores(data).values.round(2).tolist()
    [[-0.97, 0.97, 0.0]]
    """
    return transform(data, "normal-scores")


def _log1p(data: xr.DataArray) -> xr.DataArray:
    return _cellwise(data, np.log1p, "log1p needs values above -1", -1.0)


def _cellwise(
    data: xr.DataArray, function: Callable[..., Any], needs: str = "", above: float = -np.inf
) -> xr.DataArray:
    apply = partial(_checked_block, function, needs, above, data["feature"].values)
    cells = (
        da.map_blocks(apply, data.data, dtype=np.float64, meta=np.empty((0, 0)))
        if data.chunks
        else apply(data.values)
    )
    return data.copy(deep=False, data=cells)


def _checked_block(
    function: Callable[..., Any],
    needs: str,
    above: float,
    names: np.ndarray,
    cells: np.ndarray,
    block_info: Any = None,
) -> np.ndarray:
    if needs and (cells <= above).any():
        at = np.argwhere(cells <= above)[0]
        i, j = at + ([0, 0] if block_info is None else [a for a, _ in block_info[None]["array-location"]])
        raise InputError(f"{needs}; feature {str(names[i])!r} has {cells[tuple(at)]:g} at window {j}")
    return function(cells.astype(np.float64))


def _at_least(level: float, cells: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(cells), np.nan, cells >= level)


def _step(name: str) -> Callable[[xr.DataArray], xr.DataArray]:
    if level := re.fullmatch(r"threshold[:=]([-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?)", name):
        return partial(_cellwise, function=partial(_at_least, float(level[1])))
    if level := re.fullmatch(r"poisson-test(?:[:=]((\d+\.?\d*|\.\d+)(e-?\d+)?))?", name):
        if not 0 < (chance := float(level[1] or LEVEL)) < 1:
            raise InputError(f"the level of {name!r} is a probability, such as 1e-4")
        return partial(poisson_test, chance)
    steps: dict[str, Any] = {
        "normal-scores": partial(_rowwise, _scores),
        "z-scores": partial(_rowwise, _standardised),
        "log1p": _log1p,
        "asinh": partial(_cellwise, function=np.arcsinh),
    }
    if name not in steps:
        raise InputError(
            f"unknown transform {name!r}; there are {listed([*steps, 'threshold:X', 'poisson-test'], 6)}"
        )
    return steps[name]


def _steps(names: str) -> list[str]:
    if not isinstance(names, str):
        raise InputError(f"a transform is given by its name, not {names!r}")
    return [name.strip() for name in names.split(",") if name.strip()]


def check_transform(names: str) -> None:
    for name in _steps(names):
        _step(name)


def transform(data: xr.DataArray, name: str, *, control: xr.DataArray | None = None) -> xr.DataArray:
    """Transform the cells, unless they have just had that transform.

    Parameters
    ----------
    data
        Cells over `feature` and `window`.
    name
        "normal-scores", "z-scores", "log1p", "asinh", "threshold:X" (1 from X up, else 0), or "poisson-test"
        (1 where a count stands out; "poisson-test:1e-5" sets the level). Commas join several.
    control
        Counts for "poisson-test": one row for all features, or one for each by name. By default, any that
        were read with the data.

    Returns
    -------
    xarray.DataArray
        Its attribute `transform` records the steps, so that a fit remembers them. Lazy for lazy data.

    Examples
    --------
    >>> data = xr.DataArray([[0.5, 3.0, 2.0]], dims=("feature", "window"))
    >>> tw.transform(data, "threshold:2").values.tolist()
    [[0.0, 1.0, 1.0]]
    """
    steps, done = _steps(name), _steps(getattr(data, "attrs", {}).get("transform", ""))
    if control is not None:
        if not any(step.startswith("poisson-test") for step in steps):
            raise InputError(f"a control serves only the transform 'poisson-test', not {name!r}")
        data = with_control(as_array(data), control)
    return data if not steps or done[-len(steps) :] == steps else _through(data, done, steps)


def _through(data: xr.DataArray, done: list[str], steps: list[str]) -> xr.DataArray:
    dims, functions, data = (
        data.dims if isinstance(data, xr.DataArray) else (),
        [_step(name) for name in steps],
        as_array(data),
    )
    for function in functions:
        data = function(data)
    return data.drop_encoding().assign_attrs(transform=",".join(done + steps)).transpose(*dims)


def apply_transform(data: xr.DataArray, names: str) -> xr.DataArray:
    """The data as a model with these transforms expects it: with those that it has not had yet."""
    wanted, done = _steps(names), _steps(data.attrs.get("transform", ""))
    if not wanted or wanted == done:
        return data
    if wanted[: len(done)] != done:
        check_transform(names)
        raise InputError(
            f"the model expects the transform {names!r}, but the data has had {','.join(done)!r}; give "
            "the original values"
        )
    return _through(data, done, wanted[len(done) :])


def _rowwise(function: Callable[..., np.ndarray], data: xr.DataArray) -> xr.DataArray:
    names = data["feature"].values
    return data.copy(
        deep=False,
        data=_lazy_rows(function, data.data, names) if data.chunks else function(data.values, names),
    )


def _finite(name: Any, row: np.ndarray) -> np.ndarray:
    if np.isinf(row).any():  # a rank would hide it
        raise InputError(f"feature {str(name)!r} is infinite at window {np.isinf(row).argmax()}")
    return row


def _standardised(cells: np.ndarray, names: np.ndarray) -> np.ndarray:
    scores = cells.astype(np.float64)
    for name, row in zip(names, scores, strict=True):
        if len(seen := row[~np.isnan(_finite(name, row))]):
            row -= seen.mean() if np.ptp(seen) else seen[0]
            row /= seen.std() if np.ptp(seen) else 1
    return scores


def _scores(cells: np.ndarray, names: np.ndarray) -> np.ndarray:
    scores = np.empty(cells.shape)
    for name, row, out in zip(names, cells, scores, strict=True):
        row = np.ascontiguousarray(row, np.float32 if row.dtype == np.float32 else np.float64)
        _finite(name, row)
        rank_shares(row, np.argsort(row), len(row) - np.count_nonzero(np.isnan(row)), out)
    return ndtri(scores, out=scores)


def _lazy_rows(function: Callable[..., np.ndarray], cells: da.Array, names: np.ndarray) -> da.Array:
    chunks = (max(1, TASK_CELLS // cells.shape[1]), cells.shape[1])
    options = {"dtype": np.float64, "meta": np.empty((0, 0))}
    source = source_of(cells)
    if source is None:
        return da.map_blocks(partial(_block_rows, function, names), cells.rechunk(chunks), **options)
    # Rechunking would hold every row of a tall block until the last was ranked, so each task reads its own.
    blocks = da.core.normalize_chunks(chunks, cells.shape)
    return da.map_blocks(partial(_source_rows, function, names, source), chunks=blocks, **options)


def _block_rows(
    function: Callable[..., np.ndarray], names: np.ndarray, cells: np.ndarray, block_info: Any = None
) -> np.ndarray:
    return function(cells, names[_rows(block_info)])


def _source_rows(
    function: Callable[..., np.ndarray], names: np.ndarray, source: Source, block_info: Any = None
) -> np.ndarray:
    return _block_rows(function, names, source[_rows(block_info), :], block_info)


def _rows(block_info: Any) -> slice:
    return slice(*block_info[None]["array-location"][0])
