"""Log densities averaged over each feature's clusters, and the way back from features to clusters.

Without covariates the average of a feature's log densities is again a quadratic or a line, so a feature
costs one row of terms whatever the number of clusters. With them, every allowed pair is a source.
"""

import numpy as np

from twoway_dist.kernels.cells import QUADRATIC, Density
from twoway_dist.model.parameters import Parameters


class Averaged:
    def __init__(self, parameters: Parameters, known: np.ndarray, memberships: np.ndarray) -> None:
        """A row of zeros in `memberships` leaves that feature out of the emissions."""
        self.parameters, self.shape = parameters, memberships.shape
        own: Density = parameters.density
        if parameters.shifted:
            self.sources = np.array(np.nonzero(np.isfinite(parameters.log_prior(known))))
            self.shares, self.density = memberships[self.sources[0], self.sources[1]], own
            return
        self.sources, self.shares = np.tile(np.arange(len(known)), (2, 1)), memberships.sum(1)
        memberships = memberships + (self.shares == 0)[:, None] * parameters.weights
        terms = (memberships @ own.terms.reshape(parameters.clusters, -1)).reshape(len(known), -1, 4)
        self.density = own._replace(terms=terms)
        if own.form == QUADRATIC:
            terms[..., 3] += terms[..., 2] * np.einsum("iu,iuv->iv", memberships, self._gaps() ** 2)

    def _gaps(self) -> np.ndarray:
        """(feature, cluster, state): each feature's centre less each cluster's."""
        return self.density.terms[:, None, :, 0] - self.parameters.density.terms[..., 0]

    def empty_moments(self) -> np.ndarray:
        return np.zeros((len(self.shares), self.parameters.states, self.density.moments))

    def scores(self, moments: np.ndarray) -> np.ndarray:
        """(feature, cluster) expected log densities, from the sources' `moments`."""
        terms = self.parameters.density.terms
        if self.parameters.shifted:
            scores = np.zeros(self.shape)
            scores[self.sources[0], self.sources[1]] = moments[..., 1].sum(1)
            return scores
        if self.density.form != QUADRATIC:
            return moments[..., 0] @ terms[..., 3].T + moments[..., 1] @ terms[..., 1].T
        gaps, (count, first, second) = self._gaps(), moments.transpose(2, 0, 1)[:, :, None]
        return ((second + gaps * (2 * first + gaps * count)) * terms[..., 2]).sum(-1)

    def pooled(self, moments: np.ndarray, memberships: np.ndarray) -> np.ndarray:
        """(cluster, state, moment): the sources' `moments`, weighted by `memberships`."""
        if self.parameters.shifted:
            features, clusters = self.sources
            pooled = np.zeros((self.shape[1], *moments.shape[1:]))
            np.add.at(pooled, clusters, moments * memberships[features, clusters, None, None])
            return pooled
        pooled = (memberships.T @ moments.reshape(len(moments), -1)).reshape(-1, *moments.shape[1:])
        if self.density.form == QUADRATIC:
            gaps, (count, first, _) = self._gaps(), moments.transpose(2, 0, 1)[:, :, None]
            weighted = memberships[..., None] * gaps
            pooled[..., 1] += (weighted * count).sum(0)
            pooled[..., 2] += (weighted * (2 * first + gaps * count)).sum(0)
        return pooled
