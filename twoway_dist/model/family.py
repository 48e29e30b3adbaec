"""What a family supplies, and the M-step that families with a link share."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np

from twoway_dist.model import structures
from twoway_dist.model.summary import Summary

RAREST = 1e-12  # the least mean that an M-step gives a binary or count cell
DIMS = ("cluster", "state")
VARIANCES = {"shared": (), "cluster": DIMS[:1], "state": DIMS[1:], "both": DIMS}

Extras = Mapping[str, Any]  # by name: a positive number, or an array that broadcasts to (cluster, state)


class Extra(NamedTuple):
    """A parameter that a family has beside its means."""

    dims: tuple[str, ...]  # among DIMS, in that order
    description: str
    usual: float  # where a fit begins if its start has none
    below: float = np.inf
    is_optional: bool = False  # whether a model that is made without it gets the usual one

    def shape(self, clusters: int, states: int) -> tuple[int, int]:
        return clusters if "cluster" in self.dims else 1, states if "state" in self.dims else 1


class FamilyParameters(NamedTuple):
    """The parameters of a cell's distribution, which are all that a family sees of a model."""

    effects: np.ndarray
    extras: Extras
    coefficients: np.ndarray
    cellwise: bool  # whether the moments are those of a cellwise form
    structure: str


class Step(NamedTuple):
    """Newton's, from cellwise moments."""

    effects: np.ndarray
    coefficients: np.ndarray


class Family(ABC):
    """It owns its parameters (`extras`), its statistics (the form that `terms` names) and its M-step."""

    name: str
    extras: Mapping[str, Extra] = {}
    spread = ""  # the extra that may differ by cluster and by state
    variances = "shared"  # how it does
    floor: Any = 0.0  # under a variance: one number, or one for each cluster as (cluster, 1)
    allowed: str  # the cells' range, for messages
    mean_range: tuple[float, float]
    reach: Any = 2.0  # the most that one Newton step may move an effect
    counts = False  # whether `constant` needs the distinct values
    has_depth = False  # whether the log of a feature's mean can be its offset
    has_trials = False  # whether a cell counts successes; the trials are then the last regressor
    kinds: np.ndarray | None = None  # where clusters differ in family, each one's place in `parts`

    @property
    def linear(self) -> bool:
        """Whether the log density is a line in the cell, so that zeros can be passed over."""
        return False

    @property
    def has_lines(self) -> bool:
        """Whether the log density is a line in the cell, but for a term that is the same in every state."""
        return self.linear

    @property
    def cellwise(self) -> bool:
        """Whether it has no plain form, even without covariates."""
        return False

    @property
    def parts(self) -> tuple["Family", ...]:
        return (self,)

    def with_kinds(self, kinds: np.ndarray) -> "Family":
        """For arrays whose rows have those of the `parts`."""
        return self

    def kinds_of(self, known: np.ndarray) -> np.ndarray:
        """Each feature's place in `parts`."""
        if self.kinds is None:
            return np.zeros(len(known), int)
        return np.where(known < 0, -1 - known, self.kinds.take(known, mode="clip"))

    def with_variances(self, variances: str) -> Self:
        family = copy(self)
        if self.spread:
            spread = self.extras[self.spread]._replace(dims=VARIANCES[variances])
            family.variances = variances
            family.extras = {**self.extras, self.spread: spread}
        return family

    def with_floor(self, floors: Any) -> Self:
        """`floors` has a floor for each of the `parts`."""
        family = copy(self)
        (family.floor,) = floors
        return family

    def pooled(self, values: np.ndarray) -> Any:
        """Sums over the components that share a spread."""
        dims = self.extras[self.spread].dims
        axes = tuple(n for n, dim in enumerate(DIMS) if dim not in dims)
        return values.sum(axes, keepdims=True) if dims else values.sum()

    def extra_count(self, clusters: int, states: int) -> int:
        return sum(int(np.prod(extra.shape(clusters, states))) for extra in self.extras.values())

    @abstractmethod
    def link(self, means: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def mean(self, effects: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def terms(self, effects: np.ndarray, extras: Extras, cellwise: bool) -> tuple[int, tuple[Any, ...]]:
        """The kernels' form of the log density, and its four terms."""

    def lines(self, effects: np.ndarray, extras: Extras) -> np.ndarray:
        """(..., 2): the intercept and the slope of the log density in a cell, less what no mean changes."""
        _, (_, slope, _, intercept) = self.terms(effects, extras, False)
        return np.stack([intercept, slope], axis=-1)

    @abstractmethod
    def outside(self, cells: np.ndarray) -> np.ndarray:
        """Which cells the family cannot take. A missing cell is never one."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, means: np.ndarray, extras: Extras) -> np.ndarray:
        """`extras` also holds any trials, as "trials"."""

    @abstractmethod
    def cell_variance(self, means: np.ndarray, extras: Extras) -> Any:
        """Of a cell that `draw` would give."""

    def update(self, emission: FamilyParameters, moments: np.ndarray, summary: Summary) -> FamilyParameters:
        """The M-step, from `moments` (cluster, state, moment)."""
        if not emission.cellwise:
            return self.plain_update(emission, moments, summary)
        covariates = len(emission.coefficients)
        step = Step(*structures.regression_step(emission.structure, moments, covariates, self.reach))
        return emission._replace(
            effects=emission.effects + step.effects,
            coefficients=emission.coefficients + step.coefficients,
            extras=self.stepped_extras(emission, moments, summary, step),
        )

    def plain_update(
        self, emission: FamilyParameters, moments: np.ndarray, summary: Summary
    ) -> FamilyParameters:
        raise NotImplementedError(f"{self.name} has no plain form")

    def stepped_extras(
        self, emission: FamilyParameters, moments: np.ndarray, summary: Summary, step: Step
    ) -> Extras:
        return emission.extras

    def constant(self, summary: Summary, extras: Extras) -> float:
        """What the kernels leave out of the log density, summed over the observed cells."""
        return 0.0

    @abstractmethod
    def information(self, effects: np.ndarray, extras: Extras) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives in the effect of the log density's slope in the cell, and of the mean."""

    def bounded(self, means: np.ndarray) -> np.ndarray:
        """The effects of these means, kept off the edge of their range."""
        return means

    def first_effects(self, summary: Summary) -> np.ndarray:
        """Of a model with one state, and one cluster for each of the `parts`."""
        return self.bounded(np.full((1, 1), summary.centre))

    def first_extras(self, summary: Summary) -> Extras:
        return {}

    def allowed_extras(self, extras: Extras, summary: Summary) -> Extras:
        """The nearest that a fit may reach."""
        return extras

    def working(self, cells: np.ndarray, shift: np.ndarray | float) -> np.ndarray:
        """Cells on a scale where distances make sense, for the starts. Successes come as proportions."""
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

    @property
    def linear(self) -> bool:
        return not self.cellwise

    def bounded(self, means: np.ndarray) -> np.ndarray:
        return self.link(np.clip(means, RAREST, self.mean_range[1] - RAREST))

    def plain_update(
        self, emission: FamilyParameters, moments: np.ndarray, summary: Summary
    ) -> FamilyParameters:
        count = moments[..., 0]
        total = moments[..., 1]
        if emission.structure != "free":
            return emission._replace(effects=self._structured(emission, count, total))
        used = count > structures.TRACE
        effects = np.where(used, self.bounded(total / np.where(used, count, 1)), emission.effects)
        return emission._replace(effects=effects)

    def objective(self, effects: np.ndarray, extras: Extras, count: np.ndarray, total: np.ndarray) -> float:
        _, (_, slope, _, intercept) = self.terms(effects, extras, False)
        return float((slope * total + intercept * count).sum())

    def _structured(self, emission: FamilyParameters, count: np.ndarray, total: np.ndarray) -> np.ndarray:
        """Fisher scoring, halving any step that would lower the objective."""
        effects = emission.effects
        extras = emission.extras
        value = self.objective(effects, extras, count, total)
        for _ in range(50):
            natural, rate = self.information(effects, extras)
            score = natural * (total - count * self.mean(effects))
            step = structures.solve(emission.structure, count * natural * rate, score[..., None])[..., 0]
            step *= 2.0 / max(2.0, np.abs(step).max())
            while (promised := (score * step).sum()) > 1e-14 * count.sum():
                if (reached := self.objective(effects + step, extras, count, total)) >= value:
                    break
                step /= 2
            if not promised > 1e-14 * count.sum():
                break
            effects = effects + step
            value = reached
        return effects


def log_size_step(size: Any, slope: Any, bend: Any, limits: tuple[float, float]) -> Any:
    """Newton's step in log(size), of at most 1, from an objective's derivatives in the size."""
    step = slope / np.maximum(np.maximum(-slope - size * bend, np.abs(slope)), 1e-300)
    return np.clip(step, np.log(limits[0] / size), np.log(limits[1] / size))
