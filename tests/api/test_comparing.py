import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import adjusted_rand_score

import twoway_dist as tw
from twoway_dist.api.simulation import separated_model
from twoway_dist.report.exports import write_segments


def labelled(states, width=10, clusters=(1, 1)):
    start = width * np.arange(len(states))
    coords = {
        "chrom": ("window", ["chr1"] * len(states)),
        "start": ("window", start),
        "end": ("window", start + width),
    }
    values = {
        "window_state": ("window", np.array(states, np.int16)),
        "feature_cluster": ("feature", list(clusters)),
    }
    return xr.Dataset(values, coords | {"state": [1, 2, 3], "feature": list("abcdef")[: len(clusters)]})


PATHS = st.lists(st.integers(0, 3), max_size=30).map(lambda states: [1, *states])


@given(PATHS, PATHS)
def test_overlap_equals_a_count_by_base(one, other):
    a, b = np.repeat(one, 10), np.repeat(other, 7)
    a, b = a[: len(b)], b[: len(a)]
    a, b = a[a * b > 0], b[a * b > 0]
    found = tw.compare(labelled(one), labelled(other, 7))
    assert found.overlap.values.tolist() == [
        [((a == v) & (b == w)).sum() for w in (1, 2, 3)] for v in (1, 2, 3)
    ]
    is_in_pair = (found.match.values[a - 1] == b) & found.is_paired.values[a - 1]
    assert found.agreement == pytest.approx(is_in_pair.mean()) and found.agreement >= (a == b).mean()
    assert found.adjusted_rand == pytest.approx(adjusted_rand_score(a, b))


def test_states_and_clusters_are_matched_whatever_their_numbers():
    found = tw.compare(
        labelled([1, 2, 3, 3], clusters=[1, 1, 1, 2, 2]), labelled([3, 1, 2, 2], clusters=[2, 2, 1, 1, 1])
    )
    assert found.match.values.tolist() == [3, 1, 2] and found.agreement == 1
    assert found.feature[found.changed].values.tolist() == ["c"]


def test_the_command_takes_folders_and_another_tools_bed(tmp_path, twoway, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tw.save(tw.simulate(separated_model(2, 3), 8, 300), "data.zarr")
    for states in 3, 2:
        twoway(
            "fit",
            "data.zarr",
            "--clusters",
            2,
            "--states",
            states,
            "--method",
            "variational",
            "-o",
            f"k{states}",
        )
    bed = pd.read_csv("k3/segments.bed", sep="\t", header=None).iloc[::-1]
    bed[0], bed[3] = "1", bed[3].map({1: "E10", 2: "<b>E2", 3: "=E1"})
    (tmp_path / "peer.bed").write_text('track name="x"\n' + bed.to_csv(sep="\t", header=False, index=False))
    assert "agreement 100.0%" in twoway("compare", "k3", "peer.bed", "k2", "-o", "out").stdout.splitlines()[0]
    matches = pd.read_csv("out/matches.tsv", sep="\t")
    assert matches.state_b[:3].tolist() == ["E10", "<b>E2", "'=E1"] and matches.is_paired[3:6].sum() == 2
    assert "<b>E2" not in (tmp_path / "out/report.html").read_text()
    assert "holds a fit" in twoway("compare", "k3", "k2", "-o", "k2", "--force", status=2).stderr
    for text, fault in (
        ("chr1 0 9 a\nchr1 5 20 b", "line 2: the segment overlaps"),
        ("chr1 0 9", "no segmentation"),
        ("chr7 0 9 a", "share no base"),
    ):
        (tmp_path / "bad.bed").write_text(text)
        assert fault in twoway("compare", "k3", "bad.bed", "-o", "none", status=2).stderr


def test_windows_off_a_genome_are_matched_by_their_labels():
    one, other = (
        labelled(states).drop_vars(["chrom", "start", "end"]).assign_coords(window=years)
        for states, years in (([1, 1, 2], [1990, 1991, 1992]), ([3, 1, 1], [1991, 1992, 1993]))
    )
    assert tw.compare(one, other).overlap.values.tolist() == [[0, 0, 1], [1, 0, 0], [0, 0, 0]]


@pytest.mark.skipif(not shutil.which("ChromHMM"), reason="ChromHMM is not installed")
def test_a_neighbourhood_equals_chromhmms(tmp_path):
    model, rng = separated_model(1, 4), np.random.default_rng(0)
    labels = tw.decode(tw.simulate(model, 3, {"chr1": 700, "chr2": 90}).value, model)
    write_segments(labels, tmp_path)
    table = pd.DataFrame(
        {
            0: rng.choice(["chr1", "chr2", "chr3"], 900),
            1: rng.integers(50, 30_000, 900),
            2: rng.choice(["+", "-"], 900),
        }
    )
    table.to_csv(tmp_path / "starts.txt", sep="\t", header=False, index=False)
    command = ["ChromHMM", "NeighborhoodEnrichment", "-noimage", "segments.bed", "starts.txt", "peer"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    peer, ours = (
        pd.read_csv(tmp_path / "peer.txt", sep="\t", index_col=0),
        tw.neighbourhood(labels, tmp_path / "starts.txt"),
    )
    assert ours.offset.values.tolist() == list(map(int, peer.columns))
    np.testing.assert_allclose(ours, peer, atol=1e-5)
    genes = (
        f"{c}\t{x - 49 * (s == '-')}\t{x + 1 + 70 * (s == '+')}\tg\t0\t{s}\n" for c, x, s in table.values
    )
    (tmp_path / "genes.bed").write_text("".join(genes))
    xr.testing.assert_equal(tw.neighbourhood(labels, tmp_path / "genes.bed"), ours)


def test_states_that_share_no_base_are_no_pair(tmp_path):
    (tmp_path / "a.bed").write_text("chr1 0 900 1\nchr1 900 950 2\nchr1 950 960 1\nchr2 0 10 3")
    (tmp_path / "b.bed").write_text("chr1 0 950 1\nchr1 950 960 2")
    found = tw.compare(tmp_path / "a.bed", tmp_path / "b.bed")
    assert found.is_paired.values.tolist() == [True, False, False]
    assert found.match.values.tolist() == [1, 1, 0]


@pytest.mark.parametrize(
    ("a", "b", "changed"),
    [
        ([1, 1, 2, 2, 2], [1] * 5, [0, 0, 0, 0, 0]),
        ([1, 1, 2, 2], [1, 2, 1, 2], [0, 1, 1, 0]),
        ([1, 1, 1], [1, 2, 2], [0, 0, 0]),
    ],
)
def test_a_feature_that_keeps_its_cluster_has_not_changed(a, b, changed):
    sides = (
        xr.Dataset({"feature_cluster": ("feature", x), "window_state": ("window", [1, 2])}) for x in (a, b)
    )
    assert tw.compare(*sides).changed.values.tolist() == changed
