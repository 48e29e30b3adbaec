"""Reads counted into a file that has a number for each window, so that memory does not grow with them."""

import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache

import numpy as np

from twoway_dist.engine import graphs
from twoway_dist.engine.chunks import chunk_shape
from twoway_dist.errors import InputError, listed, warn
from twoway_dist.options import Reading
from twoway_dist.readers.grid import Grid
from twoway_dist.readers.names import chrom_key
from twoway_dist.readers.reads.parts import Places, Reads, shift_of
from twoway_dist.store import scratch

_adding = threading.Lock()
_SLACK = 1000  # bases by which a shifted read may lie past the end of its chromosome, beside the shift


class Locator:
    """From chromosomes as a file spells them, and bases, to a grid's windows."""

    def __init__(self, grid: Grid, source: object, slack: int = 0) -> None:
        numbers = {chrom_key(name): n for n, name in enumerate(grid.names)}
        self.grid, self.source, self.slack = grid, source, _SLACK + slack
        self._numbers = lru_cache(1)(lambda names: np.array([numbers.get(chrom_key(x), -1) for x in names]))

    def __call__(self, names: Sequence[str], chrom: np.ndarray, place: np.ndarray) -> np.ndarray:
        """-1 where there is no window."""
        own = self._numbers(tuple(names))[chrom]
        if (past := (own >= 0) & (place >= self.grid.sizes[own] + self.slack)).any():
            n = own[past.argmax()]
            raise InputError(
                f"{self.source}: {self.grid.names[n]} has data past base {self.grid.sizes[n]:,}, where the "
                "sizes end it; it is probably from another assembly"
            )
        return np.where(own >= 0, self.grid.holding(np.maximum(own, 0), place), -1)


class Tally:
    """A track of the reads of one or more files, on one grid."""

    def __init__(self, files: Sequence[Reads], statistic: str, grid: Grid) -> None:
        self.source, self.statistic, self.grid = files[0].source, statistic, grid
        self.extents = dict.fromkeys(grid.names, (0, 0))
        self.path = f"{scratch.folder()}/counts"
        with open(self.path, "wb") as file:
            file.truncate(4 * len(grid))

    def has_data_past(self, chrom: str, size: int) -> bool:
        return False

    def counts(self, first: int, stop: int) -> np.ndarray:
        found = np.fromfile(self.path, np.uint32, stop - first, offset=4 * first)
        return np.minimum(found, 1) if self.statistic == "presence" else found

    def values(self, chrom: str, start: np.ndarray, end: np.ndarray, zero: bool) -> np.ndarray:
        first = int(self.grid.holding(np.flatnonzero(self.grid.names == chrom), start[:1])[0])
        return self.counts(first, first + len(start))

    def add(self, part: Callable[[], Iterator[Places]], locate: Locator) -> Counter[str]:
        """Returns how many reads were counted, and how many were left out for each cause."""
        counts, fates = np.asarray(np.memmap(self.path, np.uint32, "r+")), Counter[str]()
        for names, chrom, place, dropped in part():
            at = locate(names, chrom, place)
            at = at[at >= 0]
            fates += dropped + Counter({"counted": len(at), "in no window": len(place) - len(at)})
            with _adding:
                np.add.at(counts, at, np.uint32(1))
        return fates


def _check_assembly(files: Sequence[Reads], grid: Grid) -> None:
    sizes = {
        chrom_key(name): (size, "the sizes")
        for name, size in zip(grid.names, grid.sizes, strict=True)
        if grid.width
    }
    headed = [own for own in files if own.sizes]
    for own in headed:
        if not {*map(chrom_key, own.sizes)} & {*map(chrom_key, headed[0].sizes)}:
            raise InputError(
                f"{headed[0].source} and {own.source} share no chromosome; they are from different assemblies"
            )
        for name, size in own.sizes.items():
            length, first = sizes.setdefault(chrom_key(name), (size, own.source))
            if length != size:
                raise InputError(
                    f"{name} has {length:,} bases in {first} and {size:,} in {own.source}; they are from "
                    "different assemblies"
                )


def tallied(wanted: Sequence[tuple[Sequence[Reads], str]], grid: Grid, options: Reading) -> list[Tally]:
    """A tally for each group of files and its statistic. Every part of every file is a task."""
    _check_assembly([own for files, _ in wanted for own in files], grid)
    tallies = [Tally(files, statistic, grid) for files, statistic in wanted]
    calls, fates = list[graphs.Call](), list[tuple[str, Counter[str]]]()
    owners: list[Counter[str]] = []  # for each call, its file's fates
    for tally, (files, _) in zip(tallies, wanted, strict=True):
        for own in files:
            locate = Locator(grid, own.source, abs(shift_of(options)))
            fates.append((own.source, found := Counter[str]()))
            calls += [graphs.Call("count", tally.add, part, locate) for part in own.parts]
            owners += [found] * len(own.parts)
    for found, added in zip(owners, graphs.compute(calls, here=True), strict=True):
        found.update(added)
    for source, found in fates:
        if not (counted := found.pop("counted", 0)) and found["in no window"] and not options.chroms:
            raise InputError(f"{source} has no read in the windows, which are on {listed(grid.names)}")
        causes = ", ".join(f"{count:,} {cause}" for cause, count in found.most_common())
        warn(
            f"{source}: counted {counted:,} reads or pairs, with a shift of {shift_of(options)}; left out "
            f"{causes or 'none'}"
        )
    return tallies


class Tallies:
    """A source of cells, with a tally or None for each sample and feature."""

    dtype = np.dtype(np.float32)

    def __init__(self, rows: Sequence[Sequence[Tally | None]], windows: int) -> None:
        self.rows, self.windows, self.shape = rows, windows, (len(rows[0]), windows * len(rows))
        self.chunks = chunk_shape(*self.shape)

    def __getitem__(self, key: tuple[slice, slice]) -> np.ndarray:
        features, (left, right, _) = range(self.shape[0])[key[0]], key[1].indices(self.shape[1])
        cells = np.full((len(features), max(right - left, 0)), np.nan, self.dtype)
        for sample in range(left // self.windows, -(-right // self.windows)):
            first, stop = max(left, base := sample * self.windows), min(right, base + self.windows)
            for out, feature in zip(cells, features, strict=True):
                if tally := self.rows[sample][feature]:
                    out[first - left : stop - left] = tally.counts(first - base, stop - base)
        return cells
