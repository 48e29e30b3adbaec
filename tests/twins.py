"""Slow, obvious versions of the likelihoods, written from the paper's formulas with SciPy."""

import itertools

import dask
import numpy as np
import xarray as xr
from scipy import stats
from scipy.special import expit, logit, logsumexp, softmax, xlogy

import twoway_dist as tw
from twoway_dist.data.applied_model import apply_model
from twoway_dist.data.preparation import PreparedData
from twoway_dist.data.regressors import RegressorInputs
from twoway_dist.likelihoods.estimators import estimator_named
from twoway_dist.options import Applying

FAMILIES = ("gaussian", "bernoulli", "poisson", "negative-binomial")
METHODS = ("row", "row-column", "full", "variational")


def array(values, lengths=None):
    values = np.asarray(values, float)
    coords = {"feature": [f"f{i}" for i in range(len(values))]}
    if lengths:
        coords["chrom"] = ("window", np.repeat([f"c{n}" for n in range(len(lengths))], lengths))
    return xr.DataArray(values, dims=("feature", "window"), coords=coords)


def model_of(effects, family="gaussian", weights=None, transition=None, **more):
    """A model with these means on the link scale."""
    effects = np.asarray(effects, float)
    clusters, states = effects.shape
    means = {"gaussian": effects, "bernoulli": expit(effects)}.get(family)
    spread = {"gaussian": {"variance": 0.7}, "negative-binomial": {"dispersion": 0.3}}.get(family, {})
    return tw.make_model(
        np.full(clusters, 1 / clusters) if weights is None else weights,
        0.8 * np.eye(states) + 0.2 / states if transition is None else transition,
        np.exp(effects) if means is None else means,
        family=family,
        **(spread | more),
    )


def random_model(rng, clusters, states, family="gaussian", **more):
    weights, transition = rng.dirichlet(np.ones(clusters) * 3), rng.dirichlet(np.ones(states), states)
    return model_of(rng.normal(size=(clusters, states)), family, weights, transition, **more)


def _of_cluster(family, y, means, shift, trials, spread, freedom):
    if family == "gaussian":
        return stats.norm.logpdf(y, means + shift, spread**0.5)
    if family == "student-t":
        return stats.t.logpdf(y, freedom, means + shift, spread**0.5)
    if family == "poisson":
        return stats.poisson.logpmf(y, means * np.exp(shift))
    if family == "negative-binomial":
        return stats.nbinom.logpmf(y, 1 / spread, 1 / (1 + spread * means * np.exp(shift)))
    p = expit(logit(means) + shift)
    if family == "beta-binomial":
        return stats.betabinom.logpmf(y, trials, (1 / spread - 1) * p, (1 / spread - 1) * (1 - p))
    return stats.binom.logpmf(y, trials if family == "binomial" else 1, p)


def log_densities(values, model, shift=0.0, trials=1, families=None):
    """(feature, cluster, window, state). With the features' `families`, other clusters are impossible."""
    y, shift, trials = (np.broadcast_to(x, values.shape)[..., None] for x in (values, shift, trials))
    logs = []
    for own in (model.sel(cluster=u) for u in model.cluster.values):
        family = own.cluster_family.item() if "cluster_family" in own else own.family
        spread = own.get(
            "variance" if family in ("gaussian", "student-t") else "dispersion", own.means
        ).values
        freedom = float(own.get("degrees_of_freedom", 0))
        found = np.where(
            np.isnan(y), 0, _of_cluster(family, y, own.means.values, shift, trials, spread, freedom)
        )
        logs.append(found if families is None else np.where(families[:, None, None] == family, found, -1e6))
    return np.stack(logs, 1)


def chances(model):
    """A free feature's prior, within its family."""
    weights, kinds = model.weights.values, model.get("cluster_family", model.weights * 0).values
    return weights / [weights[kinds == kind].sum() for kind in kinds]


def forward_backward(logs, model, lengths):
    """From (window, state) log emissions: the log-likelihood, the posteriors, and the expected pairs."""
    step = np.log(model.transition.values + 1e-100)
    total = 0
    posteriors = []
    pairs = np.zeros(step.shape)
    for part in np.split(logs, np.cumsum(lengths)[:-1]):
        alpha, beta = part.copy(), np.zeros_like(part)
        alpha[0] += np.log(model.get("initial", model.stationary).values + 1e-100)
        for t in range(1, len(part)):
            alpha[t] += np.logaddexp.reduce(alpha[t - 1][:, None] + step, axis=0)
            beta[-t - 1] = np.logaddexp.reduce(step + part[-t] + beta[-t], axis=1)
        loglik = logsumexp(alpha[-1])
        total += loglik
        posteriors.append(np.exp(alpha + beta - loglik))
        pairs += np.exp(alpha[:-1, :, None] + step + (part + beta)[1:, None] - loglik).sum(0)
    return total, np.concatenate(posteriors), pairs


def chain(logs, model, lengths):
    """The log-likelihood and the state posteriors of (window, state) log emissions."""
    return forward_backward(logs, model, lengths)[:2]


def row_scores(logs, model, lengths):
    return np.log(chances(model)) + [[chain(pair, model, lengths)[0] for pair in row] for row in logs]


def column_scores(logs, model):
    return np.log(model.stationary.values) + logsumexp(logs, 1, chances(model)[:, None, None]).sum(0)


def loglik(method, logs, model, lengths):
    if method == "full":
        rows, weights = np.arange(len(logs)), np.log(chances(model))
        every = map(list, itertools.product(range(len(weights)), repeat=len(logs)))
        return logsumexp([weights[u].sum() + chain(logs[rows, u].sum(0), model, lengths)[0] for u in every])
    total = logsumexp(row_scores(logs, model, lengths), 1).sum()
    return total + (logsumexp(column_scores(logs, model), 1).sum() if method == "row-column" else 0)


def e_step(method, logs, model, lengths, memberships=None):
    """The E-step of `variational`, `row` or `row-column`, for features that are all free.

    `weights` is (feature, cluster, window, state): how much each cell counts for each component.
    """
    starts = np.cumsum([0, *lengths[:-1]])
    prior = np.log(chances(model))
    if method == "variational":
        total, posterior, pairs = forward_backward(
            np.einsum("iu,iujv->jv", memberships, logs), model, lengths
        )
        total += (memberships * prior - xlogy(memberships, memberships)).sum()
        updated = softmax(prior + np.einsum("jv,iujv->iu", posterior, logs), 1)
        first = posterior[starts].sum(0)
        weights = updated[:, :, None, None] * posterior
        return {"loglik": total, "memberships": updated, "first": first, "pairs": pairs, "weights": weights}
    by_pair = [[forward_backward(pair, model, lengths) for pair in row] for row in logs]
    scores, posteriors, pairs = (np.array([[pair[n] for pair in row] for row in by_pair]) for n in range(3))
    updated = softmax(prior + scores, 1)
    weights = updated[:, :, None, None] * posteriors
    step = {"loglik": logsumexp(prior + scores, 1).sum(), "memberships": updated, "weights": weights}
    step |= {"first": weights[:, :, starts].sum((0, 1, 2)), "pairs": np.einsum("iu,iuvw->vw", updated, pairs)}
    if method == "row-column":
        columns = column_scores(logs, model)
        step["loglik"] += logsumexp(columns, 1).sum()
        step["weights"] = weights + softmax(logs + prior[:, None, None], 1) * softmax(columns, 1)
    return step


def applied(data, model, **regressors):
    """The product's checked cells and plain parameters, for a test of one pass."""
    return apply_model(PreparedData.for_model(data, model, RegressorInputs(**regressors), Applying()), model)


def one_pass(method, case, memberships=None):
    """The product's E-step on what `applied` gave, as plain arrays by name."""
    statistics = estimator_named(method).expect(case.problem, case.parameters, memberships)
    return {
        "loglik": statistics.loglik,
        "memberships": statistics.memberships,
        "draws": statistics.draws,
        "moments": statistics.emissions.moments,
        **statistics.chain._asdict(),
    }


def many_tasks():
    """Cut even a quick pass into tasks, which then go to any cluster."""
    return dask.config.set({"twoway.task-seconds": 1e-4})
