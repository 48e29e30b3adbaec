"""Models as Datasets, and the way to and from the plain parameters."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twoway_dist.errors import InputError, listed
from twoway_dist.model import checking, choices
from twoway_dist.model.extensions import chain_kind, mean_term_kinds
from twoway_dist.model.mean_term import MeanTerm
from twoway_dist.model.parameters import Parameters
from twoway_dist.options import COPY_NUMBERS, FAMILY, STRUCTURE, WINDOW_LEVELS
from twoway_dist.variables import VARIABLES, described

_PARAMETERS = ("weights", "transition", "means", "link_means", "coefficients", "initial")
ERROR = "_error"  # after a parameter's name, for its standard error


def family_names(model: xr.Dataset) -> str | list[str]:
    """The model's family, or each cluster's."""
    return (
        model["cluster_family"].values.astype(str).tolist()
        if "cluster_family" in model
        else model.attrs.get("family", FAMILY)
    )


def extra_names(model: xr.Dataset) -> list[str]:
    return list(checking.family_of(family_names(model)).extras)


def as_parameters(model: xr.Dataset, features: np.ndarray | None = None) -> Parameters:
    """The checked parameters. Any terms of the mean are for these features, or else for the model's."""
    needed = ("weights", "transition", "means")
    if not isinstance(model, xr.Dataset):
        raise InputError(f"a model is a Dataset from fit, make_model or load, not {type(model).__name__}")
    if any(name not in model for name in needed):
        raise InputError(
            f"a model is a Dataset from fit, make_model or load, not a Dataset of {listed(model.data_vars)}"
        )
    given: dict[str, Any] = {
        name: model[name].transpose(*VARIABLES[name][0]).values
        for name in _PARAMETERS
        if name in model.data_vars
    }
    given |= {name: model[name] for name in extra_names(model) if name in model}
    slopes = dict(zip(covariate_names(model), given.get("coefficients", []), strict=True))
    stated = checking.checked(given, family_names(model), slopes, model.attrs.get("variances"))
    # A probability near 1 rounds away what its logit knows. Means that the user has edited still count.
    effects = given.get("link_means", stated.emissions.effects)
    is_exact = np.allclose(stated.emissions.family.mean(effects), given["means"], rtol=1e-12, atol=0)
    if features is None:
        features = model["feature"].values if "feature" in model.coords else np.empty(0)
    level_variance = window_level_variance_for(model.attrs, model)
    emissions = stated.emissions.replace(
        effects=effects if is_exact else stated.emissions.effects,
        has_regressors=bool(slopes or model.attrs.get("offset")) or level_variance is not None,
        structure=model.attrs.get("structure", STRUCTURE),
        mean_terms=mean_terms_for(model.attrs, features, model),
        window_level_variance=level_variance,
        holds_window_levels=holds_window_levels(model.attrs),
    )
    chain = chain_kind(model.attrs)(stated.chain.transition, stated.chain.initial)
    if not np.allclose(chain.allowed(chain.transition), chain.transition):
        raise InputError(f"the model's transition does not fit its attributes {dict(chain.asked_by)}")
    return Parameters(stated.prior, chain, emissions)


def mean_terms_for(
    settings: Mapping[str, Any], features: np.ndarray, model: xr.Dataset | None
) -> tuple[MeanTerm, ...]:
    """The terms of the mean that the settings ask for, with the model's values for the features."""
    terms = []
    for kind in mean_term_kinds(settings):
        values = None if model is None else by_feature(model, kind.name, features)
        terms.append(kind(np.zeros(len(features)) if values is None else values))
    return tuple(terms)


def window_level_variance_for(settings: Mapping[str, Any], model: xr.Dataset | None) -> float | None:
    """None unless the settings ask for windows' levels. Then it is the model's, or 0 if that has none."""
    if settings.get("levels") not in WINDOW_LEVELS:
        return None
    variance = 0.0 if model is None else float(model.get("window_level_variance", 0.0))
    if not 0 <= variance < np.inf:
        raise InputError(f"window_level_variance must be a number from 0 up, not {variance:g}")
    return variance


def holds_window_levels(settings: Mapping[str, Any]) -> bool:
    return bool(len(settings.get("reference", ()))) or settings.get("structure") == COPY_NUMBERS


def covariate_names(model: xr.Dataset) -> list[str]:
    return [str(name) for name in model["covariate"].values] if "coefficients" in model else []


def numbered(name: str, count: int) -> xr.Variable:
    return described(name, np.arange(1, count + 1))


def as_dataset(parameters: Parameters, covariates: list[str]) -> xr.Dataset:
    emissions = parameters.emissions
    family = emissions.family
    # A family's extras and the terms of the mean describe themselves.
    declared = {name: (extra.dims, extra.description) for name, extra in family.extras.items()}
    declared |= {term.name: (("feature",), term.description) for term in emissions.mean_terms}
    variables = {}
    for name, values in parameters.estimates().items():
        dims, description = declared.get(name) or VARIABLES[name]
        variables[name] = xr.Variable(dims, values, {"description": description})
    if family.kinds is not None:
        names = np.array([part.name for part in family.parts], object)
        variables["cluster_family"] = described("cluster_family", names[family.kinds])
    if emissions.structure == COPY_NUMBERS:
        variables["state_copies"] = described("state_copies", np.arange(parameters.states))
    coords = {"cluster": numbered("cluster", parameters.clusters)}
    coords |= {name: numbered(name, parameters.states) for name in ("state", "next_state")}
    if covariates:
        coords["covariate"] = described("covariate", np.array(covariates, object))
    attrs: dict[str, Any] = {"family": family.name, "structure": emissions.structure}
    if family.variances != "shared":
        attrs["variances"] = family.variances
    attrs |= parameters.chain.asked_by
    for term in emissions.mean_terms:
        attrs |= term.asked_by
    if emissions.has_window_levels:
        attrs["levels"] = "window" if emissions.feature_levels is None else "both"
    return xr.Dataset(variables, coords, attrs)


def flattened(model: xr.Dataset, names: Sequence[str], suffix: str = "") -> dict[str, float]:
    """Those of the parameters that the model has, each number under a name for a table."""
    found = {}
    for name in (name for name in names if name + suffix in model):
        array = model[name + suffix]
        title = name.removesuffix("s")
        for at in np.argwhere(model[name].notnull().values):
            place = [str(model[dim].values[n]) for dim, n in zip(array.dims, at, strict=True)]
            found[":".join([title, *place]) if place else name] = float(array.values[tuple(at)])
    return found


def by_feature(model: xr.Dataset, name: str, features: np.ndarray) -> np.ndarray | None:
    """A fit's variable for these features, matched by name, with zeros for those that it never saw."""
    if name not in model:
        return None
    values = model[name].transpose("feature", ...).values
    at = pd.Index(model["feature"].values.astype(str)).get_indexer(features.astype(str))
    return np.concatenate([values, np.zeros_like(values[:1])])[at]


def earlier_memberships(model: xr.Dataset, features: np.ndarray, known: np.ndarray) -> np.ndarray | None:
    """A fit's own cluster probabilities, where they are a beginning for features that are free."""
    return None if choices.are_pinned(known) else by_feature(model, "membership", features)


def canonical(parameters: Parameters, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The order of clusters by falling weight, but for known ones, and of states by rising mean."""
    effects = parameters.emissions.effects
    clusters = np.arange(parameters.clusters)
    free = np.setdiff1d(clusters, known)
    ties = effects[free] @ parameters.chain.stationary
    clusters[free] = free[np.lexsort((ties, -parameters.prior.weights[free].round(9)))]
    return clusters, np.lexsort(effects[clusters][::-1])


def state_names(model: xr.Dataset) -> list[str]:
    """The user's names for the states of a model or of labels, or else their numbers."""
    return model["state_name" if "state_name" in model.coords else "state"].values.astype(str).tolist()
