"""ChromHMM's binarised marks and its signal files: a file for each cell type and chromosome."""

import os
import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr

from twoway_dist.data.controls import with_control
from twoway_dist.errors import InputError, listed, warn
from twoway_dist.options import Reading
from twoway_dist.readers import limits, spacing
from twoway_dist.readers.binarised_marks import binary_cells
from twoway_dist.readers.chrom_sizes import read_chrom_sizes
from twoway_dist.readers.files import File
from twoway_dist.readers.format import Entry, JointFormat, Rank
from twoway_dist.readers.grid import bases
from twoway_dist.readers.names import chosen_chroms, chrom_matches, distinct, natural_ranks
from twoway_dist.readers.tables.delimited import Table
from twoway_dist.readers.tables.numbers import Numbers, is_number
from twoway_dist.store import scratch

BIN = 200
_LINE = re.compile(r"\S.*")
Group = tuple[str, ...]  # chromosome and sample


def _opening_rows(file: File) -> list[list[str]]:
    lines = (match[0].strip() for match in islice(_LINE.finditer(file.opening_text()), 3))
    return [[field.strip() for field in line.split("\t" if "\t" in line else None)] for line in lines]


def _has_opening(rows: list[list[str]]) -> bool:
    """Return whether there are three rows, of which the first could be a cell type and a chromosome."""
    return len(rows) >= 3 and len(rows[0]) == 2


def _kind(file: File) -> str:
    """Return "binary", "signal" or "controlsignal", by the file's name.

    The name must tell, since low counts look like marks, in which 2 means missing.
    """
    if kinds := re.findall(r"_(binary|signal|controlsignal)", os.path.basename(file.name)):
        return kinds[-1]
    return "binary"


def _signal(file: File, count: int) -> np.ndarray:
    """Return a signal file's values as (window, mark), with NaN where it has -1."""
    table = Table(file, separator="\t" if "\t" in file.opening_text() else " ")
    parts = []
    numbers = Numbers(file, None, table.separator)
    for batch in table.batches(table.head[1].line, count, count):
        parts.append(np.column_stack([batch.numbers([n], numbers, batch.fault) for n in range(count)]))
    cells = np.concatenate(parts)
    return np.where(cells == -1, np.nan, cells)


def _grouped(openings: dict[File, list[list[str]]]) -> dict[Group, list[File]]:
    """Each chromosome's files, in order. `-splitrows` numbers its parts from 0, and accessions begin at 1."""
    files_of: dict[Group, list[File]] = {}
    parts = defaultdict[Group, dict[int, Group]](dict)
    for file, rows in openings.items():
        sample, chrom = rows[0]
        if (chrom, sample) in files_of:
            raise InputError(f"{files_of[chrom, sample][0]} and {file} both hold {sample} {chrom}")
        files_of[chrom, sample] = [file]
        if numbered := re.fullmatch(r"(.+)\.(\d+)", chrom):
            parts[numbered[1], sample][int(numbered[2])] = chrom, sample
    for (chrom, sample), numbered_parts in parts.items():
        if 0 in numbered_parts or (len(numbered_parts) > 1 and chrom.startswith("chr")):
            if absent := [f"{chrom}.{n}" for n in range(len(numbered_parts)) if n not in numbered_parts]:
                raise InputError(
                    f"{sample} {chrom} is split over several files, and {listed(absent)} is absent"
                )
            if (chrom, sample) in files_of:
                raise InputError(
                    f"{files_of[chrom, sample][0]} holds {sample} {chrom}, and other files its parts"
                )
            files_of[chrom, sample] = [files_of.pop(numbered_parts[n])[0] for n in range(len(numbered_parts))]
    chroms, samples = zip(*files_of, strict=True)
    groups = list(files_of)
    return {groups[n]: files_of[groups[n]] for n in np.lexsort([natural_ranks(chroms), np.array(samples)])}


def _ends(lengths: dict[Group, int], width: int, given: Any) -> np.ndarray:
    """Where each chromosome's last bin ends. Any `given` sizes are checked, and cut it short."""
    ends = np.array(list(lengths.values()), np.int64) * width
    if given is None:
        return ends
    sizes = {str(name): size for name, size in read_chrom_sizes(given).items()}
    matches = chrom_matches({chrom for chrom, _ in lengths}, sizes)
    short: dict[str, tuple[int, int]] = {}  # the bases that the bins cover, and the chromosome's
    for n, ((chrom, sample), length) in enumerate(lengths.items()):
        size = sizes[matches[chrom]] if chrom in matches else 0
        if (length - 1) * width >= size:
            raise InputError(
                f"{sample} {chrom} has {length:,} bins of {width:,} bases, and the sizes give it {size:,} "
                "bases; check the assembly, and --window"
            )
        if (length + 1) * width <= size:
            short[f"{sample} {chrom}"] = length * width, size
        ends[n] = min(length * width, size)
    if short:
        _warn_of_short_files(short, len(lengths), width)
    return ends


def _warn_of_short_files(short: dict[str, tuple[int, int]], count: int, width: int) -> None:
    """Warn of files whose bins end before their chromosomes do, and give the likeliest cause.

    Bins wider than was thought leave the same large share of every chromosome without any.
    """
    covered, sizes = np.array(list(short.values())).T
    shares = covered / sizes
    if shares.min() > 0.99:
        cause = "the files leave out the chromosomes' last bins, which does no harm"
    elif len(short) == count and shares.max() < 0.9 and shares.max() < 1.1 * shares.min():
        cause = f"if the bins are wider, about {width / np.median(shares):,.0f} bases, give --window"
    else:
        cause = (
            "the files may be cut short, or be from another assembly; if the bins are wider, give --window"
        )
    warn(
        f"the bins of {listed(short, 2)} end up to {(sizes - covered).max():,} bases before the chromosome "
        f"does; {cause}"
    )


def _signal_cells(marks: dict[File, list[str]], features: list[str]) -> tuple[Any, list[int]]:
    spool = scratch.Spool(len(features))
    lengths = []
    for file, file_marks in marks.items():
        cells = _signal(file, len(file_marks))
        if file_marks != features:
            cells = np.pad(cells, ((0, 0), (0, 1)), constant_values=np.nan)
            cells = cells[:, [[*file_marks, name].index(name) for name in features]]
        spool.append(cells)
        lengths.append(len(cells))
        limits.check_samples(len(features), spool.windows, file)

    def block(first: int, stop: int) -> np.ndarray:
        return np.ascontiguousarray(spool.take(np.arange(first, stop)))

    cells = scratch.assemble(len(features), spool.windows, block)
    spool.close()
    return cells, lengths


def _array(files: Sequence[File], is_binary: bool, options: Reading) -> xr.DataArray:
    openings = {file: _opening_rows(file) for file in files}
    groups = _grouped(openings)
    marks = {file: distinct(openings[file][1], file) for parts in groups.values() for file in parts}
    features = list(dict.fromkeys(mark for names in marks.values() for mark in names))
    if options.chroms:  # so that the others are never read
        wanted = chosen_chroms(list(dict.fromkeys(chrom for chrom, _ in groups)), options.chroms)
        groups = {group: parts for group, parts in groups.items() if group[0] in wanted}
        marks = {file: marks[file] for parts in groups.values() for file in parts}
    for file, file_marks in marks.items():
        if absent := [name for name in features if name not in file_marks]:
            warn(f"{file} lacks {listed(absent)}, which are missing there")
    cells, file_lengths = (binary_cells if is_binary else _signal_cells)(marks, features)
    limits.check_samples(len(features), sum(file_lengths), "ChromHMM's files together")
    length_of = dict(zip(marks, file_lengths, strict=True))
    lengths = {group: sum(length_of[file] for file in parts) for group, parts in groups.items()}
    width = bases(options.window or BIN)
    places = spacing.tiling(list(groups), _ends(lengths, width, options.chrom_sizes), width)
    coords: dict[str, Any] = {"feature": np.array(features, object)}
    coords |= {name: spacing.as_coordinate(stretches) for name, stretches in places.items()}
    return xr.Dataset({"value": (("feature", "window"), cells)}, coords)["value"]


def _is_chromhmm_bins(file: File) -> bool:
    """A cell type and a chromosome, then the marks, then numbers."""
    rows = _opening_rows(file)
    if not _has_opening(rows) or any(re.fullmatch(r"[-\d.]*", mark) for mark in rows[1]):
        return False
    if re.search(r"_(control)?signal", os.path.basename(file.name)):
        return all(map(is_number, rows[2])) and len(rows[2]) == len(rows[1])
    return all(re.fullmatch(r"\d", field) for field in rows[2]) and (
        len(rows[2]) <= len(rows[1]) or "_binary" in file.name
    )


class ChromHMMBins(JointFormat):
    rank = Rank.HEADER
    title = "a file of ChromHMM's bins"
    uses = frozenset({"window", "chrom_sizes"})

    def evidence(self, file: File, options: Reading) -> str | None:
        return (
            "it has a cell type and a chromosome, then marks, then numbers"
            if _is_chromhmm_bins(file)
            else None
        )

    def details(self, entry: Entry, options: Reading) -> list[str]:
        return [f"line {n}: " + "  ".join(row[:8]) for n, row in enumerate(_opening_rows(entry.file), 1)]

    def is_taken_from_folder(self, file: File, options: Reading) -> bool:
        return True

    def read_all(self, files: Sequence[File], options: Reading) -> xr.DataArray:
        kinds = defaultdict(list)
        for file in files:
            if options.format and not _has_opening(_opening_rows(file)):
                raise InputError(
                    f"{file} is not {self.title}: it needs a cell type and a chromosome on line 1"
                )
            kinds[_kind(file)].append(file)
        if binary := kinds.pop("binary", None):
            if kinds:
                warn(
                    "took the binarised marks, and left out "
                    f"{listed(file for others in kinds.values() for file in others)}"
                )
            return _array(binary, True, options)
        data, *control = (_array(kinds[kind], False, options) for kind in sorted(kinds, reverse=True))
        return with_control(data, *control) if control else data


FORMAT = ChromHMMBins()
