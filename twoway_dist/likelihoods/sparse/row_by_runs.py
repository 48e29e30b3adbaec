"""The row term over runs: each feature crosses its stretches of equal cells in a few steps.

A task usually has its features' whole chains, and so knows their clusters' posteriors before it sweeps any
backward. Only a feature that is too much for one task is cut.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from twoway_dist.kernels.markov import jumps
from twoway_dist.kernels.markov.steps import END
from twoway_dist.kernels.simd.lanes import QUAD
from twoway_dist.kernels.sparse import patterns, products
from twoway_dist.kernels.sparse.runs import Runs
from twoway_dist.likelihoods import seams
from twoway_dist.likelihoods.bands import aligned, bands_for, work_array
from twoway_dist.likelihoods.forward_backward import ForwardBackward
from twoway_dist.likelihoods.lines import FeatureLines
from twoway_dist.likelihoods.sparse.patterns import PADDING_LOG
from twoway_dist.likelihoods.sparse.step_sequences import StepSequence, steps_for
from twoway_dist.likelihoods.terms import NEGLIGIBLE, SparsePiece, Term, normalised
from twoway_dist.model import choices
from twoway_dist.model.chain import ChainStatistics
from twoway_dist.model.parameters import Parameters, Statistics


class FeatureSteps(NamedTuple):
    """Some features' chains, end to end. A pattern is a value, and the steps' marks begin the features."""

    values: np.ndarray  # by pattern
    steps: StepSequence
    chains: int  # that end here, for each feature

    @property
    def nbytes(self) -> int:
        return self.values.nbytes + self.steps.nbytes

    def of(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The patterns and the jumps of some features, which are in order."""
        bounds = np.r_[self.steps.marks, len(self.steps.jumps)]
        if features[-1] - features[0] == len(features) - 1:
            kept: Any = slice(bounds[features[0]], bounds[features[-1] + 1])
        else:
            kept = np.repeat(np.isin(np.arange(len(self.steps.marks)), features), np.diff(bounds))
        return self.steps.patterns[kept], self.steps.jumps[kept]


def feature_steps_of(runs: Runs, bounds: np.ndarray, states: int) -> FeatureSteps:
    """`bounds` are those of the chains among the runs' windows."""
    values, codes = np.unique(np.r_[0.0, runs.value], return_inverse=True)
    most = 2 * len(runs.value) + runs.features * (len(bounds) + 2)
    order = np.empty((2, most), np.int32)
    flags = np.zeros(most, np.uint8)
    count = patterns.stretches_by_feature(
        runs, codes[1:], np.union1d(bounds, [0, runs.windows]), order, flags
    )
    if runs.windows not in bounds:  # of one feature, whose chain goes on
        flags[count - 1] &= ~np.uint8(jumps.CLOSES)
    steps = steps_for(order[:, :count].copy(), flags[:count], len(values), states)
    return FeatureSteps(values, steps, int(np.count_nonzero(bounds)))


class _Sums(NamedTuple):
    """A row for each group of features that is swept in one cluster."""

    backward_at_starts: np.ndarray  # (row, state)
    transition_gradient: np.ndarray  # (row, state, state)
    cells: np.ndarray  # (row, state, 2): the expected observed cells, and their total


class _Group(NamedTuple):
    """Features of a piece that have the same lines in one cluster, and so are swept together."""

    features: np.ndarray  # counted from the piece's first
    chosen: np.ndarray  # that cluster, among each one's choices
    cluster: int
    first: int  # the first feature, counted from the array's first


@dataclass
class SparseRow(Term):
    parameters: Parameters
    known: np.ndarray
    lines: FeatureLines
    windows: int  # of the whole array
    scores_only: bool = False  # whether to leave out all but the log-likelihood and the memberships
    split = "runs"

    def __post_init__(self) -> None:
        self.bands = bands_for(self.parameters.states)
        self.cost = choices.count(self.known, self.parameters.clusters) + (0.0 if self.scores_only else 3.0)

    def block(self, piece: SparsePiece) -> Any:
        is_whole = piece.windows.stop - piece.windows.start == self.windows
        return self._whole_features(piece) if is_whole else self._part_of_one_feature(piece)

    def finish(self, rows: slice, merged: Any) -> Statistics:
        if isinstance(merged, Statistics):
            return merged
        scores, *sums = merged
        prior = self.parameters.log_prior(self.known)[rows]
        memberships, logliks = normalised(scores + prior)
        shares = memberships[np.isfinite(prior)]
        weighted = _Sums(*((x.T * shares).T for x in sums))
        groups = self._groups(rows, np.isfinite(prior))
        return self._statistics(rows, memberships, float(logliks[0]), groups, weighted)

    def _whole_features(self, piece: SparsePiece) -> Statistics:
        slab = piece[0]
        first_state = self.bands.padded(self.parameters.chain.first_state)
        scores = self.parameters.log_prior(self.known)[piece.rows]
        for group in self._groups(piece.rows, np.isfinite(scores)):
            logliks = self._forward(slab, group, first_state.copy())
            scores[group.features, group.chosen] += logliks[:-1].reshape(len(group.features), -1).sum(1)
        memberships, logliks = normalised(scores)
        groups = self._groups(piece.rows, memberships > NEGLIGIBLE)
        sums = self._no_sums(len(groups))
        for n, group in enumerate(() if self.scores_only else groups):
            backward = aligned(2, self.bands.width)
            weights = np.repeat(memberships[group.features, group.chosen], slab.chains)
            sums.transition_gradient[n], sums.cells[n] = self._sweep(
                slab, group, first_state, backward, weights, piece.memory
            )
            sums.backward_at_starts[n] = backward.sum(0)[: self.bands.states]
        return self._statistics(piece.rows, memberships, float(logliks.sum()), groups, sums)

    def _part_of_one_feature(self, piece: SparsePiece) -> Any:
        """Unweighted sums under every cluster, since the feature's posterior needs the other windows."""
        slab = piece[0]
        states = self.bands.states
        allowed = np.isfinite(self.parameters.log_prior(self.known)[piece.rows])
        scores = np.zeros(allowed.shape)
        groups = self._groups(piece.rows, allowed)
        sums = self._no_sums(len(groups))
        edges = []
        for n, group in enumerate(groups):
            forward_at_start = self._forward_at_start(piece, group)
            forward_at_end = forward_at_start.copy()
            scores[0, group.chosen] = self._forward(slab, group, forward_at_end).sum()
            backward = aligned(2, self.bands.width)
            if piece.after is not None:
                scores[0, group.chosen] += np.log(forward_at_end.sum())
                backward[0] = self._guess_backward(piece, group, forward_at_end)
            backward_at_end = backward[0].copy()
            sums.transition_gradient[n], sums.cells[n] = self._sweep(
                slab, group, forward_at_start, backward, np.ones(slab.chains), piece.memory
            )
            at_starts = backward.sum(0) if piece.before is None else backward[1]
            sums.backward_at_starts[n] = at_starts[:states]
            edges.append([forward_at_start, backward[0], forward_at_end, backward_at_end])
        ends = np.array(edges).swapaxes(0, 1)[..., :states]
        return seams.with_edges((scores, *sums), piece, seams.Edge(*ends[:2]), seams.Edge(*ends[2:]))

    def _forward_at_start(self, piece: SparsePiece, group: _Group) -> np.ndarray:
        if piece.before is None:
            return self.bands.padded(self.parameters.chain.first_state)
        message = self.bands.padded(self.parameters.chain.stationary)
        self._forward(piece.before[0], group, message)
        message /= message.sum()
        return message

    def _guess_backward(self, piece: SparsePiece, group: _Group, forward: np.ndarray) -> np.ndarray:
        margin = piece.after[0]
        backward = aligned(2, self.bands.width)
        backward[0] = 1.0
        self._sweep(margin, group, forward, backward, np.ones(margin.chains), piece.memory)
        return backward[0] / (backward[0] @ forward)

    def _groups(self, rows: slice, mask: np.ndarray) -> list[_Group]:
        """The (feature, choice) pairs of a mask by cluster, and by feature too if each has its own lines."""
        features, chosen = mask.nonzero()
        clusters = choices.cluster_of(self.known, features + rows.start, chosen)
        keys = np.arange(len(features)) if self.lines.regressors else clusters
        members = (np.flatnonzero(keys == key) for key in np.unique(keys))
        return [
            _Group(features[at], chosen[at], clusters[at[0]], rows.start + features[at[0]]) for at in members
        ]

    def _no_sums(self, rows: int) -> _Sums:
        states = self.parameters.states
        return _Sums(np.zeros((rows, states)), np.zeros((rows, states, states)), np.zeros((rows, states, 2)))

    def _statistics(
        self, rows: slice, memberships: np.ndarray, loglik: float, groups: list[_Group], sums: _Sums
    ) -> Statistics:
        chain = self.parameters.chain
        first = sums.backward_at_starts.sum(0) * chain.first_state
        transitions = sums.transition_gradient.sum(0) * chain.positive_transition
        draws = choices.draws(self.known, rows, memberships, self.parameters.clusters)
        features = np.array([group.first for group in groups])
        clusters = np.array([group.cluster for group in groups])
        emissions = self.lines.statistics(features, clusters, sums.cells)
        return Statistics(loglik, memberships, draws, ChainStatistics(first, transitions), emissions)

    def _recursions(self, slab: FeatureSteps, group: _Group) -> ForwardBackward:
        intercepts, slopes = self.lines.of(np.array([group.first]), np.array([group.cluster]))[0].T
        logs = np.nan_to_num(intercepts + slab.values[:, None] * slopes)  # a missing cell has density 1
        emissions = self.bands.padded(logs, PADDING_LOG)
        tops = np.empty(len(slab.values))
        products.exponentiate_rows(self.bands.band, emissions, tops)
        return ForwardBackward(self.bands, self.parameters.chain, slab.steps.products, emissions, tops)

    def _forward(self, slab: FeatureSteps, group: _Group, message: np.ndarray) -> np.ndarray:
        """Advance the message. Returns each chain's log-likelihood, and then that of any unfinished one."""
        logliks = np.zeros(len(group.features) * slab.chains + 1)
        alpha = aligned(1, self.bands.width + QUAD)
        self._recursions(slab, group).forward(*slab.of(group.features), message, alpha, logliks)
        return logliks

    def _sweep(
        self,
        slab: FeatureSteps,
        group: _Group,
        forward: np.ndarray,
        backward: np.ndarray,
        weights: np.ndarray,
        memory: int,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The transition's gradient and the cells' sums (state, 2) of chains that have these `weights`.

        `backward` is the `messages` of `ForwardBackward.backward`.
        """
        recursions = self._recursions(slab, group)
        rows, step_jumps = slab.of(group.features)
        width = self.bands.width
        chain_ends = np.flatnonzero(step_jumps == END)
        length = min(len(rows), max(1, memory // (8 * (width + QUAD))))
        gradient = recursions.new_gradient()
        posteriors = aligned(len(slab.values), width)
        unused = np.zeros(len(chain_ends) + 1)
        with work_array(length, width + QUAD) as buffer:
            for span, message in reversed(_sections(recursions, rows, step_jumps, forward, length)):
                alphas = buffer[: span.stop - span.start]
                recursions.forward(rows[span], step_jumps[span], message.copy(), alphas, unused)
                inside = slice(*chain_ends.searchsorted([span.start, span.stop]))
                # The scale at a chain's end starts its backward sweep, and so weights all that follows.
                alphas[chain_ends[inside] - span.start, width] *= weights[inside]
                recursions.backward(
                    rows[span], step_jumps[span], backward, alphas, rows[span], posteriors, gradient
                )
        transition_gradient = recursions.transition_gradient(gradient, posteriors)
        seen = ~np.isnan(slab.values)
        powers = slab.values[seen, None] ** np.arange(2)
        return transition_gradient, posteriors[seen, : self.bands.states].T @ powers


def _sections(
    recursions: ForwardBackward, rows: np.ndarray, step_jumps: np.ndarray, forward: np.ndarray, length: int
) -> list[tuple[slice, np.ndarray]]:
    """Spans of at most so many steps, each with the forward message at its start.

    A span ends with a chain where it can, since the next one's message then takes no sweep.
    """
    chain_ends = np.flatnonzero(step_jumps == END)
    unused = np.zeros(len(chain_ends) + 1)
    sections = []
    start = 0
    while start + length < len(rows):
        stop = chain_ends[: chain_ends.searchsorted(start + length)].max(initial=-1) + 1
        following = recursions.matrices.opening
        if stop <= start:
            stop = start + length
            following = forward.copy()
            alpha = aligned(1, recursions.bands.width + QUAD)
            recursions.forward(rows[start:stop], step_jumps[start:stop], following, alpha, unused)
        sections.append((slice(start, stop), forward))
        start = stop
        forward = following
    return [*sections, (slice(start, len(rows)), forward)]
