"""One trial on sparse cells: a fresh start or a move, and the EM that follows it."""

from dataclasses import dataclass, replace

import numpy as np

from twoway_dist.engine.problem import Problem
from twoway_dist.likelihoods.estimator import Estimator
from twoway_dist.likelihoods.estimators.variational import VARIATIONAL
from twoway_dist.model import choices
from twoway_dist.model.parameters import Parameters
from twoway_dist.options import Fitting
from twoway_dist.search.dense.starts import Beginning, perturbed
from twoway_dist.search.driver import Candidate
from twoway_dist.search.em import EMRun
from twoway_dist.search.sparse import moves
from twoway_dist.search.sparse.drafts import Draft
from twoway_dist.search.sparse.windows import DistinctWindows

GROW = "grow and merge"
CROSS = "cross"
MOVE_FEATURES = "move features"
RESEED = "reseed clusters"

_ITERATIONS_APART = 10  # of a start, with a cluster for each feature
_ITERATIONS_GROWN = 3  # of a move, with spare clusters and states
_MOST_MERGED = 128  # groups of features that a start merges down from
_TOLERANCE = 1e-5  # of the objective: trials need only be ranked


@dataclass
class _WithDraft(Candidate):
    draft: Draft | None = None  # once it has been needed


@dataclass
class SparseTrials:
    problem: Problem
    windows: DistinctWindows
    blank: Parameters  # gives the kind of model
    estimator: Estimator
    shape: tuple[int, int]
    effort: Fitting

    def start(self, kind: str, rng: np.random.Generator) -> Candidate:
        """Find states with each feature in a cluster by itself, and then merge the features."""
        known = self.problem.known
        clusters, states = self.shape
        like = self.blank.with_emissions(
            extras=self.blank.emissions.family.first_extras(self.problem.summary)
        )
        draft = Draft(like, known, *self.windows.first_sums(states, rng), known, clusters)
        passes = 0
        if not choices.are_pinned(known):
            each = np.arange(len(known))
            plain = like.with_emissions(structure="free", mean_terms=())
            apart = replace(draft, like=plain, known=each, labels=each, clusters=len(each))
            run = self._variational(self.problem.with_known(each), apart.model(), _ITERATIONS_APART)
            passes = run.passes
            like = like.with_emissions(extras=run.parameters.emissions.with_single_extras().extras)
            sums = run.statistics.emissions.moments[..., :2]
            draft = Draft(like, known, sums, run.statistics.chain.transitions, known, clusters)
            groups = max(_MOST_MERGED, clusters)
            labels = clusters + each if len(each) <= groups else draft.features.seeded(groups, rng)
            draft = draft.relabelled(labels).reduced(clusters, states)
        parameters, memberships = draft.model()
        if kind == "random":
            parameters = perturbed(parameters, rng)
        return self._run((parameters, memberships), passes)

    def carried(self, candidate: Candidate) -> Candidate:
        """A candidate from a smaller sample, on these cells."""
        return self._run((candidate.run.parameters.softened(), candidate.run.memberships), 0)

    def move_kinds(self, has_rivals: bool) -> list[str]:
        """The kinds of move that can help, in their order."""
        is_free = self.shape[0] > 1 and not choices.are_pinned(self.problem.known)
        can_help = {
            GROW: is_free or self.shape[1] > 1,
            CROSS: has_rivals,
            MOVE_FEATURES: is_free,
            RESEED: is_free,
        }
        return [kind for kind in (GROW, MOVE_FEATURES, CROSS, GROW, RESEED, CROSS) if can_help[kind]]

    def move(self, kind: str, parent: Candidate, mate: Candidate, rng: np.random.Generator) -> Candidate:
        """Only a cross takes anything from the `mate`."""
        draft = self._draft_of(parent)
        rival = min(parent.loglik, mate.loglik)
        if kind == MOVE_FEATURES:
            return self._run(moves.with_features_moved(draft, rng).model(), 0, rival)
        if kind == RESEED:
            return self._run(moves.reseeded(draft, rng).model(), 0, rival)
        if kind == CROSS:
            larger = moves.crossed(draft, self._draft_of(mate), rng)
        else:
            larger = moves.grown(draft, self.windows, rng)
        run = self._variational(self.problem, larger.model(), _ITERATIONS_GROWN)
        draft = Draft.of(self.problem, run.parameters, run.memberships)
        return self._run(draft.reduced(*self.shape).model(), run.passes + 1, rival)

    def distance(self, one: Candidate, other: Candidate) -> float:
        """What the one's states would lose, each under the other's nearest state."""
        return self._draft_of(one).gaps_to(self._draft_of(other)).min(1).sum()

    def _draft_of(self, candidate: Candidate) -> Draft:
        assert isinstance(candidate, _WithDraft)
        if candidate.draft is None:
            candidate.draft = Draft.of(self.problem, candidate.run.parameters, candidate.run.memberships)
        return candidate.draft

    def _variational(self, problem: Problem, beginning: Beginning, iterations: int) -> EMRun:
        run = EMRun.begin(problem, VARIATIONAL, *beginning)
        return run.iterate(problem, min(iterations, self.effort.max_iter), 0, self.effort.accelerate)

    def _run(self, beginning: Beginning, passes: int, rival: float = -np.inf) -> Candidate:
        """`passes` are those that led to the beginning."""
        problem = self.problem
        estimator = self.estimator
        parameters, memberships = beginning
        run = EMRun.begin(problem, estimator, parameters, memberships if estimator.has_memberships else None)
        tol = max(self.effort.tol, _TOLERANCE * abs(run.loglik) / problem.summary.observed)
        max_iter = min(self.effort.max_iter, estimator.trial_iterations)
        run.iterate(problem, max_iter, tol, self.effort.accelerate, rival=rival)
        candidate = _WithDraft(run, passes + run.passes)
        if run.loglik > rival and problem.cells.is_local:  # it will be needed, and here each thread makes one
            self._draft_of(candidate)
            candidate.passes += 1
        return candidate
