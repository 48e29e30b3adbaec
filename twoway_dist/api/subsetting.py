"""Parts of results in the forms that notebooks use: a region of an array, and segments as a table."""

import numpy as np
import pandas as pd
import xarray as xr

from twoway_dist.analysis.clone_events import used_clusters
from twoway_dist.analysis.segmentations import Segmentation
from twoway_dist.analysis.segments import is_genomic
from twoway_dist.data.region_text import Labelled, in_region
from twoway_dist.errors import InputError
from twoway_dist.readers.saved_results import as_labels
from twoway_dist.store.stores import StrPath


def region(data: Labelled, region: str) -> Labelled:
    """The windows that overlap a region.

    Parameters
    ----------
    data
        Data, labels or predictions.
    region
        "chr11", "chr11:5,200,000-5,300,000", "chr11:5.2M-5.3M", "chr11:5200000" or a line of a BED.
        Positions count from 0, and the end is left out. It is taken in every sample, or after "K562/" in
        that one.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        Lazy data stays lazy.

    Examples
    --------
    >>> data = tw.simulate(tw.make_model([1], [[1]], [[0]], variance=1), 2, 100).value
    >>> tw.region(data, "chr1:1k-1.6k").start.values.tolist()
    [1000, 1200, 1400]
    """
    if not isinstance(data, xr.DataArray | xr.Dataset) or "window" not in data.dims:
        raise InputError("a region is taken of data or labels, which have the dimension 'window'")
    return in_region(data, region)


def _of_one_path(labels: xr.Dataset) -> pd.DataFrame:
    segmentation = Segmentation.of(labels)
    tables = []
    for sample in segmentation.samples:
        for key, chrom in segmentation.chroms.items():
            start, end, state = segmentation.on(sample, key)
            if not is_genomic(labels):  # where every window is a segment so far
                opens = np.diff(state, prepend=0).astype(bool) | (np.diff(start, prepend=-2) > 1)
                start, end, state = start[opens], end[np.roll(opens, -1)], state[opens]
            columns = {"chrom": chrom, "start": start, "end": end, "state": state.astype(np.int64)}
            tables.append(pd.DataFrame(columns | {"sample": sample}))
    absent = [name for name in ("chrom", "sample") if name not in labels.coords]
    return pd.concat(tables, ignore_index=True).drop(columns=absent)


def segments(labels: xr.Dataset | StrPath, region: str | None = None) -> pd.DataFrame:
    """The runs of one state, as a table in bioframe's convention.

    Parameters
    ----------
    labels
        From `decode`, or a folder of results.
    region
        As for `region`. The segments are cut to the windows that overlap it.

    Returns
    -------
    pandas.DataFrame
        `chrom`, `start`, `end` and `state`, with any `sample` and `state_name`. Windows with no data are in
        no segment. With a path for each cluster there is a `cluster`, and for clones a `copy_number`. Off a
        genome, `start` and `end` count the windows from 0.

    Examples
    --------
    >>> model = tw.make_model([1], [[0.5, 0.5], [0.5, 0.5]], [[0, 9]], variance=1)
    >>> labels = tw.decode(tw.simulate(model, 1, 4).value.copy(data=[[0, 0, 0, 9]]), model)
    >>> tw.segments(labels).values.tolist()
    [['chr1', 0, 600, 1], ['chr1', 600, 800, 2]]
    """
    labels = in_region(as_labels(labels), region)
    if "cluster_state" in labels:
        paths = labels["cluster_state"]
        tables = [
            _of_one_path(labels.assign(window_state=paths.sel(cluster=u, drop=True))).assign(cluster=u)
            for u in used_clusters(labels).tolist()
        ]
        table = pd.concat(tables, ignore_index=True)
    else:
        table = _of_one_path(labels)
    if "copy_number" in labels:
        table["copy_number"] = table["state"] - 1
    if "state_name" in labels.coords:
        table["state_name"] = labels["state_name"].values[table["state"] - 1]
    return table
