"""A model's parameters as plain arrays."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from twoway_dist.kernels import transition as chains
from twoway_dist.kernels.densities import Density, moment_count
from twoway_dist.kernels.recursions import Chain, as_chain
from twoway_dist.model import choices
from twoway_dist.model.family import Extras, Family

# Kernels see no probability below this, so that data which a model forbids still has a posterior.
LEAST = 1e-100
_DIMS = ("cluster", "state")


@dataclass(frozen=True, eq=False)
class Parameters:
    family: Family
    weights: np.ndarray
    transition: np.ndarray
    effects: np.ndarray  # (cluster, state): the means on the link scale
    extras: Extras = field(default_factory=dict)  # the family's own, such as a variance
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
        form, columns = self.family.terms(self.effects, self.extras, self.shifted)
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

    def lift_zeros(self) -> "Parameters":
        """With no probability so near zero that EM on other cells would take long to raise it."""
        weights, transition = (
            self.weights + 1e-4 * (self.weights > 0),
            self.transition + 1e-4 * self.transition.mean(0) + 1e-7,
        )
        return replace(
            self, weights=weights / weights.sum(), transition=transition / transition.sum(1, keepdims=True)
        )

    @property
    def full_extras(self) -> dict[str, np.ndarray]:
        """Each with its two axes, of which one that it does not run over has size 1."""
        shapes = _extra_shapes(self.family, *self.effects.shape)
        return {name: np.broadcast_to(self.extras[name], shape) for name, shape in shapes.items()}

    def with_single_extras(self) -> "Parameters":
        """With each extra's mean, which suits any numbers of clusters and states."""
        return replace(self, extras={name: np.mean(values) for name, values in self.extras.items()})

    def with_components(self, change: Callable[[np.ndarray], np.ndarray], **others: Any) -> "Parameters":
        """With a function of (cluster, state) arrays applied to the effects, and likewise to the extras."""
        extras = dict(self.extras)
        for name, extra in self.family.extras.items():
            if extra.dims:
                kept = tuple(slice(None if dim in extra.dims else 1) for dim in _DIMS)
                extras[name] = change(np.broadcast_to(extras[name], self.effects.shape))[kept]
        return replace(self, effects=change(self.effects), extras=extras, **others)

    def reordered(self, clusters: np.ndarray, states: np.ndarray) -> "Parameters":
        return self.with_components(
            lambda values: values[np.ix_(clusters, states)],
            weights=self.weights[clusters],
            transition=self.transition[np.ix_(states, states)],
        )

    def halfway(self, other: "Parameters") -> "Parameters":
        names = ("weights", "transition", "effects", "coefficients")
        extras = {name: (values + other.extras[name]) / 2 for name, values in self.extras.items()}
        return replace(self, extras=extras, **{n: (getattr(self, n) + getattr(other, n)) / 2 for n in names})


def _extra_shapes(family: Family, clusters: int, states: int) -> dict[str, tuple[int, int]]:
    return {
        name: (clusters if "cluster" in extra.dims else 1, states if "state" in extra.dims else 1)
        for name, extra in family.extras.items()
    }


def free_parameters(family: Family, structure: str, clusters: int, states: int, covariates: int = 0) -> int:
    effects = clusters + states - 1 if structure == "additive" else clusters * states
    extras = sum(rows * columns for rows, columns in _extra_shapes(family, clusters, states).values())
    return clusters - 1 + states * (states - 1) + effects + extras + covariates
