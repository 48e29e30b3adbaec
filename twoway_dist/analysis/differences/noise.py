"""One feature's depths, and the noise of its sums over any number of windows.

Neighbouring windows share much of their biological noise. So it is measured afresh on sums of 1, 2, 4...
windows, and at each of those scales for each height. A region's own spread among replicates is then moderated
by that trend, as in limma (Smyth 2004) and edgeR's quasi-likelihood test (Lund et al. 2012).
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

_LEAST_TILES = 30  # for a scale to be measured
_TILES_A_BIN = 200
_PRIOR_FREEDOMS = np.array([3, 4, 5, 7, 10, 14, 20, 30, 50, 100, 300, 1000, 1e4])
_ENOUGH_READS = 20  # in a usual sample's tile, for its ratios to tell the depth
_TELLING_READS = 10  # in all samples; a region with fewer can hardly be called
_ROUNDS = 5  # of leaving out the tiles that differ
_CHANGED = 4.5  # times the median gap between the groups, which is three standard deviations


def tile_sums(cells: np.ndarray, opens: np.ndarray) -> list[np.ndarray]:
    """The sums (sample, tile) of 1, 2, 4... windows of one chain, for as long as there are enough of them.

    Windows with a missing cell are passed over.
    """
    is_whole = ~np.isnan(cells).any(0)
    chains = np.cumsum(opens[:-1])[is_whole]
    scales = [cells[:, is_whole].astype(np.float64)]
    while True:
        at = 2 * np.flatnonzero(chains[:-1:2] == chains[1::2])
        if len(at) < _LEAST_TILES:
            return scales
        scales.append(scales[-1][:, at] + scales[-1][:, at + 1])
        chains = chains[at]


class Spread(NamedTuple):
    """Of the replicates about their groups' means. `squares` is expected to be `base + trend * slope`."""

    squares: np.ndarray
    freedom: np.ndarray
    base: np.ndarray
    slope: np.ndarray


class Trend(NamedTuple):
    """The noise at one scale, in bins of height."""

    edges: np.ndarray
    values: np.ndarray  # the dispersion of counts, or the variance of a window's worth of other cells
    prior_freedoms: np.ndarray  # how closely a region's own noise follows that

    @classmethod
    def of(cls, heights: np.ndarray, spread: Spread) -> "Trend":
        """The bins narrow towards the top, where tiles are few and matter most."""
        halvings = int(np.log2(max(len(heights) / _TILES_A_BIN, 1)))
        shares = [1 / 8, 1 / 4] * (halvings > 2) + [1 - 0.5**n for n in range(1, halvings + 1)]
        edges = np.unique(np.quantile(heights, shares, method="lower"))
        edges = edges[len(heights) - np.sort(heights).searchsorted(edges, "right") >= _TILES_A_BIN / 2]
        bins = edges.searchsorted(heights)
        fits = [_fitted(Spread(*(x[bins == n] for x in spread))) for n in range(len(edges) + 1)]
        return cls(edges, *np.array(fits).T)


def _fitted(spread: Spread) -> tuple[float, float]:
    """A bin's trend by the method of moments, and its prior degrees of freedom by their likelihood."""
    squares, freedom, base, slope = (x[spread.slope > 0] for x in spread)
    if not len(squares):
        return 0.0, _PRIOR_FREEDOMS[-1]
    trend = max((squares - base).sum() / slope.sum(), 1e-300)
    weights = slope / ((base + trend * slope) / (base + trend * slope).max()) ** 2
    trend = max(weights @ (squares - base) / (weights @ slope), 1e-300)
    some = slice(None, None, 1 + len(squares) // 5000)
    scaled = (squares * freedom / (base + trend * slope))[some, None]
    prior = _PRIOR_FREEDOMS
    own = freedom[some, None]
    logliks = gammaln((prior + own) / 2) - gammaln(prior / 2) - own / 2 * np.log(prior - 2)
    logliks = (logliks - (prior + own) / 2 * np.log1p(scaled / (prior - 2))).sum(0)
    chances = np.exp(logliks - logliks.max())
    # The trend's own error takes degrees of freedom too.
    return trend, max(1 / (chances @ (1 / prior) / chances.sum() + 1 / freedom.sum()), prior[0])


class Noise(ABC):
    def __init__(self, cells: np.ndarray, opens: np.ndarray, is_second: np.ndarray) -> None:
        """`cells` is (sample, window), of the samples that have this feature."""
        self.members = [~is_second, is_second]
        self.has_replicates = len(cells) > 2
        self.even_out(tile_sums(cells, opens))
        scales = tile_sums(self.filled(cells), opens)
        self.scales = len(scales)
        self.trends = []
        for n, sums in enumerate(scales if self.has_replicates else ()):
            lengths = np.full(sums.shape[1], 2**n)
            self.trends.append(Trend.of(self.heights(sums, lengths), self.spread(sums, lengths)))

    @abstractmethod
    def even_out(self, scales: list[np.ndarray]) -> None:
        """Find the samples' depths, from the tiles in which the groups do not differ."""

    @abstractmethod
    def filled(self, cells: np.ndarray) -> np.ndarray:
        """The cells, ready to be summed. A missing one gets the mean of all samples, which is no evidence.

        A window in which a group has no cell is NaN.
        """

    @abstractmethod
    def heights(self, sums: np.ndarray, lengths: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def spread(self, sums: np.ndarray, lengths: np.ndarray) -> Spread: ...

    @abstractmethod
    def gap(self, sums: np.ndarray, lengths: np.ndarray, trend: np.ndarray, is_final: bool) -> np.ndarray:
        """The second group less the first, in standard errors, if the noise is the trend's."""

    @abstractmethod
    def change(self, sums: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """From the first group to the second."""

    @abstractmethod
    def evened(self, sums: np.ndarray) -> np.ndarray:
        """On a scale where the depths, and roughly the noise, are even."""

    def worth(self, cells: np.ndarray) -> np.ndarray:
        """How much of a test each window is. One that could never show a difference is none."""
        return cells.any(0).astype(float)

    def _is_usable(self, cells: np.ndarray) -> np.ndarray:
        first, second = ((~np.isnan(cells[members])).any(0) for members in self.members)
        return first & second

    def z_scores(self, sums: np.ndarray, lengths: np.ndarray, is_final: bool = True) -> np.ndarray:
        """Standard normal where the groups do not differ. `sums` is (sample, region)."""
        trend = np.zeros(len(lengths))
        if not self.has_replicates:
            return self.gap(sums, lengths, trend, is_final)
        prior = np.empty(len(lengths))
        heights = self.heights(sums, lengths)
        scales = np.minimum(np.log2(lengths).astype(int), len(self.trends) - 1)
        for n in np.flatnonzero(np.bincount(scales)):
            at = np.flatnonzero(scales == n)
            bins = self.trends[n].edges.searchsorted(heights[at])
            trend[at] = self.trends[n].values[bins]
            prior[at] = self.trends[n].prior_freedoms[bins]
        squares, freedom, base, slope = self.spread(sums, lengths)
        expected = base + trend * slope
        own = np.divide(squares * freedom, expected, np.zeros(len(lengths)), where=expected > 0)
        freedom = prior + freedom
        gaps = self.gap(sums, lengths, trend, is_final)
        # From Student's t to the normal, by the first term of Hill's (1970) series, which errs towards 0.
        return np.sign(gaps) * np.sqrt((freedom - 0.5) * np.log1p(gaps**2 / (prior - 2 + own)))

    def residuals(self, cells: np.ndarray, width: int) -> np.ndarray:
        """The gap between two replicates in each run of so many windows."""
        sums = np.add.reduceat(np.nan_to_num(self.filled(cells)), np.arange(0, cells.shape[1], width), 1)
        one, other = self.evened(sums)[max(self.members, key=np.sum)][:2]
        return one - other


class CountNoise(Noise):
    """Negative binomial. With no replicates it is Poisson: the noise of splitting the reads at random."""

    def even_out(self, scales: list[np.ndarray]) -> None:
        """The median of the ratios (Anders and Huber 2010), and then the totals of the unchanged tiles."""
        scales = [sums[:, sums.any(0)] for sums in scales]
        is_enough = [sums.size and np.median(sums.min(0)) >= _ENOUGH_READS for sums in scales]
        sums = scales[np.argmax(is_enough) if any(is_enough) else -1]
        depths = sums.sum(1) + 0.5
        if any(is_enough):
            logs = np.log(sums[:, sums.all(0)])
            depths = np.exp(np.median(logs - logs.mean(0), 1))
        for _ in range(_ROUNDS if sums.size else 0):
            first, second = (np.sqrt(sums[x].sum(0) / depths[x].sum()) for x in self.members)
            gaps = np.abs(first - second)
            is_same = gaps <= _CHANGED * np.median(gaps)
            weights = is_same / np.maximum(sums.sum(0), _ENOUGH_READS * len(sums))  # so that no peak rules
            depths = sums @ weights + 1e-9
        self.depths = depths / depths.mean()

    def filled(self, cells: np.ndarray) -> np.ndarray:
        is_missing = np.isnan(cells)
        if not is_missing.any():
            return cells
        rates = np.nansum(cells, 0) / np.maximum(self.depths @ ~is_missing, 1e-300)
        return np.where(
            self._is_usable(cells), np.where(is_missing, self.depths[:, None] * rates, cells), np.nan
        )

    def heights(self, sums: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        return sums.sum(0)

    def worth(self, cells: np.ndarray) -> np.ndarray:
        return np.minimum(cells.sum(0) / _TELLING_READS, 1)

    def spread(self, sums: np.ndarray, lengths: np.ndarray) -> Spread:
        """Pearson's statistic, given each group's total."""
        squares, freedom, slope = np.zeros((3, sums.shape[1]))
        for members in self.members:
            shares = self.depths[members] / self.depths[members].sum()
            totals = sums[members].sum(0)
            squares += (1 / shares) @ sums[members] ** 2 / np.maximum(totals, 1e-300) - totals
            freedom += (len(shares) - 1) * (totals > 0)
            slope += np.maximum(totals - 1, 0) * (1 - shares @ shares)
        return Spread(np.maximum(squares, 0), freedom, freedom, slope)

    def gap(self, sums: np.ndarray, lengths: np.ndarray, trend: np.ndarray, is_final: bool) -> np.ndarray:
        """The signed root of the deviance of the two totals. A final test is corrected for continuity."""
        totals = np.array([sums[members].sum(0) for members in self.members], np.float64)
        depths = np.array([[self.depths[members].sum()] for members in self.members])
        squares = np.array([[self.depths[members] @ self.depths[members]] for members in self.members])
        dispersions = np.maximum(trend * squares / depths**2, 1e-12)
        rates = totals.sum(0) / depths.sum()
        excess = totals[1] - rates * depths[1]
        if is_final:
            totals += [[1], [-1]] * np.clip(excess, -0.5, 0.5)
        for _ in range(3 * bool(trend.any())):
            weights = 1 / (1 + dispersions * depths * rates)
            rates = (weights * totals).sum(0) / (weights * depths).sum(0)
        means = np.maximum(rates * depths, 1e-300)
        ratios = dispersions * (totals - means) / (1 + dispersions * means)
        deviances = 2 * (
            xlogy(totals, np.maximum(totals, 0) / means) - xlog1py(totals + 1 / dispersions, ratios)
        )
        return np.sign(excess) * np.sqrt(np.maximum(deviances.sum(0), 0))

    def z_scores(self, sums: np.ndarray, lengths: np.ndarray, is_final: bool = True) -> np.ndarray:
        """Replicates that agree by luck do not make a region surer than its reads allow."""
        scores = super().z_scores(sums, lengths, is_final)
        if not (self.has_replicates and is_final):
            return scores
        most = np.abs(self.gap(sums, lengths, np.zeros(len(lengths)), True))
        return np.clip(scores, -most, most)

    def change(self, sums: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """The log2 of the ratio, with half a read added."""
        first, second = (sums[members].sum(0) / self.depths[members].sum() + 0.5 for members in self.members)
        return np.log2(second / first)

    def evened(self, sums: np.ndarray) -> np.ndarray:
        return np.sqrt(sums / self.depths[:, None])


class RealNoise(Noise):
    """Any other cells, which need replicates."""

    def even_out(self, scales: list[np.ndarray]) -> None:
        """Give the samples one mean and spread in the unchanged tiles. Binary cells stay as they are."""
        self.centres = np.zeros((len(scales[0]), 1))
        self.factors = np.ones((len(scales[0]), 1))
        if np.isin(scales[0], (0, 1)).all():
            return
        scale = min(3, len(scales) - 1)  # which leaves little of the noise in the spreads
        means = scales[scale] / 2**scale
        kept = means
        for _ in range(_ROUNDS):
            spreads = kept.std(1, keepdims=True)
            self.factors = spreads.mean() / spreads if spreads.all() else self.factors
            self.centres = kept.mean(1, keepdims=True) - kept.mean() / self.factors
            first, second = (((means - self.centres) * self.factors)[x].mean(0) for x in self.members)
            gaps = np.abs(first - second)
            heights = np.abs(first + second - np.median(first + second)) / 2
            kept = means[:, gaps <= np.maximum(_CHANGED * np.median(gaps), heights / 3)]

    def filled(self, cells: np.ndarray) -> np.ndarray:
        cells = (cells - self.centres) * self.factors
        is_missing = np.isnan(cells)
        if not is_missing.any():
            return cells
        means = np.nansum(cells, 0) / np.maximum((~is_missing).sum(0), 1)
        return np.where(self._is_usable(cells), np.where(is_missing, means, cells), np.nan)

    def heights(self, sums: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        return sums.mean(0) / lengths

    def spread(self, sums: np.ndarray, lengths: np.ndarray) -> Spread:
        """Past the last scale that was measured, a mean's noise is taken to fall no further."""
        squares = np.sum([np.var(sums[members], 0) * members.sum() for members in self.members], 0)
        freedom = np.full(len(lengths), len(sums) - 2.0)
        return Spread(squares, freedom, 0 * freedom, freedom * self._variance_factor(lengths))

    def _variance_factor(self, lengths: np.ndarray) -> np.ndarray:
        """A sum's variance over the trend. Windows beyond the scale's are taken to share their noise."""
        measured = 2.0 ** np.minimum(np.log2(lengths).astype(int), self.scales - 1)
        return lengths**2 / measured

    def gap(self, sums: np.ndarray, lengths: np.ndarray, trend: np.ndarray, is_final: bool) -> np.ndarray:
        variances = (
            trend * self._variance_factor(lengths) * sum(1 / members.sum() for members in self.members)
        )
        gaps = self.change(sums, lengths) * lengths
        return gaps / np.sqrt(variances + 1e-12 * (sums**2).mean(0) + 1e-300)

    def change(self, sums: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        first, second = (sums[members].mean(0) for members in self.members)
        return (second - first) / lengths

    def evened(self, sums: np.ndarray) -> np.ndarray:
        return sums
