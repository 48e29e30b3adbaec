"""Candidate regions, their tests, and the false discovery rate.

The candidates are single windows, stretches where the groups' states differ, and runs that a Markov chain
finds in each feature's z-scores. They are picked by looking at the data, so each is charged for the regions
that could have been: one of L windows, among N, counts as N L (L + 1) tests. Those weights sum to 1 over all
regions, and Benjamini and Hochberg's rule is applied with them. Long regions overlap so much that they make
few distinct tests (Siegmund, Zhang and Yakir 2011), so the charge stops growing at six windows.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtrc, log_ndtr

from twoway_dist.analysis.differences.disagreements import GroupPaths
from twoway_dist.analysis.differences.noise import CountNoise, Noise, RealNoise
from twoway_dist.analysis.differences.profiles import Profile, Profiles
from twoway_dist.engine import graphs
from twoway_dist.engine.storage.sources import Source
from twoway_dist.kernels.markov import viterbi

# The chain of z-scores: each state's mean, and what it costs to enter or leave any but the first.
_SHIFTS = np.array([0, 0.3, 0.8, 2, 4, 8, -0.3, -0.8, -2, -4, -8])
_SWITCH = 3.0
_MOST_CHARGED = 6  # windows
_LEAST_Z = 1.9  # of a single window that is worth a test
_LEAST_WINDOWS = 30  # that both groups have, for a feature to be tested
_CORRELATED_WIDTHS = 1, 16  # windows, over which the features' shared noise is measured


def are_counts(cells: np.ndarray) -> np.ndarray:
    """Which features' cells (feature, ...) are whole numbers from 0, and not all 0 or 1."""
    seen = np.nan_to_num(cells.reshape(len(cells), -1))
    return ((seen >= 0) & (seen == np.floor(seen))).all(1) & (seen > 1).any(1)


@dataclass
class TestedFeature:
    row: int  # among the features
    samples: np.ndarray  # which have it
    noise: Noise


class RegionTests:
    """Counts are tested as they were read. Other features are tested after the model's transform."""

    def __init__(
        self, profiles: Profiles, transformed: Source, paths: GroupPaths, may_be_counts: np.ndarray
    ) -> None:
        self.profiles = profiles
        self.transformed = transformed
        self.paths = paths
        self.features: list[TestedFeature] = []
        cells, opens = profiles.sample()
        self.is_count = are_counts(cells) & may_be_counts
        has_replicates = len(profiles.samples) > 2
        if has_replicates:
            cells = self._with_transformed(cells, profiles.stretches())
        for row, is_count in enumerate(self.is_count):
            samples = (np.nan_to_num(cells[row]) != 0).any(1) if is_count else ~np.isnan(cells[row]).all(1)
            is_second = profiles.is_second[samples]
            has_noise = samples.sum() > 2 if has_replicates else is_count
            complete = np.count_nonzero(~np.isnan(cells[row, samples]).any(0))
            if has_noise and 0 < is_second.sum() < len(is_second) and complete >= _LEAST_WINDOWS:
                noise = (CountNoise if is_count else RealNoise)(cells[row, samples], opens, is_second)
                self.features.append(TestedFeature(row, samples, noise))
        self.inflation = self._inflation(cells) if has_replicates and len(self.features) > 1 else 1.0

    def _with_transformed(self, cells: np.ndarray, spans: list[slice]) -> np.ndarray:
        if self.is_count.all() or self.transformed is self.profiles.source:
            return cells
        others = np.concatenate([self.profiles.cells(self.transformed, span) for span in spans], -1)
        return np.where(self.is_count[:, None, None], cells, others)

    def _inflation(self, cells: np.ndarray) -> float:
        """The largest eigenvalue of the correlation of the features' noise."""
        largest = 1.0
        for width in _CORRELATED_WIDTHS:
            residuals = [x.noise.residuals(cells[x.row, x.samples], width) for x in self.features]
            units = np.array([x / (np.linalg.norm(x) or 1) for x in residuals])
            largest = max(largest, np.linalg.eigvalsh(units @ units.T)[-1])
        return largest

    def _log_p(self, scores: np.ndarray) -> np.ndarray:
        """From the z-scores (feature, region): the better of the strongest alone, and of all together."""
        count = len(scores)
        alone = np.log(2 * count) + log_ndtr(-np.abs(scores).max(0))
        if count == 1:
            return alone
        together = np.log(np.maximum(chdtrc(count, (scores**2).sum(0) / self.inflation), 1e-300))
        return np.log(2) + np.minimum(alone, together)

    def _state_pairs(self, span: slice, profile: Profile) -> np.ndarray:
        """A number for each window's pair of states, and 0 where they are the same."""
        grid = self.profiles.grid
        chroms = grid.chrom_numbers(np.arange(span.start, span.stop))
        pairs = np.zeros(len(chroms), np.int32)
        for first, stop, number in zip(*_runs(chroms + 1, profile.opens & False), strict=True):
            middles = (profile.start[first:stop] + profile.end[first:stop]) // 2
            a, b = (segments.at(middles) for segments in self.paths.on(grid.chromosomes[number - 1].name))
            pairs[first:stop] = (a != b) * (a.astype(np.int32) * len(self.paths.distances) + b)
        return pairs

    def _in_piece(self, span: slice, fdr: float) -> tuple[pd.DataFrame, float]:
        """The candidates that could be called, and how many tests the windows are worth."""
        profile = self.profiles.read(span)
        cells = self._with_transformed(profile.cells, [span])
        windows = cells.shape[-1]
        candidates = [np.column_stack(_runs(self._state_pairs(span, profile), profile.opens)[:2])]
        worth = np.zeros(windows)
        running_sums = []
        for feature in self.features:
            filled = feature.noise.filled(cells[feature.row, feature.samples])
            is_usable = ~np.isnan(filled[0])
            filled = np.where(is_usable, filled, 0)
            at = np.flatnonzero(filled.any(0))
            worth = np.maximum(worth, feature.noise.worth(filled))
            scores = np.zeros(windows)
            scores[at] = feature.noise.z_scores(filled[:, at], np.ones(len(at), int), is_final=False)
            singles = np.flatnonzero(np.abs(scores) > _LEAST_Z)
            candidates += [np.c_[singles, singles + 1], _shifted_runs(scores, profile.opens)]
            running_sums.append(np.pad(np.cumsum([*filled, is_usable], 1, np.float64), ((0, 0), (1, 0))))
        first, stop = np.divmod(np.unique(np.concatenate(candidates) @ [windows + 1, 1]), windows + 1)
        by_feature = np.empty((2, len(self.features), len(first)))
        for n, (feature, running) in enumerate(zip(self.features, running_sums, strict=True)):
            sums = running[:-1, stop] - running[:-1, first]
            lengths = np.maximum(running[-1, stop] - running[-1, first], 1)
            by_feature[0, n] = feature.noise.z_scores(sums, lengths)
            by_feature[1, n] = feature.noise.change(sums, lengths)
        worth_before = np.r_[0, np.cumsum(worth)]
        lengths = np.clip(worth_before[stop] - worth_before[first], 1, _MOST_CHARGED)
        strongest = np.abs(by_feature[0]).argmax(0)
        columns = {
            "chrom": self.profiles.grid.chrom_numbers(span.start + first),
            "start": profile.start[first],
            "end": profile.end[stop - 1],
            "log_p": self._log_p(by_feature[0]) + np.log(lengths * (lengths + 1.0)),
            "feature": np.array([feature.row for feature in self.features])[strongest],
            "change": by_feature[1, strongest, np.arange(len(first))],
        }
        tested = pd.DataFrame(columns)
        return tested[tested["log_p"] <= np.log(fdr)], float(worth.sum())

    def called(self, fdr: float) -> pd.DataFrame:
        """The regions at that false discovery rate, from the surest. `feature` is the strongest one's row."""
        calls = [graphs.Call("differences", self._in_piece, span, fdr) for span in self.profiles.pieces()]
        parts, windows = zip(*graphs.compute(calls, here=True), strict=True)
        regions = at_rate(pd.concat(parts, ignore_index=True), sum(windows), fdr)
        names = np.array([chrom.name for chrom in self.profiles.grid.chromosomes], object)
        return self.paths.with_states(regions.assign(chrom=names[regions["chrom"]]))


def _runs(values: np.ndarray, opens: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first window, the stop and the value of each run of one value other than 0."""
    edges = np.flatnonzero(opens | np.r_[True, values[1:] != values[:-1], True])
    is_kept = values[edges[:-1]] != 0
    return edges[:-1][is_kept], edges[1:][is_kept], values[edges[:-1]][is_kept]


def _shifted_runs(scores: np.ndarray, opens: np.ndarray) -> np.ndarray:
    """(run, 2): the first window and the stop of each run whose likeliest mean is not 0."""
    logs = scores[:, None] * _SHIFTS - _SHIFTS**2 / 2
    costs = _SWITCH * (_SHIFTS != 0)
    steps = -(costs[:, None] + costs) * (1 - np.eye(len(costs)))
    choices = np.empty(logs.shape, np.int16), np.empty(len(logs), np.int32)
    rows = np.arange(len(logs), dtype=np.int32)
    viterbi.best_predecessors(logs, rows, opens, steps, -costs, np.zeros(len(costs)), *choices)
    return np.column_stack(_runs(viterbi.trace_back(*choices, 0), opens)[:2])


def _merged(candidates: pd.DataFrame) -> pd.DataFrame:
    """Sorted candidates that overlap, or that touch and change the same way, as one with the best's test."""
    reach = candidates.groupby("chrom")["end"].cummax().groupby(candidates["chrom"]).shift(fill_value=-1)
    turns = np.sign(candidates["change"]).diff() != 0
    is_new = (candidates["start"] > reach) | ((candidates["start"] == reach) & turns)
    regions = candidates.groupby(is_new.cumsum())
    best = candidates.loc[regions["log_p"].idxmin()]
    return best.assign(start=regions["start"].min().to_numpy(), end=regions["end"].max().to_numpy())


def at_rate(candidates: pd.DataFrame, windows: float, fdr: float) -> pd.DataFrame:
    """Lower the cut until the expected false regions are that share of those left after merging."""
    candidates = candidates.sort_values(["chrom", "start"], kind="stable", ignore_index=True)
    while True:
        regions = _merged(candidates).sort_values("log_p", kind="stable", ignore_index=True)
        rates = windows * np.exp(regions["log_p"].to_numpy()) / np.arange(1, len(regions) + 1)
        passed = np.flatnonzero(rates <= fdr)
        count = passed[-1] + 1 if len(passed) else 0
        is_kept = windows * np.exp(candidates["log_p"]) <= fdr * count
        if is_kept.all():
            rates = np.minimum.accumulate(rates[::-1])[::-1]
            return regions.assign(score=-regions["log_p"] / np.log(10), q=rates).drop(columns="log_p")
        candidates = candidates[is_kept]
