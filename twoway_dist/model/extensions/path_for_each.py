"""A path of states for each cluster. The paths share one transition matrix, and are otherwise independent."""

from types import MappingProxyType

import numpy as np

from twoway_dist.model.chain import MarkovChain


class PathForEach(MarkovChain):
    asked_by = MappingProxyType({"paths": "each"})

    def paths(self, clusters: int) -> np.ndarray:
        return np.eye(clusters, dtype=bool)


EXTENSION = PathForEach
