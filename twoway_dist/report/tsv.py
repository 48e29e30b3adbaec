"""Writing tables and file names in which a user's text stays text."""

import csv
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd

from twoway_dist.readers.guards import FORMULA
from twoway_dist.report.readback import check_lines, check_table

_NAME_BYTES = 200  # file systems allow 255, and a suffix follows
_BLOCK_ROWS = 2**16
_STRANDS = "+", "-"  # which alone are no formula


def write_table(path: Path, header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> None:
    """Write a TSV in which no text is taken for a formula by a spreadsheet."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        writer.writerow(map(guarded, header))
        written = 1 + sum(1 for row in rows if writer.writerow(map(guarded, row)))
    check_table(path, written)


def write_numbers(path: Path, corner: str, table: pd.DataFrame) -> None:
    """`write_table` for a labelled table of numbers, whose cells need no look."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        writer.writerow(map(guarded, [corner, *table.columns]))
        writer.writerows(
            [guarded(name), *row.tolist()] for name, row in zip(table.index, table.to_numpy(), strict=True)
        )
    check_table(path, 1 + len(table))


def write_frame(path: Path, frame: pd.DataFrame) -> None:
    """`write_table` for a long frame. Fractions get six digits, and a missing value is an empty field."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        writer.writerow(map(guarded, frame.columns))
        for first in range(0, len(frame), _BLOCK_ROWS):
            block = frame.iloc[first : first + _BLOCK_ROWS]
            writer.writerows(zip(*(_texts(column) for _, column in block.items()), strict=True))
    check_table(path, 1 + len(frame))


def _text(value: Any) -> Any:
    if isinstance(value, float):
        return float(f"{value:.6g}")
    return value if value in _STRANDS else guarded(value)


def _texts(column: pd.Series) -> list[Any]:
    codes, values = pd.factorize(column)
    return np.array([*map(_text, values.tolist()), ""], object)[codes].tolist()


def write_unquoted(path: Path, rows: Sequence[Sequence[Any]]) -> None:
    """Write a table for programs that split its lines at tabs, and know nothing of quotes."""
    with path.open("w", encoding="utf-8", newline="") as file:
        file.writelines("\t".join(one_field(str(cell)) for cell in row) + "\n" for row in rows)
    check_lines(path, len(rows))


def one_field(text: str) -> str:
    """The text with its tabs and line breaks percent-encoded, for a format that has no quoting."""
    return re.sub(r"[^\S ]", lambda match: quote(match[0]), text)


def guarded(cell: Any) -> Any:
    """The cell, with an apostrophe before any text that a spreadsheet would take for a formula."""
    if not isinstance(cell, str):
        return cell
    cell = cell.replace("\r", "\n")  # before Python 3.13 the csv module would not quote it
    return f"'{cell}" if FORMULA.match(cell) else cell


def safe_name(text: str, taken: set[str]) -> str:
    """A file name that stays in its folder, and differs in more than case from those `taken`."""
    name = re.sub(r"^[.-]|[^\w.-]", lambda match: "".join(f"%{b:02X}" for b in match[0].encode()), text)
    stem = name = name.encode()[:_NAME_BYTES].decode(errors="ignore") or "%"
    if name.casefold() in taken:
        name = f"{stem}~{len(taken) + 1}"
    taken.add(name.casefold())
    return name
