"""Overdispersed counts with the log link: the variance is mean + dispersion * mean^2.

The formulas use the size, n = 1 / dispersion.
"""

from typing import Any

import numpy as np

from twoway_dist.kernels.emissions.forms import LINEAR, RISING, SOFTPLUS
from twoway_dist.kernels.simd.gammas import rising_sums
from twoway_dist.model.families.poisson import Poisson
from twoway_dist.model.family import Extra, Extras, FamilyParameters, Step, log_size_step
from twoway_dist.model.summary import Summary

_SIZES = (1e-6, 1e6)  # at the greatest, the counts are as good as Poisson


class NegativeBinomial(Poisson):
    name = "negative-binomial"
    spread = "dispersion"
    extras = {
        "dispersion": Extra((), "A negative-binomial cell's variance is mean + dispersion * mean ** 2", 0.1)
    }

    @property
    def cellwise(self) -> bool:
        return self.variances != "shared"

    @property
    def has_lines(self) -> bool:
        return self.variances in ("shared", "cluster")

    def terms(self, effects: np.ndarray, extras: Extras, cellwise: bool) -> tuple[int, tuple[Any, ...]]:
        dispersion = extras["dispersion"]
        odds = effects + np.log(dispersion)
        if cellwise:
            return RISING if self.cellwise else SOFTPLUS, (odds, 1 / dispersion, 1.0, 0.0)
        return LINEAR, (0.0, -np.logaddexp(0.0, -odds), 0.0, -np.logaddexp(0.0, odds) / dispersion)

    def constant(self, summary: Summary, extras: Extras) -> float:
        shared = 0.0 if self.cellwise else _gammas(1 / extras["dispersion"], summary)[0]
        return shared + super().constant(summary, extras)

    def information(self, effects: np.ndarray, extras: Extras) -> tuple[np.ndarray, np.ndarray]:
        return 1 / (1 + extras["dispersion"] * self.mean(effects)), self.mean(effects)

    def draw(self, rng: np.random.Generator, means: np.ndarray, extras: Extras) -> np.ndarray:
        return rng.poisson(rng.gamma(1 / extras["dispersion"], extras["dispersion"] * means)).astype(
            np.float64
        )

    def cell_variance(self, means: np.ndarray, extras: Extras) -> Any:
        return means + extras["dispersion"] * means**2

    def first_extras(self, summary: Summary) -> Extras:
        excess = (summary.variance - summary.centre) / max(summary.centre, 1e-6) ** 2
        return {"dispersion": float(np.clip(excess, 0.01, 100))}

    def allowed_extras(self, extras: Extras, summary: Summary) -> Extras:
        return {"dispersion": np.clip(extras["dispersion"], *_SIZES)}

    def stepped_extras(
        self, emission: FamilyParameters, moments: np.ndarray, summary: Summary, step: Step
    ) -> Extras:
        size = 1 / emission.extras["dispersion"]
        slopes = (self.pooled(moments[..., 2]), self.pooled(moments[..., 3]))
        if self.cellwise:
            change = log_size_step(size, slopes[0], slopes[1], _SIZES)
        else:
            change = _log_step(
                size, slopes[0], slopes[1], summary, moments[..., 0].sum() / max(summary.observed, 1)
            )
        return {"dispersion": 1 / (size * np.exp(change))}

    def plain_update(
        self, emission: FamilyParameters, moments: np.ndarray, summary: Summary
    ) -> FamilyParameters:
        updated = super().plain_update(emission, moments, summary)
        size = 1 / emission.extras["dispersion"]
        # A composite likelihood counts each cell twice.
        repeats = moments[..., 0].sum() / max(summary.observed, 1)
        effects = updated.effects
        count = moments[..., 0]
        total = moments[..., 1]
        means = self.mean(effects)

        def value(size: float) -> float:
            extras = {"dispersion": 1 / size}
            return self.objective(effects, extras, count, total) + repeats * self.constant(summary, extras)

        for _ in range(20):
            gap = (count * means - total) / (size + means)
            slope = (gap - count * np.log1p(means / size)).sum()
            bend = ((count * means / size - gap) / (size + means)).sum()
            step = _log_step(size, slope, bend, summary, repeats)
            least = value(size)
            while abs(step) > 1e-7 and not value(size * np.exp(step)) >= least:
                step /= 2
            if abs(step) <= 1e-7:
                break
            size *= np.exp(step)
        return updated._replace(extras={"dispersion": 1 / size})


def _gammas(size: float, summary: Summary) -> tuple[float, float, float]:
    return rising_sums(float(size), summary.values, summary.frequencies)


def _log_step(size: float, slope: float, bend: float, summary: Summary, repeats: float) -> float:
    """Newton's step in log(size), given the derivatives in the size of all but the gamma functions."""
    _, first, second = _gammas(size, summary)
    return float(log_size_step(size, slope + repeats * first, bend + repeats * second, _SIZES))


FAMILY = NegativeBinomial()
