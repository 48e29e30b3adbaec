"""The most probable path of the shared chain, given the features' cluster probabilities."""

from typing import Any

import numpy as np

from twoway_dist.kernels import variational, viterbi
from twoway_dist.likelihoods.terms import Piece, there_and_back
from twoway_dist.likelihoods.variational import SharedChain


class BestPath(SharedChain):
    def log_emissions(self, slab: Any) -> tuple[np.ndarray, np.ndarray]:
        """A table, and each window's row of it."""
        averaged = self.averaged
        given = averaged.density, averaged.sources, averaged.shares, slab.windows
        return variational.log_emissions(slab.block, *given), np.arange(slab.windows, dtype=np.int32)

    def _choices(self, slab: Any, best: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        logs = np.log(self.parameters.positive_transition), np.log(self.parameters.opening)
        found = np.empty((slab.windows, len(best)), np.int16), np.empty(slab.windows, np.int32)
        viterbi.best_predecessors(*self.log_emissions(slab), slab.opens, *logs, best, *found)
        return found

    def block(self, piece: Piece) -> tuple[list[np.ndarray]]:
        best, paths = np.zeros(self.parameters.states), list[np.ndarray]()

        def forward(slab: Any) -> np.ndarray:
            entering = best.copy()
            if not slab.opens[-1]:
                self._choices(slab, best)
            return entering

        def backward(slab: Any, entering: np.ndarray) -> None:
            paths.append(
                viterbi.trace_back(*self._choices(slab, entering), int(paths[-1][0]) if paths else 0)
            )

        there_and_back(piece, forward, backward)
        return (paths[::-1],)

    def finish(self, rows: slice, merged: Any) -> Any:
        return np.concatenate(merged[0])
