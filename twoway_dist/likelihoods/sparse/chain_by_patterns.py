"""The shared chain over patterns: an emission for each distinct window, and a few steps for each run."""

from contextlib import ExitStack
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from twoway_dist.kernels.markov.steps import END
from twoway_dist.kernels.sparse import products
from twoway_dist.likelihoods.averaging import ByClusterSums, ByFeatureLines
from twoway_dist.likelihoods.bands import aligned, work_array
from twoway_dist.likelihoods.forward_backward import NO_PRODUCTS, ForwardBackward
from twoway_dist.likelihoods.sections import Section
from twoway_dist.likelihoods.shared_chain import EdgeMessages, SharedChain
from twoway_dist.likelihoods.sparse.patterns import Patterns
from twoway_dist.likelihoods.terms import SparsePiece
from twoway_dist.likelihoods.viterbi import BestPath
from twoway_dist.model.parameters import Messages


class SparseChain(SharedChain):
    """Its `sums` are (feature, state, 3): the expected observed cells, their total, and zeros."""

    split = "patterns"

    @cached_property
    def _lines(self) -> np.ndarray:
        """(feature, state, power): each feature's averaged log density, which is a line in its cell."""
        assert isinstance(self.averaged, ByClusterSums | ByFeatureLines)
        return self.averaged.feature_polynomials()

    def _log_emissions(self, slab: Patterns, out: np.ndarray) -> np.ndarray:
        table = slab.table(self.bands, self._lines[..., 1], self._lines[..., 0])
        products.times_table(self.bands.band, slab.entries, table, out)
        return out

    def _recursions(self, slab: Patterns, matrix_products: np.ndarray, work: ExitStack) -> ForwardBackward:
        emissions = work.enter_context(work_array(slab.count, self.bands.width))
        tops = np.empty(slab.count)
        products.exponentiate_rows(self.bands.band, self._log_emissions(slab, emissions), tops)
        return ForwardBackward(self.bands, self.chain, matrix_products, emissions, tops)

    def _cut(self, slab: Patterns) -> list[Patterns]:
        return [slab]

    def _is_long(self, piece: SparsePiece) -> bool:
        return len(piece) > 3  # which streaming would keep in any case

    def _steps(
        self, slab: Patterns, work: ExitStack
    ) -> tuple[ForwardBackward, np.ndarray, np.ndarray, float]:
        return self._recursions(slab, slab.steps.products, work), slab.steps.patterns, slab.steps.jumps, 0.0

    def _steps_by_window(
        self, slab: Patterns, work: ExitStack
    ) -> tuple[ForwardBackward, np.ndarray, np.ndarray]:
        return self._recursions(slab, NO_PRODUCTS, work), slab.by_window(), slab.opens[1:] * np.int32(END)

    def _add_sums(self, section: Section, sums: np.ndarray) -> None:
        slab = section.slab
        totals, observed = slab.scatter(self.bands, slab.entries, slab.features, section.posteriors)
        sums[..., 0] += observed
        sums[..., 1] += totals

    def _save_messages(self, section: Section, messages: Messages) -> None:
        """They would cost another backward sweep, so only `SparseEdgeMessages` saves them."""


class SparseEdgeMessages(EdgeMessages, SparseChain):
    split = "patterns"

    def _save_messages(self, section: Section, messages: Messages) -> None:
        """A section spans several of the slabs that decoding takes, so it is swept again by those."""
        slab = section.slab
        states, _, width = self.bands
        backward = aligned(2, width)
        backward[0] = section.backward_at_end
        targets = np.zeros_like(section.jumps)
        unused = aligned(1, width)
        spans = [slice(*ends) for ends in pairwise([*slab.steps.marks, len(section.jumps)])]
        for edge, span in reversed(list(zip(slab.edges, spans, strict=True))):
            section.recursions.backward(
                section.rows[span], section.jumps[span], backward, section.alphas[span], targets, unused
            )
            forward = section.forward_at_start
            if span.start:  # an edge that begins a chain needs no message, so its jump does not matter
                matrix = section.recursions.matrices.forward[section.jumps[span.start - 1]]
                forward = section.alphas[span.start - 1, :states] @ matrix
            messages[slab.start + int(edge)] = np.array([forward / forward.sum(), backward[0]])[:, :states]


class SparseBestPath(BestPath, SparseChain):
    split = "patterns"

    def log_emissions(self, slab: Any) -> tuple[np.ndarray, np.ndarray]:
        return self._log_emissions(slab, aligned(slab.count, self.bands.width)), slab.by_window()
