"""Forward-backward on the chain that the features share, given their memberships."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from twoway_dist.kernels.markov.steps import END
from twoway_dist.kernels.simd.lanes import LANES, QUAD
from twoway_dist.likelihoods import seams
from twoway_dist.likelihoods.averaging import AveragedEmissions
from twoway_dist.likelihoods.bands import aligned, bands_for, work_array
from twoway_dist.likelihoods.forward_backward import NO_PRODUCTS, ForwardBackward
from twoway_dist.likelihoods.sections import Section, SectionSweeps
from twoway_dist.likelihoods.terms import NEGLIGIBLE, Split, Term
from twoway_dist.model.chain import ChainStatistics, MarkovChain
from twoway_dist.model.parameters import Messages

_SECTION_NUMBERS = 2**18  # a section's windows times the states, so that its messages stay in the cache
_LEAST_SECTION = 2**11  # windows


class ChainSums(NamedTuple):
    """What the shared chain's pass gives."""

    loglik: float  # the log of the sum over all paths, with the averaged emissions
    chain: ChainStatistics
    sums: np.ndarray  # of the cells under the states' posteriors, which the averaged emissions can read
    messages: Messages


@dataclass
class _SectionTotals:
    """What a piece's sections add up to."""

    sums: np.ndarray
    loglik: float = 0.0
    backward_at_chain_starts: Any = 0.0
    transition_gradient: Any = 0.0
    backward_at_start: Any = None  # of the piece
    backward_at_end: Any = None
    messages: Messages = field(default_factory=dict)


def nanoseconds_a_cell(features: int, states: int, densities: int) -> float:
    """The rough cost of a dense pass in which each cell goes through so many clusters' densities, or through
    none if its sums are enough. The last part is the recursions, which the features share."""
    for_each_state = 2.8 * densities if densities else 0.25
    return 2 + for_each_state * states + (25 + states * (4 + states / 5)) / features


@dataclass
class SharedChain(Term):
    """It sees the cells only through `averaged`. The variational estimator finishes the E-step."""

    chain: MarkovChain
    make_averaged: Callable[[], AveragedEmissions]  # called where the term runs, as it is smaller to send
    cost: float
    is_streaming: bool
    split: ClassVar[Split] = "chains"

    def __post_init__(self) -> None:
        self.bands = bands_for(self.chain.states)

    @cached_property
    def averaged(self) -> AveragedEmissions:
        return self.make_averaged()

    # What the sparse form does otherwise.

    def _cut(self, slab: Any) -> list[Any]:
        """A slab as sections of equal length."""
        count = -(-slab.windows // max(_SECTION_NUMBERS // self.bands.width, _LEAST_SECTION))
        if count == 1:
            return [slab]
        size = LANES * -(-slab.windows // (LANES * count))
        return [slab.part(j, min(j + size, slab.windows)) for j in range(0, slab.windows, size)]

    def _is_long(self, piece: Any) -> bool:
        """Whether the forward messages of all its sections are better not kept."""
        return (piece.windows.stop - piece.windows.start) * self.bands.width > _SECTION_NUMBERS

    def _steps(self, slab: Any, work: ExitStack) -> tuple[ForwardBackward, np.ndarray, np.ndarray, float]:
        """The recursions, each step's row and jump, and the log-likelihood that the recursions leave out."""
        emissions = work.enter_context(work_array(slab.windows, self.bands.width))
        removed = self.averaged.fill(slab, False, emissions)
        recursions = ForwardBackward(self.bands, self.chain, NO_PRODUCTS, emissions, np.zeros(slab.windows))
        return recursions, np.arange(slab.windows, dtype=np.int32), slab.opens[1:] * np.int32(END), removed

    def _steps_by_window(self, slab: Any, work: ExitStack) -> tuple[ForwardBackward, np.ndarray, np.ndarray]:
        """As `_steps`, with one for each window."""
        return self._steps(slab, work)[:3]

    def _add_sums(self, section: Section, sums: np.ndarray) -> None:
        posteriors = section.posteriors
        if not self.chain.is_shared:  # every feature is summed along every path, so zeros save much
            posteriors = np.where(posteriors > NEGLIGIBLE, posteriors, 0.0)
        self.averaged.add_sums(section.slab, posteriors, sums)

    def _save_messages(self, section: Section, messages: Messages) -> None:
        both = np.array([section.forward_at_start, section.backward_at_start])
        messages[section.slab.start] = both[:, : self.bands.states]

    # One piece.

    def block(self, piece: Any) -> Any:
        states = self.bands.states
        forward_at_start = self._forward_at_start(piece)
        totals, forward_at_end = self._sweep(piece, forward_at_start)
        loglik = totals.loglik + self.averaged.left_out(totals.sums)
        if piece.after is not None:
            loglik += np.log(forward_at_end.sum())
        backward_at_starts = totals.backward_at_chain_starts
        if piece.before is None:
            backward_at_starts = backward_at_starts + totals.backward_at_start
        first = backward_at_starts[:states] * self.chain.first_state
        statistics = loglik, first, totals.transition_gradient, totals.sums, [*totals.messages.items()]
        left = seams.Edge(forward_at_start[:states], totals.backward_at_start[:states])
        right = seams.Edge(forward_at_end[:states], totals.backward_at_end[:states])
        return seams.with_edges(statistics, piece, left, right)

    def _sweep(self, piece: Any, forward_at_start: np.ndarray) -> tuple[_SectionTotals, np.ndarray]:
        """The totals, and the forward message at the piece's end."""

        def sweeps_into(totals: _SectionTotals) -> SectionSweeps:
            at_end = partial(self._backward_at_end, piece)
            collect = partial(self._collect, piece, totals)
            return SectionSweeps(piece, self._cut, self._sweep_forward, at_end, collect)

        if self.is_streaming and self._is_long(piece):
            totals = _SectionTotals(np.zeros(self.averaged.sums_shape))
            message = forward_at_start.copy()
            if sweeps_into(totals).streamed(message):
                return totals, message
        totals = _SectionTotals(np.zeros(self.averaged.sums_shape))
        message = forward_at_start.copy()
        sweeps_into(totals).all_forward_then_backward(message)
        return totals, message

    def _sweep_forward(self, slab: Any, message: np.ndarray) -> Section:
        work = ExitStack()
        recursions, rows, jumps, removed = self._steps(slab, work)
        alphas = work.enter_context(work_array(len(jumps), self.bands.width + QUAD))
        at_start = message.copy()
        logliks = np.zeros(np.count_nonzero(jumps == END) + 1)
        recursions.forward(rows, jumps, message, alphas, logliks)
        return Section(slab, recursions, rows, jumps, at_start, alphas, removed + float(logliks.sum()), work)

    def _collect(self, piece: Any, totals: _SectionTotals, section: Section) -> None:
        self._add_sums(section, totals.sums)
        self._save_messages(section, totals.messages)
        totals.loglik += section.loglik
        totals.transition_gradient = totals.transition_gradient + section.transition_gradient
        totals.backward_at_chain_starts = totals.backward_at_chain_starts + section.backward_at_chain_starts
        if section.slab.start == piece.windows.start:
            totals.backward_at_start = section.backward_at_start
        if section.slab.start + section.slab.windows == piece.windows.stop:
            totals.backward_at_end = section.backward_at_end

    def finish(self, rows: slice, merged: Any) -> ChainSums:
        loglik, first, transition_gradient, sums, messages = merged
        transitions = transition_gradient * self.chain.positive_transition
        return ChainSums(loglik, ChainStatistics(first, transitions), sums, dict(messages))

    # The messages at a piece's ends, which are guesses at a seam.

    def _forward_at_start(self, piece: Any) -> np.ndarray:
        if piece.before is None:
            return self.bands.padded(self.chain.first_state)
        return seams.guessed(seams.growing_parts(piece.before, True), self._guess_forward)

    def _backward_at_end(self, piece: Any, forward: np.ndarray) -> np.ndarray:
        if piece.after is None:
            return np.zeros(self.bands.width)
        guess = partial(self._guess_backward, forward)
        gap = partial(seams.posterior_gap, forward=forward)
        return seams.guessed(seams.growing_parts(piece.after, False), guess, gap)

    def _guess_forward(self, margin: Any) -> np.ndarray:
        message = self.bands.padded(self.chain.stationary)
        self._sweep_forward(margin, message).work_arrays.close()
        return message / message.sum()

    def _guess_backward(self, forward: np.ndarray, margin: Any) -> np.ndarray:
        section = self._sweep_forward(margin, forward.copy())
        with section.work_arrays:
            return section.guess_backward_at_start(len(section.jumps))

    # Decoding.

    def posterior(
        self, slab: Any, left: np.ndarray | None = None, right: np.ndarray | None = None
    ) -> np.ndarray:
        """(window, state), given the `Messages` at the slab's two edges. An edge of a chain needs none."""
        bands = self.bands
        forward = bands.padded(self.chain.first_state if left is None or slab.opens[0] else left[0])
        backward = aligned(2, bands.width)
        posterior = aligned(slab.windows, bands.width)
        with ExitStack() as work:
            recursions, rows, jumps = self._steps_by_window(slab, work)
            alphas = work.enter_context(work_array(slab.windows, bands.width + QUAD))
            recursions.forward(rows, jumps, forward, alphas, np.zeros(np.count_nonzero(slab.opens) + 1))
            if right is not None and not slab.opens[-1]:
                backward[0, : bands.states] = right[1] / (right[1] @ forward[: bands.states])
            recursions.backward(
                rows, jumps, backward, alphas, np.arange(slab.windows, dtype=np.int32), posterior
            )
        return posterior[:, : bands.states]


class EdgeMessages(SharedChain):
    """Only the messages at the slabs' edges, from which each slab's posteriors follow by themselves."""

    def _add_sums(self, section: Section, sums: np.ndarray) -> None:
        pass

    def finish(self, rows: slice, merged: Any) -> Any:
        return dict(merged[-1])
