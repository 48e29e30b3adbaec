"""A file of reads as parts that can be gone through side by side, and the base at which each read counts."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from twoway_dist.options import Reading

SHIFT = 100
_PAIRED, _PROPER, _LONE, _REVERSE, _SECOND = 1, 2, 8, 16, 128
_FAULTS = {"unmapped": 4, "secondary": 256, "supplementary": 2048, "failed": 512, "duplicate": 1024}


class Places(NamedTuple):
    names: Sequence[str]  # of chromosomes
    chrom: np.ndarray  # each read's, among the names
    place: np.ndarray
    dropped: Counter[str]  # by cause


class Reads(NamedTuple):
    source: str
    sizes: dict[str, int]  # from the header, if there is one
    parts: list[Callable[[], Iterator[Places]]]


def shift_of(options: Reading) -> int:
    return SHIFT if options.shift is None else options.shift


def shifted(start: np.ndarray, end: np.ndarray, is_reverse: np.ndarray, options: Reading) -> np.ndarray:
    return np.where(is_reverse, end - 1 - shift_of(options), start + shift_of(options))


def placed(names: Sequence[str], fields: np.ndarray, options: Reading) -> Places:
    """From alignments, as `kernels.alignments` gives them. A proper pair's first read stands for it."""
    chrom, start, end, flag, quality, mate_start, length = fields
    tests = {cause: flag & bit != 0 for cause, bit in _FAULTS.items() if cause not in options.keep_reads}
    tests["unmapped"] |= chrom < 0
    tests[f"under quality {options.min_mapq}"] = quality < options.min_mapq
    kept, dropped = np.ones(len(chrom), bool), Counter[str]()
    for cause, fails in tests.items():
        dropped[cause] = int(np.count_nonzero(fails & kept))
        kept &= ~fails
    place = shifted(start, end, flag & _REVERSE != 0, options)
    if (pairs := (flag & (_PAIRED | _PROPER | _LONE) == _PAIRED | _PROPER) & (length != 0)).any():
        place = np.where(pairs, np.minimum(start, mate_start) + np.abs(length) // 2, place)
        kept &= ~(pairs & (flag & _SECOND != 0))
    return Places(names, chrom[kept], place[kept], dropped)
