"""Labels as runs of one state."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import xarray as xr

from twoway_dist.data.chains import coordinate_stretches, disjoint, find_chains
from twoway_dist.engine.storage.even_stretches import EvenStretches
from twoway_dist.engine.storage.lazy_arrays import differs, values_in

BLOCK_WINDOWS = 2**19

_Columns = dict[str, np.ndarray]


def is_genomic(labels: xr.Dataset | xr.DataArray) -> bool:
    coords = {name: labels[name] for name in ("chrom", "start", "end") if name in labels.coords}
    return len(coords) == 3 and all(
        v.dims == ("window",) and (n == "chrom" or v.dtype.kind in "iuf") for n, v in coords.items()
    )


def segments(
    labels: xr.Dataset, block: int = BLOCK_WINDOWS, span: slice | None = None
) -> Iterator[tuple[_Columns, _Columns]]:
    """Runs of one state, state 0 too, in batches.

    A batch has the columns of its runs' first windows, and those of their last. On a genome, count on the
    last only for `end` and `index`, and on the first for all but `end`.
    """
    span = span or slice(0, labels.sizes["window"])
    if (tiles := Tiles.of(labels)) is not None:
        return tiles.segments(labels["window_state"].variable, block, span)
    columns = {
        name: labels[name].variable.to_base_variable()
        for name in ("sample", "chrom", "start", "end", "window_state", "window")
        if name in labels.variables and labels[name].dims == ("window",)
    }
    return _segments(columns, np.empty(0, int) if is_genomic(labels) else find_chains(labels), block, span)


class Tiles(NamedTuple):
    """A large genome's windows, none of which overlap and nearly all of which touch the next.

    Its segments need the coordinates of no windows but their first and last.
    """

    coordinates: dict[str, EvenStretches]
    breaks: np.ndarray  # the windows that do not follow on from the one before

    @classmethod
    def of(cls, labels: xr.Dataset) -> "Tiles | None":
        found = coordinate_stretches(labels) if is_genomic(labels) else {}
        return _tiles(tuple(found.items())) if found else None

    def segments(self, states: xr.Variable, block: int, span: slice) -> Iterator[tuple[_Columns, _Columns]]:
        opened = span.start
        for left in range(span.start, span.stop, block):
            right = min(left + block + 1, span.stop)  # one more, to see whether the last run goes on
            here = values_in(states, slice(left, right))
            cut = differs(here)
            cut[self.breaks[slice(*self.breaks.searchsorted([left + 1, right]))] - left - 1] = True
            lasts = np.flatnonzero(cut)
            if left + block >= span.stop:
                lasts = np.r_[lasts, right - left - 1]
            if len(lasts):
                state = here[lasts]
                lasts += left
                firsts = np.r_[opened, lasts[:-1] + 1]
                opened = lasts[-1] + 1
                first = {name: x.at(firsts) for name, x in self.coordinates.items() if name != "end"}
                last = {"end": self.coordinates["end"].at(lasts), "index": lasts}
                yield first | {"index": firsts, "window_state": state}, last


@lru_cache(maxsize=4)  # each chromosome of each sample asks
def _tiles(coordinates: tuple[tuple[str, EvenStretches], ...]) -> Tiles | None:
    windows = np.unique(np.concatenate([stretches.turns() for _, stretches in coordinates]))
    at = {name: stretches.at(windows) for name, stretches in coordinates}
    is_new = np.any([differs(at[name]) for name in {"sample", "chrom"} & set(at)], 0)
    widths = at["end"] - at["start"]
    steps = np.diff(windows)
    gaps = np.diff(at["start"]) - widths[:-1] * steps
    is_uneven = (steps > 1) & ((gaps != 0) | differs(widths))
    if is_uneven.any() or (gaps[~is_new] < 0).any() or widths.min() <= 0 or at["start"].min() < 0:
        return None
    return Tiles(dict(coordinates), windows[1:][is_new | (gaps > 0)])


def _segments(
    columns: dict[str, xr.Variable], bounds: np.ndarray, block: int, span: slice
) -> Iterator[tuple[_Columns, _Columns]]:
    """For the runs of one state that end in each block, the columns at their first and last windows."""
    total = span.stop
    opened: dict[str, np.ndarray] = {}
    floor = 0
    for left in range(span.start, total, block):
        right = min(left + block + 1, total)  # one more, to see whether the last run goes on
        here = {name: values_in(v, slice(left, right)) for name, v in columns.items()}
        here["index"] = np.arange(left, right)
        cut = np.zeros(right - left - 1, bool)
        cut[bounds[(bounds > left) & (bounds < right)] - left - 1] = True
        for name in {"sample", "chrom"} & set(here):
            cut |= differs(here[name])
        if not len(bounds):
            floor = _trim(here, cut, floor)
            cut |= here["start"][1:] != here["end"][:-1]
        cut |= differs(here["window_state"])
        ends = np.flatnonzero(cut)
        first = {name: np.concatenate([opened.get(name, v[:1]), v[ends + 1]]) for name, v in here.items()}
        opened = {name: v[-1:] for name, v in first.items()}
        if left + block >= total:
            ends = np.r_[ends, right - left - 1]
        kept = np.arange(len(ends))
        kept = kept if len(bounds) else kept[first["start"][kept] < here["end"][ends]]
        if len(kept):
            yield {name: v[kept] for name, v in first.items()}, {n: v[ends[kept]] for n, v in here.items()}


def _trim(here: _Columns, changes: np.ndarray, floor: int) -> int:
    """Cut overlaps in the middle. `floor` is where the first window begins; returns where the last does."""
    start = here["start"]
    end = here["end"]
    if floor > start[0] or (~changes & (start[1:] < end[:-1])).any():
        edges = pairwise([0, *np.flatnonzero(changes) + 1, len(start)])
        parts = [disjoint(start[a:b], end[a:b], 0 if a else floor) for a, b in edges]
        here["start"], here["end"] = map(np.concatenate, zip(*parts, strict=True))
    return here["start"][-1]
