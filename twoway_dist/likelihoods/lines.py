"""Log densities that are lines in the cell, and the statistics that follow from the cells' sums.

A linear family has one line for each (cluster, state). A shift that is one number for each feature, such as
its depth or its level, gives each feature lines of its own.
"""

from collections.abc import Sequence

import numpy as np

from twoway_dist.kernels.emissions import by_feature
from twoway_dist.kernels.emissions.blocks import Block, as_block
from twoway_dist.kernels.emissions.forms import RISING, SOFTPLUS
from twoway_dist.model import choices
from twoway_dist.model.emissions import Emissions, EmissionStatistics, PairMoments


class FeatureLines:
    def __init__(self, emissions: Emissions, regressors: Sequence[np.ndarray], features: int) -> None:
        """Each of the `regressors` is (feature, 1) or (1, 1). The shifts of any mean terms are among them."""
        self.emissions = emissions
        self.regressors = [np.where(np.isfinite(x[:, 0]), x[:, 0], np.zeros(features)) for x in regressors]
        self.density = emissions.density
        if self.density.form == RISING:  # its gamma functions are left to the caller
            terms = self.density.terms.copy()
            terms[..., -1] = SOFTPLUS
            self.density = self.density._replace(form=SOFTPLUS, terms=terms)
            self.regressors = self.regressors or [np.zeros(features)]

    def _block(self, features: np.ndarray) -> Block:
        """One row, in which each of these features is a window."""
        return as_block(np.zeros((1, len(features))), [x[None, features] for x in self.regressors])

    def of(self, features: np.ndarray, clusters: np.ndarray) -> np.ndarray:
        """(pair, state, 2): the intercepts and slopes of these pairs of a feature and a cluster."""
        if not self.regressors:
            return self.density.terms[clusters][..., [3, 1]]
        return by_feature.lines(self._block(features), self.density, clusters)

    def statistics(self, features: np.ndarray, clusters: np.ndarray, sums: np.ndarray) -> EmissionStatistics:
        """`sums` is (pair, state, 2): each pair's expected observed cells, and their total."""
        density = self.density
        count = len(density.terms)
        if not self.regressors:
            pooled = choices.pool(clusters, np.ones((len(sums), 1)), sums.reshape(len(sums), -1), count)
            return EmissionStatistics(np.pad(pooled.reshape(count, -1, 2), ((0, 0), (0, 0), (0, 1))))
        block = self._block(features)
        sums = np.ascontiguousarray(sums)
        if not self.emissions.mean_terms:
            return EmissionStatistics(by_feature.pooled(block, density, clusters, sums))
        apart = density._replace(terms=density.terms[clusters])  # so that no two pairs are pooled
        moments = by_feature.pooled(block, apart, np.arange(len(sums)), sums)
        return EmissionStatistics.of_pairs(PairMoments(features, clusters, moments), count)
