"""What `--genes` adds to a results folder. report.zarr keeps the genes and their expression."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twoway_dist.analysis.gene_states import PARTS, expression_by_state, gene_table
from twoway_dist.analysis.segmentations import Segmentation
from twoway_dist.report.colours import SEQUENTIAL
from twoway_dist.report.heat import heat
from twoway_dist.report.tsv import write_frame

FILES = "genes.tsv", "expression_by_state.tsv"
_COLUMNS = "gene_id", "gene_name", "chrom", "start", "end", "strand"
_SHOWN_SAMPLES = 6


def _stored_name(column: str) -> str:
    return column if column.startswith("gene_") else f"gene_{column}"


def as_variables(genes: pd.DataFrame) -> dict[str, Any]:
    return {
        _stored_name(name): ("gene", genes[name].to_numpy(np.int64 if name in ("start", "end") else object))
        for name in _COLUMNS
    }


def kept_genes(kept: xr.Dataset) -> pd.DataFrame | None:
    if "gene" not in kept.dims:
        return None
    columns = {name: kept[_stored_name(name)].values for name in _COLUMNS}
    return pd.DataFrame({name: x if x.dtype.kind == "i" else x.astype(object) for name, x in columns.items()})


def write_genes(
    kept: xr.Dataset, segmentation: Segmentation, names: list[str], folder: Path
) -> pd.DataFrame | None:
    """Write genes.tsv and any expression_by_state.tsv, and return the second."""
    genes = kept_genes(kept)
    if genes is None:
        return None
    table = gene_table(segmentation, genes)
    named = np.array(["", *names], object)
    by_state = None
    if "gene_expression" in kept:
        table["expression"] = kept["gene_expression"].values.ravel()
        by_state = expression_by_state(table)
        write_frame(folder / FILES[1], by_state.assign(name=named[by_state["state"]]))
    write_frame(
        folder / FILES[0], table.assign(**{f"{part}_name": named[table[f"{part}_state"]] for part in PARTS})
    )
    return by_state


def section(by_state: pd.DataFrame | None, order: np.ndarray) -> dict[str, Any] | None:
    """The page's table: for each sample and part of a gene, the medians and the genes behind them."""
    if by_state is None or by_state.empty:
        return None
    shown = by_state[by_state["sample"].isin(by_state["sample"].unique()[:_SHOWN_SAMPLES])]
    medians, counts = (
        shown.pivot_table(name, ["sample", "part"], "state", sort=False).reindex(columns=order + 1)
        for name in ("median", "genes")
    )
    ranks = medians.rank(axis=1, pct=True).to_numpy()
    return {
        "rows": [
            f"{part.capitalize()} in {sample}" if sample else part.capitalize()
            for sample, part in medians.index
        ],
        "medians": heat(medians.to_numpy(), ranks, SEQUENTIAL, ".3g"),
        "counts": heat(counts.to_numpy(), 0 * ranks, SEQUENTIAL, ",.0f"),
    }
