"""One task's rectangle of the array. It is small to send, and reads its own cells."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import cloudpickle
import numpy as np

from twoway_dist.engine.graphs import Packed
from twoway_dist.engine.storage.sources import Source, runs_in
from twoway_dist.kernels.emissions.blocks import as_block
from twoway_dist.kernels.sparse.runs import Runs
from twoway_dist.likelihoods.terms import Slab

_RUN_CELLS = 2**23  # that are turned into runs at once, where slabs are smaller


class Rectangle:
    def __init__(
        self,
        sources: Sequence[Source],
        bounds: np.ndarray,
        rows: slice,
        features: np.ndarray | slice,
        windows: slice,
        width: int,
        memory: int,
    ) -> None:
        """`sources` are the cells, then the regressors. Slabs are cut at the multiples of `width`.

        `rows` are among the sources', and `features` are the same in the user's array.
        """
        self.rows = rows
        self.features = features
        self.windows = windows
        self.memory = memory
        inner = range(windows.start - windows.start % width + width, windows.stop, width)
        self._cuts = [windows.start, *inner, windows.stop]
        self.bounds = bounds[
            np.searchsorted(bounds, windows.start) : np.searchsorted(bounds, windows.stop, "right")
        ]
        # Of an array in memory only this rectangle is kept, so that no more is ever sent.
        self._sources = [
            (read_part(source, rows, windows.start, windows.stop), slice(None), windows.start)
            if isinstance(source, np.ndarray)
            else (source, rows, 0)
            for source in sources
        ]
        self._kept: dict[int, Slab] = {}
        self.before: Rectangle | None = None
        self.after: Rectangle | None = None

    def __len__(self) -> int:
        return len(self._cuts) - 1

    def __getitem__(self, n: int) -> Slab:
        if n in self._kept:
            return self._kept[n]
        start, stop = self._cuts[n : n + 2]
        cells, *regressors = (
            read_part(s, rows, start - left, stop - left) for s, rows, left in self._sources
        )
        opens = np.zeros(stop - start + 1, bool)
        opens[self.bounds[(self.bounds >= start) & (self.bounds <= stop)] - start] = True
        slab = Slab(start, self.features, cells, regressors, as_block(cells, regressors), opens)
        whole = self._sources[0][0]
        alone = isinstance(whole, np.ndarray) and not regressors
        if alone and any(np.may_share_memory(whole, flat) for flat in slab.block[:2]):
            self._kept[n] = slab  # a view costs nothing to keep
        return slab

    def runs(self) -> Iterator[Runs]:
        source, rows, left = self._sources[0]
        slab_cells = len(range(source.shape[0])[rows]) * max(np.diff(self._cuts))
        step = max(1, min(_RUN_CELLS, self.memory // 8) // slab_cells)
        for start, stop in pairwise([*self._cuts[:-1:step], self._cuts[-1]]):
            yield from runs_in(source, rows, slice(start - left, stop - left))

    @cached_property
    def packed(self) -> Packed:
        return Packed(cloudpickle.dumps(self))

    def __getstate__(self) -> dict[str, Any]:
        return {name: x for name, x in self.__dict__.items() if name != "packed"} | {"_kept": {}}


def read_part(source: Source, rows: slice, start: int, stop: int) -> np.ndarray:
    """An axis of size 1 stands for every feature or window."""
    height, width = source.shape
    return source[rows if height > 1 else slice(None), slice(start, stop) if width > 1 else slice(None)]
