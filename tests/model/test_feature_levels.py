"""A level for each feature."""

import dask
import numpy as np
import pytest
import statsmodels.api as sm
import twins
import xarray as xr
from sklearn.metrics import adjusted_rand_score

import twoway_dist as tw
from twoway_dist.search import fitter
from twoway_dist.search.dense import sample
from twoway_dist.search.stretches import stretches

LEVELS = np.array([-0.8, 0.0, 0.3, 0.9, -0.2])
SHAPES = np.array([[-1.0, 1.0, 0.0], [1.0, 0.0, -1.0]])


def with_levels(model, data, levels):
    return (
        model.assign(feature_level=("feature", levels))
        .assign_coords(feature=data.feature)
        .assign_attrs(levels="feature")
    )


def drawn(model, windows=60):
    values = tw.simulate(model, 5, windows, offset=xr.DataArray(LEVELS, dims="feature")).value.values
    return twins.array(values)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("method", ["row", "row-column", "full"])
def test_a_mean_term_reaches_every_likelihood(method, family):
    model = twins.random_model(np.random.default_rng(0), 2, 3, family)
    data = drawn(model)
    expected = twins.loglik(method, twins.log_densities(data.values, model, LEVELS[:, None]), model, [60])
    assert tw.loglik(data[::-1], with_levels(model, data, LEVELS), method) == pytest.approx(
        expected, rel=1e-10
    )


@pytest.mark.parametrize("method", twins.METHODS)
def test_with_one_state_it_is_a_glm(method):
    rng = np.random.default_rng(1)
    x = rng.normal(size=200)
    data = twins.array(rng.poisson(np.exp(1 + LEVELS[:, None] + 0.4 * x)))
    start = twins.model_of([[0.0]], "poisson").assign_attrs(levels="feature")
    fit = tw.fit(data, init=start, method=method, covariates=xr.Dataset({"x": ("window", x)}), tol=1e-12)
    design = np.c_[np.repeat(np.eye(5), 200, axis=0), np.tile(x, 5)]
    glm = sm.GLM(data.values.ravel(), design, sm.families.Poisson()).fit()
    np.testing.assert_allclose(fit.link_means.item() + fit.feature_level, glm.params[:5], atol=1e-5)
    np.testing.assert_allclose(fit.coefficients, glm.params[5], atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("method", twins.METHODS)
def test_its_fit_is_a_maximum_that_is_saved_and_resumed(method, tmp_path):
    truth = twins.model_of([[0, 2], [2, 0.5]], "poisson")
    data = drawn(truth, 300)
    options = {"init": truth.assign_attrs(levels="feature"), "method": method, "tol": 1e-11}
    fit = tw.fit(data, **options)
    tw.save(fit, tmp_path / "model.zarr")
    assert tw.loglik(data, tw.load(tmp_path / "model.zarr")) == pytest.approx(float(fit.loglik), rel=1e-10)
    for change in np.r_[np.eye(5), -np.eye(5)] * 0.01:
        assert tw.loglik(data, fit.assign(feature_level=fit.feature_level + change)) < fit.loglik

    def interrupt(stage, done, *_):
        if stage == "fitting" and done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        tw.fit(data, checkpoint=tmp_path / "state", progress=interrupt, **options)
    xr.testing.assert_allclose(tw.fit(data, checkpoint=tmp_path / "state", **options), fit, rtol=1e-9)


@pytest.mark.expects("the data lacks the model's")
@pytest.mark.parametrize("method", ["variational", "row-column"])
def test_a_sample_of_the_features_takes_and_moves_their_values(method):
    model = twins.random_model(np.random.default_rng(2), 2, 2, "poisson")
    data = drawn(model)
    whole = twins.applied(data, with_levels(model, data, LEVELS))
    alone = twins.applied(data[[1, 4]], with_levels(model, data, LEVELS))
    part, _ = stretches(whole.problem, np.array([1, 4]), 60, np.random.default_rng(0))
    levels = []
    for problem, parameters in (part, whole.parameters), (alone.problem, alone.parameters):
        statistics = twins.estimator_named(method).expect(problem, parameters, np.full((2, 2), 0.5))
        levels.append(parameters.maximise(statistics, problem.summary).emissions.mean_terms[0].values)
    np.testing.assert_allclose(levels[0][[1, 4]], levels[1], rtol=1e-10)
    np.testing.assert_array_equal(levels[0][[0, 2, 3]], LEVELS[[0, 2, 3]])


def test_it_is_simulated_and_predicted():
    model = twins.model_of([[1.0]], "poisson")
    model = with_levels(model, drawn(model), LEVELS)
    data = twins.array(tw.simulate(model, 5, 4000).value.values)
    np.testing.assert_allclose(data.mean("window"), np.exp(1 + LEVELS), rtol=0.05)
    np.testing.assert_allclose(tw.predict(data, model)[:, 0], np.exp(1 + LEVELS))


@pytest.mark.parametrize("family", ["bernoulli", "negative-binomial"])
@pytest.mark.parametrize("method", ["row-column", "variational"])
@pytest.mark.parametrize("known", [{}, {"known_cluster": ("feature", [0, 2, 0, 0, 1])}])
def test_the_sparse_paths_take_the_same_step(method, family, known):
    model = twins.model_of(SHAPES - 2, family)
    data = drawn(model, 300)
    data[1, 40:90] = np.nan
    model = with_levels(model, data, LEVELS).assign(known)
    found = []
    for is_sparse in False, True:
        with dask.config.set({"twoway.plan": {"patterns": is_sparse, "runs": is_sparse}}):
            case = twins.applied(data, model)
            assert case.problem.plan.runs == is_sparse
            shares = np.exp(case.parameters.log_prior(case.problem.known))
            statistics = twins.estimator_named(method).expect(case.problem, case.parameters, shares)
        stepped = case.parameters.maximise(statistics, case.problem.summary)
        found.append(np.r_[statistics.loglik, *map(np.ravel, stepped.arrays().values())])
    np.testing.assert_allclose(*found, rtol=1e-8, atol=1e-11)


def tall_and_short(family, features, windows, seed=0, height=0.0):
    """Two shapes, whose features' levels spread further than the shapes do."""
    levels = np.random.default_rng(seed).normal(0, 1, features)
    model = twins.model_of(SHAPES + height, family, transition=0.9 * np.eye(3) + 0.1 / 3)
    return tw.simulate(model, features, windows, seed, offset=xr.DataArray(levels, dims="feature")), levels


def assert_found(clusters, levels, truth, true_levels, least=0.95):
    assert adjusted_rand_score(truth.feature_cluster, clusters) == 1
    for cluster in 1, 2:
        inside = truth.feature_cluster.values == cluster
        assert np.corrcoef(levels[inside], true_levels[inside])[0, 1] > least


@pytest.mark.slow
@pytest.mark.expects("are new to the model")
@pytest.mark.parametrize("family", twins.FAMILIES)
def test_clusters_go_by_shape_and_new_features_get_levels(family):
    truth, levels = tall_and_short(family, 40, 800)
    data = truth.value
    fit = tw.fit(data[:28], 2, 3, "variational", family, levels="feature", starts=2)
    assert abs(fit.feature_level.mean()) < 1e-9 and fit.levels == "feature"
    labels = tw.decode(data, fit)
    assert_found(labels.feature_cluster, labels.feature_level.values, truth, levels)
    np.testing.assert_array_equal(labels.feature_level[:28], fit.feature_level)
    alone = tw.decode(data[28:], fit)
    np.testing.assert_array_equal(alone.feature_cluster, labels.feature_cluster[28:])
    np.testing.assert_allclose(alone.feature_level, labels.feature_level[28:], atol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(("family", "height"), [("bernoulli", -2.5), ("poisson", -2.5), ("gaussian", 0)])
def test_the_searches_of_large_arrays_find_the_shapes(family, height, monkeypatch):
    for module in fitter, sample:
        monkeypatch.setattr(module, "CELLS", 2**15)
    monkeypatch.setattr(sample, "_FEATURES", 10)
    truth, levels = tall_and_short(family, 24, 12_000, height=height)
    fit = tw.fit(truth.value, 2, 3, "variational", family, levels="feature", starts=2, moves=4)
    assert_found(fit.membership.argmax("cluster"), fit.feature_level.values, truth, levels, 0.99)


@pytest.mark.slow
def test_standard_errors_are_those_of_a_mean():
    data = twins.array(np.random.default_rng(0).normal(LEVELS[:, None], 1, (5, 400)))
    fit = tw.fit(data, 1, 1, "variational", levels="feature")
    errors = tw.standard_errors(data, fit, bootstraps=200)
    np.testing.assert_allclose(errors.feature_level, np.sqrt(0.8 / 400), rtol=0.2)


def test_a_covariate_of_the_features_is_refused():
    data = drawn(twins.model_of([[0.0]]))
    with pytest.raises(tw.InputError, match="collinear with the features' levels"):
        tw.fit(data, 1, 1, levels="feature", covariates=xr.Dataset({"age": ("feature", LEVELS)}))
