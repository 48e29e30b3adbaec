"""The states' posteriors along each of a model's paths, a slab at a time."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from twoway_dist.engine import graphs
from twoway_dist.engine.problem import Problem
from twoway_dist.likelihoods.averaging import AveragedEmissions, ByCell
from twoway_dist.likelihoods.paths import paths_of
from twoway_dist.likelihoods.terms import NEGLIGIBLE, Piece, Slab, Term, normalised
from twoway_dist.model.parameters import Parameters


class PathPosteriors:
    """Making one takes a pass, which finds the messages at the slabs' edges."""

    def __init__(self, problem: Problem, parameters: Parameters, memberships: np.ndarray) -> None:
        paths = paths_of(problem, parameters, memberships)
        self.path_of = parameters.chain.paths(parameters.clusters).argmax(0)  # by cluster
        self.chains = [path.data.chain_term(path.parameters, path.memberships) for path in paths]
        self.messages = problem.run(
            *(path.data.edge_term(path.parameters, path.memberships) for path in paths)
        )

    def of(self, slab: Any, span: slice) -> np.ndarray:
        """(path, window, state), for one of the cells' `slabs`."""
        pairs = zip(self.chains, self.messages, strict=True)
        return np.array([chain.posterior(slab, at.get(span.start), at.get(span.stop)) for chain, at in pairs])


def _likeliest(cells: Any, posteriors: PathPosteriors, span: slice) -> np.ndarray:
    slab = cells.slab(span)
    return ((posteriors.of(slab, span).argmax(2) + 1) * slab.has_data()).astype(np.int16)


def cluster_states(problem: Problem, parameters: Parameters, memberships: np.ndarray) -> np.ndarray:
    """(cluster, window): each cluster's most probable state from 1, or 0 where no feature has data."""
    posteriors = PathPosteriors(problem, parameters, memberships)
    shared = graphs.Shared(problem.cells), graphs.Shared(posteriors)
    parts = graphs.compute(
        [graphs.Call("paths", _likeliest, *shared, span) for span in problem.cells.slabs()]
    )
    return np.hstack(parts)[posteriors.path_of]


def best_cluster_paths(problem: Problem, parameters: Parameters, memberships: np.ndarray) -> np.ndarray:
    """(cluster, window): the states of each cluster's most probable path, from 1."""
    paths = paths_of(problem, parameters, memberships)
    best = np.array([path.data.best_path(path.parameters, path.memberships) for path in paths]) + 1
    return best[parameters.chain.paths(parameters.clusters).argmax(0)]


def as_posteriors(states: np.ndarray, count: int) -> np.ndarray:
    """States from 1 as (..., state) posteriors that are sure of them. State 0 gets none."""
    return np.eye(count + 1)[states][..., 1:].copy()


@dataclass
class _AlongGivenPaths(Term):
    """(feature, cluster): each feature's log density along each cluster's states."""

    parameters: Parameters
    states: np.ndarray  # (cluster, window)
    split = "columns"

    def __post_init__(self) -> None:
        self.cost = 4.0 * len(self.states)

    def _scores(self, slab: Slab) -> tuple[np.ndarray]:
        free = np.full(len(slab.cells), -1)
        scores = []
        for cluster, states in enumerate(self.states[:, slab.start : slab.start + slab.windows]):
            emissions = self.parameters.of_clusters(np.array([cluster])).emissions
            averaged: AveragedEmissions = ByCell(emissions, free, np.ones((len(free), 1)))
            sums = np.zeros(averaged.sums_shape)
            averaged.add_sums(slab, as_posteriors(states, self.parameters.states), sums)
            scores.append(averaged.scores(sums))
        return (np.hstack(scores),)

    def block(self, piece: Piece) -> Any:
        return reduce(self.merge, (self._scores(piece[n]) for n in range(len(piece))))


def memberships_given(problem: Problem, parameters: Parameters, states: np.ndarray) -> np.ndarray:
    """The features' memberships, if the clusters have these states."""
    prior = parameters.log_prior(problem.known)
    if prior.shape[1] == 1:
        return np.ones(prior.shape)
    ((scores,),) = problem.run(_AlongGivenPaths(parameters, states))
    memberships, _ = normalised(scores + prior)
    return np.where(memberships > NEGLIGIBLE, memberships, 0.0)
