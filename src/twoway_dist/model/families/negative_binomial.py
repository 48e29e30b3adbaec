"""Overdispersed counts with the log link: the variance is mean + dispersion * mean^2.

The formulas use the size, n = 1 / dispersion.
"""

from typing import Any

import numpy as np
from scipy.special import betaln, digamma, zeta

from twoway_dist.kernels.cells import LINEAR, SOFTPLUS
from twoway_dist.model.families.poisson import Poisson
from twoway_dist.model.parameters import Parameters
from twoway_dist.model.summary import Summary

_SIZES = (1e-6, 1e6)  # at the greatest, the counts are as good as Poisson


class NegativeBinomial(Poisson):
    name = "negative-binomial"
    spread_name = "dispersion"

    def terms(self, effects: np.ndarray, spread: float, shifted: bool) -> tuple[int, tuple[Any, ...]]:
        odds = effects + np.log(spread)
        if shifted:
            return SOFTPLUS, (odds, 1 / spread, 1.0, 0.0)
        return LINEAR, (0.0, -np.logaddexp(0.0, -odds), 0.0, -np.logaddexp(0.0, odds) / spread)

    def constant(self, summary: Summary, spread: float) -> float:
        size = 1 / spread
        return -float(
            summary.frequencies @ (betaln(summary.values + 1, size) + np.log(summary.values + size))
        )

    def information(self, effects: np.ndarray, spread: float) -> tuple[np.ndarray, np.ndarray]:
        return 1 / (1 + spread * self.mean(effects)), self.mean(effects)

    def draw(self, rng: np.random.Generator, means: np.ndarray, spread: float) -> np.ndarray:
        return rng.poisson(rng.gamma(1 / spread, spread * means)).astype(np.float64)

    def first_spread(self, summary: Summary) -> float:
        return float(np.clip((summary.variance - summary.centre) / max(summary.centre, 1e-6) ** 2, 0.01, 100))

    def allowed_spread(self, spread: float, summary: Summary) -> float:
        return float(np.clip(spread, *_SIZES))

    def update(self, parameters: Parameters, moments: np.ndarray, summary: Summary) -> dict[str, Any]:
        updated, size = super().update(parameters, moments, summary), 1 / parameters.spread
        repeats = moments[..., 0].sum() / summary.observed  # a composite likelihood counts each cell twice
        if parameters.shifted:
            step = _log_step(size, moments[..., 2].sum(), moments[..., 3].sum(), summary, repeats)
            return updated | {"spread": 1 / (size * np.exp(step))}
        effects, count, total = updated["effects"], moments[..., 0], moments[..., 1]
        means = self.mean(effects)

        def value(size: float) -> float:
            return self.objective(effects, 1 / size, count, total) + repeats * self.constant(
                summary, 1 / size
            )

        for _ in range(20):
            gap = (count * means - total) / (size + means)
            slope = (gap - count * np.log1p(means / size)).sum()
            bend = ((count * means / size - gap) / (size + means)).sum()
            step, least = _log_step(size, slope, bend, summary, repeats), value(size)
            while abs(step) > 1e-7 and not value(size * np.exp(step)) >= least:
                step /= 2
            if abs(step) <= 1e-7:
                break
            size *= np.exp(step)
        return updated | {"spread": 1 / size}


def _log_step(size: float, slope: float, bend: float, summary: Summary, repeats: float) -> float:
    """Newton's step in log(size), given the derivatives in the size of all but the gamma functions."""
    slope += repeats * summary.frequencies @ (digamma(summary.values + size) - digamma(size))
    bend += repeats * summary.frequencies @ (zeta(2, summary.values + size) - zeta(2, size))
    step = slope / max(-slope - size * bend, abs(slope), 1e-300)
    return float(np.clip(step, *np.log(np.divide(_SIZES, size))))
