"""One split of an array into cells to fit on and cells to score on."""

from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np

from twoway_dist.engine.problem import Problem
from twoway_dist.likelihoods.estimators.variational import VARIATIONAL
from twoway_dist.model import choices
from twoway_dist.model.parameters import Parameters
from twoway_dist.options import Fitting
from twoway_dist.search import window_levels
from twoway_dist.search.dense.sample import CELLS, Sample
from twoway_dist.search.dense.starts import Beginnings
from twoway_dist.search.em import EMRun
from twoway_dist.search.fitter import sample_of, search_optimum
from twoway_dist.search.sparse.samples import NestedSamples, two_samples
from twoway_dist.search.stretches import bounds_of
from twoway_dist.search.validation import half_of, predictive

_LONG = 2**12  # windows of an array whose stretches are held out
_STRETCH = 64  # windows
_SMALL = 2**16  # cells, below which a fit is cheap enough for more effort
# Where the clusters are fixed between rounds: the cells to fit on, the rounds, and a start's iterations.
_MOST_FIXED_CELLS = 2**18
_ROUNDS = 3
_START_ITERATIONS = 8

# What is held out: what suits the array; stretches of windows; or all samples but one.
Holding = Literal["usual", "stretches", "samples"]


def is_sparse(problem: Problem) -> bool:
    """Whether the array is held out as two samples of its patterns."""
    return problem.plan.patterns and problem.size > 2 * CELLS


class HeldOut:
    """A long array holds out whole stretches, and a short one a random half of its cells.

    The array is in memory, or else `is_sparse`, and then only a sample of it is used. Where a pass would take
    each cell through every cluster's density, EM runs with the features fixed in their clusters.
    """

    def __init__(
        self,
        problem: Problem,
        blank: Parameters,
        seed: int,
        holding: Holding = "usual",
        sample: np.ndarray | None = None,
    ) -> None:
        """`sample` has the windows to fit on, if the other samples are held out."""
        self.holding = holding
        features, windows = problem.shape
        self.blank = blank.with_chain(initial=None)
        starts, moves = (4, 4) if problem.size <= _SMALL else (2, 0)
        self.effort = Fitting(starts=starts, moves=moves, max_iter=60, tol=1e-4, seed=seed)
        self.is_long = windows >= max(_LONG, 8 * features) or is_sparse(problem)
        # A level from half of a window's cells errs with the clusters that they are in, which states learn.
        needs_columns = blank.emissions.has_window_levels and windows >= _STRETCH
        self.hides_cells = holding == "usual" and not self.is_long and not needs_columns
        self.fixes_clusters = (
            blank.emissions.cellwise
            and blank.chain.is_shared
            and problem.is_by_cell(blank.emissions)
            and not choices.are_pinned(problem.known)
        )
        rng = np.random.default_rng([seed, 3])
        if not self.hides_cells:
            problem, self.blank = window_levels.with_first_levels(problem, self.blank, rng)
        if self.hides_cells:
            half = half_of(problem, seed, 0, is_hidden=False)
            self.train, self.blank = window_levels.with_first_levels(half, self.blank, rng)
            self.test = half_of(problem, seed, 0, is_hidden=True)
            if blank.emissions.has_window_levels:
                self.test = self.test.with_window_levels(self.train.window_levels)
        elif holding == "samples":
            assert sample is not None
            self.train = _in_windows(problem, sample)
            self.test = _in_windows(problem, np.setdiff1d(np.arange(windows), sample))
        elif is_sparse(problem):
            self.train, self.test = two_samples(problem, rng)
        else:
            period = 2 * max(1, problem.size // _MOST_FIXED_CELLS if self.fixes_clusters else 1)
            stretch = min(_STRETCH, max(windows // 8, 1))
            turns = np.arange(windows) // stretch % min(period, 2 * max(windows // _LONG, 1))
            self.train = _in_windows(problem, np.flatnonzero(turns == 0))
            self.test = _in_windows(problem, np.flatnonzero(turns == 1))
        sparsity = self.train.summary.sparsity
        if sparsity:  # zeros say little, so a gain is measured against the other cells
            share = min(1, 4 * max(sparsity.filled.sum(), 1) / self.train.summary.observed)
            self.effort = replace(self.effort, tol=share * self.effort.tol)

    @cached_property
    def _sample(self) -> Sample | NestedSamples:
        return sample_of(self.train, self.blank, np.random.default_rng([self.effort.seed, 4]))

    def fit(self, shape: tuple[int, int]) -> EMRun:
        if self.fixes_clusters:
            return self._fit_in_rounds(shape)
        run, _ = search_optimum(
            self.train, self._sample, VARIATIONAL, shape, self.effort, may_empty_clusters=False
        )
        return self.run_from(run.parameters, run.memberships, self.effort.max_iter)

    def _fit_in_rounds(self, shape: tuple[int, int]) -> EMRun:
        """The features choose their clusters only between the rounds."""
        sample = self._sample
        assert isinstance(sample, Sample)
        beginnings = Beginnings(sample, *shape)
        rng = np.random.default_rng([self.effort.seed, *shape])
        runs = []
        for kind in ["best k-means", *["k-means"] * (self.effort.start_count - 1)]:
            start, sampled = beginnings.start(kind, rng)
            memberships = sample.all_memberships(self.train, start, sampled)
            runs.append(self.run_from(start, memberships, _START_ITERATIONS))
        run = max(runs, key=lambda tried: tried.loglik)
        for _ in range(_ROUNDS):
            fixed = run.memberships
            chosen = VARIATIONAL.expect(self.train, run.parameters, fixed).memberships
            run = self.run_from(run.parameters, chosen, self.effort.max_iter // _ROUNDS)
            if (chosen.argmax(1) == fixed.argmax(1)).all():
                break
        return run

    def run_from(self, parameters: Parameters, memberships: np.ndarray, iterations: int) -> EMRun:
        """EM on the training cells."""
        return self._run_on(self.train, parameters, memberships, iterations)

    def refitted_on_test(self, run: EMRun, iterations: int) -> EMRun:
        """EM on the cells that were held out, from where a run on the others ended."""
        return self._run_on(self.test, run.parameters.softened(), run.memberships, iterations)

    def _run_on(
        self, problem: Problem, parameters: Parameters, memberships: np.ndarray, iterations: int
    ) -> EMRun:
        problem, memberships = self._with_any_fixed(problem, memberships)
        run = EMRun.begin(problem, VARIATIONAL, parameters, memberships)
        run.iterate(problem, iterations, self.effort.tol)
        if self.fixes_clusters:  # as if the features had been free, and had chosen these clusters
            labels = problem.known
            run.statistics = run.statistics._replace(
                memberships=np.eye(parameters.clusters)[labels],
                loglik=run.loglik + np.log(run.parameters.family_weights[labels]).sum(),
            )
        return run

    def _with_any_fixed(self, problem: Problem, memberships: np.ndarray) -> tuple[Problem, np.ndarray]:
        if not self.fixes_clusters:
            return problem, memberships
        return problem.with_known(memberships.argmax(1)), np.ones((len(memberships), 1))

    def score(self, run: EMRun) -> float:
        """The log density of the cells that were held out."""
        parameters = run.parameters.softened()
        if self.hides_cells:
            return predictive(self.train, self.test, parameters, run.memberships)
        problem, memberships = self._with_any_fixed(self.test, run.memberships)
        score = VARIATIONAL.expect(problem, parameters, memberships).loglik
        if parameters.emissions.has_window_levels:  # they were fitted to these very cells
            score -= window_levels.penalty(problem, parameters, memberships)
        return score

    @cached_property
    def baseline(self) -> float:
        """The score of one state, with the known clusters and one more for each family of free features."""
        known = self.train.known
        if known.max() < 0:
            return self.score(self.fit((len(self.blank.emissions.family.parts), 1)))
        clusters = int(known.max()) + 1 + len(set(known[known < 0]))
        return self.score(self.fit((clusters, 1)))


def _in_windows(problem: Problem, columns: np.ndarray) -> Problem:
    cells = problem.cells
    sources = [x[:, :].take(columns, 1) if x.shape[1] > 1 else x for x in cells.sources]
    return problem.part(sources, bounds_of(columns, cells.bounds), is_local=True)
