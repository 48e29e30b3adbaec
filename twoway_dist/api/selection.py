"""Choosing the numbers of clusters and states by cross-validation on random halves of the cells."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import xarray as xr

from twoway_dist.analysis.advice import about_constancy
from twoway_dist.data.floors import with_floors
from twoway_dist.data.preparation import PreparedData, digest
from twoway_dist.data.regressors import RegressorInputs, check_identified
from twoway_dist.data.requests import Request, grid_axis, is_each, is_unset, request_model
from twoway_dist.data.situations import situation
from twoway_dist.declarations import check_whole
from twoway_dist.engine import graphs
from twoway_dist.engine.checkpoints import Checkpoint
from twoway_dist.errors import InputError, warn
from twoway_dist.likelihoods.estimators import estimator_named
from twoway_dist.model import choices
from twoway_dist.needs import warn_unused
from twoway_dist.options import COPY_NUMBERS, FAMILY, STRUCTURE, Selecting, Validating
from twoway_dist.progress import Progress, Tracking, with_bar
from twoway_dist.search.dense.sample import CELLS
from twoway_dist.search.stretches import stretches
from twoway_dist.search.validation import Validation
from twoway_dist.store.stores import StrPath
from twoway_dist.variables import described
from twoway_dist.version import __version__

MOST_FITS = 10**6
_BATCH = 8  # fits to a task


@with_bar
def select(
    data: xr.DataArray,
    clusters: Iterable[int] | int | str = Selecting.clusters,
    states: Iterable[int] | int = Selecting.states,
    splits: int = Selecting.splits,
    method: str = Validating.method,
    family: str | Mapping[str, str] = FAMILY,
    *,
    threshold: float = Selecting.threshold,
    sample: int | None = Selecting.sample,
    structure: str = STRUCTURE,
    variances: str | None = Validating.variances,
    variance_floor: float | None = Validating.variance_floor,
    initial: str | None = Validating.initial,
    levels: str | None = Validating.levels,
    paths: str | None = Validating.paths,
    covariates: xr.Dataset | None = None,
    offset: xr.Dataset | xr.DataArray | str | None = None,
    trials: xr.DataArray | int | None = None,
    known_clusters: Mapping[Any, int] | None = None,
    starts: int | None = Validating.starts,
    moves: int | None = Validating.moves,
    max_iter: int = Validating.max_iter,
    tol: float = Validating.tol,
    accelerate: bool = Validating.accelerate,
    seed: int = Validating.seed,
    gaps: str = Validating.gaps,
    progress: Progress | bool | None = None,
    checkpoint: StrPath | None = None,
    resume: bool = True,
) -> xr.Dataset:
    """Fit every (clusters, states) on half of the cells and score it on the rest, for each split.

    Parameters
    ----------
    data, method, family, structure, variances, variance_floor, initial, levels, paths
        As for `fit`.
    covariates, offset, trials, known_clusters, gaps
        As for `fit`.
    clusters, states
        The grid: numbers, or text such as "2-6". Clusters may be "each".
    splits
        How many random halvings.
    threshold
        The relative performance that is enough.
    sample
        Use only this many windows, in stretches spread over the data.
    starts, moves, max_iter, tol, accelerate, seed, progress, checkpoint, resume
        As for `fit`, with less effort by default.

    Returns
    -------
    xarray.Dataset
        Scores over (clusters, states). The attribute `best` has the top score, and `chosen` the fewest
        parameters whose relative performance reaches `threshold`.

    Examples
    --------
    >>> truth = tw.make_model([0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], [[0, 4], [8, 2]], variance=1)
    >>> data = tw.simulate(truth, features=12, windows=300).value
    >>> tw.select(data, clusters="1-3", states="2-3", splits=2, method="variational").chosen
    [2, 2]
    """
    is_default = structure == STRUCTURE and paths == "each"  # which has another
    options = Validating.among(
        locals() | {"starts": starts or None, "structure": None if is_default else structure}
    )
    grid = Selecting(grid_axis("clusters", clusters), grid_axis("states", states), splits, threshold, sample)
    prepared = PreparedData.for_fit(data, RegressorInputs(covariates, offset, trials), options)
    largest = request_grid(prepared, options, grid, known_clusters)
    warn_unused([Validating, Selecting], situation(vars(options) | vars(grid), prepared.data))
    return select_prepared(prepared, largest, grid, Tracking.of(progress, checkpoint, resume))


def request_grid(
    prepared: PreparedData, options: Validating, grid: Selecting, known_clusters: Any
) -> Request:
    """The request for the largest model of a grid whose axes are from `grid_axis`."""
    if options.structure == COPY_NUMBERS or options.reference:
        raise InputError(
            "select takes neither copy numbers nor a reference; auto chooses the number of clones"
        )
    estimator = estimator_named(options.method)
    moves = estimator.selection_moves if options.moves is None else options.moves
    options = replace(options, starts=options.starts or estimator.selection_starts, moves=moves)
    sizes = "each" if is_each(grid.clusters) else grid.clusters[-1], grid.states[-1]
    largest = request_model(prepared, options, sizes, known_clusters, windows=grid.sample)
    if known_clusters is not None and (most := largest.known.max() + 1) > grid.clusters[0]:
        raise InputError(f"a feature's known cluster is {most}, so the grid's clusters must begin at {most}")
    if grid.sample is not None:
        check_whole("sample", grid.sample, 2 * grid.states[-1], 2**62)
    return largest


def select_prepared(
    prepared: PreparedData, largest: Request, grid: Selecting, tracking: Tracking
) -> xr.Dataset:
    options = largest.options
    known = largest.known
    family = largest.blank.emissions.family
    least = len(family.parts)  # a cluster has one family
    axes = (
        [largest.shape[0]] if is_each(grid.clusters) else [u for u in grid.clusters if u >= least],
        grid.states,
    )
    shapes = [(least, 1), *((u, v) for u in axes[0] for v in axes[1])]
    check_whole("the number of fits", len(shapes) * grid.splits, 1, MOST_FITS)
    tracking.report("checking", 0, None, None)
    problem = everything = prepared.problem(largest.blank.emissions, largest.shape[1], known)
    check_identified(problem, prepared.regressors.names)
    for note in about_constancy(problem.summary):
        warn(note)
    blank = with_floors(largest.blank, problem, options.variance_floor)
    settings = (
        {name: x for name, x in asdict(options).items() if not is_unset(x)}
        | largest.kind
        | {"splits": grid.splits}
    )
    job = settings | {"grid": shapes, "sample": grid.sample, "known clusters": digest(known)}
    saved = Checkpoint(tracking.checkpoint, lambda version: job | prepared.identity(everything, version))
    if grid.sample is not None and grid.sample < problem.shape[1]:
        rng = np.random.default_rng([options.seed, 2])
        problem, _ = stretches(problem, np.arange(len(known)), grid.sample, rng)
    earlier = saved.load() if tracking.resume else None
    scores = np.full((grid.splits, len(shapes)), np.nan) if earlier is None else earlier["scores"]
    _fill(scores, shapes, Validation(problem, blank, largest.estimator, options), saved, tracking.report)
    sizes = [blank.free_count(*shape, choices.are_pinned(known)) for shape in shapes[1:]]
    cube = scores[:, 1:].reshape(grid.splits, *map(len, axes))
    result = summarise(cube, scores[:, 0], np.reshape(sizes, cube.shape[1:]), *axes, grid.threshold)
    return result.assign_attrs(
        settings | {"accelerate": int(options.accelerate), "family": family.name},
        windows=problem.shape[1],
        transform=prepared.data.attrs.get("transform", ""),
        twoway_version=__version__,
    )


def _fill(
    scores: np.ndarray,
    shapes: list[tuple[int, int]],
    validation: Validation,
    saved: Checkpoint,
    report: Callable[..., None],
) -> None:
    """Work out the (split, shape) scores that are still NaN."""
    small = validation.problem.size <= CELLS
    size = _BATCH if small else 1
    jobs = [
        (split, todo[n : n + size])
        for split, todo in enumerate(np.flatnonzero(np.isnan(row)) for row in scores)
        for n in range(0, len(todo), size)
    ]
    validation.problem.cells.share()
    calls = (graphs.Call("fits", validation.scores, split, [shapes[n] for n in at]) for split, at in jobs)
    done = int(np.isfinite(scores).sum())
    report("fits", done, scores.size, None)
    try:
        for n, found in graphs.as_finished(calls) if small else enumerate(call() for call in calls):
            scores[jobs[n]] = found
            done += len(found)
            if saved.due():
                saved.save({"scores": scores})
            report("fits", done, scores.size, None)
    finally:
        if done:
            saved.save({"scores": scores})


def summarise(
    scores: np.ndarray,
    baseline: np.ndarray,
    sizes: np.ndarray,
    clusters: list[int],
    states: list[int],
    threshold: float,
) -> xr.Dataset:
    """The paper's rule, from (split, clusters, states) scores and each split's score at (1, 1)."""
    splits = len(scores)
    flat = scores.reshape(splits, -1)
    mean = scores.mean(0)
    low = min(mean.min(), baseline.mean())
    relative = (mean - low) / (mean.max() - low) if mean.max() > low else np.ones(mean.shape)
    enough = relative >= min(threshold, relative.max())
    picks = {
        "best": mean.argmax(),
        "chosen": np.lexsort((-relative.ravel(), np.where(enough, sizes, np.inf).ravel()))[0],
    }
    values = {
        "score": mean,
        "score_error": scores.std(0, ddof=1) / splits**0.5 if splits > 1 else mean * np.nan,
        "wins": np.bincount(flat.argmax(1), minlength=mean.size).reshape(mean.shape),
        "free_parameters": sizes,
        "relative_performance": relative,
        "split_score": scores,
    }
    attrs = {name: [clusters[n // len(states)], states[n % len(states)]] for name, n in picks.items()}
    coords = {"clusters": described("clusters", clusters), "states": described("states", states)}
    more = {"threshold": threshold, "baseline_score": float(baseline.mean())}
    return xr.Dataset({name: described(name, v) for name, v in values.items()}, coords, attrs | more)
