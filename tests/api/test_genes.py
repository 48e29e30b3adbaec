"""Genes' states and expression, and the tests of enrichment."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sample_arrays import labels_with, random_path

import twoway_dist as tw
from twoway_dist.analysis.gene_states import with_nearest_genes

pytestmark = pytest.mark.expects("separate the samples", "only 1 of the 3 genes")

GTF = """chr2\tx\tgene\t2001\t19000\t.\t-\t.\tgene_id "ENSG2.7"; gene_name "Beta";
chr1\tx\tgene\t2001\t19000\t.\t+\t.\tgene_id "ENSG1.12"; gene_name "AL1.2";
chr1\tx\texon\t2001\t2500\t.\t+\t.\tgene_id "ENSG1.12"; transcript_id "T1"; gene_name "AL1.2";
chr9\tx\tgene\t1\t900\t.\t+\t.\tgene_id "ENSG3.1"; gene_name "=Gamma";
"""
GFF3 = """##gff-version 3
2\tx\tgene\t2001\t19000\t.\t-\t.\tID=gene:ENSG2.7;Name=Beta
1\tx\tgene\t2001\t19000\t.\t+\t.\tID=gene:ENSG1.12;Name=AL1.2
1\tx\texon\t2001\t2500\t.\t+\t.\tParent=transcript:T1
9\tx\tgene\t1\t900\t.\t+\t.\tID=gene:ENSG3.1;Name=%3DGamma
"""
EXONS = """chr1\tx\texon\t2001\t2500\t.\t+\t.\tgene_id "ENSG1.12"; transcript_id "T1"; gene_name "AL1.2";
chr1\tx\texon\t18001\t19000\t.\t+\t.\tgene_id "ENSG1.12"; transcript_id "T2"; gene_name "AL1.2";
chr2\tx\texon\t2001\t19000\t.\t-\t.\tgene_id "ENSG2.7"; transcript_id "T3"; gene_name "Beta";
chr9\tx\texon\t1\t900\t.\t+\t.\tgene_id "ENSG3.1"; transcript_id "T4"; gene_name "=Gamma";
"""
CHROMOSOME = [3] * 20 + [2] * 68 + [1] * 12


@pytest.fixture(scope="module")
def labels():
    return labels_with([CHROMOSOME * 2, [1] * 200])


@pytest.fixture
def gtf(tmp_path):
    (tmp_path / "genes.gtf").write_text(GTF)
    return tmp_path / "genes.gtf"


@pytest.mark.parametrize("text", [GTF, GFF3, EXONS])
def test_each_gene_has_its_states_in_each_sample(labels, tmp_path, text):
    (tmp_path / "genes").write_text(text)
    table = tw.genes(labels, tmp_path / "genes")
    assert table[["gene_id", "gene_name", "sample", "promoter_state", "body_state"]].values.tolist() == [
        ["ENSG1.12", "AL1.2", "s0", 3, 2],
        ["ENSG1.12", "AL1.2", "s1", 1, 1],
        ["ENSG2.7", "Beta", "s0", 1, 2],
        ["ENSG2.7", "Beta", "s1", 1, 1],
        ["ENSG3.1", "=Gamma", "s0", 0, 0],
        ["ENSG3.1", "=Gamma", "s1", 0, 0],
    ]
    assert table.body_share[0] == pytest.approx(13_600 / 17_000)


@pytest.mark.parametrize(
    "text",
    [
        "gene_id\ts1\ts0\nENSG2\t4\t3\nENSG1\t2\t1.5\n",
        "gene,s0,s1\nENSG1.3,1.5,2\nENSG2.7,3,4\nENSG8.1,0,0\n",
        "symbol;s0;s1\nAL1.2;1,5;2\nBETA;3;4\nAL1.3;9;9\n",
        '"s0" "s1"\n"ENSG1|AL1.2" 1.5 2\n"Beta" 3 4\n',
        "s1\ts0\tgene\n2\t1.5\tENSG1\n4\t3\tENSG2\n",
        "gene\ts0\ts1\n\t-\t-\nENSG1\t1.5\t2\nENSG2\t3\t4\n",
        "# made by a tool\nid\tname\ts0\ts1\nENSG1\ta\t1.5\t2\nENSG2\tb\t3\t4\n",
    ],
)
def test_expression_matches_by_id_with_any_version_or_by_symbol(labels, gtf, tmp_path, text):
    (tmp_path / "expression").write_text(text)
    found = tw.genes(labels, gtf, tmp_path / "expression").expression
    np.testing.assert_array_equal(found, [1.5, 2, 3, 4, np.nan, np.nan])


def test_expression_that_cannot_be_matched_says_so(labels, gtf):
    with pytest.warns(tw.TwowayWarning, match="several lines for 'Beta'"):
        found = tw.genes(labels, gtf, pd.DataFrame({"s0": [1, 2, 3], "s1": 0}, ["ENSG1", "Beta", "Beta"]))
    np.testing.assert_array_equal(found.expression[::2], [1, np.nan, np.nan])
    with pytest.raises(tw.InputError, match=r"no gene of .*'TP53'"):
        tw.genes(labels, gtf, pd.DataFrame({"s0": [1]}, ["TP53"]))
    with pytest.raises(tw.InputError, match="needs a column for 's0', 's1'"):
        tw.genes(labels, gtf, pd.DataFrame({"liver": [1]}, ["Beta"]))


@given(st.integers(0, 10**6))
def test_the_nearest_gene_is_at_the_least_distance(seed):
    rng = np.random.default_rng(seed)
    starts = rng.integers(10**5, size=(2, 12))
    genes, regions = (
        pd.DataFrame({"chrom": "1", "start": x, "end": x + rng.integers(1, 9000, 12)}) for x in starts
    )
    genes = genes.assign(gene_id=range(12), gene_name="", strand=rng.choice(["+", "-"], 12))
    found = with_nearest_genes(regions, genes)
    gaps = np.maximum(genes.start.values - np.c_[regions.end], np.c_[regions.start] - genes.end.values).clip(
        0
    )
    assert found.gene_distance.tolist() == gaps.min(1).tolist()
    assert gaps[np.arange(12), found.gene_id.to_numpy(int)].tolist() == gaps.min(1).tolist()


def bed_of(is_annotated, path, chroms):
    numbers, windows = is_annotated.reshape(chroms, -1).nonzero()
    path.write_text(
        "".join(f"chr{n + 1}\t{j * 200}\t{j * 200 + 200}\n" for n, j in zip(numbers, windows, strict=True))
    )
    return path


@pytest.mark.slow
@pytest.mark.parametrize("chroms", [1, 8])
def test_long_segments_do_not_pass_for_enrichment_and_a_real_one_does(tmp_path, chroms):
    rng = np.random.default_rng(0)
    path = random_path(rng, 3, 8000, 50) + 1
    labels = labels_with([path, path], chroms=chroms)
    beds = [bed_of(random_path(rng, 4, 8000, 40) == 0, tmp_path / f"{n}.bed", chroms) for n in range(40)]
    unrelated = tw.enrichment(labels, beds)
    assert (unrelated.q < 0.05).sum() <= 1
    assert 0.85 < ((unrelated.fold_low < 1) & (unrelated.fold_high > 1)).mean() < 1

    bed = bed_of((path == 3) & (random_path(rng, 2, 8000) == 0), tmp_path / "real.bed", chroms)
    pooled = tw.enrichment(labels, bed)
    assert pooled.samples == "pooled" and pooled.q.max() < 0.01
    assert 1 < pooled.fold_low[2] < pooled.fold_enrichment[2] < pooled.fold_high[2]
    # A second copy of a sample is no more evidence.
    np.testing.assert_allclose(pooled.fold_low, tw.enrichment(labels, bed, by="sample").fold_low[0])
