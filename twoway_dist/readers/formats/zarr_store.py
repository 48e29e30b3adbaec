"""Zarr stores: ours, and those of other programs."""

import xarray as xr

from twoway_dist.errors import InputError, listed
from twoway_dist.options import Reading
from twoway_dist.readers.datasets import as_data, open_foreign
from twoway_dist.readers.files import File
from twoway_dist.readers.format import STORE, Entry, Format
from twoway_dist.store import stores


class ZarrStore(Format):
    rank, title = STORE, "a Zarr store"

    def recognises(self, file: File) -> bool:
        return stores.is_store(file.path)

    def read(self, entry: Entry, options: Reading) -> xr.DataArray:
        if not stores.is_ours(path := entry.file.name):
            return as_data(open_foreign(path), options, path)
        dataset = stores.load(path)
        if "value" in dataset:
            return dataset["value"]
        kind = "a model" if "transition" in dataset else f"results ({listed(dataset.data_vars)})"
        raise InputError(f"{path} holds {kind}, not data; give a table, or a store from `twoway ingest`")


FORMAT = ZarrStore()
