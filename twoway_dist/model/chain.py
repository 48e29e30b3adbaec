"""The Markov chain of states along the windows. It knows nothing of the cells."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from twoway_dist.kernels.markov import transition as transition_kernels
from twoway_dist.kernels.markov.recursions import Chain, as_chain
from twoway_dist.model.part import LEAST_PROBABILITY, Extension, ModelPart, probabilities_from_roots
from twoway_dist.model.summary import Summary


class ChainStatistics(NamedTuple):
    first: np.ndarray  # (state,): the expected first states of the chains
    transitions: np.ndarray  # (state, next state): the expected pairs
    occupancy: Any = 0.0  # (state,): the column term's expected draws from the stationary distribution

    def plus(self, other: "ChainStatistics") -> "ChainStatistics":
        return ChainStatistics(
            self.first + other.first, self.transitions + other.transitions, self.occupancy + other.occupancy
        )


@dataclass(frozen=True, eq=False)
class MarkovChain(Extension, ModelPart):
    """A free transition matrix, and one path of states that all clusters share.

    Another kind of chain is a subclass in a module of `model.extensions`, which sets `asked_by`. One that
    constrains the transition overrides `allowed`, `maximise` and `free_count`.
    """

    transition: np.ndarray  # (state, next state)
    initial: np.ndarray | None = None  # the distribution that starts a chain, if not the stationary one

    def paths(self, clusters: int) -> np.ndarray:
        """(path, cluster): which clusters follow each path of states. The paths share these parameters."""
        return np.ones((1, clusters), bool)

    @property
    def is_shared(self) -> bool:
        """Whether it is of a kind in which all clusters follow one path."""
        return len(self.paths(2)) == 1

    def allowed(self, transition: np.ndarray) -> np.ndarray:
        """A transition matrix of this kind that is near the given one, or that one if it is of this kind."""
        return transition

    def replace(self, **changes: Any) -> Self:
        """Starts, moves and acceleration propose free matrices. Every one becomes `allowed` here."""
        if "transition" in changes:
            changes["transition"] = self.allowed(changes["transition"])
        return super().replace(**changes)

    @property
    def states(self) -> int:
        return len(self.transition)

    @cached_property
    def positive_transition(self) -> np.ndarray:
        return np.maximum(self.transition, LEAST_PROBABILITY, order="C")

    @cached_property
    def stationary(self) -> np.ndarray:
        return np.maximum(transition_kernels.stationary(self.positive_transition), LEAST_PROBABILITY)

    @cached_property
    def first_state(self) -> np.ndarray:
        """The distribution that starts a chain."""
        return self.stationary if self.initial is None else np.maximum(self.initial, LEAST_PROBABILITY)

    @cached_property
    def for_kernels(self) -> Chain:
        return as_chain(self.positive_transition, self.first_state)

    @property
    def cumulative(self) -> np.ndarray:
        """For drawing states: the running sums of each row of the transition, and then of the first state."""
        return np.cumsum(np.vstack([self.transition, self.first_state]), axis=1)

    def _stationary_draws(self, statistics: ChainStatistics) -> np.ndarray:
        """The expected states that were drawn from the stationary distribution."""
        return statistics.first * (self.initial is None) + statistics.occupancy

    def maximise(self, statistics: ChainStatistics, summary: Summary) -> Self:
        """The stationary distribution depends on the transition, so this has no closed form."""
        draws = self._stationary_draws(statistics)
        transition = transition_kernels.maximise(statistics.transitions, draws, self.positive_transition)
        initial = None if self.initial is None else statistics.first / statistics.first.sum()
        return self.replace(transition=transition, initial=initial)

    def with_free_start(self) -> Self:
        """With an initial distribution to be fitted, from halfway between stationary and uniform."""
        return self.replace(initial=(self.stationary + 1 / self.states) / 2)

    def softened(self) -> Self:
        """With no step so unlikely that EM on other cells would take long to raise it."""
        transition = self.transition + 1e-4 * self.transition.mean(0) + 1e-7
        return self.replace(transition=transition / transition.sum(1, keepdims=True))

    def merged(self, into: np.ndarray, shares: np.ndarray) -> Self:
        """With fewer states. Both are (old, new): where each state goes, and its share of that state."""
        initial = None if self.initial is None else self.initial @ into
        return self.replace(transition=shares.T @ self.transition @ into, initial=initial)

    def free_count(self, states: int) -> int:
        """The free parameters of a chain of this kind with so many states."""
        rows = states if self.initial is None else states + 1
        return rows * (states - 1)

    def halfway(self, other: Self) -> Self:
        return self._with_rows((self._rows() + other._rows()) / 2)

    def reordered(self, clusters: np.ndarray, states: np.ndarray) -> Self:
        initial = None if self.initial is None else self.initial[states]
        return self.replace(transition=self.transition[np.ix_(states, states)], initial=initial)

    def _rows(self) -> np.ndarray:
        """The transition, with any initial distribution as one more row."""
        return self.transition if self.initial is None else np.vstack([self.transition, self.initial])

    def _with_rows(self, rows: np.ndarray) -> Self:
        initial = None if self.initial is None else rows[self.states]
        return self.replace(transition=rows[: self.states], initial=initial)

    @property
    def coordinate_count(self) -> int:
        return self._rows().size

    def coordinates(self, summary: Summary) -> np.ndarray:
        return np.sqrt(self._rows()).ravel()

    def at(self, coordinates: np.ndarray, summary: Summary) -> Self:
        return self._with_rows(probabilities_from_roots(coordinates.reshape(-1, self.states)))

    def information(self, statistics: ChainStatistics, summary: Summary) -> np.ndarray:
        draws = statistics.transitions.sum(1) + self._stationary_draws(statistics) * self.stationary
        if self.initial is not None:
            draws = np.r_[draws, statistics.first.sum()]
        return np.repeat(4 * draws, self.states)

    def estimates(self) -> dict[str, np.ndarray]:
        return self.arrays() | {"stationary": self.stationary}

    def arrays(self) -> dict[str, Any]:
        if self.initial is None:
            return {"transition": self.transition}
        return {"transition": self.transition, "initial": self.initial}

    def with_arrays(self, arrays: Mapping[str, Any]) -> Self:
        return self.replace(transition=arrays["transition"], initial=arrays.get("initial"))
