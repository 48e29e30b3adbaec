"""The first pass over the cells, which summarises them and finds the first one that is not allowed."""

from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from twoway_dist.kernels import scan
from twoway_dist.kernels.blocks import as_block
from twoway_dist.likelihoods.terms import Piece, Slab, Term
from twoway_dist.model.families import Family
from twoway_dist.model.summary import Summary


class Fault(NamedTuple):
    feature: int
    window: int
    value: float
    regressor: int | None  # None for the cell itself


@dataclass
class Scan(Term):
    family: Family
    split = "columns"
    cost = 8.0

    def block(self, piece: Piece) -> Summary | Fault:
        return reduce(self.merge, (self._look(piece[n]) for n in range(len(piece))))

    def merge(self, left: Any, right: Any) -> Summary | Fault:
        return left if isinstance(left, Fault) else right if isinstance(right, Fault) else left + right

    def _look(self, slab: Slab) -> Summary | Fault:
        cells = slab.cells if slab.cells.dtype.kind == "f" else slab.cells.astype(np.float64)
        checks: list[tuple[int | None, np.ndarray, np.ndarray]] = [(None, cells, self.family.outside(cells))]
        for n, values in enumerate(slab.regressors):
            if not np.isfinite(values).all():
                checks.append(
                    (n, np.broadcast_to(values, cells.shape), ~np.isfinite(values) & ~np.isnan(cells))
                )
        for regressor, values, wrong in checks:
            if wrong.any():
                j = int(wrong.any(0).argmax())
                i = int(wrong[:, j].argmax())
                return Fault(i, slab.start + j, float(values[i, j]), regressor)
        (count, mean, squares, _, greatest), seen, digest = scan.summarise(
            slab.block, len(cells), slab.start, slab.windows
        )
        digest = int(digest)
        for n, values in enumerate(slab.regressors):
            line = np.broadcast_to(values, (len(values), slab.windows))
            digest += (2 * n + 3) * int(
                scan.summarise(as_block(line), len(line), slab.start, slab.windows)[2]
            )
        distinct, frequencies = _tally(cells, greatest.max()) if self.family.counts else np.empty((2, 0))
        return Summary(count, mean, squares, int((~seen).sum()), digest % 2**64, distinct, frequencies)


def _tally(cells: np.ndarray, greatest: float) -> tuple[np.ndarray, np.ndarray]:
    counts = cells[~np.isnan(cells)]
    if greatest > cells.size:
        values, frequencies = np.unique(counts, return_counts=True)
    else:
        frequencies = np.bincount(counts.astype(np.int64))
        values = np.flatnonzero(frequencies)
        frequencies = frequencies[values]
    return values.astype(np.float64), frequencies.astype(np.float64)
