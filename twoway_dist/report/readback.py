"""Reading an exported file back, since a writer can fail and say nothing."""

import csv
import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from twoway_dist.readers import bbi

_SIGNATURE_BYTES = 4  # that begin a bigWig or a bigBed, and end it
_MOST_CHROMS = 256  # whose records are counted; the reader takes half a millisecond to find one of 10,000


def _unreadable(path: Path, cause: object) -> OSError:
    return OSError(f"{path.name} did not read back as it was written ({cause}); nothing was published")


def check_count(path: Path, read_back: int, written: int, unit: str) -> None:
    if read_back != written:
        raise _unreadable(path, f"{read_back:,} {unit} for {written:,}")


def check_lines(path: Path, written: int) -> None:
    with path.open("rb") as file:
        lines = sum(
            np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n"))
            for block in iter(lambda: file.read(2**20), b"")
        )
    check_count(path, int(lines), written, "lines")


def check_table(path: Path, written: int) -> None:
    with path.open(encoding="utf-8", newline="") as file:
        try:
            rows = sum(1 for _ in csv.reader(file, delimiter="\t"))
        except csv.Error as error:
            raise _unreadable(path, error) from error
    check_count(path, rows, written, "rows")


def check_big(path: Path, sizes: dict[str, int], written: Mapping[str, int]) -> None:
    """A bigWig or a bigBed with so many records on each chromosome."""
    with path.open("rb") as file:
        signature = file.read(_SIGNATURE_BYTES)
        file.seek(-len(signature), os.SEEK_END)
        if not signature or file.read() != signature:
            raise _unreadable(path, "it is cut short")
    with bbi.open_file(str(path)) as reader:
        lengths = reader.chroms()
        check_count(path, sum(lengths.get(name) == sizes[name] for name in written), len(written), "lengths")
        step = 1 + len(written) // _MOST_CHROMS
        for chrom in list(written)[::-step]:
            check_count(path, sum(1 for _ in reader.records(chrom)), written[chrom], "records")
