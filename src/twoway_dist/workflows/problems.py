"""From a user's labelled array to a problem that the engine can run, refusing what cannot be fitted."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twoway_dist.engine.cells import Cells
from twoway_dist.engine.chains import chromosome_runs, coordinate_blocks, find_chains
from twoway_dist.engine.checkpoints import FORMAT_VERSION
from twoway_dist.engine.staging import as_source
from twoway_dist.engine.survey import survey
from twoway_dist.errors import InputError, listed, warn
from twoway_dist.likelihoods.estimators import Problem
from twoway_dist.likelihoods.scan import Fault, FirstFormatHash
from twoway_dist.model.families import Family
from twoway_dist.model.parameters import Parameters
from twoway_dist.workflows.arrays import as_array, place
from twoway_dist.workflows.models import as_parameters, by_feature, earlier_memberships
from twoway_dist.workflows.regressors import Regressors
from twoway_dist.workflows.transforms import apply_transform


def prepare(
    data: xr.DataArray, family: Family, states: int, known: np.ndarray, gaps: str, regressors: Regressors
) -> Problem[Cells]:
    """`data` has been through `as_array`. This makes the first pass, which checks every cell."""
    sources = [as_source(data.data), *regressors.sources]
    cells = Cells(sources, find_chains(data, gaps), states)
    found = survey(cells, family, known)
    if isinstance(found, Fault):
        where = f"at feature {str(data['feature'].values[found.feature])!r}, {place(data, found.window)}"
        if found.regressor is None:
            raise InputError(f"{family.name} cells must be {family.allowed}; found {found.value:g} {where}")
        raise InputError(
            f"{regressors.titles[found.regressor]} is {'missing' if np.isnan(found.value) else 'infinite'} "
            f"{where}, where the data has a value; fill it in, or make that cell missing too"
        )
    if not found.summary.observed:
        raise InputError(
            f"the data has no observed cell: all {cells.shape[0]:,} by {cells.shape[1]:,} are missing"
        )
    return found


def fixed_clusters(given: Any, features: np.ndarray, clusters: int) -> np.ndarray:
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
    if absent := [name for (name, _), i in zip(pairs, at, strict=True) if i < 0]:
        raise InputError(f"known_clusters names {listed(absent)}, which the data does not have")
    for (name, cluster), i in zip(pairs, at, strict=True):
        if not pd.isna(cluster) and cluster not in range(clusters + 1):
            raise InputError(
                f"the known cluster of {str(name)!r} must be from 1 to {clusters}, not {cluster!r}"
            )
        known[i] = -1 if pd.isna(cluster) else cluster - 1
    return known


@dataclass
class Applied:
    """A model beside data that it is to explain."""

    data: xr.DataArray
    problem: Problem[Cells]
    parameters: Parameters
    earlier: np.ndarray | None  # the fit's own cluster probabilities


def applied(data: xr.DataArray, model: xr.Dataset, covariates: Any, offset: Any, gaps: str | None) -> Applied:
    parameters = as_parameters(model)
    data = apply_transform(as_array(data), model.attrs.get("transform", ""))
    if model.attrs.get("transform") == "" and data.attrs.get("transform"):
        warn(f"the data has had the transform {data.attrs['transform']!r}, and the model's data had none")
    regressors = Regressors.of_model(data, model, covariates, offset)
    features = data["feature"].values
    fixed = by_feature(model, "known_cluster", features)
    if fixed is not None and not fixed.any() and model["known_cluster"].all():
        raise InputError(
            f"the model knows its features by name ({listed(model['feature'].values)}), and the data has "
            f"none of them ({listed(features)})"
        )
    known = np.full(len(features), -1) if fixed is None else fixed.astype(int) - 1
    gaps = gaps or model.attrs.get("gaps", "break")
    problem = prepare(data, parameters.family, parameters.states, known, gaps, regressors)
    parameters = parameters.replace(shifted=bool(regressors.sources))
    return Applied(data, problem, parameters, earlier_memberships(model, features, known))


def digest(*arrays: Any) -> str:
    return hashlib.sha256(b"|".join(np.ascontiguousarray(array).tobytes() for array in arrays)).hexdigest()[
        :32
    ]


def coordinates_digest(data: xr.DataArray) -> str:
    labels = [digest(data["window"].values.astype(str))] if "window" in data.coords else []
    parts = [
        digest(*(c[n] for n in ("start", "end") if n in c and c[n].dtype != object))
        for _, c in coordinate_blocks(data)
    ]
    return digest(str([chromosome_runs(data), labels, parts]))


def identity(data: xr.DataArray, problem: Problem[Cells], version: int = FORMAT_VERSION) -> dict[str, str]:
    """What tells this data from any other, however it is stored, in a checkpoint of that format."""
    own = problem.summary.digest if version > 1 else problem.cells.run(FirstFormatHash())[0]
    return {
        "data": digest(np.uint64(own), data["feature"].values.astype(str), data.shape),
        "chains": digest(problem.cells.bounds),
        "transform": data.attrs.get("transform", ""),
    }
