"""Log densities averaged over each feature's clusters, and the way back from features to clusters.

Without covariates the average of a feature's log densities is again a quadratic or a line, so a feature
costs one row of terms whatever the number of clusters. With them, every allowed pair is a source.
"""

import numpy as np

from twoway_dist.kernels.densities import QUADRATIC, Density
from twoway_dist.model import choices
from twoway_dist.model.parameters import Parameters


class Averaged:
    def __init__(self, parameters: Parameters, known: np.ndarray, memberships: np.ndarray) -> None:
        """A row of zeros in `memberships` leaves that feature out of the emissions."""
        self.parameters, self.known, self.shape = parameters, known, memberships.shape
        own: Density = parameters.density
        if parameters.shifted:
            self.pairs = np.nonzero(np.isfinite(parameters.log_prior(known)))
            self.sources = np.array([self.pairs[0], choices.cluster_of(known, *self.pairs)])
            self.shares, self.density = memberships[self.pairs], own
            return
        self.sources, self.shares = np.tile(np.arange(len(known)), (2, 1)), memberships.sum(1)
        if not self.shares.all():
            usual = 1.0 if choices.are_pinned(known) else parameters.weights
            memberships = memberships + (self.shares == 0)[:, None] * usual
        terms = self._average(memberships, own.terms)
        if own.form == QUADRATIC:  # a sum of parabolas has its centre where their curvatures put it
            centres, bends = own.terms[..., 0], own.terms[..., 2]
            if (bends != bends[0]).any():
                terms[..., 0] = self._average(memberships, bends * centres) / terms[..., 2]
            # (feature, choice, state): each feature's centre less each cluster's.
            self.gaps = terms[:, None, :, 0] - choices.by_choice(known, centres)
            terms[..., 3] += np.einsum(
                "iu,iuv->iv", memberships, choices.by_choice(known, bends) * self.gaps**2
            )
        self.density = own._replace(terms=terms)

    def _average(self, memberships: np.ndarray, table: np.ndarray) -> np.ndarray:
        rows = choices.average(self.known, memberships, table.reshape(len(table), -1))
        return rows.reshape(len(rows), *table.shape[1:])

    def empty_moments(self) -> np.ndarray:
        return np.zeros((len(self.shares), self.parameters.states, self.density.moments))

    def scores(self, moments: np.ndarray) -> np.ndarray:
        """(feature, choice) expected log densities, from the sources' `moments`; zeros if pinned."""
        terms, scores = self.parameters.density.terms, np.zeros(self.shape)
        if choices.are_pinned(self.known):
            return scores
        if self.parameters.shifted:
            scores[self.pairs] = moments[..., 1].sum(1)
            return scores
        if self.density.form != QUADRATIC:
            return moments[..., 0] @ terms[..., 3].T + moments[..., 1] @ terms[..., 1].T
        gaps, (count, first, second) = self.gaps, moments.transpose(2, 0, 1)[:, :, None]
        return ((second + gaps * (2 * first + gaps * count)) * terms[..., 2] + count * terms[..., 3]).sum(-1)

    def pooled(self, moments: np.ndarray, memberships: np.ndarray) -> np.ndarray:
        """(cluster, state, moment): the sources' `moments`, weighted by `memberships`."""
        shape = (self.parameters.clusters, *moments.shape[1:])
        if self.parameters.shifted:
            pooled = np.zeros(shape)
            np.add.at(pooled, self.sources[1], moments * memberships[self.pairs][:, None, None])
            return pooled
        pooled = choices.pool(self.known, memberships, moments.reshape(len(moments), -1), shape[0])
        pooled = pooled.reshape(shape)
        if self.density.form == QUADRATIC and not choices.are_pinned(self.known):  # else there are no gaps
            gaps, (count, first, _) = self.gaps, moments.transpose(2, 0, 1)[:, :, None]
            weighted = memberships[..., None] * gaps
            pooled[..., 1] += (weighted * count).sum(0)
            pooled[..., 2] += (weighted * (2 * first + gaps * count)).sum(0)
        return pooled
