"""A segmentation a chromosome at a time, whether it comes from labels or from a BED."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from twoway_dist.analysis.segments import BLOCK_WINDOWS, is_genomic, segments
from twoway_dist.data.chains import chromosome_runs
from twoway_dist.data.chromosomes import chrom_key
from twoway_dist.engine.cutting import greedy
from twoway_dist.engine.storage.lazy_arrays import values_in
from twoway_dist.engine.storage.sweeps import swept
from twoway_dist.errors import InputError
from twoway_dist.readers.files import File
from twoway_dist.readers.segment_files import read_segments

_MOST_KEPT = 2**22  # segments
_BATCH_WINDOWS = 2**16  # which take about as long to read as a few do
_KEPT_BATCHES = _MOST_KEPT // _BATCH_WINDOWS


class Segments(NamedTuple):
    """A chromosome's segments, which are in order and do not overlap. States count from 1."""

    start: np.ndarray
    end: np.ndarray
    state: np.ndarray

    def at(self, places: np.ndarray) -> np.ndarray:
        """The state of each base, or 0."""
        if not len(self.start):
            return np.zeros(places.shape, np.int16)
        segment = np.maximum(self.start.searchsorted(places, "right") - 1, 0)
        return self.state[segment] * ((self.start[segment] <= places) & (places < self.end[segment]))


_NONE = Segments(*np.zeros((3, 0), np.int64))


class Chromosome(NamedTuple):
    """One sample's chromosome. A name that the labels lack is ""."""

    sample: str
    name: str
    read: Callable[[], Segments]


def _of_labels(labels: xr.Dataset, first: int, stop: int) -> tuple[Segments, np.ndarray]:
    """The segments in some windows, and the window at which each begins."""
    span = slice(first, stop)
    if is_genomic(labels):
        parts = [
            (opening["start"], closing["end"], opening["window_state"], opening["index"])
            for opening, closing in segments(labels, 4 * BLOCK_WINDOWS, span)
        ]
        nothing = np.zeros((4, 0), np.int64)
        start, end, state, window = (np.concatenate(column) for column in zip(nothing, *parts, strict=True))
    else:
        state = values_in(labels["window_state"].variable, span)
        start = np.arange(len(state))
        end = start + 1
        window = start + first
    kept = state > 0
    labelled = Segments(
        start[kept].astype(np.int64), end[kept].astype(np.int64), state[kept].astype(np.int16)
    )
    return labelled, window[kept]


def chromosomes_of(labels: xr.Dataset) -> list[Chromosome]:
    """Short chromosomes that lie side by side are read together, since a read has a high fixed cost."""
    runs = chromosome_runs(labels)
    bounds = np.array([0, *(span.stop for *_, span in runs)])
    batches = greedy(bounds, _BATCH_WINDOWS if is_genomic(labels) else 0).tolist()
    read_batch = lru_cache(_KEPT_BATCHES)(partial(_of_labels, labels))

    def read(span: slice, batch: slice) -> Segments:
        if span == batch:
            return _of_labels(labels, span.start, span.stop)[0]
        batch_segments, windows = read_batch(batch.start, batch.stop)
        within = slice(*windows.searchsorted([span.start, span.stop]))
        return Segments(
            batch_segments.start[within], batch_segments.end[within], batch_segments.state[within]
        )

    return [
        Chromosome(sample or "", chrom or "", partial(read, span, slice(bounds[first], bounds[stop])))
        for first, stop in pairwise(batches)
        for sample, chrom, span in runs[first:stop]
    ]


@dataclass
class Segmentation:
    """The segments of each sample's chromosomes, read on request. Off a genome, a window is one base."""

    states: list[Any]  # their numbers, or a BED's names
    chroms: dict[str, str]  # the spelling of each `chrom_key`
    _parts: dict[tuple[str, str], Callable[[], Segments]]  # by sample, which may be "", and key
    labels: xr.Dataset | None = None  # that it is of
    _kept: dict[tuple[str, str], Segments] = field(default_factory=dict)
    _cache_space: int = _MOST_KEPT

    @classmethod
    def of(cls, labels: xr.Dataset) -> "Segmentation":
        chromosomes = chromosomes_of(labels)
        spellings = {chrom_key(chrom.name): chrom.name for chrom in chromosomes}
        parts = {(chrom.sample, chrom_key(chrom.name)): chrom.read for chrom in chromosomes}
        return cls(list(range(1, labels.sizes["state"] + 1)), spellings, parts, labels)

    def __reduce_ex__(self, protocol: Any) -> Any:
        """A worker is sent the labels, and none of what was read of them."""
        return super().__reduce_ex__(protocol) if self.labels is None else (Segmentation.of, (self.labels,))

    @classmethod
    def read(cls, file: File) -> "Segmentation":
        names, by_chrom = read_segments(file)
        states = (
            list(map(int, names))
            if all(name.isdecimal() and str(int(name)) == name for name in names)
            else names
        )
        parts: Any = {
            ("", chrom_key(name)): partial(Segments, *columns) for name, columns in by_chrom.items()
        }
        return cls(states, {chrom_key(name): name for name in by_chrom}, parts)

    @property
    def samples(self) -> list[str]:
        return list(dict.fromkeys(sample for sample, _ in self._parts))

    def on(self, sample: str, key: str) -> Segments:
        if (sample, key) in self._kept or (sample, key) not in self._parts:
            return self._kept.get((sample, key), _NONE)
        chrom_segments = self._parts[sample, key]()
        self._cache_space -= len(chrom_segments.start)
        return (
            self._kept.setdefault((sample, key), chrom_segments) if self._cache_space >= 0 else chrom_segments
        )

    def extent(self, key: str) -> tuple[int, int] | None:
        """The first base of a chromosome that any sample has a state for, and the end of the last."""
        parts = [part for sample in self.samples if len((part := self.on(sample, key)).start)]
        return (min(int(x.start[0]) for x in parts), max(int(x.end[-1]) for x in parts)) if parts else None

    def bases(self) -> np.ndarray:
        """Return the bases that each sample has in each state, as (sample, state)."""
        return np.array(swept(Segmentation._bases_of, self, self.samples, self.labels), np.int64)

    def _bases_of(self, sample: str) -> np.ndarray:
        totals = np.zeros(len(self.states) + 1)
        for key in self.chroms:
            start, end, state = self.on(sample, key)
            totals += np.bincount(state, end - start, len(totals))
        return totals[1:]


def on_genome(labels: Any, purpose: str) -> Segmentation:
    if not isinstance(labels, xr.Dataset) or "window_state" not in labels or not is_genomic(labels):
        raise InputError(f"{purpose} needs labels from decode whose windows have chrom, start and end")
    return Segmentation.of(labels)


def check_by(by: str | None, segmentation: Segmentation) -> None:
    if by not in (None, "sample"):
        raise InputError(f"by must be 'sample' or None, not {by!r}")
    if by and segmentation.samples == [""]:
        raise InputError("the labels have no samples; leave out by='sample'")


def overlaid(parts: Sequence[Segments]) -> tuple[np.ndarray, np.ndarray]:
    """All their edges, and each one's state from an edge to the next, as (part, stretch)."""
    edges = np.sort(np.concatenate([side for part in parts for side in part[:2]]), kind="stable")  # a merge
    edges = edges[np.diff(edges, prepend=edges[:1] - 1) != 0]
    return edges, np.array([part.at(edges[:-1]) for part in parts], np.int16)


def shared_bases(one: Segments, other: Segments, shape: tuple[int, int]) -> np.ndarray:
    """Return the bases that each state of `one` shares with each state of `other`, in that `shape`."""
    edges, (a, b) = overlaid([one, other])
    counts = np.bincount(a.astype(int) * (shape[1] + 1) + b, np.diff(edges), (shape[0] + 1) * (shape[1] + 1))
    return counts.reshape(shape[0] + 1, -1)[1:, 1:].astype(np.int64)
