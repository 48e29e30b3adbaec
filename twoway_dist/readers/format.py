"""What a format supplies: the evidence that a file is of it, and a way to read that file."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import xarray as xr

from twoway_dist.errors import InputError
from twoway_dist.options import Reading
from twoway_dist.readers.files import File
from twoway_dist.readers.holdings import Holding
from twoway_dist.readers.reads.parts import Reads
from twoway_dist.readers.tracks.track import Tracks

NEEDS_WINDOWS = "give windows to summarise it in: --window with --chrom-sizes, or --windows"


class Rank(IntEnum):
    """How strong a format's evidence is. A file takes the format of the lowest rank that has any."""

    INNER = 0  # a format that is kept inside another, as AnnData is in Zarr or HDF5
    STORE = 1  # a folder or a URL, and no file
    SIGNATURE = 2  # bytes or keywords that no other format has
    CONTAINER = 3  # the signature of a general container, such as zip
    HEADER = 4  # text whose opening lines belong to one format
    SPECIFIC = 5  # the exact columns that a tool writes
    LIKELY = 6  # a special case of a general format
    GENERAL = 7  # the shape of the columns alone


@dataclass(frozen=True)
class Entry:
    """A file with its format, and what the user or the file's name says of its feature."""

    file: File
    format: "Format"
    evidence: str  # as in "FILE is <title>, since <evidence>"
    container: "Format | None" = None  # such as a workbook, from which `file` was unpacked
    name: str = ""
    sample: str | None = None
    group: str | None = None  # of samples that are replicates
    statistic: str | None = None
    controls: tuple["Entry", ...] = ()
    is_said_reads: bool = False  # whether the user said that it holds reads


class Format(ABC):
    """Beside `evidence`, a format has `read`, `tracks` or `reads`; or else `unpack` or `entries`."""

    rank: Rank
    title: str  # for messages, as in "FILE is <title>"
    uses: frozenset[str] = frozenset()  # the reading options that it obeys, beside those for any input
    lists_files = False  # whether it has `entries`
    has_labels = False  # whether its features are labels, which other files of the format repeat

    @abstractmethod
    def evidence(self, file: File, options: Reading) -> str | None:
        """What shows that the file is of this format, as in "since <evidence>"; None if nothing does."""

    def read(self, entry: Entry, options: Reading) -> xr.DataArray:
        """The file's cells, in its own windows."""
        raise InputError(f"{entry.file} is {self.title}; {NEEDS_WINDOWS}")

    def tracks(self, entry: Entry, options: Reading) -> Tracks:
        """Its features by name, to be summarised in the user's windows."""
        raise InputError(f"{entry.file} is {self.title}, and not a track that can be summarised in windows")

    def reads(self, entry: Entry, options: Reading) -> Reads | None:
        """Its reads, if it holds any. They are counted in windows in place of `tracks`."""
        return None

    def options_used(self, entry: Entry, options: Reading) -> frozenset[str]:
        """Those of `uses` that take effect on this file."""
        return self.uses

    def sizes(self, file: File) -> dict[str, int]:
        """The chromosomes' lengths, if the file has them."""
        return {}

    def last_bases(self, entry: Entry, options: Reading) -> dict[str, int]:
        """How far the records reach on each chromosome, for when nothing gives the lengths."""
        greatest_ends: dict[str, int] = {}
        for track in self.tracks(entry, options).values():
            for chrom, (last, _) in track.extents.items():
                greatest_ends[chrom] = max(last, greatest_ends.get(chrom, 0))
        return greatest_ends

    def holds(self, entry: Entry, options: Reading) -> Holding:
        return Holding("windows")

    def needs_windows(self, entry: Entry, options: Reading) -> bool:
        """Whether `read` would refuse the file for having no windows of its own."""
        return self.holds(entry, options).kind in ("intervals", "reads", "fragments")

    def details(self, entry: Entry, options: Reading) -> list[str]:
        """Lines for `twoway info`, such as the columns that are used."""
        return []

    def is_taken_from_folder(self, file: File, options: Reading) -> bool:
        return False

    def unpack(self, file: File, options: Reading) -> File:
        """Return the table inside a container. Any other format returns the file itself."""
        return file

    def entries(self, file: File, options: Reading) -> list[Entry]:
        """Return the files that this one lists, if it is a list of other files."""
        return []


class JointFormat(Format):
    """One array is divided among many files, all of which must be of this format."""

    @abstractmethod
    def read_all(self, files: Sequence[File], options: Reading) -> xr.DataArray: ...

    def read(self, entry: Entry, options: Reading) -> xr.DataArray:
        raise self._not_alone(entry)

    def tracks(self, entry: Entry, options: Reading) -> Tracks:
        raise self._not_alone(entry)

    def _not_alone(self, entry: Entry) -> InputError:
        return InputError(
            f"{entry.file} is {self.title}, which is read only with others of its kind, and from no "
            "sample sheet; ingest it on its own, and then join the stores"
        )
