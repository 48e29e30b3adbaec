"""Gaussian cells with one variance."""

from typing import Any, ClassVar

import numpy as np

from twoway_dist.kernels.densities import QUADRATIC, SQUARE
from twoway_dist.model import structures
from twoway_dist.model.family import Emission, Extra, Extras, Family
from twoway_dist.model.summary import Summary


def least_variance(summary: Summary) -> float:
    """Far below the data's variance, but above what rounding leaves of values that fit exactly."""
    rounding = (1e-12 * summary.centre) ** 2
    return max(1e-10 * summary.variance, rounding) if summary.variance > rounding else max(1e-10, rounding)


class Gaussian(Family):
    name = "gaussian"
    extras: ClassVar = {"variance": Extra((), "Variance of a Gaussian cell about its mean", 1.0)}
    allowed = "finite numbers below 1e100 in size"
    mean_range = (-1e100, 1e100)

    def link(self, means: np.ndarray) -> np.ndarray:
        return means

    def mean(self, effects: np.ndarray) -> np.ndarray:
        return effects

    def terms(self, effects: np.ndarray, extras: Extras, shifted: bool) -> tuple[int, tuple[Any, ...]]:
        return SQUARE if shifted else QUADRATIC, (effects, 0.0, -0.5 / extras["variance"], 0.0)

    def lines(self, effects: np.ndarray, extras: Extras) -> np.ndarray:
        return np.stack([-0.5 * effects**2, effects], axis=-1) / extras["variance"]

    def constant(self, summary: Summary, extras: Extras) -> float:
        return -0.5 * summary.observed * np.log(2 * np.pi * extras["variance"])

    def outside(self, cells: np.ndarray) -> np.ndarray:
        return np.abs(cells) > min(1e100, float(np.finfo(cells.dtype).max))

    def draw(self, rng: np.random.Generator, means: np.ndarray, extras: Extras) -> np.ndarray:
        return means + np.sqrt(extras["variance"]) * rng.standard_normal(means.shape)

    def first_extras(self, summary: Summary) -> Extras:
        return {"variance": max(summary.variance, least_variance(summary))}

    def allowed_extras(self, extras: Extras, summary: Summary) -> Extras:
        return {"variance": np.clip(extras["variance"], least_variance(summary), 1e250)}

    def information(self, effects: np.ndarray, extras: Extras) -> tuple[np.ndarray, np.ndarray]:
        return np.full(effects.shape, 1 / extras["variance"]), np.ones_like(effects)

    def update(self, parameters: Emission, moments: np.ndarray, summary: Summary) -> dict[str, Any]:
        count, coefficients = moments[..., 0], parameters.coefficients
        if parameters.shifted:
            step, change, gain = structures.regression_step(
                parameters.structure, moments, len(coefficients), np.inf
            )
            squares = -2 * parameters.extras["variance"] * (moments[..., 1].sum() + gain)
            coefficients = coefficients + change
        else:
            step = structures.solve(parameters.structure, count, moments[..., 1:2])[..., 0]
            squares = (moments[..., 2] - step * moments[..., 1]).sum()
        variance = max(float(squares / count.sum()), least_variance(summary))
        return {
            "effects": parameters.effects + step,
            "extras": {"variance": variance},
            "coefficients": coefficients,
        }


FAMILY = Gaussian()
