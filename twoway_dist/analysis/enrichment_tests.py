"""How sure an enrichment is. Segments and intervals stay whole, since their bases are not independent.

The q value comes from turning the annotation round each chromosome, and the interval from drawing blocks of
the genome again. All samples get the same turns and the same draws, so their pool is judged rightly too.
"""

import numpy as np

from twoway_dist.analysis.segmentations import Segments
from twoway_dist.kernels.preprocessing.shifts import add_shifted_overlaps

_DRAWS = 1999
_LEAST_SHIFTS = 30  # of each chromosome; with many chromosomes, their combinations are enough
_BLOCKS = 100
_RESAMPLES = 400


def folds_of(shared: np.ndarray, bases: np.ndarray) -> np.ndarray:
    """From (..., state, annotation) and (..., state)."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return shared / shared.sum(-2, keepdims=True) / (bases / bases.sum(-1, keepdims=True))[..., None]


def _with_pool(by_sample: np.ndarray, axis: int) -> np.ndarray:
    return np.concatenate([by_sample, by_sample.sum(axis, keepdims=True)], axis)


def benjamini_hochberg(p: np.ndarray) -> np.ndarray:
    """NaN is no test."""
    order = np.argsort(p, axis=None)[: np.count_nonzero(~np.isnan(p))]
    q = np.full(p.size, np.nan)
    q[order] = np.minimum.accumulate((p.ravel()[order] * len(order) / np.arange(1, len(order) + 1))[::-1])[
        ::-1
    ]
    return q.reshape(p.shape)


class EnrichmentTests:
    """It is given one chromosome after another. Its results have the samples, and then their pool."""

    def __init__(self, shape: tuple[int, int, int], lengths: list[int]) -> None:
        """`shape` is (sample, state, annotation), and `lengths` are the chromosomes'."""
        self.rng = np.random.default_rng(0)
        self.total = max(sum(lengths), 1)
        self.done = 0
        evenness = sum((length / self.total) ** 2 for length in lengths)  # 1 over the chromosomes, if equal
        self.shifts = max(int(_DRAWS * evenness**2), _LEAST_SHIFTS)
        self.turned = np.zeros((_DRAWS, *shape), np.float64)
        self.block_shared = np.zeros((_BLOCKS, *shape))
        self.block_bases = np.zeros((_BLOCKS, *shape[:2]))

    def add(self, by_sample: list[Segments], intervals: list[np.ndarray], low: int, high: int) -> None:
        """A chromosome whose segments lie from `low` to `high`, with each annotation's (2, interval)."""
        length = high - low
        shifts = np.r_[0, self.rng.integers(length, size=self.shifts)]
        intervals = [np.clip(x, low, high) - low for x in intervals]
        table = np.zeros((len(by_sample), len(intervals), len(shifts), self.turned.shape[2]), np.int64)
        for n, (start, end, state) in enumerate(by_sample):
            segments = np.array([start - low, end - low, state - 1], np.int64)
            blocks = (self.done + segments[0]) * _BLOCKS // self.total
            np.add.at(self.block_bases[:, n], (blocks, segments[2]), end - start)
            for k, own in enumerate(intervals):
                add_shifted_overlaps(segments, np.ascontiguousarray(own), length, shifts, table[n, k])
                np.add.at(self.block_shared[:, n, :, k], (blocks, segments[2]), _covered(own, segments))
        # The annotation as it lies is among the turns, which makes the test exact.
        self.turned += table.transpose(2, 0, 3, 1)[self.rng.integers(len(shifts), size=_DRAWS)]
        self.done += length

    def q_values(self) -> np.ndarray:
        """Two-sided. Each sample's tests are adjusted together."""
        bases = _with_pool(self.block_bases.sum(0), 0)
        found = folds_of(_with_pool(self.block_shared.sum(0), 0), bases)
        turned = folds_of(_with_pool(self.turned, 1), bases)
        tails = np.minimum((~(turned < found)).sum(0), (~(turned > found)).sum(0))
        p = np.where(np.isnan(found), np.nan, np.minimum(2 * (tails + 1) / (_DRAWS + 1), 1))
        return np.array([benjamini_hochberg(sample_p) for sample_p in p])

    def intervals(self) -> tuple[np.ndarray, np.ndarray]:
        """The middle 95% of a Bayesian bootstrap of the blocks, in which no block is ever absent."""
        weights = self.rng.exponential(size=(_RESAMPLES, _BLOCKS))
        shared, bases = (
            _with_pool(np.tensordot(weights, x, 1), 1) for x in (self.block_shared, self.block_bases)
        )
        low, high = np.quantile(folds_of(shared, bases), [0.025, 0.975], axis=0)
        return low, high


def _covered(intervals: np.ndarray, segments: np.ndarray) -> np.ndarray:
    """The bases of each segment that the intervals cover."""
    if not intervals.size:
        return np.zeros(segments.shape[1])
    lengths = intervals[1] - intervals[0]
    before = np.cumsum(np.column_stack([0 * lengths, lengths]))
    return np.rint(np.diff(np.interp(segments[:2], intervals.T.ravel(), before), axis=0)[0])
