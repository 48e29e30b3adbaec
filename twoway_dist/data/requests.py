"""The model that is asked for, checked against the data's shape before any cell is read."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twoway_dist.data.preparation import PreparedData
from twoway_dist.declarations import check_whole
from twoway_dist.errors import InputError, listed
from twoway_dist.likelihoods.estimator import Estimator
from twoway_dist.likelihoods.estimators import estimator_named
from twoway_dist.model import choices
from twoway_dist.model.conversion import (
    as_parameters,
    by_feature,
    covariate_names,
    holds_window_levels,
    mean_terms_for,
    window_level_variance_for,
)
from twoway_dist.model.emissions import Emissions
from twoway_dist.model.extensions import chain_kind
from twoway_dist.model.family import DIMS, Extra, Family
from twoway_dist.model.membership import MembershipPrior
from twoway_dist.model.parameters import Parameters
from twoway_dist.options import COPY_NUMBERS, NONE, STRUCTURE, Fitting
from twoway_dist.search.clones.copy_numbers import ploidies_for

MOST_CLUSTERS = 10_000
MOST_STATES = 200
MOST_PATHS = 200
MOST_CHOICES = 10**9  # free features times clusters


@dataclass(frozen=True)
class Request:
    options: Fitting
    shape: tuple[int, int]  # clusters and states
    known: np.ndarray  # each feature's fixed cluster, as `choices` has it
    blank: Parameters  # the kind of model, with one cluster, one state and no values yet
    init: xr.Dataset | None = None

    @property
    def estimator(self) -> Estimator:
        return estimator_named(self.options.method)

    @property
    def kind(self) -> dict[str, Any]:
        """How a checkpoint knows the kind of model. One from before an option had its default."""
        family = self.blank.emissions.family
        names = [part.name for part in family.parts]
        if family.variances != "shared":
            names.append(f"variances={family.variances}")
        if self.options.variance_floor:
            names.append(f"floor={self.options.variance_floor}")
        if self.blank.chain.initial is not None:
            names.append("initial=True")
        if self.options.levels not in (None, NONE):
            names.append(f"levels={self.options.levels}")
        if not self.blank.chain.is_shared:
            names.append("paths=each")
        return {"family": ",".join(names), "structure": self.blank.emissions.structure}

    def start(self, prepared: PreparedData) -> Parameters | None:
        """`init` as a model of the kind to be fitted."""
        if self.init is None:
            return None
        start = as_parameters(self.init)
        known = self.known
        clusters, states = self.shape
        if start.shape != self.shape:
            raise InputError(
                f"init has {start.clusters} clusters and {start.states} states, not {clusters} and {states}"
            )
        before = by_feature(self.init, "known_cluster", prepared.features)
        if before is not None and len(set(before) - {0}) == len(known) == clusters and (known >= 0).all():
            # A cluster each, by name.
            start = start.reordered(before[np.argsort(known)] - 1, np.arange(states))
        chain = self.blank.chain.replace(transition=start.chain.transition, initial=None)
        if self.blank.chain.initial is not None:
            has_initial = start.chain.initial is not None
            chain = chain.replace(initial=start.chain.initial) if has_initial else chain.with_free_start()
        return Parameters(start.prior, chain, self._start_emissions(start.emissions, self.init, prepared))

    def _start_emissions(self, given: Emissions, init: xr.Dataset, prepared: PreparedData) -> Emissions:
        blank = self.blank.emissions
        family = blank.family
        if _ranges(given.family) != _ranges(family):
            raise InputError(f"init is a {given.family.name} model, which cannot start a {family.name} fit")
        if given.family.kinds is not None:
            family = family.with_kinds(given.family.kinds)
        if (family.kinds_of(self.known) != prepared.groups.kinds).any():
            raise InputError("init gives a known cluster another family than its features have")
        extras = {name: _shared_as(given.extras.get(name, x.usual), x) for name, x in family.extras.items()}
        slopes = dict(zip(covariate_names(init), given.coefficients, strict=True))
        return blank.replace(
            family=family,
            effects=blank.conformed(given.effects),
            extras=extras,
            coefficients=np.array([slopes.get(name, 0.0) for name in prepared.regressors.names]),
        )


def _ranges(family: Family) -> list[tuple[float, float]]:
    return [part.mean_range for part in family.parts]


def _shared_as(values: Any, extra: Extra) -> Any:
    """Averaged over what the extra does not differ by."""
    if not np.ndim(values) or not extra.dims:
        return np.mean(values)
    return values.mean(tuple(n for n, dim in enumerate(DIMS) if dim not in extra.dims), keepdims=True)


def request_model(
    prepared: PreparedData,
    options: Fitting,
    sizes: tuple[Any, Any],
    known_clusters: Any = None,
    init: xr.Dataset | None = None,
    windows: int | None = None,
) -> Request:
    """What `sizes` and `options` leave open comes from `init`. `windows` is the most that a fit will see."""
    clusters, states = sizes
    settings: dict[str, Any] = {"structure": STRUCTURE, "variances": "shared", "initial": "stationary"}
    if init is not None:
        start = as_parameters(init)
        if "known_cluster" in init and clusters is None and known_clusters is None:
            known_clusters = pd.Series(
                by_feature(init, "known_cluster", prepared.features), prepared.features
            )
        clusters = start.clusters if clusters is None else clusters
        states = start.states if states is None else states
        settings = {
            **init.attrs,
            "structure": start.emissions.structure,
            "variances": start.emissions.family.variances,
            "initial": "stationary" if start.chain.initial is None else "free",
        }
    settings |= {name: value for name, value in asdict(options).items() if not is_unset(value)}
    settings["levels"] = prepared.levels
    if init is None and options.structure is None and options.paths == "each":
        settings["structure"] = "shared" if prepared.depths is None else "additive"
    shape, known = _check_shape(prepared.data, clusters, states, known_clusters)

    chain = chain_kind(settings)(np.ones((1, 1)), np.ones(1) if settings["initial"] == "free" else None)
    seen_windows = min(prepared.data.sizes["window"], windows or 2**62)
    estimator_named(options.method).check(chain, known, seen_windows, shape)
    family = prepared.groups.family_for(known, shape[0]).with_variances(settings["variances"])
    _check_options(family, options)
    _check_paths(family, chain.is_shared, settings, shape)
    emissions = Emissions(
        family,
        np.zeros((1, 1)),
        coefficients=np.zeros(len(prepared.regressors.names)),
        has_regressors=prepared.regressors.shifted,
        structure=settings["structure"],
        mean_terms=mean_terms_for(settings, prepared.features, init),
        window_level_variance=window_level_variance_for(settings, init),
        holds_window_levels=holds_window_levels(settings),
    )
    if emissions.has_window_levels and min(prepared.data.shape) < 2:
        raise InputError("windows' levels need two features or more, and two windows; leave out levels")
    blank = Parameters(MembershipPrior(np.ones(1)), chain, emissions)
    return Request(options, shape, prepared.groups.coded(known), blank, init)


def _check_options(family: Family, options: Fitting) -> None:
    spreads = {part.spread for part in family.parts}
    if options.variances not in (None, "shared") and spreads == {""}:
        raise InputError(
            f"{family.name} cells have no variance or dispersion to differ by {options.variances}"
        )
    if options.variance_floor and "variance" not in spreads:
        raise InputError(f"{family.name} cells have no variance to put a floor under")
    if options.structure == "additive" and family.kinds is not None:
        raise InputError("an additive structure adds effects on one scale, so it takes one family")


def _check_paths(family: Family, is_shared: bool, settings: dict[str, Any], shape: tuple[int, int]) -> None:
    structure = settings["structure"]
    if "ploidy" in settings and structure != COPY_NUMBERS:
        raise InputError("a ploidy serves only copy numbers; give --structure copy-numbers")
    if is_shared:
        if structure in ("shared", COPY_NUMBERS):
            raise InputError(f"the structure {structure!r} needs a path for each cluster; give --paths each")
        return
    if family.kinds is not None:
        raise InputError("clusters that each have a path share what the states mean, so they take one family")
    if shape[0] > MOST_PATHS:
        raise InputError(f"{shape[0]:,} clusters with a path each are above the limit of {MOST_PATHS}")
    if structure == COPY_NUMBERS:
        if family.mean_range == (0, 1):
            raise InputError(f"copy numbers come from counts or log2 ratios, not from {family.name} cells")
        if shape[1] < 3:
            raise InputError("copy numbers count from 0, so they need 3 states or more; 12 reach 11 copies")
        ploidies_for(settings.get("ploidy"), shape[0])


def is_unset(value: Any) -> bool:
    return value is None or (isinstance(value, tuple) and not value)


def is_each(clusters: Any) -> bool:
    return isinstance(clusters, str) and clusters == "each"


def _check_shape(
    data: xr.DataArray, clusters: Any, states: Any, given: Any
) -> tuple[tuple[int, int], np.ndarray]:
    """The numbers of clusters and states, and each feature's known cluster or -1."""
    features, windows = data.shape
    each = is_each(clusters)
    if each and given is not None:
        raise InputError("clusters='each' fixes every cluster, so it takes no known_clusters")
    clusters = check_whole("clusters", features if each else clusters, 1, MOST_CLUSTERS)
    states = check_whole("states", states, 1, MOST_STATES)
    for count, noun, most, unit in (
        (clusters, "clusters", features, "features"),
        (states, "states", windows, "windows"),
    ):
        if count > most:
            raise InputError(f"{count} {noun} are more than the data's {most} {unit}")
    known = np.arange(features) if each else _fixed_clusters(given, data["feature"].values, clusters)
    if features * choices.count(known, clusters) > MOST_CHOICES:
        raise InputError(
            f"{features:,} features times {clusters:,} clusters is above the limit of {MOST_CHOICES:,}; "
            "ask for fewer clusters"
        )
    return (clusters, states), known


def _fixed_clusters(given: Any, features: np.ndarray, clusters: int) -> np.ndarray:
    """Each feature's cluster from 0, or -1, from a mapping of names to clusters from 1."""
    known = np.full(len(features), -1)
    if given is None:
        return known
    if isinstance(given, xr.DataArray) and given.dims == ("feature",):
        given = given.to_series()
    if not isinstance(given, Mapping | pd.Series):
        raise InputError(
            f"known_clusters must map feature names to clusters, not be a {type(given).__name__}"
        )
    pairs = list(given.items())
    at = pd.Index(features.astype(str)).get_indexer([str(name) for name, _ in pairs])
    absent = [name for (name, _), i in zip(pairs, at, strict=True) if i < 0]
    if absent:
        raise InputError(f"known_clusters names {listed(absent)}, which the data does not have")
    for (name, cluster), i in zip(pairs, at, strict=True):
        if not pd.isna(cluster) and cluster not in range(clusters + 1):
            raise InputError(
                f"the known cluster of {str(name)!r} must be from 1 to {clusters}, not {cluster!r}"
            )
        known[i] = -1 if pd.isna(cluster) else cluster - 1
    return known


def grid_axis(name: str, given: Any) -> Any:
    """A grid's axis from a number, a list, or text such as "2-6" or "2,4,8". Clusters may be "each"."""
    if is_each(given) and name == "clusters":
        return given
    if isinstance(given, str):
        spans = [
            re.fullmatch(r" *(\d{1,5}) *(?:(?:-|:|\.\.) *(\d{1,5}) *)?", part) for part in given.split(",")
        ]
        if not all(span and int(span[1]) <= int(span[2] or span[1]) for span in spans):
            raise InputError(f"{name} must be numbers or rising ranges, such as 2-6 or 2,4,8, not {given!r}")
        given = [n for span in spans if span for n in range(int(span[1]), int(span[2] or span[1]) + 1)]
    values = given if isinstance(given, Iterable) else [given]
    if not (found := sorted({check_whole(name, value, 1, MOST_CLUSTERS) for value in values})):
        raise InputError(f"the grid has no {name}")
    return found
