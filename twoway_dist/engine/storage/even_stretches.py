"""A genome's coordinate as stretches of evenly spaced values, which are cheap to keep, send and search."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class EvenStretches:
    """Window j of stretch n has the value `values[n] + steps[n] * (j - firsts[n])`."""

    firsts: np.ndarray
    values: np.ndarray
    steps: np.ndarray
    size: int
    names: np.ndarray | None = None  # if the values are indices into these

    @classmethod
    def of(
        cls, blocks: Iterable[np.ndarray], most: int, names: np.ndarray | None = None
    ) -> "EvenStretches | None":
        """From consecutive blocks of whole numbers; None if that takes over `most` stretches."""
        parts = []
        size = 0
        last = np.zeros(3, np.int64)  # the first window, value and step of the stretch so far
        for block in blocks:
            block = block.astype(np.int64, copy=False)
            steps = np.diff(block)
            at = np.flatnonzero(np.r_[True, steps[1:] != steps[:-1]])
            part = np.array([size + at, block[at], steps[at] if len(steps) else [0]])
            goes_on = size and part[2, 0] == last[2] and part[1, 0] == last[1] + last[2] * (size - last[0])
            part = part[:, 1:] if goes_on else part
            last = part[:, -1] if part.size else last
            parts.append(part)
            size += len(block)
            most -= part.shape[1]
            if most < 0:
                return None
        firsts, values, steps = np.concatenate(parts, axis=1)
        return cls(firsts, values, steps, size, names)

    @classmethod
    def of_names(cls, names: Iterable[object], lengths: np.ndarray) -> "EvenStretches":
        """Each name, for so many windows."""
        ends = np.cumsum(lengths, dtype=np.int64)
        count = len(ends)
        texts = np.fromiter(names, object, count)
        return cls(ends - lengths, np.arange(count), np.zeros(count, np.int64), int(ends[-1]), texts)

    def _overlapping(self, first: int, last: int) -> slice:
        low, high = self.firsts.searchsorted([first, last], "right")
        return slice(low - 1, high)

    def at(self, windows: np.ndarray) -> np.ndarray:
        """The values of some windows, which are in order."""
        if not len(windows):
            return np.empty(0, np.int64 if self.names is None else object)
        near = self._overlapping(windows[0], windows[-1])
        return self._values(
            near, np.diff(windows.searchsorted(self.firsts[near]), append=len(windows)), windows
        )

    def __call__(self, part: slice) -> np.ndarray:
        near = self._overlapping(part.start, part.stop - 1)
        counts = np.diff(np.maximum(self.firsts[near], part.start), append=part.stop)
        return self._values(near, counts, np.arange(part.start, part.stop))

    def _values(self, near: slice, counts: np.ndarray, windows: np.ndarray) -> np.ndarray:
        """`counts` says how many of the windows each of those stretches has."""
        steps = self.steps[near]
        if self.names is not None and not steps.any():
            return np.repeat(self.names[self.values[near]], counts)
        origins = self.values[near] - self.firsts[near] * steps
        if len(steps) > 1:
            origins, steps = np.repeat(origins, counts), np.repeat(steps, counts)
        values = steps * windows + origins
        return values if self.names is None else self.names[values]

    def turns(self) -> np.ndarray:
        """The windows around each stretch's ends. Between them, values rise evenly and names stay."""
        firsts = self.firsts
        if self.names is not None:
            lengths = self.name_runs(slice(0, self.size))[1]
            firsts = lengths.cumsum() - lengths
        near = np.r_[firsts, self.size][:, None] + np.arange(-2, 2)
        return np.unique(near.clip(0, self.size - 1))

    def name_runs(self, part: slice) -> tuple[np.ndarray, np.ndarray]:
        """The names in some windows, each with a number of windows in a row that have it."""
        near = self._overlapping(part.start, part.stop - 1)
        firsts = np.maximum(self.firsts[near], part.start)
        stops = np.r_[firsts[1:], part.stop]
        rising = np.flatnonzero(self.steps[near])
        firsts = np.unique(np.concatenate([firsts, *map(np.arange, firsts[rising], stops[rising])]))
        return self.at(firsts), np.diff(firsts, append=part.stop)
