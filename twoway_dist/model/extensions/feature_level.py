"""A level for each feature, on the link scale, so that clusters tell shapes apart and not heights."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from twoway_dist.model.mean_term import FeatureDerivatives, MeanTerm
from twoway_dist.options import FEATURE_LEVELS
from twoway_dist.variables import VARIABLES


class FeatureLevel(MeanTerm):
    name = "feature_level"
    description = VARIABLES[name][1]
    asked_by = MappingProxyType({"levels": "feature"})

    @classmethod
    def is_asked_by(cls, settings: Mapping[str, Any]) -> bool:
        return settings.get("levels") in FEATURE_LEVELS

    def shift(self, features: np.ndarray | slice, regressors: Sequence[np.ndarray]) -> np.ndarray:
        return self.values[features, None]

    def maximise(self, derivatives: FeatureDerivatives) -> Self:
        values = self.values.copy()
        values[derivatives.features] += derivatives.constant_step()
        return self.with_values(values)

    def free_count(self, clusters: int) -> int:
        """Each cluster's effects can take up one of its features' levels."""
        return max(len(self.values) - clusters, 0)


EXTENSION = FeatureLevel
