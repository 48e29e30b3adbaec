"""Normal scores and z-scores, which depend on a whole feature, and the figures that repeat them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import chain, product
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from scipy.special import ndtr, ndtri

from twoway_dist.data.places import WindowLayout
from twoway_dist.engine import settings
from twoway_dist.engine.storage.chunks import MOST_WINDOWS
from twoway_dist.engine.storage.lazy_arrays import at_once, lazily, spans_of
from twoway_dist.engine.storage.sources import source_of
from twoway_dist.errors import InputError
from twoway_dist.kernels.preprocessing import radix
from twoway_dist.kernels.preprocessing import ranks as ranking

TASK_CELLS = 2**22  # a task takes as many whole rows as fit in this, and at least one
_LEAST_COUNTED = 2**16  # cells, below which sorting is quicker
_KNOTS = (8, 256)
_MOST_FIGURES = 2**21
_MOST_SORTED = 2**20
_SMALLEST = float(np.finfo(np.float64).smallest_subnormal)

Others = Iterable[np.ndarray]  # a feature's cells in one sample, a segment at a time


class Scale(NamedTuple):
    from_cells: Callable[[np.ndarray, Others], np.ndarray]  # the scores of some cells, among the others too
    tally: type["_Moments | _Knots"]
    from_figures: Callable[[np.ndarray, np.ndarray], np.ndarray]  # the scores by other cells' figures
    to_cells: Callable[[np.ndarray, np.ndarray], np.ndarray]  # its inverse
    size: int  # of the figures, at most


class _Moments:
    """This and `_Knots` take a feature's cells a part at a time, and then give at most so many figures."""

    def __init__(self) -> None:
        self.parts: list[tuple[float, ...]] = []

    def add(self, part: np.ndarray) -> None:
        seen = part[~np.isnan(part)].astype(np.float64)
        if len(seen):
            low = seen.min()
            high = seen.max()
            unit = _unit(max(-low, high))
            seen /= unit
            self.parts.append((len(seen), seen.mean(), seen.var(), low, high, unit))

    def figures(self, size: int = 2) -> np.ndarray:
        if not self.parts:
            return np.full(2, np.nan)
        counts, means, variances, lows, highs, units = np.array(self.parts).T
        if lows.min() == highs.max():
            return np.array([lows[0], 1.0])
        unit = units.max()
        means = means * (units / unit)
        variances = variances * (units / unit) ** 2
        mean = np.average(means, weights=counts) if len(counts) > 1 else means[0]
        spread = np.sqrt(np.average(variances + (means - mean) ** 2, weights=counts))
        return np.array([mean * unit, max(spread * unit, _SMALLEST)])


def _unit(size: float) -> float:
    """A power of two near a size. Dividing by it is exact, and keeps squares within a float's range."""
    return float(np.ldexp(1.0, np.frexp(max(size, _SMALLEST))[1] - 1))


def _standardised(cells: np.ndarray, figures: np.ndarray) -> np.ndarray:
    unit = _unit(figures[1])
    scores = np.divide(cells, unit, dtype=np.float64)
    scores -= figures[0] / unit
    scores /= figures[1] / unit
    return scores


def _z_scores(cells: np.ndarray, others: Others) -> np.ndarray:
    moments = _Moments()
    for part in chain([cells], others):
        moments.add(part)
    return _standardised(cells, moments.figures())


def _observed(ordered: np.ndarray) -> np.ndarray:
    return ordered[: ordered.searchsorted(ordered.dtype.type(np.nan))]


@lru_cache(maxsize=2)
def _quantiles(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the tables of normal quantiles for ranks among `count` cells, as `scatter_scores` takes them."""
    tail = ndtri(np.arange(min(ranking.TAIL, count + 1)) / (2 * count))
    stop = count + ranking.STRIDE if count >= len(tail) else 0
    knots = ndtri(np.arange(0, stop, ranking.STRIDE) / (2 * count))
    return tail, np.c_[knots, np.sqrt(2 * np.pi) * np.exp(knots**2 / 2) / (2 * count)]


def _dealt(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    lows = np.empty(len(cells), np.uint16)
    return (lows), radix.sort_into_buckets(cells, lows)


def _counted_scores(cells: np.ndarray, others: Others) -> np.ndarray:
    lows, bounds = _dealt(cells)
    ranks = np.zeros(len(cells), np.uint32)
    count = radix.add_ranks(lows, bounds, lows, bounds, ranks)
    for other in others:
        count += radix.add_ranks(lows, bounds, *_dealt(other), ranks)
    del lows
    scores = np.empty(len(cells))
    radix.gather_scores(cells, bounds, ranks, count, *_quantiles(max(count, 1)), scores)
    return scores


def _normal_scores(cells: np.ndarray, others: Others) -> np.ndarray:
    if cells.dtype == np.float32 and len(cells) >= _LEAST_COUNTED:
        return _counted_scores(cells, others)
    order = np.argsort(cells)
    values = _observed(cells[order])
    ranks = np.zeros(len(values), np.uint32)
    count = 0
    for part in chain([values], (_observed(np.sort(other)) for other in others)):
        ranking.add_ranks(values, part, ranks)
        count += len(part)
    del values, part
    scores = np.empty(len(cells))
    ranking.scatter_scores(ranks, count, *_quantiles(max(count, 1)), order, scores)
    scores[order[len(ranks) :]] = np.nan
    return scores


class _Knots:
    """A sample of a feature's observed cells, from which its normal scores can be interpolated.

    It keeps every observed cell, then every second one, and so on, so that they stay few enough.
    """

    def __init__(self) -> None:
        self.kept: list[np.ndarray] = []
        self.count = 0
        self.step = 1

    def add(self, part: np.ndarray) -> None:
        gaps = np.isnan(part)
        seen = part[~gaps] if (gaps).any() else part
        self.kept.append(seen[-self.count % self.step :: self.step].copy())
        self.count += len(seen)
        while self.count > self.step * _MOST_SORTED:
            self.kept = [np.concatenate(self.kept)[::2].copy()]
            self.step = 2 * self.step

    def figures(self, size: int) -> np.ndarray:
        """Values and their scores in turn: all of a few, and else some whose scores are evenly spaced."""
        if not self.count:
            return np.empty(0)
        seen = np.sort(np.concatenate(self.kept))
        count = len(seen)
        ranks = ndtr(np.linspace(-1, 1, size // 2) * ndtri(1 - 0.5 / count)) * count
        values = np.unique(seen if 2 * count <= size else seen[ranks.astype(int)])
        scores = ndtri((seen.searchsorted(values) + seen.searchsorted(values, "right")) / 2 / count)
        return np.c_[values, scores].ravel()


def _interpolated(cells: np.ndarray, figures: np.ndarray) -> np.ndarray:
    """A value beyond the knots gets the nearest one's score."""
    knots = figures[~np.isnan(figures)]
    return np.where(np.isnan(cells), np.nan, np.interp(cells, knots[::2], knots[1::2]))


def _from_normal_scores(scores: np.ndarray, figures: np.ndarray) -> np.ndarray:
    return _interpolated(scores, figures[~np.isnan(figures)].reshape(-1, 2)[:, ::-1].ravel())


def _from_z_scores(scores: np.ndarray, figures: np.ndarray) -> np.ndarray:
    return scores * figures[1] + figures[0]


def _above_edge(cells: np.ndarray, figures: np.ndarray) -> np.ndarray:
    return np.maximum(cells - figures[0], 0.0)


def _from_above_edge(heights: np.ndarray, figures: np.ndarray) -> np.ndarray:
    """Figures are the edge and the background's mean. A height of 0 stands for that mean, and one of at
    least the gap between them for a peak. Those between are taken for a mixture of the two."""
    gap = max(figures[0] - figures[1], 0.0)
    return figures[0] - gap + heights + np.minimum(heights, gap)


SCALES = {
    "normal-scores": Scale(_normal_scores, _Knots, _interpolated, _from_normal_scores, 2 * _KNOTS[1]),
    "z-scores": Scale(_z_scores, _Moments, _standardised, _from_z_scores, 2),
}
# These are always given their figures, which come from all of a sample's features together.
BACKGROUND_SCALES = {
    "background-scores": SCALES["z-scores"],
    "above-background": SCALES["z-scores"]._replace(from_figures=_above_edge, to_cells=_from_above_edge),
}


@dataclass
class Scoring:
    """A stored feature too long for one task is scored in segments, each of which reads the others."""

    scale: Scale
    names: np.ndarray
    places: WindowLayout
    kept: np.ndarray | None  # (sample, feature, figure), with NaN where the cells are to use their own

    def _read(self, cells: Any, rows: slice, segment: slice, top: int) -> np.ndarray:
        """Return a block of the cells, and refuse infinite ones. `cells` begin at the feature `top`."""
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
        spans_by_sample: dict[int, list[slice]] = {}
        for sample, span in self.places.within(segment):
            spans_by_sample.setdefault(sample, []).append(span)
        return {
            n: slice(spans[0].start, spans[-1].stop)
            if sum(span.stop - span.start for span in spans) == spans[-1].stop - spans[0].start
            else np.r_[tuple(spans)]
            for n, spans in spans_by_sample.items()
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
        block = self._read(cells, rows, segment, top)
        spans = self._spans(segment)
        rest = [other for other in segments if other != segment]
        out = np.empty(block.shape)
        for i, row in enumerate(block, rows.start):
            for sample, span in spans.items():
                if self.kept is not None and not np.isnan(self.kept[sample, i, 0]):
                    scores = self.scale.from_figures(row[span], self.kept[sample, i])
                else:
                    scores = self.scale.from_cells(row[span], self._others(cells, i, sample, rest, top))
                if scores.size == out.size:
                    return scores[None]
                out[i - rows.start, span] = scores
        return out

    @property
    def _size(self) -> int:
        allowed_figures = _MOST_FIGURES // (len(self.names) * len(self.places.samples))
        return min(self.scale.size, 2 * max(_KNOTS[0], allowed_figures // 2))

    def _figures(self, cells: Any, segments: list[slice], rows: slice, _: slice, top: int = 0) -> np.ndarray:
        out = np.full((rows.stop - rows.start, len(self.places.samples), self._size), np.nan)
        tallies = {at: self.scale.tally() for at in np.ndindex(out.shape[:2])}
        for segment in segments:
            block = self._read(cells, rows, segment, top)
            for (sample, span), i in product(self._spans(segment).items(), range(len(block))):
                tallies[i, sample].add(block[i, span])
        for at, tally in tallies.items():
            figures = tally.figures(self._size)
            out[at][: len(figures)] = figures
        return out.reshape(len(out), -1)

    def scores(self, cells: Any) -> Any:
        """Return the cells' scores, which are lazy if the cells are."""
        return _by_rows(self._scores, cells, None, self._bytes(cells))

    def _bytes(self, cells: Any) -> int:
        """Return the bytes that a task needs for each cell."""
        is_counted = cells.dtype == np.float32 and self.scale.from_cells is _normal_scores
        return 16 if is_counted and self.kept is None and len(self.places.samples) == 1 else 32

    def figures(self, cells: Any) -> np.ndarray:
        """Return the figures by which other cells can be scored alike, as (sample, feature, figure)."""
        source = source_of(cells) if isinstance(cells, da.Array) else None
        # A chunk's rows go together, and so are read once, if the tallies have room.
        kept = 16 * min(cells.shape[1], _MOST_SORTED * len(self.places.samples))
        height = min(getattr(source, "chunks", [1])[0], max(1, settings.memory() // (2 * kept)))
        columns = len(self.places.samples) * self._size
        each = 128 * height
        by_feature = np.asarray(_by_rows(self._figures, cells, columns, each, height))
        return by_feature.reshape(len(by_feature), -1, self._size).swapaxes(0, 1)


def _by_rows(
    function: Callable[..., np.ndarray], cells: Any, columns: int | None, each: int, height: int = 1
) -> Any:
    """A function of some rows in a segment, which gives so many columns, or else one for each window.

    It needs `each` bytes for a window, and takes at least `height` rows.
    """
    features, windows = cells.shape
    heights = da.core.normalize_chunks((max(height, TASK_CELLS // max(windows, 1)),), (features,))[0]
    if not isinstance(cells, da.Array):
        whole = partial(function, np.asarray(cells), [slice(0, windows)])
        if columns:
            return at_once(lambda rows, _: whole(rows, slice(0, windows)), (heights, (columns,)), np.float64)
        return whole(slice(0, features), slice(0, windows))
    if (source := source_of(cells)) is None:
        options = {"dtype": np.float64, "meta": np.empty((0, 0)), "chunks": (heights, (columns or windows,))}
        return da.map_blocks(partial(_of_block, function), cells.rechunk((heights, -1)), **options)
    # Rechunking would hold every row of a tall block until the last was ranked, so each task reads its own.
    count = -(-windows * each // settings.memory())
    widths = da.core.normalize_chunks((MOST_WINDOWS * -(-windows // (count * MOST_WINDOWS)),), (windows,))[0]
    return lazily(
        partial(function, source, spans_of(widths)), (heights, (columns,) if columns else widths), np.float64
    )


def _of_block(function: Callable[..., np.ndarray], cells: np.ndarray, block_info: Any = None) -> np.ndarray:
    rows = slice(*block_info[None]["array-location"][0])
    whole = slice(0, cells.shape[1])
    return function(cells, [whole], rows, whole, rows.start)
