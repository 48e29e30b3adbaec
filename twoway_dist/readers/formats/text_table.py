"""Delimited text: tables of any layout, bedGraph, and BED and its relatives."""

import xarray as xr

from twoway_dist.errors import InputError, warn
from twoway_dist.options import INTERVAL_STATISTICS, Reading
from twoway_dist.readers.files import File, is_text
from twoway_dist.readers.format import GENERAL, NEEDS_WINDOWS, Entry, Format, Holding
from twoway_dist.readers.reads.parts import Reads
from twoway_dist.readers.reads.stranded import stranded_reads
from twoway_dist.readers.tables import general, genomic
from twoway_dist.readers.tables.delimited import Table
from twoway_dist.readers.tables.layout import Layout, find_layout, has_windows, names_its_windows
from twoway_dist.readers.tracks import columns
from twoway_dist.readers.tracks.bed import Bed
from twoway_dist.readers.tracks.records import Records
from twoway_dist.readers.tracks.track import Track, choose_statistic


class TextTable(Format):
    rank, title = GENERAL, "a table"

    def recognises(self, file: File) -> bool:
        return is_text(file.opening())

    def is_taken_from_folder(self, file: File, options: Reading) -> bool:
        if file.name.endswith(".fai") or not file.opening().strip():
            return False
        return has_windows(Table(file, options.encoding, glance=True))

    def holds(self, file: File, options: Reading) -> Holding:
        if not file.opening().strip():
            return Holding("intervals")
        table = Table(file, options.encoding, glance=True)
        if not has_windows(table) or names_its_windows(table):
            return Holding("windows")
        bed = Bed(file, options)
        if _is_tag_align(bed) or (options.shift is not None and bed.strand):
            return Holding("reads")
        if _is_intervals(file, options) or not bed.is_numeric:
            return Holding.of_lines("intervals", file)
        return Holding.of_lines("signal", file) if len(bed.others) == 1 else Holding("windows")

    def read(self, entry: Entry, options: Reading) -> xr.DataArray:
        file, table = entry.file, Table(entry.file, options.encoding)
        if not has_windows(table) or options.lines == "features" or general.is_long_genomic(table, options):
            return general.read(table, options)
        if not names_its_windows(table) and _is_intervals(file, options):
            raise InputError(f"{file} holds intervals, with no column of numbers to fit; {NEEDS_WINDOWS}")
        return genomic.read(table, _layout(table, entry, options), options)

    def reads(self, entry: Entry, options: Reading) -> Reads | None:
        return stranded_reads(entry.file, options) if entry.is_reads or options.shift is not None else None

    def tracks(self, entry: Entry, options: Reading) -> dict[str, Track]:
        """One track, or one for each column of a table."""
        file = entry.file
        if not file.opening().strip():
            statistic = choose_statistic(file, entry.statistic, options, False)
            warn(f"{file} is empty, and was read as a track with no intervals")
            return {entry.name: Records(file, [], statistic)}
        bed = Bed(file, options)
        if _is_tag_align(bed):
            warn(
                f"{file} looks like tagAlign; to count each read once, and not in every window that it "
                "touches, give --shift"
            )
        is_bedgraph = bed.declared or ".bedg" in file.name.lower() or ".bdg" in file.name
        may_count = not is_bedgraph or entry.statistic is not None
        statistic = choose_statistic(file, entry.statistic, options, bed.is_numeric, may_count)
        if statistic in INTERVAL_STATISTICS:
            return {entry.name: Records(file, bed.batches(False), statistic)}
        if len(bed.others) > 1:
            return columns.by_column(bed.table, _layout(bed.table, entry, options), statistic, options)
        if not (options.statistic or entry.statistic) and file.name.removesuffix(".gz").endswith(".bed"):
            warn(f"{file}: took column 4 as a signal; to count the intervals, give --statistic count")
        return {entry.name: Records(file, bed.batches(True), statistic)}


def _layout(table: Table, entry: Entry, options: Reading) -> Layout:
    """A bedGraph's column, or the one that the user chose, is named after the file."""
    layout = find_layout(table)
    if options.value_name:
        return layout.with_feature(options.value_name, entry.name, table.file)
    return layout.with_column(3, entry.name) if layout.features == [3] and not layout.headings[3] else layout


def _is_tag_align(bed: Bed) -> bool:
    return bed.strand == 5 and all(set(row[3]) <= set("ACGTN") for row in bed.rows)


def _is_intervals(file: File, options: Reading) -> bool:
    """Whether it is a BED with no header: bare coordinates, or a strand in the sixth column."""
    try:
        bed = Bed(file, options)
    except InputError:
        return False
    stranded = all(
        len(row) > 5 and row[5] in ("+", "-", ".") and not row[3][:1].isdigit() for row in bed.rows
    )
    return bool(bed.rows) and (not bed.others or stranded)


FORMAT = TextTable()
