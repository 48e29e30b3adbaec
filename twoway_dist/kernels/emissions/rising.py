"""The gamma functions of the form RISING, where a cluster's states share one n.

They are the only part of that log density which is no line in the cell, and they do not depend on the state.
"""

import numpy as np

from twoway_dist.kernels.compilation.jit import inner, kernel
from twoway_dist.kernels.emissions.blocks import Block, vectors
from twoway_dist.kernels.simd.gammas import log_rising, rising_slopes, rising_sums
from twoway_dist.kernels.simd.lanes import LANES, item, load, splat, store

_MOST_LISTED = 2**14  # counts in a table, so that the second-level cache holds it


@inner
def _tabulate(size: float, table: np.ndarray) -> None:
    """Fill `table` (count, 3) with r(size, count) and its first two derivatives in the size."""
    work = vectors(1, 4)[0]
    for first in range(0, len(table), LANES):
        for lane in range(LANES):
            work[3, lane] = first + lane
        counts = load(work, 3)
        slope, curvature = rising_slopes(splat(size), counts)
        store(work, 0, log_rising(splat(size), counts))
        store(work, 1, slope)
        store(work, 2, curvature)
        for lane in range(min(LANES, len(table) - first)):
            for d in range(3):
                table[first + lane, d] = work[d, lane]


@inner
def _add_listed(cells: np.ndarray, table: np.ndarray, unlisted: np.ndarray, out: np.ndarray) -> int:
    """Add the table's rows for these cells to `out` (3). Larger counts go to `unlisted`; returns how many."""
    value = slope = curvature = 0.0
    count = 0
    for j in range(len(cells)):
        y = cells[j]
        if y < len(table):
            row = np.int64(y)
            value += item(table, (row, 0))
            slope += item(table, (row, 1))
            curvature += item(table, (row, 2))
        elif y == y:  # not missing
            unlisted[count] = y
            count += 1
    out[0] += value
    out[1] += slope
    out[2] += curvature
    return count


@kernel
def add_sums(block: Block, windows: int, sizes: np.ndarray, pairs: np.ndarray, out: np.ndarray) -> None:
    """Add to `out` (pair, 3) each pair's sum of r, and that sum's first two derivatives in n.

        out[p, 0] += sum_j log(Gamma(sizes[u_p] + y[i_p, j]) / Gamma(sizes[u_p])), over the observed cells

    `pairs` (2, pair) lists features i and clusters u.

    Slow twin: `kernel_twins.rising_sums`.
    """
    unlisted = np.empty(windows)
    ones = np.ones(windows)
    members = np.zeros(len(sizes), np.int64)
    for u in pairs[1]:
        members[u] += 1
    for u in range(len(sizes)):
        table = np.empty((min(members[u] * windows // LANES, _MOST_LISTED), 3))
        _tabulate(sizes[u], table)
        for p in range(len(out)):
            if pairs[1, p] != u:
                continue
            at = pairs[0, p] * block.pitch
            if len(block.single):
                count = _add_listed(block.single[at : at + windows], table, unlisted, out[p])
            else:
                count = _add_listed(block.double[at : at + windows], table, unlisted, out[p])
            if count:
                sums = rising_sums(sizes[u], unlisted[:count], ones[:count])
                for d in range(3):
                    out[p, d] += sums[d]
