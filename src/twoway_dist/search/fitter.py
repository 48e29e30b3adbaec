"""A whole fit on plain arrays: search a sample, then finish on everything."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from twoway_dist.engine.cells import Cells
from twoway_dist.likelihoods.estimators import Problem
from twoway_dist.search import redundancy, rounds
from twoway_dist.search.ascent import CONVERGED, Ascent
from twoway_dist.search.sample import Sample


def silent(*_: Any) -> None:
    """Progress that nobody watches."""


@dataclass(frozen=True)
class Effort:
    starts: int | None = None
    moves: int | None = None
    max_iter: int = 1000
    tol: float = 1e-8
    accelerate: bool = True
    seed: int = 0


def searched(
    problem: Problem[Cells],
    sample: Sample,
    method: str,
    shape: tuple[int, int],
    effort: Effort,
    progress: Callable[..., None] = silent,
    sparing: bool = True,
) -> tuple[Ascent, list[rounds.Trial]]:
    """The run to be finished on the whole array, and the trials that led to it."""
    # The bound stands in for the full likelihood, whose passes are dear.
    quick = "variational" if method == "full" else method
    search = rounds.Search(sample, quick, *shape, effort.seed, effort.max_iter, effort.tol, effort.accelerate)
    best = search.run(effort.starts or rounds.STARTS, effort.moves, progress)
    if sparing and method == "variational" and best.stop_reason == CONVERGED:
        best = redundancy.emptied(sample, best)
    if sample.is_whole and quick == method:
        return best, search.record
    parameters = best.parameters.opened()
    memberships = None
    if method == "variational":
        memberships = np.zeros((len(problem.known), shape[0]))  # features outside the sample wait a pass
        memberships[sample.rows] = best.statistics.memberships
        if len(sample.rows) < len(memberships):
            memberships = problem.expect(method, parameters, memberships).memberships
    elif len(sample.rows) == len(problem.known):
        memberships = best.statistics.memberships
    return Ascent.begin(problem, method, parameters, memberships), search.record
