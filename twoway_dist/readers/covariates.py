"""Covariates and offsets from files, as Datasets that line up with the data."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from twoway_dist.errors import InputError
from twoway_dist.readers.files import is_text, local_file
from twoway_dist.readers.names import chrom_key
from twoway_dist.readers.reading import read
from twoway_dist.readers.tables.delimited import Table
from twoway_dist.readers.tables.layout import has_windows
from twoway_dist.store import stores


def read_regressors(paths: Sequence[str], data: xr.DataArray) -> xr.Dataset | None:
    variables: dict[str, xr.DataArray] = {}
    for path in paths:
        for name, array in _variables(path, data).items():
            if variables.setdefault(name, array) is not array:
                raise InputError(f"{path} has a second covariate or offset called {name!r}")
    return xr.Dataset(variables) if variables else None


def _variables(path: str, data: xr.DataArray) -> dict[str, xr.DataArray]:
    """A Dataset's variables; a table's columns, by window or by feature; or one array like the data."""
    if stores.is_store(path):
        place = stores.for_zarr(stores.location(path))
        stored = stores.load(path) if stores.is_ours(path) else xr.open_zarr(place, consolidated=False)
        if "value" not in stored:
            return {str(name): array.reset_coords(drop=True) for name, array in stored.data_vars.items()}
    elif is_text((file := local_file(path)).opening()) and not has_windows(Table(file)):
        table, names = read(path, lines="features"), set(data["feature"].values.astype(str))
        if names & set(table["feature"].values) and not np.array_equal(table["window"], data["window"]):
            return {str(column["window"].item()): column.drop_vars("window") for column in table.T}
    table = _on_windows(read(path), data, path)
    if set(data["feature"].values.astype(str)) <= set(table["feature"].values):
        return {Path(path).stem: table}
    return {str(row["feature"].item()): row.drop_vars("feature") for row in table}


def _on_windows(table: xr.DataArray, data: xr.DataArray, path: str) -> xr.DataArray:
    """The table in the data's windows, which it may outnumber. One with no samples serves them all."""
    if "start" not in table.coords or "start" not in data.coords:
        return table.reset_coords(drop=True)
    shared = [
        name for name in ("sample", "chrom", "start", "end") if name in table.coords and name in data.coords
    ]

    def index(array: xr.DataArray) -> pd.MultiIndex:
        columns = {name: array[name].values for name in shared}
        return pd.MultiIndex.from_arrays(
            [pd.Categorical(v).map(chrom_key) if n == "chrom" else v for n, v in columns.items()]
        )

    own = index(table)
    if not own.is_unique:
        raise InputError(f"{path} has several samples, and the data has none")
    at, table = own.get_indexer(index(data)), table.reset_coords(drop=True)
    if (at < 0).all():
        raise InputError(f"{path} has none of the data's windows")
    return (
        table
        if np.array_equal(at, np.arange(len(own)))
        else table[:, at].where(xr.DataArray(at >= 0, dims="window"))
    )


def read_known(path: str) -> dict[str, int]:
    """Features and their clusters, from the first two columns of a table such as clusters.tsv."""
    table, known = Table(local_file(path)), dict[str, int]()
    first = next((row for row in table.head if len(row.fields) > 1 and row.fields[1].isdigit()), None)
    if first is None:
        raise InputError(f"{path} has no line with a feature and its cluster's number")
    for batch in table.batches(first.line - 1, 1, 10**6):
        for row, (name, cluster) in enumerate(
            zip(*(batch.take([c]).to_pylist() for c in (0, 1)), strict=True)
        ):
            if cluster not in ("", "NA") and (
                not cluster.isdigit() or known.setdefault(name, int(cluster)) != int(cluster)
            ):
                raise batch.fault(row, f"{name!r} needs one cluster's number, not {cluster!r}")
    return known
