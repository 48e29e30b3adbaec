"""Zarr stores: ours, and those of other programs."""

from typing import Any

import dask.array as da
import xarray as xr
import zarr

from twoway_dist.errors import InputError, listed
from twoway_dist.options import Reading
from twoway_dist.readers.datasets import as_data
from twoway_dist.readers.files import File
from twoway_dist.readers.format import STORE, Entry, Format
from twoway_dist.store import stores


def _read_foreign(path: stores.StrPath, options: Reading) -> xr.DataArray:
    place = stores.for_zarr(stores.location(path))
    try:
        node: Any = zarr.open(place, mode="r")
        if isinstance(node, zarr.Array):
            names = getattr(node.metadata, "dimension_names", None) or node.attrs.get("_ARRAY_DIMENSIONS")
            dataset = xr.DataArray(da.from_zarr(node), dims=names).to_dataset(name="value")  # type: ignore[arg-type]
        else:
            dataset = xr.open_zarr(place, consolidated=False)
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is a Zarr store that xarray cannot open ({error})") from error
    return as_data(dataset, options, path)


class ZarrStore(Format):
    rank, title = STORE, "a Zarr store"

    def recognises(self, file: File) -> bool:
        return stores.is_store(file.path)

    def read(self, entry: Entry, options: Reading) -> xr.DataArray:
        if not stores.is_ours(path := entry.file.name):
            return _read_foreign(path, options)
        dataset = stores.load(path)
        if "value" in dataset:
            return dataset["value"]
        kind = "a model" if "transition" in dataset else f"results ({listed(dataset.data_vars)})"
        raise InputError(f"{path} holds {kind}, not data; give a table, or a store from `twoway ingest`")


FORMAT = ZarrStore()
