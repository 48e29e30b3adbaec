"""Variational passes that hold the features' clusters, and so need not read the cells."""

import numpy as np

from twoway_dist.engine.cells import Cells
from twoway_dist.engine.kept import SummedCells
from twoway_dist.likelihoods.cluster_sums import SummedChain, Summing
from twoway_dist.likelihoods.estimators import Problem
from twoway_dist.model import choices
from twoway_dist.model.maximisation import Statistics
from twoway_dist.model.parameters import Parameters

_LEAST_CELLS = 2**23  # of an array whose passes are worth sparing


class Settled:
    """It keeps the sums of the latest clusters for as long as it lasts."""

    def __init__(self, problem: Problem[Cells], method: str, like: Parameters) -> None:
        self.problem, (features, windows) = problem, problem.cells.shape
        self.sums: SummedCells | None = None
        self.applies = (
            method == "variational"
            and features * windows >= _LEAST_CELLS
            and not (like.cellwise or problem.cells.offers("patterns"))
        )

    def expect(self, parameters: Parameters, memberships: np.ndarray) -> Statistics | None:
        """As `Problem.expect`, if every feature is sure of its cluster and the sums are the smaller array."""
        problem, (features, windows) = self.problem, self.problem.cells.shape
        if (memberships.max(1) != 1).any() or np.count_nonzero(memberships) > features:
            return None
        labels = choices.likeliest(problem.known, memberships)
        if self.sums is None or not np.array_equal(labels, self.sums.summing.labels):
            self.sums = SummedCells(problem.cells, Summing(parameters, labels, problem.summary, windows))
        summing = self.sums.summing
        if 2 * summing.height > features or not summing.about_centres(parameters).is_accurate:
            return None
        (found,) = self.sums.run(SummedChain(parameters, problem.known, memberships, summing=summing))
        return problem.counted("variational", parameters, found)
