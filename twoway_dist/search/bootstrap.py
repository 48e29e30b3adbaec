"""Fits to arrays drawn from a model, which have the data's chains, regressors and missing cells."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from twoway_dist.engine.problem import Problem
from twoway_dist.kernels.markov.sampling import sample_path
from twoway_dist.likelihoods.estimator import Estimator
from twoway_dist.likelihoods.terms import Slab
from twoway_dist.model import choices
from twoway_dist.model.emissions import Emissions
from twoway_dist.model.parameters import Parameters
from twoway_dist.options import Fitting
from twoway_dist.search import window_levels
from twoway_dist.search.em import EMRun

_ITERATIONS = 300
_GAIN = 1e-3  # of the objective, below which an estimate moves by a small part of its standard error


@dataclass
class Bootstrap:
    """Features keep their clusters, as far as the data is sure of them, so that none is empty by chance."""

    problem: Problem
    parameters: Parameters
    memberships: np.ndarray
    estimator: Estimator
    seed: int

    def refits(self, numbers: range) -> list[tuple[Parameters, np.ndarray]]:
        """Each one's estimates under the model's labels, and the expected cells of each (cluster, state)."""
        slab = self.problem.cells.as_one_piece()[0]
        return [self._refit(slab, np.random.default_rng([self.seed, 3, n])) for n in numbers]

    def _draw(self, slab: Slab, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The features' clusters, and cells that are missing where the slab's are."""
        known = self.problem.known
        chain = self.parameters.chain
        emissions = self.parameters.emissions
        chosen = (self.memberships.cumsum(1)[:, :-1] < rng.random((len(known), 1))).sum(1)
        clusters = choices.cluster_of(known, slice(None), chosen)
        paths = chain.paths(self.parameters.clusters)
        drawn = [sample_path(chain.cumulative, rng.random(slab.windows), slab.opens[:-1], 0) for _ in paths]
        states = np.array(drawn)[paths.argmax(0)[clusters]]
        regressors = [np.nan_to_num(x, posinf=0, neginf=0) for x in slab.regressors]
        if _refits_levels(emissions):  # fitted ones are shrunk, and would vary too little
            levels = rng.normal(0, np.sqrt(emissions.window_level_variance or 0), (1, slab.windows))
            regressors[-1 - emissions.family.has_trials] = levels
        shift = emissions.shift(regressors, slab.features)
        family, means, extras = emissions.of_cells(clusters, states, regressors, shift)
        return clusters, np.where(np.isnan(slab.cells), np.nan, family.draw(rng, means, extras))

    def _refit(self, slab: Slab, rng: np.random.Generator) -> tuple[Parameters, np.ndarray]:
        truth = self.parameters
        known = self.problem.known
        clusters, cells = self._draw(slab, rng)
        problem = self.problem.part([cells, *slab.regressors], self.problem.cells.bounds)
        memberships = choices.certain(known, clusters, truth.clusters)
        if _refits_levels(truth.emissions):
            problem = window_levels.refitted(problem, truth, memberships, sees_states=False).problem
        run = EMRun.begin(problem, self.estimator, truth.softened(), memberships)
        problem, run = window_levels.settled(problem, run, Fitting())
        run.iterate(problem, _ITERATIONS, _GAIN / problem.summary.observed)
        order = _aligned(run, truth, known, clusters)
        return _with_true_heights(
            run.parameters.reordered(*order), truth, clusters
        ), run.statistics.emissions.cells[np.ix_(*order)]


def _refits_levels(emissions: Emissions) -> bool:
    return emissions.has_window_levels and not emissions.holds_window_levels


def _with_true_heights(fitted: Parameters, truth: Parameters, clusters: np.ndarray) -> Parameters:
    """With each cluster's mean level at the truth's. No data tells that apart from the cluster's effects."""
    levels = fitted.emissions.feature_levels
    if levels is None:
        return fitted
    sizes = np.maximum(np.bincount(clusters, minlength=truth.clusters), 1)
    gaps = np.bincount(clusters, levels - truth.emissions.feature_levels, truth.clusters) / sizes
    emissions = fitted.emissions.with_feature_levels(slice(None), levels - gaps[clusters])
    return replace(fitted, emissions=emissions.replace(effects=emissions.effects + gaps[:, None]))


def _aligned(
    run: EMRun, truth: Parameters, known: np.ndarray, drawn: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The order of the clusters that best matches the `drawn` ones, and of the states by their means."""
    clusters = np.arange(truth.clusters)
    kinds = truth.emissions.family.kinds
    if (known < 0).all():
        shared = (drawn == clusters[:, None]) @ run.memberships + 1e-6 * np.eye(truth.clusters)
        costs = -shared if kinds is None else np.where(kinds[:, None] == kinds, -shared, np.inf)
        _, clusters = linear_sum_assignment(costs)
    true_means = truth.emissions.means
    fitted_means = run.parameters.emissions.means[clusters]
    scale = 1 if kinds is None else true_means.std(1, keepdims=True) + 1e-300
    gaps = ((true_means / scale)[:, :, None] - (fitted_means / scale)[:, None]) ** 2
    _, states = linear_sum_assignment(np.tensordot(truth.prior.weights, gaps, 1))
    return clusters, states
