"""The shared chain over patterns: an emission for each distinct window, and a few steps for each run."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import cycle, pairwise
from typing import Any

import numpy as np

from twoway_dist.kernels import products, steps
from twoway_dist.kernels.lanes import QUAD
from twoway_dist.likelihoods.sparse.bands import aligned, bands_for, room
from twoway_dist.likelihoods.sparse.patterns import Patterns
from twoway_dist.likelihoods.sparse.routes import Walker
from twoway_dist.likelihoods.terms import Slabs
from twoway_dist.likelihoods.variational import Messages, SharedChain
from twoway_dist.likelihoods.viterbi import BestPath

_RUN_IN, _AGREEMENT = 256, 1e-13  # steps; and the most that a guess may change a window's posterior


@dataclass
class _Forward:
    """What the way back over a slab needs."""

    slab: Patterns
    walker: Walker
    entering: np.ndarray
    trail: np.ndarray
    loglik: float


class SparseChain(SharedChain):
    split = "patterns"

    def __post_init__(self) -> None:
        self.cost, self.bands = 1.0, bands_for(self.parameters.states)

    def _log_emissions(self, slab: Patterns, out: np.ndarray) -> np.ndarray:
        terms, shares = self.averaged.density.terms, self.averaged.shares[:, None]
        table = slab.table(self.bands, terms[..., 1] * shares, terms[..., 3] * shares)
        products.add_rows(self.bands.band, slab.entries, table, out)
        return out

    def _walker(self, slab: Patterns, recipe: np.ndarray, emissions: np.ndarray) -> Walker:
        tops = np.empty(slab.count)
        products.exponentiate_rows(self.bands.band, self._log_emissions(slab, emissions), tops)
        return Walker(self.bands, self.parameters, recipe, emissions, tops)

    def _forward(self, slab: Patterns, message: np.ndarray, rooms: ExitStack) -> _Forward:
        route, width, ends = slab.route, self.bands.width, np.zeros(len(slab.bounds) + 1)
        walker = self._walker(slab, route.recipe, rooms.enter_context(room(slab.count, width)))
        trail, entering = rooms.enter_context(room(len(route.jumps), width + QUAD)), message.copy()
        walker.forward(route.patterns, route.jumps, message, trail, ends)
        return _Forward(slab, walker, entering, trail, float(ends.sum()))

    def _there_and_back(self, piece: Slabs, backward: Callable[[_Forward], None]) -> float:
        """Call `backward` for each slab from the last, and return the log-likelihood.

        The way forward is kept while there is room, and else remade from the message that entered the slab.
        """
        message, loglik, free = self.bands.padded(self.parameters.opening), 0.0, piece.memory
        passed: list[tuple[_Forward | np.ndarray, ExitStack]] = []
        for n in range(len(piece)):
            found = self._forward(piece[n], message, rooms := ExitStack())
            loglik, free = loglik + found.loglik, free - found.trail.nbytes - found.walker.emissions.nbytes
            if free < 0 and n < len(piece) - 1:
                rooms.close()
            passed.append((found.entering if free < 0 and n < len(piece) - 1 else found, rooms))
        while passed:
            kept, rooms = passed.pop()
            with rooms:
                backward(
                    kept if isinstance(kept, _Forward) else self._forward(piece[len(passed)], kept, rooms)
                )
        return loglik

    def _run_in(self, found: _Forward) -> np.ndarray:
        """The backward message that leaves a slab, if its first steps make the chain forget the rest."""
        route, messages, steps = found.slab.route, aligned(2, self.bands.width), slice(_RUN_IN)
        messages[0], nowhere = 1.0, np.zeros(_RUN_IN, np.int32)
        given = route.patterns[steps], route.jumps[steps], messages, found.trail[steps]
        found.walker.backward(*given, nowhere, aligned(1, self.bands.width))
        return messages[0] / (messages[0] @ found.entering)

    def _slab_by_slab(
        self, piece: Slabs, backward: Callable[[_Forward], None], messages: np.ndarray
    ) -> float | None:
        """As `_there_and_back`, with two slabs at a time, so that no way forward is made twice.

        A slab's way back starts from a guess, which the next slab's then checks. None means a wrong guess.
        `messages` are those that `backward` advances.
        """
        message, loglik, guess = self.bands.padded(self.parameters.opening), 0.0, None
        with ExitStack() as even, ExitStack() as odd:
            found = self._forward(piece[0], message, even)
            for n, (own, other) in zip(range(1, len(piece) + 1), cycle([(even, odd), (odd, even)])):
                following = self._forward(piece[n], message, other) if n < len(piece) else None
                messages[0] = after = self._run_in(following) if following else np.zeros(self.bands.width)
                backward(found)
                own.close()
                if guess is None:
                    opening = messages[0].copy()
                elif not np.abs(messages[0] - guess) @ found.entering <= _AGREEMENT:
                    return None
                loglik, guess, found = loglik + found.loglik, after, following or found
        messages[0] = opening
        return loglik

    def block(self, piece: Slabs) -> Any:
        return (len(piece) > 2 and self._statistics(piece, True)) or self._statistics(piece, False)

    def _statistics(self, piece: Slabs, may_guess: bool) -> Any:
        bands, states, moments = self.bands, self.parameters.states, self.averaged.empty_moments()
        messages, flows = aligned(2, bands.width), np.zeros((states, states))

        def backward(found: _Forward) -> None:
            slab, walker, route, own = found.slab, found.walker, found.slab.route, found.walker.new_flows()
            with room(slab.count, bands.width) as sums:
                sums.fill(0.0)
                walker.backward(route.patterns, route.jumps, messages, found.trail, route.patterns, sums, own)
                flows[:] += walker.unwind(own, sums)
                filled, observed = slab.scatter(bands, slab.entries, slab.features, sums)
            moments[..., 0] += observed
            moments[..., 1] += filled

        loglik = (
            self._slab_by_slab(piece, backward, messages)
            if may_guess
            else self._there_and_back(piece, backward)
        )
        if loglik is None:
            return None
        return loglik, (messages[0] + messages[1])[:states] * self.parameters.opening, flows, moments, []

    def posterior(  # type: ignore[override]
        self, slab: Patterns, left: np.ndarray | None = None, right: np.ndarray | None = None
    ) -> np.ndarray:
        """Every window takes a step here, since each gets an answer."""
        bands, patterns, messages = self.bands, slab.by_window(), aligned(2, self.bands.width)
        opens, message = slab.opens, bands.padded(self.parameters.opening)
        jumps = np.where(opens[1:], np.int32(steps.END), np.int32(0))
        if left is not None and not opens[0]:
            message[:] = left[0]
        messages[0] = 0 if right is None else right[1]
        walker = self._walker(slab, slab.route.recipe[:0], aligned(slab.count, bands.width))
        posterior, targets = aligned(slab.windows, bands.width), np.arange(slab.windows, dtype=np.int32)
        with room(slab.windows, bands.width + QUAD) as trail:
            walker.forward(patterns, jumps, message, trail, np.zeros(len(slab.bounds) + 1))
            walker.backward(patterns, jumps, messages, trail, targets, posterior)
        if not opens[-1]:  # `right` was scaled for longer steps than these
            posterior[slab.bounds.max(initial=0) :] /= posterior[-1].sum()
        return posterior[:, : bands.states]


class FeatureSums(SparseChain):
    """(feature, state, 2), the expected observed cells and their total; then the expected pairs of states."""

    def finish(self, rows: slice, merged: Any) -> Any:
        *_, flows, moments, _ = merged
        return moments[..., :2], flows * self.parameters.positive_transition


class SparseMessages(SparseChain, Messages):
    def block(self, piece: Slabs) -> dict[int, np.ndarray]:
        messages, pairs = aligned(2, self.bands.width), {}

        def backward(found: _Forward) -> None:
            slab, walker, route = found.slab, found.walker, found.slab.route
            nowhere, unused = np.zeros(len(route.jumps), np.int32), aligned(1, self.bands.width)
            spans = [slice(*ends) for ends in pairwise([*route.marks, len(route.jumps)])]
            for edge, span in reversed(list(zip(slab.edges, spans, strict=True))):
                given = route.patterns[span], route.jumps[span]
                walker.backward(*given, messages, found.trail[span], nowhere, unused)
                ahead = found.entering
                if span.start:  # an edge that begins a chain needs no message, so its jump does not matter
                    alpha = found.trail[span.start - 1]
                    ahead = alpha[: self.bands.states] @ walker.matrices.forward[route.jumps[span.start - 1]]
                    ahead = ahead * alpha[self.bands.width]
                pairs[slab.start + int(edge)] = np.stack([ahead, messages[0]])

        self._there_and_back(piece, backward)
        return pairs


class SparsePath(SparseChain, BestPath):
    block = BestPath.block  # type: ignore[assignment]

    def log_emissions(self, slab: Patterns) -> tuple[np.ndarray, np.ndarray]:
        return self._log_emissions(slab, aligned(slab.count, self.bands.width)), slab.by_window()
