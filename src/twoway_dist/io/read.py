"""Reading a data file, whatever its format."""

from typing import Any

import pandas as pd
import xarray as xr

from twoway_dist.io import store


def read(path: store.StrPath, **options: Any) -> xr.DataArray:
    """Read a store, or a clean table of windows, as a (feature, window) array."""
    if store.is_store(path):
        return store.load(path)["value"]
    table = pd.read_csv(path, sep="\t", dtype={"chrom": object})
    coords = {name: ("window", table.pop(name).to_numpy()) for name in ("chrom", "start", "end")}
    features = {"feature": table.columns.to_numpy(object)}
    return xr.DataArray(table.to_numpy(float).T.copy(), coords | features, ("feature", "window"), "value")
