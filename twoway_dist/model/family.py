"""What a family supplies, and the M-step that families with a link share."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from twoway_dist.model import structures
from twoway_dist.model.summary import Summary

RAREST = 1e-12  # the least mean that an M-step gives a binary or count cell

Extras = Mapping[
    str, Any
]  # by name: a positive number, or an array of them that broadcasts to (cluster, state)


class Extra(NamedTuple):
    """A parameter that a family has beside its means."""

    dims: tuple[str, ...]  # among "cluster" and "state", in that order
    description: str
    usual: float  # where a fit begins if its start has none


class Emission(Protocol):
    """The parameters of a cell's distribution, which are all that a family sees of a model."""

    @property
    def effects(self) -> np.ndarray: ...
    @property
    def extras(self) -> Extras: ...
    @property
    def coefficients(self) -> np.ndarray: ...
    @property
    def shifted(self) -> bool: ...
    @property
    def structure(self) -> str: ...


class Family(ABC):
    """It owns its parameters (`extras`), its statistics (the form that `terms` names) and its M-step."""

    name: str
    extras: ClassVar[Mapping[str, Extra]] = {}
    allowed: str  # the cells' range, for messages
    mean_range: tuple[float, float]
    counts = False  # whether `constant` needs the distinct values
    linear = False  # whether the log density is a line in the cell, so that zeros can be passed over

    @abstractmethod
    def link(self, means: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def mean(self, effects: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def terms(self, effects: np.ndarray, extras: Extras, shifted: bool) -> tuple[int, tuple[Any, ...]]:
        """The kernels' form of the log density, and its four terms."""

    def lines(self, effects: np.ndarray, extras: Extras) -> np.ndarray:
        """(..., 2): the intercept and the slope of the log density in a cell, less what no mean changes."""
        _, (_, slope, _, intercept) = self.terms(effects, extras, False)
        return np.stack([intercept, slope], axis=-1)

    @abstractmethod
    def outside(self, cells: np.ndarray) -> np.ndarray:
        """Which cells the family cannot take. A missing cell is never one."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, means: np.ndarray, extras: Extras) -> np.ndarray: ...

    @abstractmethod
    def update(self, parameters: Emission, moments: np.ndarray, summary: Summary) -> dict[str, Any]:
        """The M-step's effects, extras and coefficients, from `moments` (cluster, state, moment)."""

    def constant(self, summary: Summary, extras: Extras) -> float:
        """What the kernels leave out of the log density, summed over the observed cells."""
        return 0.0

    @abstractmethod
    def information(self, effects: np.ndarray, extras: Extras) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives in the effect of the log density's slope in the cell, and of the mean."""

    def bounded(self, means: np.ndarray) -> np.ndarray:
        """The effects of these means, kept off the edge of their range."""
        return means

    def first_extras(self, summary: Summary) -> Extras:
        return {}

    def allowed_extras(self, extras: Extras, summary: Summary) -> Extras:
        """The nearest that a fit may reach."""
        return extras

    def working(self, cells: np.ndarray, shift: np.ndarray | float) -> np.ndarray:
        """Cells on a scale where distances make sense, for the starts."""
        return cells - shift

    def stabilise(self, effects: np.ndarray, summary: Summary) -> np.ndarray:
        """Effects on a scale with even information and no edge, where acceleration extrapolates."""
        return (effects - summary.centre) / (summary.variance**0.5 or 1.0)

    def stabilised_slope(self, effects: np.ndarray, summary: Summary) -> np.ndarray:
        return np.full(effects.shape, 1 / (summary.variance**0.5 or 1.0))

    def from_stabilised(self, values: np.ndarray, summary: Summary) -> np.ndarray:
        return values * (summary.variance**0.5 or 1.0) + summary.centre


class LinkedFamily(Family):
    """A family whose log density is linear in the cell, so that counts and sums are sufficient."""

    linear = True

    def bounded(self, means: np.ndarray) -> np.ndarray:
        return self.link(np.clip(means, RAREST, self.mean_range[1] - RAREST))

    def update(self, parameters: Emission, moments: np.ndarray, summary: Summary) -> dict[str, Any]:
        if parameters.shifted:
            covariates = len(parameters.coefficients)
            step, change, _ = structures.regression_step(parameters.structure, moments, covariates, reach=2.0)
            return {"effects": parameters.effects + step, "coefficients": parameters.coefficients + change}
        count, total = moments[..., 0], moments[..., 1]
        if parameters.structure == "free":
            used = count > 1e-200
            return {
                "effects": np.where(used, self.bounded(total / np.where(used, count, 1)), parameters.effects)
            }
        return {"effects": self._additive(parameters.effects, parameters.extras, count, total)}

    def objective(self, effects: np.ndarray, extras: Extras, count: np.ndarray, total: np.ndarray) -> float:
        _, (_, slope, _, intercept) = self.terms(effects, extras, False)
        return float((slope * total + intercept * count).sum())

    def _additive(
        self, effects: np.ndarray, extras: Extras, count: np.ndarray, total: np.ndarray
    ) -> np.ndarray:
        """Fisher scoring, halving any step that would lower the objective."""
        value = self.objective(effects, extras, count, total)
        for _ in range(50):
            natural, rate = self.information(effects, extras)
            score = natural * (total - count * self.mean(effects))
            step = structures.solve("additive", count * natural * rate, score[..., None])[..., 0]
            step *= 2.0 / max(2.0, np.abs(step).max())
            while (promised := (score * step).sum()) > 1e-14 * count.sum():
                if (reached := self.objective(effects + step, extras, count, total)) >= value:
                    break
                step /= 2
            if not promised > 1e-14 * count.sum():
                break
            effects, value = effects + step, reached
        return effects
