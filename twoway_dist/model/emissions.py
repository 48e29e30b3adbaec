"""The distribution of a cell, given its feature's cluster and its window's state. It knows no chain."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from twoway_dist.kernels.emissions.forms import TERMS, Density, Design
from twoway_dist.model.extensions.feature_level import FeatureLevel
from twoway_dist.model.families.gaussian import Gaussian
from twoway_dist.model.family import DIMS, Extras, Family, FamilyParameters
from twoway_dist.model.mean_term import FeatureDerivatives, MeanTerm
from twoway_dist.model.part import ModelPart
from twoway_dist.model.structures import conform, derivatives, free_count
from twoway_dist.model.summary import Summary

_LARGEST_LOG = 500  # of an extra after an accelerated step, so that its exp is finite


class PairMoments(NamedTuple):
    """The moments of pairs of a feature and a cluster, each weighted by the pair's posterior."""

    features: np.ndarray  # (pair,)
    clusters: np.ndarray  # (pair,)
    moments: np.ndarray  # (pair, state, moment)


class EmissionStatistics(NamedTuple):
    moments: np.ndarray  # (cluster, state, moment), as `kernels.emissions.forms` defines them
    by_pair: tuple[PairMoments, ...] = ()  # the same sums in parts, if the mean has further terms

    @classmethod
    def of_pairs(cls, pairs: PairMoments, clusters: int) -> "EmissionStatistics":
        moments = np.zeros((clusters, *pairs.moments.shape[1:]))
        np.add.at(moments, pairs.clusters, pairs.moments)
        return cls(moments, (pairs,))

    @property
    def cells(self) -> np.ndarray:
        """(cluster, state): the expected observed cells."""
        return self.moments[..., 0]

    def plus(self, other: "EmissionStatistics") -> "EmissionStatistics":
        return EmissionStatistics(self.moments + other.moments, self.by_pair + other.by_pair)


@dataclass(frozen=True, eq=False)
class Emissions(ModelPart):
    family: Family
    effects: np.ndarray  # (cluster, state): the means on the link scale
    extras: Extras = field(default_factory=dict)  # the family's other parameters, such as a variance
    coefficients: np.ndarray = field(default_factory=lambda: np.empty(0))  # (covariate,)
    has_regressors: bool = False  # whether covariates or an offset are added to the effects
    structure: str = "free"
    mean_terms: tuple[MeanTerm, ...] = ()
    # Of the windows' levels, if it has any. The levels are the last offset, and stay with the cells.
    window_level_variance: float | None = None
    holds_window_levels: bool = False  # whether a fit sets them once, from a reference or with copy numbers

    # The distribution of a cell.

    @property
    def means(self) -> np.ndarray:
        return self.family.mean(self.effects)

    @property
    def is_shifted(self) -> bool:
        """Whether anything is added to the effects."""
        return self.has_regressors or bool(self.mean_terms)

    @property
    def cellwise(self) -> bool:
        """Whether the density has a cellwise form, whose M-step is a Newton step."""
        return self.is_shifted or self.family.cellwise

    @cached_property
    def density(self) -> Density:
        """The log density as the kernels take it."""
        form, columns = self.family.terms(self.effects, self.extras, self.cellwise)
        terms = np.full((*self.effects.shape, TERMS), float(form))
        for n, column in enumerate(columns):
            terms[..., n] = column
        design = Design(self.coefficients, self.family.has_trials) if self.cellwise else None
        return Density.of(form, terms, design)

    def constant(self, summary: Summary) -> float:
        """What the kernels leave out of the log density, summed over the observed cells."""
        return self.family.constant(summary, self.extras)

    def with_shifts(self, regressors: Sequence[np.ndarray], features: np.ndarray | slice) -> list[np.ndarray]:
        """Some features' regressors, with each mean term's shift as one more offset before any trials."""
        end = len(regressors) - self.family.has_trials
        shifts = [term.shift(features, regressors) for term in self.mean_terms]
        return [*regressors[:end], *shifts, *regressors[end:]]

    def shift(self, regressors: Sequence[np.ndarray], features: np.ndarray | slice) -> Any:
        """All that is added to the effects of some features' cells."""
        added = self.with_shifts(regressors, features)
        if self.family.has_trials:
            added.pop()
        slopes = [*self.coefficients, *[1.0] * (len(added) - len(self.coefficients))]
        return sum(slope * values for slope, values in zip(slopes, added, strict=True))

    @property
    def feature_levels(self) -> np.ndarray | None:
        """(feature,), for all of the user's features, if the model has such levels."""
        return next((term.values for term in self.mean_terms if isinstance(term, FeatureLevel)), None)

    @property
    def has_window_levels(self) -> bool:
        return self.window_level_variance is not None

    def with_feature_levels(self, features: np.ndarray | slice, levels: np.ndarray) -> Self:
        """With these levels for some of the user's features."""
        terms = []
        for term in self.mean_terms:
            values = term.values.copy()
            if isinstance(term, FeatureLevel):
                values[features] = levels
            terms.append(term.with_values(values))
        return self.replace(mean_terms=tuple(terms))

    def of_cells(
        self, clusters: np.ndarray, states: np.ndarray, regressors: Sequence[np.ndarray], shift: Any = None
    ) -> tuple[Family, np.ndarray, Extras]:
        """What `Family.draw` takes, for features in these clusters and windows in these states.

        `states` is (window,), or (feature, window). `shift` is added to the effects, and the last of the
        `regressors` holds any trials.
        """
        family = self.family
        if family.kinds is not None:
            family = family.with_kinds(family.kinds[clusters])

        def by_cell(values: np.ndarray) -> np.ndarray:
            by_feature = np.broadcast_to(values, self.effects.shape)[clusters]
            return (
                by_feature.take(states, axis=1)
                if states.ndim == 1
                else np.take_along_axis(by_feature, states, 1)
            )

        extras = {
            name: by_cell(values) if np.ndim(values) else values for name, values in self.extras.items()
        }
        if family.has_trials:
            extras["trials"] = np.broadcast_to(regressors[-1], (len(clusters), states.shape[-1]))
        if not np.ndim(shift):
            return family, by_cell(self.means), extras
        return family, family.mean(by_cell(self.effects) + shift), extras

    # The M-step.

    def maximise(self, statistics: EmissionStatistics, summary: Summary) -> Self:
        """For a cellwise form this is a Newton step, which the caller may have to shorten."""
        before = FamilyParameters(self.effects, self.extras, self.coefficients, self.cellwise, self.structure)
        after = self.family.update(before, statistics.moments, summary)
        mean_terms = self.mean_terms
        if mean_terms:
            by_feature = self._feature_derivatives(statistics, after, summary)
            mean_terms = tuple(term.maximise(by_feature) for term in mean_terms)
        return self.replace(
            effects=after.effects, extras=after.extras, coefficients=after.coefficients, mean_terms=mean_terms
        )

    def _feature_derivatives(
        self, statistics: EmissionStatistics, after: FamilyParameters, summary: Summary
    ) -> FeatureDerivatives:
        """The statistics hold before the family's step, so the gradient loses curvature times that step."""
        size = 1 + len(self.coefficients)
        step = np.empty((*self.effects.shape, size))
        step[..., 0] = after.effects - self.effects
        step[..., 1:] = after.coefficients - self.coefficients
        gradient = np.zeros((len(summary.count), size))
        curvature = np.zeros((len(summary.count), size, size))
        reach = np.zeros(len(summary.count))
        for pairs in statistics.by_pair:
            slopes, bends = derivatives(pairs.moments, len(self.coefficients))
            slopes = slopes - np.einsum("nvpq,nvq->nvp", bends, step[pairs.clusters])
            np.add.at(gradient, pairs.features, slopes.sum(1))
            np.add.at(curvature, pairs.features, bends.sum(1))
            reach[pairs.features] = self.reach[pairs.clusters]
        return FeatureDerivatives(summary.feature_places, gradient, curvature, reach)

    @property
    def reach(self) -> np.ndarray:
        """(cluster,): the most that one Newton step may move a mean, on the link scale."""
        return np.broadcast_to(self.family.reach, (len(self.effects), 1))[:, 0]

    def halfway(self, other: Self) -> Self:
        term_pairs = zip(self.mean_terms, other.mean_terms, strict=True)
        return self.replace(
            effects=(self.effects + other.effects) / 2,
            extras={name: (values + other.extras[name]) / 2 for name, values in self.extras.items()},
            coefficients=(self.coefficients + other.coefficients) / 2,
            mean_terms=tuple(a.with_values((a.values + b.values) / 2) for a, b in term_pairs),
        )

    # Changes of size and order.

    @property
    def log_unit(self) -> float:
        """The log of the ratio of copies that an effect of 1 stands for. Real cells are log2 ratios."""
        return 1.0 if self.family.counts else float(np.log(2))

    def conformed(self, effects: np.ndarray) -> np.ndarray:
        return conform(self.structure, effects, self.log_unit)

    @cached_property
    def full_extras(self) -> dict[str, np.ndarray]:
        """Each extra with both axes, of which one that it does not run over has size 1."""
        return {
            name: np.full(extra.shape(*self.effects.shape), self.extras[name])
            for name, extra in self.family.extras.items()
        }

    def with_single_extras(self) -> Self:
        """With each extra's mean, which suits any numbers of clusters and states."""
        return self.replace(extras={name: np.mean(values) for name, values in self.extras.items()})

    def with_components(self, change: Callable[[np.ndarray], np.ndarray]) -> Self:
        """With a function of (cluster, state) arrays applied to the effects, and likewise to the extras."""
        extras = dict(self.extras)
        for name, extra in self.family.extras.items():
            if extra.dims:
                kept = tuple(slice(None if dim in extra.dims else 1) for dim in DIMS)
                extras[name] = change(np.broadcast_to(extras[name], self.effects.shape))[kept]
        family = self.family
        if family.kinds is not None:  # no change blends clusters of two families
            kinds = change(np.broadcast_to(family.kinds[:, None], self.effects.shape))[:, 0]
            family = family.with_kinds(np.rint(kinds).astype(int))
        return self.replace(family=family, effects=change(self.effects), extras=extras)

    def reordered(self, clusters: np.ndarray, states: np.ndarray) -> Self:
        return self.with_components(lambda values: values[np.ix_(clusters, states)])

    def free_count(self, clusters: int, states: int) -> int:
        """The free parameters of emissions of this kind and that size."""
        effects = free_count(self.structure, clusters, states)
        in_terms = sum(term.free_count(clusters) for term in self.mean_terms) + self.has_window_levels
        return effects + self.family.extra_count(clusters, states) + len(self.coefficients) + in_terms

    # Coordinates: the effects, the logs of the extras, and the coefficients. Mean terms take EM's own steps.

    @property
    def _is_stabilised(self) -> bool:
        """Whether the effects' coordinates are the family's stabilised ones, and not on the link scale."""
        return not self.cellwise and self.structure == "free"

    def coordinates(self, summary: Summary) -> np.ndarray:
        effects = self.family.stabilise(self.effects, summary) if self._is_stabilised else self.effects
        # A family with no extras keeps an idle place, as the points in a checkpoint do.
        logs = [np.log(values).ravel() for values in self.full_extras.values()] or [np.zeros(1)]
        return np.concatenate([effects.ravel(), *logs, self.coefficients])

    def at(self, coordinates: np.ndarray, summary: Summary) -> Self:
        start = self.effects.size
        effects = self.conformed(coordinates[:start].reshape(self.effects.shape))
        extras = {}
        for name, before in self.full_extras.items():
            values = np.exp(np.minimum(coordinates[start : start + before.size], _LARGEST_LOG))
            extras[name] = values.reshape(before.shape) if self.family.extras[name].dims else values.item()
            start += before.size
        return self.replace(
            effects=self.family.from_stabilised(effects, summary) if self._is_stabilised else effects,
            extras=self.family.allowed_extras(extras, summary),
            coefficients=coordinates[len(coordinates) - len(self.coefficients) :],
        )

    def information(self, statistics: EmissionStatistics, summary: Summary) -> np.ndarray:
        cells = statistics.cells
        in_coefficients = np.empty(0)
        if self.cellwise:
            _, hessian = derivatives(statistics.moments, len(self.coefficients))
            in_effects = hessian[..., 0, 0]
            in_coefficients = np.diag(hessian.sum((0, 1)))[1:]
        else:
            natural, rate = self.family.information(self.effects, self.extras)
            in_effects = cells * natural * rate
            if self._is_stabilised:
                in_effects = in_effects / self.family.stabilised_slope(self.effects, summary) ** 2
        in_extras = []
        for values in self.full_extras.values():
            shared_axes = tuple(n for n, size in enumerate(values.shape) if size == 1)
            in_extras.append(np.ravel(cells.sum(shared_axes)) / 2)
        return np.concatenate([in_effects.ravel(), *(in_extras or [np.r_[cells.sum() / 2]]), in_coefficients])

    # Stored forms.

    def estimates(self) -> dict[str, np.ndarray]:
        """An extra is NaN in a cluster whose family has none."""
        family = self.family
        values = {"means": self.means}
        if not isinstance(family, Gaussian) and not self._is_stabilised:
            values["link_means"] = self.effects
        if self.structure == "additive":
            values["cluster_effect"] = self.effects[:, 0] - self.effects[0, 0]
            values["state_effect"] = self.effects[0]
        if len(self.coefficients):
            values["coefficients"] = self.coefficients
        for name, full in self.full_extras.items():
            dims = family.extras[name].dims
            array = np.array(full, np.float64)
            if family.kinds is not None and "cluster" in dims:
                array[[name not in family.parts[kind].extras for kind in family.kinds]] = np.nan
            values[name] = array[tuple(slice(None) if dim in dims else 0 for dim in DIMS)]
        return values | self._of_mean_terms()

    def _of_mean_terms(self) -> dict[str, Any]:
        values: dict[str, Any] = {term.name: term.values for term in self.mean_terms}
        if self.has_window_levels:
            values["window_level_variance"] = np.array(self.window_level_variance)
        return values

    def arrays(self) -> dict[str, Any]:
        arrays = {"effects": self.effects, "coefficients": self.coefficients}
        if self.family.kinds is not None:
            arrays["kinds"] = self.family.kinds
        arrays |= {f"extra_{name}": values for name, values in self.extras.items()}
        return arrays | self._of_mean_terms()

    def with_arrays(self, arrays: Mapping[str, Any]) -> Self:
        # A checkpoint of format 1 calls a family's one extra "spread".
        extras = {name: arrays.get(f"extra_{name}", arrays.get("spread")) for name in self.family.extras}
        return self.replace(
            family=self.family.with_kinds(arrays["kinds"]) if "kinds" in arrays else self.family,
            effects=arrays["effects"],
            extras=extras,
            coefficients=arrays["coefficients"],
            mean_terms=tuple(term.with_values(arrays[term.name]) for term in self.mean_terms),
            window_level_variance=arrays.get("window_level_variance"),
        )
