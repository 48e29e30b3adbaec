"""The numbers of clusters and states.

Held-out density chooses first. It misses rare states, and on graded cells it cuts the same few ever finer. So
a long array then gets as many states as are distinct and come back.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from twoway_dist.progress import Progress
from twoway_dist.search.growth import CHANCE, SHARE, Growth, Shape
from twoway_dist.search.held_out import HeldOut
from twoway_dist.search.recurrence import FEW_FEATURES, GENEROUS, Recurrence

_FIRST_MOST = 12  # states that density may choose on a long array; or twice those that are distinct
_UNENDING = 0.8  # of the most, from which its choice is only the end of what it was offered
_RECURRING = "so many are distinct, and come back in windows that were held out"


@dataclass
class Sizer:
    held: HeldOut
    held_apart: Callable[[], HeldOut]  # the same, with a cluster for each feature
    least: Shape
    most: Shape
    report: Progress
    is_corrected: bool  # as for `Growth`
    shape: Shape = field(init=False)
    reasons: list[str] = field(init=False)  # for the clusters and the states

    def __post_init__(self) -> None:
        self.growth = Growth(self.held, self.least, self.most, self.report, self.is_corrected)
        self.shape = self.least
        self.reasons = [_RECURRING] * 2

    @property
    def scores(self) -> dict[Shape, float]:
        """Of each size that was tried: its gain on a held-out cell."""
        return {shape: score / self.held.test.summary.observed for shape, score in self.growth.scores.items()}

    def run(self, trusts_density: bool) -> None:
        """Unless it `trusts_density`, that has no say in the states of a long array."""
        if not self.held.is_long:
            self._grow(self.least[1], self.most[1])
        elif trusts_density:
            self._by_density_and_recurrence()
        else:
            self._take(self._recurring(min(self.most[0], GENEROUS)))

    def _by_density_and_recurrence(self) -> None:
        self._grow(self.least[1], _FIRST_MOST)
        counts = None
        if self._is_unending:
            counts = self._recurring(self.shape[0])
            if 2 * counts[1] > _FIRST_MOST / _UNENDING:
                self._grow(self.least[1], 2 * counts[1])
            if self._is_unending:
                self._take(counts)
                return
        if not self.growth.has_plateau:
            self._raise_to(counts or self._recurring(self.shape[0]))
        elif self.growth.beyond_chance[1] > self.shape[1]:
            run = self.growth.run_at(self.growth.beyond_chance)
            self._raise_to((self.shape[0], Recurrence(self.held, run).states))

    @property
    def _is_unending(self) -> bool:
        offered = self.growth.most[1]
        return self.least[1] < offered < self.most[1] and self.shape[1] >= _UNENDING * offered

    @property
    def _may_part(self) -> bool:
        """Whether each feature may have a cluster of its own."""
        known = self.held.train.known
        return self.least[0] < self.most[0] == len(known) <= FEW_FEATURES and bool((known < 0).all())

    def _grow(self, least_states: int, most_states: int) -> None:
        growth = self.growth
        growth.least = self.least[0], least_states
        growth.most = self.most[0], int(np.clip(most_states, least_states, self.most[1]))
        growth.run()
        self.shape = growth.chosen
        self.reasons = [
            f"one more would add under {100 * share:g}% to what the model explains of held-out values"
            for share in (SHARE * growth.discount, SHARE)
        ]
        if growth.has_plateau and not self.is_corrected:
            self.reasons = ["held-out values gain nothing from more"] * 2

    def _recurring(self, clusters: int) -> Shape:
        """The counts from a generous fit. It has a cluster for each of a few features, or else so many."""
        states = int(np.clip(GENEROUS, self.least[1], self.most[1]))
        if states == self.least[1] and not self._may_part:
            return clusters, states
        self.report("growing", len(self.growth.scores), None, None)
        held = self.held_apart() if self._may_part else self.held
        recurrence = Recurrence(held, held.fit((self.most[0] if self._may_part else clusters, states)))
        return recurrence.clusters if self._may_part else clusters, max(recurrence.states, self.least[1])

    def _take(self, counts: Shape) -> None:
        """These states, and these clusters if the features are few. Otherwise density chooses those."""
        self.growth = Growth(self.held, self.least, self.most, self.report, self.is_corrected)
        if self._may_part or self.least[0] == self.most[0]:
            self.growth.run_at(counts)
            self.shape = counts
            self.reasons[0] = _RECURRING
        else:
            self._grow(counts[1], counts[1])
        self.reasons[1] = _RECURRING

    def _raise_to(self, counts: Shape) -> None:
        """Noise that EM has split stays split in a refit, so held-out cells must gain beyond chance too."""
        larger = max(counts[0], self.shape[0]), max(counts[1], self.shape[1])
        if larger == self.shape:
            return
        self.growth.run_at(larger)
        gain = self.growth.scores[larger] - self.growth.scores[self.shape]
        if gain > CHANCE * (sum(larger) - sum(self.shape)):
            for axis in np.flatnonzero(np.greater(larger, self.shape)):
                self.reasons[axis] = _RECURRING
            self.shape = larger
