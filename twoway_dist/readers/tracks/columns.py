"""Tracks from the columns of a table of windows."""

from collections.abc import Iterator

import numpy as np

from twoway_dist.options import Reading
from twoway_dist.readers.tables import genomic
from twoway_dist.readers.tables.delimited import Table
from twoway_dist.readers.tables.layout import Layout
from twoway_dist.readers.tables.numbers import Numbers, positions
from twoway_dist.readers.tracks.records import Batch, Records
from twoway_dist.readers.tracks.track import Track


def _batches(table: Table, layout: Layout, options: Reading, is_signal: bool) -> Iterator[Batch]:
    numbers, roles = Numbers(table.file, options.decimal, table.separator), layout.roles
    for batch in table.batches(layout.after, layout.least, len(layout.headings)):
        start, end = (
            positions(batch.take([roles.get(n, roles["start"])]), batch.fault) for n in ("start", "end")
        )
        start = start - bool(options.one_based)
        if (wrong := (end < start + is_signal) | (start < 0)).any():
            row = int(wrong.argmax())
            raise batch.fault(row, f"{start[row]}-{end[row]}, counted from 0, is not an interval")
        value = batch.numbers(layout.features, numbers, batch.fault) if is_signal else np.ones(len(start))
        chrom = batch.take([roles["chrom"]]).dictionary_encode().to_pandas()
        yield chrom, start, end, np.where(value == options.missing, np.nan, value), batch.lines


def streamed(table: Table, layout: Layout, statistic: str, options: Reading, is_signal: bool) -> Track:
    """A table's one feature, or its lines as intervals. `options.one_based` says how it counts."""
    return Records(table.file, _batches(table, layout, options, is_signal), statistic)


def by_column(table: Table, layout: Layout, statistic: str, options: Reading) -> dict[str, Track]:
    data = genomic.read(table, layout, options)
    chrom, start, end = (data[name].values for name in ("chrom", "start", "end"))
    rows = (row.where(row != options.missing).values for row in data)
    tracks = (Records(table.file, [(chrom, start, end, row, 0)], statistic) for row in rows)
    return dict(zip(data["feature"].values, tracks, strict=True))
