"""The files and the report's section for clusters that each have a path, as clones do."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twoway_dist.analysis import clone_events
from twoway_dist.analysis.segments import is_genomic
from twoway_dist.model.structures import NO_COPY
from twoway_dist.report.exports import bed_chrom
from twoway_dist.report.legend import Legend
from twoway_dist.report.tsv import write_table, write_unquoted

_MISFITS = 300  # that the report names


def _write(path: Path, table: pd.DataFrame, columns: list[str]) -> None:
    shown = [name for name in ("cluster", "sample", "chrom", *columns) if name in table]
    write_table(path, shown, table[shown].astype(object).itertuples(index=False))


def _write_seg(copies: pd.DataFrame, path: Path) -> None:
    """IGV's format, whose positions count from 1 and whose last column is the value that is drawn."""
    names = "clone_" + copies["cluster"].astype(str)
    if "sample" in copies:
        names += "_" + copies["sample"].astype(str)
    columns = {
        "ID": names,
        "chrom": copies["chrom"].astype(str).map(bed_chrom),
        "loc.start": copies["start"].astype(np.int64) + 1,
        "loc.end": copies["end"].astype(np.int64),
        "num.mark": copies["last"] - copies["first"] + 1,
        "seg.mean": np.log2(np.maximum(copies["copy_number"], NO_COPY) / copies["baseline"]).round(4),
    }
    write_unquoted(path, [list(columns), *zip(*columns.values(), strict=True)])


def write_clones(model: xr.Dataset, labels: xr.Dataset, folder: Path) -> None:
    if "cluster_state" not in labels:
        return
    has_copies = "copy_number" in labels
    table = clone_events.copy_segments(labels) if has_copies else clone_events.cluster_segments(labels)
    numbered = table.assign(first_window=table["first"] + 1, last_window=table["last"] + 1)
    place = ["start", "end"] if is_genomic(labels) else ["first_window", "last_window"]
    _write(folder / "cluster_segments.tsv", numbered, [*place, "state", "copy_number"])
    if not has_copies:
        return
    events = clone_events.gains_and_losses(numbered)
    _write(folder / "gains_losses.tsv", events, [*place, "change", "copy_number", "baseline"])
    points = clone_events.breakpoints(numbered).rename(columns={"copy_number": "after", "start": "position"})
    where = "position" if is_genomic(labels) else "first_window"
    _write(folder / "private_breakpoints.tsv", points[points["is_private"]], [where, "before", "after"])
    facts = _clone_facts(model, labels, table).round(3).astype(object)
    _write(folder / "clones.tsv", facts.where(facts.notna(), ""), list(facts.columns[1:]))
    if is_genomic(labels):
        _write_seg(table, folder / "clones.seg")


def _clone_facts(model: xr.Dataset, labels: xr.Dataset, copies: pd.DataFrame) -> pd.DataFrame:
    """A line for each clone. `gained` and `lost` are shares of its windows."""
    points = clone_events.breakpoints(copies)
    clusters = labels["feature_cluster"].values
    rows = []
    for cluster, own in copies.groupby("cluster"):
        windows = own["last"] - own["first"] + 1
        rows.append(
            {
                "cluster": cluster,
                "cells": np.count_nonzero(clusters == cluster),
                "misfits": labels["is_misfit"].values[clusters == cluster].sum(),
                "ploidy": np.average(own["copy_number"], weights=windows),
                "other_ploidy": model["other_ploidy"].values[cluster - 1] if "ploidy" in model else np.nan,
                "baseline": own["baseline"].iloc[0],
                "gained": np.average(own["copy_number"] > own["baseline"], weights=windows),
                "lost": np.average(own["copy_number"] < own["baseline"], weights=windows),
                "breakpoints": np.count_nonzero(points["cluster"] == cluster),
                "private_breakpoints": points["is_private"][points["cluster"] == cluster].sum(),
            }
        )
    return pd.DataFrame(rows)


def _whence_levels(model: xr.Dataset) -> str:
    """What the windows' levels rest on, as a sentence."""
    covariates = "coefficients" in model
    if "is_reference" in model:
        return f"The windows' levels come from {int(model['is_reference'].sum()):,} reference cell(s)."
    if "window_level" not in model:
        return (
            "The windows' levels come from the covariates." if covariates else "The windows have no levels."
        )
    sources = "the covariates and the data" if covariates else "the data"
    return (
        f"There is no reference, so the windows' levels come from {sources}. "
        "A change that all clones share over a few windows is taken for a level, and a longer one for copies."
    )


def section(model: xr.Dataset, labels: xr.Dataset, legend: Legend) -> dict[str, Any] | None:
    """What the template shows of the clusters' own paths."""
    if "cluster_state" not in labels:
        return None
    used = clone_events.used_clusters(labels)
    misfits = labels["feature_misfit"].values
    flagged = np.flatnonzero(labels["is_misfit"].values)
    flagged = flagged[np.argsort(-misfits[flagged], kind="stable")]
    shown = {
        "numbers": [u for u in (legend.clusters.order + 1).tolist() if u in used],
        "misfit_count": len(flagged),
        "misfits": [(str(labels["feature"].values[i]), misfits[i]) for i in flagged[:_MISFITS]],
        "usual_misfit": np.nanmedian(misfits),
        "facts": None,
    }
    if "copy_number" not in labels:
        return shown
    facts = _clone_facts(model, labels, clone_events.copy_segments(labels)).set_index("cluster")
    return shown | {
        "facts": facts.astype(object).where(facts.notna(), None).to_dict("index"),
        "levels": _whence_levels(model),
        "set_aside": int(labels["is_set_aside"].sum()),
    }
