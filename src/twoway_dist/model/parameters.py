"""A model's parameters as plain arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from twoway_dist.kernels import transition as chains
from twoway_dist.kernels.cells import Density, moment_count
from twoway_dist.kernels.recursions import Chain, as_chain
from twoway_dist.model import choices

if TYPE_CHECKING:
    from twoway_dist.model.families.base import Family

# Kernels see no probability below this, so that data which a model forbids still has a posterior.
LEAST = 1e-100


@dataclass(frozen=True, eq=False)
class Parameters:
    family: "Family"
    weights: np.ndarray
    transition: np.ndarray
    effects: np.ndarray  # (cluster, state): the means on the link scale
    spread: float = 0.0  # the variance or the dispersion, where the family has one
    coefficients: np.ndarray = field(default_factory=lambda: np.empty(0))
    shifted: bool = False  # whether covariates or an offset are added to the effects
    structure: str = "free"

    @property
    def clusters(self) -> int:
        return len(self.weights)

    @property
    def states(self) -> int:
        return len(self.transition)

    @property
    def means(self) -> np.ndarray:
        return self.family.mean(self.effects)

    @cached_property
    def positive_transition(self) -> np.ndarray:
        return np.maximum(self.transition, LEAST, order="C")

    @cached_property
    def stationary(self) -> np.ndarray:
        return np.maximum(chains.stationary(self.positive_transition), LEAST)

    @cached_property
    def chain(self) -> Chain:
        return as_chain(self.positive_transition, self.stationary)

    @cached_property
    def density(self) -> Density:
        form, columns = self.family.terms(self.effects, self.spread, self.shifted)
        terms = np.empty((*self.effects.shape, 4))
        for n, column in enumerate(columns):
            terms[..., n] = column
        return Density(form, terms, self.coefficients, moment_count(form, len(self.coefficients)))

    def log_prior(self, known: np.ndarray) -> np.ndarray:
        """(feature, choice). `known` is -1 for a free feature; a known one has no other cluster."""
        if choices.are_pinned(known):
            return np.zeros((len(known), 1))
        prior = np.log(np.maximum(self.weights, LEAST))[None].repeat(len(known), 0)
        if len(fixed := (known >= 0).nonzero()[0]):
            prior[fixed] = -np.inf
            prior[fixed, known[fixed]] = 0.0
        return prior

    def shift(self, regressors: Sequence[np.ndarray]) -> Any:
        """What the covariates, and the offsets after them, add to the effects."""
        slopes = [*self.coefficients, *[1.0] * (len(regressors) - len(self.coefficients))]
        return sum(slope * values for slope, values in zip(slopes, regressors, strict=True))

    def replace(self, **changes: Any) -> "Parameters":
        return replace(self, **changes)

    def opened(self) -> "Parameters":
        """With no probability so near zero that EM on other cells would take long to raise it."""
        weights, transition = (
            self.weights + 1e-4 * (self.weights > 0),
            self.transition + 1e-4 * self.transition.mean(0) + 1e-7,
        )
        return replace(
            self, weights=weights / weights.sum(), transition=transition / transition.sum(1, keepdims=True)
        )

    def reordered(self, clusters: np.ndarray, states: np.ndarray) -> "Parameters":
        return replace(
            self,
            weights=self.weights[clusters],
            transition=self.transition[np.ix_(states, states)],
            effects=self.effects[np.ix_(clusters, states)],
        )

    def halfway(self, other: "Parameters") -> "Parameters":
        names = ("weights", "transition", "effects", "spread", "coefficients")
        return replace(self, **{name: (getattr(self, name) + getattr(other, name)) / 2 for name in names})


def free_parameters(family: "Family", structure: str, clusters: int, states: int, covariates: int = 0) -> int:
    effects = clusters + states - 1 if structure == "additive" else clusters * states
    return clusters - 1 + states * (states - 1) + effects + bool(family.spread_name) + covariates
