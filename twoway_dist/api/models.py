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
from twoway_dist.model import choices
from twoway_dist.model.families import family_named
from twoway_dist.model.family import Family
from twoway_dist.model.parameters import Parameters
from twoway_dist.options import FAMILY, STRUCTURE
from twoway_dist.readers.files import local_file
from twoway_dist.readers.formats import chromhmm_model
from twoway_dist.store import stores
from twoway_dist.store.folders import stores_in
from twoway_dist.variables import VARIABLES, described

_PARAMETERS = ("weights", "transition", "means", "link_means", "coefficients")
_SLACK = 2.1e-3  # published probabilities are rounded, so their sums miss 1 by this much


def make_model(
    weights: ArrayLike,
    transition: ArrayLike,
    means: ArrayLike,
    variance: float | None = None,
    family: str = FAMILY,
    *,
    dispersion: float | None = None,
    coefficients: dict[str, float] | None = None,
) -> xr.Dataset:
    """A model from its parameters, with clusters and states in the order given.

    Parameters
    ----------
    weights
        Each cluster's probability.
    transition
        (state, next state) probabilities.
    means
        (cluster, state), on the data's scale.
    variance, dispersion
        A Gaussian model needs the first, and a negative-binomial one the second.
    family
        The cells' distribution.
    coefficients
        Each covariate's name, with its slope.

    Returns
    -------
    xarray.Dataset
        Those variables, and `stationary`.

    Examples
    --------
    >>> model = tw.make_model([1], [[0.9, 0.1], [0.3, 0.7]], [[0.05, 0.8]], family="bernoulli")
    >>> model.stationary.values.round(2).tolist()
    [0.75, 0.25]
    """
    given = {"weights": weights, "transition": transition, "means": means}
    given |= {name: x for name, x in (("variance", variance), ("dispersion", dispersion)) if x is not None}
    return as_dataset(_checked(given, family, coefficients or {}), list(coefficients or {}))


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


def _extras(given: dict[str, Any], family: Family, shape: tuple[int, ...]) -> dict[str, Any]:
    if others := [name for name in ("variance", "dispersion") if name in given and name not in family.extras]:
        raise InputError(f"a {family.name} model has no {others[0]}")
    extras, sizes = {}, dict(zip(("cluster", "state"), shape, strict=True))
    for name, extra in family.extras.items():
        if name not in given or not ((values := _numbers(name, given[name], len(extra.dims))) > 0).all():
            raise InputError(f"a {family.name} model needs a positive {name}, not {given.get(name)}")
        if values.shape != tuple(sizes[dim] for dim in extra.dims):
            raise InputError(f"{name} must have a value for each {' and '.join(extra.dims)}")
        axes = [size if dim in extra.dims else 1 for dim, size in sizes.items()]
        extras[name] = values.reshape(axes) if extra.dims else float(values)
    return extras


def _checked(given: dict[str, Any], name: str, slopes: dict[str, float]) -> Parameters:
    family, weights = family_named(name), _probabilities("weights", given["weights"], 1)
    transition, means = (
        _probabilities("transition", given["transition"], 2),
        _numbers("means", given["means"], 2),
    )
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
    extras = _extras(given, family, means.shape)
    coefficients = _numbers("coefficients", list(slopes.values()), 1) if slopes else np.empty(0)
    return Parameters(family, weights, transition, family.link(means), extras, coefficients, bool(slopes))


def as_parameters(model: xr.Dataset) -> Parameters:
    needed = ("weights", "transition", "means")
    if not isinstance(model, xr.Dataset) or any(name not in model for name in needed):
        found = (
            f"a Dataset of {listed(model.data_vars)}"
            if isinstance(model, xr.Dataset)
            else type(model).__name__
        )
        raise InputError(f"a model is a Dataset from fit, make_model or load, not {found}")
    family = family_named(model.attrs.get("family", FAMILY))
    dims = {name: own for name, (own, _) in VARIABLES.items()} | {n: x.dims for n, x in family.extras.items()}
    given = {
        name: model[name].transpose(*dims[name]).values for name in _PARAMETERS if name in model.data_vars
    }
    given |= {name: model[name].transpose(*dims[name]).values for name in family.extras if name in model}
    slopes = dict(zip(covariate_names(model), given.get("coefficients", []), strict=True))
    parameters = _checked(given, family.name, slopes)
    # A probability near 1 rounds away what its logit knows. Means that the user has edited still count.
    effects = given.get("link_means", parameters.effects)
    exact = np.allclose(parameters.family.mean(effects), given["means"], rtol=1e-12, atol=0)
    return parameters.replace(
        effects=effects if exact else parameters.effects,
        shifted=bool(slopes or model.attrs.get("offset")),
        structure=model.attrs.get("structure", STRUCTURE),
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
    if family.name != "gaussian" and (parameters.shifted or parameters.structure != "free"):
        values["link_means"] = effects
    if parameters.structure == "additive":
        values |= {"cluster_effect": effects[:, 0] - effects[0, 0], "state_effect": effects[0]}
    if covariates:
        values["coefficients"] = parameters.coefficients
        coords["covariate"] = described("covariate", np.array(covariates, object))
    attrs = {"family": family.name, "structure": parameters.structure}
    variables = {name: described(name, value) for name, value in values.items()}
    for (name, extra), array in zip(family.extras.items(), parameters.full_extras.values(), strict=True):
        own = array[tuple(slice(None) if dim in extra.dims else 0 for dim in ("cluster", "state"))]
        variables[name] = xr.Variable(
            extra.dims, np.array(own, np.float64), {"description": extra.description}
        )
    return xr.Dataset(variables, coords, attrs)


def extras_of(model: xr.Dataset) -> dict[str, float]:
    """The family's own parameters and the coefficients, each under a name for a table."""
    found = {}
    for name in [*family_named(model.attrs.get("family", FAMILY)).extras, "coefficients"]:
        if name in model and model[name].ndim:
            for place, value in model[name].to_series().items():
                found[f"{name.removesuffix('s')}:{':'.join(map(str, np.atleast_1d(place)))}"] = float(value)
        elif name in model:
            found[name] = float(model[name])
    return found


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
    if len(known) * clusters > stores.EAGER_CELLS:
        known = da.from_array(known, max(1, stores.EAGER_CELLS // 4 // clusters))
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


def load(path: stores.StrPath) -> xr.Dataset:
    """Open data, a model, labels or a selection.

    Parameters
    ----------
    path
        A store that `save` or the command wrote, here or at a URL; or ChromHMM's model_K.txt.

    Returns
    -------
    xarray.Dataset
        Large arrays stay lazy.

    Examples
    --------
    >>> tw.save(tw.make_model([1], [[1]], [[3]], family="poisson"), "counts.zarr")
    >>> tw.load("counts.zarr").family
    'poisson'
    """
    if not os.path.isfile(stores.location(path)):
        return stores.load(path)
    marks, transition, means = chromhmm_model.read_model(local_file(path))
    model = make_model(np.full(len(marks), 1 / len(marks)), transition, means, family="bernoulli")
    model["known_cluster"] = described("known_cluster", np.arange(1, len(marks) + 1, dtype=np.int16))
    return model.assign_coords(feature=np.array(marks, object))


def load_model(path: stores.StrPath) -> xr.Dataset:
    """The model in a results folder too."""
    model = load(stores_in(path).get("model", path))
    if "transition" not in model:
        raise InputError(f"{path} holds no model; give a fit's folder or its model.zarr")
    return model
