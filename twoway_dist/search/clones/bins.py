"""The cells' means in bins of windows, or in groups of features, on the link scale and less their shifts."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from twoway_dist.engine.problem import Problem
from twoway_dist.likelihoods.terms import Piece, Slab, Term
from twoway_dist.model.emissions import Emissions

_BINS = 1000  # about, along the whole array. Each is 3 Mb of a human genome.
_LOOKED_AT = 100  # features, to see whether their values are calls
_PART_CELLS = 2**20
MAD = 1.4826  # median absolute deviations to a standard deviation, of normal cells
_LOWEST = 3.0  # below a bin's median, in the log of counts; a bin with no reads is no lower
UNMAPPABLE = 0.2  # of the usual window's reads, over all features


def noise_of(values: np.ndarray) -> float:
    """The standard deviation of values along the windows, from their steps, of which few are changes."""
    return float(MAD * np.median(np.abs(np.diff(values))) / 2**0.5) if len(values) > 1 else 0.0


def small_slabs(piece: Piece) -> Iterator[Slab]:
    """A piece in parts of which a few copies are no burden."""
    for n in range(len(piece)):
        slab = piece[n]
        width = max(_PART_CELLS // len(slab.cells), 16)
        for start in range(0, slab.windows, width):
            yield slab.part(start, min(start + width, slab.windows))
        del slab  # before the next is read


def _sums(slab: Slab, null: Emissions) -> tuple[np.ndarray, np.ndarray]:
    """Two arrays like the cells, whose sums over any of them have the ratio that `as_effects` takes.

    They are a count and its mean; successes and their trials; or a real cell less its mean, and 1.
    """
    seen = ~np.isnan(slab.cells)
    family = null.family
    means = np.asarray(null.effects.item() + null.shift(slab.regressors, slab.features), np.float32)
    totals: Any = slab.cells
    sizes: Any = np.float32(1)
    if family.counts:
        sizes = np.exp(means)
    elif family.has_trials:
        sizes = slab.regressors[-1]
    elif family.mean_range != (0, 1):
        totals = slab.cells - means
    return np.where(seen, totals, 0).astype(np.float32, copy=False), np.where(seen, sizes, 0).astype(
        np.float32, copy=False
    )


@dataclass
class _InBins(Term):
    null: Emissions
    edges: np.ndarray  # of the bins
    split = "columns"
    cost = 8.0

    def block(self, piece: Piece) -> Any:
        parts = []
        for slab in small_slabs(piece):
            first = self.edges.searchsorted(slab.start, "right") - 1
            starts = self.edges[first : self.edges.searchsorted(slab.start + slab.windows)]
            cuts = np.maximum(starts - slab.start, 0)
            parts.append((first, *(np.add.reduceat(x, cuts, 1) for x in _sums(slab, self.null))))
        return (parts,)


@dataclass
class _InGroups(Term):
    null: Emissions
    weights: np.ndarray  # (group, feature)
    split = "columns"
    cost = 8.0

    def block(self, piece: Piece) -> Any:
        return (
            [np.array([self.weights @ x for x in _sums(slab, self.null)]) for slab in small_slabs(piece)],
        )


def as_effects(totals: np.ndarray, sizes: np.ndarray, null: Emissions) -> np.ndarray:
    """How far some cells' mean is from the one-state model's, on the link scale; NaN if there are none.

    Shares stay as they are, since a few binary cells have no logit.
    """
    sizes = np.where(sizes > 0, sizes, np.nan)
    return np.log((totals + 0.5) / sizes) if null.family.counts else totals / sizes


class Binned(NamedTuple):
    """A value's variance is about 1 / (its feature's weight times its bin's)."""

    values: np.ndarray  # (feature, bin), less the bin's median; 0 for a missing one
    medians: np.ndarray  # by bin
    edges: np.ndarray  # of the bins, among the windows
    bounds: np.ndarray  # of the chains, among the bins
    feature_weights: np.ndarray
    bin_weights: np.ndarray


def _edges(bounds: np.ndarray) -> np.ndarray:
    width = -(-bounds[-1] // _BINS)
    if len(bounds) > _BINS // 2:  # so many chains that bins must join them
        return np.r_[np.arange(0, bounds[-1], width), bounds[-1]]
    parts = [np.linspace(a, b, max(round((b - a) / width), 1) + 1).round() for a, b in pairwise(bounds)]
    return np.unique(np.concatenate(parts)).astype(int)


def _weights(values: np.ndarray, has_cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By feature and by bin, from the steps between neighbouring bins, of which few are changes of state."""
    if values.shape[1] < 2:
        return np.ones(len(values)), 1.0 * has_cells
    steps = np.abs(np.diff(values, axis=1, append=values[:, -2:-1]))
    by_feature = np.maximum(MAD * np.median(steps[:, has_cells], 1), steps.mean(1) / 2)
    by_feature = np.maximum(by_feature, max(np.median(by_feature) / 2, 1e-3 * values.std(), 1e-15))
    steps /= by_feature[:, None]
    by_step = np.maximum(MAD * np.median(steps, 0), 0.7)
    by_bin = np.minimum(by_step, np.r_[by_step[:1], by_step[:-1]])  # a breakpoint is on one side only
    return 2 / by_feature.astype(np.float64) ** 2, has_cells / by_bin.astype(np.float64) ** 2


def binned(problem: Problem, null: Emissions) -> Binned:
    """`null` is a model of one cluster and one state."""
    bounds = problem.cells.bounds
    edges = _edges(bounds)
    ((parts,),) = problem.run(_InBins(null, edges))
    totals, sizes = np.zeros((2, problem.shape[0], len(edges) - 1), np.float32)
    while parts:
        first, part_totals, part_sizes = parts.pop()
        totals[:, first : first + part_totals.shape[1]] += part_totals
        sizes[:, first : first + part_sizes.shape[1]] += part_sizes
    has_cells = np.asarray(sizes.any(0))
    if null.family.counts:  # a bin with next to no reads in any feature is noise
        ratios = totals.sum(0) / np.maximum(sizes.sum(0), 1e-30)
        has_cells &= ratios >= UNMAPPABLE * np.median(ratios[has_cells])
    values = as_effects(totals, sizes, null)
    del totals, sizes
    values[:, ~has_cells] = 0
    medians = np.nanmedian(values, 0) if np.isnan(values).any() else np.median(values, 0)
    values -= medians
    np.nan_to_num(values, copy=False)
    if null.family.counts:
        np.maximum(values, -_LOWEST, out=values)
    if null.feature_levels is not None or (null.family.counts and null.has_regressors):
        values -= np.median(values[:, has_cells], 1, keepdims=True)  # a feature's own height says nothing
    chains = edges.searchsorted(bounds[np.isin(bounds, edges)])
    if 2 * np.count_nonzero(np.diff(values[:_LOOKED_AT])) < values[:_LOOKED_AT].size:
        from scipy.ndimage import median_filter  # slow to import

        values = median_filter(values, (1, 3))  # in calls that have no other noise, one odd bin is an error
    by_feature, by_bin = _weights(values, has_cells)
    by_feature = np.where(problem.summary.count > 0, by_feature, 1e-6 * by_feature.min())
    return Binned(values, medians, edges, chains, by_feature, by_bin)


def profiles(
    problem: Problem, null: Emissions, labels: np.ndarray, weights: np.ndarray, groups: int
) -> np.ndarray:
    """(group, window): `as_effects` of each group of features, which have these weights."""
    members = (labels == np.arange(groups)[:, None]) * weights / weights.mean()
    ((parts,),) = problem.run(_InGroups(null, members.astype(np.float32)))
    totals, sizes = np.concatenate(parts, 2, dtype=np.float64)
    return as_effects(totals, sizes, null)
