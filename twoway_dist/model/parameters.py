"""A whole model on plain arrays, and the statistics that every E-step reduces to."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from twoway_dist.model.chain import ChainStatistics, MarkovChain
from twoway_dist.model.emissions import Emissions, EmissionStatistics
from twoway_dist.model.membership import MembershipPrior
from twoway_dist.model.part import ModelPart
from twoway_dist.model.summary import Summary

# By the window at which a slab starts: (2, state), the forward and the backward message there.
Messages = dict[int, np.ndarray]


class Statistics(NamedTuple):
    """What an E-step gives: the objective, the features' posteriors, and each part's statistics."""

    loglik: float
    memberships: np.ndarray  # (feature, choice), of the features covered
    draws: np.ndarray  # (cluster,): the expected draws from the weights
    chain: ChainStatistics
    emissions: EmissionStatistics
    messages: Messages | None = None  # for decoding, if a variational pass left the memberships as they were

    def plus(self, other: "Statistics") -> "Statistics":
        """With the statistics of the features that follow, or of a term that covers no feature."""
        return Statistics(
            self.loglik + other.loglik,
            np.concatenate([self.memberships, other.memberships]),
            self.draws + other.draws,
            self.chain.plus(other.chain),
            self.emissions.plus(other.emissions),
        )


@dataclass(frozen=True, eq=False)
class Parameters:
    """The three parts of a model. Each method here only asks the same of every part."""

    prior: MembershipPrior
    chain: MarkovChain
    emissions: Emissions

    @property
    def parts(self) -> tuple[ModelPart, ...]:
        return self.prior, self.chain, self.emissions

    @property
    def clusters(self) -> int:
        return len(self.prior.weights)

    @property
    def states(self) -> int:
        return self.chain.states

    @property
    def shape(self) -> tuple[int, int]:
        return self.clusters, self.states

    @cached_property
    def family_weights(self) -> np.ndarray:
        """Each cluster's probability for a free feature of its family."""
        return self.prior.within_families(self.emissions.family.kinds)

    def log_prior(self, known: np.ndarray) -> np.ndarray:
        """(feature, choice): the log probabilities of the features' clusters, before any cell is seen."""
        return self.prior.log_probabilities(known, self.emissions.family.kinds)

    def maximise(self, statistics: Statistics, summary: Summary) -> "Parameters":
        """One M-step."""
        return Parameters(
            self.prior.maximise(statistics.draws, summary),
            self.chain.maximise(statistics.chain, summary),
            self.emissions.maximise(statistics.emissions, summary),
        )

    def with_chain(self, **changes: Any) -> "Parameters":
        return Parameters(self.prior, self.chain.replace(**changes), self.emissions)

    def with_emissions(self, **changes: Any) -> "Parameters":
        return Parameters(self.prior, self.chain, self.emissions.replace(**changes))

    def of_clusters(self, clusters: np.ndarray) -> "Parameters":
        """The model of only these clusters."""
        emissions = self.emissions.with_components(lambda values: values[clusters])
        return Parameters(MembershipPrior(np.full(len(clusters), 1 / len(clusters))), self.chain, emissions)

    def with_values(self, weights: np.ndarray, transition: np.ndarray, emissions: Emissions) -> "Parameters":
        """A model of the same kind, and of any size."""
        return Parameters(MembershipPrior(weights), self.chain.replace(transition=transition), emissions)

    def softened(self) -> "Parameters":
        """With no probability so near zero that EM on other cells would take long to raise it."""
        return Parameters(self.prior.softened(), self.chain.softened(), self.emissions)

    def halfway(self, other: "Parameters") -> "Parameters":
        return Parameters(
            self.prior.halfway(other.prior),
            self.chain.halfway(other.chain),
            self.emissions.halfway(other.emissions),
        )

    def reordered(self, clusters: np.ndarray, states: np.ndarray) -> "Parameters":
        return Parameters(
            self.prior.reordered(clusters, states),
            self.chain.reordered(clusters, states),
            self.emissions.reordered(clusters, states),
        )

    def free_count(self, clusters: int, states: int, are_pinned: bool = False) -> int:
        """The free parameters of a model of this kind and that size."""
        weights = 0 if are_pinned else clusters - len(self.emissions.family.parts)
        return weights + self.chain.free_count(states) + self.emissions.free_count(clusters, states)

    def coordinates(self, summary: Summary) -> np.ndarray:
        return np.concatenate([part.coordinates(summary) for part in self.parts])

    def at(self, coordinates: np.ndarray, summary: Summary) -> "Parameters":
        chain_start = self.prior.coordinate_count
        chain_end = chain_start + self.chain.coordinate_count
        return Parameters(
            self.prior.at(coordinates[:chain_start], summary),
            self.chain.at(coordinates[chain_start:chain_end], summary),
            self.emissions.at(coordinates[chain_end:], summary),
        )

    def information(self, statistics: Statistics, summary: Summary) -> np.ndarray:
        """The diagonal of the complete-data information in the `coordinates`. It is never zero."""
        by_part = [
            self.prior.information(statistics.draws, summary),
            self.chain.information(statistics.chain, summary),
            self.emissions.information(statistics.emissions, summary),
        ]
        return np.concatenate(by_part) + 1e-300

    def estimates(self) -> dict[str, np.ndarray]:
        return {name: values for part in self.parts for name, values in part.estimates().items()}

    def arrays(self) -> dict[str, Any]:
        return {name: values for part in self.parts for name, values in part.arrays().items()}

    def with_arrays(self, arrays: Mapping[str, Any]) -> "Parameters":
        return Parameters(
            self.prior.with_arrays(arrays), self.chain.with_arrays(arrays), self.emissions.with_arrays(arrays)
        )
