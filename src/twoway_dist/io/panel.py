"""Tables whose lines are features, or windows on no genome, or single cells (long form)."""

from contextlib import closing

import numpy as np
import pandas as pd
import xarray as xr

from twoway_dist.errors import InputError, listed, warn
from twoway_dist.io import limits, scratch
from twoway_dist.io.delimited import Table
from twoway_dist.io.labelled import is_ordered, labelled, order_of
from twoway_dist.io.layout import key_of, roles_of
from twoway_dist.io.names import TOTALS
from twoway_dist.io.numbers import MISSING, Numbers, is_number, positions
from twoway_dist.io.options import Options

WINDOW_WORDS = {
    "window",
    "windows",
    "bin",
    "bins",
    "region",
    "year",
    "date",
    "time",
    "month",
    "quarter",
    "week",
    "day",
    "period",
    "position",
    "pos",
    "locus",
}
FEATURE_WORDS = {"feature", "features", "variable", "track", "tracks", "mark", "marks", "assay", "key"}
_NAME_WORDS = FEATURE_WORDS | {"id", "name", "subject", "country", "countryname", "gene", "examinee"}


class _Head:
    """A table's header, and which of its first columns are text."""

    def __init__(self, table: Table, options: Options) -> None:
        self.file, self.options = table.file, options
        rows = [(row, max(n for n, field in enumerate(row.fields, 1) if field)) for row in table.head]
        width = max((length for row, length in rows if not row.is_comment), default=0)
        wide = [
            (row, n)
            for row, n in rows
            if n >= width - (width > 4) and sum(map(bool, row.fields)) >= max(1, 0.5 * width)
        ]
        if width < 2 or not wide:
            raise InputError(
                f"{self.file} is not a table of windows or of features: it has one column (line "
                f"{rows[0][0].line})"
            )
        plain = next((n for n, (row, _) in enumerate(wide) if not row.is_comment), 0)
        commented = (
            plain
            and wide[plain - 1][1] == width
            and all(map(is_number, wide[plain][0].fields[width - 1 : width]))
        )
        header, length = wide[
            plain - 1 if commented and not is_ordered(wide[plain][0].fields[1:width]) else plain
        ]
        self.headings = [""] * (width - length) + [header.fields[0].lstrip("# "), *header.fields[1:length]]
        cells = [field for field in self.headings[1:] if field not in MISSING]
        steps = (
            np.sign(np.diff(order))
            if (order := order_of(cells)) is not None and order.dtype != object
            else np.empty(0)
        )
        # Numbers are a header only as whole numbers that rise or fall throughout, such as years.
        years = (
            order is not None and order.dtype.kind == "i" and len(steps) and abs(steps.sum()) == len(steps)
        )
        self.headed = (
            not all(map(is_number, cells))
            or bool(years and not is_number(self.headings[0]))
            or key_of(self.headings[0]) in _NAME_WORDS
        )
        if not self.headed:
            self.headings = [""] * width
        self.after = header.line - (not self.headed)
        self.rows = [
            row.fields + [""] * width for row, _ in rows if row.line > self.after and not row.is_comment
        ]
        if not self.rows:
            raise InputError(f"{self.file} has a header and no values")
        if titles := sum(row.line < header.line and not row.is_comment for row, _ in rows):
            warn(f"{self.file}: skipped {titles} title line(s) above the table")
        self.keys = [key_of(heading) for heading in self.headings]
        self.text = [c for c in range(width) if 2 * sum(map(is_number, x := self.filled(c))) < len(x)]

    def filled(self, column: int) -> list[str]:
        return [row[column] for row in self.rows if row[column] not in MISSING]

    def column(self, given: str | None, words: set[str]) -> int | None:
        if given is not None and given not in self.headings:
            raise InputError(f"{self.file} has no column {given!r}; it has {listed(self.headings, 12)}")
        return (
            self.headings.index(given)
            if given
            else next((c for c, key in enumerate(self.keys) if key in words), None)
        )

    def unique(self, *columns: int) -> bool:
        return len({tuple(row[c] for c in columns) for row in self.rows}) == len(self.rows)


def is_long_genomic(table: Table, options: Options) -> bool:
    """Whether a table with chrom and start has a line for each cell, and not for each window."""
    if options.lines:
        return options.lines == "cells"
    headers = (
        [key_of(field) for field in row.fields] for row in table.head[:20] if "start" in roles_of(row.fields)
    )
    return bool(options.value_name) or any(
        "value" in keys and set(keys) & (FEATURE_WORDS | {"name"}) for keys in headers
    )


def read(table: Table, options: Options) -> xr.DataArray:
    head = _Head(table, options)
    window, name = (
        head.column(options.window_name, WINDOW_WORDS),
        head.column(options.feature_name, _NAME_WORDS),
    )
    roles, lines = roles_of(head.headings), options.lines
    if (
        window is not None
        and not options.window_name
        and is_ordered([h for c, h in enumerate(head.headings) if c not in head.text])
        and window in head.text
    ):
        window = None  # such as a country's region, beside columns of years
    place = (
        [roles[r] for r in ("chrom", "start", "end") if r in roles]
        if {"chrom", "start"} <= roles.keys()
        else []
    )
    place = place or ([] if window is None else [window])
    named = name is not None and head.keys[name] in FEATURE_WORDS
    if lines == "cells" or (
        not lines
        and place
        and (
            len(place) > 1
            or named
            or options.value_name
            or (not head.unique(*place) and set(head.text) - set(place))
        )
    ):
        return _long(table, head, place, name)
    labels = sorted(
        {
            *head.text,
            *(c for c in (window, name) if c is not None),
            *([0] if head.headed and head.keys[0] in ("", "unnamed0") else []),
        }
    )
    values = [c for c in range(len(head.headings)) if c not in labels]
    across = is_ordered([head.headings[c] for c in values])
    if not labels and head.headed and (lines == "features" and across and not is_ordered(head.headings[:1])):
        labels, values = [0], values[1:]
    if not values:
        raise InputError(
            f"{table.file} is not a table of windows or of features: it has no column of numbers"
        )
    if not lines:
        down = window is not None or any(
            is_ordered(head.filled(c)) for c in labels if c != name and head.keys[c] not in ("", "unnamed0")
        )
        down = down or any(
            is_ordered(x := head.filled(c)) and x[0] not in ("0", "1") for c in labels if c != name
        )
        if (window is None and (across or name is not None) == down) or not head.headed:
            raise InputError(
                f"{table.file} is not a table of windows with chrom and start, and does not show which "
                "way it runs "
                f"(line {head.after + (not head.headed)} has "
                f"{listed(head.headings if head.headed else head.rows[0][:4], 4)}); give --lines windows, "
                "--lines features or --lines cells"
            )
        lines = "windows" if down else "features"
        warn(f"{table.file}: took each line for a {lines[:-1]}; --lines overrides this")
    own = window if lines == "windows" else name
    if own is None or (not head.unique(own) and not options.feature_name):
        own = next(
            (c for c in labels if head.unique(c) and head.keys[c]),
            own if own is not None else labels[-1] if labels else None,
        )
    return _wide(table, head, own, values, lines)


def _left_out(head: _Head, used: list[int | None]) -> None:
    if left := [heading for c, heading in enumerate(head.headings) if c not in used and heading]:
        warn(f"{head.file}: left out {listed(left)}")


def _numbers(table: Table, head: _Head, columns: list[int], least: int):  # type: ignore[no-untyped-def]
    """Each batch of lines, with those columns' cells."""
    numbers = Numbers(table.file, head.options.decimal, table.separator)
    for batch in table.batches(head.after, least, len(head.headings)):

        def fault(index: int, problem: str, batch=batch) -> InputError:  # type: ignore[no-untyped-def]
            row, column = divmod(index, len(columns))
            return batch.fault(
                row, f"in column {head.headings[columns[column]] or columns[column] + 1!r}, {problem}"
            )

        yield batch, numbers(batch.take(columns), fault).reshape(-1, len(columns))


def _wide(table: Table, head: _Head, own: int | None, values: list[int], lines: str) -> xr.DataArray:
    _left_out(head, [own, *values])
    names: list[str] = []
    with closing(scratch.Spool(len(values))) as spool:
        for batch, cells in _numbers(table, head, values, len(head.headings)):
            spool.append(cells)
            shape = (len(values), spool.windows) if lines == "windows" else (spool.windows, len(values))
            limits.check_shape(*shape, table.file)
            names += [] if own is None else batch.take([own]).to_pylist()
            if "" in names[-len(cells) :]:
                raise batch.fault(names[-len(cells) :].index(""), f"the {lines[:-1]} has no name")
        array = scratch.assemble(
            *shape, lambda a, b: spool.take(np.arange(a, b)), by_features=lines == "features"
        )
    headings = [head.headings[c] or f"column{c + 1}" for c in values]
    if lines == "windows":
        return labelled(array, headings, names or None, head.options, table.file)
    if totals := [name for name in names if name.casefold() in TOTALS]:
        warn(f"{table.file}: {listed(totals)} was read as a feature; if it sums up the others, remove it")
    features = names or [f"feature{n + 1}" for n in range(shape[0])]
    return labelled(array, features, headings if head.headed else None, head.options, table.file)


def _long(table: Table, head: _Head, place: list[int], name: int | None) -> xr.DataArray:
    options = head.options
    if name is None:
        name = next((c for c in head.text if c not in place and head.unique(c, *place)), None)
    if name is None or not place:
        raise InputError(
            f"{table.file}: name its columns of features and windows with --feature-name and --window-name"
        )
    others = [c for c in range(len(head.headings)) if c not in (*head.text, *place, name) and head.keys[c]]
    value = head.column(options.value_name, {"value"})
    if value is None and len(others) != 1:
        raise InputError(
            f"{table.file} is in long form; choose among {listed(head.headings[c] for c in others)} with "
            "--value-name"
        )
    value = others[0] if value is None else value
    _left_out(head, [name, value, *place])
    axes: tuple[dict[str, int], dict[str, int]] = ({}, {})
    parts = []
    for batch, cells in _numbers(table, head, [value], max(name, *place) + 1):
        labels = pd.Series(batch.take(place[:1]).to_pandas())
        for mark, column in zip(":-", place[1:], strict=False):
            labels = labels + mark + pd.Series(positions(batch.take([column]), batch.fault)).astype(str)
        at = []
        for axis, column in zip(axes, (batch.take([name]).to_pandas(), labels), strict=True):
            codes, unique = pd.factorize(column)
            at.append(np.array([axis.setdefault(x, len(axis)) for x in unique], np.int32)[codes])
        parts.append((*at, cells[:, 0], batch.lines.astype(np.uint32)))
        limits.check_long(sum(len(part[0]) for part in parts), len(axes[0]) * len(axes[1]), table.file)
    rows, columns, cells, lines = (np.concatenate(x) for x in zip(*parts, strict=True))
    array = np.full([len(axis) for axis in axes], np.nan)
    array[rows, columns] = lines
    if (again := array[rows, columns] != lines).any():
        n = int(again.argmax())
        raise InputError(
            f"{table.file}, line {array[rows[n], columns[n]]:.0f}: {list(axes[0])[rows[n]]!r} in "
            f"{list(axes[1])[columns[n]]!r} repeats line {lines[n]}"
        )
    array[rows, columns] = cells
    return labelled(array, list(axes[0]), list(axes[1]), options, table.file)
