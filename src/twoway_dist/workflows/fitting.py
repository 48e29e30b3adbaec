"""Fitting a model to labelled data, and scoring one."""

from collections.abc import Mapping
from dataclasses import replace
from importlib.metadata import version
from typing import Any, Literal

import numpy as np
import xarray as xr

from twoway_dist.engine.cells import Cells
from twoway_dist.engine.checkpoints import Checkpoint
from twoway_dist.errors import warn
from twoway_dist.io.store import StrPath
from twoway_dist.likelihoods import full
from twoway_dist.likelihoods.estimators import Problem, check_method
from twoway_dist.model import choices
from twoway_dist.model.parameters import free_parameters
from twoway_dist.progress import Progress, silent, with_bar
from twoway_dist.search import memberships, saving
from twoway_dist.search.ascent import CONVERGED, Ascent
from twoway_dist.search.effort import Trial
from twoway_dist.search.fitter import sample_of, searched
from twoway_dist.variables import described
from twoway_dist.version import __version__
from twoway_dist.workflows import advice
from twoway_dist.workflows.arrays import as_array
from twoway_dist.workflows.models import (
    as_dataset,
    as_parameters,
    by_cluster,
    by_feature,
    canonical,
    earlier_memberships,
)
from twoway_dist.workflows.problems import applied, digest, identity, prepare
from twoway_dist.workflows.regressors import Regressors, check_identified
from twoway_dist.workflows.settings import adapted, blank_model, checked_effort, checked_shape
from twoway_dist.workflows.transforms import apply_transform


@with_bar
def fit(
    data: xr.DataArray,
    clusters: int | Literal["each"] | None = None,
    states: int | None = None,
    method: str = "row-column",
    family: str | None = None,
    *,
    structure: str | None = None,
    covariates: xr.Dataset | None = None,
    offset: xr.Dataset | xr.DataArray | None = None,
    known_clusters: Mapping[Any, int] | None = None,
    init: xr.Dataset | None = None,
    starts: int | None = None,
    moves: int | None = None,
    max_iter: int = 1000,
    tol: float = 1e-8,
    accelerate: bool = True,
    seed: int = 0,
    gaps: str = "break",
    progress: Progress | bool | None = None,
    checkpoint: StrPath | None = None,
    resume: bool = True,
) -> xr.Dataset:
    """Cluster the features and segment the windows. docs/api.md describes every argument.

    `clusters="each"` puts every feature in a cluster of its own. `family` is "gaussian" and `structure`
    "free", unless `init` has others. `init` is the only start; without it, `starts` and `moves` say how
    hard to search. The fit stops when two iterations in a row gain less than `tol` per observed cell.
    It keeps its state in the file `checkpoint`, and continues from there unless `resume` is false.
    """
    check_method(method)
    effort, report = (
        checked_effort(starts, moves, max_iter, tol, accelerate, seed),
        progress if callable(progress) else silent,
    )
    start = None if init is None else as_parameters(init)
    data = apply_transform(as_array(data), "" if init is None else init.attrs.get("transform", ""))
    features = data["feature"].values
    if init is not None and "known_cluster" in init and clusters is None and known_clusters is None:
        known_clusters = dict(zip(features, by_feature(init, "known_cluster", features), strict=True))  # type: ignore[arg-type]
    if start is not None:
        clusters = start.clusters if clusters is None else clusters
        states = start.states if states is None else states
    shape, known = checked_shape(data, clusters, states, known_clusters)
    if method == "full":
        full.check_size(known, data.sizes["window"], *shape)
    regressors = Regressors(data, covariates, offset)
    blank = blank_model(
        family or (start.family.name if start else "gaussian"),
        structure or (start.structure if start else "free"),
        regressors,
    )
    if start is not None and init is not None:
        start = adapted(init, start, blank, shape, known, features, regressors.names)
    report("checking", 0, None, None)
    problem = prepare(data, blank.family, shape[1], known, gaps, regressors)
    check_identified(problem, regressors.names)
    job = {"method": method, "clusters": [shape[0], digest(known)], "states": shape[1], **vars(effort)}
    job |= {
        "family": blank.family.name,
        "structure": blank.structure,
        "init": start
        and digest(start.effects, start.transition, start.weights, start.spread, start.coefficients),
    }
    saved, trials = (
        Checkpoint(checkpoint, lambda version: job | identity(data, problem, version)),
        list[Trial](),
    )
    state = saved.load() if resume else None
    sample = sample_of(problem, blank, np.random.default_rng([effort.seed, 0])) if init is None else None
    if state is not None:
        run, trials = saving.from_state(state, blank, method, known)
    elif sample is not None:
        run, trials = searched(problem, sample, method, shape, effort, report)
    else:
        assert start is not None and init is not None
        shares = None
        if method == "variational":
            shares = memberships.joint_memberships(problem, start, _earlier(init, features, known))
        run = Ascent.begin(problem, method, start, shares)

    def after_step(run: Ascent) -> None:
        if saved.due():
            saved.save(saving.as_state(run, trials))
        report("fitting", len(run.trace) - 1, None, run.loglik)

    saved.save(saving.as_state(run, trials))
    run.climb(problem, effort.max_iter, effort.tol, effort.accelerate, after_step)
    saved.save(saving.as_state(run, trials))
    run = _in_order(run, known)
    notes = advice.about_gaps(problem.summary, features) + advice.about_fit(run, problem, sample)
    if blank.family.name == "gaussian" and not blank.shifted:
        notes += advice.about_spreads(problem.summary, features)
    for note in notes:
        warn(note)
    settings = {name: value for name, value in vars(effort).items() if value is not None}
    settings |= {"accelerate": int(accelerate), "gaps": gaps, "offset": int(regressors.has_offset)}
    return _result(data, problem, run, trials, regressors.names).assign_attrs(settings, warnings=notes)


def _earlier(init: xr.Dataset, features: np.ndarray, known: np.ndarray) -> np.ndarray | None:
    shares = earlier_memberships(init, features, known)
    return None if shares is None else shares * (known < 0)[:, None]


def _in_order(run: Ascent, known: np.ndarray) -> Ascent:
    clusters, states = canonical(run.parameters, known)
    statistics = run.statistics._replace(
        memberships=run.statistics.memberships[:, [0] if choices.are_pinned(known) else clusters],
        moments=run.statistics.moments[np.ix_(clusters, states)],
    )
    return replace(run, parameters=run.parameters.reordered(clusters, states), statistics=statistics)


def _result(
    data: xr.DataArray, problem: Problem[Cells], run: Ascent, trials: list[Trial], covariates: list[str]
) -> xr.Dataset:
    parameters, known = run.parameters, problem.known
    values: dict[str, Any] = {"loglik": run.loglik, "loglik_trace": np.array(run.trace)}
    values["membership"] = by_cluster(known, run.statistics.memberships, parameters.clusters)
    if (known >= 0).any():
        values["known_cluster"] = (known + 1).astype(np.int16)
    if trials:
        kinds, logliks, passes = zip(*trials, strict=True)
        values |= {
            "trial_kind": np.array(kinds, object),
            "trial_loglik": list(logliks),
            "trial_passes": list(passes),
        }
    free = free_parameters(
        parameters.family, parameters.structure, parameters.clusters, parameters.states, len(covariates)
    )
    model = as_dataset(parameters, covariates).assign(
        {name: described(name, v) for name, v in values.items()}
    )
    return model.assign_coords(feature=data["feature"].values).assign_attrs(
        method=run.method,
        converged=run.stop_reason == CONVERGED,
        stop_reason=run.stop_reason,
        passes=run.passes,
        free_parameters=free - (parameters.clusters - 1) * bool((known >= 0).all()),
        chains=len(problem.cells.bounds) - 1,
        observed_cells=problem.summary.observed,
        transform=data.attrs.get("transform", ""),
        twoway_version=__version__,
        versions=", ".join(
            f"{name} {version(name)}" for name in ("numpy", "numba", "dask", "xarray", "zarr")
        ),
    )


def loglik(
    data: xr.DataArray,
    model: xr.Dataset,
    method: str | None = None,
    *,
    covariates: xr.Dataset | None = None,
    offset: xr.Dataset | xr.DataArray | None = None,
    gaps: str | None = None,
) -> float:
    """An estimator's objective at the model's parameters; "variational" gives the bound.

    `method` and `gaps` default to the fit's own, and else to "row-column" and "break".
    """
    case = applied(data, model, covariates, offset, gaps)
    method = method or model.attrs.get("method", "row-column")
    check_method(method)
    if method == "variational":
        return memberships.joint(case.problem, case.parameters, case.earlier).loglik
    if method == "full":
        full.check_size(case.problem.known, case.data.sizes["window"], *case.parameters.effects.shape)
    return case.problem.score(method, case.parameters)
