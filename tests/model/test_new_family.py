"""A family is one file: this one, whose variances differ by cluster and state, touches no other."""

import sys
from typing import ClassVar

import numpy as np
import pytest
import twins
from scipy import stats
from scipy.special import xlogy

import twoway_dist as tw
from twoway_dist import options
from twoway_dist.kernels.densities import QUADRATIC
from twoway_dist.model.families.gaussian import Gaussian
from twoway_dist.model.family import Extra


class Uneven(Gaussian):
    name = "uneven"
    extras: ClassVar = {"variance": Extra(("cluster", "state"), "Each component's own", 1.0)}

    def terms(self, effects, extras, shifted):
        return QUADRATIC, (
            effects,
            0.0,
            -0.5 / extras["variance"],
            -0.5 * np.log(2 * np.pi * extras["variance"]),
        )

    def constant(self, summary, extras):
        return 0.0

    def draw(self, rng, means, extras):
        return rng.normal(means, np.sqrt(extras["variance"]))

    def update(self, parameters, moments, summary):
        count, first, second = np.moveaxis(moments, -1, 0)
        step = first / (count + 1e-300)
        variance = np.maximum((second - step * first) / (count + 1e-300), 1e-3)
        return {"effects": parameters.effects + step, "extras": {"variance": variance}}


FAMILY = Uneven()
MEANS, VARIANCE = np.array([[0.0, 1, 4], [3, -2, 0]]), np.array([[0.2, 2, 1], [3, 0.5, 0.1]])


@pytest.fixture
def model(monkeypatch):
    """With the family put where its file would put it."""
    monkeypatch.setitem(options.FAMILY_MODULES, "uneven", "uneven")
    monkeypatch.setitem(sys.modules, "twoway_dist.model.families.uneven", sys.modules[__name__])
    return tw.make_model([0.6, 0.4], 0.85 * np.eye(3) + 0.05, MEANS, VARIANCE, "uneven")


@pytest.mark.parametrize("windows", [2, 40])
def test_every_likelihood_equals_its_twin(model, windows):
    data = tw.simulate(model, 4, windows).value.astype(float)
    logs = stats.norm.logpdf(data.values[:, None, :, None], MEANS[:, None], np.sqrt(VARIANCE)[:, None])
    for method in "row", "row-column", "full":
        assert tw.loglik(data, model, method) == pytest.approx(
            twins.loglik(method, logs, model, [windows]), rel=1e-10
        )
    shares = tw.decode(data, model).cluster_probability.values
    bound = twins.chain(np.einsum("iu,iujv->jv", shares, logs), model, [windows])[0]
    bound += (shares @ np.log(model.weights.values)).sum() - xlogy(shares, shares).sum()
    assert tw.loglik(data, model, "variational") == pytest.approx(bound, rel=1e-9)


@pytest.mark.parametrize("method", ["variational", "row-column"])
def test_it_is_fitted_saved_and_reported(model, method, twoway, tmp_path):
    tw.save(tw.simulate(model, 20, 3000), tmp_path / "data.zarr")
    start = tw.fit(tw.read(tmp_path / "data.zarr"), 2, 3, "variational", "uneven")
    tw.save(start, tmp_path / "model.zarr")
    flags = "--init", tmp_path / "model.zarr", "--method", method, "--export", "tsv"
    twoway("fit", tmp_path / "data.zarr", *flags, "-o", tmp_path / "out")
    fit = tw.load(tmp_path / "out/model.zarr")
    assert (
        fit.converged and fit.free_parameters == 1 + 6 + 6 + 6 and fit.variance.dims == ("cluster", "state")
    )
    order = np.argsort(fit.means.values, None), np.argsort(MEANS + 1e-9 * VARIANCE, None)
    np.testing.assert_allclose(np.sort(fit.variance.values, None), np.sort(VARIANCE, None), rtol=0.15)
    assert fit.variance.values.flat[order[0][0]] == pytest.approx(VARIANCE.flat[order[1][0]], rel=0.15)
    assert "variance:2:3" in (tmp_path / "out/parameters.tsv").read_text()
