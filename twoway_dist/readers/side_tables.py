"""Small tables that describe samples or genes: each sample's group, and each gene's expression."""

import statistics
from functools import partial

import numpy as np
import pandas as pd

from twoway_dist.errors import InputError
from twoway_dist.readers.files import File
from twoway_dist.readers.guards import unguarded
from twoway_dist.readers.tables.delimited import Batch, Table
from twoway_dist.readers.tables.layout import key_of
from twoway_dist.readers.tables.numbers import MISSING, Numbers, is_number

SAMPLE_HEADINGS = ("sample", "cell", "celltype")
GROUP_HEADINGS = ("group",)
_GENE_HEADINGS = ("", "gene", "geneid", "genename", "genesymbol", "symbol", "id", "name")


def set_group(group_of: dict[str, str], sample: str, group: str) -> None:
    """A table may list a sample many times, and leave its group out of some lines."""
    if group and not sample:
        raise InputError("the sample is empty")
    if group and group_of.setdefault(sample, group) != group:
        raise InputError(f"the sample {sample!r} is in the group {group_of[sample]!r} on an earlier line")


def read_sample_groups(file: File) -> dict[str, str]:
    """Each sample's group, from a table with those two columns, such as a sample sheet."""
    for separator in "\t,;| ":
        table = Table(file, separator=separator)
        for row in table.head:
            keys = [key_of(field) for field in row.fields]
            columns = [
                next((keys.index(x) for x in names if x in keys), -1)
                for names in (SAMPLE_HEADINGS, GROUP_HEADINGS)
            ]
            if min(columns) >= 0:
                return _groups_in(table, row.line, columns, len(keys))
    raise InputError(f"{file} needs a heading with the columns sample and group")


def _groups_in(table: Table, after: int, columns: list[int], width: int) -> dict[str, str]:
    group_of: dict[str, str] = {}
    for batch in table.batches(after, 1, width):
        samples, groups = (map(unguarded, batch.take([column]).to_pylist()) for column in columns)
        for row, (sample, group) in enumerate(zip(samples, groups, strict=True)):
            try:
                set_group(group_of, sample, group)
            except InputError as error:
                raise batch.fault(row, str(error)) from None
    if not group_of:
        raise InputError(f"{table.file} gives no sample a group")
    return group_of


def _is_value(field: str) -> bool:
    return is_number(field) or field in MISSING


def _layout(table: Table) -> tuple[int, list[str], list[int]]:
    """The line that the genes follow, the columns' names, and which columns hold numbers."""
    rows = [row for row in table.head if len(row.fields) > 1]
    body = [row for row in rows if not row.is_comment and key_of(row.fields[0]) not in _GENE_HEADINGS]
    body = [row for row in body if any(map(is_number, row.fields[1:])) or set(row.fields[1:]) <= MISSING]
    if not body:
        raise InputError(
            f"{table.file} needs a column of genes, and then a column of numbers for each sample"
        )
    width = statistics.mode(len(row.fields) for row in body)
    body = [row for row in body if len(row.fields) == width and any(row.fields[1:])] or body
    above = [row.fields for row in rows if row.line < body[0].line and len(row.fields) >= width - 1]
    above = [fields for fields in above if not set(fields[1:2]) <= MISSING]  # no title, and no line of units
    names = above[-1][:width] if above else [f"column {n + 1}" for n in range(width)]
    names = ["gene"] * (width - len(names)) + names  # R leaves out the first heading
    numeric = [n for n in range(width) if 2 * sum(_is_value(row.fields[n]) for row in body) > len(body)]
    return body[0].line - 1, names, numeric[1:] if len(numeric) == width else numeric


def read_expression(file: File) -> pd.DataFrame:
    """The table, with the genes first: its first column of text, or with none its first column."""
    table = Table(file)
    after, names, numeric = _layout(table)
    parse = Numbers(file, None, table.separator)
    parts = []
    for batch in table.batches(after, len(names), len(names)):
        columns = {
            n: np.array(batch.take([n]).to_pylist(), object) for n in range(len(names)) if n not in numeric
        }
        columns |= {n: batch.numbers([n], parse, partial(_fault, batch, names[n])) for n in numeric}
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True).rename(columns=dict(enumerate(names)))


def _fault(batch: Batch, column: str, row: int, message: str) -> InputError:
    return batch.fault(row, f"in the column {column!r}, {message}")
