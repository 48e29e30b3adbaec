"""Many samples: rounded labels, resumed labelling, added samples, and the report that compares them all."""

import gzip
import shutil
import subprocess
import sys
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, get_task_stream
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import cohen_kappa_score

import twoway_dist as tw
from twoway_dist.analysis.differences.disagreements import state_distances
from twoway_dist.engine import converted, graphs
from twoway_dist.engine.converted import KeptPieces
from twoway_dist.engine.storage import sweeps
from twoway_dist.pipeline.running import run_job

MEANS = [[0.02, 0.9, 0.1], [0.02, 0.8, 0.1], [0.02, 0.1, 0.9]]
TRANSITION = 0.94 * np.eye(3) + 0.02
SIZES = {"chr1": 1500, "chr2": 700}


def write_samples(folder, numbers, sizes=SIZES):
    """Even samples share one path and odd ones another, but for chr2:60,000-70,000, where all differ."""
    folder.mkdir(exist_ok=True)
    for number in numbers:
        for chrom, size in sizes.items():
            path = np.random.default_rng([0, size]).integers(3, size=size // 20 + 1).repeat(20)[:size]
            if number % 2 and chrom == "chr1":
                path[:600] = np.where(np.arange(600) % 100 < 10, 2, path[:600])
            if chrom == "chr2":
                path[300:350] = number % 3
            marks = np.random.default_rng([number, size]).random((size, 3)) < np.transpose(MEANS)[path]
            lines = np.full((size, 6), ord("\t"), np.uint8)
            lines[:, ::2] = marks + ord("0")
            lines[:, -1] = ord("\n")
            text = f"s{number:02}\t{chrom}\na\tb\tc\n".encode() + lines.tobytes()
            (folder / f"s{number:02}_{chrom}_binary.txt.gz").write_bytes(gzip.compress(text, 1))
    return folder


@pytest.fixture
def model(tmp_path):
    made = tw.make_model([1 / 3] * 3, TRANSITION, MEANS, family="bernoulli")
    made = made.assign(known_cluster=("feature", [1, 2, 3])).assign_coords(feature=list("abc"))
    tw.save(made, tmp_path / "model.zarr")
    return tmp_path / "model.zarr"


@pytest.mark.parametrize("precision", [0.01, 0.0001, 1e-7, 0])
def test_probabilities_are_stored_to_the_stated_precision(twoway, tmp_path, model, precision):
    files = write_samples(tmp_path / "in", range(2))
    twoway("decode", files, "--model", model, "--precision", precision, "-o", tmp_path / "out")
    exact = tw.decode(tw.read(files), tw.load(model))
    stored = tmp_path / "out/labels.zarr"
    tw.save(tw.load(stored), tmp_path / "copy.zarr")
    for labels in tw.load(stored), xr.open_zarr(stored, consolidated=False), tw.load(tmp_path / "copy.zarr"):
        assert_array_equal(labels.window_state, exact.window_state)
        gap = float(abs(labels.state_probability - exact.state_probability).max())
        assert precision / 2 <= gap <= precision + 1e-15
        assert labels.state_probability.attrs.get("precision", 0) == precision
    assert not list((tmp_path / "out/.twoway").glob("*.labels"))


def test_stored_rounded_labels_open():
    labels = tw.load(Path(__file__).parents[1] / "stored/rounded/labels.zarr")
    assert labels.state_probability.attrs["precision"] == 0.01
    assert_allclose(labels.state_probability.sum("state"), 1, atol=0.03)
    assert_array_equal(labels.state_probability.argmax("state") + 1, labels.window_state)
    assert labels.end.values[-1] == 8000


@pytest.mark.slow
def test_a_large_job_is_small_and_resumes_its_labelling(twoway, tmp_path, model, cluster):
    files = write_samples(tmp_path / "in", range(2), {"chr1": 700_001, "chr2": 400_000})
    twoway("decode", files, "--model", model, "-o", tmp_path / "whole")
    whole = tw.load(tmp_path / "whole/labels.zarr")
    exact = tw.decode(tw.read(files), tw.load(model))
    assert_allclose(whole.state_probability, exact.state_probability, atol=0.01 + 1e-12, rtol=0)
    for name in "window_state", "sample", "chrom", "start", "end":
        assert_array_equal(whole[name], exact[name])
    assert sum(x.stat().st_size for x in (tmp_path / "whole/labels.zarr").rglob("*")) < 2 * len(whole.window)

    # A run that stops after its labelling, as a killed one does, and of whose chunks two are spoilt.
    out = tmp_path / "out"
    waiting = out / ".twoway/checkpoint.labels"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("twoway_dist.pipeline.job.write_results", lambda *_: 1 / 0)
        with (
            pytest.raises(ZeroDivisionError),
            run_job([files], out, {"model": model}, print, is_selecting=False),
        ):
            pass
    first, second, *others = sorted(waiting.glob("*/shares/c/*/0"))
    first.unlink()
    second.write_bytes(second.read_bytes()[:100])
    kept = {path.stat().st_ino for path in others}
    twoway("decode", files, "--model", model, "-o", out, "--resume", "--scheduler", cluster.scheduler_address)
    xr.testing.assert_identical(tw.load(out / "labels.zarr").compute(), whole.compute())
    assert kept <= {path.stat().st_ino for path in (out / "labels.zarr").rglob("*")}
    assert (out / "s01.segments.bed").read_bytes() == (tmp_path / "whole/s01.segments.bed").read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize("flags", [[], ["--precision", 0.01]])
def test_added_samples_give_the_folder_of_all_at_once(twoway, tmp_path, model, flags):
    twoway(
        "decode",
        write_samples(tmp_path / "all", range(4)),
        "--model",
        model,
        *flags,
        "-o",
        tmp_path / "whole",
    )
    out = tmp_path / "out"
    twoway("decode", write_samples(tmp_path / "some", range(2)), "--model", model, *flags, "-o", out)
    shutil.copytree(
        out / "labels.zarr", tmp_path / "linked.zarr", copy_function=lambda a, b: Path(b).hardlink_to(a)
    )
    before = tw.load(out / "labels.zarr").compute()
    for number in 2, 3:
        said = twoway("add", out, write_samples(tmp_path / f"more{number}", [number])).output
    assert "Added 's03'" in said and not (out / "report.html").exists()
    xr.testing.assert_identical(tw.load(tmp_path / "linked.zarr").compute(), before)
    twoway("report", out)
    added, whole = (tw.load(folder / "labels.zarr") for folder in (out, tmp_path / "whole"))
    xr.testing.assert_allclose(added, whole.assign(feature_misfit=before.feature_misfit))
    for name in "s00.segments.bed", "s03.segments.bed", "coverage.tsv", "changes.tsv", "differences.bed":
        assert (out / name).read_text() == (tmp_path / "whole" / name).read_text()
    pictures = [tw.load(folder / "report.zarr").picture_cells for folder in (out, tmp_path / "whole")]
    assert_allclose(*pictures)
    assert "has the sample(s) 's03' already" in twoway("add", out, tmp_path / "more3", status=2).output
    assert (out / "report.html").exists()


def test_an_added_sample_keeps_the_folder_s_clusters(twoway, tmp_path):
    free = tw.make_model([0.5, 0.5], TRANSITION, MEANS[::2], family="bernoulli")
    tw.save(free, tmp_path / "model.zarr")
    out = tmp_path / "out"
    twoway("decode", write_samples(tmp_path / "in", [0]), "--model", tmp_path / "model.zarr", "-o", out)
    clusters = tw.load(out / "labels.zarr").feature_cluster.values
    swapped = tw.read(write_samples(tmp_path / "more", [1])).assign_coords(feature=list("cba"))
    tw.save(swapped, tmp_path / "swapped.zarr")
    twoway("add", out, tmp_path / "swapped.zarr")
    pinned = free.assign(known_cluster=("feature", clusters)).assign_coords(feature=list("abc"))
    assert_array_equal(
        tw.load(out / "labels.zarr").window_state[2200:], tw.decode(swapped, pinned).window_state
    )

    tw.save(swapped.drop_vars("sample"), tmp_path / "bare.zarr")
    assert "must be named samples" in twoway("add", out, tmp_path / "bare.zarr", status=2).output


def test_an_atlas_s_report_says_which_samples_are_alike_and_where_they_vary(twoway, tmp_path, model):
    files = write_samples(tmp_path / "in", range(14))
    (files / "s13_chr2_binary.txt.gz").unlink()
    twoway("decode", files, "--model", model, "-o", tmp_path / "out")
    labels = tw.load(tmp_path / "out/labels.zarr")
    table = labels.window_state.to_dataframe().pivot(
        index=["chrom", "start"], columns="sample", values="window_state"
    )

    kappas = pd.read_table(tmp_path / "out/sample_agreement.tsv", index_col=0)
    for pair in ["s00", "s01"], ["s02", "s13"]:
        expected = cohen_kappa_score(*table[pair].dropna().to_numpy().T)
        assert kappas.loc[pair[0], pair[1]] == pytest.approx(expected, abs=1e-4)

    distances = state_distances(tw.load(model), labels.feature_cluster.values)
    bins = pd.read_table(tmp_path / "out/variation.bedGraph", names=["chrom", "start", "end", "score"])
    top = bins.loc[bins.score.idxmax()]
    assert top.chrom == "chr2" and 60_000 <= top.start < 70_000
    states = table.loc["chr2"].loc[top.start : top.end - 1].dropna(axis=1).to_numpy(int)
    gaps = distances[states[:, :, None], states[:, None, :]].sum() / (25 * 13 * 12)
    assert top.score == pytest.approx(gaps / distances.max(), abs=1e-4)
    page = (tmp_path / "out/report.html").read_text()
    assert "Which samples are alike" in page and "bases change state" not in page
    assert (tmp_path / "out/differences.bed").exists()


@pytest.mark.slow
@pytest.mark.parametrize("is_large", [False, True])
def test_workers_write_the_same_results_as_threads(is_large, twoway, tmp_path, model, cluster, monkeypatch):
    if is_large:  # as a hundred genomes' labels are, which then go to the workers once
        monkeypatch.setattr(graphs, "_MOST_INLINED", 0)
    files = write_samples(tmp_path / "in", range(13), {"chr1": 120_000, "chr2": 45_000})
    flags = files, "--init", model, "--method", "variational", "--max-iter", 3, "--tol", 1
    twoway("fit", *flags, "-o", tmp_path / "threads")
    monkeypatch.setattr(sweeps, "_LEAST_WINDOWS", 1)
    with Client(cluster, set_as_default=False) as client, get_task_stream(client) as stream:
        twoway("fit", *flags, "--scheduler", cluster.scheduler_address, "-o", tmp_path / "workers")
    assert sum("sweep" in str(task["key"]) for task in stream.data) > 2 * 13
    for name in "s00.segments.bed", "s12.segments.bed", "coverage.tsv", "variation.bedGraph":
        assert (tmp_path / "workers" / name).read_bytes() == (tmp_path / "threads" / name).read_bytes()
    xr.testing.assert_allclose(
        *(tw.load(tmp_path / name / "labels.zarr").compute() for name in ("workers", "threads"))
    )


def test_converted_cells_beyond_the_memory_wait_in_scratch_files(tmp_path, model, monkeypatch):
    data = tw.read(write_samples(tmp_path / "in", range(2), {"chr1": 60_000}))
    options = {"init": tw.load(model), "method": "variational", "max_iter": 3, "tol": 1}
    kept = tw.fit(data, **options)
    argument = KeptPieces.argument
    monkeypatch.setattr(
        KeptPieces, "argument", lambda self, piece, client, _: argument(self, piece, client, float)
    )
    monkeypatch.setattr(converted, "_SPARE_BYTES", 0)
    (scratch := tmp_path / "scratch").mkdir()
    files = []
    with dask.config.set({"twoway.scratch": str(scratch)}):
        spilt = tw.fit(data, **options, progress=lambda *_: files.extend(scratch.glob("*/*.0")))
    assert files
    xr.testing.assert_allclose(spilt, kept)


@pytest.mark.slow
def test_after_a_warm_up_a_job_compiles_nothing(tmp_path, model):
    kind = "--family", "bernoulli", "--method", "variational", "--states", "3"
    files = write_samples(tmp_path / "in", range(2), {"chr1": 30_000})
    for command in ["warm-up", *kind], ["fit", files, *kind, "--clusters", "each", "-o", tmp_path / "out"]:
        done = subprocess.run(
            [sys.executable, "-m", "twoway_dist", *command], capture_output=True, text=True, check=True
        )
    assert "Compiling" not in done.stderr and "converged" in done.stdout
