"""Starts for a model with a path for each cluster: clusters from binned values, then states."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import linear_sum_assignment

from twoway_dist.engine.problem import Problem
from twoway_dist.likelihoods.estimators.variational import VARIATIONAL
from twoway_dist.likelihoods.paths import paths_of
from twoway_dist.model import choices
from twoway_dist.model.parameters import Parameters
from twoway_dist.options import Fitting
from twoway_dist.search import partitions
from twoway_dist.search.clones import bins
from twoway_dist.search.clones.splitting import Splitter
from twoway_dist.search.driver import TrialRecord
from twoway_dist.search.em import EMRun
from twoway_dist.search.stretches import stretches

_CELLS = 2**21  # on which the starts are compared
_LEAST_WINDOWS = 512  # among them
_ITERATIONS = 12  # of a start
_TOLERANCE = 1e-5
_STAYING = 0.98


def by_falling_size(labels: np.ndarray) -> np.ndarray:
    return np.argsort(np.argsort(-np.bincount(labels), kind="stable"))[labels]


def by_k_means(binned: bins.Binned, clusters: int, known: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    points = np.ascontiguousarray(binned.values * np.sqrt(binned.bin_weights))
    return np.where(known < 0, partitions.best_k_means(points, clusters, rng, known), known)


def first_clusters(
    binned: bins.Binned, clusters: int, known: np.ndarray, least_change: float, seed: int
) -> np.ndarray:
    """By splits and merges, or if any feature's cluster is known, by k-means from those."""
    rng = np.random.default_rng([seed, 6])
    if choices.are_pinned(known):
        return known
    if (known >= 0).any():
        return by_k_means(binned, clusters, known, rng)
    return by_falling_size(Splitter(binned, least_change, rng).clusters(clusters, clusters))


def one_state(parameters: Parameters) -> Parameters:
    """A model of one cluster and one state, at about these parameters' usual mean."""
    weights = np.outer(parameters.prior.weights, parameters.chain.stationary)
    emissions = parameters.emissions.with_components(lambda values: np.full((1, 1), (weights * values).sum()))
    return parameters.with_values(np.ones(1), np.ones((1, 1)), emissions)


def fresh_memberships(problem: Problem, parameters: Parameters) -> np.ndarray:
    """Clusters that are found in the cells, each matched to the one of the model's that suits it best."""
    known = problem.known
    count = parameters.clusters
    if choices.count(known, count) == 1:
        return np.ones((len(known), 1))
    binned = bins.binned(problem, one_state(parameters).emissions)
    labels = first_clusters(binned, min(count, len(known)), known, 0.0, 0)
    if (known < 0).all() and np.ptp(parameters.emissions.effects, axis=0).any():
        logliks = np.zeros((count, count))  # (group, cluster)
        for turn in range(count):
            paths = paths_of(problem, parameters, np.eye(count)[(labels + turn) % count])
            results = problem.run(
                *(path.data.chain_term(path.parameters, path.memberships) for path in paths)
            )
            logliks[(np.arange(count) - turn) % count, np.arange(count)] = [
                result.loglik for result in results
            ]
        labels = linear_sum_assignment(logliks, maximize=True)[1][labels]
    return choices.certain(known, labels, count)


def with_states(
    null: Parameters, labels: np.ndarray, clusters: int, effects: np.ndarray, transition: np.ndarray
) -> Parameters:
    """A model of `null`'s kind for features with these labels. `effects` are (state,) or (cluster, state)."""
    shape = clusters, len(transition)
    emissions = null.emissions.with_components(lambda values: np.tile(values, shape))
    weights = np.bincount(labels, minlength=clusters) + 0.01
    return null.with_values(
        weights / weights.sum(), transition, emissions.replace(effects=effects + np.zeros(shape))
    )


def _first_effects(
    null: Parameters, means: np.ndarray, states: int, start: int, rng: np.random.Generator
) -> np.ndarray:
    """From the clusters' `profiles`: evenly over their range for every third start, and else by k-means."""
    values = means[~np.isnan(means)]
    if start % 3 == 2:
        centres = np.linspace(np.quantile(values, 0.002), np.quantile(values, 0.998), states)
    else:
        partition = partitions.k_means if start else partitions.best_k_means
        centres = np.sort(
            partitions.centres_of(values[:, None], partition(values[:, None], states, rng), states)[0][:, 0]
        )
    emissions = null.emissions
    if emissions.family.mean_range == (0, 1):
        return emissions.family.link(np.clip(centres, 0.02, 0.98))
    return centres + emissions.effects.item()


def best_run(
    problem: Problem, null: Parameters, shape: tuple[int, int], effort: Fitting, progress: Callable[..., None]
) -> tuple[EMRun, list[TrialRecord]]:
    """The run to be finished, and the starts. Every other start has its clusters from k-means."""
    clusters, states = shape
    known = problem.known
    binned = bins.binned(problem, null.emissions)
    split = first_clusters(binned, clusters, known, 0.0, effort.seed)
    windows = max(_CELLS // len(known), _LEAST_WINDOWS)
    part = problem
    if windows < problem.shape[1]:
        part, _ = stretches(problem, np.arange(len(known)), windows, np.random.default_rng([effort.seed, 7]))
    transition = _STAYING * np.eye(states) + (1 - _STAYING) / states
    runs: list[tuple[EMRun, np.ndarray]] = []
    record = []
    for start in range(effort.start_count):
        progress("starts", start, effort.start_count, None)
        rng = np.random.default_rng([effort.seed, 1, start])
        is_split = start % 2 == 0 or part is not problem  # stretches may miss what tells a cluster apart
        labels = split if is_split else by_k_means(binned, clusters, known, rng)
        means = bins.profiles(part, null.emissions, labels, binned.feature_weights, clusters)
        parameters = with_states(
            null, labels, clusters, _first_effects(null, means, states, start // 2, rng), transition
        )
        held = part.with_known(labels)
        run = EMRun.begin(held, VARIATIONAL, parameters, np.ones((len(known), 1)))
        run.iterate(held, min(_ITERATIONS, effort.max_iter), _TOLERANCE, effort.accelerate)
        passes = run.passes
        if part is problem:
            run = EMRun.begin(part, VARIATIONAL, run.parameters, choices.certain(known, labels, clusters))
            passes += run.iterate(
                part, min(_ITERATIONS, effort.max_iter), _TOLERANCE, effort.accelerate
            ).passes
        runs.append((run, labels))
        record.append(TrialRecord("splits" if is_split else "k-means", run.loglik, passes))
    best, labels = max(runs, key=lambda pair: pair[0].loglik)
    if part is not problem:
        best = EMRun.begin(
            problem, VARIATIONAL, best.parameters.softened(), choices.certain(known, labels, clusters)
        )
    return best, record
