"""For a model with a path for each cluster: its paths, its ploidies, and the features that fit none."""

import numpy as np

from twoway_dist.engine.problem import Problem
from twoway_dist.errors import few_numbers, listed
from twoway_dist.likelihoods.terms import Slab
from twoway_dist.model.parameters import Parameters
from twoway_dist.options import COPY_NUMBERS
from twoway_dist.search import posteriors
from twoway_dist.search.clones import bins, copy_numbers

CAP = 5.0  # on a Pearson residual, so that a few wild cells decide nothing
_MISFIT = 4.0  # times the usual feature's, from which a feature fits no cluster
_SHALLOW = 3.0  # times the usual feature's relative noise, from which the rest counts as misfit
_LEAST_SHARE = 0.25  # of the way to another cluster, for a feature to be a doublet
_DOUBLET = 12.0  # the z-score of that share, from which it is one
_LEAST_FOR_USUAL = 10  # features of a cluster, for its own median to be the usual misfit


def is_set_aside(problem: Problem, parameters: Parameters) -> np.ndarray:
    """By window. Only copy numbers with windows' levels have any."""
    if parameters.emissions.structure != COPY_NUMBERS or not parameters.emissions.has_window_levels:
        return np.zeros(problem.shape[1], bool)
    return copy_numbers.set_aside(parameters.emissions, problem.window_levels[:, :][0])


def states_of(
    problem: Problem, parameters: Parameters, memberships: np.ndarray, by_viterbi: bool = False
) -> np.ndarray:
    """(cluster, window): states from 1, and 0 in windows that have no data or are set aside."""
    states = posteriors.cluster_states(problem, parameters, memberships)
    if by_viterbi:
        states = (states > 0) * posteriors.best_cluster_paths(problem, parameters, memberships)
    return (states * ~is_set_aside(problem, parameters)).astype(np.int16)


def copies_of(states: np.ndarray) -> np.ndarray:
    return np.where(states > 0, states - np.float32(1), np.float32(np.nan))


def means_and_variances(
    slab: Slab, parameters: Parameters, clusters: np.ndarray, states: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Of a slab's cells, with the features in these clusters and the clusters in these states, from 0."""
    emissions = parameters.emissions
    shift = emissions.shift(slab.regressors, slab.features)
    family, means, extras = emissions.of_cells(clusters, states[clusters], slab.regressors, shift)
    variances = family.cell_variance(means, extras) + 1e-300
    if family.has_trials:
        kinds = np.zeros(len(means), int) if family.kinds is None else family.kinds
        has_trials = np.array([part.has_trials for part in family.parts])[kinds, None]
        means = np.where(has_trials, means * extras["trials"], means)
    return means, variances


def _towards_others(
    parameters: Parameters, states: np.ndarray, cluster: int, residuals: np.ndarray, slopes: np.ndarray
) -> np.ndarray:
    """(2, feature, cluster): the two sums of a regression of residuals on the way to each other cluster.

    `slopes` are the changes in a Pearson residual for a unit on the link scale.
    """
    effects = np.take_along_axis(parameters.emissions.effects, states, 1)
    ways = effects - effects[cluster]
    if parameters.emissions.structure == COPY_NUMBERS:  # a state with no copies is far from any other
        ways = np.clip(ways, -1 / parameters.emissions.log_unit, 1 / parameters.emissions.log_unit)
    return np.array([(residuals * slopes) @ ways.T, slopes**2 @ ways.T**2])


def misfits_of(
    problem: Problem, parameters: Parameters, clusters: np.ndarray, states: np.ndarray
) -> np.ndarray:
    """Each feature's mean squared Pearson residual over all labelled windows, with each capped.

    Two kinds of feature would pass by that alone, so their misfits are raised. One with very few reads fits
    anything. And a doublet is near its cluster in each window, though it leans towards another in them all.
    """
    sums = np.zeros((3, len(clusters)))  # of 1, the squares, and the logs of the relative variances
    leanings = np.zeros((2, len(clusters), parameters.clusters))
    family = parameters.emissions.family
    whole = problem.cells.rectangle(slice(0, len(clusters)), slice(0, problem.shape[1]))
    for slab in bins.small_slabs(whole):
        here = states[:, slab.start : slab.start + slab.windows]
        from_zero = np.maximum(here - 1, 0)
        means, variances = means_and_variances(slab, parameters, clusters, from_zero)
        seen = ~np.isnan(slab.cells) & (here[0] > 0)
        deviations = np.sqrt(variances)
        residuals = np.where(seen, np.clip((slab.cells - means) / deviations, -CAP, CAP), 0)
        sums[0] += seen.sum(1)
        sums[1] += (residuals**2).sum(1)
        if family.counts:
            sums[2] += np.log(variances / (means**2 + 1e-300)).sum(1, where=seen)
        if family.mean_range != (0, 1):
            slopes = np.where(seen, (means if family.counts else 1) / deviations, 0)
            for u in np.unique(clusters):
                rows = clusters == u
                leanings[:, rows] += _towards_others(parameters, from_zero, u, residuals[rows], slopes[rows])
    misfits, logs = sums[1:] / np.where(sums[0] > 0, sums[0], np.nan)
    misfits *= np.maximum(np.exp(logs - np.nanmedian(logs)) / _SHALLOW, 1)
    shares = leanings[0] / (leanings[1] + 1e-300)
    squared_scores = np.where(shares > _LEAST_SHARE, shares * leanings[0], 0).max(1)
    return np.maximum(misfits, _MISFIT * squared_scores / _DOUBLET**2)


def usual_misfits(misfits: np.ndarray, clusters: np.ndarray, count: int) -> np.ndarray:
    """By cluster: its features' median, within a factor of 2 of all features'. Libraries differ in noise."""
    overall = np.nanmedian(misfits)
    usual = np.full(count, overall)
    for u in np.flatnonzero(np.bincount(clusters[~np.isnan(misfits)], minlength=count) >= _LEAST_FOR_USUAL):
        usual[u] = np.clip(np.nanmedian(misfits[clusters == u]), overall / 2, 2 * overall)
    return usual


def are_misfits(misfits: np.ndarray, usual: np.ndarray) -> np.ndarray:
    return misfits > _MISFIT * np.maximum(usual, 0.1)


def about_misfits(names: np.ndarray) -> list[str]:
    if not len(names):
        return []
    return [
        f"{len(names):,} feature(s) fit no cluster, as doublets, noisy cells and strangers do: "
        f"{listed(names)}; is_misfit marks them, so leave them out of what you count"
    ]


def about_ploidies(ploidies: np.ndarray, others: np.ndarray) -> list[str]:
    if not len(unsure := np.flatnonzero(~np.isnan(others))):
        return []
    first = unsure[0]
    return [
        f"the ploidy of cluster {few_numbers(unsure + 1)} is ambiguous: cluster {first + 1} fits about as "
        f"well at {others[first]:.1f} as at {ploidies[first]:.1f}; give --ploidy if you know it"
    ]
