"""A model as its features' tallies, in which clusters and states can be added and merged without a pass."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from twoway_dist.engine.cells import Cells
from twoway_dist.likelihoods.estimators import Problem
from twoway_dist.likelihoods.sparse.shared_chain import FeatureSums
from twoway_dist.model import choices
from twoway_dist.model.parameters import Parameters
from twoway_dist.model.structures import conform
from twoway_dist.search.sparse.grouping import Tallies

_STAYING = 0.6  # of the steps between a split state's halves, the share that is made to stay in its half


@dataclass(frozen=True, eq=False)
class Draft:
    like: Parameters  # gives the kind of model and the extras, each a single number
    known: np.ndarray
    sums: np.ndarray  # (feature, state, 2), as `Tallies` has them
    flows: np.ndarray  # expected (state, next state) pairs
    labels: np.ndarray  # each feature's cluster
    clusters: int

    @classmethod
    def of(cls, problem: Problem[Cells], parameters: Parameters, memberships: np.ndarray) -> "Draft":
        """This takes one pass."""
        ((sums, flows),) = problem.cells.run(FeatureSums(parameters, problem.known, memberships))
        labels = choices.likeliest(problem.known, memberships)
        return cls(parameters.with_single_extras(), problem.known, sums, flows, labels, parameters.clusters)

    @property
    def states(self) -> int:
        return len(self.flows)

    @cached_property
    def features(self) -> Tallies:
        return Tallies(self.like, self.sums, self.known)

    def model(self) -> tuple[Parameters, np.ndarray]:
        """The parameters that suit the tallies, and the cluster probabilities."""
        (sums, sizes), flows = self.features.pooled(self.labels, self.clusters), self.flows + 1e-3
        parameters = self.like.replace(
            weights=(sizes + 0.01) / (sizes + 0.01).sum(),
            transition=flows / flows.sum(1, keepdims=True),
            effects=conform(self.like.structure, self.features.effects(self.features.softened(sums))),
        )
        return parameters, choices.certain(self.known, self.labels, self.clusters)

    def _states_of(self, sums: np.ndarray) -> Tallies:
        return Tallies(self.like, sums.swapaxes(0, 1), np.full(self.states, -1), is_drawn=False)

    def gaps_to(self, other: "Draft") -> np.ndarray:
        """(state, other's state): what each state's cells would lose under the other's features' means."""
        return self._states_of(self.sums).losses(other.sums.swapaxes(0, 1))

    def relabelled(self, labels: np.ndarray) -> "Draft":
        return replace(self, labels=self.features.held(labels), clusters=max(self.clusters, labels.max() + 1))

    def polished(self) -> "Draft":
        return self.relabelled(self.features.polished(self.labels, self.clusters))

    def split(self, state: int, windows: float, totals: np.ndarray) -> "Draft":
        """With a new state, which takes these shares of that state's windows and of its features' totals."""
        halves = self.sums[:, state, None] * np.array([[1 - windows, 1], [windows, 1]])
        halves[..., 1] *= np.column_stack([1 - totals, totals])
        halves[..., 1] = np.minimum(halves[..., 1], 0.95 * self.like.family.mean_range[1] * halves[..., 0])
        sums, into = np.concatenate([self.sums, halves[:, 1:]], axis=1), np.eye(self.states, self.states + 1)
        sums[:, state], into[state, state], into[state, -1] = halves[:, 0], 1 - windows, windows
        flows, both = into.T @ self.flows @ into, np.ix_([state, -1], [state, -1])
        flows[both] += _STAYING * flows[state, -1] * np.array([[1, -1], [-1, 1]])
        return replace(self, sums=sums, flows=np.maximum(flows, 0))

    def reduced(self, clusters: int, states: int) -> "Draft":
        """With the states and then the clusters that lose least merged, down to these numbers."""
        pooled = self._states_of(self.features.pooled(self.labels, self.clusters)[0])
        into = np.eye(states)[pooled.merged(np.arange(self.states), self.states, states)]
        draft = replace(self, sums=into.T @ self.sums, flows=into.T @ self.flows @ into)
        labels = draft.features.merged(self.labels, self.clusters, clusters)[self.labels]
        return replace(draft, labels=labels, clusters=clusters).polished()
