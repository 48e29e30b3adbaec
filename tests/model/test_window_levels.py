"""A level for each window."""

import dask
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import twins
import xarray as xr
from distributed import Client
from scipy.optimize import minimize_scalar
from sklearn.metrics import adjusted_rand_score

import twoway_dist as tw
from twoway_dist.engine.storage import staging
from twoway_dist.search import window_levels

SHAPES = np.array([[1.0, 3.0, 2.0], [3.0, 1.0, 2.0]])
QUICK = {"method": "variational", "levels": "window", "starts": 2, "moves": 0}


def levelled(model, variance=1.0):
    return model.assign(window_level_variance=variance).assign_attrs(levels="window")


def drawn(family="gaussian", features=20, windows=400, seed=0):
    effects = SHAPES - 2 * (family == "bernoulli")
    model = twins.model_of(effects, family, transition=0.9 * np.eye(3) + 0.1 / 3)
    return tw.simulate(levelled(model), features, windows, seed)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_each_level_maximises_its_windows_expected_density_and_prior(family):
    model = twins.random_model(np.random.default_rng(0), 2, 3, family)
    data = twins.array(tw.simulate(levelled(model), 5, 20).value.values, [12, 8])
    data[2:, 3] = data[:, 7] = np.nan
    before = np.random.default_rng(1).normal(size=20)
    memberships = np.random.default_rng(2).dirichlet([1, 1], 5)
    given = levelled(model, 0.5).assign(window_level=("window", before)).assign_coords(data.coords)
    case = twins.applied(data, given)
    found = window_levels.refitted(case.problem, case.parameters, memberships).problem.window_levels[0]

    def averaged(levels):
        return np.einsum("iu,iujv->jv", memberships, twins.log_densities(data.values, model, levels))

    _, posterior = twins.chain(averaged(before), model, [12, 8])
    for j in 0, 3, 7, 19:
        best = minimize_scalar(lambda level, j=j: level**2 - posterior[j] @ averaged(level)[j])
        assert found[j] == pytest.approx(best.x, abs=1e-5)


@pytest.mark.parametrize("method", twins.METHODS)
def test_with_one_state_both_levels_are_a_glm_but_for_the_shrinkage(method):
    rng = np.random.default_rng(0)
    counts = rng.poisson(np.exp(8 + rng.normal(size=(6, 1)) + rng.normal(size=30))).astype(float)
    counts[rng.random(counts.shape) < 0.1] = np.nan
    fit = tw.fit(twins.array(counts), 1, 1, method, "poisson", levels="both", starts=1)
    design = np.c_[np.repeat(np.eye(6), 30, axis=0), np.tile(np.eye(30), (6, 1))[:, 1:]]
    glm = sm.GLM(counts.ravel(), design, sm.families.Poisson(), missing="drop").fit()
    ours = fit.link_means.item() + fit.feature_level + fit.window_level
    np.testing.assert_allclose(ours.values.ravel(), design @ glm.params, atol=0.003)


def test_they_are_shrunk_as_a_mixed_models_are():
    rng = np.random.default_rng(0)
    cells = rng.normal(rng.normal(0, 0.7, 300), 1, (30, 300))
    cells[2:, :20] = np.nan
    fit = tw.fit(twins.array(cells), 1, 1, **QUICK)
    table = pd.DataFrame({"y": cells.ravel(), "window": np.tile(np.arange(300), 30)}).dropna()
    mixed = sm.MixedLM.from_formula("y ~ 1", table, groups="window").fit(reml=False)
    assert float(fit.window_level_variance) == pytest.approx(mixed.cov_re.values.item(), rel=0.03)
    np.testing.assert_allclose(fit.window_level, [x.item() for x in mixed.random_effects.values()], atol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "method"),
    [*((family, "variational") for family in twins.FAMILIES), *(("gaussian", x) for x in twins.METHODS[:3])],
)
@pytest.mark.expects("composite posteriors")
def test_the_objective_is_the_twins_with_the_levels_as_an_offset(family, method):
    truth = drawn(family, 8 if method == "full" else 30, 300)
    fit = tw.fit(truth.value, 2, 3, family=family, **(QUICK | {"method": method}))
    assert tw.loglik(truth.value, fit) == pytest.approx(float(fit.loglik), rel=1e-7)
    logs = twins.log_densities(truth.value.values, fit, fit.window_level.values)
    assert tw.loglik(truth.value, fit, "row") == pytest.approx(twins.loglik("row", logs, fit, [300]))
    assert np.corrcoef(fit.window_level, truth.window_level)[0, 1] > 0.85
    if method == "variational":
        labels = tw.decode(truth.value, fit)
        assert adjusted_rand_score(labels.window_state, truth.window_state) > 0.75
        assert adjusted_rand_score(labels.feature_cluster, truth.feature_cluster) == 1


@pytest.mark.slow
@pytest.mark.parametrize("family", ["student-t", "binomial", "beta-binomial"])
def test_the_other_families(family):
    rng = np.random.default_rng(0)
    levels = rng.normal(size=200)
    if family == "student-t":
        cells, more = levels + rng.standard_t(3, (20, 200)), {}
    else:
        cells, more = (
            rng.binomial(30, 1 / (1 + np.exp(-levels - rng.normal(0, 0.3, (20, 200))))),
            {"trials": 30},
        )
    fit = tw.fit(twins.array(cells), 1, 1, family=family, **(QUICK | {"levels": "both"}), **more)
    assert np.corrcoef(fit.window_level, levels)[0, 1] > 0.95


@pytest.mark.expects("the data lacks the model's")
def test_they_are_kept_on_their_windows_and_fitted_afresh_on_others(tmp_path):
    truth = drawn(windows=800)
    first = truth.value[:, :400]
    tw.save(tw.fit(first, 2, 3, **QUICK), tmp_path / "model.zarr")
    fit = tw.load(tmp_path / "model.zarr")
    for same in first, first[:3]:
        np.testing.assert_array_equal(tw.decode(same, fit).window_level, fit.window_level)
    later = truth.isel(window=slice(400, None))
    for other in later.value, first.copy(data=later.value.values):  # other windows; another sample
        labels = tw.decode(other, fit)
        assert np.corrcoef(labels.window_level, later.window_level)[0, 1] > 0.95
        assert adjusted_rand_score(labels.window_state, later.window_state) > 0.9
    np.testing.assert_array_equal(
        tw.decode(other, fit, transform_from="model").window_level, fit.window_level
    )
    assert float(((tw.predict(later.value, fit) - later.value) ** 2).mean()) < 0.75


@pytest.mark.slow
@pytest.mark.expects("did not converge")
def test_a_store_on_workers_keeps_them_chunked_and_gives_the_same(cluster, tmp_path, monkeypatch):
    data = drawn(features=8, windows=3000).value
    options = QUICK | {"starts": 1, "max_iter": 3}
    expected = tw.fit(data, 2, 3, **options)
    tw.save(data, tmp_path / "data.zarr")
    monkeypatch.setattr(staging, "SMALL", 2**12)
    with Client(cluster), dask.config.set({"twoway.memory": "1MiB"}):
        stored = tw.read(tmp_path / "data.zarr")
        fit = tw.fit(stored, 2, 3, **options)
        assert fit.window_level.chunks
        np.testing.assert_allclose(fit.window_level, expected.window_level, atol=1e-7)
        np.testing.assert_allclose(tw.decode(stored, fit).window_level, expected.window_level, atol=1e-7)


def test_a_checkpoint_holds_them(tmp_path):
    data = drawn(windows=200).value

    def interrupt(stage, done, *_):
        if stage == "fitting":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        tw.fit(data, 2, 3, checkpoint=tmp_path / "state", progress=interrupt, **QUICK)
    resumed = tw.fit(data, 2, 3, checkpoint=tmp_path / "state", **QUICK)
    xr.testing.assert_allclose(resumed, tw.fit(data, 2, 3, **QUICK), rtol=1e-9)


@pytest.mark.slow
def test_selection_fits_them_to_the_training_half_alone():
    options = {"splits": 2, "method": "variational", "levels": "window", "starts": 2, "moves": 0}
    selection = tw.select(drawn().value, [1, 2], [1, 3], **options)
    assert selection.best == [2, 3]
    noise = twins.array(np.random.default_rng(0).normal(size=(4, 500)))
    scores = [tw.select(noise, 1, 1, **(options | {"levels": x})).score.item() for x in ("window", "none")]
    assert scores[0] < scores[1] + 3


@pytest.mark.slow
def test_the_command_gives_errors_and_a_report(tmp_path, twoway, monkeypatch):
    monkeypatch.chdir(tmp_path)
    truth = drawn("poisson")
    tw.save(truth.value, "data.zarr")
    flags = "--clusters 2 --states 3 --method variational --family poisson --levels both --starts 2"
    twoway("fit", "data.zarr", *flags.split(), "--standard-errors", "--bootstraps", 10, "-o", "out")
    fit = tw.load("out/model.zarr")
    misses = (fit.window_level - truth.window_level).to_series()
    misses -= misses.groupby(truth.window_state.values).transform("mean")  # levels take a state's height too
    assert 0.7 < (misses / fit.window_level_error.values).std() < 1.5
    assert "Each window adds a level" in (tmp_path / "out/report.html").read_text()
    assert "feature_level" in pd.read_table("out/clusters.tsv")
    twoway("decode", "data.zarr", "--model", "out", "-o", "again")
    assert (tmp_path / "again/segments.bed").read_text() == (tmp_path / "out/segments.bed").read_text()
    assert "window_level_variance" in twoway("info", "out").stdout


def test_one_feature_is_refused():
    with pytest.raises(tw.InputError, match="need two features"):
        tw.fit(drawn().value[:1], 1, 1, levels="window")
