"""Where the array is cut into tasks, so that each has about the work that the plan allows."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from twoway_dist.engine.plan import LEAST_TASKS, Plan
from twoway_dist.kernels.simd.lanes import LANES
from twoway_dist.likelihoods.terms import Split

_LEAST_SHARE = 20  # no task has under a twentieth of the plan's work, since Dask spends 1 to 2 ms on each
_OVERHEAD_SHARE = 0.006  # of the plan's work in a task: the scheduler's 1.5 ms, for the usual quarter second
_USUAL_SECONDS = 0.25  # the work in a task for which the next two hold; they shrink with less
_LEAST_PART = 2**14  # windows between two seams, beside which their margins are small
_CHUNK_NANOSECONDS = 80  # of work between two seams, for each cell of a chunk: a seam has two read again
_LONGEST_EQUAL = 16  # times the plan's work, in one of a large cluster's equal tasks
# A task of the row term takes up to so many features to fill its lanes, if it then has so many windows.
_ROW_FEATURES = 64
_ROW_WINDOWS = 2**16


@dataclass
class Cutter:
    """Each method returns the windows at which tasks begin, and then the end of the array."""

    plan: Plan
    shape: tuple[int, int]
    chunks: tuple[int, int]  # of the source
    bounds: np.ndarray  # of the chains
    failed_seams: frozenset[int]  # which are not tried

    def task_seconds(self, pass_seconds: float) -> float:
        """The work for one task, of a pass that takes so long."""
        most = self.plan.task_seconds
        seconds = np.clip(pass_seconds / self._busy_threads(pass_seconds), most / _LEAST_SHARE, most)
        return float(seconds)

    def _busy_threads(self, pass_seconds: float) -> float:
        """As many as pay. With n tasks a pass takes work / n + overhead * n, which is least at this root."""
        overhead = self.plan.task_seconds * _OVERHEAD_SHARE
        return float(np.clip(np.sqrt(pass_seconds / overhead), LEAST_TASKS, self.plan.least_tasks))

    def dense(self, split: Split, cost: float) -> tuple[int, list[int]]:
        """The features to a task, and the cuts, for a term that takes `cost` nanoseconds a cell."""
        features, windows = self.shape
        pass_seconds = features * windows * cost * 1e-9
        if (split == "chains" and self.plan.equal_chain_tasks) or (
            split == "rows" and self.plan.equal_row_tasks
        ):
            return features, self._equal(pass_seconds)
        cells = self.task_seconds(pass_seconds) / (cost * 1e-9)
        height = self._row_height(cells) if split == "rows" else features
        step = max(1, int(cells / height))
        if split == "columns":
            step = self.chunks[1] * -(-step // self.chunks[1])
            return height, [*range(0, windows, step), windows]
        least: float = _LEAST_PART
        if self.plan.least_tasks == LEAST_TASKS:  # a large cluster has threads to spare for reading
            least = max(least, _CHUNK_NANOSECONDS * self.chunks[1] / cost)
        part = max(step, least * min(1, self.plan.task_seconds / _USUAL_SECONDS), LANES)
        ends = np.array([0, windows])
        return height, self.along_chains(ends, ends, step, part)

    def _row_height(self, cells: float) -> int:
        """Whole chunks and whole vectors of features, for a task of so many cells."""
        features, windows = self.shape
        unit = int(np.lcm(LANES, self.chunks[0])) if self.chunks[0] < features else LANES
        wanted = max(cells / windows, min(_ROW_FEATURES, cells / _ROW_WINDOWS))
        return min(features, unit * max(1, int(wanted / unit)))

    def _equal(self, pass_seconds: float) -> list[int]:
        """Equal spans, in whole rounds of the threads. A seam that failed gives way to its chain's ends."""
        plan = self.plan
        windows = self.shape[1]
        at_once = min(self._busy_threads(pass_seconds), pass_seconds / (plan.task_seconds / _LEAST_SHARE))
        rounds = np.ceil(pass_seconds / (plan.least_tasks * _LONGEST_EQUAL * plan.task_seconds))
        seams = np.linspace(0, windows, int(np.ceil(at_once * rounds)) + 1)[1:-1].astype(int) // LANES * LANES
        failed = np.isin(seams, list(self.failed_seams))
        after = self.bounds.searchsorted(seams[failed], "right")
        return np.unique(
            np.r_[0, seams[~failed], self.bounds[after - 1], self.bounds[after], windows]
        ).tolist()

    def along_chains(self, places: np.ndarray, work: np.ndarray, most: float, part: float) -> list[int]:
        """Small chains share a task of at most so much work. Large ones are cut evenly, about a `part` each.

        `work` is the running total at some windows, the `places`.
        """
        at_bounds = np.interp(self.bounds, places, work)
        cuts = []
        for first, last in pairwise(greedy(at_bounds, most).tolist()):
            start, stop = self.bounds[[first, last]].tolist()
            count = self._part_count((at_bounds[last] - at_bounds[first]) / part)
            evenly = np.interp(np.linspace(at_bounds[first], at_bounds[last], count + 1)[1:-1], work, places)
            unit = self.chunks[1] if (stop - start) // count >= 4 * self.chunks[1] else 1
            seams = {unit * round(seam / unit) for seam in evenly.tolist()} - self.failed_seams
            cuts += [start, *sorted(seam for seam in seams if start < seam < stop)]
        return [*cuts, self.shape[1]]

    def _part_count(self, parts: float) -> int:
        """A few parts are a power of two, which divides evenly among a few threads."""
        if not self.plan.seams:
            return 1
        if parts > LEAST_TASKS:
            return round(parts)
        return 1 << max(0, round(np.log2(max(parts, 1)) - 0.25))


def greedy(running: np.ndarray, most: float) -> np.ndarray:
    """Indices from the first to the last, as far apart as a rise of `most` in a running sum allows."""
    cuts = [0]
    while cuts[-1] < len(running) - 1:
        cuts.append(max(cuts[-1] + 1, int(running.searchsorted(running[cuts[-1]] + most, "right")) - 1))
    return np.array(cuts)
