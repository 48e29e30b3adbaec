"""Normal scores and z-scores, which depend on a whole feature, and the figures that repeat them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import chain
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from scipy.special import ndtr, ndtri

from twoway_dist.api.places import Places
from twoway_dist.engine import settings
from twoway_dist.engine.chunks import MOST_WINDOWS
from twoway_dist.engine.lazy_arrays import lazily, spans_of
from twoway_dist.engine.sources import source_of
from twoway_dist.errors import InputError
from twoway_dist.kernels import ranks as ranking

TASK_CELLS = 2**22  # a task takes as many whole rows as fit in this, and at least one
_BYTES = 32  # that a task needs for each cell
_KNOTS, _MOST_FIGURES, _MOST_SORTED = (8, 256), 2**21, 2**20

Others = Iterable[np.ndarray]  # a feature's cells in one sample, a segment at a time


class Scale(NamedTuple):
    own: Callable[[np.ndarray, Others], np.ndarray]  # the scores of some cells, among the others too
    figures: Callable[[Others, int, int], np.ndarray]  # at most so many, of about so many cells
    given: Callable[[np.ndarray, np.ndarray], np.ndarray]  # the scores by other cells' figures
    size: int  # of the figures, at most


def _moments(parts: Others, *_: int) -> np.ndarray:
    seen = (part[~np.isnan(part)].astype(np.float64) for part in parts)
    if not (found := [(len(x), x.mean(), x.var(), x.min(), x.max()) for x in seen if len(x)]):
        return np.full(2, np.nan)
    counts, means, variances, lows, highs = np.array(found).T
    if lows.min() == highs.max():
        return np.array([lows[0], 1.0])
    mean = np.average(means, weights=counts) if len(found) > 1 else means[0]
    return np.array([mean, np.sqrt(np.average(variances + (means - mean) ** 2, weights=counts))])


def _standardised(cells: np.ndarray, figures: np.ndarray) -> np.ndarray:
    return (cells.astype(np.float64) - figures[0]) / figures[1]


def _z_scores(cells: np.ndarray, others: Others) -> np.ndarray:
    return _standardised(cells, _moments(chain([cells], others)))


def _observed(ordered: np.ndarray) -> np.ndarray:
    return ordered[: ordered.searchsorted(ordered.dtype.type(np.nan))]


@lru_cache(maxsize=2)
def _quantiles(count: int) -> tuple[np.ndarray, np.ndarray]:
    """As `scatter_scores` takes them."""
    tail = ndtri(np.arange(min(ranking.TAIL, count + 1)) / (2 * count))
    knots = ndtri(np.arange(0, (count + ranking.STRIDE) * (count >= len(tail)), ranking.STRIDE) / (2 * count))
    return tail, np.c_[knots, np.sqrt(2 * np.pi) * np.exp(knots**2 / 2) / (2 * count)]


def _normal_scores(cells: np.ndarray, others: Others) -> np.ndarray:
    if cells.dtype == np.float32:  # whole numbers sort several times faster than `argsort` does
        (keys := ranking.keyed(cells)).sort()
        values, order = _observed(ranking.unkeyed(keys)), keys.view(np.int64)
    else:
        values = _observed(cells[order := np.argsort(cells)])
    ranks, count = np.zeros(len(values), np.uint32), 0
    for part in chain([values], (_observed(np.sort(other)) for other in others)):
        ranking.add_ranks(values, part, ranks)
        count += len(part)
    del values, part
    scores = np.empty(len(cells))
    ranking.scatter_scores(ranks, count, *_quantiles(max(count, 1)), order, scores)
    scores[order[len(ranks) :]] = np.nan
    return scores


def _knots(parts: Others, size: int, windows: int) -> np.ndarray:
    """Values and their scores in turn: all of a few, and else some whose scores are evenly spaced."""
    step = -(-windows // _MOST_SORTED)
    thinned = [
        (seen := part[~np.isnan(part)])[:: step if len(seen) > _MOST_SORTED // 16 else 1].copy()
        for part in parts
    ]
    if not (count := len(seen := np.sort(np.concatenate(thinned)))):
        return seen
    ranks = ndtr(np.linspace(-1, 1, size // 2) * ndtri(1 - 0.5 / count)) * count
    values = np.unique(seen if 2 * count <= size else seen[ranks.astype(int)])
    scores = ndtri((seen.searchsorted(values) + seen.searchsorted(values, "right")) / 2 / count)
    return np.c_[values, scores].ravel()


def _interpolated(cells: np.ndarray, figures: np.ndarray) -> np.ndarray:
    """A value beyond the knots gets the nearest one's score."""
    knots = figures[~np.isnan(figures)]
    return np.where(np.isnan(cells), np.nan, np.interp(cells, knots[::2], knots[1::2]))


SCALES = {
    "normal-scores": Scale(_normal_scores, _knots, _interpolated, 2 * _KNOTS[1]),
    "z-scores": Scale(_z_scores, _moments, _standardised, 2),
}


@dataclass
class Scoring:
    """A stored feature too long for one task is scored in segments, each of which reads the others."""

    scale: Scale
    names: np.ndarray
    places: Places
    kept: np.ndarray | None  # (sample, feature, figure), with NaN where the cells are to use their own

    def _read(self, cells: Any, rows: slice, segment: slice, top: int) -> np.ndarray:
        """`cells` begin at the feature `top`."""
        block = cells[rows.start - top : rows.stop - top, segment]
        block = np.require(block, np.float32 if block.dtype == np.float32 else np.float64, ["C", "W"])
        if (wrong := np.isinf(block)).any():  # a rank would hide it
            i, j = np.argwhere(wrong)[0]
            raise InputError(
                f"feature {str(self.names[rows.start + i])!r} is infinite at window {segment.start + j}"
            )
        return block

    def _spans(self, segment: slice) -> dict[int, Any]:
        """Each sample's windows in a segment."""
        found: dict[int, list[slice]] = {}
        for sample, span in self.places.within(segment):
            found.setdefault(sample, []).append(span)
        return {
            n: slice(own[0].start, own[-1].stop)
            if sum(x.stop - x.start for x in own) == own[-1].stop - own[0].start
            else np.r_[tuple(own)]
            for n, own in found.items()
        }

    def _others(
        self, cells: Any, i: int, sample: int, segments: Iterable[slice], top: int
    ) -> Iterator[np.ndarray]:
        for segment in segments:
            if (span := self._spans(segment).get(sample)) is not None:
                yield self._read(cells, slice(i, i + 1), segment, top)[0, span]

    def _scores(
        self, cells: Any, segments: list[slice], rows: slice, segment: slice, top: int = 0
    ) -> np.ndarray:
        block, spans, rest = (
            self._read(cells, rows, segment, top),
            self._spans(segment),
            [x for x in segments if x != segment],
        )
        out = np.empty(block.shape)
        for i, row in enumerate(block, rows.start):
            for sample, span in spans.items():
                if self.kept is not None and not np.isnan(self.kept[sample, i, 0]):
                    scores = self.scale.given(row[span], self.kept[sample, i])
                else:
                    scores = self.scale.own(row[span], self._others(cells, i, sample, rest, top))
                if scores.size == out.size:
                    return scores[None]
                out[i - rows.start, span] = scores
        return out

    @property
    def _size(self) -> int:
        room = _MOST_FIGURES // (len(self.names) * len(self.places.samples))
        return min(self.scale.size, 2 * max(_KNOTS[0], room // 2))

    def _figures(self, cells: Any, segments: list[slice], rows: slice, _: slice, top: int = 0) -> np.ndarray:
        out = np.full((rows.stop - rows.start, len(self.places.samples), self._size), np.nan)
        sizes = np.bincount(self.places.sample_of, np.diff(self.places.bounds)).astype(int)
        block, spans = (
            (self._read(cells, rows, segments[0], top), self._spans(segments[0]))
            if len(segments) == 1
            else (None, {})
        )
        for i, sample in np.ndindex(out.shape[:2]):
            parts = (
                self._others(cells, rows.start + i, sample, segments, top)
                if block is None
                else [block[i, spans[sample]]]
            )
            found = self.scale.figures(parts, self._size, sizes[sample])
            out[i, sample, : len(found)] = found
        return out.reshape(len(out), -1)

    def scores(self, cells: Any) -> Any:
        """Lazy for lazy cells."""
        return _by_rows(self._scores, cells, None)

    def figures(self, cells: Any) -> np.ndarray:
        """(sample, feature, figure)."""
        found = np.asarray(_by_rows(self._figures, cells, len(self.places.samples) * self._size))
        return found.reshape(len(found), -1, self._size).swapaxes(0, 1)


def _by_rows(function: Callable[..., np.ndarray], cells: Any, columns: int | None) -> Any:
    """A function of some rows in a segment, which gives so many columns, or else one for each window."""
    features, windows = cells.shape
    if not isinstance(cells, da.Array):
        return function(np.asarray(cells), [slice(0, windows)], slice(0, features), slice(0, windows))
    heights = da.core.normalize_chunks((max(1, TASK_CELLS // windows),), (features,))[0]
    if (source := source_of(cells)) is None:
        options = {"dtype": np.float64, "meta": np.empty((0, 0)), "chunks": (heights, (columns or windows,))}
        return da.map_blocks(partial(_of_block, function), cells.rechunk((heights, -1)), **options)
    # Rechunking would hold every row of a tall block until the last was ranked, so each task reads its own.
    count = -(-windows * _BYTES // settings.memory())
    widths = da.core.normalize_chunks((MOST_WINDOWS * -(-windows // (count * MOST_WINDOWS)),), (windows,))[0]
    return lazily(
        partial(function, source, spans_of(widths)), (heights, (columns,) if columns else widths), np.float64
    )


def _of_block(function: Callable[..., np.ndarray], cells: np.ndarray, block_info: Any = None) -> np.ndarray:
    rows, whole = slice(*block_info[None]["array-location"][0]), slice(0, cells.shape[1])
    return function(cells, [whole], rows, whole, rows.start)
