"""The flags that say how to read a data file, for every command that takes one."""

import click

from twoway_dist.cli.options import group
from twoway_dist.io.options import CHOICES

_OPTIONS = {
    "encoding": click.option(
        "--encoding", metavar="NAME", help="A table's text encoding, such as cp1252.  [default: detected]"
    ),
    "decimal": click.option(
        "--decimal",
        type=click.Choice(["point", "comma"]),
        help="A table's decimal mark.  [default: detected]",
    ),
    "one_based": click.option(
        "--one-based/--zero-based", default=None, help="How a table counts its starts.  [default: detected]"
    ),
    "sheet": click.option("--sheet", metavar="NAME", help="A workbook's sheet."),
    "lines": click.option(
        "--lines",
        type=click.Choice(CHOICES["lines"]),
        help="What a table has one line for.  [default: detected]",
    ),
    "feature_name": click.option(
        "--feature-name", metavar="NAME", help="The column or dimension of features."
    ),
    "window_name": click.option("--window-name", metavar="NAME", help="The column or dimension of windows."),
    "value_name": click.option("--value-name", metavar="NAME", help="The column or variable of values."),
    "window": click.option(
        "--window", metavar="WIDTH", help="Summarise tracks in windows of 200, 50kb, 1Mb..."
    ),
    "chrom_sizes": click.option(
        "--chrom-sizes", metavar="FILE", help="Chromosome lengths, as sizes or .fai."
    ),
    "windows": click.option("--windows", metavar="BED", help="Summarise tracks in these windows."),
    "statistic": click.option(
        "--statistic",
        type=click.Choice(CHOICES["statistic"]),
        help="[default: mean of signals, count of intervals]",
    ),
    "uncovered": click.option(
        "--uncovered",
        type=click.Choice(CHOICES["uncovered"]),
        help="Bases that a signal lacks.  [default: missing]",
    ),
    "chroms": click.option("--chroms", metavar="A,B,...", help="Keep only these chromosomes."),
    "blacklist": click.option(
        "--blacklist", metavar="BED", help="Windows that overlap these regions are missing."
    ),
    "missing": click.option(
        "--missing", type=float, metavar="X", help="A number that means missing, such as -1."
    ),
}

reading_options = group("reading", _OPTIONS)
