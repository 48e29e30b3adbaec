"""What a further term in the mean supplies. Such a term has one parameter for each feature.

On the link scale, a cell's mean is effects[cluster, state] + covariates @ coefficients + offsets + the shift
of each of these terms. The kernels take a shift as one more offset, so no likelihood knows of the terms.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from twoway_dist.model.part import Extension
from twoway_dist.model.structures import limited_step


class FeatureDerivatives(NamedTuple):
    """Of each feature's expected log density, in a constant added to its cells and then in each covariate's
    slope. They hold at the effects that the same M-step has just found."""

    features: np.ndarray  # (feature,): places in a term's `values`. A sample has only some of the features.
    gradient: np.ndarray  # (feature, 1 + covariate)
    curvature: np.ndarray  # (feature, 1 + covariate, 1 + covariate): minus the Hessian
    reach: np.ndarray  # (feature,): the most that a step may move a mean, on the link scale

    def constant_step(self) -> np.ndarray:
        """Newton's step in the constant that is added to each feature's cells."""
        return limited_step(self.gradient[:, 0], self.curvature[:, 0, 0], self.reach)


@dataclass(frozen=True, eq=False)
class MeanTerm(Extension, ABC):
    """A subclass goes in a module of `model.extensions`."""

    values: np.ndarray  # (feature,). They start at zero.
    name: ClassVar[str]  # of the variable that a fit keeps them in
    description: ClassVar[str]

    @abstractmethod
    def shift(self, features: np.ndarray | slice, regressors: Sequence[np.ndarray]) -> np.ndarray:
        """What it adds to some features' cells: (feature, 1), or (feature, window) if a regressor is so.

        `regressors` are the covariates, the offsets and any trials of those cells.
        """

    @abstractmethod
    def maximise(self, derivatives: FeatureDerivatives) -> Self:
        """The M-step. It may be a Newton step, since a step that lowers the objective is halved."""

    def free_count(self, clusters: int) -> int:
        return len(self.values)

    def with_values(self, values: np.ndarray) -> Self:
        return replace(self, values=values)
