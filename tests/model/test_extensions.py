"""A kind of chain is one module.

An attribute of the starting model stands in for the option that a real one would have.
"""

import numpy as np
import pytest
import twins
from scipy.optimize import minimize_scalar
from scipy.special import softmax

import twoway_dist as tw
from twoway_dist.data import requests
from twoway_dist.model import extensions

PATH_FOR_EACH = """
import numpy as np

from twoway_dist.model.chain import MarkovChain


class PathForEach(MarkovChain):
    asked_by = {"paths": "each"}

    def paths(self, clusters):
        return np.eye(clusters, dtype=bool)


EXTENSION = PathForEach
"""
STICKY = """
import numpy as np

from twoway_dist.model.chain import MarkovChain


class Sticky(MarkovChain):
    asked_by = {"transitions": "sticky"}

    def allowed(self, transition):
        states = len(transition)
        stay = np.trace(transition) / transition.sum()
        return np.where(np.eye(states, dtype=bool), stay, (1 - stay) / max(states - 1, 1))

    def maximise(self, statistics, summary):
        initial = None if self.initial is None else statistics.first / statistics.first.sum()
        return self.replace(transition=statistics.transitions, initial=initial)

    def free_count(self, states):
        return int(states > 1) + (0 if self.initial is None else states - 1)


EXTENSION = Sticky
"""


@pytest.fixture(autouse=True, scope="module")
def examples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("extensions")
    (folder / "example_paths.py").write_text(PATH_FOR_EACH)
    (folder / "example_sticky.py").write_text(STICKY)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(extensions, "__path__", [str(folder)])
        yield


def test_a_path_for_each_cluster_gives_a_forward_backward_for_each():
    rng = np.random.default_rng(3)
    model = twins.random_model(rng, 3, 2).assign_attrs(paths="each")
    values = rng.normal(size=(6, 30))
    logs = twins.log_densities(values, model)
    memberships = rng.dirichlet(np.ones(3), 6)
    found = twins.one_pass("variational", twins.applied(twins.array(values, [20, 10]), model), memberships)
    paths = [
        twins.forward_backward(np.tensordot(memberships[:, u], logs[:, u], 1), model, [20, 10])
        for u in range(3)
    ]
    logliks, posteriors, pairs = map(np.array, zip(*paths, strict=True))
    prior = np.log(model.weights.values)
    assert found["loglik"] == pytest.approx(
        logliks.sum() + (memberships * (prior - np.log(memberships))).sum()
    )
    np.testing.assert_allclose(found["transitions"], pairs.sum(0))
    np.testing.assert_allclose(
        found["memberships"], softmax(prior + np.einsum("ujv,iujv->iu", posteriors, logs), 1)
    )


def test_it_fits_clusters_whose_paths_differ_and_other_estimators_refuse_it(tmp_path):
    single = twins.model_of([[0, 3]])
    data = twins.array(np.vstack([tw.simulate(single, 6, 400, seed).value for seed in (1, 2)]))
    start = twins.model_of([[0, 2.5], [0.5, 3]]).assign_attrs(paths="each")
    guess = np.eye(2)[[0] * 5 + [1] * 7]
    start = start.assign(membership=(("feature", "cluster"), guess)).assign_coords(feature=data.feature)
    fit = tw.fit(data, init=start, method="variational")
    labels = fit.membership.values.argmax(1)
    assert len(set(labels[:6])) == len(set(labels[6:])) == 1 and labels[0] != labels[6]
    np.testing.assert_allclose(fit.means, [[0, 3], [0, 3]], atol=0.1)
    tw.save(fit, tmp_path / "model.zarr")
    assert tw.loglik(data, tw.load(tmp_path / "model.zarr")) == pytest.approx(float(fit.loglik), rel=1e-9)
    with pytest.raises(tw.InputError, match="'row-column' takes one path of states"):
        tw.fit(data, init=start)


def sticky(stay):
    return np.where(np.eye(3, dtype=bool), stay, (1 - stay) / 2)


@pytest.mark.parametrize(("method", "family"), [("variational", "poisson"), ("row-column", "gaussian")])
def test_a_constrained_chain_is_searched_and_fitted_within_its_constraint(method, family, monkeypatch):
    monkeypatch.setattr(requests, "chain_kind", lambda _: extensions.chain_kind({"transitions": "sticky"}))
    cycle = 0.6 * np.eye(3) + 0.4 * np.roll(np.eye(3), 1, 1)  # far from any sticky matrix
    data = tw.simulate(twins.model_of([[0, 1.5, 3]], family, transition=cycle), 5, 300).value
    fit = tw.fit(data, 1, 3, method, family, tol=1e-12)
    assert fit.converged

    def loss(stay):
        return -tw.loglik(data, fit.assign(transition=fit.transition.copy(data=sticky(stay))))

    best = minimize_scalar(loss, bounds=(0.01, 0.99), options={"xatol": 1e-7}).x
    np.testing.assert_allclose(fit.transition, sticky(best), atol=1e-5)
    with pytest.raises(tw.InputError, match="does not fit its attributes"):
        tw.loglik(data, fit.assign(transition=fit.transition.copy(data=cycle)))
