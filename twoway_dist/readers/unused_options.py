"""Reporting the reading options that were given and have no effect on the input."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from twoway_dist.errors import listed, warn
from twoway_dist.options import DEPTHS, Reading, Shifting
from twoway_dist.readers.format import Entry
from twoway_dist.readers.recognition import name_of

FOR_ANY_INPUT = frozenset({"chroms", "blacklist", "features", "split_names"})
FOR_ANY_ARRAY = FOR_ANY_INPUT | {"missing"}  # for cells that are read in their own windows


def used_by_files(entries: Sequence[Entry], options: Reading) -> set[str]:
    """The options that the format of any of these files obeys, or that of a control or a container."""
    used: set[str] = set()
    for entry in entries:
        obeyed = set(entry.format.options_used(entry, options))
        if name_of(entry.format) and not entry.format.lists_files:
            obeyed.add("format")
        if entry.container:
            obeyed = obeyed - {"encoding"} | entry.container.uses
        used |= obeyed | used_by_files(entry.controls, options) - {"format"}
    return used


def used_by_binning(tracks: Sequence[Entry], options: Reading) -> set[str]:
    """The options that summarising any tracks in windows obeys."""
    used = {"window", "windows", "control", *FOR_ANY_INPUT}
    # With listed windows the lengths serve only reads, which count at a chromosome's end if shifted past it.
    if options.windows is None or any(entry.format.holds(entry, options).kind == "reads" for entry in tracks):
        used.add("chrom_sizes")
    if any(entry.statistic is None for entry in tracks):
        used.add("statistic")
    return used


def warn_of_unused(options: Reading, used: Collection[str], entries: Sequence[Entry]) -> None:
    """Warn once of all the options that differ from their defaults and are not among `used`."""
    unused = [name for name in options.changed() if name not in used]
    titles = list(dict.fromkeys(entry.format.title for entry in entries))
    files = list(dict.fromkeys(entry.file.name for entry in entries))
    if not entries:
        source = "an AnnData"
    elif len(files) == 1:
        source = f"{files[0]}, which is {titles[0]}"
    else:
        source = f"{listed(files, 2)}, each of which is {' or '.join(titles[:3])}"
    warn_does_not_apply(options, unused, source)


def used_by_a_job(given: Mapping[str, Any]) -> set[str]:
    """The reading options that serve a fit's later steps too, among the options that were `given`."""
    regressors = Shifting.among(given)
    has_files = regressors.covariates or regressors.trials or set(regressors.offset) - set(DEPTHS)
    return {"chrom_sizes", "missing"} if has_files else {"chrom_sizes"}


def warn_does_not_apply(options: Reading, names: Collection[str], source: object) -> None:
    """Warn of those of the named options that were given."""
    given = [
        option for option in Reading.options() if option.name in names and option.name in options.changed()
    ]
    flags = [option.flags[getattr(options, option.name) is False] for option in given]
    if flags:
        verb = "does" if len(flags) == 1 else "do"
        warn(f"{' and '.join(flags)} {verb} not apply to {source}, and had no effect", cause=tuple(flags))
