"""An array's sources as the engine runs terms on them: in slabs, pieces and graphs, as its plan says."""

import logging
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from dask.utils import format_bytes

from twoway_dist.engine import graphs, readiness
from twoway_dist.engine.cutting import Cutter
from twoway_dist.engine.graphs import Call, Shared
from twoway_dist.engine.pieces import Rectangle
from twoway_dist.engine.plan import MORE_THREADS, Resources, Workload, make_plan
from twoway_dist.engine.storage import staging
from twoway_dist.engine.storage.sources import Source
from twoway_dist.errors import InputError
from twoway_dist.kernels.simd.lanes import LANES
from twoway_dist.likelihoods.seams import FailedSeams, SeamCheck, TermPair
from twoway_dist.likelihoods.terms import Split, Term

log = logging.getLogger(__name__)

_MOST_SENT = 2**20  # bytes of an array in memory that may travel inside a graph
_SLAB_CELLS = 2**21  # a larger slab leaves the cache, and faults its pages in afresh
_LEAST_SLAB_WINDOWS = 2**12  # if the memory allows
_MARGIN = 2**13  # windows beyond a seam, at most
_PASSES_WITHOUT_SEAM = 8  # for which one that failed is left out
_QUICK = 10  # work under a tenth of a task's takes less time than a graph would


class _LeftOut(NamedTuple):
    seams: frozenset[int]
    passes: int  # that are still to go without them


class Cells:
    _slab_cells = _SLAB_CELLS

    def __init__(
        self,
        sources: Sequence[Source],
        bounds: np.ndarray,
        states: int = 1,
        is_local: bool = False,
        workload: Workload | None = None,
        resources: Resources | None = None,
    ) -> None:
        """`sources` are the cells, then the regressors, and `bounds` are the chains'. Slabs leave room for
        the posteriors of so many `states`. Local cells never go to a cluster."""
        self.sources = list(sources)
        self.bounds = bounds
        self.states = states
        self.is_local = is_local
        self.shape: tuple[int, int] = (sources[0].shape[0], sources[0].shape[1])
        self.chunks = getattr(sources[0], "chunks", (1, LANES))
        self.workload = workload or Workload(*self.shape)
        self.resources = resources or Resources.from_settings()
        self.plan = make_plan(self.workload, self.resources)
        self.left_out: dict[Split, _LeftOut] = {}
        self._pieces: dict[tuple[Split, float], list[list[Any]]] = {}
        self.width(self.shape[0])  # which refuses too small a budget

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_pieces": {}}

    def in_memory(self) -> bool:
        return all(isinstance(source, np.ndarray) for source in self.sources)

    # Slabs.

    def width(self, height: int) -> int:
        """Windows to a slab: whole chunks that take a third of the budget, with a posterior for each."""
        window_bytes = 16 * self.states
        for n, source in enumerate(self.sources):
            if source.shape[1] > 1:
                rows = height if source.shape[0] > 1 else 1
                copies = 3 if n else 1  # a regressor is packed again as doubles
                window_bytes += rows * max(source.dtype.itemsize, 4) * copies
        chunk = min(self.chunks[1], self.shape[1])
        least = 3 * window_bytes * min(chunk, 4 * LANES) + 4 * self.chunks[0] * chunk  # a slab, and a chunk
        if least > self.plan.memory:
            raise InputError(
                f"a budget of {format_bytes(self.plan.memory)} cannot hold a block of {height:,} features; "
                f"give a --memory (twoway.memory) of at least {format_bytes(int(1.01 * least))}"
            )
        wanted = chunk
        if 4 * chunk * height < self._slab_cells:
            wanted = max(self._slab_cells // height, _LEAST_SLAB_WINDOWS, chunk)
        fits = min(self.plan.memory // (3 * window_bytes), wanted)
        return fits - fits % chunk or 1 << (fits.bit_length() - 1)

    def slabs(self, near: slice | None = None) -> list[slice]:
        """The full-height spans at whose edges every piece cuts its slabs: all, or those `near` overlaps."""
        width = self.width(self.shape[0])
        windows = self.shape[1]
        first, stop = (0, windows) if near is None else (near.start - near.start % width, near.stop)
        return [slice(start, min(start + width, windows)) for start in range(first, stop, width)]

    def slab(self, span: slice) -> Any:
        """All features in one of `slabs`, in the form that the shared chain and the column term take."""
        return self.rectangle(slice(0, self.shape[0]), span, span.stop)[0]

    def has_edges(self, messages: dict[int, Any] | None) -> bool:
        """Whether a pass left messages wherever `slabs` begin."""
        return messages is not None and all(span.start in messages for span in self.slabs())

    # Pieces.

    def rectangle(self, rows: slice, windows: slice, width: int | None = None) -> Rectangle:
        width = width or self.width(rows.stop - rows.start)
        summary = self.workload.summary
        features = (
            rows if summary is None or summary.sampled_features is None else summary.sampled_features[rows]
        )
        return Rectangle(self.sources, self.bounds, rows, features, windows, width, self.plan.memory // 3)

    def with_margins(self, rows: slice, windows: slice, most: int = _MARGIN) -> Rectangle:
        """A rectangle, with a margin at each end that cuts a chain."""
        piece = self.rectangle(rows, windows)
        start, stop = windows.start, windows.stop
        length = min(most, stop - start, self.width(rows.stop - rows.start))
        if start not in piece.bounds[:1]:
            piece.before = self.rectangle(rows, slice(max(start - length, 0), start), start)
        if stop not in piece.bounds[-1:]:
            end = min(stop + length, self.shape[1])
            piece.after = self.rectangle(rows, slice(stop, end), end)
        return piece

    def as_one_piece(self) -> Rectangle:
        """Everything as one slab, for the small arrays that are fitted in one place."""
        return self.rectangle(slice(0, self.shape[0]), slice(0, self.shape[1]), self.shape[1])

    def pieces(self, split: Split, cost: float) -> list[list[Any]]:
        """For each block of features, its tasks' pieces along the windows."""
        if (split, cost) not in self._pieces:
            self._pieces[split, cost] = self._cut(split, cost)
        return self._pieces[split, cost]

    def _cutter(self, split: Split) -> Cutter:
        return Cutter(self.plan, self.shape, self.chunks, self.bounds, self._seams_left_out(split))

    def _cut(self, split: Split, cost: float) -> list[list[Any]]:
        if split == "whole":
            return [[self.as_one_piece()]]
        features = self.shape[0]
        height, cuts = self._cutter(split).dense(split, cost)
        make = self.rectangle if split == "columns" else self.with_margins
        return [
            [make(slice(top, min(top + height, features)), slice(*span)) for span in pairwise(cuts)]
            for top in range(0, features, height)
        ]

    def _forget_pieces(self, split: Split) -> None:
        self._pieces = {key: pieces for key, pieces in self._pieces.items() if key[0] != split}

    # Where a pass runs.

    def _seconds_of(self, term: Term) -> float:
        return self.shape[0] * self.shape[1] * term.cost * 1e-9

    def seconds(self, *terms: Term) -> float:
        """The estimated work of a pass."""
        return sum(self._seconds_of(term) for term in terms)

    def is_quick(self, seconds: float, is_pass: bool = True) -> bool:
        """Whether some work takes less time here than a graph's overhead, and sending a pass its cells."""
        if seconds < self.plan.task_seconds / _QUICK or graphs.in_task():
            return True
        would_be_sent = is_pass and isinstance(self.sources[0], np.ndarray) and graphs.on_cluster()
        return would_be_sent and seconds < self.plan.task_seconds

    def share(self) -> None:
        """Before a cluster is asked to read them, move large arrays from memory to a scratch store."""
        client = None if self.is_local else graphs.client()
        if client is None:
            return
        for n, source in enumerate(self.sources):
            if isinstance(source, np.ndarray) and source.nbytes > _MOST_SENT:
                readiness.check(client)
                self.sources[n] = staging.stored(source)
                self._pieces.clear()
            readiness.check(client, self.sources[n])

    def plan_for_threads(self, threads: int) -> None:
        """Follow a cluster that has grown by over a quarter. Less is not worth cutting the array again."""
        if threads <= MORE_THREADS * self.resources.threads:
            return
        resources = self.resources._replace(threads=threads)
        plan = make_plan(self.workload, resources)
        if plan != self.plan:
            self.resources = resources
            self.plan = plan
            log.info("plan for %d threads: %s", threads, plan)
            for split in {split for split, _ in self._pieces}:
                self._forget_pieces(split)

    # Running.

    def run(self, *terms: Term) -> list[Any]:
        """Each term's result: its blocks mapped, merged along the windows, finished, and joined.

        A term whose guess at a seam was wrong runs again without that seam, and then with whole chains.
        """
        for split in {term.split for term in terms} & self.left_out.keys():
            self._count_pass_without_seams(split)
        results = self._run_once(terms)
        for n, term in enumerate(terms):
            if isinstance(results[n], FailedSeams):
                self._leave_out(term.split, results[n].windows)
                (results[n],) = self._run_once([term])
            while isinstance(results[n], FailedSeams):
                blocks = self.pieces(term.split, term.cost)
                self._leave_out(term.split, frozenset(piece.windows.start for row in blocks for piece in row))
                (results[n],) = self._run_once([term])
        return results

    def _seams_left_out(self, split: Split) -> frozenset[int]:
        return self.left_out[split].seams if split in self.left_out else frozenset()

    def _leave_out(self, split: Split, seams: frozenset[int]) -> None:
        log.info("the guesses at %d seam(s) were wrong, so the pass runs again without them", len(seams))
        self.left_out[split] = _LeftOut(self._seams_left_out(split) | seams, _PASSES_WITHOUT_SEAM)
        self._forget_pieces(split)

    def _count_pass_without_seams(self, split: Split) -> None:
        left_out = self.left_out.pop(split, None)  # threads that fit one sample share its cells
        if left_out is not None and left_out.passes:
            self.left_out[split] = left_out._replace(passes=left_out.passes - 1)
        else:
            self._forget_pieces(split)

    def _run_once(self, terms: Sequence[Term]) -> list[Any]:
        if self.is_quick(self.seconds(*terms)):
            return [self._run_here(term) for term in terms]
        self.share()
        client = None if self.is_local else graphs.client()
        if client:
            self.plan_for_threads(graphs.threads(client))
        if self.plan.equal_row_tasks and [term.split for term in terms] == ["rows", "columns"]:
            (both,) = graphs.compute([self._graph(TermPair(*terms), client)], here=self.is_local)
            return [both, *self._run_once(terms[1:])] if isinstance(both, FailedSeams) else list(both)
        return graphs.compute([self._graph(term, client) for term in terms], here=self.is_local)

    def _run_here(self, term: Term) -> Any:
        (first, *others), *below = self.pieces(term.split, term.cost)
        if others or below:
            return self._graph(term, None)()
        return term.finish(first.rows, term.block(self._as_argument(first, None)))

    def _as_argument(self, piece: Any, client: Any) -> Any:
        """What stands for a piece in the tasks that run on that client's cluster, or here."""
        return piece if client is None else piece.packed

    def _graph(self, term: Term, client: Any) -> Call:
        blocks = self.pieces(term.split, term.cost)
        label = type(term).__name__
        if any(piece.after is not None for row in blocks for piece in row):
            term = SeamCheck(term)
        shared = Shared(term)
        finished = []
        for row in blocks:
            statistics = [
                Call(label, type(term).block, shared, self._as_argument(piece, client)) for piece in row
            ]
            merged = graphs.tree(statistics, shared, "merge")
            finished.append(Call("finish", type(term).finish, shared, row[0].rows, merged))
        return graphs.tree(finished, shared, "join")
