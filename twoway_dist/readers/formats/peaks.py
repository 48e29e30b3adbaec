"""narrowPeak, broadPeak, gappedPeak, BED9 and BED12: intervals, whatever numbers they carry."""

from twoway_dist.readers.tables.delimited import Row
from twoway_dist.readers.tables.named import BED_ROLES, Named, NamedTable, bare_layout, mostly, records
from twoway_dist.readers.tables.numbers import is_number


def _is_peak(fields: list[str]) -> bool:
    return (
        len(fields) in (9, 10, 12, 15)
        and fields[5] in ("+", "-", ".")
        and (is_number(fields[4]) or fields[4] == ".")
    )


class Peaks(NamedTable):
    def describe(self, rows: list[Row], name: str) -> Named | None:
        found = records(rows)
        if not mostly(map(_is_peak, found)):
            return None
        return Named("a file of peaks", bare_layout(rows, [""] * 1000, [], BED_ROLES), False)


FORMAT = Peaks()
