"""What labels say: enrichment in annotations and around anchors, genes' states, and agreement with others."""

import pandas as pd
import xarray as xr

from twoway_dist.analysis.comparison import Side, compare_sides
from twoway_dist.analysis.enrichment import Annotations, each_sample, enrichment_in, pooled, read_annotations
from twoway_dist.analysis.gene_states import expression_of, gene_table
from twoway_dist.analysis.neighbourhoods import neighbourhood_in
from twoway_dist.analysis.segmentations import check_by, on_genome
from twoway_dist.data.places import window_width
from twoway_dist.options import Reporting
from twoway_dist.readers.anchors import read_anchors
from twoway_dist.readers.files import local_file
from twoway_dist.readers.frames import intervals_path
from twoway_dist.readers.named_genes import read_genes
from twoway_dist.readers.side_tables import read_expression
from twoway_dist.store.stores import StrPath


def compare(labels_a: xr.Dataset | StrPath, labels_b: xr.Dataset | StrPath) -> xr.Dataset:
    """Match the states of two segmentations, and say how far they agree.

    States are paired one to one, so that the most bases agree. Only bases with a state in both count, and the
    windows may differ.

    Parameters
    ----------
    labels_a, labels_b
        Labels from `decode`, a folder of results, or any tool's BED with the state in its fourth column.

    Returns
    -------
    xarray.Dataset
        `overlap(state_a, state_b)` in bases, `match(state_a)`, `agreement` and `adjusted_rand`. A state left
        without a pair (`is_paired`) matches the one that it overlaps most, and 0 if there is none. Features
        that both labels have get `cluster_a`, `cluster_b`, `cluster_match` and `changed`.

    Examples
    --------
    >>> _ = Path("a.bed").write_text("chr1 0 300 1\\nchr1 300 1000 2")
    >>> _ = Path("b.bed").write_text("chr1 0 400 Enh\\nchr1 400 1000 Quiet")
    >>> found = tw.compare("a.bed", "b.bed")
    >>> found.match.values.tolist(), float(found.agreement)
    (['Enh', 'Quiet'], 0.9)
    """
    return compare_sides(Side.of(labels_a, "labels_a"), Side.of(labels_b, "labels_b"))


def enrichment(labels: xr.Dataset, annotations: Annotations, by: str | None = None) -> xr.Dataset:
    """Each state's share of an annotation's bases, over its share of all bases.

    Bases count once however many intervals cover them, and only where a window has data.

    Parameters
    ----------
    labels
        From `decode`, with windows on a genome.
    annotations
        BED, GTF, GFF3 or VCF files, or DataFrames with chrom, start and end; or a mapping of names to them.
        Of a GTF or GFF3, the genes are taken.
    by
        "sample" gives each sample's own. Otherwise they are pooled, and the attribute `samples` says so.

    Returns
    -------
    xarray.Dataset
        `fold_enrichment` and `shared_bases` over (state, annotation), and `state_bases`; by sample, with
        that dimension first. `fold_low` and `fold_high` bound a 95% interval, and `q` tests the fold against
        shifts of the annotation along each chromosome.

    Examples
    --------
    >>> model = tw.make_model([1], [[0.5, 0.5], [0.5, 0.5]], [[0, 9]], variance=1)
    >>> labels = tw.decode(tw.simulate(model, 1, 4).value.copy(data=[[0, 0, 0, 9]]), model)
    >>> _ = Path("genes.bed").write_text("chr1 650 700")
    >>> tw.enrichment(labels, "genes.bed").fold_enrichment.values.tolist()
    [[0.0], [4.0]]
    """
    segmentation = on_genome(labels, "enrichment")
    check_by(by, segmentation)
    by_sample = enrichment_in(segmentation, read_annotations(annotations))
    return each_sample(by_sample) if by else pooled(by_sample)


def neighbourhood(
    labels: xr.Dataset,
    anchors: StrPath | pd.DataFrame,
    flank: int = Reporting.flank,
    *,
    spacing: int | None = None,
    by: str | None = None,
) -> xr.DataArray:
    """Each state's share of the bases at a distance from anchors, over its share of all bases.

    Parameters
    ----------
    labels
        From `decode`, with windows on a genome.
    anchors
        A BED, GTF, GFF3 or VCF, whose anchors are the 5' ends of its intervals or genes; or lines of
        chromosome, position from 0, and strand; or a DataFrame with chrom, start, end and any strand.
    flank
        The bases on each side.
    spacing
        From one offset to the next. By default a window's width, or a tenth of the flank if it is wider.
    by
        "sample" gives each sample's own; otherwise they are pooled.

    Returns
    -------
    xarray.DataArray
        Over (state, offset). Offsets are in bases, and positive downstream on an anchor's own strand.

    Examples
    --------
    >>> model = tw.make_model([1], [[0.5, 0.5], [0.5, 0.5]], [[0, 9]], variance=1)
    >>> labels = tw.decode(tw.simulate(model, 1, 4).value.copy(data=[[0, 0, 0, 9]]), model)
    >>> _ = Path("starts.txt").write_text("chr1 500 -")
    >>> tw.neighbourhood(labels, "starts.txt", flank=200).sel(state=2).values.tolist()
    [4.0, 0.0, 0.0]
    """
    segmentation = on_genome(labels, "a neighbourhood")
    check_by(by, segmentation)
    file = local_file(intervals_path(anchors, "the anchors"))
    return neighbourhood_in(
        segmentation, read_anchors(file), file.name, window_width(labels["window_state"]), flank, spacing, by
    )


def genes(
    labels: xr.Dataset, genes: StrPath, expression: StrPath | pd.DataFrame | pd.Series | None = None
) -> pd.DataFrame:
    """Each gene's state at its promoter and in its body, in each sample.

    Parameters
    ----------
    labels
        From `decode`, with windows on a genome.
    genes
        A GTF or GFF3.
    expression
        A table whose first column, or index, has genes' ids or symbols, with a column for each sample. An id
        matches with or without its version.

    Returns
    -------
    pandas.DataFrame
        A line for each gene and sample: `gene_id`, `gene_name`, `chrom`, `start`, `end`, `strand`, `sample`,
        `promoter_state` and `body_state`, and any `expression`. Each state is the commonest, or 0 with no
        data; `promoter_share` and `body_share` say how much it covers. A promoter is 1 kb on each side.

    Examples
    --------
    >>> model = tw.make_model([1], [[0.5, 0.5], [0.5, 0.5]], [[0, 9]], variance=1)
    >>> labels = tw.decode(tw.simulate(model, 1, 40).value.copy(data=[[9] * 10 + [0] * 30]), model)
    >>> _ = Path("genes.gtf").write_text('chr1\\t.\\tgene\\t1001\\t7000\\t.\\t+\\t.\\tgene_id "G1.2";')
    >>> tw.genes(labels, "genes.gtf")[["gene_id", "promoter_state", "body_state"]].values.tolist()
    [['G1.2', 2, 1]]
    """
    segmentation = on_genome(labels, "a table of genes")
    named = read_genes(local_file(genes)).genes
    table = gene_table(segmentation, named)
    if expression is None:
        return table
    if isinstance(expression, pd.DataFrame | pd.Series):
        frame = pd.DataFrame(expression)
        is_named_by_column = isinstance(frame.index, pd.RangeIndex)
        frame = frame if is_named_by_column else frame.reset_index()
        values = expression_of(named, segmentation.samples, frame, "the expression table")
    else:
        values = expression_of(
            named, segmentation.samples, read_expression(local_file(expression)), str(expression)
        )
    return table.assign(expression=values.ravel())
