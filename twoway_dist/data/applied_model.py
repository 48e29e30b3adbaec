"""A model beside data that it is to explain: which of its levels and paths apply, and fits of the rest."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from twoway_dist.data.alignment import on_windows, shared_place
from twoway_dist.data.new_levels import with_new_levels
from twoway_dist.data.preparation import PreparedData, coordinates_digest
from twoway_dist.engine.problem import Problem
from twoway_dist.engine.storage.sources import Source
from twoway_dist.engine.storage.staging import as_source
from twoway_dist.errors import InputError
from twoway_dist.model import choices
from twoway_dist.model.conversion import as_parameters, by_feature, earlier_memberships
from twoway_dist.model.parameters import Parameters
from twoway_dist.options import COPY_NUMBERS
from twoway_dist.search import feature_levels, memberships, posteriors, window_levels
from twoway_dist.search.clones import biases, bins, copy_numbers, path_starts


@dataclass
class AppliedModel:
    """Features are matched by name."""

    prepared: PreparedData
    model: xr.Dataset
    problem: Problem
    parameters: Parameters
    earlier: (
        np.ndarray | None
    )  # the fit's own cluster probabilities, or any that were found for these features
    held_states: np.ndarray | None = None  # (cluster, window): the fit's paths, if these features take them
    holds_earlier: bool = False  # whether the features keep the `earlier` probabilities, whatever their cells

    @property
    def is_new(self) -> np.ndarray:
        """Which features the fit never saw."""
        fitted = self.model["feature"].values if "feature" in self.model.coords else np.empty(0)
        return ~np.isin(self.prepared.features.astype(str), fitted.astype(str))

    @property
    def has_fitted_features(self) -> bool:
        """Whether these are all of the fit's features, and no others."""
        return not self.is_new.any() and len(self.prepared.features) == self.model.sizes["feature"]

    @property
    def has_other_cells(self) -> bool:
        return self.model.attrs.get("cells_digest") not in (None, str(self.problem.summary.digest))

    @property
    def asked(self) -> str | None:
        """The option `transform_from`."""
        return self.prepared.matched.asked if self.prepared.matched else None


def apply_model(prepared: PreparedData, model: xr.Dataset) -> AppliedModel:
    features = prepared.features
    parameters = as_parameters(model, features).with_emissions(has_regressors=prepared.regressors.shifted)
    fixed = by_feature(model, "known_cluster", features)
    known = prepared.groups.coded(np.full(len(features), -1) if fixed is None else fixed.astype(int) - 1)
    problem = prepared.problem(parameters.emissions, parameters.states, known)
    applied = AppliedModel(prepared, model, problem, parameters, earlier_memberships(model, features, known))
    return _with_levels(applied) if parameters.chain.is_shared else with_paths(applied)


def kept_window_levels(applied: AppliedModel) -> Source | None:
    """The model's levels, if they apply: on its own windows, unless its own features have other cells there.

    Those would be another sample. The option `transform_from` settles it.
    """
    levels = applied.model.get("window_level")
    if levels is None or coordinates_digest(levels) != coordinates_digest(applied.prepared.data):
        return None
    is_other_sample = applied.has_fitted_features and applied.has_other_cells
    if applied.asked == "data" or (is_other_sample and not applied.asked):
        return None
    return as_source(levels.data[None])


def _with_levels(applied: AppliedModel) -> AppliedModel:
    problem = applied.problem
    emissions = applied.parameters.emissions
    is_new = np.zeros(len(problem.known), bool) if emissions.feature_levels is None else applied.is_new
    has_new_windows = emissions.has_window_levels
    if has_new_windows and (levels := kept_window_levels(applied)) is not None:
        problem = problem.with_window_levels(levels)
        has_new_windows = False
    if has_new_windows and (is_reference := _reference_here(applied)) is not None:
        problem, _ = window_levels.with_first_levels(
            problem, applied.parameters, np.random.default_rng(0), is_reference
        )
        has_new_windows = False
    if not (is_new.any() or has_new_windows):
        return replace(applied, problem=problem)
    problem, parameters, shares = with_new_levels(
        problem, applied.parameters, applied.earlier, is_new, has_new_windows
    )
    earlier = None if choices.are_pinned(problem.known) else shares
    return replace(applied, problem=problem, parameters=parameters, earlier=earlier)


def _reference_here(applied: AppliedModel) -> np.ndarray | None:
    """Which of these features the fit had as its reference, if any."""
    is_reference = by_feature(applied.model, "is_reference", applied.prepared.features)
    return is_reference if is_reference is not None and is_reference.any() else None


def _on_these_windows(model: xr.Dataset, data: xr.DataArray) -> xr.Dataset | None:
    """The model in the data's windows, if it has paths in them all."""
    if "cluster_state" not in model:
        return None
    numbers = (
        model["cluster_state"]
        .isel(cluster=0, drop=True)
        .copy(deep=False, data=np.arange(model.sizes["window"]))
    )
    if coordinates_digest(numbers) == coordinates_digest(data):
        return model
    if "start" not in shared_place(numbers, data):
        return None
    try:
        places = on_windows(numbers, data, "the model").values
    except InputError:
        return None
    return None if np.isnan(places).any() else model.isel(window=places.astype(int))


def with_paths(applied: AppliedModel) -> AppliedModel:
    """For a model with a path for each cluster, whose clusters are known only by their paths or members.

    On the fitted windows, other features than the fit's take its paths as they are. Elsewhere, the features
    that it knows give the paths, and with none of those the clusters are searched for again.
    """
    kept = None if applied.asked == "data" else _on_these_windows(applied.model, applied.prepared.data)
    if kept is None:
        return _on_other_windows(applied)
    problem = applied.problem
    parameters = applied.parameters
    if "window_bias" in kept:
        bias = kept["window_bias"].values
        shares = by_feature(kept, "feature_bias", applied.prepared.features)
        assert shares is not None
        if applied.is_new.any():
            found = biases.shares_of(bins.binned(problem, path_starts.one_state(parameters).emissions), bias)
            shares = np.where(applied.is_new, found, shares)
        problem = problem.with_offset(biases.BiasOffset(shares, bias))
    if parameters.emissions.has_window_levels:
        problem = problem.with_window_levels(as_source(kept["window_level"].data[None]))
    if parameters.emissions.feature_levels is not None and applied.is_new.any():
        parameters = feature_levels.matched_to_means(problem, parameters, applied.is_new)
    applied = replace(applied, problem=problem, parameters=parameters)
    if applied.has_fitted_features and not applied.has_other_cells:
        return applied
    states = kept["cluster_state"].transpose("cluster", "window").values
    shares = posteriors.memberships_given(problem, parameters, states)
    if not applied.has_fitted_features:
        return replace(applied, earlier=shares, held_states=states)
    # The same names may stand for other features, which have other paths.
    guesses = shares, path_starts.fresh_memberships(problem, parameters)
    optima = [memberships.joint(problem, parameters, guess) for guess in guesses]
    is_better = optima[1].loglik > optima[0].loglik + 1e-3 * abs(optima[0].loglik)
    return replace(applied, earlier=optima[is_better].memberships)


def _on_other_windows(applied: AppliedModel) -> AppliedModel:
    problem = applied.problem
    parameters = applied.parameters
    earlier = applied.earlier
    if earlier is None or not earlier.any():
        earlier = path_starts.fresh_memberships(problem, parameters)
    if parameters.emissions.structure != COPY_NUMBERS:
        return _with_levels(
            replace(applied, earlier=earlier, model=applied.model.drop_dims("window", errors="ignore"))
        )
    null = path_starts.one_state(parameters)
    binned = bins.binned(problem, null.emissions)
    labels = choices.likeliest(problem.known, earlier)
    if not (is_known := earlier.any(1)).all():
        known = np.where(is_known, labels, -1)
        labels = path_starts.by_k_means(binned, parameters.clusters, known, np.random.default_rng(0))
    ploidies = [None] * parameters.clusters
    calling = copy_numbers.called(
        problem,
        null,
        binned,
        labels,
        parameters.shape,
        ploidies,
        _reference_here(applied),
        parameters.emissions.effects,
    )
    return replace(
        applied, problem=calling.problem, earlier=choices.certain(problem.known, labels, parameters.clusters)
    )
