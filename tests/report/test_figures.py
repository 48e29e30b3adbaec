"""The figures in matplotlib, and their files."""

import re
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.colors import LogNorm

import twoway_dist as tw
from twoway_dist.api.simulation import separated_model
from twoway_dist.report import genome_axis
from twoway_dist.report.genome_axis import GenomeAxis

plt.switch_backend("agg")


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def data():
    drawn = tw.simulate(separated_model(2, 3), 6, {"chr1": 400, "chr2": 200}).value.compute()
    drawn = drawn.assign_coords(feature=np.array([r"$\bad$", "<b>", *"abcd"], object))
    parts = [
        x.assign_coords(sample=("window", [name] * 600))
        for x, name in ((drawn, "A"), (drawn.roll(window=9), "B"))
    ]
    return xr.concat(parts, "window").drop_isel(window=range(100, 150))


def on_windows(start, end):
    places = {"chrom": ["c"] * len(start), "start": start, "end": end}
    coords = {name: ("window", np.array(values)) for name, values in places.items()}
    return xr.DataArray(np.zeros((1, len(start))), coords, ("feature", "window"))


@given(
    st.lists(
        st.tuples(st.sampled_from([0, 0, 0, 7, 300]), st.sampled_from([20, 20, 20, 3])),
        min_size=1,
        max_size=40,
    ),
    st.integers(1, 90),
)
def test_the_windows_under_a_pixel_are_those_that_overlap_it(windows, pixels):
    end = np.cumsum(np.sum(windows, 1))
    start = end - np.array(windows)[:, 1]
    edges = np.linspace(start[0], end[-1], pixels + 1).round(7)
    first, stop = GenomeAxis.of(on_windows(start, end)).windows_under(pixels)[:, 0]
    for n in range(pixels):
        drawn = list(range(first[n], stop[n]))
        overlapping = np.flatnonzero((start < edges[n + 1]) & (end > edges[n])).tolist()
        may_choose = len(overlapping) == 2 and edges[1] - edges[0] <= 20
        assert drawn == overlapping or (may_choose and drawn in (overlapping[:1], overlapping[1:]))


def test_too_many_uneven_windows_are_placed_nearly(monkeypatch):
    monkeypatch.setattr(genome_axis, "_MOST_STRETCHES", 100)
    start = np.cumsum(np.random.default_rng(0).integers(10, 50, 5000))
    axis = GenomeAxis.of(on_windows(start, start + 5))
    assert not axis.is_exact and len(axis.runs[0, 0].stretches.start) < 110
    exact = start.searchsorted(np.linspace(start[0], start[-1], 50, endpoint=False))
    np.testing.assert_allclose(axis.windows_under(50)[0, 0], exact, atol=6)


def test_samples_are_stacked_by_cluster_and_a_gap_stays_open(data):
    labels = tw.decode(data, separated_model(2, 3))
    ax = tw.plot.data(data, labels, region="chr1", cmap="Greys", vmax=2)
    order = np.argsort(labels.feature_cluster.values, kind="stable")
    first, second = (image.get_array().filled(np.nan)[:, ::4] for image in ax.images[:2])
    np.testing.assert_allclose(second, tw.region(data, "B/chr1")[order], rtol=1e-5, atol=1e-6)
    assert first.shape == second.shape and np.isnan(first[0]).nonzero()[0].tolist() == list(range(100, 150))
    assert all(image.get_cmap().name == "Greys" and image.get_clim()[1] == 2 for image in ax.images[:2])
    names = data.feature.values[order].tolist()
    assert [label.get_text() for label in ax.get_yticklabels()] == ["A", *names, "B", *names]


def test_depths_are_evened_out(data):
    counts = np.abs(data)
    deeper = counts * np.arange(1, 7)[:, None] * np.where(data["sample"] == "B", 5, 1)
    one, other = (
        tw.plot.data(x, region="B/chr2", even_depth=True).images[0].get_array()
        for x in (counts, deeper.chunk())
    )
    np.testing.assert_allclose(one, other, rtol=1e-4, atol=1e-5)
    with pytest.raises(tw.InputError, match="counts or heights"):
        tw.plot.data(-counts, even_depth=True)


def test_keywords_reach_matplotlib(data):
    model = separated_model(2, 3)
    assert isinstance(tw.plot.transitions(model, norm=LogNorm()).images[0].norm, LogNorm)
    assert tw.plot.means(model, vmin=-7).images[0].get_clim()[0] == -7
    assert tw.plot.predicted(data, model, cmap="magma", gaps="ignore").images[0].get_cmap().name == "magma"
    folds = tw.enrichment(
        tw.decode(data, model), pd.DataFrame({"chrom": ["chr1"], "start": 0, "end": 900}), by="sample"
    )
    assert tw.plot.enrichment(folds, vmax=3).images[0].get_clim()[1] == 3


def test_changes_are_ranked_by_bases(data):
    labels = tw.decode(data, separated_model(2, 3))
    table = labels.window_state.to_dataframe().pivot(
        index=["chrom", "start"], columns="sample", values="window_state"
    )
    sizes = table.dropna().astype(int).query("A != B").value_counts() * 0.2
    ax = tw.plot.changes(labels)
    drawn = {
        label.get_text(): bar.get_width() for label, bar in zip(ax.get_yticklabels(), ax.patches, strict=True)
    }
    assert drawn == pytest.approx({f"{a} to {b}": size for (a, b), size in sizes.items()})
    assert list(drawn.values()) == sorted(drawn.values(), reverse=True)


@pytest.mark.slow
def test_figures_are_exported_with_live_text_and_follow_the_names(data, tmp_path, twoway):
    tw.save(data, tmp_path / "data.zarr")
    (tmp_path / "peaks.bed").write_text("chr1\t150\t9000\n")
    out = tmp_path / "out"
    (out / "figures").mkdir(parents=True)
    (out / "figures/mine.svg").write_text("mine")
    more = "--annotation", tmp_path / "peaks.bed", "--anchors", tmp_path / "peaks.bed"
    twoway("auto", tmp_path / "data.zarr", *more, "--export", "figures", "-o", out)
    stems = (
        "data examples states means transitions coverage changes.A.B enrichment neighbourhood.peaks selection"
    )
    names = {f"{stem}.{kind}" for stem in [*stems.split(), "convergence"] for kind in ("svg", "pdf", "png")}
    assert {path.name for path in (out / "figures").iterdir()} == names | {"mine.svg"}
    for path in (out / "figures" / name for name in names if name.endswith(".svg")):
        root = ElementTree.parse(path).getroot()
        sizes = [float(re.search(r"([\d.]+)px", text.get("style"))[1]) for text in root.findall(".//{*}text")]
        assert min(sizes) >= 6 and float(root.get("width").removesuffix("pt")) <= 7.2 * 72 + 0.01
        assert b"/FontFile2" in path.with_suffix(".pdf").read_bytes()
    texts = [text.text for text in ElementTree.parse(out / "figures/data.svg").findall(".//{*}text")]
    assert {r"$\bad$", "<b>", "A", "B"} <= set(texts)
    assert "chosen" in tw.plot.selection(tw.load(out)).get_legend().get_texts()[-1].get_text()

    (tmp_path / "names.tsv").write_text("state\tname\tcolour\n1\tOpen\t#123456\n")
    twoway("report", out, "--names", tmp_path / "names.tsv", "--forget", "anchors")
    assert not list(out.glob("figures/neigh*")) and "#123456" in (out / "figures/coverage.svg").read_text()
    assert tw.plot.coverage(out).get_yticklabels()[0].get_text() == "1 Open"
    twoway("decode", tmp_path / "data.zarr", "--model", out, "-o", out, "--force")
    assert [path.name for path in (out / "figures").iterdir()] == ["mine.svg"]
