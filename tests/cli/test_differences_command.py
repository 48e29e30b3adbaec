"""From a sample sheet with groups to differences, reproducibility and genes."""

import shutil

import numpy as np
import pandas as pd
import pytest
from sample_arrays import random_path

import twoway_dist as tw

pytestmark = pytest.mark.slow

GROUPS = {"a1": "<wt>", "a2": "<wt>", "b1": "mutant", "b2": "mutant"}
READING = "--window", 200, "--chrom-sizes", "sizes"
MODEL = "--clusters", 1, "--states", 3, "--method", "variational", "--family", "poisson", "--offset", "depth"
GTF = """chr1\tx\tgene\t40001\t50000\t.\t+\t.\tgene_id "G1.4"; gene_name "=NEAR";
chr1\tx\texon\t40001\t40900\t.\t+\t.\tgene_id "G1.4"; transcript_id "T"; gene_name "=NEAR";
chr1\tx\tgene\t300001\t320000\t.\t-\t.\tgene_id "G2.1"; gene_name "FAR";
"""


@pytest.fixture
def project(tmp_path, monkeypatch):
    """The mutant gains chr1:40,000-44,000."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    path = random_path(rng, 3, 2000)
    path[200:220] = 0
    for depth, (sample, group) in enumerate(GROUPS.items(), 1):
        path[200:220] = 2 * (group == "mutant")
        counts = rng.poisson(depth * np.array([1, 5, 25])[path])
        lines = (f"chr1\t{j * 200}\t{j * 200 + 200}\t{y}\n" for j, y in enumerate(counts))
        (tmp_path / f"{sample}.bedgraph").write_text("".join(lines))
    rows = "".join(f"{sample}.bedgraph,H3K27ac,{sample},{group}\n" for sample, group in GROUPS.items())
    (tmp_path / "sheet.csv").write_text("file,mark,sample,group\n" + rows)
    (tmp_path / "sizes").write_text("chr1\t400000\n")
    (tmp_path / "genes.gtf").write_text(GTF)
    (tmp_path / "expression.tsv").write_text("gene\ta1\ta2\tb1\tb2\nG1\t1\t2\t30\t40\nFAR\t5\t5\t5\t5\n")
    return tmp_path


def test_groups_get_segments_reproducibility_and_differences(project, twoway, monkeypatch):
    twoway("ingest", "sheet.csv", *READING, "-o", "data.zarr")
    twoway("fit", "data.zarr", *MODEL, "--genes", "genes.gtf", "-o", "out")
    segments = pd.read_table("out/mutant.segments.bed", names=["chrom", "start", "end", "state"])
    assert segments.query("start <= 40000 and end >= 44000").state.tolist() == [3]
    assert set(tw.load("out/groups.zarr")["sample"].values) == {"<wt>", "mutant"}
    assert tw.load("out/reproducibility.zarr").source == "replicates"
    assert pd.read_table("out/reproducibility.tsv").reproducibility.min() > 0.95
    page = (project / "out/report.html").read_text()
    assert "Comes back" in page and "every disagreement, untested" in page

    before = (project / "out/differences.bed").read_bytes()
    monkeypatch.chdir(project / "out")
    assert "<wt> and mutant differ in 1 region(s) of 4 kb" in twoway("differences", ".", "-o", ".").output
    (region,) = pd.read_table("differences.tsv").itertuples()
    assert region[1:6] == ("chr1", 40_000, 44_000, 1, 3)
    assert (region.gene_name, region.gene_distance) == ("'=NEAR", 0)
    assert (project / "out/called.bed").read_text() == "chr1\t40000\t44000\t1>3\t1000\n"
    assert "&lt;wt&gt;" in (project / "out/differences.html").read_text()
    assert (project / "out/differences.bed").read_bytes() == before
    assert (project / "out/report.html").read_text() == page


def test_other_groups_and_inputs_that_have_moved(project, twoway):
    twoway("fit", "sheet.csv", *READING, *MODEL, "-o", "out")
    (project / "groups.tsv").write_text("Group\tSample\nx\ta1\ny\ta2\nz\tb1\n")
    groups = "--groups", "groups.tsv"
    assert "--between" in twoway("differences", "out", *groups, "-o", "d", status=2).output
    output = twoway("differences", "out", *groups, "--between", "y,x", "-o", "d").output
    assert "y and x differ in 0 region(s)" in output and "leaves out biological variation" in output
    assert (
        pd.read_table("d/differences.tsv").empty and "biological" in (project / "d/report.html").read_text()
    )

    shutil.move("sheet.csv", "moved.csv")
    assert "give them with --input" in twoway("differences", "out", "-o", "e", status=2).output
    assert "1 region(s)" in twoway("differences", "out", "--input", "moved.csv", "-o", "e").output


def test_a_sample_in_two_groups_is_refused(project, twoway):
    with (project / "sheet.csv").open("a") as file:
        file.write("a1.bedgraph,H3K4me3,a1,mutant\n")
    assert (
        "line 6: the sample 'a1' is in the group '<wt>'"
        in twoway("info", "sheet.csv", *READING, status=2).output
    )


def test_genes_expression_and_annotations_outlast_each_other(project, twoway):
    (project / "sheet.csv").write_text((project / "sheet.csv").read_text().replace(",group", ",note"))
    (project / "own.bed").write_text("chr1\t0\t9000\n")
    twoway("fit", "sheet.csv", *READING, *MODEL, "-o", "out")
    assert "needs --genes" in twoway("report", "out", "--expression", "expression.tsv", status=2).output
    twoway("report", "out", "--genes", "genes.gtf", "--reproducibility")
    twoway("report", "out", "--expression", "expression.tsv", "--annotation", "own.bed")
    twoway("report", "out", "--state-names", "low,middle,high")
    genes = pd.read_table("out/genes.tsv")
    assert genes.expression.tolist() == [1, 2, 30, 40, 5, 5, 5, 5]
    assert set(genes.promoter_name) <= {"low", "middle", "high"}
    assert pd.read_table("out/expression_by_state.tsv").genes.sum() == 16
    tests = pd.read_table("out/enrichment_tests.tsv")
    assert tests.annotation.unique().tolist() == ["gene starts", "gene bodies", "exons", "gene ends", "own"]
    assert set(tests["sample"][tests.is_pooled]) == {"pooled"}
    page = (project / "out/report.html").read_text()
    assert "Expression by state" in page and "a second library drawn from the counts" in page

    twoway("report", "out", "--forget", "genes")
    assert list(pd.read_table("out/enrichment.tsv")) == ["state", "bases", "own"]
    assert not (project / "out/genes.tsv").exists()
