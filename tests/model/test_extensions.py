"""A kind of chain is one module.

An attribute of the starting model stands in for the option that a real one would have.
"""

import numpy as np
import pytest
import twins
from scipy.optimize import minimize_scalar

import twoway_dist as tw
from twoway_dist.data import requests
from twoway_dist.model import extensions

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
    (folder / "example_sticky.py").write_text(STICKY)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(extensions, "__path__", [str(folder)])
        yield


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
