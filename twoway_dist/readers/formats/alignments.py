"""BAM, CRAM and SAM."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice, pairwise
from typing import Any

import numpy as np

from twoway_dist.errors import InputError, needing
from twoway_dist.options import Reading
from twoway_dist.readers.files import File
from twoway_dist.readers.format import SIGNATURE, Entry, Format, Holding
from twoway_dist.readers.reads import bam
from twoway_dist.readers.reads.parts import Places, Reads, placed
from twoway_dist.readers.tables.delimited import first_rows

_PART_BYTES = 2**24  # of a BAM, below which a chromosome joins the next
# Flags, places, CIGARs and lengths. With no bases to decode, htslib never looks for a CRAM's reference.
_NO_BASES: Any = [b"required_fields=0x1fe", b"decode_md=0"]


@contextmanager
def _open(file: File) -> Iterator[Any]:
    with needing("reads", f"reading {file}"):
        import pysam
    is_cram, before = file.opening().startswith(b"CRAM"), pysam.set_verbosity(0)
    try:
        with open(file.path, "rb") as stream:
            stream.seek(max(0, os.path.getsize(file.path) - 38))
            if is_cram and b"EOF" not in stream.read():
                raise bam.damaged(file, "no end-of-file marker")
        with pysam.AlignmentFile(file.path, check_sq=False, format_options=_NO_BASES * is_cram) as reader:
            if not reader.nreferences:
                raise InputError(f"{file} names no chromosome; its reads must be aligned first")
            yield reader
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise bam.damaged(file, error) from error
    finally:
        pysam.set_verbosity(before)


def _cuts(reader: Any) -> list[int]:
    """Virtual offsets where records begin: the first's, and through any index one on each chromosome."""
    cuts = [reader.tell()]
    for own in reader.get_index_statistics() if reader.has_index() else []:
        if (
            own.total
            and next(reader.fetch(own.contig), None)
            and (reader.tell() - cuts[-1]) >> 16 > _PART_BYTES
        ):
            cuts.append(reader.tell())
    return cuts


def _in_bam(file: File, names: list[str], first: int, stop: int | None, options: Reading) -> Iterator[Places]:
    for fields in bam.fields(file, first, stop, len(names)):
        yield placed(names, fields, options)


def _one_by_one(file: File, names: list[str], options: Reading) -> Iterator[Places]:
    with _open(file) as reader:
        records = (
            (
                r.reference_id,
                r.reference_start,
                r.reference_end or r.reference_start + 1,
                r.flag,
                r.mapping_quality,
                r.next_reference_start,
                r.template_length,
            )
            for r in reader.fetch(until_eof=True)
        )
        while batch := list(islice(records, 2**16)):
            yield placed(names, np.array(batch, np.int64).T, options)


class Alignments(Format):
    rank, title = SIGNATURE, "a file of aligned reads"

    def recognises(self, file: File) -> bool:
        if (opening := file.opening()).startswith((b"BAM\1", b"CRAM\2", b"CRAM\3")):
            return True
        rows = first_rows(file) if re.match(rb"@(HD|SQ)\t", opening) else []
        return (
            bool(rows)
            and len(rows[0].fields) > 10
            and bool(re.fullmatch(r"\*|(\d+[MIDNSHP=X])+", rows[0].fields[5]))
        )

    def is_taken_from_folder(self, file: File, options: Reading) -> bool:
        return True

    def holds(self, file: File, options: Reading) -> Holding:
        return Holding("reads")

    def sizes(self, file: File) -> dict[str, int]:
        with _open(file) as reader:
            return dict(zip(reader.references, reader.lengths, strict=True))

    def reads(self, entry: Entry, options: Reading) -> Reads:
        sizes = self.sizes(file := entry.file)
        with _open(file) as reader:
            if not reader.is_bam or reader.compression != "BGZF":
                return Reads(str(file), sizes, [partial(_one_by_one, file, list(sizes), options)])
            spans: Any = pairwise([*_cuts(reader), None])
        return Reads(str(file), sizes, [partial(_in_bam, file, list(sizes), a, b, options) for a, b in spans])


FORMAT = Alignments()
