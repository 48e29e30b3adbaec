"""The search on sparse cells: every candidate makes moves, and the better half go on to a larger sample."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle

import numpy as np

from twoway_dist.engine import heap
from twoway_dist.engine.problem import Problem
from twoway_dist.likelihoods.estimator import Estimator
from twoway_dist.model import choices
from twoway_dist.options import Fitting
from twoway_dist.search import redundancy
from twoway_dist.search.driver import Candidate, Seeds, Stage, Strategy, Trial
from twoway_dist.search.em import EMRun
from twoway_dist.search.sparse.samples import NestedSamples
from twoway_dist.search.sparse.sparse_trials import CROSS, SparseTrials

# For each start, the moves may take the work of so many passes over the whole array.
_PASSES = 14
_LEAST_SECONDS = 0.05
# A model smaller than this has far fewer optima, and gets less. A free cluster counts for several states.
_FULL_SIZE = 22
_CLUSTER_SIZE = 5
_SAME = 3e-5  # of the objective: optima closer than this are taken for one
# A sample cannot rank optima that are nearer than this, in log-likelihood for each free parameter, since
# fitting its own noise gains each about four times as much.
_UNRANKED = 0.125
_IDLE_ROUNDS = 2  # after which the first stage ends, if the sample cannot rank most of the candidates
# An array so many times its largest sample gets no more moves than one of that size, and makes none itself.
_MOST_RATIO = 16
_REFIT_ITERATIONS = 5  # on the largest sample, before spare clusters are looked for there


class SparseStrategy(Strategy):
    maker: SparseTrials
    move_passes = 20

    def __init__(
        self,
        whole: Problem,
        samples: NestedSamples,
        estimator: Estimator,
        shape: tuple[int, int],
        effort: Fitting,
    ) -> None:
        self.whole = whole
        self.samples = samples
        self.estimator = estimator
        self.effort = effort
        self.maker = SparseTrials(
            samples.problems[0], samples.windows, samples.blank, estimator, shape, effort
        )
        self.stages = _stages(whole, samples)
        self.candidates: list[Candidate] = []
        self._movers = effort.start_count  # the best so many candidates get a move in each round
        self._kinds: Iterator[str] | None = None  # of the moves to come in this stage
        self._parents: list[tuple[int, int]] = []  # of each move of this round, among the candidates
        self._idle_rounds = 0  # in a row, that did not raise the best
        self._has_agreed = False  # whether the first stage ended so, which shows that optima are few

    def best(self) -> Candidate:
        return _distinct(self.candidates)[0]

    def reported(self, candidate: Candidate) -> float:
        """As if the whole array were like the sample."""
        return candidate.loglik * self.whole.summary.observed / self.maker.problem.summary.observed

    def start_rounds(self) -> list[list[str]]:
        second = "random" if self.estimator.is_composite else "k-means"
        return [[second if n % 2 else "k-means" for n in range(self.effort.start_count)]]

    def starts(self, kinds: list[str], seeds: Seeds) -> list[Trial]:
        return [Trial(kind, SparseTrials.start, (kind, seeds(n))) for n, kind in enumerate(kinds)]

    def add(self, candidates: list[Candidate]) -> None:
        self.candidates += candidates

    def enter(self, stage: int) -> list[Trial]:
        """Each larger sample takes half as many candidates. The whole array takes two, and moves one."""
        self._kinds = None
        self._idle_rounds = 0
        problem = self.stages[stage].problem
        if stage == 0:
            return []
        heap.release()
        if (
            problem is self.whole
            and self.effort.moves is None
            and (self._has_agreed or self._ratio > _MOST_RATIO)
        ):
            self._movers = 0
            return []
        count = 2 if problem is self.whole else max(2, self.effort.start_count >> stage)
        carried = _distinct(self.candidates)[:count]
        self._movers = 1 if problem is self.whole else count
        self.maker = replace(self.maker, problem=problem)
        self.candidates = []
        return [Trial("carried", SparseTrials.carried, (candidate,)) for candidate in carried]

    def moves(self, most: int | None, seeds: Seeds) -> list[Trial]:
        """All moves of a round are of one kind, and the kinds take turns."""
        if self._kinds is None:
            self._kinds = cycle(self.maker.move_kinds(has_rivals=len(_distinct(self.candidates)) > 1))
        kind = next(self._kinds, None)
        if kind is None:
            return []
        candidates = self.candidates
        candidates.sort(key=lambda candidate: -candidate.loglik)
        if most is None and self._is_settled():
            return []
        self._parents = []
        trials = []
        for n in range(min(self._movers, len(candidates), most or self._movers)):
            rng = seeds(n)
            mate = (n + rng.integers(1, len(candidates))) % len(candidates) if kind == CROSS else n
            self._parents.append((n, int(mate)))
            trials.append(Trial(kind, SparseTrials.move, (kind, candidates[n], candidates[mate], rng)))
        return trials

    @property
    def _ratio(self) -> float:
        return self.whole.shape[1] / self.samples.problem.shape[1]

    def _mostly_within(self, gap: float) -> bool:
        best = self.candidates[0].loglik
        at_best = sum(best - candidate.loglik <= gap for candidate in self.candidates)
        return at_best > max(2, len(self.candidates) // 2)

    def _is_settled(self) -> bool:
        """Whether more moves in this stage are unlikely to help."""
        if self._mostly_within(_SAME * abs(self.candidates[0].loglik)):
            return True
        if self._has_agreed:  # the second sample still gets a try, since it shows rarer states
            return self._idle_rounds > 0 or self.maker.problem is not self.stages[1].problem
        if (
            len(self.stages) > 1
            and self.maker.problem is self.stages[0].problem
            and self._idle_rounds >= _IDLE_ROUNDS
        ):
            free = self.maker.blank.free_count(*self.maker.shape, choices.are_pinned(self.whole.known))
            self._has_agreed = self._mostly_within(_UNRANKED * free)
        return self._has_agreed

    def add_moved(self, candidates: list[Candidate]) -> bool:
        """A cross replaces only the parent that it is more like, so that unlike candidates stay."""
        before = [candidate.loglik for candidate in self.candidates]
        for parents, child in zip(self._parents, candidates, strict=True):
            if child.loglik > min(self.candidates[n].loglik for n in parents):
                gaps = [self.maker.distance(child, self.candidates[n]) for n in parents]
                nearer = parents[int(np.argmin(gaps))]
                if child.loglik > self.candidates[nearer].loglik + 1e-10 * abs(
                    child.loglik
                ):  # not by rounding
                    self.candidates[nearer] = child
        gain = self.best().loglik - before[0]
        self._idle_rounds = 0 if gain > _SAME * abs(before[0]) else self._idle_rounds + 1
        if len(self.stages) > 1:  # on a large array, wait also for the followers that still gain
            gain = max(candidate.loglik - old for candidate, old in zip(self.candidates, before, strict=True))
        return gain > _SAME * abs(before[0])

    def _pass_seconds(self, problem: Problem) -> float:
        clusters, states = self.maker.shape
        blank = self.maker.blank
        return self.estimator.seconds(
            problem, blank.with_values(np.ones(clusters), np.eye(states), blank.emissions)
        )

    def seconds_for_moves(self) -> float:
        clusters, states = self.maker.shape
        free_clusters = choices.count(self.whole.known, clusters) - 1
        size = min(1, (states + 1 + _CLUSTER_SIZE * free_clusters) / _FULL_SIZE)
        pass_seconds = self._pass_seconds(self.whole) * min(1, _MOST_RATIO / self._ratio)
        return max(_PASSES * size**2 * pass_seconds, _LEAST_SECONDS) * self.effort.start_count

    def runs_trials_at_once(self) -> bool:
        problem = self.maker.problem
        return problem.cells.is_local or problem.cells.is_quick(self._pass_seconds(problem))

    def is_worth_sending(self) -> bool:
        """A sample is small enough to send. On the whole array, the passes go to the cluster instead."""
        return self.maker.problem.cells.is_local

    def on_whole_array(self, estimator: Estimator, empties_spare_clusters: bool) -> EMRun:
        best = self.best().run
        if empties_spare_clusters:
            largest = self.samples.problem
            refitted = EMRun.begin(largest, estimator, best.parameters, best.memberships)
            refitted.iterate(largest, _REFIT_ITERATIONS, self.effort.tol)
            emptied = redundancy.empty_spare_clusters(self.samples, refitted)
            best = best if emptied is refitted else emptied
        is_carried = self.samples.is_whole or self.maker.problem is self.whole
        parameters = best.parameters if is_carried else best.parameters.softened()
        return EMRun.begin(self.whole, estimator, parameters, best.memberships)


def _stages(whole: Problem, samples: NestedSamples) -> list[Stage]:
    """Most of the work goes to the samples, where a move is cheapest."""
    first, *larger = samples.problems
    if samples.is_whole:
        return [Stage(first, share=1.0, patience=8)]
    stages = [Stage(first, share=0.4 if larger else 0.7, patience=8)]
    stages += [Stage(sample, share=0.75 / (len(larger) - n), patience=6) for n, sample in enumerate(larger)]
    return [*stages, Stage(whole, share=1.0, patience=3)]


def _distinct(candidates: list[Candidate]) -> list[Candidate]:
    """From the best, with one for each optimum."""
    distinct: list[Candidate] = []
    for candidate in sorted(candidates, key=lambda candidate: -candidate.loglik):
        if not distinct or distinct[-1].loglik - candidate.loglik > _SAME * abs(candidate.loglik):
            distinct.append(candidate)
    return distinct
