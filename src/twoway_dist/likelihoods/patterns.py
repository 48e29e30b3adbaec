"""A slab of binary cells as its distinct columns. `kernels.patterns` says why."""

from typing import NamedTuple

import numpy as np

from twoway_dist.kernels import patterns, variational
from twoway_dist.kernels.blocks import Block, as_block, by_state
from twoway_dist.kernels.cells import BINARY
from twoway_dist.kernels.elementary import EXP_FLOOR
from twoway_dist.likelihoods.averaging import Averaged
from twoway_dist.likelihoods.terms import Slab

_LEAST_WINDOWS, _LEAST_REPEATS = 2048, 8


class Patterns(NamedTuple):
    ids: np.ndarray  # by window
    counts: np.ndarray  # by pattern
    block: Block  # (feature, pattern)

    def emissions(self, averaged: Averaged) -> tuple[np.ndarray, float]:
        """Each pattern's emissions relative to its largest, and what that takes from the log-likelihood."""
        logs = variational.log_emissions(
            self.block, averaged.density, averaged.sources, averaged.shares, len(self.counts)
        )
        top, table = logs.max(1), by_state(*logs.shape)
        table[:, : logs.shape[1]] = np.exp(np.maximum(logs - top[:, None], EXP_FLOOR))
        return table, float(self.counts @ top)


def patterns_of(slab: Slab, form: int) -> Patterns | None:
    """None where patterns would not pay."""
    if form != BINARY or len(slab.cells) > patterns.MOST_FEATURES or slab.windows < _LEAST_WINDOWS:
        return None
    if "patterns" not in slab.derived:
        codes = np.zeros(slab.windows, np.int64)
        for row in slab.cells:
            codes <<= 2
            codes += (row == 1).view(np.uint8) + 2 * (row != row).view(np.uint8)
        ids, firsts = patterns.number(codes, slab.windows // _LEAST_REPEATS)
        slab.derived["patterns"] = (
            Patterns(ids, np.bincount(ids), as_block(slab.cells[:, firsts])) if len(ids) else None
        )
    return slab.derived["patterns"]
