"""The cells and coordinates in a Zarr store or a NetCDF file."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from twoway_dist.data import groups
from twoway_dist.errors import InputError, listed
from twoway_dist.options import Reading
from twoway_dist.readers import limits
from twoway_dist.readers.annotations import annotated
from twoway_dist.readers.labelled import as_texts, labelled, on_genome
from twoway_dist.readers.names import distinct
from twoway_dist.readers.tables.head import FEATURE_WORDS, WINDOW_WORDS
from twoway_dist.readers.tables.layout import key_of, roles_of
from twoway_dist.store import figures, stores
from twoway_dist.store.open_stores import OpenStore, UnreadableGroup


def open_ours(path: stores.StrPath, value_name: str | None = None) -> xr.Dataset:
    """What `stores.load` gives, within the limits. `value_name` is the variable wanted."""
    store = stores.opened(path)
    shapes = store.shapes
    if "sample" in shapes and "window" not in shapes:  # samples on one grid, whose coordinates stay lazy
        (windows,) = shapes["sample"]
        if windows <= limits.ALL_WINDOWS:
            shapes = {name: tuple(1 if n == windows else n for n in shape) for name, shape in shapes.items()}
    return stores.load_opened(store, path, oversized(shapes, value_name, path))


def open_foreign(path: stores.StrPath, value_name: str | None = None) -> xr.Dataset:
    """Another program's Zarr store, or any array by its own path. `value_name` is the variable wanted."""
    try:
        store = OpenStore(stores.location(path))
        return store.dataset(oversized(store.shapes, value_name, path))
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise UnreadableGroup(f"{path} is a Zarr store that xarray cannot open ({error})") from error


def oversized(shapes: Mapping[str, tuple[int, ...]], value_name: str | None, source: object) -> list[str]:
    """The variables that are past the limits and must be left unopened. If one may be wanted, refuse it.

    This comes before xarray opens anything, since it loads every index and lists every chunk.
    """
    matrices = [name for name, shape in shapes.items() if len(shape) == 2]
    wanted = value_name or "value"
    for name in [wanted] if wanted in shapes else matrices or shapes:
        limits.check_declared(shapes[name], source)
    vast = [name for name, shape in shapes.items() if not limits.allows(shape)]
    if vast and wanted in shapes:  # their coordinates may be within the limits, and still be slow to load
        return [name for name, shape in shapes.items() if name in vast or set(shape) - set(shapes[wanted])]
    return vast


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
        if options.lines is not None:
            stated += (options.lines == "windows") == (dim == dims[0])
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
    cells = array.transpose(feature, window).data
    place = coordinates(window)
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
        {key: value for key, value in array.attrs.items() if key in ("transform", figures.KEY, groups.KEY)}
    )
