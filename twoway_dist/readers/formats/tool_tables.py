"""Tables that are known by their headings, and in which not every column of numbers is a feature."""

import re
from typing import NamedTuple

from twoway_dist.readers.files import File, blocks
from twoway_dist.readers.tables.delimited import Row
from twoway_dist.readers.tables.layout import Layout, headings_of, is_position, roles_of
from twoway_dist.readers.tables.named import Named, NamedTable
from twoway_dist.readers.tables.numbers import MISSING, is_number


class Tool(NamedTuple):
    title: str
    marks: tuple[str, ...]  # patterns, each of which matches some heading
    values: tuple[str, ...]  # patterns for the features' headings, of which the first that matches is taken
    one_based: bool | None
    has_samples: bool = False


_SAMPLES = r"(?!(Geneid|Chr|Start|End|Strand|Length|gene_\w+)$).+"
TOOLS = (
    Tool("featureCounts' table", ("Geneid", "Chr", "Strand", "Length"), (_SAMPLES,), True, True),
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
    Tool("cooltools' eigenvectors", ("weight", "E1"), (r"E\d+",), False, has_samples=True),
    Tool("cooltools' insulation", ("is_bad_bin",), (r"log2_insulation_score_\d+",), False),
    Tool("MACS's table of peaks", ("length", "pileup", "fold_enrichment"), (), True),
    Tool("methylKit's table", ("chrBase", "base", "coverage", "freqC"), ("freqC",), True),
)


def _matching(pattern: str, headings: list[str]) -> list[int]:
    return [n for n, heading in enumerate(headings) if re.fullmatch(pattern, heading, re.I)]


class ToolTable(NamedTable):
    def describe(self, rows: list[Row], name: str) -> Named | None:
        plain = [n for n, row in enumerate(rows[:-1]) if not row.is_comment][:8]
        at = next((n for n in plain if "chrom" in roles_of(rows[n].fields)), None)
        if at is None:
            return None
        headings, below = headings_of(rows[at]), rows[at + 1].fields
        tool = next((own for own in TOOLS if all(_matching(mark, headings) for mark in own.marks)), None)
        if tool is None:
            return None
        headings = [""] * (len(below) == len(headings) + 1 and bool(below[-1])) + headings  # R's row names
        roles = roles_of(["start" if heading == "base" else heading for heading in headings])
        features = next((found for own in tool.values if (found := _matching(own, headings))), [])
        if tool.has_samples:  # beside any columns of text
            features = [n for n in features if n >= len(below) or is_number(below[n]) or below[n] in MISSING]
        if not {"chrom", "start"} <= roles.keys() or (tool.values and not features):
            return None
        if tool.has_samples:  # one of which may be called "sample"
            roles.pop("sample", None)
        if not is_position(below, roles["start"]) and ";" not in "".join(below):
            return None
        roles.setdefault("end", roles["start"])
        layout = Layout(rows[at].line, headings, max([*roles.values(), *features]) + 1, roles, features, [])
        return Named(tool.title, layout, tool.one_based, has_samples=tool.has_samples)

    def sizes(self, file: File) -> dict[str, int]:
        """From a SAM header, as GATK writes one."""
        found: dict[str, int] = {}
        for _, text in blocks(file, "latin-1"):
            found |= {
                name: int(size) for name, size in re.findall(r"(?m)^@SQ\WSN:([^\t,;]+)\WLN:(\d+)", text)
            }
            if not text.rpartition("\n")[2].startswith("@"):
                break
        return found


FORMAT = ToolTable()
