import shlex

import numpy as np
import pandas as pd
import pytest
import study_auto
import xarray as xr

import twoway_dist as tw
from twoway_dist.api.simulation import separated_model

QUICK = {"starts": 2, "moves": 0}


def chosen(fit):
    return dict(line.split(":")[0].split(" ", 1) for line in fit.choices)


@pytest.mark.parametrize("family", ["gaussian", "bernoulli", "poisson", "negative-binomial", "binomial"])
def test_the_true_family_and_sizes_and_nothing_in_noise(family):
    for shape in (3, 4), (1, 1):
        data, trials, truth = study_auto.drawn(family, shape, 7)
        fit = tw.auto(data[:24, :600], **trials, **QUICK)
        assert (fit.family, fit.means.shape, fit.transform) == (family, truth, "") and "depth" not in fit


def test_the_papers_clusters_differ_only_in_level_and_are_not_scaled_away():
    model = tw.make_model([0.5, 0.5], [[0.88, 0.12], [0.12, 0.88]], [[1, 2], [3, 4]], 0.5)
    fit = tw.auto(tw.simulate(model, 10, 200).value)
    assert fit.means.shape == (2, 2) and fit.transform == ""


def test_depths_scales_and_samples_are_evened_out():
    counts, _, truth = study_auto.drawn("poisson", (2, 2), 0)
    depths = xr.DataArray(np.random.default_rng(0).uniform(0.1, 1, len(counts)), dims="feature")
    thinned = counts.copy(data=np.random.default_rng(1).binomial(counts.astype(int), depths.values[:, None]))
    assert "depth" in (fit := tw.auto(thinned, **QUICK)) and fit.means.shape == truth
    signal = study_auto.drawn("gaussian", (2, 2), 0)[0]
    assert (fit := tw.auto(signal * depths**2, **QUICK)).transform == "z-scores" and fit.means.shape == truth
    both = xr.concat(
        [(signal * n + n).assign_coords(sample=("window", [f"s{n}"] * 1000)) for n in (1, 3)], "window"
    )
    fit = tw.auto(both[:12], **QUICK)
    assert fit.transform == "z-scores by sample" and fit.means.shape == truth
    assert (np.equal(*tw.decode(both[:12], fit).window_state.values.reshape(2, -1))).mean() > 0.99


def test_a_mixture_gets_a_family_for_each_kind_and_its_command_repeats_it():
    drawn = tw.simulate(separated_model(1, 2), 9, 500)
    data, rng = drawn.value.astype(float).compute(), np.random.default_rng(0)
    data[:3], data[3:6] = data[:3] > 1, rng.poisson(4.0 * drawn.window_state.values**2, (3, 500))
    data[6:] *= [[1], [30], [900]]
    data = data.assign_coords(feature=np.array([*"abcdef", "x*[1]", "y|z,w", "u@%41"], object))
    fit = tw.auto(data, **QUICK)
    assert fit.feature_family.values.tolist() == ["bernoulli"] * 3 + ["poisson"] * 3 + ["gaussian"] * 3
    assert fit.means.shape == (3, 2) and "z-scores@" in fit.transform
    assert eval(fit.command, {"tw": tw, "data": data}).loglik == fit.loglik


def test_an_option_overrides_its_choice():
    data = tw.simulate(separated_model(3, 4), 20, 400).value
    fit = tw.auto(data, states=2, family="student-t", transform="z-scores", method="row-column", **QUICK)
    assert (fit.sizes["state"], fit.family, fit.transform, fit.method) == (
        2,
        "student-t",
        "z-scores",
        "row-column",
    )
    assert chosen(fit).keys() == {"variances", "clusters"} and set(fit.tried_states.values) == {2}
    assert tw.auto(data, clusters="each", **QUICK).means.shape == (20, 4)
    assert tw.auto(data, known_clusters={"feature1": 2}, **QUICK).known_cluster[0] == 2
    with pytest.raises(tw.InputError, match="no option 'window' for an array"):
        tw.auto(data, window=200)


@pytest.mark.parametrize("shape", [(1, 1), (1, 300), (300, 1), (2, 40), (3, 5000)])
@pytest.mark.parametrize("kind", ["constant", "real", "gappy"])
def test_awkward_arrays_have_no_structure(shape, kind):
    rng = np.random.default_rng(0)
    cells = np.full(shape, 3.0) if kind == "constant" else rng.normal(size=shape)
    if kind == "gappy":
        cells.flat[1:] = np.where(rng.random(cells.size - 1) < 0.6, np.nan, cells.flat[1:])
    assert tw.auto(xr.DataArray(cells, dims=("feature", "window")), **QUICK).means.shape == (1, 1)


def test_peak_files_alone_give_a_report_and_a_command_that_repeats_it(tmp_path, twoway, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = tw.make_model(
        [0.5, 0.5], 0.9 * np.eye(3) + 0.1 / 3, [[0.01, 0.9, 0.01], [0.01, 0.01, 0.9]], family="bernoulli"
    )
    (tmp_path / "my peaks").mkdir()
    for row in tw.simulate(model, 8, {"chr1": 900, "chr2": 600}).value.compute():
        on = row[row > 0]
        lines = (f"{c}\t{s + 10}\t{s + 190}\n" for c, s in zip(on.chrom.values, on.start.values, strict=True))
        (tmp_path / f"my peaks/{row.feature.item()}.bed").write_text("".join(lines))
    said = twoway("auto", "my peaks", "-o", "out", "--state-names", "a,b,c").stdout
    fit = tw.load("out/model.zarr")
    assert (
        chosen(fit).items()
        >= {"window": "200", "statistic": "presence", "family": "bernoulli", "clusters": "2"}.items()
    )
    assert (
        all(line in said for line in fit.choices)
        and "What was chosen" in (tmp_path / "out/report.html").read_text()
    )
    twoway(*shlex.split(said.splitlines()[-1])[1:])
    assert (tmp_path / "out-again/segments.bed").read_text() == (tmp_path / "out/segments.bed").read_text()
    assert tw.auto("my peaks", states=3).loglik == fit.loglik


def test_methylation_calls_are_pooled_and_keep_their_trials(tmp_path):
    rng, places = np.random.default_rng(0), np.arange(1, 100_000, 50)
    for name in "abcd":
        trials = rng.integers(1, 12, len(places))
        yes = rng.binomial(trials, np.where(places // 5000 % 3, 0.85, 0.1))
        table = pd.DataFrame(
            {0: "chr1", 1: places, 2: places, 3: 100 * yes / trials, 4: yes, 5: trials - yes}
        )
        table.to_csv(tmp_path / f"{name}.cov", sep="\t", header=False, index=False)
    fit = tw.auto(tmp_path, **QUICK)
    assert chosen(fit)["window"] == "500" and fit.family == "binomial"
    np.testing.assert_allclose(fit.means, [[0.1, 0.85]], atol=0.02)


def test_reads_that_pile_up_are_marks_and_even_ones_are_counts(public_data, tmp_path):
    marks = chosen(tw.auto(sorted(public_data.glob("reads/H3*.bam")), states=2, clusters=3, **QUICK))
    assert (marks["window"], marks["transform"], marks["family"]) == ("200", "poisson-test", "bernoulli")
    rng = np.random.default_rng(0)
    for n in range(1, 5):
        starts = np.r_[rng.integers(0, 10**7 - 200, 3000 * n), rng.integers(0, 4 * 10**6, 600 * n)]
        (tmp_path / f"{n}.tagAlign").write_text("".join(f"chr1\t{s}\t{s + 36}\tN\t1000\t+\n" for s in starts))
    fit = tw.auto(tmp_path, **QUICK)
    assert chosen(fit)["window"] == "100000" and "depth" in fit and fit.means.shape == (1, 2)
