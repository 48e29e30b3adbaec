"""BED with a name and then a value for each region, as mosdepth and QDNAseq write it."""

import re
from itertools import pairwise

from twoway_dist.readers.tables.delimited import Row
from twoway_dist.readers.tables.named import BED_ROLES, Named, NamedTable, bare_layout, mostly, records
from twoway_dist.readers.tables.numbers import MISSING, is_number


def _is_scored(fields: list[str]) -> bool:
    return (
        len(fields) > 4
        and fields[5:] in ([], ["+"], ["."])
        and not is_number(fields[3])
        and (is_number(fields[4]) or fields[4] in MISSING)
    )


class ScoredTiles(NamedTable):
    def describe(self, rows: list[Row], name: str) -> Named | None:
        """Peaks have scores too, but they do not touch one another."""
        found = records(rows)
        if not mostly(map(_is_scored, found)) or any(row[5:] == ["-"] for row in found):
            return None
        found = list(filter(_is_scored, found))
        values = {row[4] for row in found}
        touch = 2 * sum(a[2] == b[1] for a, b in pairwise(found)) >= len(found) and len(values) > 1
        are_depths = len(found[0]) == 5 and mostly(re.fullmatch(r"\d+[.,]\d\d", row[4]) for row in found)
        are_summits = all(row[1].isdigit() and row[2] == str(int(row[1]) + 1) for row in found)
        if ".regions.bed" not in name and (are_summits or not (touch or are_depths)):
            return None
        layout = bare_layout(rows, ["chrom", "start", "end", "name", "score", "strand"], [4], BED_ROLES)
        return Named("a BED of regions with values (--statistic count counts them instead)", layout, False)


FORMAT = ScoredTiles()
