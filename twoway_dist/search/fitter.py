"""From cells to a run that is worth finishing: choose a sample, and search it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from twoway_dist.engine.problem import Problem
from twoway_dist.likelihoods.estimator import Estimator
from twoway_dist.model.parameters import Parameters
from twoway_dist.options import Fitting
from twoway_dist.progress import silent
from twoway_dist.search.clones import path_starts
from twoway_dist.search.dense.dense_strategy import DenseStrategy
from twoway_dist.search.dense.sample import CELLS, Sample
from twoway_dist.search.driver import Search, Strategy, TrialRecord
from twoway_dist.search.em import EMRun
from twoway_dist.search.sparse.samples import NestedSamples
from twoway_dist.search.sparse.sparse_strategy import SparseStrategy


def sample_of(problem: Problem, blank: Parameters, rng: np.random.Generator) -> Sample | NestedSamples:
    """What the search will see. `blank` gives the kind of model."""
    stationary = blank.with_chain(initial=None)  # a sample's stretches do not start where the chains do
    if problem.plan.patterns and problem.size > CELLS and blank.chain.is_shared:
        return NestedSamples(problem, stationary, rng)
    return Sample(problem, stationary, rng)


def search_optimum(
    problem: Problem,
    sample: Sample | NestedSamples,
    estimator: Estimator,
    shape: tuple[int, int],
    effort: Fitting,
    progress: Callable[..., None] = silent,
    may_empty_clusters: bool = True,
) -> tuple[EMRun, list[TrialRecord]]:
    """The run to be finished on the whole array, and the trials that led to it."""
    if isinstance(sample, Sample) and not sample.base.chain.is_shared:
        run, record = path_starts.best_run(problem, sample.base, shape, effort, progress)
    else:
        strategy: Strategy
        if isinstance(sample, NestedSamples):
            strategy = SparseStrategy(problem, sample, estimator.for_search, shape, effort)
        else:
            strategy = DenseStrategy(problem, sample, estimator.for_search, shape, effort)
        search = Search(strategy, estimator.for_search, effort, progress)
        search.run()
        run = strategy.on_whole_array(estimator, may_empty_clusters and estimator.has_memberships)
        record = search.record
    if effort.initial == "free":
        start = replace(run.parameters, chain=run.parameters.chain.with_free_start())
        run = EMRun.begin(problem, estimator, start, run.memberships)
    return run, record
