"""The emissions of the shared chain: log densities averaged over each feature's clusters.

With q the memberships, window j emits exp(sum over i and u of q[i, u] log f(y[i, j] | u, v)) in state v.
The classes compute the same, at different costs, and the plan chooses one.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from twoway_dist.kernels.emissions import by_pair, rising, summed
from twoway_dist.kernels.emissions.forms import QUADRATIC
from twoway_dist.kernels.simd.lanes import LANES
from twoway_dist.likelihoods.lines import FeatureLines
from twoway_dist.likelihoods.terms import NEGLIGIBLE, Slab
from twoway_dist.model import choices
from twoway_dist.model.emissions import Emissions, EmissionStatistics, PairMoments

# The most that may cancel in a log density when its polynomial is taken about a centre that is not its mean.
# Twelve of a float's sixteen digits are then left.
_MOST_CANCELLED = 1e4
_MOST_REPEATS = 2  # times that a slab's cells may be copied, to sort them by state


class AveragedEmissions(ABC):
    """Its `sums` are (feature or pair, state, moment), and only the class that made them can read them."""

    sums_shape: tuple[int, ...]
    sums_depend_on_parameters = False

    def __init__(self, emissions: Emissions, known: np.ndarray, memberships: np.ndarray) -> None:
        """A row of zeros in `memberships` (feature, choice) leaves that feature out of the average."""
        self.emissions = emissions
        self.known = known
        self.memberships = memberships
        self.clusters, self.states = emissions.effects.shape

    @abstractmethod
    def fill(self, slab: Slab, is_log: bool, out: np.ndarray) -> float:
        """Set `out` (window, state) to the emissions or their logs. Returns the log of what they were
        divided by, summed over the windows."""

    @abstractmethod
    def add_sums(self, slab: Slab, posterior: np.ndarray, sums: np.ndarray) -> None:
        """Add the slab's cells, weighted by the states' `posterior` (window, state)."""

    @abstractmethod
    def scores(self, sums: np.ndarray) -> np.ndarray:
        """(feature, choice): each feature's expected log density in each cluster."""

    @abstractmethod
    def statistics(self, sums: np.ndarray, memberships: np.ndarray) -> EmissionStatistics:
        """The sums, pooled into clusters by these memberships."""

    def left_out(self, sums: np.ndarray) -> float:
        """What `fill` leaves out of the log emissions of every state, summed over the windows."""
        return 0.0


def _sorted_by_state(slab: Slab, posterior: np.ndarray) -> tuple[Slab, np.ndarray]:
    """Each state's windows side by side, if that halves the work. A window comes once for each of its states.

    The kernel passes over a state only where a whole vector of windows has no weight in it.
    """
    has_weight = posterior > NEGLIGIBLE
    vectors = np.logical_or.reduceat(has_weight, np.arange(0, len(posterior), LANES)).sum()
    if has_weight.sum() >= min(vectors * LANES / 2, _MOST_REPEATS * len(posterior)):
        return slab, posterior * has_weight
    states, windows = has_weight.T.nonzero()
    weights = np.zeros((len(windows), posterior.shape[1]))
    weights[np.arange(len(windows)), states] = posterior[windows, states]
    return slab.in_windows(windows), weights


class ByCell(AveragedEmissions):
    """Every cell goes through the density of every cluster that it may be in. This takes any form."""

    sums_depend_on_parameters = True

    def __init__(self, emissions: Emissions, known: np.ndarray, memberships: np.ndarray) -> None:
        super().__init__(emissions, known, memberships)
        self.pairs = choices.allowed_pairs(known, self.clusters, emissions.family.kinds)
        self.indices = np.array([self.pairs.features, self.pairs.clusters])
        self.shares = memberships[self.pairs.mask]
        self.sums_shape = len(self.shares), self.states, emissions.density.moments

    def fill(self, slab: Slab, is_log: bool, out: np.ndarray) -> float:
        block = slab.block_for(self.emissions)
        return by_pair.emissions(block, self.emissions.density, self.indices, self.shares, is_log, out)

    def add_sums(self, slab: Slab, posterior: np.ndarray, sums: np.ndarray) -> None:
        slab, posterior = _sorted_by_state(slab, posterior)
        block = slab.block_for(self.emissions)
        by_pair.add_moments_given(block, self.emissions.density, self.indices, posterior, sums)

    def scores(self, sums: np.ndarray) -> np.ndarray:
        if self.emissions.cellwise:
            return self.pairs.by_choice(sums[..., 1].sum(1))
        polynomials = self.emissions.density.terms[self.pairs.clusters][..., [3, 1, 2]]
        return self.pairs.by_choice((sums * polynomials).sum((1, 2)))

    def statistics(self, sums: np.ndarray, memberships: np.ndarray) -> EmissionStatistics:
        shares = memberships[self.pairs.mask][:, None]
        if self.emissions.mean_terms:
            moments = PairMoments(self.pairs.features, self.pairs.clusters, sums * shares[..., None])
            return EmissionStatistics.of_pairs(moments, self.clusters)
        pooled = choices.pool(self.pairs.clusters, shares, sums.reshape(len(sums), -1), self.clusters)
        return EmissionStatistics(pooled.reshape(self.clusters, *sums.shape[1:]))


class _FromPowerSums(AveragedEmissions):
    """The log density is a polynomial in the cell, so a feature's sums of 1, d and d² are enough, where d
    is the cell less the feature's centre."""

    groups: summed.Groups
    centres: np.ndarray  # (feature,)
    has_squares_by_state = False

    def fill(self, slab: Slab, is_log: bool, out: np.ndarray) -> float:
        return summed.emissions(slab.block, self.groups, is_log, out)

    def add_sums(self, slab: Slab, posterior: np.ndarray, sums: np.ndarray) -> None:
        summed.add_moments(slab.block, self.centres, self.has_squares_by_state, posterior, sums)


class ByClusterSums(_FromPowerSums):
    """For the plain forms. A window's cells are summed within each cluster before they meet the states."""

    def __init__(self, emissions: Emissions, known: np.ndarray, memberships: np.ndarray) -> None:
        super().__init__(emissions, known, memberships)
        terms = emissions.density.terms
        self.sums_shape = len(known), self.states, 3
        self.polynomials = np.zeros((self.clusters, self.states, 3))  # the coefficients of 1, d and d²
        self.polynomials[..., 0] = terms[..., 3]
        self.polynomials[..., 1] = terms[..., 1]
        self.centres = np.zeros(len(known))
        self.offsets: np.ndarray | None = None  # (cluster, state): the means less their clusters' centres
        self.is_accurate = True
        if emissions.density.form == QUADRATIC:
            self._expand_about_centres(terms)

    def _expand_about_centres(self, terms: np.ndarray) -> None:
        """Clusters that a feature may choose among share one centre."""
        family = self.emissions.family
        cluster_centres = terms[..., 0].sum(1) / self.states
        if choices.are_pinned(self.known):
            self.centres = cluster_centres[self.known]
        elif family.kinds is None:
            self.centres[:] = cluster_centres[:] = cluster_centres.sum() / self.clusters
        else:
            family_centres = np.bincount(family.kinds, cluster_centres) / np.bincount(family.kinds)
            cluster_centres = family_centres[family.kinds]
            self.centres = family_centres[family.kinds_of(self.known)]
        self.offsets = terms[..., 0] - cluster_centres[:, None]
        self.has_squares_by_state = family.variances in ("state", "both")
        slopes = terms[..., 2] * self.offsets
        cancelled = slopes * self.offsets
        self.is_accurate = cancelled.min() > -_MOST_CANCELLED
        self.polynomials[..., 0] += cancelled
        self.polynomials[..., 1] -= 2 * slopes
        self.polynomials[..., 2] = terms[..., 2]

    def feature_polynomials(self, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """(feature, state, power): some features' polynomials, averaged over their clusters."""
        table = self.polynomials.reshape(self.clusters, -1)
        shares = self.memberships[rows]
        averaged = shares * table[self.known[rows]] if choices.are_pinned(self.known) else shares @ table
        return averaged.reshape(-1, self.states, 3)

    @cached_property
    def groups(self) -> summed.Groups:  # type: ignore[override]
        """Features that are sure of a cluster are summed together. Any other is a group by itself."""
        labels = choices.likeliest(self.known, self.memberships)
        polynomials = self.polynomials
        largest = self.memberships.max(1)
        unsure = ((largest != 1) & (largest > 0)).nonzero()[0]
        if len(unsure):
            polynomials = np.concatenate([polynomials, self.feature_polynomials(unsure)])
            labels = labels.copy()
            labels[unsure] = np.arange(self.clusters, len(polynomials))
        labels = np.where(largest > 0, labels, len(polynomials))  # in no group
        rows = labels.argsort(kind="stable")
        firsts = labels[rows].searchsorted(np.arange(len(polynomials) + 1))
        return summed.Groups(rows, firsts, polynomials, self.centres)

    def scores(self, sums: np.ndarray) -> np.ndarray:
        if choices.are_pinned(self.known):
            return np.zeros((len(self.known), 1))
        return sums.reshape(len(sums), -1) @ self.polynomials.reshape(self.clusters, -1).T

    def statistics(self, sums: np.ndarray, memberships: np.ndarray) -> EmissionStatistics:
        moments = choices.pool(self.known, memberships, sums.reshape(len(sums), -1), self.clusters)
        moments = moments.reshape(self.polynomials.shape)
        if self.offsets is not None:  # from about the centres to about the means
            moved = self.offsets * moments[..., 0]
            moments[..., 2] += self.offsets * (moved - 2 * moments[..., 1])
            moments[..., 1] -= moved
        return EmissionStatistics(moments)


class ByFeatureLines(_FromPowerSums):
    """For a linear family whose shift is one number for each feature, such as its depth. A pair's log
    density is then still a line in the cell."""

    def __init__(self, lines: FeatureLines, known: np.ndarray, memberships: np.ndarray) -> None:
        super().__init__(lines.emissions, known, memberships)
        features = len(known)
        self.sums_shape = features, self.states, 3
        self.centres = np.zeros(features)
        self.lines = lines
        pairs = choices.allowed_pairs(known, self.clusters, self.emissions.family.kinds)
        self.pairs = pairs
        by_pair = lines.of(pairs.features, pairs.clusters)
        self.by_choice = pairs.by_choice(by_pair.reshape(len(by_pair), -1))  # (feature, choice, state * 2)
        polynomials = np.zeros(self.sums_shape)
        polynomials[..., :2] = (memberships[:, None] @ self.by_choice).reshape(features, -1, 2)
        self.groups = summed.Groups(np.arange(features), np.arange(features + 1), polynomials, self.centres)

    def feature_polynomials(self) -> np.ndarray:
        """(feature, state, power), averaged over each feature's clusters."""
        return self.groups.table

    def scores(self, sums: np.ndarray) -> np.ndarray:
        return (self.by_choice @ sums[..., :2].reshape(len(sums), -1, 1))[..., 0]

    def statistics(self, sums: np.ndarray, memberships: np.ndarray) -> EmissionStatistics:
        pairs = choices.pairs_in(memberships > 0, self.known)
        weighted = sums[pairs.features, :, :2] * memberships[pairs.mask][:, None, None]
        return self.lines.statistics(pairs.features, pairs.clusters, weighted)


class ByLinesAndGammas(ByFeatureLines):
    """For counts with a dispersion for each cluster: such a line, plus gamma functions that no state changes.

    After its states, a feature's `sums` have a row for each choice: that of `rising.add_sums`.
    """

    sums_depend_on_parameters = True

    def __init__(self, lines: FeatureLines, known: np.ndarray, memberships: np.ndarray) -> None:
        super().__init__(lines, known, memberships)
        self.sums_shape = len(known), self.states + memberships.shape[1], 3

    def add_sums(self, slab: Slab, posterior: np.ndarray, sums: np.ndarray) -> None:
        by_state = np.zeros((len(sums), self.states, 3))
        super().add_sums(slab, posterior, by_state)
        gammas = np.zeros((len(self.pairs.features), 3))
        sizes = self.emissions.density.terms[:, 0, 1].copy()
        indices = np.array([self.pairs.features, self.pairs.clusters])
        rising.add_sums(slab.block, slab.windows, sizes, indices, gammas)
        sums += np.hstack([by_state, self.pairs.by_choice(gammas)])

    def left_out(self, sums: np.ndarray) -> float:
        return float((self.memberships * sums[:, self.states :, 0]).sum())

    def scores(self, sums: np.ndarray) -> np.ndarray:
        return super().scores(sums[:, : self.states]) + sums[:, self.states :, 0]

    def statistics(self, sums: np.ndarray, memberships: np.ndarray) -> EmissionStatistics:
        """The gamma functions go to the first state, since the M-step adds up the states."""
        statistics = super().statistics(sums[:, : self.states], memberships)
        pairs = choices.pairs_in(memberships > 0, self.known)
        gammas = (sums[:, self.states :] * memberships[..., None])[pairs.mask]
        np.add.at(statistics.moments[:, 0, 1:4], pairs.clusters, gammas)
        for pair_moments in statistics.by_pair:
            pair_moments.moments[:, 0, 1:4] += gammas
        return statistics


def by_sums_if_accurate(
    emissions: Emissions, known: np.ndarray, memberships: np.ndarray
) -> AveragedEmissions:
    """`ByClusterSums`, unless the means lie so many standard deviations apart that sums would lose digits."""
    by_sums = ByClusterSums(emissions, known, memberships)
    return by_sums if by_sums.is_accurate else ByCell(emissions, known, memberships)


def log_densities(slab: Slab, emissions: Emissions, features: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    """(pair, window, state), for these pairs of a feature and a cluster."""
    out = np.empty((len(features), slab.windows, emissions.effects.shape[1]))
    by_pair.log_densities(slab.block_for(emissions), emissions.density, np.stack([features, clusters]), out)
    return out
