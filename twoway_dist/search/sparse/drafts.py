"""A model as its features' sums, in which clusters and states can be added and merged without a pass."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from twoway_dist.engine.problem import Problem
from twoway_dist.model import choices
from twoway_dist.model.parameters import Parameters
from twoway_dist.search.sparse.grouping import Grouping
from twoway_dist.search.sparse.levelled_grouping import LevelledGrouping

_STAYING = 0.6  # of the steps between a split state's halves, the share that is made to stay in its half


@dataclass(frozen=True, eq=False)
class Draft:
    like: Parameters  # gives the kind of model and the extras, each a single number
    known: np.ndarray
    sums: np.ndarray  # (feature, state, 2): the expected observed cells, and their total
    transitions: np.ndarray  # expected (state, next state) pairs
    labels: np.ndarray  # each feature's cluster
    clusters: int

    @classmethod
    def of(cls, problem: Problem, parameters: Parameters, memberships: np.ndarray) -> "Draft":
        """This takes one pass."""
        (result,) = problem.run(problem.chain_term(parameters, memberships))
        like = replace(parameters, emissions=parameters.emissions.with_single_extras())
        labels = choices.likeliest(problem.known, memberships)
        return cls(
            like, problem.known, result.sums[..., :2], result.chain.transitions, labels, parameters.clusters
        )

    @property
    def states(self) -> int:
        return len(self.transitions)

    @cached_property
    def features(self) -> Grouping:
        emissions = self.like.emissions
        kind = Grouping if emissions.feature_levels is None else LevelledGrouping
        return kind(emissions, self.sums, self.known)

    def model(self) -> tuple[Parameters, np.ndarray]:
        """The parameters that suit the sums, and the memberships."""
        weights = np.bincount(self.labels, minlength=self.clusters) + 0.01
        transitions = self.transitions + 1e-3
        parameters = self.like.with_values(
            weights / weights.sum(),
            transitions / transitions.sum(1, keepdims=True),
            self.features.emissions(self.labels, self.clusters),
        )
        return parameters, choices.certain(self.known, self.labels, self.clusters)

    def _grouping_of_states(self, sums: np.ndarray) -> Grouping:
        return Grouping(self.like.emissions, sums.swapaxes(0, 1), np.full(self.states, -1), has_weights=False)

    def gaps_to(self, other: "Draft") -> np.ndarray:
        """(state, other's state): what each state's cells would lose under the other's features' means."""
        return self._grouping_of_states(self.sums).losses(other.sums.swapaxes(0, 1))

    def relabelled(self, labels: np.ndarray) -> "Draft":
        return replace(
            self, labels=self.features.with_known(labels), clusters=max(self.clusters, labels.max() + 1)
        )

    def polished(self) -> "Draft":
        return self.relabelled(self.features.polished(self.labels, self.clusters))

    def split(self, state: int, windows: float, totals: np.ndarray) -> "Draft":
        """With a new state, which takes these shares of that state's windows and of its features' totals."""
        halves = self.sums[:, state, None] * np.array([[1 - windows, 1], [windows, 1]])
        halves[..., 1] *= np.column_stack([1 - totals, totals])
        highest_mean = 0.95 * self.like.emissions.family.mean_range[1]
        halves[..., 1] = np.minimum(halves[..., 1], highest_mean * halves[..., 0])
        sums = np.concatenate([self.sums, halves[:, 1:]], axis=1)
        sums[:, state] = halves[:, 0]
        into = np.eye(self.states, self.states + 1)
        into[state, state] = 1 - windows
        into[state, -1] = windows
        transitions = into.T @ self.transitions @ into
        both = np.ix_([state, -1], [state, -1])
        transitions[both] += _STAYING * transitions[state, -1] * np.array([[1, -1], [-1, 1]])
        return replace(self, sums=sums, transitions=np.maximum(transitions, 0))

    def reduced(self, clusters: int, states: int) -> "Draft":
        """With the states and then the clusters that lose least merged, down to these numbers."""
        pooled = self._grouping_of_states(self.features.pooled(self.labels, self.clusters)[0])
        into = np.eye(states)[pooled.merged(np.arange(self.states), self.states, states)]
        draft = replace(self, sums=into.T @ self.sums, transitions=into.T @ self.transitions @ into)
        labels = draft.features.merged(self.labels, self.clusters, clusters)[self.labels]
        return replace(draft, labels=labels, clusters=clusters).polished()
