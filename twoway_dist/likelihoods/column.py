"""The column term: every window is an independent mixture over states."""

from dataclasses import dataclass
from functools import reduce
from typing import Any, ClassVar

import numpy as np

from twoway_dist.kernels import column
from twoway_dist.likelihoods.terms import Piece, Slab, Split, Term
from twoway_dist.model import choices
from twoway_dist.model.maximisation import Statistics
from twoway_dist.model.parameters import LEAST, Parameters


@dataclass
class ColumnTerm(Term):
    parameters: Parameters
    known: np.ndarray
    split: ClassVar[Split] = "columns"

    def __post_init__(self) -> None:
        clusters = self.parameters.clusters if (self.known < 0).any() else 1
        self.cost = 2 + 1.2 * clusters * self.parameters.states

    def sweep(self, slab: Slab, posterior: np.ndarray) -> tuple[Any, ...]:
        """The slab's statistics. `posterior` (window, state) is filled unless it is empty."""
        parameters, rows = self.parameters, self.known.argsort(kind="stable")
        groups = self.known[rows].searchsorted(np.arange(-1, parameters.clusters + 1))
        weights = np.maximum(parameters.weights, LEAST)
        return column.sweep(
            slab.block,
            parameters.density,
            weights,
            parameters.stationary,
            rows,
            groups,
            slab.windows,
            posterior,
        )

    def posterior(self, slab: Slab) -> np.ndarray:
        self.sweep(slab, posterior := np.empty((slab.windows, self.parameters.states)))
        return posterior

    def block(self, piece: Piece) -> tuple[Any, ...]:
        return reduce(self.merge, (self.sweep(piece[n], np.empty((0, 0))) for n in range(len(piece))))

    def finish(self, rows: slice, merged: Any) -> Statistics:
        loglik, occupancy, members, moments = merged
        clusters, states = self.parameters.effects.shape
        nobody = np.empty((0, choices.count(self.known, clusters)))
        return Statistics(loglik, members, occupancy, np.zeros((states, states)), moments, nobody)
