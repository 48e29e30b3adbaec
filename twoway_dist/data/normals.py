"""Checks of what a fit of copy numbers is given: its normal features, and the scale of its cells."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

import numpy as np

from twoway_dist.data.preparation import PreparedData
from twoway_dist.engine.problem import Problem
from twoway_dist.errors import InputError, listed

_HIGHEST_LOG = 0.75  # for the mean of log2 ratios; that of plain ratios is about 1


def reference_features(patterns: Sequence[str], features: np.ndarray) -> np.ndarray | None:
    """Which features the names or patterns match; None if there are none of those."""
    if not patterns:
        return None
    names = features.astype(str)
    is_reference = np.isin(names, patterns)
    unmatched = []
    for pattern in sorted(set(patterns) - set(names)):
        matches = np.array([fnmatchcase(name, pattern) for name in names])
        is_reference |= matches
        unmatched += [] if matches.any() else [pattern]
    if unmatched:
        raise InputError(f"the reference names {listed(unmatched)}, which the data does not have")
    return is_reference


def check_scale(prepared: PreparedData, problem: Problem) -> None:
    """Real cells must be log2 ratios, or the log2 of copy numbers."""
    is_real = not prepared.groups.parts[0].counts
    if (
        is_real
        and "log2" not in prepared.data.attrs.get("transform", "")
        and problem.summary.centre > _HIGHEST_LOG
    ):
        raise InputError(
            f"copy numbers need counts or log2 ratios, and the cells' mean is {problem.summary.centre:.3g}; "
            "give --transform log2 for ratios, or --family negative-binomial --offset depth for counts"
        )
