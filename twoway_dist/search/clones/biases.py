"""A bias along the windows of which each feature has more or less, as cells have of GC content's.

Copy numbers seldom change from one bin to the next, and such a bias does. So it is learnt from those steps.
"""

from dataclasses import dataclass

import numpy as np

from twoway_dist.engine.problem import Problem
from twoway_dist.model.emissions import Emissions
from twoway_dist.search.clones import bins
from twoway_dist.search.clones.bins import MAD, Binned

_MOST_Z = 2.5  # of a step, beyond which it is taken for a breakpoint
_ROUNDS = 6
_LEAST_FEATURES = 20
_CLEAR = 0.6  # the correlation of the bias within clusters with that among all features, for it to be real


@dataclass(frozen=True)
class BiasOffset:
    """A source of each feature's share times each window's bias."""

    by_feature: np.ndarray
    by_window: np.ndarray
    dtype = np.dtype(np.float64)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.by_feature), len(self.by_window)

    def __getitem__(self, key: tuple[slice, slice]) -> np.ndarray:
        return np.outer(self.by_feature[key[0]], self.by_window[key[1]])


def _steps(binned: Binned, values: np.ndarray) -> np.ndarray:
    """From each bin to the next in its chain, where both have data."""
    is_step = (binned.bin_weights[1:] > 0) & (binned.bin_weights[:-1] > 0)
    is_step[binned.bounds[1:-1] - 1] = False
    return np.diff(values)[..., is_step]


def _clipped(steps: np.ndarray) -> np.ndarray:
    limits = _MOST_Z * MAD * np.median(np.abs(steps), 1, keepdims=True)
    return np.clip(steps, -limits, limits)


def _in_bins(binned: Binned, by_window: np.ndarray) -> np.ndarray:
    return np.add.reduceat(by_window, binned.edges[:-1]) / np.diff(binned.edges)


def shares_of(binned: Binned, bias: np.ndarray) -> np.ndarray:
    """Each feature's slope on the bias, by a robust regression of its steps."""
    steps = _steps(binned, binned.values + binned.medians)
    along = _steps(binned, _in_bins(binned, bias)).astype(np.float32)
    shares = np.zeros(len(steps), np.float32)
    for _ in range(_ROUNDS if along.any() else 0):
        shares += _clipped(steps - np.outer(shares, along)) @ along / (along @ along)
    return shares.astype(np.float64)


def bias_of(problem: Problem, null: Emissions, binned: Binned, labels: np.ndarray) -> np.ndarray | None:
    """By window, if the features show one. It is the difference between the more and the less biased
    features of each cluster, and so owes nothing to copy numbers."""
    steps = _steps(binned, binned.values)
    if min(steps.shape) < _LEAST_FEATURES:
        return None
    steps = _clipped(steps)
    steps -= steps.mean(0)
    component = steps[np.argmax((steps**2).sum(1))] + steps.std(0)
    for _ in range(4 * _ROUNDS):
        shares = steps @ component
        component = shares @ steps
        component /= np.linalg.norm(component) + 1e-30
    if not shares.std() > 0:
        return None
    shares = shares / shares.std() * np.sign(component @ _steps(binned, binned.medians) or 1)
    clusters = labels.max() + 1
    middles = np.array(
        [np.median(shares[labels == u]) if (labels == u).any() else 0 for u in range(clusters)]
    )
    halves = 2 * labels + (shares > middles[labels])
    weights = np.bincount(halves, binned.feature_weights, 2 * clusters).reshape(-1, 2)
    totals = np.bincount(halves, binned.feature_weights * shares, 2 * clusters).reshape(-1, 2)
    gaps = np.diff(totals / np.maximum(weights, 1e-300))
    means = bins.profiles(problem, null, halves, binned.feature_weights, 2 * clusters)
    differences = means[1::2] - means[::2]
    precision = ~np.isnan(differences) * (weights.prod(1) / np.maximum(weights.sum(1), 1e-300))[:, None]
    bias = (precision * gaps * np.nan_to_num(differences)).sum(0) / np.maximum(
        (precision * gaps**2).sum(0), 1e-300
    )
    bias *= np.repeat(binned.bin_weights > 0, np.diff(binned.edges))
    along = _steps(binned, _in_bins(binned, bias))
    return bias if along.any() and np.corrcoef(along, component)[0, 1] > _CLEAR else None
