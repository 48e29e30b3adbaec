"""What is known of the features, such as a cell's line, as coordinates on `feature`."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from twoway_dist.readers.names import distinct
from twoway_dist.variables import VARIABLES

# The names of a comparison and of a picture never meet a feature's coordinates.
_FREE = {"offset", "neighbourhood", "overlap", "match", "agreement", "changed", "q"}
_TAKEN = {*VARIABLES.keys() - _FREE, "feature", "window", "control", "probability", "zarr.json"}


def feature_notes(array: xr.DataArray | xr.Dataset) -> dict[str, np.ndarray]:
    feature_coords = {str(name): coord for name, coord in array.coords.items() if coord.dims == ("feature",)}
    return {name: coord.values for name, coord in feature_coords.items() if name != "feature"}


def _plain(column: pd.Series) -> np.ndarray:
    """Numbers with NaN for missing, or else text with nothing for missing."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return column.to_numpy()
    if pd.api.types.is_numeric_dtype(column.dtype):
        return column.to_numpy(np.float64, na_value=np.nan)
    return np.array(["" if pd.isna(cell) is True else str(cell) for cell in column], object)


def annotated(data: xr.DataArray, notes: pd.DataFrame) -> xr.DataArray:
    """Return the data with each column of `notes` as a coordinate on `feature`.

    `notes` has a line for each feature. A name that we use, or that a store cannot, is changed.
    """
    names = [re.sub(r"[^\w.-]", "_", str(name))[:100] for name in notes.columns]
    names = distinct(
        [f"own_{name}" if name in _TAKEN or not name[:1].isalnum() else name for name in names], "annotations"
    )
    return data.assign_coords({name: ("feature", _plain(notes.iloc[:, n])) for n, name in enumerate(names)})
