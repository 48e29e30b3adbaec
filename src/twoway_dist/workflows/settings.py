"""The settings of a fit, checked before any work."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from twoway_dist.errors import InputError, listed
from twoway_dist.model import choices
from twoway_dist.model.families import family_named
from twoway_dist.model.parameters import Parameters
from twoway_dist.model.structures import STRUCTURES, conform
from twoway_dist.search.effort import Effort
from twoway_dist.workflows.arrays import whole
from twoway_dist.workflows.models import by_feature, covariate_names
from twoway_dist.workflows.problems import fixed_clusters
from twoway_dist.workflows.regressors import Regressors

MOST_CLUSTERS, MOST_STATES = 10_000, 200
MOST_CHOICES = 10**9  # free features times clusters


def checked_effort(starts: Any, moves: Any, max_iter: Any, tol: Any, accelerate: Any, seed: Any) -> Effort:
    if isinstance(tol, bool) or not isinstance(tol, int | float | np.floating) or not 0 <= tol < np.inf:
        raise InputError(f"tol must be a number of 0 or more, not {tol!r}")
    return Effort(
        None if starts is None else whole("starts", starts, 1, 10**5),
        None if moves is None else whole("moves", moves, 0, 10**5),
        whole("max_iter", max_iter, 0, 10**9),
        float(tol),
        bool(accelerate),
        whole("seed", seed, 0, 2**63 - 1),
    )


def check_threshold(threshold: Any) -> None:
    if not isinstance(threshold, int | float) or not 0 <= threshold <= 1:
        raise InputError(f"threshold must be from 0 to 1, not {threshold!r}")


def checked_shape(
    data: xr.DataArray, clusters: Any, states: Any, given: Any
) -> tuple[tuple[int, int], np.ndarray]:
    """The numbers of clusters and states, and each feature's known cluster or -1."""
    features, windows = data.shape
    each = isinstance(clusters, str) and clusters == "each"
    if each and given is not None:
        raise InputError("clusters='each' fixes every cluster, so it takes no known_clusters")
    clusters = whole("clusters", features if each else clusters, 1, MOST_CLUSTERS)
    states = whole("states", states, 1, MOST_STATES)
    for count, noun, most, unit in (
        (clusters, "clusters", features, "features"),
        (states, "states", windows, "windows"),
    ):
        if count > most:
            raise InputError(f"{count} {noun} are more than the data's {most} {unit}")
    known = np.arange(features) if each else fixed_clusters(given, data["feature"].values, clusters)
    if features * choices.count(known, clusters) > MOST_CHOICES:
        raise InputError(
            f"{features:,} features times {clusters:,} clusters is above the limit of {MOST_CHOICES:,}; "
            "ask for fewer clusters"
        )
    return (clusters, states), known


def blank_model(family: str, structure: str, regressors: Regressors) -> Parameters:
    """The kind of model, with one cluster, one state and no values yet."""
    if structure not in STRUCTURES:
        raise InputError(f"structure must be one of {listed(STRUCTURES)}, not {structure!r}")
    slopes, shifted = np.zeros(len(regressors.names)), bool(regressors.sources)
    return Parameters(
        family_named(family), np.ones(1), np.ones((1, 1)), np.zeros((1, 1)), 0.0, slopes, shifted, structure
    )


def adapted(
    init: xr.Dataset,
    start: Parameters,
    blank: Parameters,
    shape: tuple[int, int],
    known: np.ndarray,
    features: np.ndarray,
    covariates: list[str],
) -> Parameters:
    """The user's start as a model of the kind to be fitted."""
    if start.effects.shape != shape:
        raise InputError(
            f"init has {start.clusters} clusters and {start.states} states, not {shape[0]} and {shape[1]}"
        )
    before = by_feature(init, "known_cluster", features)
    if before is not None and len(set(before) - {0}) == len(known) == shape[0] and (known >= 0).all():
        start = start.reordered(before[np.argsort(known)] - 1, np.arange(shape[1]))  # a cluster each, by name
    family, effects, spread = blank.family, start.effects, start.spread
    if family.name != start.family.name:
        if not (family.counts and start.family.counts):
            raise InputError(f"init is a {start.family.name} model, which cannot start a {family.name} fit")
        spread = 0.1 if family.spread_name else 0.0
    slopes = dict(zip(covariate_names(init), start.coefficients, strict=True))
    return blank.replace(
        weights=start.weights,
        transition=start.transition,
        effects=conform(blank.structure, effects),
        spread=spread,
        coefficients=np.array([slopes.get(name, 0.0) for name in covariates]),
    )


def counts(name: str, given: Any) -> Any:
    """A grid's axis from a number, a list, or text such as "2-6" or "2,4,8". Clusters may be "each"."""
    if isinstance(given, str) and given == "each" and name == "clusters":
        return given
    if isinstance(given, str):
        spans = [
            re.fullmatch(r" *(\d{1,5}) *(?:(?:-|:|\.\.) *(\d{1,5}) *)?", part) for part in given.split(",")
        ]
        if not all(span and int(span[1]) <= int(span[2] or span[1]) for span in spans):
            raise InputError(f"{name} must be numbers or rising ranges, such as 2-6 or 2,4,8, not {given!r}")
        given = [n for span in spans if span for n in range(int(span[1]), int(span[2] or span[1]) + 1)]
    values = given if isinstance(given, Iterable) else [given]
    if not (found := sorted({whole(name, value, 1, MOST_CLUSTERS) for value in values})):
        raise InputError(f"the grid has no {name}")
    return found
