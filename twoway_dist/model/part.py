"""What each of a model's three parts supplies. No part knows of the other two."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from twoway_dist.model.summary import Summary

# Kernels see no probability below this, so that data which a model forbids still has a posterior.
LEAST_PROBABILITY = 1e-100
# An accelerated step leaves no smaller square root of a probability, since EM can never revive a zero.
_LEAST_ROOT = 1e-7


class Extension:
    """A kind of chain, or a term of the mean, that the options of a fit can ask for."""

    asked_by: ClassVar[Mapping[str, Any]] = {}  # such options, which a model keeps as attributes

    @classmethod
    def is_asked_by(cls, settings: Mapping[str, Any]) -> bool:
        return all(settings.get(option) == value for option, value in cls.asked_by.items())


@dataclass(frozen=True, eq=False)
class ModelPart(ABC):
    """Some parameters, with their M-step, their coordinates for acceleration, and their stored form."""

    def replace(self, **changes: Any) -> Self:
        return replace(self, **changes)

    @abstractmethod
    def maximise(self, statistics: Any, summary: Summary) -> Self:
        """The M-step, from this part's own expected statistics."""

    @abstractmethod
    def halfway(self, other: Self) -> Self:
        """The mean of the two, which shortens a step that went too far."""

    @abstractmethod
    def reordered(self, clusters: np.ndarray, states: np.ndarray) -> Self:
        """The same model, with its clusters and states in these orders."""

    @abstractmethod
    def coordinates(self, summary: Summary) -> np.ndarray:
        """The parameters as a vector, on scales that have no edge, where acceleration extrapolates."""

    @abstractmethod
    def at(self, coordinates: np.ndarray, summary: Summary) -> Self:
        """The nearest allowed parameters to any vector of `coordinates`."""

    @abstractmethod
    def information(self, statistics: Any, summary: Summary) -> np.ndarray:
        """The diagonal of the complete-data information, in the `coordinates`."""

    @abstractmethod
    def estimates(self) -> dict[str, np.ndarray]:
        """The variables that a model's Dataset holds, by name."""

    @abstractmethod
    def arrays(self) -> dict[str, Any]:
        """The exact parameters by name, for a checkpoint."""

    @abstractmethod
    def with_arrays(self, arrays: Mapping[str, Any]) -> Self:
        """With the parameters that `arrays` gave."""


def probabilities_from_roots(roots: np.ndarray) -> np.ndarray:
    """Positive probabilities that sum to 1 along the last axis, from any square roots."""
    squares = np.maximum(np.abs(roots), _LEAST_ROOT) ** 2
    return squares / squares.sum(-1, keepdims=True)
