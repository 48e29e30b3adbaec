"""Models as Datasets, and the way to and from the plain parameters."""

import os
from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from twoway_dist.api import stated
from twoway_dist.errors import InputError, listed, warn
from twoway_dist.model import choices
from twoway_dist.model.families.gaussian import Gaussian
from twoway_dist.model.family import DIMS
from twoway_dist.model.parameters import Parameters
from twoway_dist.options import FAMILY, STRUCTURE
from twoway_dist.readers.files import local_file
from twoway_dist.readers.formats import chromhmm_model
from twoway_dist.store import stores
from twoway_dist.store.folders import stores_in
from twoway_dist.variables import VARIABLES, described

_PARAMETERS = ("weights", "transition", "means", "link_means", "coefficients", "initial")
ERROR = "_error"  # after a parameter's name, for its standard error


def make_model(
    weights: ArrayLike,
    transition: ArrayLike,
    means: ArrayLike,
    variance: ArrayLike | None = None,
    family: str | Sequence[str] = FAMILY,
    *,
    dispersion: ArrayLike | None = None,
    degrees_of_freedom: float | None = None,
    initial: ArrayLike | None = None,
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
        A Gaussian or Student's t model needs the first, and a negative-binomial or beta-binomial one the
        second: a number, or an array over (cluster, state) in which either axis may have size 1.
    family
        The cells' distribution, or each cluster's.
    degrees_of_freedom
        Of Student's t; by default 4.
    initial
        The distribution that starts a chain; by default the stationary one.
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
    others = {"variance": variance, "dispersion": dispersion, "degrees_of_freedom": degrees_of_freedom}
    given |= {name: x for name, x in (others | {"initial": initial}).items() if x is not None}
    parameters = stated.checked(given, family, coefficients or {})
    for note in stated.about_start(parameters):
        warn(note)
    return as_dataset(parameters, list(coefficients or {}))


def family_names(model: xr.Dataset) -> str | list[str]:
    """The model's family, or each cluster's."""
    return (
        model["cluster_family"].values.astype(str).tolist()
        if "cluster_family" in model
        else model.attrs.get("family", FAMILY)
    )


def extra_names(model: xr.Dataset) -> list[str]:
    return list(stated.family_of(family_names(model)).extras)


def as_parameters(model: xr.Dataset) -> Parameters:
    needed = ("weights", "transition", "means")
    if not isinstance(model, xr.Dataset) or any(name not in model for name in needed):
        found = (
            f"a Dataset of {listed(model.data_vars)}"
            if isinstance(model, xr.Dataset)
            else type(model).__name__
        )
        raise InputError(f"a model is a Dataset from fit, make_model or load, not {found}")
    given: dict[str, Any] = {
        name: model[name].transpose(*VARIABLES[name][0]).values
        for name in _PARAMETERS
        if name in model.data_vars
    }
    given |= {name: model[name] for name in extra_names(model) if name in model}
    slopes = dict(zip(covariate_names(model), given.get("coefficients", []), strict=True))
    parameters = stated.checked(given, family_names(model), slopes, model.attrs.get("variances"))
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


def estimates(parameters: Parameters) -> dict[str, np.ndarray]:
    """The numbers that a model's Dataset holds. An extra is NaN in a cluster whose family has none."""
    family, effects = parameters.family, parameters.effects
    values = {name: getattr(parameters, name) for name in ("weights", "transition", "stationary", "means")}
    if parameters.initial is not None:
        values["initial"] = parameters.initial
    if not isinstance(family, Gaussian) and (parameters.cellwise or parameters.structure != "free"):
        values["link_means"] = effects
    if parameters.structure == "additive":
        values |= {"cluster_effect": effects[:, 0] - effects[0, 0], "state_effect": effects[0]}
    if len(parameters.coefficients):
        values["coefficients"] = parameters.coefficients
    for name, array in parameters.full_extras.items():
        dims, array = family.extras[name].dims, np.array(array, np.float64)
        if family.kinds is not None and "cluster" in dims:
            array[[name not in family.parts[n].extras for n in family.kinds]] = np.nan
        values[name] = array[tuple(slice(None) if dim in dims else 0 for dim in DIMS)]
    return values


def as_dataset(parameters: Parameters, covariates: list[str]) -> xr.Dataset:
    family, variables = parameters.family, {}
    for name, values in estimates(parameters).items():
        extra = family.extras.get(name)
        variables[name] = (
            xr.Variable(extra.dims, values, {"description": extra.description})
            if extra
            else described(name, values)
        )
    coords = {"cluster": numbered("cluster", parameters.clusters)}
    coords |= {name: numbered(name, parameters.states) for name in ("state", "next_state")}
    if covariates:
        coords["covariate"] = described("covariate", np.array(covariates, object))
    if family.kinds is not None:
        names = np.array([part.name for part in family.parts], object)
        variables["cluster_family"] = described("cluster_family", names[family.kinds])
    attrs = {"family": family.name, "structure": parameters.structure}
    return xr.Dataset(
        variables, coords, attrs | ({} if family.variances == "shared" else {"variances": family.variances})
    )


def flattened(model: xr.Dataset, names: Sequence[str], suffix: str = "") -> dict[str, float]:
    """Those of the parameters that the model has, each number under a name for a table."""
    found = {}
    for name in (name for name in names if name + suffix in model):
        array, title = model[name + suffix], name.removesuffix("s")
        for at in np.argwhere(model[name].notnull().values):
            place = [str(model[dim].values[n]) for dim, n in zip(array.dims, at, strict=True)]
            found[":".join([title, *place]) if place else name] = float(array.values[tuple(at)])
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
    marks, initial, transition, means = chromhmm_model.read_model(local_file(path))
    model = make_model(
        np.full(len(marks), 1 / len(marks)), transition, means, family="bernoulli", initial=initial
    )
    model["known_cluster"] = described("known_cluster", np.arange(1, len(marks) + 1, dtype=np.int16))
    return model.assign_coords(feature=np.array(marks, object))


def load_model(path: stores.StrPath) -> xr.Dataset:
    """The model in a results folder too."""
    model = load(stores_in(path).get("model", path))
    if "transition" not in model:
        raise InputError(f"{path} holds no model; give a fit's folder or its model.zarr")
    return model
