import numpy as np
import pytest
import xarray as xr

import twoway_dist as tw
from twoway_dist.store import scratch

A = "chrom,start,end,x\nchr1,0,10,1\nchr1,20,30,2\nchr2,0,10,NA\n"
B = "chrom,start,end,y\n1,10,20,3\n1,20,30,4\n10,0,10,5\n"


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(name, content):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(content)
        return name

    return run


def test_one_table(twoway, write):
    said = twoway("ingest", write("a.csv", A), "-o", "s.zarr").stdout
    assert "1 features by 3 windows" in said and "chains   3" in said and "33.3%" in said
    xr.testing.assert_identical(tw.read("s.zarr").compute(), tw.read("a.csv"))


@pytest.mark.parametrize("memory", [1, scratch.MEMORY_CELLS])
def test_the_union_whatever_the_order(twoway, write, monkeypatch, memory):
    monkeypatch.setattr(scratch, "MEMORY_CELLS", memory)
    assert "matched chromosomes '1'" in twoway("ingest", write("a", A), write("b", B), "-o", "ab").stderr
    twoway("ingest", "a", "-o", "a.zarr")
    twoway("ingest", "b", "a.zarr", "-o", "ba")
    data, nan = tw.read("ab").compute(), np.nan
    np.testing.assert_array_equal(data, [[1, nan, 2, nan, nan], [nan, 3, 4, nan, 5]])
    assert list(data.chrom.values) == ["chr1", "chr1", "chr1", "chr2", "10"]
    xr.testing.assert_identical(tw.read("ba").sel(feature=["x", "y"]).compute(), data)


def test_one_name_in_two_files(twoway, write):
    twoway("ingest", write("a/x.csv", A), write("b/x.csv", A), "-o", "same")
    assert list(tw.read("same").feature) == ["a/x.csv:x", "b/x.csv:x"]
    twoway("ingest", write("c", "chrom,start,end,x\nchr3,0,10,7\n"), "a/x.csv", "-o", "apart")
    np.testing.assert_array_equal(tw.read("apart"), [[1, 2, np.nan, 7]])


def test_files_of_samples(twoway, write):
    files = [write(s, f"sample,chr,start,end,x\n{s},1,0,5,{x}\n{s},2,0,5,0\n") for s, x in ("b1", "a2")]
    twoway("ingest", *files, "-o", "s")
    assert list(tw.read("s")["sample"].values) == ["a", "a", "b", "b"]
    np.testing.assert_array_equal(tw.read("s"), [[2, 0, 1, 0]])


def test_different_grids_are_refused(twoway, write):
    other = write("b", "chrom,start,end,y\nchr1,0,20,1\n")
    assert (
        "chr1:0-20 of b overlaps chr1:0-10 of a"
        in twoway("ingest", write("a", A), other, "-o", "s", status=2).stderr
    )


def test_flags_reach_the_reader(twoway, write):
    table = write("a", "chr;start;end;x\n1;7;9;1,250\n")
    twoway("ingest", table, "-o", "s", status=2)
    twoway("ingest", table, "-o", "s", "--decimal", "comma", "--one-based", "--encoding", "ascii")
    assert tw.read("s").values.item() == 1.25 and tw.read("s").start.item() == 6


def test_earlier_output_survives(twoway, write):
    twoway("ingest", write("a", A), "-o", "s")
    assert "--force" in twoway("ingest", write("b", B), "-o", "s", status=2).stderr
    assert "line 5" in twoway("ingest", write("bad", B + "1,x,y,z\n"), "-o", "s", "--force", status=2).stderr
    assert "would be lost" in twoway("ingest", write("s/b", B), "-o", "s", "--force", status=2).stderr
    assert list(tw.read("s").feature) == ["x"]
    twoway("ingest", "s", "b", "-o", "s", "--force")
    assert list(tw.read("s").feature) == ["x", "y"]


def test_encode(twoway, public_data, tmp_path):
    said = twoway("ingest", public_data / "encode/Gm12878_35Vars.tsv", "-o", tmp_path / "s").stdout
    assert "36 features by 2,807 windows" in said and "chains   52" in said
