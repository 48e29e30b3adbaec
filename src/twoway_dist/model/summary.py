"""What one look at the cells tells the families and the checks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class Summary:
    count: np.ndarray  # observed cells, by feature
    mean: np.ndarray  # by feature
    squares: np.ndarray  # squared deviations from that mean
    empty_windows: int
    digest: int  # of the cells and regressors, however they are chunked
    values: np.ndarray  # the distinct counts, for the families that need them
    frequencies: np.ndarray

    @cached_property
    def observed(self) -> int:
        return int(self.count.sum())

    @cached_property
    def centre(self) -> float:
        return float(self.count @ self.mean / max(self.observed, 1))

    @cached_property
    def variance(self) -> float:
        between = self.count @ (self.mean - self.centre) ** 2
        return float((self.squares.sum() + between) / max(self.observed, 1))

    def __add__(self, other: "Summary") -> "Summary":
        """The summary of these windows and others of the same features."""
        count, gap = self.count + other.count, other.mean - self.mean
        share = other.count / np.maximum(count, 1)
        values, at = np.unique(np.concatenate([self.values, other.values]), return_inverse=True)
        return Summary(
            count,
            self.mean + share * gap,
            self.squares + other.squares + gap**2 * self.count * share,
            self.empty_windows + other.empty_windows,
            (self.digest + other.digest) % 2**64,
            values,
            np.bincount(at, np.concatenate([self.frequencies, other.frequencies])),
        )
