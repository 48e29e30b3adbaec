"""Forward-backward on the shared chain, in legs: stretches whose messages are all kept."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Any

import numpy as np

from twoway_dist.likelihoods.seams import posterior_gap
from twoway_dist.likelihoods.sparse.bands import aligned, room
from twoway_dist.likelihoods.sparse.routes import Walker

_RUN_IN, _AGREEMENT = 256, 1e-13  # steps; and the most that a guess may change a window's posterior


@dataclass
class Leg:
    """One that has been walked forward. Its messages are padded, and `behind` times `entering` sums to 1."""

    part: Any  # of a slab
    walker: Walker
    patterns: np.ndarray
    jumps: np.ndarray
    entering: np.ndarray
    trail: np.ndarray
    loglik: float
    rooms: ExitStack
    sums: np.ndarray | None = None  # this and the rest are set by the way back: each pattern's posteriors
    given: Any = None
    messages: Any = None  # as `steps.backward` leaves them
    flows: Any = None

    @property
    def behind(self) -> np.ndarray:
        return self.messages[0]

    def go_back(self, given: np.ndarray) -> np.ndarray:
        walker, width = self.walker, self.walker.bands.width
        if self.sums is None:
            self.sums = self.rooms.enter_context(room(len(walker.emissions), width))
        self.sums.fill(0.0)
        self.given, self.messages, flows = given, aligned(2, width), walker.new_flows()
        self.messages[0] = given
        walker.backward(self.patterns, self.jumps, self.messages, self.trail, self.patterns, self.sums, flows)
        self.flows = walker.unwind(flows, self.sums)
        return self.behind

    def guess_behind(self, steps: int = _RUN_IN) -> np.ndarray:
        """The backward message that leaves it, if its first steps make the chain forget the rest."""
        messages, span, width = aligned(2, self.walker.bands.width), slice(steps), self.walker.bands.width
        messages[0], jumps = 1.0, self.jumps[span]
        self.walker.backward(
            self.patterns[span], jumps, messages, self.trail[span], np.zeros_like(jumps), aligned(1, width)
        )
        return messages[0] / (messages[0] @ self.entering)


@dataclass
class Journey:
    """A piece's legs. Each goes to `arrive` once, after a way back that began from the right message."""

    piece: Any
    parts: Callable[[Any], list[Any]]  # of a slab
    walk: Callable[[Any, np.ndarray], Leg]  # which advances its second argument
    closing: Callable[[np.ndarray], np.ndarray]  # the last backward message, from the last forward one
    arrive: Callable[[Leg], None]

    def _arrive(self, leg: Leg) -> None:
        with leg.rooms:
            self.arrive(leg)

    def there_and_back(self, message: np.ndarray) -> None:
        """The way forward is kept while there is room, and else remade from a slab's first message."""
        passed, free = list[list[Leg] | np.ndarray](), self.piece.memory
        for n in range(len(self.piece)):
            slab, entering = self.piece[n], message.copy()
            legs = [self.walk(part, message) for part in self.parts(slab)]
            free -= getattr(slab, "nbytes", 0) + sum(
                leg.trail.nbytes + leg.walker.emissions.nbytes for leg in legs
            )
            passed.append(legs if free >= 0 or n == len(self.piece) - 1 else entering)
            for leg in legs if passed[-1] is entering else ():
                leg.rooms.close()
        behind = self.closing(message)
        while passed:
            if isinstance(kept := passed.pop(), np.ndarray):
                kept = [self.walk(part, kept) for part in self.parts(self.piece[len(passed)])]
            while kept:
                behind = kept[-1].go_back(behind)
                self._arrive(kept.pop())

    def _legs(self, message: np.ndarray) -> Iterator[Leg]:
        for n in range(len(self.piece)):
            yield from (self.walk(part, message) for part in self.parts(self.piece[n]))

    def leg_by_leg(self, message: np.ndarray) -> bool:
        """With three legs at a time, so that none is read twice. False if the chain does not forget.

        A leg's way back starts from a guess, which the next leg's then checks. After a wrong guess it goes
        back again, which is enough if it then leaves the same message.
        """
        waiting = None
        for leg, following in pairwise(chain(self._legs(message), [None])):
            assert leg is not None
            behind = leg.go_back(following.guess_behind() if following else self.closing(message))
            if waiting is not None:
                gap = posterior_gap(waiting.given, behind, leg.entering)
                if not gap <= _AGREEMENT:
                    gap = posterior_gap(waiting.behind, waiting.go_back(behind), waiting.entering)
                if not gap <= _AGREEMENT:
                    return False
                self._arrive(waiting)
            waiting = leg
        assert waiting is not None
        self._arrive(waiting)
        return True
