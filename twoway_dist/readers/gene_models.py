"""The records of a GTF or GFF3 file, and which of them stand for the file as a set of regions.

Records are frames with the columns chrom, start, end (0-based and half-open), strand, type and line.
"""

import re
from collections.abc import Iterator
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from twoway_dist.errors import warn
from twoway_dist.readers.files import File
from twoway_dist.readers.tab_lines import check_width, first_records, tab_batches, unquoted
from twoway_dist.readers.tables.delimited import Batch
from twoway_dist.readers.tables.numbers import is_number, positions
from twoway_dist.readers.tables.preview import mostly

_WIDTH = 9
_CHROM = 0
_TYPE = 2
_START = 3
_END = 4
_STRAND = 6
_ATTRIBUTES = 8
_STRANDS = ("+", "-", ".", "?")  # GFF3's ? is a strand that matters and is not known
_FASTA = re.compile(r"\n(##FASTA|>)")  # either begins the sequences that may follow a GFF3's records
# The attribute that names what a record is part of, in GFF3 or GTF. RefSeq leaves it empty for a gene.
_PARENT = r'(?:^|[;"])\s*(?P<entry>(?:Parent=|transcript_id[ =])[ \\"]*[^ \\";\t][^;\t]*)'

# Types, as the Sequence Ontology and the large annotation projects spell them.
GENE = r"(?i)(.*_)?(pseudo)?gene"
_TRANSCRIPT = r"(?i).*(transcript|RNA)"
EXON = r"(?i)exon"
_PART = r"(?i)exon|CDS|.*UTR|.*_codon"
OF_A_GENE = r"(?i).*(transcript|RNA)|exon|CDS|.*UTR"
_SEQUENCE = r"(?i)chromosome(_arm)?|(super|ultra)?contig|scaffold|golden_path(_region)?|databank_entry|source"


def is_gene_models(file: File) -> bool:
    """Whether the file declares itself as GFF or GTF, or its first records have the columns of one."""
    if re.match(r'\s*"?#[#!](gff|gtf)-version', file.opening_text()):
        return True
    return mostly(map(_is_record, first_records(file, _WIDTH)))


def _is_record(fields: list[str]) -> bool:
    if len(fields) < _WIDTH - 1 or any(fields[_WIDTH:]):
        return False
    _, _, kind, start, end, score, strand, phase = fields[: _WIDTH - 1]
    return (
        not is_number(kind)
        and is_number(start)
        and is_number(end)
        and (score == "." or is_number(score))
        and strand in _STRANDS
        and phase in (".", "0", "1", "2")
    )


def _records_of(batch: Batch) -> pd.DataFrame:
    check_width(batch, _WIDTH - 1, "a GTF or GFF")  # the attributes may be left out
    first = positions(unquoted(batch, _START), batch.fault)
    last = positions(unquoted(batch, _END), batch.fault)
    if (wrong := (first < 1) | (last < first)).any():
        row = int(wrong.argmax())
        raise batch.fault(
            row,
            f"{first[row]}-{last[row]} is not an interval: GTF and GFF count from 1, with the start first",
        )
    strand = unquoted(batch, _STRAND).dictionary_encode().to_pandas()
    if (wrong := ~strand.isin(_STRANDS).to_numpy()).any():
        row = int(wrong.argmax())
        raise batch.fault(row, f"a strand is +, -, . or ?, not {strand[row]!r}")
    chrom = unquoted(batch, _CHROM).dictionary_encode().to_pandas()
    has_parent = pc.match_substring_regex(batch.take([_ATTRIBUTES]), _PARENT)
    return pd.DataFrame(
        {
            "chrom": chrom.map(unquote).astype("category"),
            "start": first - 1,
            "end": last,
            "strand": strand,
            "type": unquoted(batch, _TYPE).dictionary_encode().to_pandas(),
            "line": batch.lines,
            "has_parent": has_parent.to_numpy(zero_copy_only=False),
        }
    )


def all_records(file: File, encoding: str | None = None) -> pd.DataFrame:
    """Return all the file's records, with the column has_parent as well.

    Texts are categories, so that millions of records stay small.
    """
    parts = [_records_of(batch) for batch in tab_batches(file, _WIDTH, encoding, _FASTA)]
    if not parts:
        return pd.DataFrame()
    texts = {
        name: pd.api.types.union_categoricals([part.pop(name) for part in parts])
        for name in ("chrom", "strand", "type")
    }
    return pd.concat(parts, ignore_index=True).assign(**texts)


def _parents(entry: str) -> list[str]:
    """The names in one attribute, in either dialect."""
    from gffutils.feature import feature_from_line

    entry = re.sub(r'\\?"+', '"', " ".join(entry.split()))  # R and spreadsheets escape the quotes
    entry = entry.removesuffix('"') if entry.count('"') % 2 else entry
    attributes = feature_from_line(".\t" * _ATTRIBUTES + entry).attributes
    return [name for names in attributes.values() for name in names if name]


def attributes_on(file: File, lines: np.ndarray, encoding: str | None = None) -> Iterator[pa.Array]:
    """The attributes of the records on those lines, which are sorted, in batches."""
    for batch in tab_batches(file, _WIDTH, encoding, _FASTA):
        nearest = lines.take(lines.searchsorted(batch.lines), mode="clip")
        yield batch.take([_ATTRIBUTES]).filter(nearest == batch.lines)


def _parent_entries(file: File, lines: np.ndarray, encoding: str | None) -> pd.Series:
    """The attribute that names the parents of the record on each of those lines, which are sorted."""
    parts = [
        pc.extract_regex(attributes, _PARENT).field("entry").fill_null("")
        for attributes in attributes_on(file, lines, encoding)
    ]
    return pa.concat_arrays(parts).dictionary_encode().to_pandas()


def has_type(records: pd.DataFrame, pattern: str) -> pd.Series:
    return records["type"].isin([kind for kind in records["type"].unique() if re.fullmatch(pattern, kind)])


def _is_whole_sequence(records: pd.DataFrame) -> pd.Series:
    """NCBI calls a chromosome a region, but other files give that type to any stretch."""
    reach = records.groupby("chrom", observed=True)["end"].transform("max")
    spans_all = (records["start"] == 0) & (records["end"] == reach)
    return has_type(records, _SEQUENCE) | ((records["type"] == "region") & spans_all)


def _transcripts_from(file: File, exons: pd.DataFrame, encoding: str | None) -> pd.DataFrame:
    """Each transcript's span, from its first exon to its last. An exon with no parent stands alone."""

    def spans(parts: pd.DataFrame, key: str) -> pd.DataFrame:
        groups = parts.groupby(["chrom", "strand", key], sort=False, observed=True)
        return groups.agg({"start": "min", "end": "max", "line": "min"}).reset_index()

    alone = exons.loc[~exons["has_parent"], ["chrom", "strand", "start", "end", "line"]]
    exons = exons[exons["has_parent"]]
    # Exons with the same attribute are joined first, so that each attribute is parsed once.
    entries = _parent_entries(file, exons["line"].to_numpy(), encoding)
    joined = spans(exons.assign(entry=entries.array), "entry")
    joined["transcript"] = [_parents(entry) for entry in joined["entry"]]
    return pd.concat([spans(joined.explode("transcript"), "transcript"), alone], ignore_index=True)


def _counted(records: pd.DataFrame, most: int = 4) -> str:
    counts = records["type"].value_counts()
    counts = counts[counts > 0]
    named = ", ".join(f"{count:,} {kind!r}" for kind, count in counts.iloc[:most].items())
    return named + (f" and {counts.iloc[most:].sum():,} other" if len(counts) > most else "") + " record(s)"


def gene_regions(
    file: File, encoding: str | None = None, *, for_anchors: bool = False
) -> Iterator[pd.DataFrame]:
    """The records that stand for the file: its genes, or else its transcripts and whatever has no parent.

    A file of exons and other parts alone gives the transcripts that they make. A file of one type gives its
    records as they are, but exons are joined `for_anchors`, since only the first begins at a start site.
    """
    records = all_records(file, encoding)
    if records.empty:
        return
    candidates = records[~_is_whole_sequence(records)]
    genes = candidates[has_type(candidates, GENE)]
    wholes = candidates[has_type(candidates, _TRANSCRIPT) | ~candidates["has_parent"]]
    exons = candidates[has_type(candidates, EXON)]
    if exons["has_parent"].any() and has_type(wholes, _PART).all():
        wholes = wholes[:0]  # a few parts that name no parent do not stand for the rest
    if len(genes) or len(wholes):
        taken = used = genes if len(genes) else wholes
        note = f"took {_counted(used)}"
    elif exons["has_parent"].any() and (for_anchors or len(exons) < len(candidates)):
        used = exons
        taken = _transcripts_from(file, exons, encoding)
        note = f"took {len(taken):,} transcript(s), each from its first exon to its last"
    else:
        taken = used = candidates
        note = f"took {_counted(used)}" if len(used) else "took nothing"
    if len(used) < len(records):
        left_out = _counted(records.drop(used.index))
        warn(f"{file}: {note}, and left out {left_out}; to use another type, give a file of that type alone")
    elif taken is not used:
        warn(f"{file}: {note}")
    if len(taken):
        yield taken
