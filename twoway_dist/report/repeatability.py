"""What a results folder says of reproducibility. report.zarr keeps the states' figures for later reports."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twoway_dist.report.tsv import write_frame
from twoway_dist.store.stores import save

_BY_STATE = ["state_reproducibility", "merge_with", "state_again"]


def with_reproducibility(kept: xr.Dataset, found: xr.Dataset, folder: Path) -> xr.Dataset:
    """Write reproducibility.zarr, and return `kept` with its figures for the states."""
    save(found, folder / "reproducibility.zarr")
    by_state = {name: found[name].variable for name in _BY_STATE}
    return kept.assign(by_state).assign_attrs(reproducibility_note=found.attrs["note"])


def by_state(kept: xr.Dataset) -> list[dict[str, Any]] | None:
    """For each state: how often it came back, the commonest other result, and any to merge with."""
    if "state_reproducibility" not in kept:
        return None
    others = np.nan_to_num(kept["state_again"].values) * (1 - np.eye(kept.sizes["state"]))
    columns = {
        "reproducibility": kept["state_reproducibility"].values,
        "else_state": (others.argmax(1) + 1) * others.any(1),
        "else_share": others.max(1),
        "merge_with": kept["merge_with"].values,
    }
    return pd.DataFrame(columns).to_dict("records")


def write_reproducibility(kept: xr.Dataset, names: list[str], folder: Path) -> None:
    if rows := by_state(kept):
        states = pd.DataFrame({"state": np.arange(1, len(names) + 1), "name": names})
        write_frame(folder / "reproducibility.tsv", states.join(pd.DataFrame(rows)))
