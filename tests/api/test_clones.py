"""Clones and their copy numbers, from simulated single cells and from real ones."""

import anndata
import numpy as np
import pandas as pd
import pytest
import twins
import xarray as xr
from distributed import Client
from sklearn.metrics import adjusted_rand_score, homogeneity_score

import twoway_dist as tw

pytestmark = pytest.mark.slow

CALLING = {
    "method": "variational",
    "family": "negative-binomial",
    "offset": "depth",
    "paths": "each",
    "structure": "copy-numbers",
    "levels": "window",
}
WIDTH = 5_000_000
UNMAPPABLE = [100, 101, 330]
COPIES = np.full((3, 400), 2)  # ten chromosomes of 40 windows
COPIES[:, 40:70] = 3
COPIES[:, 200:240] = 1
COPIES[1, 130:150] = 4
COPIES[2, 280:284] = 3  # 20 Mb
MAPPABLE = np.delete(np.arange(400), UNMAPPABLE)


def cells(copies, seed=0, reads=1000, prefix="cell"):
    """Counts for a row of copy numbers each, with depths, windows' levels, and a bias that varies."""
    levels, bias = np.random.default_rng(0).normal(size=(2, 400))
    rng = np.random.default_rng([1, seed])
    means = copies / 2 * np.exp(0.1 * levels + rng.normal(0, 0.04, (len(copies), 1)) * bias)
    means = means * reads * rng.lognormal(0, 0.3, (len(copies), 1))
    means[:, UNMAPPABLE] *= 0.01
    starts = np.arange(400) % 40 * WIDTH
    coords = {
        "feature": [f"{prefix}{n}" for n in range(len(copies))],
        "chrom": ("window", np.repeat([f"chr{n + 1}" for n in range(10)], 40)),
        "start": ("window", starts),
        "end": ("window", starts + WIDTH),
    }
    counts = rng.poisson(means * rng.gamma(400, 1 / 400, means.shape))
    return xr.DataArray(counts.astype(float), coords, ("feature", "window"))


CLONES = np.repeat([0, 1, 2], [140, 55, 5])


@pytest.fixture(scope="module")
def tumour():
    data = cells(COPIES[CLONES])
    return data, tw.auto(data)


def copies_by_cell(labels):
    return labels.copy_number.sel(cluster=labels.feature_cluster).values


def test_auto_finds_a_rare_clone_and_every_copy_number(tumour):
    data, fit = tumour
    labels = tw.decode(data, fit)
    assert adjusted_rand_score(CLONES, labels.feature_cluster) == 1
    assert np.flatnonzero(labels.is_set_aside).tolist() == UNMAPPABLE
    assert (copies_by_cell(labels) == COPIES[CLONES])[:, MAPPABLE].mean(1).min() > 0.995
    assert (copies_by_cell(labels)[-1, 280:284] == 3).all()
    assert not labels.is_misfit.any()
    assert any("no reference" in line for line in fit.choices)


def test_two_large_clones_that_differ_in_one_short_gain_are_told_apart():
    clones = np.repeat([0, 2], [90, 60])
    assert adjusted_rand_score(clones, tw.auto(cells(COPIES[clones])).membership.argmax("cluster")) == 1


@pytest.mark.parametrize("seed", range(3))
def test_a_pure_population_stays_one_clone(seed):
    assert tw.auto(cells(COPIES[[0] * 150], seed)).sizes["cluster"] == 1


@pytest.mark.parametrize("kind", ["ratios", "log2 ratios", "copy numbers"])
def test_ratios_and_whole_numbers_give_the_same_clones_and_are_not_standardised(kind, tumour):
    data = tumour[0][:, MAPPABLE]
    ratios = data / data.mean("window")
    whole = COPIES[CLONES][:, MAPPABLE]
    whole = whole + (np.random.default_rng(0).random(whole.shape) < 0.005)
    data = {"ratios": ratios, "log2 ratios": np.log2(ratios), "copy numbers": data.copy(data=whole)}[kind]
    fit = tw.auto(data)
    labels = tw.decode(data, fit)
    assert "scores" not in fit.transform
    assert adjusted_rand_score(CLONES, labels.feature_cluster) == 1
    assert (copies_by_cell(labels) == COPIES[CLONES][:, MAPPABLE]).mean() > 0.99


def test_the_tumours_of_many_patients_and_uneven_coverage_keep_the_shared_path():
    rng = np.random.default_rng(0)
    patients = cells(np.repeat(rng.choice([1, 2, 2, 2, 3], (30, 20)), 20, 1))
    uneven = cells(np.tile(rng.lognormal(0, 0.8, 400), (30, 1)))
    for data in patients, uneven:
        assert "paths" not in tw.auto(data, clusters=1).attrs


@pytest.mark.expects(
    "fit no cluster", "the data is unlike", "are new to the model", "the data lacks the model's"
)
def test_odd_cells_are_flagged_and_ordinary_new_ones_are_not(tumour):
    _, fit = tumour
    rng = np.random.default_rng(2)
    new = cells(np.array([COPIES[0], COPIES[1], COPIES[:2].mean(0), np.full(400, 2), *COPIES[[0, 0]]]), 5)
    new = new.assign_coords(feature=["usual", "other", "doublet", "diploid", "noisy", "shallow"])
    new[4] = rng.poisson(new[4] * rng.gamma(10, 0.1, 400))
    new[5] = rng.binomial(new[5].astype(int), 0.001)
    labels = tw.decode(new, fit)
    assert labels.is_misfit.values.tolist() == [False, False, True, True, True, True]


@pytest.mark.expects("ploidy of cluster 1 is ambiguous")
def test_a_flat_genome_has_an_ambiguous_ploidy_until_it_is_given():
    data = cells(np.full((30, 400), 2))
    fit = tw.fit(data, 1, 8, **CALLING)
    assert (fit["ploidy"].item(), fit.other_ploidy.item()) == pytest.approx((2, 4), abs=0.02)
    given = tw.fit(data, 1, 8, ploidy=4, **CALLING)
    assert given["ploidy"].item() == pytest.approx(4, abs=0.02) and not given.warnings


def test_a_reference_tells_a_short_shared_gain_from_a_level():
    copies = np.vstack([np.full((20, 400), 2), COPIES[[0] * 40]])
    copies[20:, 350] = 5
    data = cells(copies).assign_coords(feature=[f"{'normal' if n < 20 else 'cell'}{n}" for n in range(60)])
    fit = tw.auto(data, reference=["normal*"])
    found = copies_by_cell(tw.decode(data, fit))
    np.testing.assert_array_equal(found[:, MAPPABLE], copies[:, MAPPABLE])
    assert any("the reference sets" in line for line in fit.choices)
    with pytest.raises(tw.InputError, match="the reference names 'blood\\*'"):
        tw.fit(data, 2, 8, reference=["blood*"], **CALLING)


def test_a_covariate_stands_for_the_levels():
    data = cells(COPIES[CLONES[:195]])[:, MAPPABLE]
    gc = np.random.default_rng(0).normal(size=(2, 400))[0, MAPPABLE]
    covariates = xr.Dataset({"gc": ("window", gc)})
    fit = tw.fit(data, 2, 8, covariates=covariates, **CALLING | {"levels": "none"})
    assert fit.coefficients.item() == pytest.approx(0.1, abs=0.01)
    found = copies_by_cell(tw.decode(data, fit, covariates=covariates))
    assert (found == COPIES[CLONES[:195]][:, MAPPABLE]).mean() > 0.99


def test_a_checkpoint_and_workers_give_the_same(tumour, cluster, tmp_path):
    data, fit = tumour

    def stop(stage, *_):
        if stage == "fitting":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        tw.fit(data, 3, 12, checkpoint=tmp_path / "state.npz", progress=stop, **CALLING)
    resumed = tw.fit(data, 3, 12, checkpoint=tmp_path / "state.npz", **CALLING)
    tw.save(data, tmp_path / "data.zarr")
    with twins.many_tasks(), Client(cluster):
        there = tw.fit(tw.read(tmp_path / "data.zarr"), 3, 12, **CALLING).compute()
    for other in resumed, there:
        assert float(other.loglik) == pytest.approx(float(fit.loglik), rel=1e-6)
        np.testing.assert_array_equal(other.cluster_state, fit.cluster_state)


def test_the_command_writes_segments_events_and_a_report(tumour, twoway, tmp_path):
    tw.save(tumour[0], tmp_path / "data.zarr")
    out = tmp_path / "out"
    assert "ploidy 1.97" in twoway("auto", tmp_path / "data.zarr", "-o", out).stdout
    clusters = pd.read_table(out / "clusters.tsv")
    assert not clusters.is_misfit.any() and (out / "segments.bed").exists()
    usual, gained, rare = clusters.cluster[[0, 140, 195]]

    seg = pd.read_table(out / "clones.seg")
    line = seg[(f"clone_{gained}" == seg.ID) & (seg["seg.mean"] == 1)]
    assert line.values.tolist() == [[f"clone_{gained}", "chr4", 10 * WIDTH + 1, 30 * WIDTH, 20, 1]]
    events = pd.read_table(out / "gains_losses.tsv").query(f"cluster == {usual}")
    assert events[["chrom", "start", "change", "copy_number"]].values.tolist() == [
        ["chr2", 0, "gain", 3],
        ["chr6", 0, "loss", 1],
    ]
    # With no reference, the window at a breakpoint that all clones share may go to its level.
    np.testing.assert_allclose(events.end / WIDTH, [30, 40], atol=1)
    assert sorted(pd.read_table(out / "private_breakpoints.tsv").values.tolist()) == sorted(
        [
            [gained, "chr4", 10 * WIDTH, 2, 4],
            [gained, "chr4", 30 * WIDTH, 4, 2],
            [rare, "chr8", 4 * WIDTH, 3, 2],
        ]
    )
    page = (out / "report.html").read_text()
    assert "Each clone&#39;s copy numbers" in page and "3 window(s) have too few reads" in page
    twoway("report", out, "--export", "bed9")
    twoway("decode", tmp_path / "data.zarr", "--model", out, "-o", tmp_path / "again")
    assert (tmp_path / "again/clones.seg").read_text() == (out / "clones.seg").read_text()


@pytest.mark.expects("the windows were sorted", "the data lacks the model's")
@pytest.mark.parametrize("has_names", [True, False])
def test_annotate_keeps_the_order_of_the_anndata(has_names, tumour):
    data, fit = tumour
    rng = np.random.default_rng(0)
    rows, columns = rng.permutation(200), rng.permutation(400)
    var = pd.DataFrame({name: data[name].values[columns] for name in ("chrom", "start", "end")})
    var.index = [f"bin{n}" if has_names else str(at) for at, n in enumerate(columns)]
    adata = anndata.AnnData(data.values[np.ix_(rows, columns)], var=var)
    adata.obs_names = data.feature.values[rows]
    read = tw.read(adata)
    assert not has_names or read.var_name.values.tolist() == [f"bin{n}" for n in range(400)]

    adata = adata[::-1, ::-1].copy()
    rows, columns = rows[::-1], columns[::-1]
    tw.annotate(adata, read[1:], fit)
    kept = adata.obs_names != read.feature.values[0]
    assert adata.obs["twoway_cluster"].isna().tolist() == (~kept).tolist()
    assert adjusted_rand_score(CLONES[rows][kept], adata.obs["twoway_cluster"][kept]) == 1
    copies = adata.layers["twoway_copy_number"][kept]
    assert (copies == COPIES[CLONES][np.ix_(rows[kept], columns)])[
        :, np.isin(columns, MAPPABLE)
    ].mean() > 0.995
    assert np.nanmedian(np.abs(np.log2((adata.layers["twoway_profile"] + 1) / (adata.X + 1)))) < 0.08


@pytest.mark.expects("fit no cluster")
def test_real_cells_show_the_sub_clones_of_their_lines(public_data):
    data = tw.read(public_data / "cells/ov2295_counts.tsv.gz")
    lines = pd.read_table(public_data / "cells/ov2295_lines.tsv", index_col=0).label[data.feature.values]
    labels = tw.decode(data, tw.auto(data))
    clones = labels.feature_cluster.to_series()
    assert homogeneity_score(lines, clones) == pytest.approx(1)
    assert clones.groupby(lines).nunique().min() >= 2 and clones.nunique() <= 15
    ploidies = labels.copy_number.mean("window").sel(cluster=labels.feature_cluster).to_series()
    np.testing.assert_allclose(ploidies.groupby(lines).mean(), [1.9, 3.6, 4.1], atol=0.15)  # HMMcopy's
