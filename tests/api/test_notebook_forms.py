"""What a notebook gives and takes: DataFrames, regions as text, folders of results and NetCDF."""

import hashlib

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sample_arrays import REGIONS

import twoway_dist as tw
from twoway_dist.api.simulation import separated_model

FIT = "--clusters", 2, "--states", 3, "--method", "variational"
PEAKS = pd.DataFrame(
    {
        "chrom": ["chr1", "chr2", "chr1"],
        "start": [9000, 10, 250],
        "end": [20_000, 7000, 450],
        "strand": list("+-+"),
    },
    index=[7, 3, 5],
)
SIZES = {"chr1": 80_000, "chr2": 40_000}


@pytest.fixture(scope="module")
def data():
    drawn = tw.simulate(separated_model(2, 3), 6, {"chr1": 400, "chr2": 200}).value.compute()
    parts = [
        x.assign_coords(sample=("window", [name] * 600))
        for x, name in ((drawn, "A"), (drawn.roll(window=9), "B"))
    ]
    return xr.concat(parts, "window")


@pytest.fixture(scope="module")
def fit(data):
    return tw.fit(data, 2, 3, "variational")


@pytest.fixture
def bed(tmp_path):
    path = tmp_path / "peaks.bed"
    PEAKS.assign(name="x", score=0).iloc[:, [0, 1, 2, 4, 5, 3]].to_csv(
        path, sep="\t", header=False, index=False
    )
    return path


@pytest.mark.parametrize("text", REGIONS)
def test_a_region_is_selected_by_its_text(text, data):
    found = tw.region(data.chunk(), text)
    wanted = (data.chrom == "chr1") & (data.end > 5200) & (data.start < 5500)
    assert found.chunks
    xr.testing.assert_equal(found.compute(), data[:, wanted])


def test_other_regions(data):
    assert tw.region(data, "B/2").sizes["window"] == 200
    assert tw.region(data, "chr2:5200").start.values.tolist() == [5200, 5200]
    assert tw.region(tw.region(data, "A/chr2"), "1k-2k").sizes["window"] == 5
    for text, fault in (
        ("chr9", "'chr1', 'chr2'"),
        ("chr1:9-3", "end after"),
        ("chr1:5M-6M", "no window"),
        ("1k-2k", "chromosome"),
    ):
        with pytest.raises(tw.InputError, match=fault):
            tw.region(data, text)


def test_write_results_writes_what_the_command_does_and_segments_are_its_beds(
    data, fit, bed, tmp_path, twoway
):
    tw.save(data, tmp_path / "data.zarr")
    twoway(
        "fit", tmp_path / "data.zarr", *FIT, "--annotation", bed, "--anchors", bed, "-o", tmp_path / "theirs"
    )
    ours = tw.write_results(data, fit, tmp_path / "ours", annotations={"peaks": PEAKS}, anchors=bed)
    names = {path.name for path in (tmp_path / "theirs").iterdir()}
    assert names == {path.name for path in ours.iterdir()}
    for name in (name for name in names if name.endswith((".tsv", ".bed"))):
        assert (ours / name).read_text() == (tmp_path / "theirs" / name).read_text(), name
    table = tw.segments(tw.decode(data, fit))
    pd.testing.assert_frame_equal(table, tw.segments(ours))
    for sample, own in table.groupby("sample"):
        written = pd.read_table(ours / f"{sample}.segments.bed", header=None)
        assert own.drop(columns="sample").values.tolist() == written.values.tolist()
    with pytest.raises(tw.InputError, match="already holds"):
        tw.write_results(data, fit, ours)
    with pytest.raises(tw.InputError, match="no option 'states'"):
        tw.write_results(data, fit, ours, force=True, states=3)


@pytest.mark.expects("window(s) have no data")
def test_segments_off_a_genome_and_by_cluster():
    model = tw.make_model([1], [[0.5, 0.5], [0.5, 0.5]], [[0, 9]], variance=1)
    cells = xr.DataArray([[0, 0, np.nan, 0, 9, 9]], dims=("feature", "window"))
    assert tw.segments(tw.decode(cells, model)).values.tolist() == [[0, 2, 1], [3, 4, 1], [4, 6, 2]]
    model = tw.make_model([0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], [[0, 9], [20, 29]], variance=1, paths="each")
    labels = tw.decode(tw.simulate(model, 8, 100).value, model)
    for cluster, own in tw.segments(labels).groupby("cluster"):
        path = np.repeat(own.state, (own.end - own.start) // 200)
        np.testing.assert_array_equal(path, labels.cluster_state.sel(cluster=cluster))


def test_a_folder_loads_as_its_model_with_its_names_and_colours(data, fit, tmp_path):
    (tmp_path / "names.tsv").write_text("state\tname\tcolour\n2\tOpen\t#ff0000\n")
    out = tw.write_results(data, fit, tmp_path / "out", name_files=tmp_path / "names.tsv")
    model = tw.load(out)
    np.testing.assert_array_equal(model.means, fit.means)
    labels = tw.decode(data, model)
    assert labels.state_colour[1] == "#ff0000" and set(tw.segments(labels).state_name) == {"1", "Open", "3"}
    again = tw.write_results(data, model, tmp_path / "again")
    assert (again / "names.tsv").read_text() == (out / "names.tsv").read_text()


@pytest.mark.slow
def test_results_go_through_netcdf(data, fit, tmp_path):
    automatic = tw.auto(np.exp(data / 2))
    for number, model in enumerate([fit, automatic, tw.load(tw.write_results(data, fit, tmp_path / "out"))]):
        model.to_netcdf(tmp_path / f"{number}.nc")
        back = xr.load_dataset(tmp_path / f"{number}.nc")
        xr.testing.assert_equal(back, model)
        assert back.converged and tw.loglik(np.abs(data), back) == tw.loglik(np.abs(data), model)
    for name, result in {"labels": tw.decode(data, fit), "grid": tw.select(data, [1], [2, 3], 1)}.items():
        result.to_netcdf(tmp_path / f"{name}.nc")
        xr.testing.assert_equal(xr.load_dataset(tmp_path / f"{name}.nc"), result)


def test_a_dataframe_of_windows_is_read_as_its_file_is(data):
    one = data.isel(window=slice(600)).drop_vars("sample")
    frame = pd.DataFrame({name: one[name].values for name in ("chrom", "start", "end")}).join(
        one.to_pandas().T
    )
    frame = frame.astype({"chrom": "category"}).set_axis(np.arange(600) * 3)
    xr.testing.assert_equal(tw.read(frame), one)
    shifted = frame.assign(
        start=frame.start + 1, end=frame.end
    )  # which a file's reader would take to count from 1
    assert tw.read(shifted).start[0] == 1
    wider = tw.read(frame, window=400, chrom_sizes=pd.Series(SIZES))
    np.testing.assert_allclose(wider, one.variable.coarsen({"window": 2}, "mean"))


def test_dataframes_of_intervals_serve_as_files_do(data, fit, bed):
    options = {"window": 200, "chrom_sizes": SIZES, "statistic": "coverage"}
    xr.testing.assert_equal(tw.read({"peaks": PEAKS}, **options), tw.read(bed, **options))
    windows = pd.DataFrame({"chrom": ["chr1", "chr2"], "start": 0, "end": 30_000})
    assert tw.read(PEAKS, windows=windows).values.tolist() == [[2, 1]]
    labels = tw.decode(data, fit)
    xr.testing.assert_equal(tw.enrichment(labels, {"peaks": PEAKS}), tw.enrichment(labels, bed))
    assert tw.enrichment(labels, PEAKS).annotation.values.tolist() == ["annotation"]
    xr.testing.assert_equal(tw.neighbourhood(labels, PEAKS), tw.neighbourhood(labels, bed))
    for frame, fault in (
        (PEAKS.drop(columns="end"), "lacks 'end'"),
        (PEAKS.assign(end=300), "index 7 starts"),
        (PEAKS.assign(start=[1, None, 2]), "index 3 needs"),
    ):
        with pytest.raises(tw.InputError, match=fault):
            tw.enrichment(labels, frame)


def test_a_folder_has_the_checksums_of_the_files_that_a_sheet_lists(bed, tmp_path, twoway):
    (tmp_path / "sheet.tsv").write_text("file\tname\npeaks.bed\ta\n")
    (tmp_path / "sizes").write_text("chr1\t80000\nchr2\t40000\n")
    reading = "--window", 200, "--chrom-sizes", tmp_path / "sizes", "--statistic", "presence"
    twoway(
        "fit",
        tmp_path / "sheet.tsv",
        *reading,
        "--family",
        "bernoulli",
        "--clusters",
        1,
        "--states",
        2,
        "-o",
        tmp_path / "out",
    )
    twoway("report", tmp_path / "out")
    listed = dict(
        line.split("  ")[::-1] for line in (tmp_path / "out/inputs.sha256").read_text().splitlines()
    )
    paths = [tmp_path / name for name in ("sheet.tsv", "peaks.bed", "sizes")]
    assert listed == {str(path): hashlib.sha256(path.read_bytes()).hexdigest() for path in paths}
