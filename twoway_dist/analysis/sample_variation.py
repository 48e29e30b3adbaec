"""Many samples at once: which are alike, and where their states vary most. No pair is gone through alone."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from twoway_dist.analysis.segmentations import Segmentation
from twoway_dist.engine.storage.sweeps import swept

BIN_POINTS = 25  # to a bin of the variation
_FLANK_BINS = 4  # on each side of a region's best bin
_REGIONS = 12
_MOST_COUNTS = 2**25  # points times states, on one chromosome
_BLOCK_POINTS = BIN_POINTS * 2**11
_COMPARED_POINTS = 2**17  # on which the samples' agreement is measured
_MOST_COMPARED = 2000  # samples


class VariedRegion(NamedTuple):
    chrom: str
    start: int
    end: int
    score: float  # of its best bin
    counts: np.ndarray  # (point, state): the samples in each


class _ChromosomeVariation(NamedTuple):
    scores: np.ndarray
    regions: list[VariedRegion]
    compared: np.ndarray  # (sample, point): states


class Variation(NamedTuple):
    agreement: pd.DataFrame  # Cohen's kappa, with like samples side by side
    bins: dict[str, tuple[np.ndarray, np.ndarray]]  # by chromosome: the bins' edges and scores
    regions: list[VariedRegion]  # the most varied

    @classmethod
    def of(
        cls,
        segmentation: Segmentation,
        extents: dict[str, tuple[int, int]],
        width: int,
        distances: np.ndarray,
    ) -> "Variation":
        """`extents` are the chromosomes', by key. The states are looked at every `width` bases, or so.

        A point's score is the mean of `distances` (state, state) between two samples, over the greatest.
        """
        lengths = [end - start for start, end in extents.values()]
        width *= -(-max(lengths) * len(distances) // (width * _MOST_COUNTS))
        samples = segmentation.samples
        compared = samples[:: -(-len(samples) // _MOST_COMPARED)]
        spacing = max(width, sum(lengths) // _COMPARED_POINTS)
        sweep = _Sweep(segmentation, compared, width, spacing, distances / (distances.max() or 1))
        found = swept(_Sweep.along, sweep, extents.items(), segmentation.labels)
        bins = {}
        for (key, (start, end)), part in zip(extents.items(), found, strict=True):
            edges = np.r_[start + width * BIN_POINTS * np.arange(len(part.scores)), end]
            bins[segmentation.chroms[key]] = edges, part.scores
        regions = sorted((region for part in found for region in part.regions), key=lambda x: -x.score)
        kappas = _kappas(np.hstack([part.compared for part in found]), len(distances))
        order = _like_order(kappas)
        return cls(pd.DataFrame(kappas, compared, compared).iloc[order, order], bins, regions[:_REGIONS])


class _Sweep(NamedTuple):
    segmentation: Segmentation
    compared: list[str]
    width: int
    spacing: int  # of the points that are compared
    distances: np.ndarray

    def along(self, chromosome: tuple[str, tuple[int, int]]) -> _ChromosomeVariation:
        key, (start, end) = chromosome
        samples = self.segmentation.samples
        points = -(-(end - start) // self.width)
        counts = np.zeros((points + 1, len(self.distances)), np.min_scalar_type(-len(samples) - 1))
        places = np.arange(start + min(self.spacing, end - start) // 2, end, self.spacing)
        compared = dict.fromkeys(self.compared, places)
        for sample in samples:
            segments = self.segmentation.on(sample, key)
            first, stop = (-((start - side) // self.width) for side in segments[:2])
            held = np.flatnonzero(stop > first)
            counts[first[held], segments.state[held] - 1] += 1
            counts[stop[held], segments.state[held] - 1] -= 1
            if sample in compared:
                compared[sample] = segments.at(places).astype(np.int16)
        counts = np.cumsum(counts, 0, out=counts)[:-1]
        blocks = (counts[first : first + _BLOCK_POINTS] for first in range(0, points, _BLOCK_POINTS))
        scores = np.concatenate([self._scores(block) for block in blocks])
        regions = []
        for peak in _peaks(scores):
            first = max(peak - _FLANK_BINS, 0) * BIN_POINTS
            stop = (peak + _FLANK_BINS + 1) * BIN_POINTS
            ends = start + first * self.width, min(start + stop * self.width, end)
            name = self.segmentation.chroms[key]
            regions.append(VariedRegion(name, *ends, float(scores[peak]), counts[first:stop].copy()))
        return _ChromosomeVariation(scores, regions, np.array(list(compared.values())))

    def _scores(self, counts: np.ndarray) -> np.ndarray:
        """Each bin's mean over its pairs of samples and its points; NaN where it has no pair."""
        counts = counts.astype(np.float32)
        seen = counts @ np.ones(counts.shape[1], np.float32)
        totals = np.einsum("pv,pv->p", counts @ self.distances.astype(np.float32), counts), seen * (seen - 1)
        distance, pairs = np.add.reduceat(totals, np.arange(0, len(counts), BIN_POINTS), 1)
        return distance / np.where(pairs > 0, pairs, np.nan)


def _peaks(scores: np.ndarray) -> list[int]:
    """The best bins, whose regions do not overlap."""
    left = np.nan_to_num(scores)
    peaks: list[int] = []
    while len(peaks) < _REGIONS and left.any():
        peaks.append(int(left.argmax()))
        left[max(peaks[-1] - 2 * _FLANK_BINS, 0) : peaks[-1] + 2 * _FLANK_BINS + 1] = 0
    return peaks


def _kappas(states: np.ndarray, count: int) -> np.ndarray:
    """Cohen's kappa of each pair of rows, on the points where both have a state; NaN if undefined."""
    same, chance, shared = np.zeros((3, len(states), len(states)))
    blocks = np.array_split(states, states.size // 2**22 + 1, axis=1)
    seen = [block > 0 for block in blocks]
    for has_state in seen:
        shared += has_state.astype(np.float32) @ has_state.T.astype(np.float32)
    for state in range(1, count + 1):
        totals = np.zeros(shared.shape)  # of the row's points in this state, where the column has any
        for block, has_state in zip(blocks, seen, strict=True):
            is_in = (block == state).astype(np.float32)
            same += is_in @ is_in.T
            totals += is_in @ has_state.T.astype(np.float32)
        chance += totals * totals.T
    room = shared**2 - chance
    return (same * shared - chance) / np.where(room > 0, room, np.nan)


def _like_order(kappas: np.ndarray) -> np.ndarray:
    gaps = squareform(1 - np.nan_to_num(kappas), checks=False)
    return hierarchy.leaves_list(hierarchy.linkage(np.maximum(gaps, 0), "average"))
