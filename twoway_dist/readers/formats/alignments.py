"""BAM, CRAM and SAM."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice, pairwise
from typing import Any

import numpy as np

from twoway_dist.errors import InputError
from twoway_dist.options import Reading
from twoway_dist.readers.files import File
from twoway_dist.readers.format import Entry, Format, Rank
from twoway_dist.readers.holdings import Holding
from twoway_dist.readers.htslib import quiet_pysam, signature, unpacked
from twoway_dist.readers.reads import bam, converting, sam
from twoway_dist.readers.reads.parts import Places, Reads, lacks_first_reads, placed

_PART_BYTES = 2**24  # of a BAM, below which a chromosome joins the next
_GLANCE = 1000  # records, from which it is seen whether first reads were filtered out
# Flags, places, CIGARs and lengths. With no bases to decode, htslib never looks for a CRAM's reference.
_NO_BASES: Any = [b"required_fields=0x1fe", b"decode_md=0"]

Placer = Callable[[np.ndarray], Places]


def _is_binary(file: File) -> bool:
    return signature(file) == b"BAM\1" or file.opening().startswith((b"CRAM\2", b"CRAM\3"))


@contextmanager
def _open(file: File) -> Iterator[Any]:
    if not _is_binary(file):
        sam.check_header(file)
    path = unpacked(file).path
    is_cram = signature(file) == b"CRAM"
    try:
        with open(path, "rb") as stream:
            stream.seek(max(0, os.path.getsize(path) - 38))
            if is_cram and b"EOF" not in stream.read():
                raise bam.damaged(file, "no end-of-file marker")
        with (
            quiet_pysam(file) as pysam,
            pysam.AlignmentFile(path, check_sq=False, format_options=_NO_BASES if is_cram else []) as reader,
        ):
            if not reader.nreferences:
                raise InputError(f"{file} names no chromosome; its reads must be aligned first")
            yield reader
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise (bam.damaged(file, error) if _is_binary(file) else sam.fault(file, error)) from error


def _cuts(reader: Any) -> list[int]:
    """Virtual offsets where records begin: the first's, and through any index one on each chromosome."""
    cuts = [reader.tell()]
    for statistics in reader.get_index_statistics() if reader.has_index() else []:
        if (
            statistics.total
            and next(reader.fetch(statistics.contig), None)
            and (reader.tell() - cuts[-1]) >> 16 > _PART_BYTES
        ):
            cuts.append(reader.tell())
    return cuts


def _in_bam(file: File, first: int, stop: int | None, chroms: int, place: Placer) -> Iterator[Places]:
    return map(place, bam.fields(file, first, stop, chroms))


def _converted(file: File, place: Placer) -> Iterator[Places]:
    with _open(file) as reader:  # which names the cause of any fault
        options = _NO_BASES if reader.is_cram else []
        yield from map(place, converting.fields(unpacked(file), options, reader.nreferences))


class Alignments(Format):
    rank = Rank.SIGNATURE
    title = "a file of aligned reads"
    uses = frozenset({"shift", "min_mapq", "keep_reads"})

    def evidence(self, file: File, options: Reading) -> str | None:
        return "it begins as a BAM, a CRAM or a SAM does" if _is_binary(file) or sam.is_sam(file) else None

    def is_taken_from_folder(self, file: File, options: Reading) -> bool:
        return True

    def holds(self, entry: Entry, options: Reading) -> Holding:
        return Holding("reads")

    def sizes(self, file: File) -> dict[str, int]:
        with _open(file) as reader:
            return dict(zip(reader.references, reader.lengths, strict=True))

    def reads(self, entry: Entry, options: Reading) -> Reads:
        file = entry.file
        sizes = self.sizes(file)
        with _open(file) as reader:
            flags = (record.flag for record in islice(reader.fetch(until_eof=True), _GLANCE))
            place = partial(placed, list(sizes), lacks_first_reads(flags), options)
        with _open(file) as reader:
            if not reader.is_bam or reader.compression != "BGZF":
                return Reads(str(file), sizes, [partial(_converted, file, place)])
            spans: Any = pairwise([*_cuts(reader), None])
        parts: Any = [partial(_in_bam, unpacked(file), a, b, len(sizes), place) for a, b in spans]
        return Reads(str(file), sizes, parts)


FORMAT = Alignments()
