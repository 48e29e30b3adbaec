"""Normal scores and z-scores, which take a whole feature at a time and leave figures that repeat them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from twoway_dist.api.places import Places
from twoway_dist.engine.sources import Source, source_of
from twoway_dist.errors import InputError
from twoway_dist.kernels.scan import rank_shares

TASK_CELLS = 2**22  # a task takes as many whole rows as fit in this, and at least one
_KNOTS, _MOST_FIGURES = (8, 256), 2**21


class Scale(NamedTuple):
    """Functions of one feature's cells in one sample."""

    own: Callable[[np.ndarray, np.ndarray], None]  # fills its second argument with their scores
    figures: Callable[[np.ndarray, int], np.ndarray]  # of the observed ones, at most so many
    given: Callable[[np.ndarray, np.ndarray], np.ndarray]  # their scores by other cells' figures
    size: int  # of the figures, at most


def _moments(seen: np.ndarray, _: int = 2) -> np.ndarray:
    seen = seen.astype(np.float64)
    return np.array([seen.mean(), seen.std()] if np.ptp(seen) else [seen[0], 1.0])


def _standardised(cells: np.ndarray, figures: np.ndarray) -> np.ndarray:
    return (cells.astype(np.float64) - figures[0]) / figures[1]


def _standardise(cells: np.ndarray, out: np.ndarray) -> None:
    out[:] = _standardised(cells, _moments(seen)) if len(seen := cells[~np.isnan(cells)]) else np.nan


def _rank(cells: np.ndarray, out: np.ndarray) -> None:
    rank_shares(cells, np.argsort(cells), len(cells) - np.count_nonzero(np.isnan(cells)), out)
    ndtri(out, out=out)


def _knots(seen: np.ndarray, size: int) -> np.ndarray:
    """Values and their scores in turn: all of a few, and else some whose scores are evenly spaced."""
    seen, count = np.sort(seen), len(seen)
    ranks = ndtr(np.linspace(-1, 1, size // 2) * ndtri(1 - 0.5 / count)) * count
    values = np.unique(seen if 2 * count <= size else seen[ranks.astype(int)])
    scores = ndtri((seen.searchsorted(values) + seen.searchsorted(values, "right")) / 2 / count)
    return np.c_[values, scores].ravel()


def _interpolated(cells: np.ndarray, figures: np.ndarray) -> np.ndarray:
    """A value beyond the knots gets the nearest one's score."""
    knots = figures[~np.isnan(figures)]
    return np.where(np.isnan(cells), np.nan, np.interp(cells, knots[::2], knots[1::2]))


SCALES = {
    "normal-scores": Scale(_rank, _knots, _interpolated, 2 * _KNOTS[1]),
    "z-scores": Scale(_standardise, _moments, _standardised, 2),
}


@dataclass
class Scoring:
    scale: Scale
    names: np.ndarray
    places: Places
    kept: np.ndarray | None  # (sample, feature, figure), with NaN where the cells are to use their own

    def _parts(self, cells: np.ndarray, rows: slice) -> Any:
        """Each row, sample, the sample's windows, and their cells."""
        spans = [self.places.windows_of(n) for n in range(len(self.places.samples))]
        for i, (name, row) in enumerate(zip(self.names[rows], cells, strict=True)):
            row = np.ascontiguousarray(row, np.float32 if row.dtype == np.float32 else np.float64)
            if np.isinf(row).any():  # a rank would hide it
                raise InputError(f"feature {str(name)!r} is infinite at window {np.isinf(row).argmax()}")
            yield from ((i, sample, span, row[span]) for sample, span in enumerate(spans))

    def scores(self, cells: np.ndarray, rows: slice) -> np.ndarray:
        out = np.empty(cells.shape)
        for i, sample, span, own in self._parts(cells, rows):
            if self.kept is not None and not np.isnan((figures := self.kept[sample, rows.start + i])[0]):
                out[i, span] = self.scale.given(own, figures)
            elif isinstance(span, slice):
                self.scale.own(own, out[i, span])
            else:
                self.scale.own(own, part := np.empty(len(own)))
                out[i, span] = part
        return out

    @property
    def _size(self) -> int:
        room = _MOST_FIGURES // (len(self.names) * len(self.places.samples))
        return min(self.scale.size, 2 * max(_KNOTS[0], room // 2))

    def _figures(self, cells: np.ndarray, rows: slice) -> np.ndarray:
        out = np.full((len(cells), len(self.places.samples), self._size), np.nan)
        for i, sample, _, own in self._parts(cells, rows):
            if len(seen := own[~np.isnan(own)]):
                found = self.scale.figures(seen, self._size)
                out[i, sample, : len(found)] = found
        return out.reshape(len(cells), -1)

    def figures(self, data: xr.DataArray) -> np.ndarray:
        """(sample, feature, figure)."""
        found = np.asarray(by_rows(self._figures, data.data, len(self.places.samples) * self._size))
        return found.reshape(len(found), -1, self._size).swapaxes(0, 1)


def by_rows(function: Callable[[np.ndarray, slice], np.ndarray], cells: Any, columns: int) -> Any:
    """A function of whole rows and their place, which gives so many columns. Lazy for lazy cells."""
    if not isinstance(cells, da.Array):
        return function(np.asarray(cells), slice(0, len(cells)))
    heights = da.core.normalize_chunks((max(1, TASK_CELLS // cells.shape[1]),), cells.shape[:1])[0]
    options = {"dtype": np.float64, "meta": np.empty((0, 0)), "chunks": (heights, (columns,))}
    if (source := source_of(cells)) is None:
        return da.map_blocks(partial(_block_rows, function), cells.rechunk((heights, -1)), **options)
    # Rechunking would hold every row of a tall block until the last was ranked, so each task reads its own.
    return da.map_blocks(partial(_source_rows, function, source), **options)


def _block_rows(function: Callable[..., np.ndarray], cells: np.ndarray, block_info: Any = None) -> np.ndarray:
    return function(cells, _rows(block_info))


def _source_rows(function: Callable[..., np.ndarray], source: Source, block_info: Any = None) -> np.ndarray:
    return _block_rows(function, source[_rows(block_info), :], block_info)


def _rows(block_info: Any) -> slice:
    return slice(*block_info[None]["array-location"][0])
