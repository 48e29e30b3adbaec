"""Clusters of features from their binned values, by splits and merges.

A clone may hold a few features and differ on one arm, which no distance over the whole genome shows. So
splits are also sought interval by interval. Two groups are apart if some segments tell them from each other,
and there is a gap between them: the two ends of one range are not.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from twoway_dist.search.clones.bins import Binned, noise_of

_LEAST_FEATURES = 4  # of a cluster that the data may ask for, and at least this share of them all:
_LEAST_SHARE = 0.015
_APART = 4.0  # standard deviations between two groups. The halves of one normal distribution are 2.7 apart.
_WORTH_A_TRY = 2.0  # likewise for a split, whose sides may each hold several clusters; the merges judge it
_CHOSEN = 4.0  # over the root of the smaller group, is added: a few features can be picked to look apart
_SEGMENT_PRICE = 30.0  # in squared z-scores of a difference between groups
_LEAST_BINS = 2  # of an interval
_INTERVALS = 4  # that are tried for each cluster
_ROUNDS = 6
_MOST_Z = 4.0  # of one bin, so that a feature's own changes do not decide its cluster
_SPARE = 2  # clusters that are split off beyond those asked for, and merged again


class Contrast(NamedTuple):
    is_second: np.ndarray  # by feature of the two groups
    gap: float  # in standard deviations within them
    gain: float  # in log-likelihood, less the price of the segments and of the labels


def intervals_of(bounds: np.ndarray) -> np.ndarray:
    """(2, interval): the starts and stops of intervals of many lengths within each chain."""
    found = set()
    for start, stop in pairwise(bounds.tolist()):
        found.add((start, stop))
        length = _LEAST_BINS
        while length < stop - start:
            firsts = [*range(start, stop - length, max(length // 4, 1)), stop - length]
            found.update((first, first + length) for first in firsts)
            length += max(length // 2, 1)
    return np.array(sorted(found)).T


@dataclass
class Splitter:
    binned: Binned
    least_change: float  # the least difference between two groups in a segment, on the values' scale
    rng: np.random.Generator

    def __post_init__(self) -> None:
        self.values = self.binned.values
        self.intervals = intervals_of(self.binned.bounds)
        self.least_size = max(_LEAST_FEATURES, int(_LEAST_SHARE * len(self.values)))

    def _interval_sums(self, values: np.ndarray, intervals: np.ndarray) -> np.ndarray:
        before = np.zeros((*values.shape[:-1], values.shape[-1] + 1), values.dtype)
        np.cumsum(values, -1, out=before[..., 1:])
        return before[..., intervals[1]] - before[..., intervals[0]]

    def _segments(self, difference: np.ndarray, precision: float) -> list[slice]:
        """The intervals in which a difference between two groups is clear, from the clearest."""
        weights = self.binned.bin_weights
        difference = difference - np.median(difference[weights > 0])
        totals = self._interval_sums(difference * weights, self.intervals)
        sizes = self._interval_sums(weights, self.intervals) + 1e-12
        scores = np.where(np.abs(totals) >= self.least_change * sizes, totals**2 / sizes * precision, 0)
        segments = []
        while scores[best := scores.argmax()] > _SEGMENT_PRICE:
            start, stop = self.intervals[:, best]
            segments.append(slice(start, stop))
            scores[(self.intervals[0] < stop) & (self.intervals[1] > start)] = 0
        return segments

    def _profile(self, rows: np.ndarray) -> np.ndarray:
        weights = self.binned.feature_weights[rows]
        return weights @ self.values[rows] / weights.sum()

    def contrast(self, rows: np.ndarray, is_second: np.ndarray, rounds: int) -> Contrast | None:
        """How far apart two groups of these features are, after so many rounds of moving features."""
        for n in range(rounds + 1):
            if is_second.all() or not is_second.any():
                return None
            difference = self._profile(rows[is_second]) - self._profile(rows[~is_second])
            precision = self._precision(rows[is_second], rows[~is_second], difference)
            segments = self._segments(difference, precision)
            if not segments:
                return None
            places = self._places(rows, difference, segments)
            first, second = np.median(places[~is_second]), np.median(places[is_second])
            moved = places > (first + second) / 2
            if n == rounds or (moved == is_second).all():
                break
            is_second = moved
        reach = abs(second - first) / 2  # a wild feature beyond its own group does not blur the gap
        residuals = np.clip(places - np.where(is_second, second, first), -reach, reach)
        spread = max(
            np.sqrt(np.mean([np.mean(residuals[side] ** 2) for side in (is_second, ~is_second)])), 1e-9
        )
        share = is_second.mean()
        entropy = -len(rows) * (share * np.log(share) + (1 - share) * np.log1p(-share))
        squares = precision * self._squares(difference, segments)
        gain = squares / 2 - entropy - len(segments) * _SEGMENT_PRICE / 2
        return Contrast(is_second, (second - first) / spread, gain)

    def _precision(self, first: np.ndarray, second: np.ndarray, difference: np.ndarray) -> float:
        """Of the difference between two groups' profiles, in a bin of weight 1.

        It is less if the difference is rough, as when the groups differ in a bias.
        """
        weights = self.binned.feature_weights
        roughness = noise_of(difference[self.binned.bin_weights > 0])
        return float(1 / max(1 / weights[first].sum() + 1 / weights[second].sum(), roughness**2))

    def _direction(self, difference: np.ndarray, segments: list[slice]) -> np.ndarray:
        """The difference as its mean in each segment and 0 elsewhere, less the mean of that."""
        weights = self.binned.bin_weights
        difference = difference - np.median(difference[weights > 0])
        direction = np.zeros(len(weights))
        for segment in segments:
            direction[segment] = np.average(difference[segment], weights=weights[segment])
        return direction - np.average(direction, weights=weights)

    def _squares(self, difference: np.ndarray, segments: list[slice]) -> float:
        return float(self._direction(difference, segments) ** 2 @ self.binned.bin_weights)

    def _places(self, rows: np.ndarray, difference: np.ndarray, segments: list[slice]) -> np.ndarray:
        """Each feature's place along the direction from the first group to the second."""
        along = self._direction(difference, segments) * self.binned.bin_weights
        return self.values[rows] @ along.astype(np.float32)

    def _proposals(self, rows: np.ndarray) -> list[np.ndarray]:
        """The sides of the leading principal component, and those that some intervals show."""
        residuals = self.values[rows] - self._profile(rows).astype(np.float32)
        return [self._by_component(rows, residuals), *self._by_intervals(residuals)]

    def _by_component(self, rows: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        scaled = residuals * np.sqrt(self.binned.bin_weights, dtype=np.float32)
        scaled *= np.sqrt(self.binned.feature_weights[rows, None], dtype=np.float32)
        np.clip(scaled, -_MOST_Z, _MOST_Z, out=scaled)
        component = self.rng.standard_normal(len(rows)).astype(np.float32)
        for _ in range(2 * _ROUNDS):
            component = scaled @ (component @ scaled)
            component /= np.linalg.norm(component) + 1e-30
        return component > 0

    def _best_intervals(self, scores: np.ndarray, count: int) -> Iterator[tuple[int, slice]]:
        """The row and the interval of the highest `scores` (row, interval), with no two overlapping."""
        for _ in range(count):
            row, best = np.unravel_index(scores.argmax(), scores.shape)
            start, stop = self.intervals[:, best]
            yield int(row), slice(start, stop)
            scores[:, (self.intervals[0] < stop) & (self.intervals[1] > start)] = -np.inf

    def _by_intervals(self, residuals: np.ndarray) -> Iterator[np.ndarray]:
        """A few features that stand far out in an interval, and the sides of one in which all vary most."""
        weights = self.binned.bin_weights.astype(np.float32)
        quarter = len(residuals) // 4
        count = min(self.least_size, len(residuals) // 2)
        residuals -= np.median(residuals, 0)
        residuals *= weights
        roots = np.sqrt(self._interval_sums(weights, self.intervals)) + 1e-12
        tails = np.zeros((2, len(roots)))
        widths = np.zeros((1, len(roots)))
        for some in np.array_split(np.arange(len(roots)), 1 + len(roots) * len(residuals) // 2**22):
            sums = np.sort(self._interval_sums(residuals, self.intervals[:, some]).T.copy(), 1)
            usual = sums[:, -1 - quarter] - sums[:, quarter] + 1e-3 * roots[some]
            tails[:, some] = np.array([-sums[:, count - 1], sums[:, -count]]) / usual
            widths[:, some] = usual / roots[some]
        for is_high, span in self._best_intervals(tails, _INTERVALS):
            sums = residuals[:, span].sum(1) * (1 if is_high else -1)
            yield sums >= 0.6 * np.sort(sums)[-count]
        for _, span in self._best_intervals(widths, _INTERVALS // 2):
            sums = residuals[:, span].sum(1)
            yield sums > sums.mean()

    def _is_clear(self, contrast: Contrast | None, gap: float = _APART) -> bool:
        if contrast is None:
            return False
        smaller = min(contrast.is_second.sum(), (~contrast.is_second).sum())
        gap += _CHOSEN / np.sqrt(smaller)
        return bool(contrast.gap >= gap and contrast.gain > 0 and smaller >= self.least_size)

    def _rank(self, contrast: Contrast | None) -> tuple[bool, float]:
        return self._is_clear(contrast), -np.inf if contrast is None else contrast.gain

    def _best_split(self, rows: np.ndarray) -> Contrast | None:
        if len(rows) < 2:
            return None
        proposals = self._proposals(rows)
        best = max((self.contrast(rows, proposal, _ROUNDS) for proposal in proposals), key=self._rank)
        if best is None and proposals[0].any() and not proposals[0].all():
            return Contrast(proposals[0], 0.0, -1e300)  # for a cluster that is asked for, though none shows
        return best

    def _lean_to_second(self, rows: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Which of some features are more like a second group than a first, in the segments that differ."""
        difference = self._profile(second) - self._profile(first)
        segments = self._segments(difference, self._precision(first, second, difference))
        middle = np.mean([np.median(self._places(group, difference, segments)) for group in (first, second)])
        return self._places(rows, difference, segments) > middle

    def _reassigned(self, labels: np.ndarray) -> np.ndarray:
        """Each feature in the cluster whose profile is nearest. An empty cluster is dropped.

        A feature moves only if the segments agree, since a bias along the whole genome could draw it too.
        """
        weights = self.binned.bin_weights
        for _ in range(_ROUNDS):
            labels = np.unique(labels, return_inverse=True)[1]
            members = [np.flatnonzero(labels == u) for u in range(labels.max() + 1)]
            profiles = np.array([self._profile(rows) for rows in members])
            products = self.values @ (profiles * weights).T.astype(np.float32)
            nearest = (products - profiles**2 @ weights / 2).argmax(1)
            moved = labels.copy()
            for old, new in np.unique([labels, nearest], axis=1).T:
                if old != new:
                    rows = members[old][nearest[members[old]] == new]
                    moved[rows[self._lean_to_second(rows, members[old], members[new])]] = new
            if (moved == labels).all():
                break
            labels = moved
        return np.unique(labels, return_inverse=True)[1]

    def _split(self, labels: np.ndarray, gap: float, most: int, least: int) -> np.ndarray:
        """Split the best cluster while one has that gap, up to `most`, and in any case up to `least`."""
        labels = labels.copy()
        splits = {u: self._best_split(np.flatnonzero(labels == u)) for u in range(labels.max() + 1)}
        while len(splits) < most:
            u = max(splits, key=lambda u: self._rank(splits[u]))
            best = splits[u]
            if best is None or not (self._is_clear(best, gap) or len(splits) < least):
                break
            labels[np.flatnonzero(labels == u)[best.is_second]] = new = len(splits)
            splits |= {n: self._best_split(np.flatnonzero(labels == n)) for n in (u, new)}
        return labels

    def _resistance(self, labels: np.ndarray, a: int, b: int) -> tuple[bool, float]:
        """Whether two clusters are apart; then what a merge would lose, or else how far they lie."""
        rows = np.flatnonzero((labels == a) | (labels == b))
        is_second = labels[rows] == b
        contrast = self.contrast(rows, is_second, 0)
        if self._is_clear(contrast):
            return self._rank(contrast)
        difference = self._profile(rows[is_second]) - self._profile(rows[~is_second])
        return False, float(difference**2 @ self.binned.bin_weights)

    def _merged(self, labels: np.ndarray, most: int, least: int) -> np.ndarray:
        """Merge the closest two while they are not apart, down to `least`, and in any case to `most`."""
        resistances: dict[tuple[int, int], tuple[bool, float]] = {}
        while len(used := np.unique(labels).tolist()) > least:
            for pair in combinations(used, 2):
                if pair not in resistances:
                    resistances[pair] = self._resistance(labels, *pair)
            a, b = min(resistances, key=lambda pair: resistances[pair])
            are_apart, _ = resistances[a, b]
            if are_apart and len(used) <= most:
                break
            labels = np.where(labels == b, a, labels)
            resistances = {pair: x for pair, x in resistances.items() if a not in pair and b not in pair}
        return np.unique(labels, return_inverse=True)[1]

    def clusters(self, least: int, most: int) -> np.ndarray:
        """Each feature's cluster, with as many as are clear within these limits."""
        labels = np.zeros(len(self.values), int)
        if most == 1:
            return labels
        # A split can cut a cluster that only a later one shows, and the merges mend that.
        for gap in _WORTH_A_TRY, _APART:
            labels = self._reassigned(self._split(labels, gap, most + _SPARE, least))
            labels = self._reassigned(self._merged(labels, most, least))
        return labels
