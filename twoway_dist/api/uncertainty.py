"""Standard errors by a parametric bootstrap. A composite likelihood's curvature would make them too small."""

import warnings

import numpy as np
import xarray as xr

from twoway_dist.data.applied_model import AppliedModel, apply_model
from twoway_dist.data.floors import with_floors
from twoway_dist.data.preparation import PreparedData
from twoway_dist.data.regressors import RegressorInputs
from twoway_dist.engine import graphs
from twoway_dist.errors import warn
from twoway_dist.likelihoods.estimators import estimator_named
from twoway_dist.model import choices
from twoway_dist.model.parameters import Parameters
from twoway_dist.options import Applying, Bootstrapping, Fitting
from twoway_dist.progress import Progress, silent, with_bar
from twoway_dist.search import memberships, window_levels
from twoway_dist.search.bootstrap import Bootstrap
from twoway_dist.search.dense.sample import CELLS
from twoway_dist.search.stretches import stretches

_MOST_CELLS = 2**24  # of a drawn array
_VISITS = 500  # windows that its rarest state should have
_BATCH = 10  # fits to a task, of a small array


@with_bar
def standard_errors(
    data: xr.DataArray,
    model: xr.Dataset,
    seed: int = Fitting.seed,
    *,
    bootstraps: int = Bootstrapping.bootstraps,
    method: str | None = None,
    covariates: xr.Dataset | None = None,
    offset: xr.Dataset | xr.DataArray | str | None = None,
    trials: xr.DataArray | int | None = None,
    progress: Progress | bool | None = None,
) -> xr.Dataset:
    """Each parameter's standard error, from fits to arrays drawn from the model.

    They hold if the model is right, and are too small where it is not.

    Parameters
    ----------
    data, model, covariates, offset, trials
        A fit, and what it was fitted on.
    seed, bootstraps
        The random draws, and how many arrays to draw.
    method
        The estimator; by default the fit's own.
    progress
        As for `fit`.

    Returns
    -------
    xarray.Dataset
        With the names and dims of the model's parameters. An empty cluster or state has NaN.

    Examples
    --------
    >>> data = tw.simulate(tw.make_model([1], [[1]], [[3]], variance=1), features=4, windows=100).value
    >>> errors = tw.standard_errors(data, tw.fit(data, clusters=1, states=1))
    >>> round(errors.means.item(), 1), errors.means.dims
    (0.1, ('cluster', 'state'))
    """
    count = Bootstrapping(bootstraps=bootstraps).bootstraps
    case = apply_model(
        PreparedData.for_model(data, model, RegressorInputs(covariates, offset, trials), Applying()), model
    )
    effort = Fitting(method=method or model.attrs.get("method", Fitting.method), seed=seed)
    return bootstrapped(case, model, effort, count, progress if callable(progress) else silent)


def bootstrapped(
    case: AppliedModel, model: xr.Dataset, effort: Fitting, count: int, report: Progress
) -> xr.Dataset:
    problem = case.problem
    features, windows = problem.shape
    estimator = estimator_named(effort.method)
    report("standard errors", 0, count, None)
    truth = with_floors(case.parameters, problem, model.attrs.get("variance_floor"))
    shares = memberships.joint_memberships(problem, truth, case.earlier)
    estimator.check(truth.chain, problem.known, windows, truth.shape)
    wanted = np.clip(_VISITS / truth.chain.stationary.min(), CELLS / features, _MOST_CELLS / features)
    rng = np.random.default_rng([effort.seed, 3])
    part, _ = stretches(problem, np.arange(features), max(int(wanted), 64), rng)
    part.cells.share()
    bootstrap = Bootstrap(part, truth, shares, estimator, effort.seed)
    size = _BATCH if part.size < CELLS / 4 else 1
    calls = (
        graphs.Call("bootstrap", bootstrap.refits, range(n, min(n + size, count)))
        for n in range(0, count, size)
    )
    found = {}
    for n, refits in graphs.as_finished(calls):
        found[n] = [_supported(*refit) for refit in refits]
        report("standard errors", min(count, len(found) * size), count, None)
    draws = [draw for n in sorted(found) for draw in found[n]]
    shrink = (part.summary.observed / problem.summary.observed) ** 0.5
    errors = {name: _spread(np.array([draw[name] for draw in draws])) for name in draws[0]}
    errors = {name: x if name == "weights" else x * shrink for name, x in errors.items()}
    if "initial" in errors:  # it rests on the chains, of which the stretches are no sample
        errors["initial"] *= ((len(part.cells.bounds) - 1) / (len(problem.cells.bounds) - 1)) ** 0.5 / shrink
    if not choices.are_pinned(problem.known):  # the draws held the clusters' sizes
        weights = truth.prior.weights
        free = np.count_nonzero((problem.known < 0) & (problem.summary.count > 0))
        errors["weights"] = np.sqrt(errors["weights"] ** 2 + weights * (1 - weights) / max(free, 1))
    if truth.emissions.has_window_levels and model.sizes.get("window") == windows:
        errors["window_level"] = window_levels.errors(problem, truth, shares)
    if np.isnan(errors["means"]).any():
        warn(
            "some means have no standard error, since their cluster or state is empty or too rare; try a "
            "smaller model"
        )
    variables = {
        name: (model[name].dims, x, {"description": f"Standard error of {name}"})
        for name, x in errors.items()
        if name in model
    }
    result = xr.Dataset(variables, attrs={"method": effort.method, "bootstraps": count, "seed": effort.seed})
    return result.assign_coords({dim: model[dim].variable for dim in result.dims if dim in model.coords})


def _supported(parameters: Parameters, cells: np.ndarray) -> dict[str, np.ndarray]:
    """The estimates, with NaN for those that no cell of this draw bears on."""
    values = parameters.estimates()
    extras = parameters.emissions.family.extras
    support = {("cluster", "state"): cells, ("cluster",): cells.sum(1), ("state",): cells.sum(0)}
    dims = (
        {"means": ("cluster", "state"), "link_means": ("cluster", "state")}
        if parameters.emissions.structure == "free"
        else {}
    )
    for name, over in (dims | {name: extra.dims for name, extra in extras.items()}).items():
        if name in values and over:
            values[name] = np.where(support[over] > 0.5, values[name], np.nan)
    return values | {"transition": np.where(cells.sum(0)[:, None] > 0.5, values["transition"], np.nan)}


def _spread(draws: np.ndarray) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of a column with no numbers
        return np.where(4 * np.isfinite(draws).sum(0) >= len(draws), np.nanstd(draws, 0, ddof=1), np.nan)
