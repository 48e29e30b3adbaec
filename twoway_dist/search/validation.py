"""Fits on one half of the cells, scored on the other."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from twoway_dist.engine import graphs
from twoway_dist.engine.cells import Cells
from twoway_dist.engine.pieces import Rectangle
from twoway_dist.engine.problem import Problem
from twoway_dist.engine.storage.views import Half
from twoway_dist.errors import InputError
from twoway_dist.likelihoods.averaging import log_densities
from twoway_dist.likelihoods.estimator import Estimator
from twoway_dist.model import choices
from twoway_dist.model.emissions import Emissions
from twoway_dist.model.parameters import Parameters
from twoway_dist.options import Fitting
from twoway_dist.search import window_levels
from twoway_dist.search.dense.sample import CELLS, Sample
from twoway_dist.search.fitter import sample_of, search_optimum
from twoway_dist.search.posteriors import PathPosteriors
from twoway_dist.search.sparse.samples import NestedSamples

_BATCH = 2**16  # log densities at once


def half_of(problem: Problem, seed: int, split: int, is_hidden: bool) -> Problem:
    """A random half of the cells, with the rest missing."""
    cells = problem.cells
    sources = [Half(cells.sources[0], seed, split, is_hidden), *cells.sources[1:]]
    if problem.size <= CELLS:
        sources = [source[:, :] for source in sources]
    half = problem.part(sources, cells.bounds)
    if not half.summary.observed:
        raise InputError(f"{problem.summary.observed} observed cells are too few to split in two")
    return half


@dataclass
class Validation:
    problem: Problem
    blank: Parameters
    estimator: Estimator
    effort: Fitting

    def scores(self, split: int, shapes: list[tuple[int, int]]) -> list[float]:
        """Everything before the score, the starts too, sees the training half alone."""
        train = half_of(self.problem, self.effort.seed, split, is_hidden=False)
        test = half_of(self.problem, self.effort.seed, split, is_hidden=True)
        seed = int(np.random.default_rng([self.effort.seed, split]).integers(2**62))
        effort = replace(self.effort, seed=seed)
        family = self.blank.emissions.family
        all_free = -1 - family.kinds_of(train.known)  # for the least model, which has no room for known ones
        train, blank = window_levels.with_first_levels(train, self.blank, np.random.default_rng(seed))
        samples: dict[bool, Sample | NestedSamples] = {}
        scores = []
        for shape in shapes:
            known = self.problem.known if shape[0] > len(family.parts) else all_free
            problem = train.with_known(known)
            has_known = bool((known >= 0).any())
            if has_known not in samples:
                samples[has_known] = sample_of(problem, blank, np.random.default_rng(seed))
            run, _ = search_optimum(
                problem, samples[has_known], self.estimator, shape, effort, may_empty_clusters=False
            )
            problem, run = window_levels.settled(problem, run, effort)
            run.iterate(problem, effort.max_iter, effort.tol, effort.accelerate)
            if blank.emissions.has_window_levels:
                test = test.with_window_levels(problem.window_levels)
            if self.estimator.has_memberships:
                scores.append(predictive(problem, test, run.parameters, run.memberships))
            else:
                scores.append(self.estimator.score(test.with_known(known), run.parameters))
        return scores


def predictive(train: Problem, test: Problem, parameters: Parameters, memberships: np.ndarray) -> float:
    """The sum of each hidden cell's log density, under the posteriors that the training cells give."""
    posteriors = graphs.Shared(PathPosteriors(train, parameters, memberships))
    pairs = choices.pairs_in(memberships > 0, train.known)
    scoring = graphs.Shared(
        _Scoring(parameters.emissions, pairs.features, pairs.clusters, memberships[pairs.mask])
    )
    cells = graphs.Shared(train.cells)
    rows = slice(0, len(memberships))
    calls = [
        graphs.Call("score", _score, scoring, posteriors, cells, test.cells.rectangle(rows, span))
        for span in train.cells.slabs()
    ]
    return float(sum(graphs.compute(calls)) + parameters.emissions.constant(test.summary))


class _Scoring(NamedTuple):
    """The pairs of a feature and a cluster that have any share of the memberships."""

    emissions: Emissions
    features: np.ndarray
    clusters: np.ndarray
    shares: np.ndarray


def _score(scoring: _Scoring, posteriors: PathPosteriors, train: Cells, test: Rectangle) -> float:
    """That sum over one slab."""
    emissions, features, clusters, shares = scoring
    log_posteriors = np.log(posteriors.of(train.slab(test.windows), test.windows) + 1e-300)
    slab = test[0]
    by_cell = np.full(slab.cells.shape, -np.inf)
    step = max(1, _BATCH // log_posteriors[0].size)
    for first in range(0, len(shares), step):
        some = slice(first, first + step)
        joint = log_densities(slab, emissions, features[some], clusters[some])
        joint += (
            log_posteriors if len(log_posteriors) == 1 else log_posteriors[posteriors.path_of[clusters[some]]]
        )
        top = joint.max(2)
        densities = shares[some, None] * np.exp(joint - top[..., None]).sum(2)
        np.logaddexp.at(by_cell, features[some], top + np.log(densities))
    return float(by_cell[~np.isnan(slab.cells)].sum())
