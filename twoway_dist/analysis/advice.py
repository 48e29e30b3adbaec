"""What a user should be told about the data and about a fit."""

from collections.abc import Iterable

import numpy as np

from twoway_dist.engine.problem import Problem
from twoway_dist.errors import few_numbers, listed
from twoway_dist.model import choices
from twoway_dist.model.summary import Summary
from twoway_dist.options import COPY_NUMBERS
from twoway_dist.search import redundancy
from twoway_dist.search.dense.sample import Sample
from twoway_dist.search.em import CONVERGED, EMRun
from twoway_dist.search.sparse.samples import NestedSamples

_ROUNDING = 1e-24  # of a squared mean; a smaller variance is that of equal cells


def about_gaps(summary: Summary, features: np.ndarray) -> list[str]:
    notes = []
    if len(empty := features[summary.count == 0]):
        notes.append(f"{len(empty):,} feature(s) have no data and get cluster 0: {listed(empty)}")
    if summary.empty_windows:
        notes.append(f"{summary.empty_windows:,} window(s) have no data; they get state 0 and no segment")
    return notes


def about_constancy(summary: Summary) -> list[str]:
    """Whether there is nothing for states, or for states and clusters, to tell apart."""
    if summary.observed < 2 or (summary.squares > _ROUNDING * summary.count * summary.mean**2).any():
        return []
    remedy = "check the input, and how it was read and transformed"
    if summary.variance <= _ROUNDING * summary.centre**2:
        return [f"every observed cell is {summary.centre:g}, so clusters and states mean nothing; {remedy}"]
    if summary.count.max() > 1:
        return [f"every feature is constant along the windows, so the states mean nothing; {remedy}"]
    return []


def about_spreads(summary: Summary, features: np.ndarray) -> list[str]:
    varied = np.flatnonzero((summary.count > 9) & (summary.squares > 1e-20 * summary.count * summary.mean**2))
    spreads = np.sqrt(summary.squares[varied] / summary.count[varied])
    if not len(varied) or spreads.max() <= 10 * spreads.min():
        return []
    low, high = features[varied[[spreads.argmin(), spreads.argmax()]]]
    ends = spreads.min(), spreads.max()
    return [
        f"the features' spreads differ over tenfold ({str(low)!r} has {ends[0]:.3g}, {str(high)!r} "
        f"{ends[1]:.3g}) "
        "but share one variance; consider normal scores (--transform normal-scores)"
    ]


def _named(noun: str, numbers: Iterable[int]) -> str:
    names = [n + 1 for n in sorted(numbers)]
    return f"{noun} {names[0]} is" if len(names) == 1 else f"{noun}s {few_numbers(names)} are"


def about_fit(run: EMRun, problem: Problem, sample: Sample | NestedSamples | None) -> list[str]:
    """`run` is in the canonical order. With a sample, also look for clusters and states that add nothing."""
    notes = [] if run.stop_reason == CONVERGED else [f"the fit did not converge: {run.stop_reason}"]
    clusters, states = run.parameters.shape
    memberships = run.memberships
    summary = problem.summary
    used = set(choices.likeliest(problem.known, memberships)[summary.count > 0].tolist())
    idle = set(range(clusters)) - used
    if idle and run.estimator.is_composite:
        outcome = (
            "every feature in one cluster" if len(used) == 1 else f"the features in {len(used)} clusters"
        )
        notes.append(
            f"the composite posteriors put {outcome}, so {_named('cluster', idle)} unused. Composite "
            "likelihoods cannot see which features move together; method 'variational' (--method "
            "variational) "
            "can, and joint decoding may still separate them"
        )
    spare: tuple[list[int], list[int]] = [], []
    if sample is not None and run.stop_reason == CONVERGED:
        spare = redundancy.spare(sample, run.parameters, memberships[sample.rows])
    told = idle if run.estimator.is_composite else set()
    if unused := (idle | set(spare[0])) - told:
        other = ", or method 'variational'" if run.estimator.is_composite else ""
        notes.append(
            f"{_named('cluster', unused)} unused: empty, or a near copy of another; try fewer clusters{other}"
        )
    cells = run.statistics.emissions.cells.sum(0)
    windows = cells / cells.sum() * summary.observed / max((summary.count > 0).sum(), 1)
    if (
        states > 1
        and run.parameters.emissions.structure != COPY_NUMBERS
        and (unused := {*np.flatnonzero(windows < 0.01).tolist(), *spare[1]})
    ):
        notes.append(f"{_named('state', unused)} unused: empty, or a near copy of another; try fewer states")
    return notes
