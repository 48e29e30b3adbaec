"""tests/stored holds what each released format version wrote. Never write those files again."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import twoway_dist as tw

V1, V2 = (Path(__file__).parents[1] / f"stored/v{n}" for n in (1, 2))


def test_version_1_opens_whole(tmp_path):
    data, model, labels, selection = (
        tw.load(V1 / f"{name}.zarr") for name in ("data", "model", "labels", "selection")
    )
    np.testing.assert_array_equal(data.value, [[0, 1, 0, 9, 8, 9, 1, np.nan], [1, 0, 1, 8, 9, 8, 0, 1]])
    assert data.chrom.values.tolist() == ["chr1"] * 6 + ["chr2"] * 2
    assert labels.window_state.values.tolist() == [1, 1, 1, 2, 2, 2, 1, 1] and selection.best == [1, 2]
    xr.testing.assert_allclose(tw.decode(data.value, model).drop_vars("feature_misfit"), labels)
    np.testing.assert_allclose(tw.loglik(data.value, model), model.loglik)
    assert set(xr.open_zarr(V1 / "model.zarr", consolidated=False).variables) == set(model.variables)
    resumed = tw.fit(data.value, 1, 2, starts=1, checkpoint=shutil.copy(V1 / "checkpoint.npz", tmp_path))
    np.testing.assert_array_equal(resumed.loglik_trace, model.loglik_trace)


def test_version_2_opens_whole(tmp_path):
    cells = [[0, 1, 0, 9, 8, 9, 1, np.nan], [1, 0, 1, 8, 9, 8, 0, 1]]
    data = tw.read(V2 / "data.zarr")
    np.testing.assert_array_equal(data, cells)
    np.testing.assert_array_equal(xr.open_zarr(V2 / "data.zarr", consolidated=False).value, cells)
    assert data.chrom.values.tolist() == ["chr1"] * 6 + ["chr2"] * 2
    stages, path = [], shutil.copy(V2 / "checkpoint.npz", tmp_path)
    resumed = tw.fit(data, 1, 2, family="poisson", checkpoint=path, progress=lambda *x: stages.append(x[0]))
    assert "starts" not in stages and resumed.loglik == pytest.approx(tw.loglik(data, resumed))


@pytest.mark.parametrize("has_report", [False, True])
def test_a_report_is_written_again_from_what_was_stored(has_report, tmp_path, twoway):
    for name in "model.zarr", "labels.zarr":
        shutil.copytree(V1 / name, tmp_path / name)
    if has_report:
        shutil.copytree(V1.with_name("report1"), tmp_path, dirs_exist_ok=True)
    twoway("report", tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert ("stored without their data" in page) != has_report
    for text in "2 High", "Enrichment in annotations", "Enrichment around genes":
        assert (text in page) == has_report
