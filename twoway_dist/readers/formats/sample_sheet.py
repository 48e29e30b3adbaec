"""A sample sheet: a table of the tracks to read."""

import os
import re
import unicodedata

from twoway_dist.errors import InputError, listed, warn
from twoway_dist.options import STATISTICS, Reading
from twoway_dist.readers.files import File, local_file
from twoway_dist.readers.format import PARTICULAR, Entry, Format
from twoway_dist.readers.names import file_labels
from twoway_dist.readers.tables.delimited import Table
from twoway_dist.readers.tables.layout import key_of

_HEADING = re.compile(
    r"""(?:^|([\t,;|]))[ "'#\xa0]*(?:file|path|file[ _]?name|file[ _]?path)["' \xa0]*(?:([\t,;|])|$)""", re.I
)
_COLUMNS = {
    "file": ("file", "path", "filename", "filepath"),
    "name": ("name", "feature", "mark", "label"),
    "sample": ("sample", "cell", "celltype"),
    "statistic": ("statistic", "stat"),
}


def _separator(file: File) -> str | None:
    """The one beside the heading of the files' column, if there is such a heading."""
    for line in file.opening_text().splitlines()[:12]:
        if found := _HEADING.search(line):
            return found[1] or found[2] or "\t"
    return None


def _entries(file: File, options: Reading) -> list[Entry]:
    """A sheet has a `file` column, and may have `name`, `sample` and `statistic`."""
    table = Table(file, options.encoding, _separator(file))
    header = next((row for row in table.head if set(map(key_of, row.fields)) & set(_COLUMNS["file"])), None)
    if header is None:
        raise InputError(f"{file} has no column called file")
    keys = [key_of(field) for field in header.fields]
    columns = {
        role: keys.index(found[0])
        for role, names in _COLUMNS.items()
        if (found := [n for n in names if n in keys])
    }
    if unused := [field for n, field in enumerate(header.fields) if field and n not in columns.values()]:
        warn(f"{file}: ignored the column(s) {listed(unused)}; a sheet has file, name, sample and statistic")
    found_entries: dict[tuple[str, str | None], Entry] = {}
    for batch in table.batches(header.line, columns["file"] + 1, len(keys)):
        for row in range(len(batch.lines)):
            given = {role: batch.take([column])[row].as_py() for role, column in columns.items()}
            statistic = given.get("statistic", "").lower() or None
            if statistic not in (None, *STATISTICS):
                raise batch.fault(row, f"the statistic {statistic!r} is not one of {', '.join(STATISTICS)}")
            if empty := [role for role in ("file", "sample") if given.get(role) == ""]:
                raise batch.fault(row, f"the {empty[0]} is empty")
            try:
                track = local_file(
                    os.path.join(os.path.dirname(file.name), os.path.expanduser(given["file"]))
                )
            except InputError as error:
                raise batch.fault(row, str(error)) from None
            entry = Entry(
                track, given.get("name") or file_labels([track.name])[0], given.get("sample"), statistic
            )
            if found_entries.setdefault((entry.name, entry.sample), entry) is not entry:
                raise batch.fault(
                    row, f"the name {entry.name!r} is taken; give each track of a sample its own"
                )
    if not found_entries:
        raise InputError(f"{file} lists no file")
    names, samples = (list(dict.fromkeys(column)) for column in zip(*found_entries, strict=True))
    alike: dict[str, str] = {}
    for sample in filter(None, samples):
        if (
            other := alike.setdefault(unicodedata.normalize("NFKC", sample).casefold().rstrip("."), sample)
        ) != sample:
            raise InputError(
                f"{file}: the samples {other!r} and {sample!r} are nearly the same; spell them alike, or "
                "apart"
            )
    if absent := [
        f"{name} in {sample}" for sample in samples for name in names if (name, sample) not in found_entries
    ]:
        warn(f"{file} has no track for {listed(absent)}, so those cells are missing")
    return list(found_entries.values())


class SampleSheet(Format):
    rank, title, lists_files = PARTICULAR, "a sample sheet", True

    def recognises(self, file: File) -> bool:
        return _separator(file) is not None

    def entries(self, file: File, options: Reading) -> list[Entry]:
        return _entries(file, options)


FORMAT = SampleSheet()
