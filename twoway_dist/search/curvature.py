"""The curvature of the objective, from a sample, for an array whose passes cost many times the sample's.

L-BFGS needs about a pass for each of EM's slow directions to learn it. A sample has much the same ones.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from twoway_dist.engine import graphs
from twoway_dist.engine.plan import LEAST_TASKS
from twoway_dist.engine.problem import Problem
from twoway_dist.likelihoods.estimator import Estimator
from twoway_dist.model.parameters import Parameters
from twoway_dist.model.summary import Summary

# Of the array's windows to the sample's. It is the same on every cluster, so that the steps are too.
_LEAST_RATIO = 32
_MOST_PRODUCTS = 40  # passes over the sample for one solve
_ENOUGH = 0.03  # the share of a step that may be left unsolved
_DIFFERENCE = 1e-3  # the length of a finite difference, in standard errors of the sample
_MOST_EACH = 10  # axes for a thread of a large cluster to take
_MOST_AXES = 2048  # the matrix has their square


@dataclass
class NearbySteps:
    """EM's step on the sample near one point, in units where `scale` makes the information 1."""

    estimator: Estimator
    summary: Summary  # of the whole array
    parameters: Parameters
    memberships: np.ndarray
    scale: np.ndarray
    difference: float

    @cached_property
    def _point(self) -> np.ndarray:
        return self.parameters.coordinates(self.summary)

    def _step_after(self, sample: Problem, move: np.ndarray) -> np.ndarray:
        moved = self.parameters.at(self._point + move / self.scale, self.summary)
        reached = moved.maximise(self.estimator.expect(sample, moved, self.memberships), sample.summary)
        return (reached.coordinates(self.summary) - self._point) * self.scale - move

    def steps(self, sample: Problem, moves: np.ndarray) -> np.ndarray:
        return np.array([self._step_after(sample, move) for move in moves])

    def curvature_times(self, sample: Problem, step_here: np.ndarray, direction: np.ndarray) -> np.ndarray:
        size = self.difference / np.sqrt(direction @ direction)
        return (step_here - self._step_after(sample, size * direction)) / size


@dataclass
class Curvature:
    whole: Problem
    sample: Problem
    estimator: Estimator

    @classmethod
    def of(cls, whole: Problem, sample: Problem, estimator: Estimator) -> "Curvature | None":
        """If it pays: a pass over the sample takes one thread, and `variational` on dense cells is quick."""
        is_slow = estimator.is_composite or whole.plan.patterns
        has_all_features = sample.shape[0] == whole.shape[0]
        if is_slow and has_all_features and whole.shape[1] >= _LEAST_RATIO * sample.shape[1]:
            return cls(whole, sample, estimator)
        return None

    @cached_property
    def _resident(self) -> graphs.Resident:
        return graphs.Resident(self.sample)

    def _product(self, nearby: NearbySteps) -> Callable[[np.ndarray], np.ndarray]:
        """The curvature times a vector. A large cluster, which would else wait, takes every axis at once."""
        remote = graphs.client()
        size = len(nearby.scale)
        threads = self.whole.plan.least_tasks
        no_move = np.zeros((1, size))
        if remote is None or threads == LEAST_TASKS or size > min(_MOST_EACH * threads, _MOST_AXES):
            return partial(nearby.curvature_times, self.sample, nearby.steps(self.sample, no_move)[0])
        axes = np.eye(size)[nearby.scale > 1e-3]  # the data says nothing along the others
        parts = np.array_split(np.r_[no_move, nearby.difference * axes], min(threads, len(axes) + 1))
        calls = [graphs.Call("probe", nearby.steps, self._resident.on(remote), part) for part in parts]
        steps = np.concatenate(graphs.spread(calls, remote))
        return partial(np.dot, (steps[0] - steps[1:]).T @ axes / nearby.difference)

    def solve(
        self,
        parameters: Parameters,
        memberships: np.ndarray,
        scale: np.ndarray,
        step: np.ndarray,
        least: float,
    ) -> np.ndarray:
        """Where EM would end if its first `step` were this one, by conjugate gradients.

        Both are in units where `scale` makes the information 1. No curvature counts as below `least`.
        """
        ratio = self.whole.shape[1] / self.sample.shape[1]
        difference = _DIFFERENCE * np.sqrt(ratio)
        nearby = NearbySteps(self.estimator, self.whole.summary, parameters, memberships, scale, difference)
        curvature_times = self._product(nearby)
        solution = 0 * step
        residual = direction = step
        for n in range(min(_MOST_PRODUCTS, int(ratio / 2))):
            product = curvature_times(direction) + least * direction
            curvature = direction @ product
            if not curvature > least / 2 * (direction @ direction):
                return solution if n else step
            squares = residual @ residual
            solution = solution + squares / curvature * direction
            residual = residual - squares / curvature * product
            if residual @ residual < _ENOUGH**2 * (step @ step):
                break
            direction = residual + (residual @ residual) / squares * direction
        return solution
