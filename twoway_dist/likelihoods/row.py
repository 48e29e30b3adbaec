"""The row term: every feature runs a chain of its own, in a mixture over clusters."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from twoway_dist.kernels import row
from twoway_dist.kernels.blocks import cut_tiles, vectors
from twoway_dist.kernels.lanes import LANES
from twoway_dist.likelihoods.terms import NEGLIGIBLE, Piece, Slab, Term, normalised, there_and_back
from twoway_dist.model import choices
from twoway_dist.model.maximisation import Statistics
from twoway_dist.model.parameters import Parameters

_TILE = 64
_ONE_TILE = 256  # a piece this short is swept once, not twice
_NO_MARKS = np.empty((0, 0, 0, LANES))


@dataclass
class RowTerm(Term):
    """Only the `active` (feature, choice) pairs get a backward pass; the rest get a log-likelihood alone."""

    parameters: Parameters
    known: np.ndarray
    active: np.ndarray
    split = "rows"

    def __post_init__(self) -> None:
        clusters, states = self.parameters.effects.shape
        self.cost = (3 + (clusters if (self.known < 0).any() else 1)) * states * (0.9 + states / 20)

    @cached_property
    def prior(self) -> np.ndarray:
        return self.parameters.log_prior(self.known)

    def _pairs(self, rows: slice, chosen: np.ndarray) -> np.ndarray:
        """(2, pair): features among `rows`, then clusters."""
        features, own = chosen.nonzero()
        return np.array([features, choices.cluster_of(self.known, features + rows.start, own)])

    def block(self, piece: Piece) -> tuple[np.ndarray, ...]:
        """Unweighted statistics: each pair's log-likelihood, and the active pairs' sums as (pair, ...)."""
        density, chain, states = self.parameters.density, self.parameters.chain, self.parameters.states
        active, padded = self.active[piece.rows], (states + 3) // 4 * 4
        resting = np.isfinite(self.prior[piece.rows]) & ~active
        busy, idle = self._pairs(piece.rows, active), self._pairs(piece.rows, resting)
        groups, idle_groups = -(-busy.shape[1] // LANES), -(-idle.shape[1] // LANES)
        ahead, behind, first = vectors(3 * groups, padded).reshape(3, groups, padded, LANES)
        flows = vectors(groups, states * padded).reshape(groups, states, padded, LANES)
        moments = vectors(groups, states * density.moments).reshape(groups, states, density.moments, LANES)
        loglik, unused = np.zeros((2, groups, LANES))
        idle_ahead, idle_loglik = vectors(idle_groups, padded), np.zeros((idle_groups, LANES))
        windows = piece.windows.stop - piece.windows.start
        size = max(_TILE, 8 * LANES * groups * states * windows // piece.memory + 1)
        size = _ONE_TILE if windows <= _ONE_TILE else size

        def forward(slab: Slab) -> tuple[np.ndarray, np.ndarray]:
            tiles = cut_tiles(slab.opens, size)
            marks = np.zeros((groups, len(tiles) - 1, states, LANES))
            given = (slab.block, density, chain, slab.opens)
            if idle_groups:
                row.sweep_forward(
                    *given, np.array([0, slab.windows]), idle, idle_ahead, idle_loglik, _NO_MARKS
                )
            if not slab.opens[tiles].all():  # a tile that is whole chains needs no mark
                row.sweep_forward(*given, tiles, busy, ahead, unused, marks)
            return tiles, marks

        def backward(slab: Slab, kept: Any) -> None:
            tiles, marks = kept
            row.sweep_backward(
                slab.block,
                density,
                chain,
                slab.opens,
                tiles,
                busy,
                marks,
                behind,
                loglik,
                first,
                flows,
                moments,
            )

        there_and_back(piece, forward, backward)
        scores = np.zeros(active.shape)
        scores[active], scores[resting] = (
            loglik.ravel()[: busy.shape[1]],
            idle_loglik.ravel()[: idle.shape[1]],
        )
        return scores, first, flows, moments

    def finish(self, rows: slice, merged: Any) -> Statistics:
        scores, *sums = merged
        parameters, active = self.parameters, self.active[rows]
        posterior, loglik = normalised(scores + self.prior[rows])
        shares, clusters = posterior[active], self._pairs(rows, active)[1]
        shares[shares <= NEGLIGIBLE] = 0
        first, flows, moments = row.weighted(clusters, shares, *sums, parameters.clusters)
        transitions = flows * parameters.positive_transition
        members = choices.draws(self.known, rows, posterior, parameters.clusters)
        return Statistics(float(loglik.sum()), members, first, transitions, moments, posterior)
