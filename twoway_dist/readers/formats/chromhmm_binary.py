"""ChromHMM's binarised marks: a file for each cell type and chromosome."""

import re
from collections.abc import Sequence

import numpy as np
import xarray as xr

from twoway_dist.errors import InputError, listed, warn
from twoway_dist.options import Reading
from twoway_dist.readers import limits
from twoway_dist.readers.coordinates import Windows
from twoway_dist.readers.files import File
from twoway_dist.readers.format import PARTICULAR, JointFormat
from twoway_dist.readers.grid import bases
from twoway_dist.readers.names import distinct, natural_ranks
from twoway_dist.readers.tables.delimited import Table
from twoway_dist.store import scratch

BIN = 200
_CODES = np.array([0, 1, np.nan], np.float32)


def _opening_rows(file: File) -> list[list[str]]:
    lines = [line.strip() for line in file.opening_text().splitlines() if line.strip()]
    return [[field.strip() for field in line.split("\t" if "\t" in line else None)] for line in lines[:3]]


def _marks(file: File, count: int) -> np.ndarray:
    """(window, mark) codes. The layout that ChromHMM writes is read as it lies in memory."""
    with file.open() as stream:
        body = stream.read().split(b"\n", 2)[-1].replace(b"\r", b"").rstrip() + b"\n"
    if not len(body) % (2 * count):
        grid = np.frombuffer(body, np.uint8).reshape(-1, 2 * count)
        codes = grid[:, ::2] - np.uint8(ord("0"))
        if codes.max() <= 2 and (grid[:, -1] == ord("\n")).all() and (grid[:, 1:-1:2] == ord("\t")).all():
            return codes
    table, parts = Table(file), []
    for batch in table.batches(table.head[1].line, count, count):
        cells = batch.take(list(range(count))).to_numpy(zero_copy_only=False)
        if (wrong := ~np.isin(cells, ["0", "1", "2"])).any():
            raise batch.fault(
                int(wrong.argmax()) // count, f"{cells[wrong.argmax()]!r} is not 0, 1 or 2 (missing)"
            )
        parts.append(cells.astype(np.uint8).reshape(-1, count))
    return np.concatenate(parts)


class ChromHMMBinary(JointFormat):
    rank, title = PARTICULAR, "a file of binarised marks"

    def recognises(self, file: File) -> bool:
        """A cell type and a chromosome, then the marks, then digits."""
        rows = _opening_rows(file)
        if len(rows) < 3 or len(rows[0]) != 2 or any(re.fullmatch(r"[-\d.]*", mark) for mark in rows[1]):
            return False
        return all(re.fullmatch(r"\d", field) for field in rows[2]) and (
            len(rows[2]) <= len(rows[1]) or "_binary" in file.name
        )

    def read_all(self, files: Sequence[File], options: Reading) -> xr.DataArray:
        width, found = bases(options.window or BIN), dict[tuple[str, ...], tuple[File, list[str]]]()
        for file in files:
            (sample, chrom), marks, _ = _opening_rows(file)
            if (chrom, sample) in found:
                raise InputError(f"{found[chrom, sample][0]} and {file} both hold {sample} {chrom}")
            found[chrom, sample] = file, distinct(marks, file)
        groups = list(found)
        groups = [
            groups[n]
            for n in np.lexsort(
                [
                    natural_ranks(names) if n == 0 else np.array(names)
                    for n, names in enumerate(zip(*groups, strict=True))
                ]
            )
        ]
        features, lengths = list(dict.fromkeys(mark for group in groups for mark in found[group][1])), []
        spool = scratch.Spool(len(features), np.uint8)
        for file, marks in (found[group] for group in groups):
            codes = _marks(file, len(marks))
            if absent := [name for name in features if name not in marks]:
                warn(f"{file} lacks {listed(absent)}, which are missing there")
            if marks != features:
                codes = np.pad(codes, ((0, 0), (0, 1)), constant_values=2)[
                    :, [[*marks, name].index(name) for name in features]
                ]
            spool.append(codes)
            lengths.append(len(codes))
            limits.check_shape(len(features), spool.windows, file)
        start = np.concatenate([np.arange(length) * width for length in lengths])
        windows = Windows(
            groups, np.repeat(np.arange(len(groups), dtype=np.int32), lengths), start, start + width
        )
        cells = scratch.assemble(
            len(features),
            len(start),
            lambda a, b: _CODES[np.ascontiguousarray(spool.take(np.arange(a, b)))],
            np.float32,
        )
        spool.close()
        return windows.label(cells, features)


FORMAT = ChromHMMBinary()
