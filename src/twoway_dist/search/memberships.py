"""The features' cluster probabilities under fixed parameters, found jointly with the states."""

import numpy as np

from twoway_dist.engine.cells import Cells
from twoway_dist.likelihoods.estimators import Problem
from twoway_dist.likelihoods.terms import normalised
from twoway_dist.model.maximisation import Statistics
from twoway_dist.model.parameters import Parameters
from twoway_dist.search.sample import stretches

_CELLS = 2**22  # above this, the beginnings are compared on a sample of the windows
_MOST_PASSES = 500


def _settled(problem: Problem[Cells], parameters: Parameters, memberships: np.ndarray) -> Statistics:
    for _ in range(_MOST_PASSES):
        reached = problem.expect("variational", parameters, memberships)
        if np.abs(reached.memberships - memberships).max() < 1e-7:
            break
        memberships = reached.memberships
    return reached


def joint(problem: Problem[Cells], parameters: Parameters, earlier: np.ndarray | None = None) -> Statistics:
    """Alternate the two half-steps from several beginnings, and keep the highest bound.

    `earlier` holds the probabilities that a fit ended with, and zeros for features that it never saw.
    """
    prior, _ = normalised(parameters.log_prior(problem.known))
    if parameters.clusters == 1 or (problem.known >= 0).all():
        return _settled(problem, parameters, prior)
    part, (features, windows) = problem, problem.cells.shape
    if features * windows > _CELLS:
        rng, count = np.random.default_rng(0), max(16, _CELLS // features)
        part, _ = stretches(problem, parameters.family, np.arange(features), count, rng)
    beginnings = [] if earlier is None or not earlier.any() else [earlier]
    reached = [_settled(part, parameters, b) for b in (*beginnings, part.row_posteriors(parameters), prior)]
    best = max(reached, key=lambda statistics: statistics.loglik)
    if part is problem:
        return best
    if beginnings and (earlier.argmax(1) != best.memberships.argmax(1)).any():  # type: ignore[union-attr]
        both = [_settled(problem, parameters, b) for b in (*beginnings, best.memberships)]
        return max(both, key=lambda statistics: statistics.loglik)
    return _settled(problem, parameters, best.memberships)
