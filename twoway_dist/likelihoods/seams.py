"""Where a chain is cut between two tasks.

Each task guesses the message that reaches it from a margin of the other's windows. A guess is never trusted:
the merge compares it with what the other task produced, and the engine drops a seam at which they differ.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from twoway_dist.likelihoods.terms import Slab, Term

TOLERANCE = 1e-12
_FIRST = 128  # windows of a first guess
_SETTLED = 1e-8  # the distance of a guess from one of twice as many windows that is enough


def ratio_gap(one: np.ndarray, other: np.ndarray) -> float:
    """Hilbert's distance between forward messages (..., state). No later window can widen it.

    A state that is unlikely so far counts in full, since what follows may make it the likeliest.
    """
    logs = np.log((one + 1e-300) / (other + 1e-300))
    return float(np.max(logs.max(-1) - logs.min(-1), initial=0))


def posterior_gap(one: np.ndarray, other: np.ndarray, ahead: np.ndarray) -> float:
    """How far two backward messages set the posterior apart, given the forward one."""
    one, other = (x * ahead / (x * ahead).sum(-1, keepdims=True) for x in (one, other))
    return float(np.max(np.abs(one - other).sum(-1), initial=0))


def nearest(margin: Any, is_before: bool) -> Iterator[Any]:
    """Ever longer parts of a margin, from its end that touches the piece. A working form comes whole."""
    slab, length = margin[0], _FIRST
    while isinstance(slab, Slab) and length < slab.windows:
        yield slab.part(slab.windows - length, slab.windows) if is_before else slab.part(0, length)
        length *= 2
    yield slab


def guessed(
    parts: Iterable[Any],
    run: Callable[[Any], np.ndarray],
    gap: Callable[[np.ndarray, np.ndarray], float] = ratio_gap,
) -> np.ndarray:
    """What `run` gives for the first of the parts that adds little to the one before."""
    before = None
    for part in parts:
        found = run(part)
        if before is not None and gap(before, found) < _SETTLED:
            break
        before = found
    return found


class Edge(NamedTuple):
    """The messages at one end of a piece, as (..., state)."""

    ahead: np.ndarray
    behind: np.ndarray
    swept: Any = ...  # which of the forward messages have a backward one

    def meets(self, right: "Edge") -> bool:
        if not ratio_gap(self.ahead, right.ahead) <= TOLERANCE:
            return False
        return posterior_gap(self.behind, right.behind, self.ahead[self.swept]) <= TOLERANCE


class Seamed(NamedTuple):
    """What a piece's `block` may return: its statistics, with the edges at which it is cut."""

    value: Any
    start: int
    left: Edge | None
    right: Edge | None
    failed: tuple[int, ...] = ()


class Unsettled(NamedTuple):
    """In place of a pass's result."""

    seams: frozenset[int]


@dataclass
class Checked(Term):
    """Another term, on a plan that has seams."""

    term: Term

    def block(self, piece: Any) -> Seamed:
        found = self.term.block(piece)
        return found if isinstance(found, Seamed) else Seamed(found, 0, None, None)

    def merge(self, left: Seamed, right: Seamed) -> Seamed:
        is_sound = left.right is None or (right.left is not None and left.right.meets(right.left))
        failed = (*left.failed, *[right.start] * (not is_sound), *right.failed)
        return Seamed(self.term.merge(left.value, right.value), left.start, left.left, right.right, failed)

    def finish(self, rows: slice, merged: Seamed) -> Any:
        return Unsettled(frozenset(merged.failed)) if merged.failed else self.term.finish(rows, merged.value)

    def join(self, upper: Any, lower: Any) -> Any:
        failed = [part.seams for part in (upper, lower) if isinstance(part, Unsettled)]
        return Unsettled(frozenset().union(*failed)) if failed else self.term.join(upper, lower)


@dataclass
class Together(Term):
    """A term along chains and one that has no seams, in the same tasks of all features."""

    chained: Term
    other: Term
    split = "rows"

    def __post_init__(self) -> None:
        self.cost = self.chained.cost + self.other.cost

    def block(self, piece: Any) -> Any:
        found, other = self.chained.block(piece), self.other.block(piece)
        return found._replace(value=(found.value, other)) if isinstance(found, Seamed) else (found, other)

    def merge(self, left: Any, right: Any) -> Any:
        return self.chained.merge(left[0], right[0]), self.other.merge(left[1], right[1])

    def finish(self, rows: slice, merged: Any) -> Any:
        return self.chained.finish(rows, merged[0]), self.other.finish(rows, merged[1])


def seamed(value: Any, piece: Any, left: Edge, right: Edge) -> Any:
    """The value alone, if the piece is whole chains."""
    if piece.before is None and piece.after is None:
        return value
    return Seamed(
        value,
        piece.windows.start,
        None if piece.before is None else left,
        None if piece.after is None else right,
    )
