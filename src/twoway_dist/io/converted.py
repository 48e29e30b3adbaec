"""Workbooks and Parquet files, rewritten as text so that one reader understands every table."""

import csv
import datetime
import os
from typing import Any

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from twoway_dist.errors import InputError, listed
from twoway_dist.io import limits, scratch
from twoway_dist.io.text import File


def _plain(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return cell.isoformat() if isinstance(cell, datetime.date) else " ".join(str(cell).splitlines())


def from_workbook(file: File, sheet: str | None) -> File:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with open(file.path, "rb") as stream:
            book = CalamineWorkbook.from_filelike(stream)
        if sheet is not None and sheet not in book.sheet_names:
            raise InputError(f"{file} has no sheet {sheet!r}; it has {listed(book.sheet_names)}")
        filled = {
            n: s for n in ([sheet] if sheet else book.sheet_names) if (s := book.get_sheet_by_name(n)).height
        }
    except CalamineError as error:
        raise InputError(f"{file} is an archive, but not a readable workbook or .npz ({error})") from error
    if len(filled) != 1:
        raise InputError(
            f"{file} has data on the sheets {listed(filled)}; choose with --sheet"
            if filled
            else f"{file} is empty"
        )
    path = os.path.join(scratch.folder(), "table")
    with open(path, "w", encoding="utf-8", newline="") as out:
        rows = filled.popitem()[1].to_python(skip_empty_area=False)
        csv.writer(out, delimiter="\t", lineterminator="\n").writerows(map(_plain, row) for row in rows)
    return File(path, file.name)


def from_parquet(file: File) -> File:
    path = os.path.join(scratch.folder(), "table")
    try:
        source = pyarrow.parquet.ParquetFile(file.path)
        names = source.schema_arrow.names
        limits.check_shape(
            min(len(names), source.metadata.num_rows), max(len(names), source.metadata.num_rows), file
        )
        index = [
            n for n in (source.schema_arrow.pandas_metadata or {}).get("index_columns", []) if n in names
        ]
        order = index + [name for name in names if name not in index]  # pandas stores its index last
        with open(path, "wb") as out:
            for n, batch in enumerate(source.iter_batches(max(1, 2**20 // len(names)))):
                columns = [
                    c.cast(pa.float64()) if pa.types.is_floating(c.type) else c
                    for c in batch.select(order).columns
                ]
                table = pa.table(
                    columns, ["" if name.startswith("__index_level") else name for name in order]
                )
                pyarrow.csv.write_csv(
                    table, out, pyarrow.csv.WriteOptions(include_header=not n, delimiter="\t")
                )
    except pa.ArrowException as error:
        raise InputError(f"{file} is damaged, or is not a flat Parquet table ({error})") from error
    return File(path, file.name)
