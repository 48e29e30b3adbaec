"""Bismark's coverage files and MethylDackel's bedGraphs: a percentage, then the two counts behind it."""

from dataclasses import replace

import xarray as xr

from twoway_dist.options import Reading
from twoway_dist.readers.files import File
from twoway_dist.readers.format import Entry, Holding
from twoway_dist.readers.tables.delimited import Row
from twoway_dist.readers.tables.named import BED_ROLES, Named, NamedTable, bare_layout, mostly, records
from twoway_dist.readers.tracks.track import Counted, Summed, Track
from twoway_dist.variables import described

_HEADINGS = ["chrom", "start", "end", "percent", "successes", "failures"]


def _width(fields: list[str]) -> float | None:
    """The end less the start, if the line is one of these."""
    try:
        start, end, percent, yes, no = (float(field.replace(",", ".")) for field in fields[1:])
    except ValueError:
        return None
    is_share = yes + no > 0 and not (yes % 1 or no % 1) and abs(percent - 100 * yes / (yes + no)) <= 1
    return end - start if is_share and 0 <= end - start <= 3 else None


class Methylation(NamedTable):
    def describe(self, rows: list[Row], name: str) -> Named | None:
        widths = [_width(fields) for fields in records(rows)]
        if not mostly(width is not None for width in widths):
            return None
        layout = bare_layout(rows, _HEADINGS, [3], BED_ROLES)
        return Named(
            "a file of methylation calls", replace(layout, least=6), 0 in widths, tuple(_HEADINGS[4:])
        )

    def holds(self, file: File, options: Reading) -> Holding:
        return Holding.of_lines("calls", file)

    def read(self, entry: Entry, options: Reading) -> xr.DataArray:
        if (
            options.value_name not in (None, "trials")
            or options.lines in ("features", "cells")
            or options.feature_name
        ):
            return super().read(entry, options)
        yes, no = (self.read(entry, replace(options, value_name=name)) for name in _HEADINGS[4:])
        if options.value_name:
            return yes.copy(data=yes.data + no.data)
        counts = {"successes": yes.data, "trials": yes.data + no.data}
        return super().read(entry, options).assign_coords({n: described(n, x) for n, x in counts.items()})

    def tracks(self, entry: Entry, options: Reading) -> dict[str, Track]:
        if options.value_name not in (None, "trials"):
            return super().tracks(entry, options)
        totals = replace(entry, statistic="total")
        yes, no = (
            self.tracks(totals, replace(options, value_name=name))[entry.name] for name in _HEADINGS[4:]
        )
        if options.value_name:
            return {entry.name: Summed(yes, no)}
        own = super().tracks(entry, options)[entry.name]
        return {entry.name: Counted(own, yes, Summed(yes, no)) if own.statistic == "mean" else own}


FORMAT = Methylation()
