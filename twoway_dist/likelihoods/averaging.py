"""Log densities averaged over each feature's clusters, and the way back from features to clusters.

The kernels read each source's cells with its own row of terms, and give back the sources' moments.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from twoway_dist.kernels import by_feature
from twoway_dist.kernels.blocks import Block, as_block
from twoway_dist.kernels.forms import LINEAR, QUADRATIC, TERMS, Density
from twoway_dist.model import choices
from twoway_dist.model.parameters import Parameters


class Averaged(ABC):
    sources: np.ndarray
    shares: np.ndarray
    density: Density

    def __init__(self, parameters: Parameters, known: np.ndarray) -> None:
        self.parameters, self.known = parameters, known

    def empty_moments(self) -> np.ndarray:
        return np.zeros((len(self.shares), self.parameters.states, self.density.moments))

    @abstractmethod
    def scores(self, moments: np.ndarray) -> np.ndarray:
        """(feature, choice) expected log densities, from the sources' `moments`."""

    @abstractmethod
    def pooled(self, moments: np.ndarray, memberships: np.ndarray) -> np.ndarray:
        """(cluster, state, moment): the sources' `moments`, weighted by `memberships`."""


def averaged(
    parameters: Parameters, known: np.ndarray, memberships: np.ndarray, shifts: Sequence[np.ndarray] = ()
) -> Averaged:
    """A row of zeros in `memberships` leaves that feature out of the emissions.

    `shifts` are the regressors, if the family is linear and none of them varies along the windows.
    """
    if not parameters.cellwise:
        return _Plain(parameters, known, memberships)
    return (
        _ByFeature(parameters, known, memberships, shifts)
        if shifts
        else _ByPair(parameters, known, memberships)
    )


class _Plain(Averaged):
    """The average of quadratics or lines is another, so a feature is one source whatever the clusters."""

    def __init__(self, parameters: Parameters, known: np.ndarray, memberships: np.ndarray) -> None:
        super().__init__(parameters, known)
        own = parameters.density
        self.sources, self.shares = np.tile(np.arange(len(known)), (2, 1)), memberships.sum(1)
        if not self.shares.all():
            memberships = memberships + (self.shares == 0)[:, None] * np.exp(parameters.log_prior(known))
        terms = self._average(memberships, own.terms)
        if own.form == QUADRATIC and not choices.are_pinned(known):
            centres, bends = own.terms[..., 0], own.terms[..., 2]
            if (bends != bends[0]).any():  # a sum of parabolas has its centre where their curvatures put it
                np.divide(
                    memberships @ (bends * centres), terms[..., 2], terms[..., 0], where=terms[..., 2] != 0
                )
            self.gaps = terms[:, None, :, 0] - centres  # (feature, cluster, state)
            terms[..., 3] += np.einsum("iu,iuv->iv", memberships, bends * self.gaps**2)
        self.density = own._replace(terms=terms)

    def _average(self, memberships: np.ndarray, table: np.ndarray) -> np.ndarray:
        rows = choices.average(self.known, memberships, table.reshape(len(table), -1))
        return rows.reshape(len(rows), *table.shape[1:])

    def scores(self, moments: np.ndarray) -> np.ndarray:
        if choices.are_pinned(self.known):
            return np.zeros((len(self.known), 1))
        terms = self.parameters.density.terms
        scores = moments[..., 0] @ terms[..., 3].T + moments[..., 1] @ terms[..., 1].T
        if self.density.form != QUADRATIC:
            return scores
        # A component with a slope has its centre at zero, and so have the features that may take it.
        gaps, (count, first, second) = self.gaps, moments.transpose(2, 0, 1)[:, :, None]
        return scores + ((second + gaps * (2 * first + gaps * count)) * terms[..., 2]).sum(-1)

    def pooled(self, moments: np.ndarray, memberships: np.ndarray) -> np.ndarray:
        shape = (self.parameters.clusters, *moments.shape[1:])
        pooled = choices.pool(self.known, memberships, moments.reshape(len(moments), -1), shape[0])
        pooled = pooled.reshape(shape)
        if self.density.form == QUADRATIC and not choices.are_pinned(self.known):  # else there are no gaps
            gaps, (count, first, _) = self.gaps, moments.transpose(2, 0, 1)[:, :, None]
            weighted = memberships[..., None] * gaps
            pooled[..., 1] += (weighted * count).sum(0)
            pooled[..., 2] += (weighted * (2 * first + gaps * count)).sum(0)
        return pooled


class _ByPair(Averaged):
    """Every allowed pair of a feature and a cluster is a source."""

    def __init__(self, parameters: Parameters, known: np.ndarray, memberships: np.ndarray) -> None:
        super().__init__(parameters, known)
        self.pairs, self.shape = np.nonzero(np.isfinite(parameters.log_prior(known))), memberships.shape
        self.clusters = np.ascontiguousarray(choices.cluster_of(known, *self.pairs))
        self.sources = np.array([self.pairs[0], self.clusters])
        self.shares, self.density = memberships[self.pairs], parameters.density

    def _by_choice(self, values: np.ndarray) -> np.ndarray:
        out = np.zeros((*self.shape, *values.shape[1:]))
        out[self.pairs] = values
        return out

    def scores(self, moments: np.ndarray) -> np.ndarray:
        return self._by_choice(moments[..., 1].sum(1))

    def pooled(self, moments: np.ndarray, memberships: np.ndarray) -> np.ndarray:
        shares, clusters = memberships[self.pairs][:, None], self.parameters.clusters
        pooled = choices.pool(self.clusters, shares, moments.reshape(len(moments), -1), clusters)
        return pooled.reshape(clusters, *moments.shape[1:])


class _ByFeature(_ByPair):
    """Each pair's log density is a line in the cell, so the pass is plain, with a source for each feature."""

    def __init__(
        self, parameters: Parameters, known: np.ndarray, memberships: np.ndarray, shifts: Sequence[np.ndarray]
    ) -> None:
        super().__init__(parameters, known, memberships)
        self.shifts = [
            np.nan_to_num(np.broadcast_to(x[:, 0], len(known)), posinf=0, neginf=0) for x in shifts
        ]
        self.lines = self._by_choice(
            by_feature.lines(self._block(self.pairs[0]), self.density, self.clusters)
        )
        self.lines = self.lines.reshape(*self.shape, -1)
        terms = np.zeros((len(known), parameters.states, TERMS))
        terms[..., 3::-2] = (memberships[:, None] @ self.lines).reshape(len(known), -1, 2)
        self.sources, self.shares = np.tile(np.arange(len(known)), (2, 1)), np.ones(len(known))
        self.density = Density.of(LINEAR, terms)

    def _block(self, features: np.ndarray) -> Block:
        return as_block(np.zeros((1, len(features))), [x[None, features] for x in self.shifts])

    def scores(self, moments: np.ndarray) -> np.ndarray:
        return (self.lines @ moments[..., :2].reshape(len(moments), -1, 1))[..., 0]

    def pooled(self, moments: np.ndarray, memberships: np.ndarray) -> np.ndarray:
        features, own = memberships.nonzero()
        sums = moments[features, :, :2] * memberships[features, own, None, None]
        clusters = np.ascontiguousarray(choices.cluster_of(self.known, features, own))
        return by_feature.pooled(
            self._block(features), self.parameters.density, clusters, np.ascontiguousarray(sums)
        )
