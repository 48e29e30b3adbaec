"""The levels of the features and the windows that a model's fit never saw."""

import numpy as np

from twoway_dist.engine.problem import Problem
from twoway_dist.likelihoods.terms import normalised
from twoway_dist.model.parameters import Parameters
from twoway_dist.search import feature_levels, memberships, window_levels

_TURNS = 2  # of the features and the windows, where both are new


def with_new_levels(
    problem: Problem,
    parameters: Parameters,
    earlier: np.ndarray | None,
    is_new: np.ndarray,
    has_new_windows: bool,
) -> tuple[Problem, Parameters, np.ndarray]:
    """The cells with their windows' levels, the model with its features' levels, and the memberships.

    `earlier` is as for `memberships.joint`, and `is_new` marks the features that need a level. Each level
    begins where the cells' mean is the model's, so that the first clusters and states go by shapes alone.
    """
    prior, _ = normalised(parameters.log_prior(problem.known))
    if is_new.any():
        parameters = feature_levels.matched_to_means(problem, parameters, is_new)
    if has_new_windows:
        shares = prior if earlier is None else np.where(earlier.any(1, keepdims=True), earlier, prior)
        problem = window_levels.refitted(problem, parameters, shares, sees_states=False).problem
    if is_new.any() and earlier is not None and earlier[~is_new].any():
        parameters, earlier = feature_levels.with_clusters(problem, parameters, earlier, is_new)
    shares = memberships.joint_memberships(problem, parameters, earlier)
    for _ in range(_TURNS if has_new_windows and is_new.any() else 1):
        if has_new_windows:
            problem, shares = window_levels.converged(problem, parameters, shares)
        if is_new.any():
            parameters, shares = feature_levels.with_clusters(problem, parameters, shares, is_new)
    return problem, parameters, shares
