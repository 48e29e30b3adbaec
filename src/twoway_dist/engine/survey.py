"""The first look at an array, which checks its cells and chooses the form that passes take them in."""

from collections.abc import Sequence

import numpy as np

from twoway_dist.engine import sparse
from twoway_dist.engine.cells import Cells
from twoway_dist.engine.sources import Source
from twoway_dist.likelihoods.estimators import Problem
from twoway_dist.likelihoods.scan import Fault, RunScan, Scan
from twoway_dist.model.families import Family


def survey(
    cells: Cells, family: Family, known: np.ndarray, is_sparse: bool = False
) -> Problem[Cells] | Fault:
    """The problem of explaining the cells, or the first cell that the family cannot take."""
    by_runs = family.linear and len(cells.sources) == 1
    (found,) = cells.run(RunScan(family, cells.shape[1]) if by_runs else Scan(family))
    if isinstance(found, Fault):
        return found
    if found.sparsity and (is_sparse or sparse.suits(cells.shape, found)):
        cells = sparse.SparseCells(cells.sources, cells.bounds, cells.states, cells.is_local, found.sparsity)
    return Problem(cells, found, known)


def part_of(
    whole: Cells,
    sources: Sequence[Source],
    bounds: np.ndarray,
    family: Family,
    known: np.ndarray,
    *,
    is_local: bool = False,
    is_sparse: bool = False,
) -> Problem[Cells]:
    """`survey` for cells that were taken from checked ones."""
    problem = survey(Cells(sources, bounds, whole.states, is_local), family, known, is_sparse)
    assert not isinstance(problem, Fault)
    return problem
