"""The contract between a term of a likelihood and the engine that runs it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar, Literal, NamedTuple, Protocol

import numpy as np

from twoway_dist.kernels.emissions.blocks import Block, as_block
from twoway_dist.kernels.sparse.runs import Runs
from twoway_dist.model.emissions import Emissions

# What one task of a term covers, and the form in which it gets the cells.
#   rows      some features, along chains      dense
#   columns   all features, in any windows     dense
#   chains    all features, along chains       dense
#   whole     everything                       dense
#   patterns  all features, along chains       as distinct windows
#   runs      some features, along chains      as runs of one value
Split = Literal["rows", "columns", "chains", "whole", "patterns", "runs"]
NEGLIGIBLE = 1e-15  # a posterior weight below rounding


class Slab(NamedTuple):
    """Consecutive windows of a piece, in memory."""

    start: int  # the first window's place in the array
    features: np.ndarray | slice  # its features' places in the user's array, of which this may be a sample
    cells: np.ndarray  # (feature, window)
    regressors: Sequence[np.ndarray]  # each has size 1 along an axis on which it does not vary
    block: Block  # the cells and the regressors, as kernels take them
    opens: np.ndarray  # (window + 1,): which windows, and the one after them, begin a chain

    @property
    def windows(self) -> int:
        return self.cells.shape[1]

    @property
    def nbytes(self) -> int:
        return self.cells.nbytes + 3 * sum(values.nbytes for values in self.regressors)

    def block_for(self, emissions: Emissions) -> Block:
        """The block, with the shifts of any terms of the mean among its offsets."""
        if not emissions.mean_terms:
            return self.block
        return as_block(self.cells, emissions.with_shifts(self.regressors, self.features))

    def with_regressor(self, place: int, values: np.ndarray) -> "Slab":
        regressors = [*self.regressors[:place], values, *self.regressors[place + 1 :]]
        return self._replace(regressors=regressors, block=as_block(self.cells, regressors))

    def part(self, start: int, stop: int) -> "Slab":
        """Some of its windows, counted from its first."""
        cells = self.cells[:, start:stop]
        regressors = [x[:, start:stop] if x.shape[1] > 1 else x for x in self.regressors]
        opens = self.opens[start : stop + 1]
        return Slab(self.start + start, self.features, cells, regressors, as_block(cells, regressors), opens)

    def in_windows(self, windows: np.ndarray) -> "Slab":
        """Any of its windows, in any order, for sums that need no chain."""
        cells = self.cells.take(windows, axis=1)
        regressors = [x.take(windows, axis=1) if x.shape[1] > 1 else x for x in self.regressors]
        opens = np.ones(len(windows) + 1, bool)
        return Slab(self.start, self.features, cells, regressors, as_block(cells, regressors), opens)

    def reversed(self) -> "Slab":
        cells = self.cells[:, ::-1]
        regressors = [x[:, ::-1] for x in self.regressors]
        opens = self.opens[::-1].copy()
        return Slab(self.start, self.features, cells, regressors, as_block(cells, regressors), opens)

    def has_data(self) -> np.ndarray:
        """By window."""
        return ~np.isnan(self.cells).all(0)


class SparsePiece(Protocol):
    """One task's rectangle of the array, read a slab at a time in the form that its term's split names."""

    rows: slice
    windows: slice
    memory: int  # bytes that the task may use beside its slab
    # Where an end of the piece cuts a chain: the windows just beyond it, as a piece of one slab. Else None.
    before: Any
    after: Any

    def __len__(self) -> int: ...

    def __getitem__(self, n: int) -> Any: ...


class Piece(SparsePiece, Protocol):
    """One whose slabs are dense."""

    def __getitem__(self, n: int) -> Slab: ...

    def runs(self) -> Iterator[Runs]:
        """The cells of consecutive parts of the windows."""


class Term(ABC):
    """A sum over the array, in steps that any engine can run on any pieces."""

    split: ClassVar[Split]
    cost: float  # rough nanoseconds a cell, from which tasks are sized; for a sparse term, sweeps

    @abstractmethod
    def block(self, piece: Any) -> Any:
        """The statistics of one piece."""

    def merge(self, left: Any, right: Any) -> Any:
        """The statistics of the same features in two neighbouring spans of windows, as one."""
        return tuple(a + b for a, b in zip(left, right, strict=True))

    def finish(self, rows: slice, merged: Any) -> Any:
        """The result for some features, from their statistics over all windows."""
        return merged

    def join(self, upper: Any, lower: Any) -> Any:
        """The finished results of two neighbouring blocks of features, as one."""
        return upper.plus(lower)


def forward_then_backward(
    piece: Piece, forward: Callable[[Slab], Any], backward: Callable[[Slab, Any], None]
) -> None:
    """Stream the slabs forwards, then backwards with what `forward` returned for each.

    The last slab is kept for the backward sweep, and so are those before it while the piece's memory lasts.
    """
    saved = []
    kept: dict[int, Slab] = {}
    for n in range(len(piece)):
        while kept and sum(slab.nbytes for slab in kept.values()) > piece.memory:
            del kept[min(kept)]
        kept[n] = piece[n]
        saved.append(forward(kept[n]))
    for n in reversed(range(len(piece))):
        backward(kept.pop(n) if n in kept else piece[n], saved.pop())


def normalised(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's softmax and its log-sum-exp."""
    top = scores.max(1, keepdims=True)
    shares = np.exp(scores - top)
    mass = shares.sum(1, keepdims=True)
    return shares / mass, (top + np.log(mass))[:, 0]
