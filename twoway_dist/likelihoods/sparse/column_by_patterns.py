"""The column term over patterns: each distinct window is weighed once."""

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy.special import logsumexp

from twoway_dist.kernels.sparse import products
from twoway_dist.likelihoods.bands import aligned, bands_for, work_array
from twoway_dist.likelihoods.column_term import ColumnTerm
from twoway_dist.likelihoods.lines import FeatureLines
from twoway_dist.likelihoods.sparse.patterns import Patterns
from twoway_dist.likelihoods.terms import SparsePiece
from twoway_dist.model.emissions import EmissionStatistics

_BATCH = 2**20  # numbers in the mixtures that are worked out at once


@dataclass
class SparseColumn(ColumnTerm):
    """Its sums are for each pair of a feature and a cluster, or for each cluster if all features' lines are
    the same. The first feature then stands for them all."""

    lines: FeatureLines
    split = "patterns"

    def __post_init__(self) -> None:
        self.cost = 0.5
        self.bands = bands_for(self.parameters.states)
        self.owner_count = len(self.known) if self.lines.regressors else 1

    @cached_property
    def _line_pairs(self) -> np.ndarray:
        """(2, pair): the features and the clusters of every pair."""
        return np.indices((self.owner_count, self.parameters.clusters)).reshape(2, -1)

    @cached_property
    def _table(self) -> np.ndarray:
        """(feature, cluster, state, 2): the intercepts and the slopes."""
        return self.lines.of(*self._line_pairs).reshape(self.owner_count, *self.parameters.shape, 2)

    def _owners(self, features: np.ndarray) -> np.ndarray:
        """The features whose lines and sums stand for these."""
        return features % self.owner_count

    def _distinct(self, features: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, ...]:
        """The owners and the values of the cells that differ in either, and each cell's place among them."""
        distinct, codes = np.unique(values, return_inverse=True)
        keys, at = np.unique(codes * self.owner_count + self._owners(features), return_inverse=True)
        return keys % self.owner_count, distinct[keys // self.owner_count], at

    def _joint(self, owners: np.ndarray, values: np.ndarray) -> np.ndarray:
        """(cell, cluster, state): the log density of a free feature's cell and its cluster."""
        log_weights = np.log(self.parameters.family_weights)[:, None]
        return log_weights + self._table[owners, ..., 0] + values[:, None, None] * self._table[owners, ..., 1]

    def _batches(self, values: np.ndarray) -> list[slice]:
        step = max(1, _BATCH // self.parameters.emissions.effects.size)
        return [slice(n, n + step) for n in range(0, len(values), step)]

    def _log_densities(self, features: np.ndarray, values: np.ndarray) -> np.ndarray:
        """(cell, state), for cells of these features with these values."""
        clusters = self.known[features]
        lines = self._table[self._owners(features), clusters]
        logs = lines[..., 0] + values[:, None] * lines[..., 1]
        free = clusters < 0
        if free.any():
            owners, distinct, at = self._distinct(features[free], values[free])
            mixed = [
                logsumexp(self._joint(owners[some], distinct[some]), 1) for some in self._batches(distinct)
            ]
            logs[free] = np.concatenate(mixed)[at]
        return logs

    def _emissions(self, slab: Patterns, out: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Set `out` to each pattern's emissions, and return their mixture and its log-likelihood."""
        entries, features, values = slab.by_value
        zeros = self._log_densities(np.arange(slab.features), np.zeros(slab.features))
        tops = np.empty(slab.count)
        table = slab.table(self.bands, self._log_densities(features, values) - zeros[features], zeros)
        prior = self.bands.padded(np.log(self.parameters.chain.stationary))
        table[:, len(features) : len(features) + len(slab.masks)] += prior.reshape(len(table), 1, -1)
        products.times_table(self.bands.band, entries, table, out)
        products.exponentiate_rows(self.bands.band, out, tops)
        mass = out @ self.bands.padded(np.ones(self.bands.states))
        return mass, tops + np.log(mass)

    def posterior(self, slab: Patterns) -> np.ndarray:  # type: ignore[override]
        joint = aligned(slab.count, self.bands.width)
        mass, _ = self._emissions(slab, joint)
        return (joint[:, : self.bands.states] / mass[:, None])[slab.by_window()]

    def _statistics(self, slab: Patterns) -> tuple[Any, ...]:
        entries, features, values = slab.by_value
        with work_array(slab.count, self.bands.width) as joint:
            mass, logliks = self._emissions(slab, joint)
            weights = slab.repeats / mass
            occupancy = weights @ joint
            joint *= weights[:, None]
            filled, zeros = slab.scatter(self.bands, entries, len(features), joint)
        np.subtract.at(zeros, features, filled)
        features = np.r_[features, np.arange(slab.features)]
        values = np.r_[values, np.zeros(slab.features)]
        draws, moments = self._shared_out(features, values, np.concatenate([filled, np.maximum(zeros, 0)]))
        return float(slab.repeats @ logliks), occupancy[: self.bands.states], draws, moments

    def _shared_out(
        self, features: np.ndarray, values: np.ndarray, cells: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """The clusters' draws and the pairs' sums, from the expected `cells` by feature, value and state."""
        sums = np.zeros(self._table.shape)
        free = self.known[features] < 0
        owners, distinct, at = self._distinct(features[free], values[free])
        by_value = np.zeros((len(distinct), self.bands.states))
        np.add.at(by_value, at, cells[free])
        for some in self._batches(distinct):
            joint = self._joint(owners[some], distinct[some])
            shares = np.exp(joint - logsumexp(joint, 1, keepdims=True)) * by_value[some, None]
            np.add.at(sums[..., 0], owners[some], shares)
            np.add.at(sums[..., 1], owners[some], distinct[some, None, None] * shares)
        draws = sums[..., 0].sum((0, 2))
        pairs = self._owners(features[~free]), self.known[features[~free]]
        np.add.at(sums[..., 0], pairs, cells[~free])
        np.add.at(sums[..., 1], pairs, cells[~free] * values[~free, None])
        return draws, sums

    def block(self, piece: SparsePiece) -> tuple[Any, ...]:
        return reduce(self.merge, (self._statistics(piece[n]) for n in range(len(piece))))

    def _by_cluster(self, draws: np.ndarray, moments: np.ndarray) -> tuple[np.ndarray, EmissionStatistics]:
        features, clusters = self._line_pairs
        return draws, self.lines.statistics(features, clusters, moments.reshape(-1, self.bands.states, 2))
