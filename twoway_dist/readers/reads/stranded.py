"""Reads as text: tagAlign, and BED with a strand."""

from collections import Counter
from collections.abc import Iterator
from functools import partial

import pyarrow.compute as pc

from twoway_dist.errors import InputError
from twoway_dist.options import Reading
from twoway_dist.readers.files import File
from twoway_dist.readers.reads.parts import Places, Reads, shifted
from twoway_dist.readers.tables.numbers import positions
from twoway_dist.readers.tracks.bed import Bed


def _places(file: File, options: Reading) -> Iterator[Places]:
    bed = Bed(file, options)
    assert bed.strand is not None
    for batch in bed.table.batches(bed.after, max(*bed.columns, bed.strand) + 1, 10**6):
        chrom, strand = batch.take(bed.columns[:1]).dictionary_encode(), batch.take([bed.strand])
        start, end = (positions(batch.take([column]), batch.fault) for column in bed.columns[1:])
        plus, minus = (pc.equal(strand, sign).to_numpy(zero_copy_only=False) for sign in "+-")
        start = start - bool(options.one_based)
        if (wrong := ~(plus | minus) | (end <= start)).any():
            raise batch.fault(
                int(wrong.argmax()), "a read needs an end after its start, and a strand of + or -"
            )
        yield Places(
            chrom.dictionary.to_pylist(),
            chrom.indices.to_numpy(),
            shifted(start, end, minus, options),
            Counter(),
        )


def stranded_reads(file: File, options: Reading) -> Reads | None:
    try:
        bed = Bed(file, options)
    except InputError:  # it will be refused as a track
        return None
    return None if bed.strand is None else Reads(str(file), {}, [partial(_places, file, options)])
