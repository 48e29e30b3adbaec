"""Predictions on the data's scale."""

import numpy as np
import pybigtools
import pytest
import twins
import xarray as xr

import twoway_dist as tw

QUICK = {"method": "variational", "starts": 1}


def two_samples():
    """Nearly exact means of 2 and 8, in a sample that is three times as high and in one that is not."""
    model = tw.make_model([1], [[0.97, 0.03], [0.1, 0.9]], [[2, 8]], variance=1e-4)
    one = tw.simulate(model, 3, 300).value.astype(float)
    parts = [(one * n).assign_coords(sample=("window", [f"s{n}"] * 300)) for n in (1, 3)]
    return xr.concat(parts, "window")


@pytest.mark.parametrize(
    ("name", "by"),
    [
        ("log1p,z-scores", "sample"),
        ("asinh@feature1,clip:0:100,background-scores", None),
        ("normal-scores", "sample"),
    ],
)
@pytest.mark.parametrize("is_lazy", [False, True])
@pytest.mark.expects("unused", "unlike what the model was fitted on")
def test_the_transform_is_undone(name, by, is_lazy):
    data = two_samples()
    fit = tw.fit(tw.transform(data, name, by), "each", 2, **QUICK)
    hidden = data.copy()
    hidden[0, 10:20] = np.nan
    for given in hidden, hidden[:, 50:150]:  # by the data's own figures, and by the model's
        found = tw.predict(given.chunk(window=128) if is_lazy else given, fit, scale="data")
        assert "transform" not in found.attrs and bool(found.chunks) == is_lazy
        expected = data if given is hidden else data[:, 50:150]
        assert np.median(np.abs(found.values / expected.values - 1)) < 0.01


def test_heights_above_the_background_come_back_as_peaks_and_zeros_as_its_mean():
    data = two_samples()[:, :300]
    fit = tw.fit(tw.transform(data, "above-background"), 1, 2, **QUICK)
    np.testing.assert_allclose(tw.predict(data, fit, scale="data"), data, atol=0.06)


def test_marks_cannot_be_undone():
    data = twins.array([[0, 5, 0, 6.0]])
    fit = tw.fit(tw.transform(data, "threshold:2"), 1, 1, family="bernoulli", **QUICK)
    with pytest.raises(tw.InputError, match="cannot be undone"):
        tw.predict(data, fit, scale="data")
    with pytest.raises(tw.InputError, match="scale must be"):
        tw.predict(data, fit, scale="raw")


def test_the_export_writes_a_track_for_each_feature_and_sample(tmp_path, twoway, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = two_samples().assign_coords(feature=["a", "b/c", "d"])
    tw.save(data, "data.zarr")
    flags = "--clusters 1 --states 2 --method variational --transform z-scores --transform-by sample"
    twoway("fit", "data.zarr", *flags.split(), "--export", "predicted", "-o", "out")
    np.testing.assert_allclose(tw.read("out/predicted.zarr"), data, rtol=0.03)
    with pybigtools.open("out/s3.b%2Fc.predicted.bw") as track:
        np.testing.assert_allclose(
            track.values("chr1", 0, 60_000, fillna=np.nan)[::200], data[1, 300:], rtol=0.03
        )
    assert "need the data" in twoway("report", "out", "--export", "predicted", status=2).output
