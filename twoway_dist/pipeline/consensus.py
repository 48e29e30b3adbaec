"""What a batch's panels say together: one segmentation, and which features they put in one cluster."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from twoway_dist.engine.storage.lazy_arrays import at_once, lazily, reader_of
from twoway_dist.pipeline.agreement import thinning
from twoway_dist.store.stores import load, load_some
from twoway_dist.variables import described

MOST_FEATURES = 5000  # in the table of pairs


def central_panel(agreement: pd.DataFrame) -> tuple[int, np.ndarray]:
    """The panel that agrees best with the others of the commonest windows, and all the panels of those."""
    table = agreement.to_numpy(float)
    counts = (~np.isnan(table)).sum(1)
    centre = int(np.where(counts == counts.max(), np.nansum(table, 1), -np.inf).argmax())
    return centre, np.flatnonzero(~np.isnan(table[centre]))


def _votes_of(states: np.ndarray, central: np.ndarray, count: int) -> np.ndarray:
    """(own state, central state): how each state shares out its vote. State 0 has none."""
    table = np.zeros((256, count + 1), np.float32)
    np.add.at(table, (states, central), 1)
    table[0] = 0
    return table[:, 1:] / np.maximum(table[:, 1:].sum(1, keepdims=True), 1)


def consensus(folders: Sequence[Path], thinned: Sequence[np.ndarray], centre: int) -> xr.Dataset:
    """Labels in the central panel's states, by the vote of panels on the same windows.

    A panel's state votes for the central states in the shares in which it overlaps them, so a coarse panel
    does not outvote a fine one.
    """
    central = load(folders[centre] / "labels.zarr")
    count = central.sizes["state"]
    windows = central.sizes["window"]
    tables = [_votes_of(states, thinned[centre], count) for states in thinned]
    if thinning(windows) == 1:
        paths = [reader_of(xr.Variable("window", states)) for states in thinned]
    else:
        paths = [
            reader_of(load_some(x / "labels.zarr", ["window_state"])["window_state"].variable)
            for x in folders
        ]

    def block(span: slice, _: slice) -> np.ndarray:
        votes = np.zeros((span.stop - span.start, count), np.float32)
        for path, table in zip(paths, tables, strict=True):
            votes += table[path(span)]
        totals = votes.sum(1)
        return np.column_stack(
            [(votes.argmax(1) + 1) * (totals > 0), votes.max(1) / np.where(totals, totals, np.nan)]
        )

    chunks = central["window_state"].chunks
    both = (lazily if chunks else at_once)(block, (*(chunks or ((windows,),)), (2,)), np.float32)
    values = {"window_state": both[:, 0].astype(np.int16), "window_support": both[:, 1]}
    coords = {name: x.variable for name, x in central.coords.items() if x.dims in (("window",), ("state",))}
    return xr.Dataset({name: described(name, x) for name, x in values.items()}, coords)


def clustered_together(clusterings: Sequence[pd.Series]) -> pd.DataFrame | None:
    """Of the panels that have two features, the share in which they are in one cluster. None if too many."""
    names = pd.Index(list(dict.fromkeys(name for clusters in clusterings for name in clusters.index)))
    if len(names) > MOST_FEATURES:
        return None
    together, both = np.zeros((2, len(names), len(names)), np.int16)
    for clusters in clusterings:
        at = names.get_indexer(clusters.index)
        both[np.ix_(at, at)] += 1
        together[np.ix_(at, at)] += clusters.to_numpy()[:, None] == clusters.to_numpy()
    return pd.DataFrame(together / np.where(both, both, np.nan), names, names)
