"""Reading an exported file back, since a writer can fail and say nothing."""

import csv
from pathlib import Path

import pybigtools


def _unreadable(path: Path, cause: object) -> OSError:
    return OSError(f"{path.name} did not read back as it was written ({cause}); nothing was published")


def check_count(path: Path, found: int, written: int, unit: str) -> None:
    if found != written:
        raise _unreadable(path, f"{found:,} {unit} for {written:,}")


def check_lines(path: Path, written: int) -> None:
    with path.open("rb") as file:
        found = sum(block.count(b"\n") for block in iter(lambda: file.read(2**22), b""))
    check_count(path, found, written, "lines")


def check_table(path: Path, written: int) -> None:
    with path.open(encoding="utf-8", newline="") as file:
        try:
            found = sum(1 for _ in csv.reader(file, delimiter="\t"))
        except csv.Error as error:
            raise _unreadable(path, error) from error
    check_count(path, found, written, "rows")


def check_big(path: Path, sizes: dict[str, int], written: int) -> None:
    """A bigWig or a bigBed of so many records."""
    try:
        with pybigtools.open(str(path)) as reader:
            lengths = reader.chroms()
            found = sum(1 for chrom in lengths for _ in reader.records(chrom))
    except (KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        raise _unreadable(path, error) from error
    check_count(path, sum(sizes.get(name) == size for name, size in lengths.items()), len(lengths), "lengths")
    check_count(path, found, written, "records")
