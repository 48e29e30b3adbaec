"""What a format supplies: recognise a file by its content, then read it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from twoway_dist.errors import InputError
from twoway_dist.options import Reading
from twoway_dist.readers.files import File
from twoway_dist.readers.reads.parts import Reads
from twoway_dist.readers.tables.delimited import first_rows
from twoway_dist.readers.tracks.track import Track

# A store is no file, and a signature settles a format. The others go from the particular to the general.
# FIRST is for a format that is kept inside another, as AnnData is in Zarr or HDF5.
FIRST, STORE, SIGNATURE, PARTICULAR, GENERAL, LAST = range(6)
NEEDS_WINDOWS = "give windows to summarise it in: --window with --chrom-sizes, or --windows"


@dataclass(frozen=True)
class Entry:
    """A file, with what the user or its own name says of its feature."""

    file: File
    name: str
    sample: str | None = None
    statistic: str | None = None
    controls: tuple[File, ...] = ()
    is_reads: bool = False  # whether a BED with strands is to be taken so, with or without a shift


class Holding(NamedTuple):
    """What a file holds, from a glance at it."""

    kind: str  # "windows" of its own, or else "intervals", "signal", "calls", "reads" or "fragments"
    width: float = 0  # of the usual record; for calls, from one to the next

    @classmethod
    def of(cls, kind: str, spans: Any) -> "Holding":
        """From the starts and ends of the first records."""
        start, end = np.array(spans, float).reshape(-1, 2).T
        widths = np.abs(np.diff(start)) if kind == "calls" else end - start
        return cls(kind, float(np.median(widths)) if len(widths) else 0)

    @classmethod
    def of_lines(cls, kind: str, file: File) -> "Holding":
        rows = (row.fields for row in first_rows(file))
        return cls.of(kind, [row[1:3] for row in rows if len(row) > 2 and (row[1] + row[2]).isdecimal()])


class Format(ABC):
    """Beside `recognises`, a format has `read`, `tracks` or `reads`; or else `unpack` or `entries`."""

    rank: int  # formats are tried in this order
    title: str  # for messages, as in "FILE is <title>"
    lists_files = False  # whether it has `entries`

    @abstractmethod
    def recognises(self, file: File) -> bool: ...

    def read(self, entry: Entry, options: Reading) -> xr.DataArray:
        """The file's cells, in its own windows."""
        raise InputError(f"{entry.file} is {self.title}; {NEEDS_WINDOWS}")

    def tracks(self, entry: Entry, options: Reading) -> dict[str, Track]:
        """Its features by name, to be summarised in the user's windows."""
        raise InputError(f"{entry.file} is not a bigWig, bigBed, bedGraph, wig or BED file")

    def reads(self, entry: Entry, options: Reading) -> Reads | None:
        """Its reads, if it holds any. They are counted in windows in place of `tracks`."""
        return None

    def sizes(self, file: File) -> dict[str, int]:
        """The chromosomes' lengths, if the file has them."""
        return {}

    def holds(self, file: File, options: Reading) -> Holding:
        return Holding("windows")

    def is_taken_from_folder(self, file: File, options: Reading) -> bool:
        return False

    def unpack(self, file: File, options: Reading) -> File:
        """For a container, the table inside it."""
        return file

    def entries(self, file: File, options: Reading) -> list[Entry]:
        """For a list of other files, those."""
        return []


class JointFormat(Format):
    """One array is divided among many files. It applies only if all the files given are of it."""

    @abstractmethod
    def read_all(self, files: Sequence[File], options: Reading) -> xr.DataArray: ...
