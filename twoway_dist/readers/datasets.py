"""The cells and coordinates in a Dataset that another program wrote."""

from typing import Any

import dask.array as da
import pandas as pd
import xarray as xr
import zarr

from twoway_dist.errors import InputError, listed, warn
from twoway_dist.options import Reading
from twoway_dist.readers import limits
from twoway_dist.readers.annotations import annotated
from twoway_dist.readers.labelled import as_texts, labelled, on_genome
from twoway_dist.readers.names import distinct
from twoway_dist.readers.tables.head import FEATURE_WORDS, WINDOW_WORDS
from twoway_dist.readers.tables.layout import key_of, roles_of
from twoway_dist.store import figures, stores


def open_foreign(path: stores.StrPath) -> xr.Dataset:
    """Another program's Zarr store.

    Zarr 2 has one field for the value of absent chunks and the code for missing. Every writer's default there
    is 0, so that marks nothing as missing unless an attribute says so too.
    """
    place = stores.location(path)
    try:
        node: Any = zarr.open(stores.for_reading(place), mode="r")
        if isinstance(node, zarr.Array):
            names = getattr(node.metadata, "dimension_names", None) or node.attrs.get("_ARRAY_DIMENSIONS")
            return xr.DataArray(da.from_zarr(node), dims=names).to_dataset(name="value")  # type: ignore[arg-type]
        dataset = stores.open_listed(place, decode_cf=False)
        stores.check_listed(dataset, path)
        for name, variable in dataset.variables.items():
            fill = variable.attrs.get("_FillValue")
            if fill is None or (node.metadata.zarr_format > 2 or "_FillValue" in node[str(name)].attrs):
                continue
            if not fill or variable.dtype.kind not in "iuf":
                del variable.attrs["_FillValue"]
            elif fill == fill and variable.ndim == 2:
                warn(f"{path}: took {fill}, the fill value of {name!r}, for missing")
        return xr.decode_cf(dataset)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is a Zarr store that xarray cannot open ({error})") from error


def as_data(dataset: xr.Dataset, options: Reading, source: object) -> xr.DataArray:
    matrices = [str(name) for name, v in dataset.data_vars.items() if v.ndim == 2 and v.dtype.kind in "biuf"]
    name = options.value_name or (
        "value" if "value" in matrices else matrices[0] if len(matrices) == 1 else None
    )
    if name not in matrices:
        raise InputError(
            f"{source} has the two-dimensional variables [{listed(matrices)}]; choose one with --value-name"
        )
    array = dataset[name]
    dims = [str(dim) for dim in array.dims]
    for given in (options.feature_name, options.window_name):
        if given not in (None, *dims):
            raise InputError(f"{name!r} in {source} has no dimension {given!r}; it has {listed(dims)}")

    def coordinates(dim: str) -> dict[str, Any]:
        along = [str(n) for n, v in dataset.variables.items() if v.dims == (dim,)]
        return {role: dataset[along[n]].data for role, n in roles_of(along).items()}

    def evidence(dim: str) -> int:
        stated = (dim == options.window_name) - (dim == options.feature_name)
        stated += (options.lines is not None) * ((options.lines == "windows") == (dim == dims[0]))
        return (
            4 * stated
            + (key_of(dim) in WINDOW_WORDS)
            - (key_of(dim) in FEATURE_WORDS)
            + ("start" in coordinates(dim))
        )

    feature, window = sorted(dims, key=evidence)
    if evidence(feature) == evidence(window):
        raise InputError(f"{source}: say which of {listed(dims)} is ordered, with --window-name")
    limits.check_shape(array.sizes[feature], array.sizes[window], source)
    cells, place = array.transpose(feature, window).data, coordinates(window)
    features = as_texts(array[feature].values)
    if {"chrom", "start"} <= place.keys():
        data = on_genome(cells, distinct(features, source), place, options, source)
    else:
        data = labelled(cells, features, None, options, source)
        along = {str(n): ("window", c.values) for n, c in array.coords.items() if c.dims == (window,)}
        data = data.assign_coords({"window" if n == window else n: c for n, c in along.items()})
    notes = {n: c.values for n, c in array.coords.items() if c.dims == (feature,) and n != feature}
    data = annotated(data, pd.DataFrame(notes))
    return data.assign_attrs(
        {key: value for key, value in array.attrs.items() if key in ("transform", figures.KEY)}
    )
