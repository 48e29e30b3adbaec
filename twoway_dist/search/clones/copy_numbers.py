"""The clones' scales and the windows' levels, under which the clones' profiles are whole copy numbers.

A profile is log(scale) + log(copies) + level. With no reference, a level and a change that all clones share
cannot be told apart. So what lasts for a few windows is taken for a level, and what lasts longer for copies.
"""

from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from twoway_dist.engine.problem import Problem
from twoway_dist.errors import InputError
from twoway_dist.kernels.markov import viterbi
from twoway_dist.likelihoods.estimators.variational import VARIATIONAL
from twoway_dist.model import choices
from twoway_dist.model.emissions import Emissions
from twoway_dist.model.parameters import Parameters
from twoway_dist.model.structures import log_copies
from twoway_dist.options import ABSOLUTE, Fitting
from twoway_dist.search.clones import biases, bins, path_starts
from twoway_dist.search.em import EMRun

LEAST_CHANGE = 0.12  # between two clones, in the log of copies: from 7 to 8
_PLOIDIES = np.exp(np.arange(np.log(1.5), np.log(6), 0.005))
_NEAR = 1.2  # times a ploidy that is given, either way
# In log density a window: what twice the ploidy must gain, and the lead below which another is as good.
_DOUBLING_PRICE = 0.2
_AMBIGUOUS = 0.08
_LEAST_SPREAD = 0.04  # of a profile about its whole number, in the log: clones' own biases are about so large
_WIDER = (1, 1.5, 2.25)  # times that, are tried too: a wavy profile would else take a high ploidy
_STRAYS = 0.05  # the share of the windows that are at no whole number, as at breakpoints
_BREAKPOINT = 5.0  # its price, in log density
_SMOOTHED = 1 / 200  # of the genome, in a running median; 15 Mb of a human one
_ROUNDS = 2
_HELD_ITERATIONS = 8
_HELD_TOLERANCE = 1e-3
_FLAT = 0.98  # of a clone's windows at one copy number, from which any ploidy fits


class Calling(NamedTuple):
    problem: Problem  # with the windows' levels and any bias
    parameters: Parameters
    labels: np.ndarray
    other_ploidies: np.ndarray  # by cluster, or NaN


def ploidies_for(given: Any, clusters: int) -> list[Any]:
    """Each cluster's: None, ABSOLUTE or a number."""
    if given is None or (isinstance(given, str) and given == ABSOLUTE):
        return [given] * clusters
    try:
        numbers = np.array(given.split(",") if isinstance(given, str) else given, float).ravel()
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if len(numbers) not in (1, clusters) or not ((numbers >= 0.5) & (numbers <= 20)).all():
        raise InputError(
            f"ploidy must be {ABSOLUTE!r}, or a number from 0.5 to 20, or one for each of the {clusters} "
            f"clusters, not {given!r}"
        )
    return np.resize(numbers, clusters).tolist()


class _Genome:
    """The windows that are not set aside, in their chains."""

    def __init__(self, bounds: np.ndarray, is_kept: np.ndarray) -> None:
        self.bounds = np.unique(np.r_[0, np.cumsum(is_kept)][bounds])
        self.width = max(5, int(_SMOOTHED * is_kept.sum()) | 1)

    def smoothed(self, values: np.ndarray) -> np.ndarray:
        from scipy.ndimage import median_filter  # slow to import

        return np.concatenate(
            [median_filter(values[a:b], self.width, mode="mirror") for a, b in pairwise(self.bounds)]
        )

    def best_copies(self, profile: np.ndarray, states: int) -> np.ndarray:
        """The most probable path of a profile in log copies, with errors of Student's t."""
        spread = max(bins.noise_of(profile), _LEAST_SPREAD)
        logs = -2.5 * np.log1p(((profile[:, None] - log_copies(states)) / spread) ** 2 / 4)
        opens = np.isin(np.arange(len(profile) + 1), self.bounds)
        predecessors = np.empty(logs.shape, np.int16), np.empty(len(logs), np.int32)
        chain = _BREAKPOINT * (np.eye(states) - 1), np.zeros(states)
        viterbi.best_predecessors(
            logs, np.arange(len(logs), dtype=np.int32), opens, *chain, np.zeros(states), *predecessors
        )
        return viterbi.trace_back(*predecessors, 0)


def _ploidy_scores(ratios: np.ndarray, spread: float, ploidies: np.ndarray) -> np.ndarray:
    """How well log ratios to the mean lie at whole numbers under each ploidy, as a log density a window."""
    values = np.quantile(ratios, (np.arange(500) + 0.5) / 500)
    copies = log_copies(int(8 * ploidies.max()))
    scores = []
    for ploidy in ploidies:
        densities = np.exp(-0.5 * ((values[:, None] + np.log(ploidy) - copies) / spread) ** 2) / (
            2.5 * spread
        )
        shares = np.bincount(densities.argmax(1), minlength=len(copies)) / len(values)
        scores.append(np.log((1 - _STRAYS) * densities @ shares + _STRAYS / 2).mean())
    return np.array(scores)


def _scale(profile: np.ndarray, genome: _Genome, given: float | None) -> tuple[float, float]:
    """The log of one copy's signal, and any other ploidy that fits about as well."""
    smooth = genome.smoothed(profile)
    mean = np.log(np.exp(smooth).mean())
    spread = max(1.25 * bins.noise_of(profile) / genome.width**0.5, _LEAST_SPREAD)
    ploidies = _PLOIDIES if given is None else given * _NEAR ** np.linspace(-1, 1, 81)
    scores = np.max([_ploidy_scores(smooth - mean, wider * spread, ploidies) for wider in _WIDER], 0)
    if given is not None:
        return mean - np.log(ploidies[(scores - np.log(ploidies / given) ** 2).argmax()]), np.nan
    scores -= _DOUBLING_PRICE * np.log2(ploidies)
    best = ploidies[scores.argmax()]
    rivals = np.where(np.abs(np.log(ploidies / best)) > np.log(_NEAR), scores, -np.inf)
    is_ambiguous = rivals.max() > scores.max() - _AMBIGUOUS
    return mean - np.log(best), ploidies[rivals.argmax()] if is_ambiguous else np.nan


def _weighted_mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Over the clusters that have a value in each window; NaN if none has."""
    seen = ~np.isnan(values) * weights[:, None]
    return (seen * np.nan_to_num(values)).sum(0) / np.where(seen.any(0), seen.sum(0), np.nan)


def _filled(values: np.ndarray) -> np.ndarray:
    """With a missing value drawn between its neighbours."""
    seen = np.flatnonzero(~np.isnan(values))
    return np.interp(np.arange(len(values)), seen, values[seen]) if len(seen) else np.zeros(len(values))


class _Solution(NamedTuple):
    scales: np.ndarray
    levels: np.ndarray
    copies: np.ndarray  # (cluster, window that is kept)
    bounds: np.ndarray  # of the chains among those
    other_ploidies: np.ndarray


def _solved(
    profiles: np.ndarray,
    weights: np.ndarray,
    bounds: np.ndarray,
    states: int,
    levels: np.ndarray | None,
    ploidies: list[Any],
    scales: np.ndarray,
) -> _Solution:
    """`levels` are fitted unless they are given, and so is each of the `scales` that is NaN."""
    pooled = np.log(_weighted_mean(np.exp(profiles), weights))
    heights = pooled if levels is None else levels + 0 * pooled
    is_kept = heights >= np.nanmedian(heights) + np.log(bins.UNMAPPABLE)
    genome = _Genome(bounds, is_kept)
    kept = np.array([_filled(profile[is_kept]) for profile in profiles])
    fits_levels = levels is None
    if levels is None:
        levels = np.zeros(len(pooled))
        levels[is_kept] = np.average([profile - genome.smoothed(profile) for profile in kept], 0, weights)
    scales = scales.copy()
    others = np.full(len(scales), np.nan)
    is_free = np.isnan(scales)
    for u in np.flatnonzero(is_free):
        scales[u], others[u] = _scale(kept[u] - levels[is_kept], genome, ploidies[u])
    for _ in range(_ROUNDS):
        relative = kept - levels[is_kept] - scales[:, None]
        copies = np.array([genome.best_copies(profile, states) for profile in relative])
        scales += is_free * np.median(relative - log_copies(states)[copies], 1)
        if fits_levels:
            fitted = np.full(profiles.shape, np.nan)
            fitted[:, is_kept] = log_copies(states)[copies]
            fitted = np.array([_filled(row) for row in fitted]) + scales[:, None]
            levels = np.nan_to_num(_weighted_mean(profiles - fitted, weights))
    for n, path in enumerate(copies):
        if is_free[n] and ploidies[n] is None and np.bincount(path).max() >= _FLAT * len(path):
            others[n] = 2 * path.mean()
    return _Solution(scales, levels, copies, genome.bounds, others)


def _transition(copies: np.ndarray, bounds: np.ndarray, states: int) -> np.ndarray:
    """Each state is left as often as the paths leave any, for each other by its share of the windows."""
    changes = np.delete(np.diff(copies) != 0, bounds[1:-1] - 1, axis=1)
    leaving = (changes.sum() + 1) / (changes.size + 2)
    shares = np.bincount(copies.ravel(), minlength=states) / copies.size + 0.02
    return (1 - leaving) * np.eye(states) + leaving * shares / shares.sum()


def called(
    problem: Problem,
    null: Parameters,
    binned: bins.Binned,
    labels: np.ndarray,
    shape: tuple[int, int],
    ploidies: list[Any],
    is_reference: np.ndarray | None,
    effects: np.ndarray | None = None,
) -> Calling:
    """A start for features with these labels. With a model's `effects`, only levels and bias are fitted."""
    clusters, states = shape
    emissions = null.emissions
    unit = emissions.log_unit
    weights = binned.feature_weights
    if (
        emissions.has_window_levels
        and (by_window := biases.bias_of(problem, emissions, binned, labels)) is not None
    ):
        bias = biases.BiasOffset(biases.shares_of(binned, by_window), by_window)
        problem = problem.with_offset(bias)
    profiles = unit * (
        bins.profiles(problem, emissions, labels, weights, clusters) + emissions.effects.item()
    )
    levels = None if emissions.has_window_levels else np.zeros(problem.shape[1])
    if is_reference is not None:
        (normal,) = unit * bins.profiles(problem, emissions, np.where(is_reference, 0, -1), weights, 1)
        levels = np.nan_to_num(normal - np.nanmedian(normal))
        shares = np.bincount(labels, is_reference, clusters) / np.maximum(
            np.bincount(labels, minlength=clusters), 1
        )
        ploidies = [
            2 if given is None and share > 0.5 else given
            for given, share in zip(ploidies, shares, strict=True)
        ]
    scales = np.array([0.0 if given == ABSOLUTE else np.nan for given in ploidies])
    if effects is not None:
        scales = unit * effects[:, 0] - log_copies(1)
    cluster_weights = np.bincount(labels, weights, clusters) + 1e-300
    solution = _solved(profiles, cluster_weights, problem.cells.bounds, states, levels, ploidies, scales)
    transition = _transition(solution.copies, solution.bounds, states)
    effects = (solution.scales[:, None] + log_copies(states)) / unit
    parameters = path_starts.with_states(null, labels, clusters, effects, transition)
    if emissions.has_window_levels:
        problem = problem.with_window_levels(solution.levels[None] / unit)
        spread = bins.MAD * np.median(np.abs(solution.levels)) / unit
        parameters = parameters.with_emissions(window_level_variance=float(spread**2))
    return Calling(problem, parameters, labels, solution.other_ploidies)


def first_calling(
    problem: Problem,
    null: Parameters,
    shape: tuple[int, int],
    effort: Fitting,
    is_reference: np.ndarray | None,
) -> Calling:
    ploidies = ploidies_for(effort.ploidy, shape[0])
    binned = bins.binned(problem, null.emissions)
    least_change = LEAST_CHANGE / null.emissions.log_unit
    labels = path_starts.first_clusters(binned, shape[0], problem.known, least_change, effort.seed)
    return called(problem, null, binned, labels, shape, ploidies, is_reference)


def begun(calling: Calling, has_free_start: bool) -> EMRun:
    """The run to be finished. The noise is fitted first, since the one-state model's would blur clones."""
    problem, parameters, labels, *_ = calling
    if has_free_start:
        parameters = replace(parameters, chain=parameters.chain.with_free_start())
    held = problem.with_known(labels)
    run = EMRun.begin(held, VARIATIONAL, parameters, np.ones((len(labels), 1)))
    run.iterate(held, _HELD_ITERATIONS, _HELD_TOLERANCE, False)
    memberships = choices.certain(problem.known, labels, parameters.clusters)
    return EMRun.begin(problem, VARIATIONAL, run.parameters, memberships)


def set_aside(emissions: Emissions, levels: np.ndarray) -> np.ndarray:
    """Which windows have too few reads, in all features, to be labelled."""
    return levels * emissions.log_unit < np.log(bins.UNMAPPABLE)
