"""The states and clusters of a fit that are distinct, and that come back in windows which it never saw.

A held-out density weighs a state by how much of the array it covers. This asks only whether it is there.
"""

import numpy as np

from twoway_dist.model.parameters import Parameters
from twoway_dist.search.em import EMRun
from twoway_dist.search.held_out import HeldOut

FEW_FEATURES = 16  # each of so few is worth a cluster of its own, unless another is like it
GENEROUS = 25  # states, as in the largest chromatin model that is in common use

# Distances are the largest gap between two states' means in any cluster, as a share of that cluster's range.
# On real marks, states that are weaker and stronger forms of one thing lie closer than the first.
_DISTINCT_STATES = 1 / 3
_DISTINCT_CLUSTERS = 0.25  # replicates lie within 0.1, and two marks over 0.3 apart
_MOVED = 0.2  # by a refit, beyond which a state has become another
_LEAST_VISITS = 5  # separate ones, in each half
_ITERATIONS = 10  # of the refit


class Recurrence:
    def __init__(self, held: HeldOut, run: EMRun) -> None:
        """`run` is a fit to the training windows. It is fitted again, from where it is, to the others."""
        self.held = held
        self.runs = run, held.refitted_on_test(run, _ITERATIONS)
        self.profiles = np.array([self._profiles(run.parameters) for run in self.runs])  # (2, cluster, state)
        self.cells = run.statistics.emissions.cells

    def _profiles(self, parameters: Parameters) -> np.ndarray:
        """The means on a scale where their noise is even."""
        emissions = parameters.emissions
        return emissions.family.stabilise(emissions.effects, self.held.train.summary)

    def _ranges(self, states: np.ndarray) -> np.ndarray:
        """(cluster, 1), over some states. One that hardly varies would magnify its noise."""
        ranges = np.ptp(self.profiles[0][:, states], 1, keepdims=True)
        return np.maximum(ranges, np.median(ranges) / 2) + 1e-300

    @property
    def _recurring(self) -> np.ndarray:
        """The states that both halves visit again and again, and give the same means."""
        pairs = np.array([run.statistics.chain.transitions for run in self.runs])
        visits = (pairs.sum(1) - pairs.diagonal(0, 1, 2)).min(0)
        is_visited = visits >= _LEAST_VISITS
        is_visited[self.cells.sum(0).argmax()] = True
        is_used = self.cells.sum(1) > 0.5
        moves = np.abs(self.profiles[1] - self.profiles[0]) / self._ranges(is_visited)
        is_kept = is_visited & (moves[is_used].max(0) < _MOVED)
        is_kept[self.cells.sum(0).argmax()] = True
        return np.flatnonzero(is_kept)

    @property
    def states(self) -> int:
        kept = self._recurring
        points = (self.profiles[:, :, kept] / self._ranges(kept))[:, self.cells.sum(1) > 0.5]
        return _distinct(points.swapaxes(1, 2), self.cells.sum(0)[kept], _DISTINCT_STATES)

    @property
    def clusters(self) -> int:
        kept = self._recurring
        points = self.profiles[:, :, kept] / np.median(self._ranges(kept))
        return _distinct(points, self.cells.sum(1), _DISTINCT_CLUSTERS)


def _distinct(points: np.ndarray, sizes: np.ndarray, least: float) -> int:
    """How many are left if, from the largest, each must be so far from all that were kept, in both halves.

    `points` is (half, item, axis).
    """
    kept: list[int] = []
    for item in np.argsort(-sizes, kind="stable"):
        distances = np.abs(points[:, kept] - points[:, [item]]).max(2)
        if (distances >= least).all():
            kept.append(item)
    return len(kept)
