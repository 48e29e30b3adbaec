"""Choosing the numbers of clusters and states by cross-validation on random halves of the cells."""

from collections.abc import Callable, Iterable

import numpy as np
import xarray as xr

from twoway_dist.engine import graphs
from twoway_dist.engine.checkpoints import Checkpoint
from twoway_dist.io.store import StrPath
from twoway_dist.likelihoods import full
from twoway_dist.likelihoods.estimators import check_method
from twoway_dist.model.parameters import free_parameters
from twoway_dist.progress import Progress, silent, with_bar
from twoway_dist.search import sample as sampling
from twoway_dist.search.validation import Validation
from twoway_dist.variables import described
from twoway_dist.version import __version__
from twoway_dist.workflows.arrays import as_array, whole
from twoway_dist.workflows.problems import identity, prepare
from twoway_dist.workflows.regressors import Regressors, check_identified
from twoway_dist.workflows.settings import blank_model, check_threshold, checked_effort, checked_shape, counts

MOST_SPLITS, MOST_FITS = 10**4, 10**6
_BATCH = 8  # fits to a task


@with_bar
def select(
    data: xr.DataArray,
    clusters: Iterable[int] | int | str = range(1, 11),
    states: Iterable[int] | int = range(2, 16),
    splits: int = 100,
    method: str = "row-column",
    family: str = "gaussian",
    *,
    threshold: float = 0.9,
    sample: int | None = None,
    structure: str = "free",
    covariates: xr.Dataset | None = None,
    offset: xr.Dataset | xr.DataArray | None = None,
    starts: int | None = None,
    moves: int | None = None,
    max_iter: int = 200,
    tol: float = 1e-4,
    seed: int = 0,
    gaps: str = "break",
    progress: Progress | bool | None = None,
    checkpoint: StrPath | None = None,
    resume: bool = True,
) -> xr.Dataset:
    """Fit every (clusters, states) on half of the cells and score it on the rest, for each split.

    The attribute `best` is the top score, and `chosen` the fewest parameters whose relative performance
    reaches `threshold`. `sample` limits the work to that many windows, in stretches spread over the data.
    """
    check_method(method)
    thorough = method in ("variational", "full")  # their optima are many, and their passes cheap
    effort = checked_effort(
        starts or (4 if thorough else 1), 4 * thorough if moves is None else moves, max_iter, tol, True, seed
    )
    data, splits = as_array(data), whole("splits", splits, 1, MOST_SPLITS)
    check_threshold(threshold)
    report = progress if callable(progress) else silent
    each = isinstance(clusters, str) and clusters == "each"
    grid = [data.sizes["feature"]] if each else counts("clusters", clusters), counts("states", states)
    largest, known = checked_shape(data, "each" if each else grid[0][-1], grid[1][-1], None)
    shapes = [(1, 1), *((u, v) for u in grid[0] for v in grid[1])]
    whole("the number of fits", len(shapes) * splits, 1, MOST_FITS)
    if method == "full":
        full.check_size(known, min(data.sizes["window"], sample or 2**62), *largest)
    regressors = Regressors(data, covariates, offset)
    blank = blank_model(family, structure, regressors)
    report("checking", 0, None, None)
    problem = prepare(data, blank.family, largest[1], known, gaps, regressors)
    check_identified(problem, regressors.names)
    settings = {
        "method": method,
        "family": family,
        "structure": structure,
        "splits": splits,
        "gaps": gaps,
        **vars(effort),
    }
    job, everything = settings | {"grid": shapes, "sample": sample}, problem
    saved = Checkpoint(checkpoint, lambda version: job | identity(data, everything, version))
    if sample is not None and whole("sample", sample, 2 * largest[1], 2**62) < data.sizes["window"]:
        rng = np.random.default_rng([effort.seed, 2])
        problem, _ = sampling.stretches(problem, blank.family, np.arange(len(known)), sample, rng)
    earlier = saved.load() if resume else None
    scores = np.full((splits, len(shapes)), np.nan) if earlier is None else earlier["scores"]
    _fill(scores, shapes, Validation(problem, blank, method, effort), saved, report)
    sizes = [
        free_parameters(blank.family, structure, *shape, len(regressors.names)) - each * (shape[0] - 1)
        for shape in shapes[1:]
    ]
    cube = scores[:, 1:].reshape(splits, *map(len, grid))
    result = summarise(cube, scores[:, 0], np.reshape(sizes, cube.shape[1:]), *grid, threshold)
    more = {
        "windows": problem.cells.shape[1],
        "transform": data.attrs.get("transform", ""),
        "twoway_version": __version__,
    }
    return result.assign_attrs(settings | more | {"accelerate": 1})


def _fill(
    scores: np.ndarray,
    shapes: list[tuple[int, int]],
    validation: Validation,
    saved: Checkpoint,
    report: Callable[..., None],
) -> None:
    """Work out the (split, shape) scores that are still NaN."""
    small = np.prod(validation.problem.cells.shape) <= sampling.CELLS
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
            scores[jobs[n]], done = found, done + len(found)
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
    splits, flat, mean = len(scores), scores.reshape(len(scores), -1), scores.mean(0)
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
