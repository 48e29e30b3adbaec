"""A model's paths of states. Each is the shared chain of a smaller model, which has only its own clusters."""

from typing import Any, NamedTuple

import numpy as np

from twoway_dist.model import choices
from twoway_dist.model.emissions import EmissionStatistics
from twoway_dist.model.parameters import Parameters


class Path(NamedTuple):
    """Its `data`, `parameters` and `memberships` are what the shared chain takes."""

    data: Any  # in which every feature is free, unless this is the only path
    parameters: Parameters
    memberships: np.ndarray
    clusters: np.ndarray | None  # those that follow it; None for all
    known: np.ndarray  # of the whole model

    def own(self, by_choice: np.ndarray) -> np.ndarray:
        """An array (feature, choice) of the whole model, as one over this path's choices."""
        if self.clusters is None:
            return by_choice
        if choices.are_pinned(self.known):
            return by_choice * (self.known[:, None] == self.clusters)
        return by_choice[:, self.clusters]

    def add_to(self, by_choice: np.ndarray, own: np.ndarray) -> None:
        """Add an array (feature, choice, ...) over this path's choices to one of the whole model."""
        if self.clusters is None:
            by_choice += own
        elif choices.are_pinned(self.known):
            features, chosen = np.nonzero(self.known[:, None] == self.clusters)
            by_choice[features, 0] += own[features, chosen]
        else:
            by_choice[:, self.clusters] += own

    def in_whole(self, statistics: EmissionStatistics, clusters: int) -> EmissionStatistics:
        """This path's statistics, as those of a model of so many clusters."""
        if self.clusters is None:
            return statistics
        moments = np.zeros((clusters, *statistics.moments.shape[1:]))
        moments[self.clusters] = statistics.moments
        by_pair = (pairs._replace(clusters=self.clusters[pairs.clusters]) for pairs in statistics.by_pair)
        return EmissionStatistics(moments, tuple(by_pair))


def paths_of(data: Any, parameters: Parameters, memberships: np.ndarray) -> list[Path]:
    known = data.known
    masks = parameters.chain.paths(parameters.clusters)
    if len(masks) == 1:
        return [Path(data, parameters, memberships, None, known)]
    free = data.with_known(np.full(len(known), -1))
    paths = []
    for clusters in map(np.flatnonzero, masks):
        path = Path(free, parameters.of_clusters(clusters), memberships, clusters, known)
        paths.append(path._replace(memberships=path.own(memberships)))
    return paths
