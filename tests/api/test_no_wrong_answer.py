"""Fits and decodings that would be wrong say so, and clean ones stay quiet."""

import shlex
import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
import twins
import xarray as xr
from sklearn.metrics import adjusted_rand_score

import twoway_dist as tw

MODEL = tw.make_model([0.5, 0.5], 0.94 * np.eye(3) + 0.02, [[2, 6, 6], [2, 2, 6]], 0.3)
SIZE = {"clusters": 2, "states": 3, "method": "variational", "starts": 4, "moves": 0}


@contextmanager
def quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("error", tw.TwowayWarning)
        yield


@pytest.fixture(scope="module")
def truth():
    return tw.simulate(MODEL, 6, {"chr1": 400, "chr2": 200}, seed=1)


@pytest.fixture(scope="module")
def fit(truth):
    with quietly():
        return tw.fit(truth.value, **SIZE)


def two_samples(data, factor):
    parts = [
        (data * x).assign_coords(sample=("window", [name] * data.shape[1]))
        for name, x in (("low", 1), ("deep", factor))
    ]
    return xr.concat(parts, "window")


def test_many_like_samples_are_not_told_apart_by_a_stretch_of_each():
    model = tw.make_model([1], 0.997 * np.eye(3) + 0.001, [[0, 4, 8]], 0.3)
    data = tw.simulate(model, 2, 1_000_000).value.compute()
    samples = np.repeat(np.arange(100).astype(str), 10_000)
    with quietly():
        tw.fit(data.assign_coords(sample=("window", samples)), init=model, method="variational")
    with pytest.warns(tw.TwowayWarning, match="separate the samples"):
        tw.fit(two_samples(data[:, :100_000] + 4, 5), 1, 2, "variational", starts=2, moves=0)


@pytest.mark.parametrize("name", ["normal-scores", "z-scores"])
@pytest.mark.parametrize("chunks", [None, 70])
def test_samples_of_two_depths(truth, name, chunks):
    data = two_samples(truth.value, 5).sortby("chrom")  # so that a sample's windows are not together
    data = data.copy(data=data.variable.chunk(chunks).data) if chunks else data
    with pytest.warns(tw.TwowayWarning, match="separate the samples .*--transform-by sample"):
        tw.fit(tw.transform(data, name), **SIZE)
    with quietly():
        scores = tw.transform(data, name, by="sample")
        labels = tw.decode(data, tw.fit(scores, **SIZE))
    np.testing.assert_allclose(
        scores[:, data["sample"] == "deep"], tw.transform(truth.value, name), atol=1e-5
    )
    low, deep = (labels.window_state[labels["sample"] == own].values for own in ("low", "deep"))
    assert (low == deep).all() and labels.transform_from == "data"


@pytest.mark.slow
@pytest.mark.expects("is unlike what the model")
@pytest.mark.parametrize(
    "name", ["z-scores", "normal-scores", "asinh,z-scores", "z-scores@feature[12],normal-scores"]
)
@pytest.mark.parametrize("route", ["memory", "lazy", "store"])
def test_a_model_keeps_its_transforms_figures(truth, name, route, tmp_path):
    data = truth.value.astype(float)
    scores = tw.transform(data if route == "memory" else data.chunk(100), name)
    if route == "store":
        tw.save(scores, tmp_path / "scores.zarr")
        scores = tw.read(tmp_path / "scores.zarr")
    tw.save(tw.fit(scores.compute(), **SIZE), tmp_path / "model.zarr")
    model, quiet = tw.load(tmp_path / "model.zarr"), np.flatnonzero(truth.window_state[:400] == 1)
    elsewhere = data[::-1, quiet].assign_coords(chrom=("window", ["chrX"] * len(quiet)))
    with quietly():
        labels, deeper = (
            tw.decode(elsewhere, model, gaps="ignore"),
            tw.decode(3 * data + 20 * ("asinh" not in name), model),
        )
        same = tw.loglik(scores[::-1, quiet], model, gaps="ignore")
    assert labels.transform_from == "model" and np.bincount(labels.window_state).max() > 0.97 * len(quiet)
    assert tw.loglik(elsewhere, model, gaps="ignore") == pytest.approx(
        same, rel=0.01 if "normal" in name else 1e-9
    )
    assert (
        deeper.transform_from == "data" and adjusted_rand_score(deeper.window_state, truth.window_state) > 0.9
    )
    own = tw.decode(elsewhere, model, transform_from="data")
    assert own.transform_from == "data" and np.bincount(own.window_state).max() < 0.9 * len(quiet)
    with pytest.warns(tw.TwowayWarning, match="by its own figures"):
        tw.decode(tw.transform(elsewhere, name), model)


def test_depths_and_poisson_rates_travel_too():
    rng = np.random.default_rng(0)
    copies = np.r_[np.resize([2, 1, 2, 3], 8).repeat(50), np.ones(100)]
    data = twins.array(rng.poisson(np.outer([20, 50, 90], copies)), [400, 100])
    model = tw.fit(data[:, :400], 1, 3, "variational", "poisson", offset="depth")
    assert (tw.decode(data[:, 400:], model).window_state == 1).all()
    assert (tw.decode(data[:, 400:], model, transform_from="data").window_state == 2).all()
    data = twins.array(
        rng.poisson(np.r_[np.resize([1, 1, 1, 30], 20).repeat(20), np.full(100, 30)])[None], [400, 100]
    )
    model = tw.fit(tw.transform(data[:, :400], "poisson-test"), 1, 2, "variational", "bernoulli")
    assert (tw.decode(data[:, 400:], model).window_state == 2).all()
    with pytest.warns(tw.TwowayWarning, match="only the data's marks are tested against a control"):
        tw.decode(data.assign_coords(control=(data.dims, np.ones(data.shape))), model)


def test_new_and_absent_features_are_named(truth, fit):
    each, data = tw.fit(truth.value[:5], "each", 3, "variational"), truth.value
    with pytest.warns(tw.TwowayWarning, match="none for 'feature6', which are left out"):
        labels, means = tw.decode(data, each), tw.predict(data, each)
    xr.testing.assert_equal(labels.isel(feature=slice(5)), tw.decode(data[:5], each))
    assert labels.feature_cluster[5] == 0 and means.shape == data.shape and means[5].isnull().all()
    with pytest.warns(tw.TwowayWarning) as notes:
        labels = tw.decode(data.assign_coords(feature=[*data.feature.values[:5], "other"]), fit)
    assert [str(note.message) for note in notes] == labels.warnings and labels.feature_cluster.all()
    assert (
        "lacks the model's 'feature6'" in labels.warnings[0]
        and "suits it best: 'other'" in labels.warnings[1]
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x * 4, "unlike"),
        (lambda x: x / 4, "unlike"),
        (lambda x: x + 1.5, "unlike"),
        (lambda x: x.where(x.feature != "feature3", x * 3), "unlike"),
        (lambda x: x.assign_coords(start=x.start * 50, end=x.end * 50), "windows of 200 bases .* 10,000"),
    ],
)
def test_unlike_data_is_named_in_the_report(truth, fit, change, message, twoway, tmp_path):
    with quietly():
        tw.decode(tw.simulate(MODEL, 6, {"chr1": 400, "chr2": 200}, seed=2).value, fit)
    with pytest.warns(tw.TwowayWarning, match=message):
        tw.predict(change(truth.value), fit)
    tw.save(fit, tmp_path / "model.zarr")
    tw.save(change(truth.value), tmp_path / "data.zarr")
    said = twoway(
        "decode", tmp_path / "data.zarr", "--model", tmp_path / "model.zarr", "-o", tmp_path / "out"
    ).stderr
    twoway("report", tmp_path / "out")
    assert (
        message.split(" .*")[0] in said
        and message.split(" .*")[0] in (tmp_path / "out/report.html").read_text()
    )


@pytest.mark.expects("spreads differ")
@pytest.mark.parametrize("variances", ["shared", "both"])
def test_an_outlier_is_named_and_students_t_passes_over_it(truth, variances):
    data = truth.value.copy()
    data[[0, 3], 77] = 5000
    with pytest.warns(tw.TwowayWarning, match=r"only 1 outlying .*chr1:15400-15600.*student-t"):
        tw.fit(data, **SIZE)
    with quietly():
        labels = tw.decode(data, tw.fit(data, family="student-t", variances=variances, **SIZE))
    for name in "feature_cluster", "window_state":
        assert adjusted_rand_score(labels[name], truth[name]) > 0.98


def test_single_cells_need_their_depth(public_data):
    data = tw.read(public_data / "cells/ov2295_counts.tsv.gz")[::3]
    lines = pd.read_csv(public_data / "cells/ov2295_lines.tsv", sep="\t", index_col=0).label[
        data.feature.values
    ]
    size = {"clusters": 3, "states": 10, "method": "variational", "starts": 4, "moves": 0}
    with pytest.warns(tw.TwowayWarning, match="by depth.*--offset depth"):
        tw.fit(data, **size)
    with quietly():
        labels = tw.decode(data, tw.fit(data, family="negative-binomial", offset="depth", **size))
    assert adjusted_rand_score(labels.feature_cluster, lines) == 1


def test_a_left_to_right_chain_needs_its_start():
    steps, data = [[0.9, 0.1, 0], [0, 0.9, 0.1], [0, 0, 1]], twins.array([[0, 0, 5, 5, 10, 10]])
    with pytest.warns(tw.TwowayWarning, match="leaves state 1, 2 for good.*initial="):
        tw.make_model([1], steps, [[0, 5, 10]], 1)
    with quietly():
        model = tw.make_model([1], steps, [[0, 5, 10]], 1, initial=[1, 0, 0])
        for decoder in "joint", "viterbi":
            assert tw.decode(data, model, decoder).window_state.values.tolist() == [1, 1, 2, 2, 3, 3]
    drawn = tw.simulate(model, 3, {f"chr{n}": 40 for n in range(30)}).value
    for method in twins.METHODS:
        assert tw.fit(drawn, 1, 3, method, initial="free", starts=2).initial[0] > 0.99


def test_a_free_start_goes_to_chromhmm_and_comes_back(twoway, tmp_path):
    model = tw.make_model(
        [1], [[0.99, 0.01], [0.001, 0.999]], [[0.9, 0.01]], family="bernoulli", initial=[1, 0]
    )
    tw.save(data := tw.simulate(model, 3, {f"chr{n}": 900 for n in range(9)}).value, tmp_path / "data.zarr")
    flags = "--clusters", "each", "--states", 2, "--family", "bernoulli", "--method", "variational"
    twoway(
        "fit",
        tmp_path / "data.zarr",
        *flags,
        "--initial",
        "free",
        "--export",
        "chromhmm",
        "-o",
        tmp_path / "out",
    )
    loaded = tw.load(tmp_path / "out/model_2.txt")
    expected = twins.chain(
        twins.log_densities(data.values, loaded)[range(3), range(3)].sum(0), loaded, [900] * 9
    )[0]
    assert loaded.initial[1] > 0.99 and tw.loglik(data, loaded, "variational") == pytest.approx(expected)


def test_one_cluster_comes_with_a_command_that_does_better(twoway, tmp_path):
    model = tw.make_model([0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], [[0, 4], [4, 0]], 1)
    tw.save(tw.simulate(model, 10, 300), path := tmp_path / "my $data.zarr")
    flags = "--clusters", 2, "--states", 2, "--transform", "normal-scores", "--no-accelerate", "--max-iter", 0
    tw.save(tw.make_model([0.9, 0.1], model.transition, [[-1, 1], [-1, 1]], 1), tmp_path / "start.zarr")
    said = twoway("fit", path, *flags, "--init", tmp_path / "start.zarr", "-o", tmp_path / "out").stdout
    twoway(*shlex.split(said.splitlines()[-1])[1:])
    assert tw.load(tmp_path / "out-variational/model.zarr").method == "variational"
