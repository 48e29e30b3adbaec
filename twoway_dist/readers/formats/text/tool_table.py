"""Tables that are known by their headings, and in which not every column of numbers is a feature."""

import re
from typing import NamedTuple

import numpy as np
import xarray as xr

from twoway_dist.errors import InputError, listed
from twoway_dist.options import Reading
from twoway_dist.readers.files import File, blocks
from twoway_dist.readers.format import Entry, Rank
from twoway_dist.readers.tables.column_format import ColumnFormat, Columns
from twoway_dist.readers.tables.layout import Layout, headings_of, is_position, roles_of
from twoway_dist.readers.tables.numbers import MISSING, is_number
from twoway_dist.readers.tables.preview import Preview, preview_of
from twoway_dist.readers.tracks import columns
from twoway_dist.readers.tracks.track import Tracks, choose_statistic


class Tool(NamedTuple):
    title: str
    marks: tuple[str, ...]  # patterns, each of which matches some heading
    values: tuple[str, ...]  # patterns for the features' headings, of which the first that matches is taken
    one_based: bool | None
    has_samples: bool = False
    missing: float | None = None
    base: str | None = None  # the heading of a column of single bases, in place of starts and ends
    are_bases_ends: bool = False  # whether each of those ends a bin that begins after the one before


def _all_but(headings: str) -> tuple[str]:
    return (rf"(?!({headings})$).+",)


_GENES = "abspos|chromosome_name|start_position|end_position|ensembl_gene_id|(hgnc|mgi)_symbol|band"
TOOLS = (
    Tool(
        "featureCounts' table",
        ("Geneid", "Chr", "Strand", "Length"),
        _all_but(r"Geneid|Chr|Start|End|Strand|Length|gene_\w+"),
        True,
        has_samples=True,
    ),
    Tool("a table of CNVkit's", ("chromosome", "gene", "log2"), ("log2",), False),
    Tool(
        "GATK's segments",
        ("CONTIG", "NUM_POINTS_COPY_RATIO"),
        ("MEAN_LOG2_COPY_RATIO", ".*RATIO_POSTERIOR_50"),
        True,
    ),
    Tool("GATK's copy ratios", ("CONTIG", "LOG2_COPY_RATIO"), ("LOG2_COPY_RATIO",), True),
    Tool("GATK's read counts", ("CONTIG", "START", "END", "COUNT"), ("COUNT",), True),
    Tool("HMMcopy's table", ("reads", "gc", "map"), ("copy", "reads"), None),
    Tool("Control-FREEC's ratios", ("Ratio", "MedianRatio", "CopyNumber"), ("Ratio",), True, missing=-1),
    Tool(
        "CopyKAT's bins",
        ("chrom", "chrompos", "abspos"),
        _all_but("chrom|chrompos|abspos"),
        True,
        has_samples=True,
        base="chrompos",
        are_bases_ends=True,
    ),
    Tool("CopyKAT's genes", ("abspos", "ensembl_gene_id", "band"), _all_but(_GENES), True, has_samples=True),
    Tool("cooltools' eigenvectors", ("weight", "E1"), (r"E\d+",), False, has_samples=True),
    Tool("cooltools' insulation", ("is_bad_bin",), (r"log2_insulation_score_\d+",), False),
    Tool("methylKit's table", ("chrBase", "base", "coverage", "freqC"), ("freqC",), True, base="base"),
)


def _matching(pattern: str, headings: list[str]) -> list[int]:
    compiled = re.compile(pattern, re.I)
    return [n for n, heading in enumerate(headings) if compiled.fullmatch(heading)]


def _described(preview: Preview) -> tuple[Tool, Layout] | None:
    rows = preview.rows
    plain = [n for n, row in enumerate(rows[:-1]) if not row.is_comment][:8]
    at = next((n for n in plain if "chrom" in roles_of(rows[n].fields[:20])), None)
    if at is None:
        return None
    headings = headings_of(rows[at])
    below = rows[at + 1].fields
    tool = next((tool for tool in TOOLS if all(_matching(mark, headings[:50]) for mark in tool.marks)), None)
    if tool is None:
        return None
    if len(below) == len(headings) + 1 and below[-1]:  # R's row names
        headings = ["", *headings]
    roles = roles_of(headings)
    if tool.base:
        roles["start"] = roles["end"] = _matching(tool.base, headings)[0]
    matches = (_matching(pattern, headings) for pattern in tool.values)
    features = next((matched for matched in matches if matched), [])
    if tool.has_samples:  # beside any columns of text; and one of them may be called "sample"
        features = [n for n in features if n >= len(below) or is_number(below[n]) or below[n] in MISSING]
        roles.pop("sample", None)
    if not {"chrom", "start"} <= roles.keys() or not features:
        return None
    if not is_position(below, roles["start"]) and ";" not in "".join(below):
        return None
    return tool, Layout(rows[at].line, headings, max([*roles.values(), *features]) + 1, roles, features, [])


def _stretched_back(data: xr.DataArray) -> xr.DataArray:
    """Return the data with each window beginning where the one before it on its chromosome ends."""
    chrom = data["chrom"].values
    end = data["end"].values
    start = np.r_[0, np.where(chrom[1:] == chrom[:-1], end[:-1], 0)]
    return data.assign_coords(start=data["start"].copy(deep=False, data=start))


class ToolTable(ColumnFormat):
    rank = Rank.SPECIFIC
    title = "a tool's table"
    finds_coordinates = True

    def evidence(self, file: File, options: Reading) -> str | None:
        return self.find_evidence(preview_of(file), options)  # some tools have their own words for a start

    def find_evidence(self, preview: Preview, options: Reading) -> str | None:
        description = _described(preview)
        return f"it has the headings of {description[0].title}" if description else None

    def find_columns(self, preview: Preview, options: Reading) -> Columns:
        description = _described(preview)
        if description is None:
            raise InputError(f"{preview.file} has the headings of no tool that is known; try --format table")
        tool, layout = description
        if options.value_name:
            layout = layout.with_feature(options.value_name, options.value_name, preview.file)
        is_choice = sum(map(bool, layout.headings)) > len({*layout.roles.values(), *layout.features})
        note = ""
        if is_choice and not options.value_name:
            taken = listed(map(layout.name, layout.features), 3)
            note = f"is {tool.title}; took {taken}, and --value-name takes another column"
        if tool.missing is not None:
            note = f"{note or f'is {tool.title}'}; its {tool.missing:g} is missing"
        keeps_headings = tool.has_samples or not (is_choice or options.binning)  # as a plain table does
        return Columns(layout, tool.one_based, note, keeps_headings, tool.missing)

    def _has_ends_alone(self, entry: Entry) -> bool:
        description = _described(preview_of(entry.file))
        return description is not None and description[0].are_bases_ends

    def read(self, entry: Entry, options: Reading) -> xr.DataArray:
        data = super().read(entry, options)
        return _stretched_back(data) if self._has_ends_alone(entry) else data

    def tracks(self, entry: Entry, options: Reading) -> Tracks:
        if self._has_ends_alone(entry) and not self.counts_lines(entry, options):
            statistic = choose_statistic(entry.file, entry.statistic, options, True)
            return columns.as_tracks(self.read(entry, options), entry.file, statistic, options)
        return super().tracks(entry, options)

    def sizes(self, file: File) -> dict[str, int]:
        """Return the chromosomes' lengths from a SAM header, as GATK writes one."""
        lengths: dict[str, int] = {}
        for _, text in blocks(file, "latin-1"):
            lengths |= {
                name: int(size) for name, size in re.findall(r"(?m)^@SQ\WSN:([^\t,;]+)\WLN:(\d+)", text)
            }
            if not text.rpartition("\n")[2].startswith("@"):
                break
        return lengths


FORMAT = ToolTable()
