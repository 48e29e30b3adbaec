"""The files and the page of `twoway differences`."""

from pathlib import Path

import numpy as np
import pandas as pd

from twoway_dist.report.colours import css
from twoway_dist.report.exports import bed_chrom, write_bed_columns
from twoway_dist.report.findings import length
from twoway_dist.report.legend import Keys
from twoway_dist.report.page import templates
from twoway_dist.report.tsv import write_frame

_SHOWN_REGIONS = 100
_SHOWN_CHANGES = 15


def summary_of(regions: pd.DataFrame) -> str:
    first, second = regions.attrs["groups"]
    bases = int((regions["end"] - regions["start"]).sum())
    extent = f"{len(regions):,} region(s) of {length(bases)} in all"
    if regions.attrs["noise"] == "none":
        return f"{first} and {second} have other states in {extent}. They are ranked, and not tested."
    return f"{first} and {second} differ in {extent}, at a false discovery rate of {regions.attrs['fdr']:g}."


def write_regions(regions: pd.DataFrame, keys: Keys, folder: Path, page_name: str) -> None:
    """differences.tsv from the highest score, called.bed in the genome's order, and the page."""
    names = np.array(["", *keys.names], object)
    table = regions.assign(name_a=names[regions["state_a"]], name_b=names[regions["state_b"]])
    write_frame(folder / "differences.tsv", table if keys.are_named else regions)
    _write_bed(regions, folder / ("ranked.bed" if regions.attrs["noise"] == "none" else "called.bed"))
    bases = (regions["end"] - regions["start"]).groupby([regions["state_a"], regions["state_b"]])
    changes = bases.agg(["sum", "size"]).nlargest(_SHOWN_CHANGES, "sum")
    page = templates().get_template("differences.html")
    text = page.render(
        summary=summary_of(regions),
        attrs=regions.attrs,
        columns=list(regions.columns),
        browser=None if page_name == "report.html" else "report.html",  # the fit's, in the same folder
        count=len(regions),
        regions=regions.head(_SHOWN_REGIONS).to_dict("records"),
        changes=[(a, b, length(total), size) for (a, b), total, size in changes.itertuples()],
        titles=["No data", *keys.titles],
        colours=[css(colour) for colour in keys.colours],
    )
    (folder / page_name).write_text(text, "utf-8")


def _write_bed(regions: pd.DataFrame, path: Path) -> None:
    """BED5. The name has the two states, and the score falls from 1000 with the rank."""
    codes, chroms = pd.factorize(regions["chrom"], sort=True)
    order = np.lexsort([regions["start"], codes])
    start, end, a, b = (
        regions[name].to_numpy(np.int64)[order] for name in ("start", "end", "state_a", "state_b")
    )
    pair_codes, pairs = pd.factorize(a * 1000 + b)
    columns = [
        np.array([bed_chrom(chrom) for chrom in chroms], object)[codes[order]],
        start,
        end,
        np.array([f"{pair // 1000}>{pair % 1000}" for pair in pairs], object)[pair_codes],
        1000 - order * 1000 // max(len(order), 1),
    ]
    write_bed_columns(path, columns)
