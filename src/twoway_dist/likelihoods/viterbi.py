"""The most probable path of the shared chain, given the features' cluster probabilities."""

from typing import Any

import numpy as np

from twoway_dist.kernels import single, variational
from twoway_dist.likelihoods.terms import Piece, Slab, there_and_back
from twoway_dist.likelihoods.variational import SharedChain


class BestPath(SharedChain):
    def _choices(self, slab: Slab, best: np.ndarray) -> np.ndarray:
        averaged, parameters = self.averaged, self.parameters
        emissions = variational.log_emissions(
            slab.block, averaged.density, averaged.sources, averaged.shares, slab.windows
        )
        logs = np.log(parameters.positive_transition), np.log(parameters.stationary)
        return single.best_predecessors(emissions, slab.opens, *logs, best)

    def block(self, piece: Piece) -> tuple[list[np.ndarray]]:
        best, paths = np.zeros(self.parameters.states), list[np.ndarray]()

        def forward(slab: Slab) -> np.ndarray:
            entering = best.copy()
            if not slab.opens[-1]:
                self._choices(slab, best)
            return entering

        def backward(slab: Slab, entering: np.ndarray) -> None:
            paths.append(single.trace_back(self._choices(slab, entering), int(paths[-1][0]) if paths else 0))

        there_and_back(piece, forward, backward)
        return (paths[::-1],)

    def finish(self, rows: slice, merged: Any) -> Any:
        return np.concatenate(merged[0])
