"""Tables that a specification describes. They are recognised by it before any layout is guessed."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import xarray as xr

from twoway_dist.errors import InputError, listed, warn
from twoway_dist.options import INTERVAL_STATISTICS, Reading
from twoway_dist.readers.files import File
from twoway_dist.readers.format import NEEDS_WINDOWS, PARTICULAR, Entry, Format, Holding
from twoway_dist.readers.tables import general, genomic
from twoway_dist.readers.tables.delimited import Row, Table, first_rows
from twoway_dist.readers.tables.layout import Layout, is_position
from twoway_dist.readers.tracks import columns
from twoway_dist.readers.tracks.track import Track, choose_statistic

BED_ROLES = {"chrom": 0, "start": 1, "end": 2}


class Named(NamedTuple):
    title: str  # as in "FILE is <title>"
    layout: Layout  # with no features if the lines are intervals
    one_based: bool | None  # None if the tool does not settle it
    counts: tuple[str, ...] = ()  # the headings of columns that are added up by default
    has_samples: bool = False  # whether the headings name the features, which the file's name otherwise does


def records(rows: list[Row]) -> list[list[str]]:
    """The fields of a file that has no header, below any comments, titles and track lines; else nothing."""
    plain = [row.fields for row in rows if not row.is_comment and row.fields[0] not in ("track", "browser")]
    plain = [fields[: max(n for n, field in enumerate(fields, 1) if field)] for fields in plain]
    first = next((n for n, fields in enumerate(plain) if is_position(fields, 1)), len(plain))
    is_headed = 0 < first < len(plain) and len(plain[first - 1]) >= len(plain[first])
    return [] if is_headed else [fields for fields in plain if is_position(fields, 1)]


def mostly(tests: Iterable[object]) -> bool:
    """A faulty line must be refused as such, and not turn its file into another format."""
    passed = list(map(bool, tests))
    return 3 * sum(passed) > 2 * len(passed)


def bare_layout(rows: list[Row], headings: list[str], features: list[int], roles: dict[str, int]) -> Layout:
    """For a file with no header."""
    first = next(row for row in rows if not row.is_comment and is_position(row.fields, roles["start"]))
    return Layout(first.line - 1, headings, max([*roles.values(), *features]) + 1, roles, features, [])


class NamedTable(Format):
    rank, title = PARTICULAR, "a table"

    @abstractmethod
    def describe(self, rows: list[Row], name: str) -> Named | None:
        """From the first rows of a file of that name, if it is of this format."""

    def recognises(self, file: File) -> bool:
        return bool(rows := first_rows(file)) and self.describe(rows, file.name) is not None

    def is_taken_from_folder(self, file: File, options: Reading) -> bool:
        return True

    def holds(self, file: File, options: Reading) -> Holding:
        found = self.describe(first_rows(file), file.name)
        return Holding("windows") if found and found.layout.features else Holding.of_lines("intervals", file)

    def _opened(self, entry: Entry, options: Reading) -> tuple[Table, Named, Layout, Reading]:
        table = Table(entry.file, options.encoding)
        found = self.describe(table.head[:200], entry.file.name)
        if found is None:
            raise InputError(f"{entry.file} changes its layout below its first lines")
        layout = found.layout
        above = (row for row in table.head if row.line < layout.after and not row.is_comment)
        if titles := sum(not row.fields[0].startswith(("track", "browser")) for row in above):
            warn(f"{entry.file}: skipped {titles} title line(s) above the table")
        if options.value_name and layout.features:
            layout = layout.with_feature(options.value_name, options.value_name, entry.file)
        elif layout.features and not _is_plain(layout):
            warn(
                f"{entry.file} is {found.title}; took {listed(map(layout.name, layout.features))}, and "
                "--value-name takes another column"
            )
        one_based = found.one_based if options.one_based is None else options.one_based
        return (
            table,
            found._replace(layout=layout),
            _renamed(found, layout, entry),
            replace(options, one_based=one_based),
        )

    def read(self, entry: Entry, options: Reading) -> xr.DataArray:
        if options.lines in ("features", "cells") or options.feature_name:
            return general.read(Table(entry.file, options.encoding), options)
        table, found, layout, options = self._opened(entry, options)
        if not layout.features:
            raise InputError(
                f"{entry.file} holds intervals, with no column of numbers to fit; {NEEDS_WINDOWS}"
            )
        return genomic.read(table, found.layout if _is_plain(found.layout) else layout, options)

    def tracks(self, entry: Entry, options: Reading) -> dict[str, Track]:
        table, found, layout, options = self._opened(entry, options)
        is_signal, own = bool(layout.features), entry.statistic
        if is_signal and not options.statistic and found.layout.name(layout.features[0]) in found.counts:
            own = own or "total"
        statistic = choose_statistic(entry.file, own, options, is_signal, may_count=True)
        if statistic in INTERVAL_STATISTICS:
            return {entry.name: columns.streamed(table, layout, statistic, options, False)}
        if len(layout.features) > 1 or options.one_based is None:
            return columns.by_column(table, layout, statistic, options)
        return {layout.name(layout.features[0]): columns.streamed(table, layout, statistic, options, True)}


def _is_plain(layout: Layout) -> bool:
    """Whether it has no column but coordinates and features, so that nothing was chosen."""
    return sum(map(bool, layout.headings)) == len(layout.roles) + len(layout.features)


def _renamed(found: Named, layout: Layout, entry: Entry) -> Layout:
    is_alone = len(layout.features) == 1 and not found.has_samples
    return layout.with_column(layout.features[0], entry.name) if is_alone else layout
