"""Features' levels under a model that is otherwise fixed, for features that its fit never saw."""

import numpy as np

from twoway_dist.engine.problem import Problem
from twoway_dist.likelihoods.estimators.variational import VARIATIONAL
from twoway_dist.likelihoods.terms import normalised
from twoway_dist.model import choices
from twoway_dist.model.parameters import Parameters
from twoway_dist.model.structures import derivatives, limited_step

_MOST_PASSES = 40
_LEAST_GAIN = 1e-6  # in any feature's log density


def _stepped(
    problem: Problem, parameters: Parameters, on_chain: np.ndarray, is_new: np.ndarray, chooses: bool
) -> tuple[Parameters, np.ndarray, float]:
    """One Newton step, under the states that the memberships `on_chain` give.

    If a feature `chooses` its cluster, each cluster is scored at the level that would suit the feature there.
    Returns the parameters, all features' memberships, and the most that a feature is expected to gain.
    """
    emissions = parameters.emissions
    assert emissions.feature_levels is not None
    moments = VARIATIONAL.moments_by_choice(problem, parameters, on_chain)
    gradient, hessian = derivatives(moments, len(emissions.coefficients))
    slope = gradient[..., 0]
    curvature = hessian[..., 0, 0]
    reach = choices.by_choice(problem.known, emissions.reach)
    scores = parameters.log_prior(problem.known)
    if chooses:
        steps = limited_step(slope, curvature, reach)
        scores = scores + moments[..., 1] + steps * (slope - curvature * steps / 2)
    memberships, _ = normalised(scores)

    slope = (memberships * slope).sum(1)
    reach = np.where(memberships > 0, reach, np.inf).min(1)
    step = is_new * limited_step(slope, (memberships * curvature).sum(1), reach)
    places = problem.summary.feature_places
    emissions = emissions.with_feature_levels(places, emissions.feature_levels[places] + step)
    return Parameters(parameters.prior, parameters.chain, emissions), memberships, (step * slope).max() / 2


def matched_to_means(problem: Problem, parameters: Parameters, is_new: np.ndarray) -> Parameters:
    """With each new feature's level where its mean is that of the model, whatever its cluster."""
    nobody = np.zeros((len(is_new), choices.count(problem.known, parameters.clusters)))
    for _ in range(_MOST_PASSES):
        parameters, _, gain = _stepped(problem, parameters, nobody, is_new, chooses=False)
        if gain < _LEAST_GAIN:
            break
    return parameters


def with_clusters(
    problem: Problem, parameters: Parameters, memberships: np.ndarray, is_new: np.ndarray
) -> tuple[Parameters, np.ndarray]:
    """The new features' levels and memberships together. A row of zeros has no say in the first states."""
    for _ in range(_MOST_PASSES):
        parameters, chosen, gain = _stepped(problem, parameters, memberships, is_new, chooses=True)
        before = memberships
        memberships = np.where(is_new[:, None], chosen, memberships)
        if gain < _LEAST_GAIN and np.abs(memberships - before).max() < 1e-3:
            break
    return parameters, memberships


def centred(problem: Problem, parameters: Parameters) -> Parameters:
    """The same model, with the mean level of each family's features moved into the effects.

    A constant feature does not count, since one with no ones or no reads has a level without end.
    """
    emissions = parameters.emissions
    if emissions.feature_levels is None:
        return parameters
    family = emissions.family
    kinds = family.kinds_of(problem.known)
    varies = problem.summary.squares > 0
    count = len(family.parts)
    totals = np.bincount(kinds, emissions.feature_levels * varies, count)
    means = totals / np.maximum(np.bincount(kinds, varies, count), 1)
    levels = np.where(problem.summary.count > 0, emissions.feature_levels - means[kinds], 0)
    effects = emissions.effects + (means[0] if family.kinds is None else means[family.kinds, None])
    emissions = emissions.with_feature_levels(slice(None), levels).replace(effects=effects)
    return Parameters(parameters.prior, parameters.chain, emissions)
