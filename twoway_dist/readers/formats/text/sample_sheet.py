"""A sample sheet, which lists the tracks to read: ours, or ChromHMM's table of cells, marks and files."""

import os
import re
import unicodedata
from dataclasses import replace

from twoway_dist.errors import InputError, listed, warn
from twoway_dist.options import STATISTICS, TEXT_FORMAT_MODULES, Reading
from twoway_dist.readers.entries import as_control, as_reads
from twoway_dist.readers.files import File, local_file
from twoway_dist.readers.format import Entry, Format, Rank
from twoway_dist.readers.names import file_labels
from twoway_dist.readers.recognition import recognise
from twoway_dist.readers.side_tables import GROUP_HEADINGS, SAMPLE_HEADINGS, set_group
from twoway_dist.readers.tables.delimited import Table
from twoway_dist.readers.tables.layout import key_of
from twoway_dist.readers.tables.numbers import MISSING
from twoway_dist.readers.tables.preview import COMPRESSED, first_rows, preview_of
from twoway_dist.readers.track_lines import separate_tracks

_HEADING = re.compile(
    r"""(?:^|([\t,;|]))[ "'#\xa0]*(?:file|path|file[ _]?name|file[ _]?path)["' \xa0]*(?:([\t,;|])|$)""", re.I
)
_TRACK = re.compile(rf"\.(bam|cram|sam|bed|bedpe|tagAlign|\w+Peak)({COMPRESSED})?$", re.I)
_COLUMNS = {
    "file": ("file", "path", "filename", "filepath"),
    "name": ("name", "feature", "mark", "label"),
    "sample": SAMPLE_HEADINGS,
    "group": GROUP_HEADINGS,
    "statistic": ("statistic", "stat"),
    "control": ("control", "input", "controlfile"),
    "format": ("format",),
}
_CHROMHMM_COLUMNS = {"sample": 0, "name": 1, "file": 2, "control": 3}


def _separator(file: File) -> str | None:
    """Return the separator next to the heading of the files' column, or None with no such heading."""
    for line in file.opening_text().split("\n", 12)[:12]:
        if match := _HEADING.search(line):
            return match[1] or match[2] or "\t"
    return None


def _is_chromhmm(file: File) -> bool:
    """ChromHMM's table has no header: a cell type, a mark, a file, and perhaps a control."""
    if "." not in file.opening_text():  # so it names no file, and need not be parsed
        return False
    rows = [row.fields for row in first_rows(file) if not row.is_comment]
    return bool(rows) and all(len(row) > 2 and _TRACK.search(row[2]) and not any(row[4:]) for row in rows)


def _columns(table: Table) -> tuple[int, dict[str, int], int]:
    """The header's line, each role's column, and how many columns there are."""
    file = table.file
    header = next((row for row in table.head if set(map(key_of, row.fields)) & set(_COLUMNS["file"])), None)
    if header is None:
        raise InputError(f"{file} has no column called file")
    keys = [key_of(field) for field in header.fields]
    columns = {
        role: keys.index(present[0])
        for role, names in _COLUMNS.items()
        if (present := [n for n in names if n in keys])
    }
    if "sample" not in columns:  # only samples have groups
        columns.pop("group", None)
    if unused := [field for n, field in enumerate(header.fields) if field and n not in columns.values()]:
        warn(f"{file}: ignored the column(s) {listed(unused)}; a sheet has {', '.join(_COLUMNS)}")
    return header.line, columns, len(keys)


def _listed_file(sheet: File, path: str) -> File:
    return local_file(os.path.join(os.path.dirname(sheet.name), os.path.expanduser(path)))


def _names_a_file(sheet: File) -> bool:
    fields = (field for row in first_rows(sheet)[:12] for field in row.fields[:20])
    return any(os.path.isfile(os.path.join(os.path.dirname(sheet.name), field)) for field in fields)


def _are_replicates(entries: list[Entry], options: Reading) -> bool:
    are_reads = all(entry.format.reads(entry, options) for entry in (entries[0], entries[-1]))
    return are_reads and len({entry.file.path for entry in entries}) == len(entries)


def _listed_tracks(sheet: File, given: dict[str, str], is_chromhmm: bool, options: Reading) -> list[Entry]:
    """The tracks of one line, whose fields are `given` by role. ChromHMM's table usually lists reads."""
    statistic = given.get("statistic", "").lower() or None
    if statistic not in (None, *STATISTICS):
        raise InputError(f"the statistic {statistic!r} is not one of {', '.join(STATISTICS)}")
    if empty := [role for role in ("file", "sample") if given.get(role) == ""]:
        raise InputError(f"the {empty[0]} is empty")
    file = _listed_file(sheet, given["file"])
    # A sheet may have a column called format for its own ends, with such values as "bigWig".
    named = given.get("format", "").lower()
    format = named if named in TEXT_FORMAT_MODULES else options.format
    telling = replace(options, format=format, statistic=statistic or options.statistic)
    entry = as_reads(file, telling) if is_chromhmm and not options.statistic else recognise(file, telling)
    if entry.format.lists_files:
        raise InputError(f"{file} is a sample sheet too, and a sheet lists only tracks")
    has_control = given.get("control", "") not in MISSING
    entry = replace(
        entry,
        name=given.get("name") or file_labels([file.name])[0],
        sample=given.get("sample"),
        statistic=statistic,
        controls=(as_control(_listed_file(sheet, given["control"]), options),) if has_control else (),
    )
    return separate_tracks(entry, telling)


def _entries(file: File, options: Reading) -> list[Entry]:
    table = Table(file, options.encoding, _separator(file))
    is_chromhmm = _separator(file) is None
    if is_chromhmm:
        after = 0
        columns = _CHROMHMM_COLUMNS
        width = len(_CHROMHMM_COLUMNS)
    else:
        after, columns, width = _columns(table)
    entries_by_track: dict[tuple[str, str | None], list[Entry]] = {}
    group_of: dict[str, str] = {}
    for batch in table.batches(after, columns["file"] + 1, width):
        for row in range(len(batch.lines)):
            given = {role: batch.take([column])[row].as_py() for role, column in columns.items()}
            try:
                tracks = _listed_tracks(file, given, is_chromhmm, options)
                set_group(group_of, given.get("sample", ""), given.get("group", ""))
            except InputError as error:
                raise batch.fault(row, str(error)) from None
            for entry in tracks:
                same = entries_by_track.setdefault((entry.name, entry.sample), [])
                same.append(entry)
                if len(same) > 1 and not _are_replicates(same, options):
                    raise batch.fault(
                        row,
                        f"the name {entry.name!r} is taken; give each track of a sample its own, since only "
                        "different files of reads are added",
                    )
    if not entries_by_track:
        raise InputError(f"{file} lists no file")
    names, samples = (list(dict.fromkeys(column)) for column in zip(*entries_by_track, strict=True))
    alike: dict[str, str] = {}
    for sample in filter(None, samples):
        other = alike.setdefault(unicodedata.normalize("NFKC", sample).casefold().rstrip("."), sample)
        if other != sample:
            raise InputError(
                f"{file}: the samples {other!r} and {sample!r} are nearly the same; spell them alike, or "
                "apart"
            )
    if absent := [
        f"{name} in {sample}"
        for sample in samples
        for name in names
        if (name, sample) not in entries_by_track
    ]:
        warn(f"{file} has no track for {listed(absent)}, so those cells are missing")
    entries = [entry for same in entries_by_track.values() for entry in same]
    return [replace(entry, group=group_of.get(entry.sample or "")) for entry in entries]


class SampleSheet(Format):
    rank = Rank.HEADER
    title = "a sample sheet"
    uses = frozenset({"encoding"})
    lists_files = True

    def evidence(self, file: File, options: Reading) -> str | None:
        """A table of windows, or one that --format calls a table, may have a column called file too."""
        if _separator(file) is not None:
            evidence = "it has a column of files"
        elif _is_chromhmm(file):
            evidence = "each line has a cell type, a mark and a file, as for ChromHMM"
        else:
            return None
        is_table = preview_of(file).records or (options.format == "table" and not _names_a_file(file))
        return None if is_table else evidence

    def entries(self, file: File, options: Reading) -> list[Entry]:
        return _entries(file, options)


FORMAT = SampleSheet()
