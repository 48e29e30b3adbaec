"""A path of states for each cluster, against enumeration and with every other option."""

import itertools

import numpy as np
import pytest
import twins
import xarray as xr
from distributed import Client
from scipy.special import logsumexp, softmax
from sklearn.metrics import adjusted_rand_score

import twoway_dist as tw

EACH = {"method": "variational", "paths": "each"}
STICKY = [[0.95, 0.05], [0.05, 0.95]]
KINDS = {
    "gaussian": ([0, 3], {"variance": 1}),
    "student-t": ([0, 4], {"variance": 1, "degrees_of_freedom": 5}),
    "bernoulli": ([0.1, 0.9], {}),
    "poisson": ([2, 9], {}),
    "negative-binomial": ([2, 12], {"dispersion": 0.1}),
    "binomial": ([0.2, 0.7], {}),
    "beta-binomial": ([0.2, 0.8], {"dispersion": 0.05}),
}


def trials_for(family):
    return {"trials": 10} if "binomial" in family.replace("negative-binomial", "") else {}


def drawn(family="gaussian", features=24, windows=300, seed=0, **more):
    means, extras = KINDS[family]
    truth = tw.make_model([0.5, 0.5], STICKY, [means] * 2, family=family, paths="each", **extras)
    return tw.simulate(truth, features, windows, seed, **trials_for(family), **more), truth


def same_partition(one, other):
    return adjusted_rand_score(np.ravel(one), np.ravel(other)) == 1


def path_logs(model, windows):
    """Every path of states, and its log probability."""
    paths = np.array(list(itertools.product(range(model.sizes["state"]), repeat=windows)))
    steps = np.log(model.transition.values)[paths[:, :-1], paths[:, 1:]].sum(1)
    return paths, np.log(model.stationary.values)[paths[:, 0]] + steps


@pytest.mark.parametrize("family", twins.FAMILIES)
@pytest.mark.parametrize("seed", range(3))
def test_a_pass_is_the_sum_over_every_path_and_bounds_the_enumerated_likelihood(family, seed):
    rng = np.random.default_rng(seed)
    model = twins.random_model(rng, 2, 3, family, paths="each")
    values = tw.simulate(model, 4, 5, seed).value.values.astype(float)
    values[rng.random(values.shape) < 0.15] = np.nan
    paths, prior = path_logs(model, 5)
    along = twins.log_densities(values, model)[:, :, np.arange(5), paths].sum(3)  # (feature, cluster, path)
    weights = np.log(model.weights.values)

    memberships = rng.dirichlet(np.ones(2), 4)
    found = twins.one_pass("variational", twins.applied(twins.array(values), model), memberships)
    by_path = np.einsum("iu,iup->up", memberships, along) + prior
    bound = logsumexp(by_path, 1).sum() + (memberships * (weights - np.log(memberships))).sum()
    assert found["loglik"] == pytest.approx(bound, rel=1e-9)
    updated = softmax(weights + np.einsum("up,iup->iu", softmax(by_path, 1), along), 1)
    np.testing.assert_allclose(found["memberships"], updated, atol=1e-8)

    joint = np.logaddexp(weights[0] + along[:, 0, :, None], weights[1] + along[:, 1, None, :]).sum(0)
    exact = logsumexp(joint + prior[:, None] + prior)
    assert exact - 3 < tw.loglik(twins.array(values), model, "variational") <= exact + 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("family", KINDS)
def test_every_family_recovers_the_clusters_and_their_paths(family):
    simulated, truth = drawn(family)
    data = simulated.value.where(np.random.default_rng(0).random(simulated.value.shape) > 0.1)
    fit = tw.fit(data, 2, 2, family=family, **EACH, **trials_for(family))
    labels = tw.decode(data, fit, **trials_for(family))
    assert same_partition(labels.feature_cluster, simulated.feature_cluster)
    found, true = (x.cluster_state.sel(cluster=x.feature_cluster).values for x in (labels, simulated))
    assert (found == true).mean() > 0.98
    np.testing.assert_allclose(fit.means, truth.means, rtol=0.1, atol=0.1)
    assert (np.diff(fit.loglik_trace) > -1e-6).all()


def test_other_estimators_refuse_it():
    with pytest.raises(tw.InputError, match="'row-column' takes one path of states"):
        tw.fit(drawn()[0].value, 2, 2, paths="each")


@pytest.mark.expects("are new to the model", "the data lacks the model's")
def test_a_saved_fit_places_new_features_on_its_paths(tmp_path):
    simulated, _ = drawn(features=40)
    fit = tw.fit(simulated.value[:30], 2, 2, **EACH)
    tw.save(fit, tmp_path / "model.zarr")
    model = tw.load(tmp_path / "model.zarr")
    assert tw.loglik(simulated.value[:30], model) == pytest.approx(float(fit.loglik), rel=1e-9)
    old, new = (tw.decode(part, model) for part in (simulated.value[:30], simulated.value[30:]))
    assert same_partition(np.r_[old.feature_cluster, new.feature_cluster], simulated.feature_cluster)
    np.testing.assert_array_equal(new.cluster_state, fit.cluster_state)
    one = tw.predict(simulated.value[30:31], model).values[0]
    path = fit.cluster_state.sel(cluster=new.feature_cluster[0]).values
    np.testing.assert_allclose(one, fit.means.values[0, path - 1])


@pytest.mark.slow
@pytest.mark.parametrize("levels", ["feature", "window", "both"])
def test_levels_and_a_covariate_are_fitted_beside_the_paths(levels):
    simulated, _ = drawn(features=30)
    rng = np.random.default_rng(1)
    by_feature = rng.normal(size=(30, 1)) * (levels != "window")
    by_window = 0.5 * rng.normal(size=300) * (levels != "feature")
    covariate = xr.DataArray(rng.normal(size=(30, 300)), dims=("feature", "window"))
    data = simulated.value + by_feature + by_window + 0.7 * covariate.values
    covariates = xr.Dataset({"x": covariate})
    fit = tw.fit(data, 2, 2, levels=levels, covariates=covariates, **EACH)
    assert same_partition(fit.membership.argmax("cluster"), simulated.feature_cluster)
    assert fit.coefficients.item() == pytest.approx(0.7, abs=0.05)
    for name, true in ("feature_level", by_feature.ravel()), ("window_level", by_window):
        assert (name in fit) == true.any()
        assert not true.any() or np.corrcoef(fit[name], true)[0, 1] > 0.8


@pytest.mark.slow
def test_workers_give_the_same_from_a_store(cluster, tmp_path):
    simulated, _ = drawn("negative-binomial", windows={"chr1": 3000, "chr2": 2000})
    tw.save(simulated.value, tmp_path / "data.zarr")
    options = {"family": "negative-binomial", "starts": 2, **EACH}
    here = tw.fit(simulated.value, 2, 2, **options)
    with twins.many_tasks(), Client(cluster):
        data = tw.read(tmp_path / "data.zarr")
        there = tw.fit(data, 2, 2, **options)
        labels = tw.decode(data, there).compute()
    np.testing.assert_allclose(there.means, here.means, rtol=1e-5)
    np.testing.assert_array_equal(labels.cluster_state, here.cluster_state)


@pytest.mark.slow
def test_selection_and_standard_errors_take_the_paths():
    simulated, _ = drawn()
    selection = tw.select(simulated.value, [1, 2], [1, 2], splits=2, **EACH)
    assert list(selection.best) == [2, 2]
    errors = tw.standard_errors(simulated.value, tw.fit(simulated.value, 2, 2, **EACH), 20)
    np.testing.assert_allclose(errors.means, (simulated.value.size / 2) ** -0.5, rtol=0.6)
