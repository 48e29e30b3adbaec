"""The array as the engine sees it: how it is cut into tasks, and where they run."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from dask.utils import format_bytes

from twoway_dist.engine import graphs, readiness, settings, staging
from twoway_dist.engine.graphs import Call, Shared
from twoway_dist.engine.pieces import Rectangle
from twoway_dist.engine.sources import Source
from twoway_dist.errors import InputError
from twoway_dist.kernels.lanes import LANES
from twoway_dist.likelihoods.terms import Split, Term

_MOST_SENT = 2**20  # bytes of an array in memory that may travel inside a graph
_LEAST_TASKS = 16  # while tasks stay above a twentieth of their usual work


class Cells:
    """The plan depends on the array and the settings, never on the workers, so neither does the answer."""

    def __init__(
        self, sources: Sequence[Source], bounds: np.ndarray, states: int = 1, is_local: bool = False
    ) -> None:
        """`sources` are the cells, then the regressors; `bounds` are the chains'. Local cells never leave."""
        self.sources, self.bounds, self.states, self.is_local = list(sources), bounds, states, is_local
        self.shape: tuple[int, int] = (sources[0].shape[0], sources[0].shape[1])
        self._memory, self._seconds = settings.memory(), settings.task_seconds()
        self.chunks = getattr(sources[0], "chunks", (1, LANES))
        self._plans: dict[tuple[Split, float], list[list[Any]]] = {}
        self.width(self.shape[0])

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_plans": {}}

    def width(self, height: int) -> int:
        """Windows to a slab: whole chunks that take a third of the budget, with a posterior for each."""
        each = 16 * self.states + sum(
            (height if s.shape[0] > 1 else 1) * max(s.dtype.itemsize, 4) * (3 if n else 1)
            for n, s in enumerate(self.sources)
            if s.shape[1] > 1
        )
        chunk = min(self.chunks[1], self.shape[1])
        least = (
            3 * each * min(chunk, 4 * LANES) + 4 * self.chunks[0] * chunk
        )  # a slab, and a chunk being read
        if least > self._memory:
            raise InputError(
                f"a budget of {format_bytes(self._memory)} cannot hold a block of {height:,} features; "
                f"give a --memory (twoway.memory) of at least {format_bytes(int(1.01 * least))}"
            )
        fits = self._memory // (3 * each)
        return fits - fits % chunk or 1 << (fits.bit_length() - 1)

    def rectangle(self, rows: slice, windows: slice, width: int | None = None) -> Rectangle:
        width = width or self.width(rows.stop - rows.start)
        return Rectangle(self.sources, self.bounds, rows, windows, width, self._memory // 3)

    def as_one_piece(self) -> Rectangle:
        """Everything as one slab, for the small arrays that are fitted in one place."""
        return self.rectangle(slice(0, self.shape[0]), slice(0, self.shape[1]), self.shape[1])

    def plan(self, split: Split, cost: float) -> list[list[Any]]:
        """The tasks of each block of features."""
        if (split, cost) not in self._plans:
            self._plans[split, cost] = (
                [[self.as_one_piece()]] if split == "whole" else self._plan(split, cost)
            )
        return self._plans[split, cost]

    def offers(self, split: Split) -> bool:
        return split not in ("patterns", "runs")

    def task_seconds(self, whole: float) -> float:
        """The work for one task, of a pass that takes so long."""
        return float(np.clip(whole / _LEAST_TASKS, self._seconds / 20, self._seconds))

    def _plan(self, split: Split, cost: float) -> list[list[Any]]:
        features, windows = self.shape
        cells, height = self.task_seconds(features * windows * cost * 1e-9) / (cost * 1e-9), features
        if split == "rows":
            unit = int(np.lcm(LANES, self.chunks[0])) if self.chunks[0] < features else LANES
            height = min(features, unit * max(1, int(cells / windows / unit)))
        step = max(1, int(cells / height))
        if split == "columns":
            step = self.chunks[1] * -(-step // self.chunks[1])
            cuts = [*range(0, windows, step), windows]
        else:  # small chains share a task
            cuts = [0]
            while cuts[-1] < windows:
                within, least = np.searchsorted(self.bounds, [cuts[-1] + step, cuts[-1]], "right")
                cuts.append(int(self.bounds[max(within - 1, least)]))
        return [
            [self.rectangle(slice(top, min(top + height, features)), slice(*span)) for span in pairwise(cuts)]
            for top in range(0, features, height)
        ]

    def in_memory(self) -> bool:
        return all(isinstance(source, np.ndarray) for source in self.sources)

    def slabs(self) -> list[slice]:
        """The full-height blocks of windows, at whose edges every plan cuts its slabs."""
        width, windows = self.width(self.shape[0]), self.shape[1]
        return [slice(start, min(start + width, windows)) for start in range(0, windows, width)]

    def has_edges(self, messages: dict[int, Any] | None) -> bool:
        """Whether a pass left messages wherever `slabs` begin."""
        return messages is not None and all(span.start in messages for span in self.slabs())

    def slab(self, span: slice) -> Any:
        """All features in one of `slabs`, in the form that this engine's terms take."""
        return self.rectangle(slice(0, self.shape[0]), span, span.stop)[0]

    def share(self) -> None:
        """Before a cluster is asked to read them, move large arrays from memory to a scratch store."""
        if not self.is_local and (client := graphs.client()):
            for n, source in enumerate(self.sources):
                if isinstance(source, np.ndarray) and source.nbytes > _MOST_SENT:
                    readiness.check(client)
                    self.sources[n] = staging.stored(source)
                    self._plans.clear()
                readiness.check(client, self.sources[n])

    def _seconds_of(self, term: Term) -> float:
        return self.shape[0] * self.shape[1] * term.cost * 1e-9

    def seconds(self, *terms: Term) -> float:
        return sum(self._seconds_of(term) for term in terms)

    def is_quick(self, seconds: float) -> bool:
        """Whether a pass takes less time here than a graph's overhead would add."""
        if seconds < self._seconds / 10 or graphs.in_task():
            return True
        return seconds < self._seconds and isinstance(self.sources[0], np.ndarray) and graphs.on_cluster()

    def run(self, *terms: Term) -> list[Any]:
        """Each term's result: its blocks mapped, merged along the windows, finished, and joined."""
        if self.is_quick(self.seconds(*terms)):
            return [self._here(term) for term in terms]
        self.share()
        client = None if self.is_local else graphs.client()
        return graphs.compute([self._reduction(term, client) for term in terms], here=self.is_local)

    def _given(self, piece: Any, client: Any) -> Any:
        """What stands for a piece in the tasks that run on that client's cluster, or here."""
        return piece

    def _here(self, term: Term) -> Any:
        (first, *others), *below = self.plan(term.split, term.cost)
        if others or below:
            return self._reduction(term, None)()
        return term.finish(first.rows, term.block(self._given(first, None)))

    def _reduction(self, term: Term, client: Any) -> Call:
        shared, kind, finished = Shared(term), type(term), []
        for pieces in self.plan(term.split, term.cost):
            blocks = [Call(kind.__name__, kind.block, shared, self._given(p, client)) for p in pieces]
            finished.append(
                Call("finish", kind.finish, shared, pieces[0].rows, graphs.tree(blocks, shared, "merge"))
            )
        return graphs.tree(finished, shared, "join")
