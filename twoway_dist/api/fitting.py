"""Fitting a model to labelled data."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from importlib.metadata import version
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from twoway_dist.analysis import advice, clones, diagnostics
from twoway_dist.data import applying
from twoway_dist.data.applied_model import AppliedModel, kept_window_levels, with_paths
from twoway_dist.data.arrays import by_cluster
from twoway_dist.data.floors import with_floors
from twoway_dist.data.normals import check_scale, reference_features
from twoway_dist.data.preparation import PreparedData, digest, parameters_digest
from twoway_dist.data.regressors import RegressorInputs, check_identified
from twoway_dist.data.requests import Request, is_unset, request_model
from twoway_dist.data.situations import situation
from twoway_dist.engine.checkpoints import Checkpoint
from twoway_dist.engine.problem import Problem
from twoway_dist.errors import warn
from twoway_dist.model import choices
from twoway_dist.model.conversion import as_dataset, canonical, earlier_memberships
from twoway_dist.model.emissions import EmissionStatistics
from twoway_dist.model.parameters import Parameters, Statistics
from twoway_dist.model.summary import Summary
from twoway_dist.needs import warn_unused
from twoway_dist.options import COPY_NUMBERS, Fitting
from twoway_dist.progress import Progress, Tracking, with_bar
from twoway_dist.search import feature_levels, memberships, saving, window_levels
from twoway_dist.search.clones import copy_numbers
from twoway_dist.search.clones.biases import BiasOffset
from twoway_dist.search.curvature import Curvature
from twoway_dist.search.dense.sample import Sample
from twoway_dist.search.driver import TrialRecord
from twoway_dist.search.em import CONVERGED, EMRun
from twoway_dist.search.fitter import sample_of, search_optimum
from twoway_dist.search.sparse.samples import NestedSamples
from twoway_dist.store.stores import StrPath
from twoway_dist.variables import described
from twoway_dist.version import __version__


class Fitted(NamedTuple):
    model: xr.Dataset
    last: Statistics | None  # its last pass, if decoding can go on from there


@with_bar
def fit(
    data: xr.DataArray,
    clusters: int | Literal["each"] | None = None,
    states: int | None = None,
    method: str = Fitting.method,
    family: str | Mapping[str, str] | None = Fitting.family,
    *,
    variances: str | None = Fitting.variances,
    variance_floor: float | None = Fitting.variance_floor,
    initial: str | None = Fitting.initial,
    structure: str | None = Fitting.structure,
    levels: str | None = Fitting.levels,
    paths: str | None = Fitting.paths,
    ploidy: float | Sequence[float] | str | None = Fitting.ploidy,
    reference: Sequence[str] = Fitting.reference,
    covariates: xr.Dataset | None = None,
    offset: xr.Dataset | xr.DataArray | str | None = None,
    trials: xr.DataArray | int | None = None,
    known_clusters: Mapping[Any, int] | None = None,
    init: xr.Dataset | None = None,
    starts: int | None = Fitting.starts,
    moves: int | None = Fitting.moves,
    max_iter: int = Fitting.max_iter,
    tol: float = Fitting.tol,
    accelerate: bool = Fitting.accelerate,
    seed: int = Fitting.seed,
    gaps: str = Fitting.gaps,
    progress: Progress | bool | None = None,
    checkpoint: StrPath | None = None,
    resume: bool = True,
) -> xr.Dataset:
    """Cluster the features and segment the windows.

    Parameters
    ----------
    data
        Cells over `feature` and `window`, with NaN for missing.
    clusters, states
        Their numbers, by default `init`'s. "each" puts every feature in a cluster of its own.
    method, family, structure, gaps
        The estimator and the model. `family` is "gaussian" and `structure` "free", unless `init` has others.
        A mapping such as {"H3K*": "gaussian", "*": "bernoulli"} gives features their families by name.
    variances, variance_floor
        "shared", or what the variance or the dispersion differs by: "cluster", "state" or "both"; and the
        least variance.
    initial
        "stationary", or "free" to fit the distribution that starts a chain.
    levels
        "feature", "window" or "both" adds a level of its own to each one's means, on the link scale. The fit
        then has `feature_level` or `window_level`. The default is "none".
    paths, ploidy
        "each" gives every cluster its own path of states, as clones need; the method must be "variational".
        With `structure="copy-numbers"`, state 1 is then no copy, state 2 one copy, and so on. `ploidy` is the
        mean copy number to look near, for all clones or for each, or "absolute" if the cells say it.
    reference
        The names of features that are known to be normal. They set the windows' levels.
    covariates, offset, trials
        Over `window`, `feature` or both. An offset's slope is fixed at 1, and "depth" is the log of each
        feature's mean count in each sample; "background" takes that mean in the background alone. The trials
        are those of binomial or beta-binomial cells.
    known_clusters
        Features' names, with the clusters from 1 that they must be in.
    init
        Any model, as the only start.
    starts, moves, seed
        How hard to search, and its random draws. `starts=1` makes no moves unless asked.
    max_iter, tol, accelerate
        The fit stops when two iterations in a row each gain less than `tol` per observed cell.
        `max_iter=1, accelerate=False` is one plain EM step.
    progress
        True for a bar, or a function of (stage, done, total, objective).
    checkpoint, resume
        A file to keep the state in, and whether to continue from it.

    Returns
    -------
    xarray.Dataset
        A model, with `loglik`, `loglik_trace`, `membership`, and attributes such as `converged`.

    Examples
    --------
    >>> truth = tw.make_model([0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], [[0, 4], [8, 2]], variance=1)
    >>> data = tw.simulate(truth, features=12, windows=500).value
    >>> model = tw.fit(data, clusters=2, states=2, method="variational")
    >>> bool(model.converged), round(float(model.variance), 1)
    (True, 1.0)
    """
    options = Fitting.among(
        locals() | {"reference": _as_names(reference), "ploidy": np.asarray(ploidy).tolist()}
    )
    prepared = PreparedData.for_fit(data, RegressorInputs(covariates, offset, trials), options, init)
    request = request_model(prepared, options, (clusters, states), known_clusters, init)
    warn_unused([Fitting], situation(vars(options) | {"init": init}, prepared.data))
    return fit_prepared(prepared, request, Tracking.of(progress, checkpoint, resume)).model


def _as_names(given: Any) -> Any:
    """An array or an index of names, as a list."""
    return [str(name) for name in np.ravel(given)] if hasattr(given, "shape") else given or ()


def fit_prepared(prepared: PreparedData, request: Request, tracking: Tracking) -> Fitted:
    """Check the cells, find a start, run EM to the end, and describe the result."""
    options = request.options
    start = request.start(prepared)
    tracking.report("checking", 0, None, None)
    problem = prepared.problem(request.blank.emissions, request.shape[1], request.known)
    check_identified(problem, prepared.regressors.names)
    blank = with_floors(request.blank, problem, options.variance_floor)
    start = start and _above_floor(start, blank, problem.summary)
    checkpoint = _checkpoint(prepared, problem, request, start, tracking)
    state = checkpoint.load() if tracking.resume else None

    is_reference = reference_features(options.reference, prepared.features)
    sample = None
    calling = None
    if start is not None:
        problem, earlier = _with_init_applied(prepared, problem, start, request)
    elif blank.emissions.structure == COPY_NUMBERS:
        check_scale(prepared, problem)
        null = Sample(problem, blank.with_chain(initial=None), np.random.default_rng([options.seed, 0])).base
        tracking.report("starts", 0, None, None)
        calling = copy_numbers.first_calling(problem, null, request.shape, options, is_reference)
        problem = calling.problem
    else:
        rng = np.random.default_rng([options.seed, 0])
        problem, blank = window_levels.with_first_levels(problem, blank, rng, is_reference)
        sample = sample_of(problem, blank, rng)

    trials: list[TrialRecord] = []
    if state is not None:
        problem, run, trials = saving.from_state(state, problem, blank, request.estimator)
    elif sample is not None:
        run, trials = search_optimum(
            problem, sample, request.estimator, request.shape, options, tracking.report
        )
    elif calling is not None:
        run = copy_numbers.begun(calling, has_free_start=blank.chain.initial is not None)
    else:
        assert start is not None
        shares = (
            memberships.joint_memberships(problem, start, earlier)
            if request.estimator.has_memberships
            else None
        )
        run = EMRun.begin(problem, request.estimator, start, shares)
    if state is None:
        problem, run = window_levels.settled(problem, run, options)
    if sample is not None:
        run.curvature = Curvature.of(problem, sample.problem, request.estimator)

    def after_step(run: EMRun) -> None:
        if checkpoint.due():
            checkpoint.save(saving.as_state(problem, run, trials))
        tracking.report("fitting", len(run.trace) - 1, None, run.loglik)

    checkpoint.save(saving.as_state(problem, run, trials))
    run.iterate(problem, options.max_iter, options.tol, options.accelerate, after_step)
    checkpoint.save(saving.as_state(problem, run, trials))

    run = replace(run, parameters=feature_levels.centred(problem, run.parameters))
    order, _ = canonical(run.parameters, request.known)
    run = _in_order(run, request.known)
    is_shared = run.parameters.chain.is_shared
    paths = None if is_shared else clones.states_of(problem, run.parameters, run.memberships)
    labelled = diagnostics.LabelledSample(prepared, problem, run.parameters, run.memberships, paths)
    notes = _notes(run, labelled, sample if is_shared else None)
    model = _with_training_summary(_as_fit(prepared, problem, run, trials), labelled)
    model = model.assign(_by_window(problem, run.parameters, paths))
    if is_reference is not None:
        model["is_reference"] = described("is_reference", is_reference)
    if paths is not None and blank.emissions.structure == COPY_NUMBERS:
        ploidies = np.asarray(np.nanmean(clones.copies_of(paths), 1, np.float64))
        others = np.full(len(order), np.nan) if calling is None else calling.other_ploidies[order]
        model = model.assign(
            ploidy=described("ploidy", ploidies), other_ploidy=described("other_ploidy", others)
        )
        notes += clones.about_ploidies(ploidies, others)
    for note in notes:
        warn(note)
    model = _with_places(model, prepared, problem).assign_attrs(_settings(prepared, request), warnings=notes)
    return Fitted(model, run.statistics if run.statistics.messages else None)


def _checkpoint(
    prepared: PreparedData, problem: Problem, request: Request, start: Parameters | None, tracking: Tracking
) -> Checkpoint:
    job = asdict(request.options) | request.kind
    job["clusters"] = [request.shape[0], digest(request.known)]
    job["states"] = request.shape[1]
    job["init"] = start and parameters_digest(start)
    return Checkpoint(tracking.checkpoint, lambda version: job | prepared.identity(problem, version))


def _with_init_applied(
    prepared: PreparedData, problem: Problem, start: Parameters, request: Request
) -> tuple[Problem, np.ndarray | None]:
    """The cells with what the user's `init` has for their windows, and its free features' memberships."""
    assert request.init is not None
    earlier = earlier_memberships(request.init, prepared.features, request.known)
    applied = AppliedModel(prepared, request.init, problem, start, earlier)
    if not start.chain.is_shared:
        applied = with_paths(applied)
    elif start.emissions.has_window_levels and (levels := kept_window_levels(applied)) is not None:
        applied = replace(applied, problem=problem.with_window_levels(levels))
    is_free = (request.known < 0)[:, None]
    return applied.problem, None if applied.earlier is None else applied.earlier * is_free


def _above_floor(start: Parameters, blank: Parameters, summary: Summary) -> Parameters:
    """A first step would otherwise lower the objective."""
    floors = [part.floor for part in blank.emissions.family.parts]
    if not any(map(np.any, floors)):
        return start
    family = start.emissions.family.with_floor(floors)
    extras = {
        name: x if family.extras[name].dims else x.item() for name, x in start.emissions.full_extras.items()
    }
    return start.with_emissions(family=family, extras=family.allowed_extras(extras, summary))


def _notes(
    run: EMRun, labelled: diagnostics.LabelledSample, sample: Sample | NestedSamples | None
) -> list[str]:
    """What the user should be warned of."""
    problem = labelled.problem
    features = labelled.prepared.features
    emissions = run.parameters.emissions
    notes = advice.about_gaps(problem.summary, features)
    notes += advice.about_constancy(problem.summary) or advice.about_fit(run, problem, sample)
    if (
        emissions.family.name == "gaussian"
        and not emissions.is_shifted
        and emissions.family.variances == "shared"
        and "above-background"
        not in labelled.prepared.data.attrs.get("transform", "")  # heights are its point
    ):
        notes += advice.about_spreads(problem.summary, features)
    notes += diagnostics.about_samples(labelled)
    notes += diagnostics.about_depth(labelled, run.statistics)
    return notes + diagnostics.about_outliers(labelled, run.statistics)


def _settings(prepared: PreparedData, request: Request) -> dict[str, Any]:
    """The options, as attributes that a store can hold."""
    settings = {name: value for name, value in asdict(request.options).items() if not is_unset(value)}
    if request.options.reference:
        settings["reference"] = list(request.options.reference)
        settings["levels"] = prepared.levels
    settings["accelerate"] = int(request.options.accelerate)
    settings["offset"] = prepared.regressors.offsets
    settings["family"] = request.blank.emissions.family.name
    if request.blank.chain.initial is not None:
        settings["initial"] = "free"
    return settings


def _with_training_summary(model: xr.Dataset, labelled: diagnostics.LabelledSample) -> xr.Dataset:
    """With what applying it to other data needs."""
    prepared = labelled.prepared
    groups = prepared.groups
    kept = applying.training_summary(prepared.given, prepared.places)
    values = {"feature_sd": labelled.spreads, "feature_misfit": labelled.misfits}
    if prepared.depths is not None:
        kept["depth"] = prepared.depths.drop_vars("feature")
        kept.attrs["depth_kind"] = prepared.depth_kind
    if len(groups.parts) > 1:
        values["feature_family"] = np.array([part.name for part in groups.parts], object)[groups.kinds]
        kept.attrs["family_patterns"] = json.dumps(groups.patterns)
    variables = {name: described(name, v) for name, v in values.items()} | dict(kept)
    return model.assign(variables).assign_attrs(kept.attrs)


def _in_order(run: EMRun, known: np.ndarray) -> EMRun:
    """With the labels in their canonical order, in the statistics too as far as later steps use them."""
    clusters, states = canonical(run.parameters, known)
    messages = run.statistics.messages and {at: x[:, states] for at, x in run.statistics.messages.items()}
    statistics = run.statistics._replace(
        memberships=run.memberships[:, [0] if choices.are_pinned(known) else clusters],
        emissions=EmissionStatistics(run.statistics.emissions.moments[np.ix_(clusters, states)]),
        messages=messages,
    )
    return replace(run, parameters=run.parameters.reordered(clusters, states), statistics=statistics)


def _by_window(problem: Problem, parameters: Parameters, paths: np.ndarray | None) -> dict[str, xr.Variable]:
    """What a fit has for each window: any levels, bias and paths."""
    values: dict[str, Any] = {}
    if parameters.emissions.has_window_levels:
        values["window_level"] = window_levels.as_array(problem.window_levels)
    for source in problem.cells.sources:
        if isinstance(source, BiasOffset):
            values |= {"window_bias": source.by_window, "feature_bias": source.by_feature}
    if paths is not None:
        values["cluster_state"] = paths
    return {name: described(name, x) for name, x in values.items()}


def _with_places(model: xr.Dataset, prepared: PreparedData, problem: Problem) -> xr.Dataset:
    """With what tells later whether those apply: the windows' places, and the cells' digest."""
    if "window" not in model.dims:
        return model
    places = {name: x.variable for name, x in prepared.data.coords.items() if x.dims == ("window",)}
    return model.assign_coords(places).unify_chunks().assign_attrs(cells_digest=str(problem.summary.digest))


def _as_fit(prepared: PreparedData, problem: Problem, run: EMRun, trials: list[TrialRecord]) -> xr.Dataset:
    parameters = run.parameters
    known = problem.known
    values: dict[str, Any] = {"loglik": run.loglik, "loglik_trace": np.array(run.trace)}
    values["membership"] = by_cluster(known, run.memberships, parameters.clusters)
    if (known >= 0).any():
        values["known_cluster"] = np.maximum(known + 1, 0).astype(np.int16)
    if trials:
        kinds, logliks, passes = zip(*trials, strict=True)
        values |= {
            "trial_kind": np.array(kinds, object),
            "trial_loglik": list(logliks),
            "trial_passes": list(passes),
        }
    model = as_dataset(parameters, prepared.regressors.names).assign(
        {name: described(name, v) for name, v in values.items()}
    )
    return model.assign_coords(feature=prepared.features).assign_attrs(
        method=run.estimator.name,
        converged=int(run.stop_reason == CONVERGED),  # NetCDF has no Booleans
        stop_reason=run.stop_reason,
        passes=run.passes,
        free_parameters=parameters.free_count(*parameters.shape, choices.are_pinned(known)),
        chains=len(problem.cells.bounds) - 1,
        observed_cells=problem.summary.observed,
        transform=prepared.data.attrs.get("transform", ""),
        twoway_version=__version__,
        versions=", ".join(
            f"{name} {version(name)}" for name in ("numpy", "numba", "dask", "xarray", "zarr")
        ),
    )
