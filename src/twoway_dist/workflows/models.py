"""Models as Datasets, and the way to and from the plain parameters."""

import os
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components

from twoway_dist.errors import InputError, listed
from twoway_dist.io import chromhmm, store
from twoway_dist.io.results import stores_in
from twoway_dist.io.text import local_file
from twoway_dist.model import choices
from twoway_dist.model.families import family_named
from twoway_dist.model.parameters import Parameters
from twoway_dist.variables import VARIABLES, described

_SLACK = 2.1e-3  # published probabilities are rounded, so their sums miss 1 by this much


def make_model(
    weights: ArrayLike,
    transition: ArrayLike,
    means: ArrayLike,
    variance: float | None = None,
    family: str = "gaussian",
    *,
    dispersion: float | None = None,
    coefficients: dict[str, float] | None = None,
) -> xr.Dataset:
    """A model from its parameters, with clusters and states in the order given.

    `means` is (cluster, state), on the data's scale. A Gaussian model needs `variance`, and a
    negative-binomial one `dispersion`. `coefficients` maps each covariate to its slope.
    """
    return as_dataset(
        _checked(weights, transition, means, family, variance, dispersion, coefficients or {}),
        list(coefficients or {}),
    )


def _numbers(name: str, values: Any, dims: int) -> np.ndarray:
    try:
        array = np.array(values, np.float64)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} must hold numbers only: {error}") from None
    if array.ndim != dims or not array.size or not np.isfinite(array).all():
        kind = ("one finite number", "a list of finite numbers", "a matrix of finite numbers")[dims]
        raise InputError(f"{name} must be {kind}, not {np.array2string(array, threshold=6)}")
    return array


def _probabilities(name: str, values: Any, dims: int) -> np.ndarray:
    array = _numbers(name, values, dims)
    for n, row in enumerate(np.atleast_2d(array), 1):
        if (row < 0).any() or abs(row.sum() - 1) > _SLACK:
            place = name if dims == 1 else f"row {n} of {name}"
            raise InputError(f"{place} must be probabilities that sum to 1, not {row.tolist()}")
    return array / array.sum(-1, keepdims=True)


def _checked(
    weights: Any,
    transition: Any,
    means: Any,
    name: str,
    variance: Any,
    dispersion: Any,
    slopes: dict[str, float],
) -> Parameters:
    family = family_named(name)
    weights, transition = _probabilities("weights", weights, 1), _probabilities("transition", transition, 2)
    means = _numbers("means", means, 2)
    if transition.shape != (means.shape[1],) * 2 or len(means) != len(weights):
        raise InputError(
            f"means must be (clusters, states) and transition (states, states); with {len(weights)} weights, "
            f"means is {means.shape} and transition {transition.shape}"
        )
    _, groups = connected_components(transition > 0, connection="strong")
    leaks = groups[((transition > 0) & (groups[:, None] != groups)).any(1)]
    if len(set(groups) - set(leaks)) > 1:
        raise InputError(
            "transition has sets of states that never reach each other, so no one stationary distribution"
        )
    low, high = family.mean_range
    if (wrong := np.argwhere((means < low) | (means > high))).size:
        u, v = wrong[0]
        raise InputError(
            f"{name} means lie from {low:g} to {high:g}; cluster {u + 1}, state {v + 1} has {means[u, v]:g}"
        )
    spread = 0.0
    for key, value in (("variance", variance), ("dispersion", dispersion)):
        if key == family.spread_name:
            if value is None or not (spread := float(_numbers(key, value, 0))) > 0:
                raise InputError(f"a {name} model needs a positive {key}, not {value}")
        elif value is not None:
            raise InputError(f"a {name} model has no {key}")
    coefficients = _numbers("coefficients", list(slopes.values()), 1) if slopes else np.empty(0)
    return Parameters(family, weights, transition, family.link(means), spread, coefficients, bool(slopes))


def as_parameters(model: xr.Dataset) -> Parameters:
    needed = ("weights", "transition", "means")
    if not isinstance(model, xr.Dataset) or any(name not in model for name in needed):
        found = (
            f"a Dataset of {listed(model.data_vars)}"
            if isinstance(model, xr.Dataset)
            else type(model).__name__
        )
        raise InputError(f"a model is a Dataset from fit, make_model or load, not {found}")
    given = {
        name: model[name].transpose(*VARIABLES[name][0]).values
        for name in VARIABLES
        if name in model.data_vars
    }
    slopes = dict(zip(covariate_names(model), given.get("coefficients", []), strict=True))
    family = model.attrs.get("family", "gaussian")
    spreads = given.get("variance"), given.get("dispersion")
    parameters = _checked(given["weights"], given["transition"], given["means"], family, *spreads, slopes)
    # A probability near 1 rounds away what its logit knows. Means that the user has edited still count.
    effects = given.get("link_means", parameters.effects)
    exact = np.allclose(parameters.family.mean(effects), given["means"], rtol=1e-12, atol=0)
    return parameters.replace(
        effects=effects if exact else parameters.effects,
        shifted=bool(slopes or model.attrs.get("offset")),
        structure=model.attrs.get("structure", "free"),
    )


def covariate_names(model: xr.Dataset) -> list[str]:
    return [str(name) for name in model["covariate"].values] if "coefficients" in model else []


def numbered(name: str, count: int) -> xr.Variable:
    return described(name, np.arange(1, count + 1))


def as_dataset(parameters: Parameters, covariates: list[str]) -> xr.Dataset:
    family, effects = parameters.family, parameters.effects
    values = {name: getattr(parameters, name) for name in ("weights", "transition", "stationary", "means")}
    coords = {"cluster": numbered("cluster", parameters.clusters)}
    coords |= {name: numbered(name, parameters.states) for name in ("state", "next_state")}
    if family.spread_name:
        values[family.spread_name] = parameters.spread
    if family.name != "gaussian" and (parameters.shifted or parameters.structure != "free"):
        values["link_means"] = effects
    if parameters.structure == "additive":
        values |= {"cluster_effect": effects[:, 0] - effects[0, 0], "state_effect": effects[0]}
    if covariates:
        values["coefficients"] = parameters.coefficients
        coords["covariate"] = described("covariate", np.array(covariates, object))
    attrs = {"family": family.name, "structure": parameters.structure}
    return xr.Dataset({name: described(name, value) for name, value in values.items()}, coords, attrs)


def by_feature(model: xr.Dataset, name: str, features: np.ndarray) -> np.ndarray | None:
    """A fit's variable for these features, matched by name, with zeros for those that it never saw."""
    if name not in model:
        return None
    values, own = model[name].transpose("feature", ...).values, pd.Index(model["feature"].values.astype(str))
    at = own.get_indexer(features.astype(str))
    return np.concatenate([values, np.zeros_like(values[:1])])[at]


def by_cluster(known: np.ndarray, memberships: np.ndarray, clusters: int) -> Any:
    """(feature, cluster) probabilities. With thousands of features in a cluster each, they are lazy."""
    if not choices.are_pinned(known):
        return memberships
    if len(known) * clusters > store.EAGER_CELLS:
        known = da.from_array(known, max(1, store.EAGER_CELLS // 4 // clusters))
    return (known[:, None] == np.arange(clusters)).astype(np.float64)


def earlier_memberships(model: xr.Dataset, features: np.ndarray, known: np.ndarray) -> np.ndarray | None:
    """A fit's own cluster probabilities, where they are a beginning for features that are free."""
    return None if choices.are_pinned(known) else by_feature(model, "membership", features)


def canonical(parameters: Parameters, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The order of clusters by falling weight, but for known ones, and of states by rising mean."""
    clusters = np.arange(parameters.clusters)
    free = np.setdiff1d(clusters, known)
    ties = parameters.effects[free] @ parameters.stationary
    clusters[free] = free[np.lexsort((ties, -parameters.weights[free].round(9)))]
    return clusters, np.lexsort(parameters.effects[clusters][::-1])


def state_names(model: xr.Dataset) -> list[str]:
    """The user's names for the states of a model or of labels, or else their numbers."""
    return model["state_name" if "state_name" in model.coords else "state"].values.astype(str).tolist()


def load(path: store.StrPath) -> xr.Dataset:
    """Open a store that `save` or the command wrote, or ChromHMM's model_K.txt. Large arrays stay lazy."""
    if not os.path.isfile(store.location(path)):
        return store.load(path)
    marks, transition, means = chromhmm.read_model(local_file(path))
    model = make_model(np.full(len(marks), 1 / len(marks)), transition, means, family="bernoulli")
    model["known_cluster"] = described("known_cluster", np.arange(1, len(marks) + 1, dtype=np.int16))
    return model.assign_coords(feature=np.array(marks, object))


def load_model(path: store.StrPath) -> xr.Dataset:
    """The model in a results folder too."""
    model = load(stores_in(path).get("model", path))
    if "transition" not in model:
        raise InputError(f"{path} holds no model; give a fit's folder or its model.zarr")
    return model
