"""Reading a data file. Its format is known by its content, never by its name."""

import os

import xarray as xr

from twoway_dist.errors import InputError, listed
from twoway_dist.io import store, window_table
from twoway_dist.io.options import Options
from twoway_dist.io.text import local_file

# A format is a module with `recognises(opening: bytes)` and `read(file, options)`. The first to recognise
# a file reads it, so text comes last.
FORMATS = (window_table,)
_UNREAD = {
    b"\x26\xfc\x8f\x88": "a bigWig file",
    b"\xeb\xf2\x89\x87": "a bigBed file",
    b"BAM\1": "a BAM file",
    b"PK\3\4": "a zip archive, such as .xlsx or .npz",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"PAR1\x15": "a Parquet file",
    b"\x89HDF": "an HDF5 or NetCDF file",
    b"\x93NUMPY": "a NumPy array",
}


def read(
    path: store.StrPath,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    one_based: bool | None = None,
) -> xr.DataArray:
    """Read a table of windows, or a store that `save` or `twoway ingest` wrote, as (feature, window).

    A table's windows come back sorted, with 0-based, half-open `chrom`, `start` and `end`. Stores and
    large tables are lazy. A table's `encoding`, its `decimal` mark ("point" or "comma") and whether its
    starts are `one_based` are detected unless given.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read takes a path, not {type(path).__name__}")
    if store.is_store(path):
        return _stored(path)
    file = local_file(path)
    opening = file.opening()
    known = next((kind for magic, kind in _UNREAD.items() if opening.startswith(magic)), None)
    for module in () if known else FORMATS:
        if module.recognises(opening):
            return module.read(file, Options(encoding, decimal, one_based))
    raise InputError(
        f"{path} is {known or 'a binary file'}; give a text table of chrom, start, end and values, or a store"
    )


def _stored(path: store.StrPath) -> xr.DataArray:
    dataset = store.load(path)
    if "value" in dataset:
        return dataset["value"]
    kind = "a model" if "transition" in dataset else f"results ({listed(dataset.data_vars)})"
    raise InputError(f"{path} holds {kind}, not data; give a table, or a store from `twoway ingest`")
