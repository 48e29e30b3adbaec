"""Genes beside a segmentation: their states, their expression, and the nearest one to a region."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from twoway_dist.analysis.segmentations import Segmentation, Segments
from twoway_dist.data.chromosomes import chrom_key
from twoway_dist.errors import InputError, listed, warn
from twoway_dist.readers.named_genes import Genes
from twoway_dist.readers.tracks.records import Records

PROMOTER = 1000  # bases on each side of a gene's start
PARTS = "promoter", "body"
STARTS = "gene starts"
BODIES = "gene bodies"
GENE_ANNOTATIONS = STARTS, BODIES, "exons", "gene ends"
_VERSION = re.compile(r"\.\d+(_PAR_Y|_\d+)?$")


def _tips(genes: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Each gene's first base and its last, on its own strand."""
    is_reverse = (genes["strand"] == "-").to_numpy()
    low = genes["start"].to_numpy()
    high = genes["end"].to_numpy() - 1
    return np.where(is_reverse, high, low), np.where(is_reverse, low, high)


def gene_annotations(models: Genes) -> dict[str, Records]:
    """Starts, bodies, any exons, and ends. A start or an end is one base."""
    genes = models.genes
    first, last = _tips(genes)
    regions = (
        genes.assign(start=first, end=first + 1),
        genes,
        models.exons,
        genes.assign(start=last, end=last + 1),
    )
    return {
        name: Records(name, [(x["chrom"], x["start"].to_numpy(), x["end"].to_numpy(), 1.0, 0)], "coverage")
        for name, x in zip(GENE_ANNOTATIONS, regions, strict=True)
        if len(x)
    }


def _commonest(segments: Segments, start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The commonest state in each interval, or 0, and its share of the bases that have one."""
    edges = np.column_stack(segments[:2]).ravel()
    best = np.zeros(len(start), np.int16)
    most, total = np.zeros((2, len(start)))
    for state in np.unique(segments.state):
        lengths = (segments.end - segments.start) * (segments.state == state)
        before = np.cumsum(np.column_stack([0 * lengths, lengths]))
        bases = np.rint(np.interp(end, edges, before) - np.interp(start, edges, before))
        best[bases > most] = state
        most = np.maximum(most, bases)
        total += bases
    return best, most / np.where(total > 0, total, np.nan)


def check_chromosomes(genes: pd.DataFrame, chroms: Collection[str]) -> None:
    own = genes["chrom"].unique()
    if not set(map(chrom_key, own)) & set(map(chrom_key, chroms)):
        raise InputError(
            f"the genes are on {listed(own, 3)} and the windows on {listed(dict.fromkeys(chroms), 3)}; "
            "give the genes of the same assembly"
        )


def gene_table(segmentation: Segmentation, genes: pd.DataFrame) -> pd.DataFrame:
    """A line for each gene and sample, with the commonest state at its promoter and in its body."""
    first, _ = _tips(genes)
    intervals = (first - PROMOTER, first + PROMOTER + 1), (genes["start"].to_numpy(), genes["end"].to_numpy())
    rows_on = genes.groupby(genes["chrom"].map(chrom_key)).indices
    check_chromosomes(genes, segmentation.chroms.values())
    tables = []
    for sample in segmentation.samples:
        table = genes.assign(sample=sample)
        for part, (start, end) in zip(PARTS, intervals, strict=True):
            states = np.zeros(len(genes), np.int16)
            shares = np.full(len(genes), np.nan)
            for key in rows_on.keys() & segmentation.chroms:
                rows = rows_on[key]
                states[rows], shares[rows] = _commonest(segmentation.on(sample, key), start[rows], end[rows])
            table[f"{part}_state"] = states
            table[f"{part}_share"] = shares
        tables.append(table)
    return pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)


def _lines_of(genes: pd.DataFrame, names: pd.Series, source: str) -> np.ndarray:
    """Each gene's line among the names, or -1. Exact matches come first, and then ids before symbols."""
    names = names.astype(str).reset_index(drop=True)
    parts = names.str.split("|").explode()  # as in "ENSG00000141510|TP53"
    ways: list[tuple[str, Any]] = [
        ("gene_id", str),
        ("gene_name", str),
        ("gene_id", lambda name: _VERSION.sub("", name)),
        ("gene_name", str.upper),
    ]
    lines = np.full(len(genes), -1)
    is_ambiguous = np.zeros(len(genes), bool)
    for column, plain in ways:
        keys = parts[~parts.index.isin(lines)].map(plain)
        keys = keys[~keys.reset_index().duplicated().to_numpy()]
        repeated = keys.duplicated(keep=False)
        wanted = genes[column].map(plain)
        is_open = (lines < 0) & ~is_ambiguous
        is_ambiguous |= is_open & wanted.isin(keys[repeated]).to_numpy()
        line_of = pd.Series(keys.index[~repeated], keys[~repeated].to_numpy())
        lines = np.where(is_open, wanted.map(line_of).fillna(-1).to_numpy(int), lines)
    if is_ambiguous.any():
        warn(f"{source} has several lines for {listed(genes['gene_name'][is_ambiguous])}, so gives none")
    return lines


def expression_of(
    genes: pd.DataFrame, samples: list[str], expression: pd.DataFrame, source: str
) -> np.ndarray:
    """(gene, sample), from a table with a column of genes and then one for each sample."""
    lines = _lines_of(genes, expression.iloc[:, 0], source)
    found = len(set(lines.tolist()) - {-1})
    if not found:
        raise InputError(
            f"no gene of {source} ({listed(expression.iloc[:3, 0])}) is among the genes' ids "
            f"({listed(genes['gene_id'][:2])}) or symbols ({listed(genes['gene_name'][:2])})"
        )
    if 2 * found < min(len(expression), len(genes)):
        warn(f"only {found:,} of the {len(expression):,} genes of {source} are known; check the release")
    numbers = expression.iloc[:, 1:].select_dtypes("number")
    if numbers.columns.has_duplicates:
        raise InputError(
            f"{source} has the column {listed(numbers.columns[numbers.columns.duplicated()])} twice"
        )
    columns = {str(name): name for name in numbers.columns}
    if len(samples) == len(columns) == 1:
        columns = {samples[0]: numbers.columns[0]}
    if absent := [sample for sample in samples if sample not in columns]:
        if len(absent) == len(samples):
            wanted = "one column of numbers" if samples == [""] else f"a column for {listed(samples)}"
            raise InputError(f"{source} needs {wanted}, and has {listed(columns)}")
        warn(f"{source} has no column for {listed(absent)}")
    values = np.full((len(genes), len(samples)), np.nan)
    for n, sample in enumerate(samples):
        if sample in columns:
            values[lines >= 0, n] = numbers[columns[sample]].to_numpy(float)[lines[lines >= 0]]
    return values


def expression_by_state(table: pd.DataFrame) -> pd.DataFrame:
    """For each sample, part of a gene and state: the genes, and their expression's quartiles."""
    parts = []
    for part in PARTS:
        known = table[(table[f"{part}_state"] > 0) & table["expression"].notna()]
        values = known.rename(columns={f"{part}_state": "state"}).groupby(["sample", "state"])["expression"]
        summary = {
            "genes": values.size(),
            "lower_quartile": values.quantile(0.25),
            "median": values.median(),
            "upper_quartile": values.quantile(0.75),
        }
        parts.append(pd.DataFrame(summary).reset_index().assign(part=part))
    return pd.concat(parts, ignore_index=True)[["sample", "part", "state", *summary]]


def _nearest(
    start: np.ndarray, end: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each region, the nearest of the intervals from `low` to `high`, and the bases between the two."""
    order = np.argsort(low, kind="stable")
    reach = np.maximum.accumulate(high[order])
    farthest = np.maximum.accumulate(np.where(high[order] == reach, np.arange(len(order)), 0))
    after = low[order].searchsorted(end)
    sides = order[np.array([farthest[np.maximum(after - 1, 0)], np.minimum(after, len(order) - 1)])]
    gaps = np.maximum(low[sides] - end, start - high[sides])
    side = gaps.argmin(0), np.arange(len(start))
    return sides[side], gaps[side]


def with_nearest_genes(regions: pd.DataFrame, genes: pd.DataFrame) -> pd.DataFrame:
    """With `gene_id`, `gene_name` and `gene_distance`, which is 0 for a gene that the region overlaps.

    Of several that it overlaps, one that starts within PROMOTER bases of it comes first.
    """
    rows = np.full(len(regions), -1)
    distances = np.full(len(regions), np.nan)
    first, _ = _tips(genes)
    genes_on = genes.groupby(genes["chrom"].map(chrom_key)).indices
    for chrom, at in regions.groupby("chrom").indices.items():
        if (own := genes_on.get(chrom_key(chrom))) is None:
            continue
        start, end = (regions[name].to_numpy()[at] for name in ("start", "end"))
        low, high = (genes[name].to_numpy()[own] for name in ("start", "end"))
        by_body, gaps = _nearest(start, end, low, high)
        by_start, start_gaps = _nearest(start, end, first[own], first[own] + 1)
        is_at_start = (start_gaps <= PROMOTER) & (low[by_start] < end) & (high[by_start] > start)
        rows[at] = own[np.where(is_at_start, by_start, by_body)]
        distances[at] = np.maximum(gaps, 0)
    names = {name: np.r_[genes[name].to_numpy(object), [""]][rows] for name in ("gene_id", "gene_name")}
    return regions.assign(**names, gene_distance=pd.array(distances, "Int64"))
