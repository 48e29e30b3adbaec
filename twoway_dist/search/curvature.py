"""The curvature of the objective, from a sample, for an array whose passes cost many times the sample's.

L-BFGS needs about a pass for each of EM's slow directions to learn it. A sample has much the same ones.
"""

from dataclasses import dataclass

import numpy as np

from twoway_dist.engine.cells import Cells
from twoway_dist.likelihoods.estimators import Problem
from twoway_dist.model.maximisation import maximise
from twoway_dist.model.parameters import Parameters
from twoway_dist.search.acceleration import flatten, unflatten

_MOST_PROBES = 40  # passes over the sample for one solve
_ENOUGH = 0.03  # the share of a step that may be left unsolved
_NUDGE = 1e-3  # in standard errors of the sample


@dataclass
class Curvature:
    whole: Problem
    sample: Problem
    method: str

    @classmethod
    def of(cls, whole: Problem[Cells], sample: Problem[Cells], method: str) -> "Curvature | None":
        """If it pays: the sample's passes are not spread over workers, and `variational` needs few anyway."""
        (features, windows), (rows, some) = whole.cells.shape, sample.cells.shape
        suits = (
            method in ("row", "row-column") and rows == features and windows >= 2 * whole.cells.tasks * some
        )
        return cls(whole, sample, method) if suits else None

    def solve(
        self, at: Parameters, memberships: np.ndarray, scale: np.ndarray, step: np.ndarray, flattest: float
    ) -> np.ndarray:
        """Where EM would end if its first `step` were this one, by conjugate gradients.

        Both are in units where `scale` makes the information 1. No direction counts as below `flattest`.
        """
        summary, ratio = self.whole.summary, self.whole.cells.shape[1] / self.sample.cells.shape[1]
        point = flatten(at, summary)

        def step_after(move: np.ndarray) -> np.ndarray:
            there = unflatten(point + move / scale, at, summary)
            reached = maximise(
                there, self.sample.expect(self.method, there, memberships), self.sample.summary
            )
            return (flatten(reached, summary) - point) * scale - move

        base, found, rest, heading = step_after(0 * step), 0 * step, step, step
        for probe in range(min(_MOST_PROBES, int(ratio / 2))):
            size = _NUDGE * np.sqrt(ratio / (heading @ heading))
            bent = (base - step_after(size * heading)) / size + flattest * heading
            if not (bend := heading @ bent) > flattest / 2 * (heading @ heading):
                return found if probe else step
            before = rest @ rest
            found, rest = found + before / bend * heading, rest - before / bend * bent
            if rest @ rest < _ENOUGH**2 * (step @ step):
                break
            heading = rest + (rest @ rest) / before * heading
        return found
