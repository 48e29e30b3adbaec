"""Binary and count cells as the sparse terms take them: planned by content, and kept between passes."""

import weakref
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from twoway_dist.engine import graphs, settings
from twoway_dist.engine.cells import Cells
from twoway_dist.engine.chunks import MOST_WINDOWS
from twoway_dist.engine.pieces import Rectangle
from twoway_dist.engine.sources import Source, StoredArray
from twoway_dist.likelihoods.sparse.bands import bands_for, release_room
from twoway_dist.likelihoods.sparse.patterns import Patterns, patterns_of
from twoway_dist.likelihoods.sparse.row_by_runs import lines_of
from twoway_dist.likelihoods.sparse.runs import side_by_side
from twoway_dist.likelihoods.terms import Split, Term
from twoway_dist.model.summary import Sparsity, Summary

_LEAST_WINDOWS, _LEAST_CELLS = 2048, 2**20  # an array with fewer of both is as quick dense
_MOST_FILLED = 0.4  # of the cells
_FEW_FEATURES = 31  # whose binary windows repeat a few patterns, however many ones they have
_CELLS_A_RUN = 8  # with fewer, the row term is quicker dense
_STEPS_A_WINDOW, _STEPS_A_RUN = 1.3, 3.0


def suits(shape: tuple[int, int], summary: Summary) -> bool:
    """Whether the sparse terms should take these cells. The cells alone decide, unless a setting says."""
    sparsity, (features, windows) = summary.sparsity, shape
    if sparsity is None or windows >= 2**31:
        return False
    if (chosen := settings.sparse()) is not None:
        return chosen
    if windows < _LEAST_WINDOWS and features * windows < _LEAST_CELLS:
        return False
    share = (sparsity.filled.sum() + 2 * sparsity.gaps) / (features * windows)
    return share <= _MOST_FILLED or (not sparsity.has_counts and features <= _FEW_FEATURES)


class Forms:
    """A task's cells in their working form, a slab at a time. Each is made when first needed."""

    def __init__(self, parts: Sequence[Rectangle], make: Callable[[Rectangle], Any], nbytes: float) -> None:
        """`nbytes` is an estimate from above of what they take together."""
        self.parts, self.make, self.nbytes, self.is_kept = parts, make, nbytes, False
        self.rows, self.memory = parts[0].rows, parts[0].memory
        self._made: dict[int, Any] = {}

    def __len__(self) -> int:
        return len(self.parts)

    def __getitem__(self, n: int) -> Any:
        if (form := self._made.get(n)) is None:
            form = self.make(self.parts[n])
            if self.is_kept:
                self._made[n] = form
        return form

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_made": {}, "is_kept": False}


class _Held:
    """Finished forms, as a worker holds them. Dask moves tasks to them, and remakes any that it loses."""

    def __init__(self, forms: Forms) -> None:
        self.rows, self.memory, self._made = forms.rows, forms.memory, [forms[n] for n in range(len(forms))]

    def __len__(self) -> int:
        return len(self._made)

    def __getitem__(self, n: int) -> Any:
        return self._made[n]

    def __sizeof__(self) -> int:
        return sum(form.nbytes for form in self._made)


class _Maker:
    def __init__(self, states: int, width: int) -> None:
        self.states, self.width = states, width

    def patterns(self, part: Rectangle) -> Patterns:
        start, stop = part.windows.start, part.windows.stop
        edges = np.r_[0, np.arange(self.width - start % self.width, stop - start, self.width)]
        return patterns_of(side_by_side(list(part.runs())), start, part.bounds - start, edges, self.states)

    def lines(self, part: Rectangle) -> Any:
        return lines_of(side_by_side(list(part.runs())), part.bounds, self.states)


class SparseCells(Cells):
    def __init__(
        self, sources: Sequence[Source], bounds: np.ndarray, states: int, is_local: bool, sparsity: Sparsity
    ) -> None:
        if isinstance(sources[0], StoredArray):  # the working form is kept, in place of any chunks
            sources = [replace(sources[0], kept=None)]
        super().__init__(sources, bounds, states, is_local)
        self.sparsity, self._maker = sparsity, _Maker(states, self.width(self.shape[0]))
        self._has_rows = (
            settings.sparse() or _CELLS_A_RUN * sparsity.runs.sum() < self.shape[0] * self.shape[1]
        )
        self._held: dict[tuple[int, int], Any] = {}
        self._kept_bytes: dict[int, float] = {}  # by client, or here
        weakref.finalize(self, release_room)
        width = bands_for(states).width
        self._step_seconds = 1e-9 * (8 + 0.06 * states * width)  # forward alone
        self._entries, self._busy = (
            sparsity.filled + sparsity.strays,
            np.minimum(sparsity.busy + sparsity.strays, sparsity.grain),
        )
        steps = _STEPS_A_WINDOW * self._busy + 1e-3 * sparsity.grain
        self._work = 3.5 * self._step_seconds * steps + 2e-10 * width * self._entries
        self._row_work = self._step_seconds * (_STEPS_A_RUN * sparsity.runs + 4 * len(bounds))
        self._sweep_seconds = {"patterns": float(self._work.sum()), "runs": float(self._row_work.sum())}

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_held": {}, "_kept_bytes": {}}

    def width(self, height: int) -> int:
        """A pass joins slabs up to its budget, so they can be short enough for decoding to stay cached."""
        return min(super().width(height), MOST_WINDOWS)

    def offers(self, split: Split) -> bool:
        return bool(split != "runs" or self._has_rows)

    def _seconds_of(self, term: Term) -> float:
        if term.split in self._sweep_seconds:
            return self._sweep_seconds[term.split] * term.cost
        return super()._seconds_of(term)

    def slab(self, span: slice) -> Patterns:
        return self._maker.patterns(self.rectangle(slice(0, self.shape[0]), span))

    def plan(self, split: Split, cost: float) -> list[list[Any]]:
        """A working form serves every pass, so its plan does not depend on the term."""
        return super().plan(split, 1.0 if split in self._sweep_seconds else cost)

    def _plan(self, split: Split, cost: float) -> list[list[Any]]:
        if split not in self._sweep_seconds:
            return super()._plan(split, cost)
        return [self._chains()] if split == "patterns" else [[forms] for forms in self._features()]

    def _before(self, by_grain: np.ndarray, windows: Any) -> np.ndarray:
        """The sum of some amount over the windows before each of these, taken as even within a grain."""
        edges = np.minimum(np.arange(len(by_grain) + 1) * self.sparsity.grain, self.shape[1])
        return np.interp(windows, edges, np.r_[0, np.cumsum(by_grain)])

    def _chains(self) -> list[Forms]:
        width, rows, padded = self._maker.width, slice(0, self.shape[0]), bands_for(self.states).width
        each = 4 + 8 * self.sparsity.has_counts  # bytes to an entry
        places = np.union1d(self.bounds, np.arange(0, self.shape[1], width))
        entries, busy = self._before(self._entries, places), self._before(self._busy, places)
        making = (32 + 2 * self.states) * places + (16 + 3 * each) * entries
        sizes = np.maximum(making, 8 * (3.5 * padded + 8) * busy)
        kept = each * entries + 48 * busy + 64 * np.arange(len(places))
        found, work = [], self._before(self._work, self.bounds)
        tasks = _greedy(work, np.inf if self.is_local else self.task_seconds(work[-1]))
        for first, last in pairwise(places.searchsorted(self.bounds[tasks])):
            cuts = places[first + _greedy(sizes[first : last + 1], self._memory // 3)].tolist()
            parts = [self.rectangle(rows, slice(*span)) for span in pairwise(cuts)]
            found.append(Forms(parts, self._maker.patterns, kept[last] - kept[first]))
        return found

    def _features(self) -> list[Forms]:
        work, windows = np.r_[0, np.cumsum(self._row_work)], slice(0, self.shape[1])
        steps = work / self._step_seconds
        most = min(self.task_seconds(8 * work[-1]) / 8 / self._step_seconds, self._memory / 3 / 48)
        cuts = _greedy(steps, self._memory / 3 / 48 if self.is_local else most).tolist()
        return [
            Forms(
                [self.rectangle(slice(top, bottom), windows)],
                self._maker.lines,
                8 * (steps[bottom] - steps[top]),
            )
            for top, bottom in pairwise(cuts)
        ]

    def _given(self, piece: Any, client: Any) -> Any:
        """The piece, kept where its tasks run if the budget of all the threads there has room for it."""
        if not isinstance(piece, Forms):
            return piece
        place = 0 if client is None else id(client)
        if (key := (place, id(piece))) not in self._held:
            used = self._kept_bytes.get(place, 0.0) + piece.nbytes
            self._held[key] = piece, piece
            if used <= self._memory * graphs.threads(client):
                self._kept_bytes[place] = used
                if client is None:
                    piece.is_kept = True
                else:
                    self._held[key] = piece, client.submit(_Held, piece, pure=False)
        return self._held[key][1]


def _greedy(running: np.ndarray, most: float) -> np.ndarray:
    """Indices from the first to the last, as far apart as a rise of `most` in a running sum allows."""
    cuts = [0]
    while cuts[-1] < len(running) - 1:
        cuts.append(max(cuts[-1] + 1, int(running.searchsorted(running[cuts[-1]] + most, "right")) - 1))
    return np.array(cuts)
