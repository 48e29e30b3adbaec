import os

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import WorkerPlugin, get_client
from sklearn.metrics import adjusted_rand_score

import twoway_dist as tw
from twoway_dist.api.simulation import separated_model
from twoway_dist.engine.cluster import running_on
from twoway_dist.options import Computing
from twoway_dist.pipeline import panels

PLAN = """
[defaults]
input = "data.zarr"
method = "variational"
clusters = 2
states = 3
starts = 2

[panels.first]
features = ["feature?"]
exclude = ["feature3"]

[panels."../x"]
features = ["feature12", "feature2", "feature1[01]"]
transform = "z-scores"
states = [2, 3]
splits = 1
"""


@pytest.fixture
def plan(tmp_path):
    tw.save(tw.simulate(separated_model(2, 3), 12, 300), tmp_path / "data.zarr")
    (tmp_path / "plan.toml").write_text(PLAN)
    return tmp_path / "plan.toml"


@pytest.mark.slow
@pytest.mark.parametrize("large", [False, True])
def test_panels_equal_their_fits_alone(plan, tmp_path, twoway, cluster, monkeypatch, large):
    monkeypatch.setattr(panels, "SMALL", 0 if large else panels.SMALL)
    twoway("batch", plan, "-o", tmp_path / "out", "--scheduler", cluster.scheduler_address)
    summary = pd.read_csv(tmp_path / "out/summary.tsv", sep="\t")
    assert summary.features.tolist() == [8, 4] and not (tmp_path / "x").exists()
    alone = tw.fit(tw.read(tmp_path / "data.zarr")[[0, 1, 3, 4, 5, 6, 7, 8]], 2, 3, "variational", starts=2)
    xr.testing.assert_allclose(tw.load(tmp_path / "out/first/model.zarr"), alone)
    states = [tw.load(tmp_path / "out" / folder / "labels.zarr").window_state for folder in summary.folder]
    agreement = pd.read_csv(tmp_path / "out/agreement.tsv", sep="\t", index_col=0)
    assert agreement.iloc[0, 1] == pytest.approx(adjusted_rand_score(*states), abs=1e-6)


@pytest.mark.slow
def test_a_rerun_does_only_what_changed_and_a_failure_stops_nothing(plan, tmp_path, twoway):
    def statuses():
        return tw.fit_panels(plan, tmp_path / "out").status.tolist()

    assert statuses() == ["fitted", "fitted"] and statuses() == ["kept", "kept"]
    (tmp_path / "out/first/segments.bed").unlink()
    assert statuses() == ["fitted", "kept"]
    changed = tw.load(tmp_path / "data.zarr").compute()
    changed.value[11, 5] = np.nan
    tw.save(changed, tmp_path / "data.zarr", overwrite=True)
    assert statuses() == ["kept", "fitted"]
    plan.write_text(PLAN + "seed = 1\n[panels.bad]\nfamily = 'bernoulli'\n")
    result = twoway("batch", plan, "-o", tmp_path / "out", status=1)
    assert (
        all(f"1 {word}" in result.stdout for word in ("kept", "fitted", "failed"))
        and "0 or 1" in result.stderr
    )


@pytest.mark.slow
def test_a_panel_that_kills_its_workers_fails_alone(plan, tmp_path):
    class DiesOnFirst(WorkerPlugin):
        def setup(self, worker):
            run = panels._run
            panels._run = lambda *given: os._exit(1) if given[1].name == "first" else run(*given)

    with dask.config.set({"distributed.scheduler.allowed-failures": 0}), running_on(Computing(workers=1)):
        get_client().register_plugin(DiesOnFirst())
        with pytest.warns(tw.TwowayWarning, match="'first' failed: it killed worker"):
            assert tw.fit_panels(plan, tmp_path / "out").status.tolist() == ["failed", "fitted"]


def test_the_whole_file_is_checked_first(plan, tmp_path):
    plan.write_text(
        PLAN + "[panels.a]\nstats = 3\n[panels.b]\nfeatures = ['z*']\n[panels.c]\nmethod = 'em'\n"
    )
    with pytest.raises(tw.InputError, match=r"(?s)'stats'.*'z\*'.*'em'"):
        tw.fit_panels(plan, tmp_path / "out")
    plan.write_text(PLAN.replace("splits = 1", "splits = '1'"))
    with pytest.raises(tw.InputError, match=r"splits .* not the text '1'"):
        tw.fit_panels(plan, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_panels_of_auto_with_their_warnings_a_consensus_and_the_features_that_go_together(tmp_path):
    drawn = tw.simulate(separated_model(2, 3), 24, 1000)
    data = drawn.value + np.random.default_rng(0).normal(0, 1.5, drawn.value.shape)
    data[23] = np.nan
    names = data.feature.values.tolist()
    tables = {f"p{n}": {"features": names[4 * n : 4 * n + 12]} for n in range(4)}
    plan = {"defaults": {"auto": True, "starts": 2, "states": 3}, "panels": tables}
    with pytest.warns(tw.TwowayWarning, match="panel 'p3': 1 feature.s. have no data"):
        summary = tw.fit_panels(plan, tmp_path, data=data)
    assert summary.clusters.tolist() == [2] * 4 and tw.load(tmp_path / "p0/model.zarr").choices
    truth = drawn.window_state.values
    alone = [adjusted_rand_score(truth, tw.load(tmp_path / f"{p}/labels.zarr").window_state) for p in tables]
    assert adjusted_rand_score(truth, tw.load(tmp_path / "consensus.zarr").window_state) > np.mean(alone)
    assert (tmp_path / "consensus.bed").read_text().startswith("chr1\t0\t")
    together = pd.read_table(tmp_path / "together.tsv", index_col=0)
    clusters = drawn.feature_cluster.values[:23]
    assert ((together.values == (clusters[:, None] == clusters)) | together.isna().values).all()
    assert np.isnan(together.loc[names[0], names[20]])
    with pytest.warns(tw.TwowayWarning, match="panel 'p3'"):
        assert set(tw.fit_panels(plan, tmp_path, data=data).status) == {"kept"}
