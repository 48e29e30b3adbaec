"""The features' memberships under fixed parameters, found jointly with the states.

Along a long chain the states bend to fit whatever clusters they are given, and those states then confirm
the clusters. So where plain guesses disagree, changes that an `ApproximateBound` proposes are tried in turn.
"""

import numpy as np

from twoway_dist.engine.problem import Problem
from twoway_dist.likelihoods.estimators.row import ROW
from twoway_dist.likelihoods.estimators.variational import VARIATIONAL
from twoway_dist.likelihoods.terms import normalised
from twoway_dist.model import choices
from twoway_dist.model.parameters import Parameters, Statistics
from twoway_dist.search.approximate_bound import ApproximateBound
from twoway_dist.search.dense.sample import CELLS
from twoway_dist.search.sparse.samples import NestedSamples
from twoway_dist.search.stretches import stretches

_CELLS = 2**22  # above this, the guesses are compared on a sample of the windows
_MOST_PASSES = 500  # for memberships to converge
_GUESSES = 32  # from the approximate bound
_GUESSES_CONVERGED = 10  # the best of them, which get passes
_OPTIMA_CHANGED = 3  # the best optima, on which changes are tried
_CHANGES = 120  # for each of those
_CHANGES_OF_BEST = 480
_RETRIED = 6  # of the nearest misses among them, on the whole array
_MOST_SECONDS = 20.0  # of estimated work on the sample


def joint_memberships(problem: Problem, parameters: Parameters, earlier: np.ndarray | None) -> np.ndarray:
    """`joint` without the bound, which saves a pass where no feature has a choice."""
    if not has_choices(problem, parameters):
        return np.ones((len(problem.known), 1))
    return joint(problem, parameters, earlier).memberships


def has_choices(problem: Problem, parameters: Parameters) -> bool:
    return choices.count(problem.known, parameters.clusters) > 1


def joint(
    problem: Problem, parameters: Parameters, earlier: np.ndarray | None, last: Statistics | None = None
) -> Statistics:
    """Alternate the two half-steps from several guesses, and keep the highest bound.

    `earlier` holds the memberships that a fit ended with, and zeros for features that it never saw. `last`
    is that fit's last pass over these cells, if it left the memberships as they were.
    """
    prior, _ = normalised(parameters.log_prior(problem.known))
    if not has_choices(problem, parameters):
        return _converged(problem, parameters, prior)
    if earlier is not None and not earlier.any():
        earlier = None
    if not parameters.chain.is_shared:  # only their members tell such clusters apart, so no guess is any use
        return _converged(problem, parameters, prior if earlier is None else earlier)
    sample, *larger = (*_samples(problem, parameters), problem)
    has_lines = not parameters.emissions.cellwise and parameters.emissions.family.kinds is None
    guesses = [] if earlier is None else [earlier]
    guesses += [ROW.memberships(sample, parameters), prior]
    if has_lines:
        guesses.append(_from_feature_means(problem, parameters))
    optima = [_converged(sample, parameters, guess) for guess in guesses]

    best = max(optima, key=lambda optimum: optimum.loglik)
    labels = _labels(best)
    agree = [bool((_labels(optimum) == labels).all()) for optimum in optima]
    is_remembered = earlier is not None and agree[0] and earlier.any(1).mean() > 0.5
    uses_every_cluster = np.isin(np.flatnonzero(parameters.prior.weights > 0), labels).all()
    is_clear = is_remembered or (sum(agree) > 1 and uses_every_cluster)
    if has_lines and not is_clear:
        best = _searched(sample, larger, parameters, optima)
    elif last is not None and (_labels(last) == labels).all():
        return last
    elif larger:
        best = _converged(problem, parameters, best.memberships)
    if larger and earlier is not None and (earlier.argmax(1) != labels).any():  # a sample can mislead
        best = max(best, _converged(problem, parameters, earlier), key=lambda optimum: optimum.loglik)
    return best


def _labels(statistics: Statistics) -> np.ndarray:
    return statistics.memberships.argmax(1)


def _converged(problem: Problem, parameters: Parameters, memberships: np.ndarray) -> Statistics:
    for _ in range(_MOST_PASSES):
        reached = VARIATIONAL.expect(problem, parameters, memberships)
        if np.abs(reached.memberships - memberships).max() < 1e-7:
            break
        memberships = reached.memberships
    return reached


def _distinct(optima: list[Statistics]) -> list[Statistics]:
    """From the best, with one for each labelling."""
    ranked = sorted(optima, key=lambda optimum: optimum.loglik)
    unique = {_labels(optimum).tobytes(): optimum for optimum in ranked}
    return sorted(unique.values(), key=lambda optimum: -optimum.loglik)


def _from_feature_means(problem: Problem, parameters: Parameters) -> np.ndarray:
    """The memberships that each feature's mean over all windows gives."""
    emissions = parameters.emissions.with_single_extras()
    family = emissions.family
    summary = problem.summary
    lines = family.lines(family.bounded(emissions.means @ parameters.chain.stationary), emissions.extras)
    scores = np.c_[summary.count, summary.count * summary.mean] @ lines.T
    return normalised(scores + parameters.log_prior(problem.known))[0]


def _samples(problem: Problem, parameters: Parameters) -> list[Problem]:
    """Parts with every feature, from the least; none if the array is small."""
    features = problem.shape[0]
    rng = np.random.default_rng(0)
    if problem.plan.patterns and problem.size > CELLS:
        return NestedSamples(problem, parameters, rng).problems
    if problem.size <= _CELLS:
        return []
    return [stretches(problem, np.arange(features), max(16, _CELLS // features), rng)[0]]


def _searched(
    sample: Problem, larger: list[Problem], parameters: Parameters, optima: list[Statistics]
) -> Statistics:
    """`optima` are those of the sample, and the `larger` problems grow up to the whole array."""
    search = _LocalSearch(sample, parameters)
    best_optima = _distinct(optima + search.guesses())[:_OPTIMA_CHANGED]
    improved = [search.improved(optimum, _CHANGES)[0] for optimum in best_optima]
    best, misses = search.improved(_distinct(improved)[0], _CHANGES_OF_BEST)
    misses = misses[: _RETRIED << len(larger)]
    for problem in larger:
        best, misses = search.retried(problem, best, misses)
    return best


class _LocalSearch:
    """A search over the features' labels, which remembers what has failed."""

    def __init__(self, sample: Problem, parameters: Parameters) -> None:
        self.sample = sample
        self.parameters = parameters
        self.approximation = ApproximateBound(sample, parameters, np.random.default_rng(0))
        self.groupings = [self.approximation.alike_groups(n * parameters.clusters) for n in (1, 2, 3)]
        self.groupings.append(np.arange(len(sample.known)))
        self.failed_bounds: dict[bytes, float] = {}  # by labels
        self.last_pass = sample.passes + _MOST_SECONDS / VARIATIONAL.seconds(sample, parameters)

    def _certain(self, labels: np.ndarray) -> np.ndarray:
        return (labels[:, None] == np.arange(self.parameters.clusters)).astype(np.float64)

    def guesses(self) -> list[Statistics]:
        unique = {
            labels.tobytes(): labels for labels in (self.approximation.guess() for _ in range(_GUESSES))
        }
        best = sorted(unique.values(), key=self.approximation.score, reverse=True)[:_GUESSES_CONVERGED]
        return [_converged(self.sample, self.parameters, self._certain(labels)) for labels in best]

    def _tried(self, problem: Problem, best: Statistics, labels: np.ndarray) -> Statistics:
        """What these labels reach: converged if they beat the best so far, and else a near enough bound."""
        reached = VARIATIONAL.expect(problem, self.parameters, self._certain(labels))
        is_moving = (_labels(reached) != labels).any() and (_labels(reached) != _labels(best)).any()
        if reached.loglik < best.loglik and is_moving:
            reached = VARIATIONAL.expect(problem, self.parameters, reached.memberships)
        if reached.loglik > best.loglik:
            return _converged(problem, self.parameters, reached.memberships)
        return reached

    def improved(self, best: Statistics, most: int) -> tuple[Statistics, list[np.ndarray]]:
        """The optimum, and the changes to it from the nearest miss: new labels, or -1 for no change."""
        failed: set[tuple] = set()
        has_gained = False
        while True:
            labels = _labels(best)
            neighbours = self.approximation.neighbours(labels, self.groupings, most)
            better = self._first_better(best, neighbours, failed)
            if better is not None:
                best = better
                has_gained = True
            elif has_gained:  # what failed before a gain may succeed after it
                failed.clear()
                has_gained = False
            else:
                break
        neighbours.sort(key=lambda pair: -self.failed_bounds.get(pair[1].tobytes(), -np.inf))
        return best, [np.where(new == labels, -1, new) for _, new in neighbours]

    def _first_better(
        self, best: Statistics, neighbours: list[tuple[tuple, np.ndarray]], failed: set[tuple]
    ) -> Statistics | None:
        for change, labels in neighbours:
            if (
                change in failed
                or labels.tobytes() in self.failed_bounds
                or self.sample.passes > self.last_pass
            ):
                continue
            reached = self._tried(self.sample, best, labels)
            failed.add(change)
            if reached.loglik > best.loglik + 1e-9 * abs(best.loglik):
                return reached
            self.failed_bounds[labels.tobytes()] = reached.loglik
        return None

    def retried(
        self, problem: Problem, best: Statistics, changes: list[np.ndarray]
    ) -> tuple[Statistics, list[np.ndarray]]:
        """Try the changes on more windows. Returns the optimum there, and the nearer half of them."""
        best = _converged(problem, self.parameters, best.memberships)
        gaps = []
        for change in changes:
            reached = self._tried(problem, best, np.where(change < 0, _labels(best), change))
            gaps.append(abs(reached.loglik - best.loglik) or np.inf)
            if reached.loglik > best.loglik:
                best = reached
        return best, [changes[n] for n in np.argsort(gaps, kind="stable")[: len(changes) // 2]]
