"""The lower bound of the full likelihood under q(clusters) q(chain), and the shared chain's posteriors."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from twoway_dist.kernels import variational
from twoway_dist.kernels.blocks import by_state, cut_tiles
from twoway_dist.likelihoods.averaging import Averaged, averaged
from twoway_dist.likelihoods.terms import NEGLIGIBLE, Piece, Slab, Split, Term, normalised, there_and_back
from twoway_dist.model import choices
from twoway_dist.model.maximisation import Statistics
from twoway_dist.model.parameters import Parameters

_NO_MOMENTS, _NO_POSTERIOR = np.empty((0, 0, 0)), np.empty((0, 0))


@dataclass
class SharedChain(Term):
    """Forward-backward given `memberships`. The bound is at those; the statistics use their update."""

    parameters: Parameters
    known: np.ndarray
    memberships: np.ndarray
    shifts: Sequence[np.ndarray] = ()  # as for `averaged`
    split: ClassVar[Split] = "chains"

    def __post_init__(self) -> None:
        states, pairs = self.parameters.states, 1
        if self.parameters.cellwise and not self.shifts:
            pairs = 4 * choices.count(self.known, self.parameters.clusters)
        self.cost = 1 + 0.7 * states * pairs + 10 * states / len(self.known)

    @cached_property
    def averaged(self) -> Averaged:
        return averaged(self.parameters, self.known, self.memberships, self.shifts)

    def _given(self, slab: Slab) -> tuple[Any, ...]:
        averaged, tiles = self.averaged, cut_tiles(slab.opens, variational.TILE)
        return (
            slab.block,
            averaged.density,
            averaged.sources,
            averaged.shares,
            self.parameters.chain,
            slab.opens,
            tiles,
        )

    def _room(self) -> tuple[np.ndarray, ...]:
        """Two messages, the first-state counts and the flows."""
        room = by_state(len(self.parameters.chain.opening) + 3, self.parameters.states)
        return room[0], room[1], room[2], room[3:]

    def sweep(self, piece: Piece, moments: np.ndarray) -> Any:
        """Add to `moments`. The last result lists each slab's start, with the messages that cross it."""
        ahead, behind, first, flows = self._room()
        parts, messages = [], []

        def forward(slab: Slab) -> np.ndarray:
            return variational.sweep_forward(*self._given(slab), ahead)

        def backward(slab: Slab, marks: np.ndarray) -> None:
            entering, carried = marks[0].copy(), (marks, behind, first, flows)
            parts.append(variational.sweep_backward(*self._given(slab), *carried, moments, _NO_POSTERIOR))
            messages.append((slab.start, np.stack([entering, behind])))

        there_and_back(piece, forward, backward)
        states = self.parameters.states
        return sum(parts), first[:states], flows[:states, :states], moments, messages

    def posterior(
        self, slab: Slab, left: np.ndarray | None = None, right: np.ndarray | None = None
    ) -> np.ndarray:
        """(window, state), given the messages at the slab's edges. An edge of a chain needs none."""
        ahead, behind, first, flows = self._room()
        ahead[:], behind[:] = 0 if left is None else left[0], 0 if right is None else right[1]
        given, posterior = self._given(slab), np.empty((slab.windows, self.parameters.states))
        marks = variational.sweep_forward(*given, ahead)
        variational.sweep_backward(*given, marks, behind, first, flows, _NO_MOMENTS, posterior)
        return posterior

    def block(self, piece: Piece) -> Any:
        return self.sweep(piece, self.averaged.empty_moments())

    def finish(self, rows: slice, merged: Any) -> Statistics:
        loglik, first, flows, moments, messages = merged
        prior, held = self.parameters.log_prior(self.known), self.memberships > 0
        bound = loglik + self.memberships[held] @ (prior[held] - np.log(self.memberships[held]))
        updated, _ = normalised(self.averaged.scores(moments) + prior)
        updated[updated < NEGLIGIBLE] = 0.0
        transitions = flows * self.parameters.positive_transition
        pooled = self.averaged.pooled(moments, updated)
        members = choices.draws(self.known, rows, updated, self.parameters.clusters)
        lasting = dict(messages) if messages and np.array_equal(updated, self.memberships) else None
        return Statistics(float(bound), members, first, transitions, pooled, updated, messages=lasting)


class Messages(SharedChain):
    """The messages at the slabs' edges, from which any slab's posteriors follow on their own."""

    def block(self, piece: Piece) -> dict[int, np.ndarray]:
        return dict(self.sweep(piece, _NO_MOMENTS)[-1]) if len(piece) > 1 else {}

    def merge(self, left: Any, right: Any) -> Any:
        return left | right

    def finish(self, rows: slice, merged: Any) -> Any:
        return merged
