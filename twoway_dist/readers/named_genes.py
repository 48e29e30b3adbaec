"""The genes of a GTF or GFF3 with their ids, symbols and exons."""

from typing import NamedTuple
from urllib.parse import unquote

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from twoway_dist.errors import InputError
from twoway_dist.readers import gene_models
from twoway_dist.readers.files import File

# The attributes that may hold each, from the best.
_IDS = ("gene_id", "ID")
_SYMBOLS = ("gene_name", "gene_symbol", "gene", "Name")
_PLACE = ["chrom", "start", "end", "strand"]


class Genes(NamedTuple):
    genes: pd.DataFrame  # gene_id, gene_name, chrom, start, end and strand, in the genome's order
    exons: pd.DataFrame  # chrom, start and end


def _attribute(texts: pa.Array, keys: tuple[str, ...]) -> pa.Array:
    """The first of those attributes that each record has, in either dialect; or else ""."""
    values = []
    for key in keys:
        pattern = rf'(?:^|[;"])[\s\pZ]*{key}(?:=|[\s\pZ]+)[\\"]*(?P<value>[^\\";\t]+)'
        values.append(pc.utf8_trim_whitespace(pc.struct_field(pc.extract_regex(texts, pattern), "value")))
    return pc.coalesce(*values).fill_null("")


def _with_names(file: File, records: pd.DataFrame) -> pd.DataFrame:
    ids = []
    symbols = []
    for texts in gene_models.attributes_on(file, records["line"].to_numpy()):
        ids.append(_attribute(texts, _IDS))
        symbols.append(_attribute(texts, _SYMBOLS))
    gene_id, gene_name = (pa.concat_arrays(x).dictionary_encode().to_pandas().array for x in (ids, symbols))
    return records.assign(gene_id=gene_id, gene_name=gene_name)


def read_genes(file: File) -> Genes:
    """Without records of genes, a gene reaches over all the records that have its id."""
    if not gene_models.is_gene_models(file):
        raise InputError(f"{file} is no GTF or GFF3, which genes need; a BED serves as an --annotation")
    records = gene_models.all_records(file)
    if records.empty:
        raise InputError(f"{file} has no record")
    is_gene = gene_models.has_type(records, gene_models.GENE)
    parts = records[is_gene if is_gene.any() else gene_models.has_type(records, gene_models.OF_A_GENE)]
    if parts.empty:
        raise InputError(f"{file} has no gene, transcript or exon")
    parts = _with_names(file, parts)
    if (is_unnamed := (parts["gene_id"] == "") & (parts["gene_name"] == "")).any():
        raise InputError(f"{file}, line {parts['line'][is_unnamed].iloc[0]}: the record has no gene_id or ID")
    keys = ["gene_id", "gene_name", "chrom", "strand"]
    genes = parts.groupby(keys, sort=False, observed=True).agg({"start": "min", "end": "max"}).reset_index()
    genes = genes.astype(dict.fromkeys(keys, object))
    ids = genes["gene_id"].map(unquote).str.removeprefix("gene:")
    symbols = genes["gene_name"].map(unquote)
    genes = genes.assign(gene_id=ids.where(ids != "", symbols), gene_name=symbols.where(symbols != "", ids))
    genes = genes[["gene_id", "gene_name", *_PLACE]].sort_values(
        ["chrom", "start", "gene_id"], ignore_index=True
    )
    return Genes(genes, records.loc[gene_models.has_type(records, gene_models.EXON), _PLACE[:3]])
