"""Overdispersed counts with the log link: the variance is mean + dispersion * mean^2.

The formulas use the size, n = 1 / dispersion.
"""

from typing import Any, ClassVar

import numpy as np
from scipy.special import betaln, digamma, zeta

from twoway_dist.kernels.densities import LINEAR, SOFTPLUS
from twoway_dist.model.families.poisson import Poisson
from twoway_dist.model.family import Emission, Extra, Extras
from twoway_dist.model.summary import Summary

_SIZES = (1e-6, 1e6)  # at the greatest, the counts are as good as Poisson


class NegativeBinomial(Poisson):
    name = "negative-binomial"
    extras: ClassVar = {
        "dispersion": Extra((), "A negative-binomial cell's variance is mean + dispersion * mean ** 2", 0.1)
    }

    def terms(self, effects: np.ndarray, extras: Extras, shifted: bool) -> tuple[int, tuple[Any, ...]]:
        dispersion = extras["dispersion"]
        odds = effects + np.log(dispersion)
        if shifted:
            return SOFTPLUS, (odds, 1 / dispersion, 1.0, 0.0)
        return LINEAR, (0.0, -np.logaddexp(0.0, -odds), 0.0, -np.logaddexp(0.0, odds) / dispersion)

    def constant(self, summary: Summary, extras: Extras) -> float:
        size = 1 / extras["dispersion"]
        return -float(
            summary.frequencies @ (betaln(summary.values + 1, size) + np.log(summary.values + size))
        )

    def information(self, effects: np.ndarray, extras: Extras) -> tuple[np.ndarray, np.ndarray]:
        return 1 / (1 + extras["dispersion"] * self.mean(effects)), self.mean(effects)

    def draw(self, rng: np.random.Generator, means: np.ndarray, extras: Extras) -> np.ndarray:
        return rng.poisson(rng.gamma(1 / extras["dispersion"], extras["dispersion"] * means)).astype(
            np.float64
        )

    def first_extras(self, summary: Summary) -> Extras:
        excess = (summary.variance - summary.centre) / max(summary.centre, 1e-6) ** 2
        return {"dispersion": float(np.clip(excess, 0.01, 100))}

    def allowed_extras(self, extras: Extras, summary: Summary) -> Extras:
        return {"dispersion": np.clip(extras["dispersion"], *_SIZES)}

    def update(self, parameters: Emission, moments: np.ndarray, summary: Summary) -> dict[str, Any]:
        updated, size = super().update(parameters, moments, summary), 1 / parameters.extras["dispersion"]
        repeats = moments[..., 0].sum() / summary.observed  # a composite likelihood counts each cell twice
        if parameters.shifted:
            step = _log_step(size, moments[..., 2].sum(), moments[..., 3].sum(), summary, repeats)
            return updated | {"extras": {"dispersion": 1 / (size * np.exp(step))}}
        effects, count, total = updated["effects"], moments[..., 0], moments[..., 1]
        means = self.mean(effects)

        def value(size: float) -> float:
            extras = {"dispersion": 1 / size}
            return self.objective(effects, extras, count, total) + repeats * self.constant(summary, extras)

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
        return updated | {"extras": {"dispersion": 1 / size}}


def _log_step(size: float, slope: float, bend: float, summary: Summary, repeats: float) -> float:
    """Newton's step in log(size), given the derivatives in the size of all but the gamma functions."""
    slope += repeats * summary.frequencies @ (digamma(summary.values + size) - digamma(size))
    bend += repeats * summary.frequencies @ (zeta(2, summary.values + size) - zeta(2, size))
    step = slope / max(-slope - size * bend, abs(slope), 1e-300)
    return float(np.clip(step, *np.log(np.divide(_SIZES, size))))


FAMILY = NegativeBinomial()
