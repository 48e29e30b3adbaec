"""A level for each window: an offset that stays chunked with the cells, and is fitted in turns with EM.

They are taken to be drawn from a normal distribution with mean 0, whose variance is fitted. So a window's
level maximises its cells' expected log density less level² / (2 variance), and is shrunk where the cells
are few. Every estimator takes that expectation under the joint posterior, as decoding does.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import dask
import numpy as np

from twoway_dist.engine.problem import Problem
from twoway_dist.engine.storage import staging
from twoway_dist.engine.storage.lazy_arrays import at_once, lazily
from twoway_dist.engine.storage.sources import Source, as_dask
from twoway_dist.kernels.emissions import by_pair
from twoway_dist.likelihoods.estimators.variational import VARIATIONAL
from twoway_dist.likelihoods.terms import Slab
from twoway_dist.model import choices
from twoway_dist.model.parameters import Parameters
from twoway_dist.model.structures import limited_step
from twoway_dist.options import Fitting
from twoway_dist.search.dense.sample import Sample
from twoway_dist.search.em import EMRun
from twoway_dist.search.posteriors import PathPosteriors

_NEWTON_STEPS = 12  # at most, in one round
_SETTLED = 1e-9  # a window that would gain less than this takes no more steps
_FIRST_ROUNDS = 4
_LASTING = 9  # windows, of a running median
_MOST_ROUNDS = 20
_ITERATIONS = 3  # of EM, in a round
_LEAST_GAIN = 1e-6  # of a round, for each observed cell

# The rows of a table of all windows. The gradient is extrapolated to a level of 0.
_LEVEL, _GRADIENT, _CURVATURE, _GAIN = range(4)


@dataclass(frozen=True)
class _StoredLevels:
    """The levels in a stored table, less their mean."""

    table: Any
    mean: float
    dtype = np.dtype(np.float64)

    @property
    def shape(self) -> tuple[int, int]:
        return 1, self.table.shape[1]

    def __getitem__(self, key: tuple[slice, slice]) -> np.ndarray:
        return self.table[_LEVEL : _LEVEL + 1, key[1]] - self.mean


class _Newton:
    """Fits the levels of any slab, with the states' posteriors held."""

    def __init__(
        self,
        problem: Problem,
        parameters: Parameters,
        memberships: np.ndarray,
        sees_states: bool = True,
        most_steps: int = _NEWTON_STEPS,
    ) -> None:
        """Unless it `sees_states`, every window is taken to be in each state by its stationary share."""
        self.most_steps = most_steps
        self.cells = problem.cells
        self.emissions = parameters.emissions
        self.posteriors = PathPosteriors(problem, parameters, memberships * sees_states)
        pairs = choices.pairs_in(memberships > 0, problem.known)
        self.pairs = np.array([pairs.features, pairs.clusters])
        self.shares = memberships[pairs.mask]

    def _derivatives(self, slab: Slab, posteriors: np.ndarray) -> np.ndarray:
        out = np.zeros((2, slab.windows))
        block = slab.block_for(self.emissions)
        for path, posterior in enumerate(posteriors):
            on_path = self.posteriors.path_of[self.pairs[1]] == path
            pairs = np.ascontiguousarray(self.pairs[:, on_path])
            by_pair.add_window_derivatives(
                block, self.emissions.density, pairs, self.shares[on_path], posterior, out
            )
        return out

    def table(self, _: slice, span: slice) -> np.ndarray:
        slab = self.cells.slab(span)
        posterior = self.posteriors.of(slab, span)
        place = len(slab.regressors) - 1 - self.emissions.family.has_trials
        variance = self.emissions.window_level_variance or 0.0
        before = level = slab.regressors[place][0]
        is_moving = np.ones(slab.windows, bool)
        for _step in range(self.most_steps):
            gradient, curvature = self._derivatives(slab.with_regressor(place, level[None]), posterior)
            at_zero = gradient + curvature * level
            step = limited_step(
                variance * gradient - level, variance * curvature + 1, self.emissions.reach.min()
            )
            level = level + step * is_moving
            is_moving &= curvature * step**2 > _SETTLED
            if not is_moving.any():
                break
        return np.array([level, at_zero, curvature, curvature * (level - before) ** 2 / 2])

    def whole_table(self) -> tuple[Any, Any]:
        """As an array, and as a source. Unless the cells are in memory, it is in a scratch store."""
        chunks = ((_GAIN + 1,), tuple(span.stop - span.start for span in self.cells.slabs()))
        if isinstance(self.cells.sources[0], np.ndarray) or self.cells.shape[1] <= staging.SMALL // 8:
            table = at_once(self.table, chunks, np.float64)
            return table, table
        self.cells.share()
        stored: Any = staging.stored(lazily(self.table, chunks, np.float64))
        return as_dask(stored, stored.chunks), stored


class Round(NamedTuple):
    problem: Problem  # with the new levels
    parameters: Parameters
    gain: float  # expected, in the objective


def _distribution(table: Any, variance: float) -> tuple[float, float]:
    """The levels' mean and variance, by one step of Fisher scoring from this variance.

    A window's unshrunk level is gradient / curvature, and varies by variance + 1 / curvature.
    """
    gradient = table[_GRADIENT] / (1 + variance * table[_CURVATURE])
    weight = table[_CURVATURE] / (1 + variance * table[_CURVATURE])
    noise = weight * (1 - variance * weight)
    terms = gradient, weight, gradient**2 - noise, gradient * weight, weight**2
    total, weights, squares, products, squared_weights = dask.compute(*(term.sum() for term in terms))
    if not squared_weights > 0:
        return 0.0, 0.0
    mean = total / weights
    return float(mean), max(float((squares - 2 * mean * products) / squared_weights + mean**2), 0.0)


def refitted(
    problem: Problem, parameters: Parameters, memberships: np.ndarray, sees_states: bool = True
) -> Round:
    """New levels under a model that stays as it is."""
    table, source = _Newton(problem, parameters, memberships, sees_states).whole_table()
    return Round(_with_levels(problem, source, 0.0), parameters, float(table[_GAIN].sum()))


def _with_distribution_refitted(problem: Problem, parameters: Parameters, memberships: np.ndarray) -> Round:
    """New levels and their variance. Their mean moves into the effects."""
    emissions = parameters.emissions
    table, source = _Newton(problem, parameters, memberships).whole_table()
    mean, variance = _distribution(table, emissions.window_level_variance or 0.0)
    gain = float(table[_GAIN].sum())
    if not emissions.window_level_variance:  # so every level is 0, and only the next round can move it
        mean = 0.0
        gain = np.inf if variance else gain
    parameters = parameters.with_emissions(effects=emissions.effects + mean, window_level_variance=variance)
    return Round(_with_levels(problem, source, mean), parameters, gain)


def _with_levels(problem: Problem, table: Source, mean: float) -> Problem:
    levels = _StoredLevels(table, mean)
    return problem.with_window_levels(levels[:, :] if isinstance(table, np.ndarray) else levels)


def with_first_levels(
    problem: Problem, blank: Parameters, rng: np.random.Generator, is_reference: np.ndarray | None = None
) -> tuple[Problem, Parameters]:
    """The cells with the levels of a one-state model, which the search holds; `blank` with their variance.

    Where some features are a reference, those alone set the levels. Otherwise, with a path for each cluster,
    what lasts over several windows is left to the paths, which could not win it back from the levels.
    """
    if not blank.emissions.has_window_levels:
        return problem, blank
    null = Sample(problem, blank.with_chain(initial=None), rng).base
    by_family = problem.with_known(blank.emissions.family.kinds_of(problem.known))
    ones = np.ones((len(problem.known), 1))
    setting = ones if is_reference is None else ones * is_reference[:, None]
    for _ in range(_FIRST_ROUNDS):
        by_family, null, _ = _with_distribution_refitted(by_family, null, setting)
        run = EMRun.begin(by_family, VARIATIONAL, null, ones)
        null = run.iterate(by_family, _ITERATIONS, _LEAST_GAIN, accelerate=False).parameters
    variance = null.emissions.window_level_variance
    if is_reference is None and not blank.chain.is_shared:
        from scipy.ndimage import median_filter  # slow to import

        levels = by_family.window_levels[:, :]
        levels = levels - median_filter(levels, (1, _LASTING))
        by_family = by_family.with_window_levels(levels)
        variance = float(levels.var())
    return by_family.with_known(problem.known), blank.with_emissions(window_level_variance=variance)


def settled(problem: Problem, run: EMRun, effort: Fitting) -> tuple[Problem, EMRun]:
    """After turns of EM and of new levels. The run that is returned has just begun, at the last levels."""
    if not run.parameters.emissions.has_window_levels or run.parameters.emissions.holds_window_levels:
        return problem, run
    least_gain = max(effort.tol, _LEAST_GAIN) * problem.summary.observed
    for _ in range(min(_MOST_ROUNDS, effort.max_iter // _ITERATIONS)):
        run.iterate(problem, len(run.trace) - 1 + _ITERATIONS, effort.tol, effort.accelerate)
        memberships = run.memberships
        if not run.estimator.has_memberships:
            memberships = VARIATIONAL.expect(problem, run.parameters, memberships).memberships
        problem, parameters, gain = _with_distribution_refitted(problem, run.parameters, memberships)
        run = replace(EMRun.begin(problem, run.estimator, parameters, run.memberships), passes=run.passes + 3)
        if gain < least_gain:
            break
    return problem, run


def converged(
    problem: Problem, parameters: Parameters, memberships: np.ndarray
) -> tuple[Problem, np.ndarray]:
    """Turns of new levels and new memberships, under a model that stays as it is."""
    for _ in range(_MOST_ROUNDS):
        problem, _, gain = refitted(problem, parameters, memberships)
        memberships = VARIATIONAL.expect(problem, parameters, memberships).memberships
        if gain < _LEAST_GAIN * problem.summary.observed:
            break
    return problem, memberships


def as_array(levels: Source) -> Any:
    """(window,), which is lazy unless the levels are in memory."""
    if isinstance(levels, np.ndarray):
        return np.array(levels[0])
    return as_dask(levels, (1, staging.SMALL // 8))[0]


def penalty(problem: Problem, parameters: Parameters, memberships: np.ndarray) -> float:
    """What the objective loses if the levels are integrated out, by Laplace's method, and not held.

    The cells are in memory.
    """
    variance = parameters.emissions.window_level_variance
    if not variance:
        return 0.0
    table, _ = _Newton(problem, parameters, memberships, most_steps=1).whole_table()
    levels = problem.window_levels[:, :]
    return float((levels**2 / variance + np.log1p(variance * table[_CURVATURE])).sum() / 2)


def errors(problem: Problem, parameters: Parameters, memberships: np.ndarray) -> Any:
    """(window,): each level's posterior standard deviation, with all else held."""
    table, _ = _Newton(problem, parameters, memberships, most_steps=1).whole_table()
    variance = parameters.emissions.window_level_variance or 0.0
    return np.sqrt(variance / (1 + variance * table[_CURVATURE]))
