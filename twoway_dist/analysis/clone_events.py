"""Each cluster's own segments; and for clones, their gains, losses and private breakpoints."""

import numpy as np
import pandas as pd
import xarray as xr

from twoway_dist.analysis.segments import is_genomic, segments

_NEAR = 2  # windows, within which two clones' breakpoints are the same one


def used_clusters(labels: xr.Dataset) -> np.ndarray:
    """Those that have a feature, from 1."""
    clusters = np.unique(labels["feature_cluster"].values)
    return clusters[clusters > 0]


def cluster_segments(labels: xr.Dataset) -> pd.DataFrame:
    """Runs of one state in each cluster. `first` and `last` count the windows from 0."""
    places = ["start", "end"] if is_genomic(labels) else []
    tables = []
    for cluster in used_clusters(labels):
        own = labels.assign(window_state=labels["cluster_state"].isel(cluster=cluster - 1, drop=True))
        for first, last in segments(own):
            columns = {"cluster": cluster} | {n: first[n] for n in ("sample", "chrom") if n in first}
            columns |= {name: side[name] for name, side in zip(places, (first, last), strict=False)}
            columns |= {"first": first["index"], "last": last["index"], "state": first["window_state"]}
            tables.append(pd.DataFrame(columns))
    table = pd.concat(tables, ignore_index=True)
    return table[table["state"] > 0].reset_index(drop=True)


def copy_segments(labels: xr.Dataset) -> pd.DataFrame:
    """With `copy_number`, and the `baseline`, which is the clone's median copy number and at least 1."""
    table = cluster_segments(labels)
    baselines = np.maximum(np.ceil(np.nanmedian(labels["copy_number"].values, 1)), 1)
    table["copy_number"] = table["state"] - 1
    table["baseline"] = baselines[table["cluster"] - 1].astype(int)
    return table


def gains_and_losses(copies: pd.DataFrame) -> pd.DataFrame:
    """The `copy_segments` that are off their clone's baseline."""
    table = copies[copies["copy_number"] != copies["baseline"]]
    return table.assign(change=np.where(table["copy_number"] > table["baseline"], "gain", "loss"))


def breakpoints(copies: pd.DataFrame) -> pd.DataFrame:
    """Each change of copy number within a chromosome, as the segment after it.

    `before` is the copy number before it. It `is_private` if no other clone changes the same way near it.
    """
    chains = [name for name in ("cluster", "sample", "chrom") if name in copies]
    earlier = copies.groupby(chains, sort=False)[["copy_number", "last"]].shift()
    table = copies.assign(before=earlier["copy_number"], left=earlier["last"]).dropna(subset="before")
    table = table[table["before"] != table["copy_number"]].astype({"before": int, "left": int})
    rises = (table["copy_number"] > table["before"]).to_numpy()
    left, right, clusters = (table[name].to_numpy() for name in ("left", "first", "cluster"))
    is_private = np.ones(len(table), bool)
    for chain in table.groupby([np.zeros(len(table)), rises, *chains[1:]]).indices.values():
        is_near = (left[chain, None] < right[chain] + _NEAR) & (left[chain] < right[chain, None] + _NEAR)
        is_private[chain] = ~(is_near & (clusters[chain, None] != clusters[chain])).any(1)
    return table.assign(is_private=is_private)
