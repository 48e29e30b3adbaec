"""The lower bound of the full likelihood, under q(clusters) q(chain).

One half-step runs forward-backward on the chain, with emissions averaged over the memberships q. The other
gives each feature new memberships from the states' posteriors:

    q[i, u] is proportional to weights[u] exp(sum over j and v of posterior[j, v] log f(y[i, j] | u, v))
"""

from functools import reduce

import numpy as np

from twoway_dist.likelihoods.estimator import PASS_OVERHEAD, Data, Estimator
from twoway_dist.likelihoods.shared_chain import ChainSums, SharedChain
from twoway_dist.likelihoods.terms import NEGLIGIBLE, normalised
from twoway_dist.model import choices
from twoway_dist.model.chain import ChainStatistics
from twoway_dist.model.emissions import EmissionStatistics
from twoway_dist.model.parameters import Parameters, Statistics


def _along_paths(
    data: Data, parameters: Parameters, memberships: np.ndarray
) -> list[tuple[np.ndarray, SharedChain, ChainSums]]:
    """For each path of states: the (feature, choice) pairs that follow it, its term, and its result."""
    on_paths = [choices.by_choice(data.known, path) for path in parameters.chain.paths(parameters.clusters)]
    terms = [data.chain_term(parameters, memberships * on_path) for on_path in on_paths]
    return list(zip(on_paths, terms, data.run(*terms), strict=True))


class Variational(Estimator):
    name = "variational"
    has_memberships = True
    takes_several_paths = True

    def statistics(self, data: Data, parameters: Parameters, memberships: np.ndarray | None) -> Statistics:
        """The bound is at the given memberships, and the statistics are at their update."""
        assert memberships is not None

        # The states: forward-backward on each path, over the (feature, choice) pairs that follow it.
        paths = _along_paths(data, parameters, memberships)
        results = [result for *_, result in paths]

        # The bound: the chains' log-likelihood, less the divergence of the memberships from their prior.
        prior = parameters.log_prior(data.known)
        held = memberships > 0
        divergence = memberships[held] @ (np.log(memberships[held]) - prior[held])
        bound = sum(result.loglik for result in results) - divergence

        # The clusters.
        scores = sum(on_path * term.averaged.scores(result.sums) for on_path, term, result in paths)
        updated, _ = normalised(scores + prior)
        updated[updated < NEGLIGIBLE] = 0.0

        emissions = [
            term.averaged.statistics(result.sums, updated * on_path) for on_path, term, result in paths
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
        for on_path, term, result in _along_paths(data, parameters, memberships):
            for pairs in term.averaged.statistics(result.sums, 1.0 * (allowed & on_path)).by_pair:
                chosen = 0 if choices.are_pinned(data.known) else pairs.clusters
                moments[pairs.features, chosen] += pairs.moments.sum(1)
        return moments

    def seconds(self, data: Data, parameters: Parameters) -> float:
        paths = len(parameters.chain.paths(parameters.clusters))
        return PASS_OVERHEAD + paths * data.seconds(data.chain_term(parameters, np.empty(0)))


ESTIMATOR = VARIATIONAL = Variational()
