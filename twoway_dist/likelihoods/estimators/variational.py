"""The lower bound of the full likelihood, under q(clusters) q(chain).

One half-step runs forward-backward on the chain, with emissions averaged over the memberships q. The other
gives each feature new memberships from the states' posteriors:

    q[i, u] is proportional to weights[u] exp(sum over j and v of posterior[j, v] log f(y[i, j] | u, v))
"""

from functools import reduce

import numpy as np

from twoway_dist.likelihoods.averaging import AveragedEmissions
from twoway_dist.likelihoods.estimator import PASS_OVERHEAD, Data, Estimator
from twoway_dist.likelihoods.paths import Path, paths_of
from twoway_dist.likelihoods.shared_chain import ChainSums
from twoway_dist.likelihoods.terms import NEGLIGIBLE, normalised
from twoway_dist.model import choices
from twoway_dist.model.chain import ChainStatistics
from twoway_dist.model.emissions import EmissionStatistics
from twoway_dist.model.parameters import Parameters, Statistics


def _along_paths(
    data: Data, parameters: Parameters, memberships: np.ndarray
) -> list[tuple[Path, AveragedEmissions, ChainSums]]:
    """Forward-backward on each path of states: the path, what reads its sums, and its result."""
    paths = paths_of(data, parameters, memberships)
    terms = [path.data.chain_term(path.parameters, path.memberships) for path in paths]
    return list(zip(paths, [term.averaged for term in terms], data.run(*terms), strict=True))


class Variational(Estimator):
    name = "variational"
    has_memberships = True
    takes_several_paths = True

    def statistics(self, data: Data, parameters: Parameters, memberships: np.ndarray | None) -> Statistics:
        """The bound is at the given memberships, and the statistics are at their update."""
        assert memberships is not None

        # The states: forward-backward on each path.
        paths = _along_paths(data, parameters, memberships)
        results = [result for *_, result in paths]

        # The bound: the chains' log-likelihood, less the divergence of the memberships from their prior.
        prior = parameters.log_prior(data.known)
        held = memberships > 0
        divergence = memberships[held] @ (np.log(memberships[held]) - prior[held])
        bound = sum(result.loglik for result in results) - divergence

        # The clusters.
        scores = prior.copy()
        for path, averaged, result in paths:
            path.add_to(scores, averaged.scores(result.sums))
        updated, _ = normalised(scores)
        updated[updated < NEGLIGIBLE] = 0.0

        emissions = [
            path.in_whole(averaged.statistics(result.sums, path.own(updated)), parameters.clusters)
            for path, averaged, result in paths
        ]
        messages_hold = len(paths) == 1 and np.array_equal(updated, memberships)
        return Statistics(
            float(bound),
            updated,
            choices.draws(data.known, slice(None), updated, parameters.clusters),
            reduce(ChainStatistics.plus, [result.chain for result in results]),
            reduce(EmissionStatistics.plus, emissions),
            (results[0].messages or None) if messages_hold else None,
        )

    def moments_by_choice(self, data: Data, parameters: Parameters, memberships: np.ndarray) -> np.ndarray:
        """(feature, choice, moment): what each feature's cells would sum to in each cluster, under the
        states that these memberships give. The model has terms of the mean."""
        allowed = np.isfinite(parameters.log_prior(data.known))
        moments = np.zeros((*allowed.shape, parameters.emissions.density.moments))
        for path, averaged, result in _along_paths(data, parameters, memberships):
            statistics = averaged.statistics(result.sums, path.own(1.0 * allowed))
            for pairs in path.in_whole(statistics, parameters.clusters).by_pair:
                is_own = (
                    pairs.clusters == data.known[pairs.features]
                    if choices.are_pinned(data.known)
                    else slice(None)
                )
                chosen = 0 if choices.are_pinned(data.known) else pairs.clusters
                moments[pairs.features[is_own], chosen] += pairs.moments[is_own].sum(1)
        return moments

    def seconds(self, data: Data, parameters: Parameters) -> float:
        paths = len(parameters.chain.paths(parameters.clusters))
        return paths * PASS_OVERHEAD + data.seconds(data.chain_term(parameters, np.empty(0)))


ESTIMATOR = VARIATIONAL = Variational()
