"""Arrays that other programs stored: Zarr, NetCDF and deepTools' npz."""

import zipfile
from typing import Any

import numpy as np
import xarray as xr
import zarr

from twoway_dist.errors import InputError, listed, warn
from twoway_dist.io import limits, store
from twoway_dist.io.labelled import labelled, on_genome
from twoway_dist.io.layout import key_of, roles_of
from twoway_dist.io.names import distinct
from twoway_dist.io.options import Options
from twoway_dist.io.panel.head import FEATURE_WORDS, WINDOW_WORDS
from twoway_dist.io.text import File


def _text(values: np.ndarray) -> list[str]:
    return [x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in values.tolist()]


def is_npz(file: File) -> bool:
    try:
        with zipfile.ZipFile(file.path) as archive:
            return any(name.endswith(".npy") for name in archive.namelist())
    except zipfile.BadZipFile as error:
        raise InputError(f"{file} is a truncated or damaged archive; copy or download it again") from error


def read_npz(file: File, options: Options) -> xr.DataArray:
    try:
        with np.load(file.path, allow_pickle=False) as archive:
            matrix, labels = archive["matrix"].astype(np.float64), _text(archive["labels"])
        if matrix.shape[1:] != (len(labels),):
            raise ValueError(f"{len(labels)} labels for a matrix of shape {matrix.shape}")
    except (KeyError, ValueError, zipfile.BadZipFile) as error:
        raise InputError(f"{file} is not deepTools' npz of a matrix and its labels ({error})") from error
    warn(
        f"{file} has no coordinates, so its windows are one chain in the file's order; --outRawCounts "
        "keeps them"
    )
    return labelled(np.ascontiguousarray(matrix.T), labels, None, options, file)


def read_netcdf(file: File, options: Options) -> xr.DataArray:
    try:
        dataset = xr.open_dataset(
            file.path,
            engine="scipy" if file.opening().startswith(b"CDF") else "h5netcdf",
            decode_times=False,
        )
    except (OSError, ValueError, TypeError, IndexError, NotImplementedError) as error:
        raise InputError(f"{file} is damaged, or is not NetCDF ({error})") from error
    lazy = {
        name: v.variable.chunk("auto")
        for name, v in dataset.data_vars.items()
        if v.ndim == 2 and v.dtype.kind in "biuf"
    }
    return _as_data(dataset.assign(lazy), options, file)


def read_zarr(path: store.StrPath, options: Options) -> xr.DataArray:
    place = store.for_zarr(store.location(path))
    try:
        node: Any = zarr.open(place, mode="r")
        if isinstance(node, zarr.Array):
            import dask.array as da

            names = getattr(node.metadata, "dimension_names", None) or node.attrs.get("_ARRAY_DIMENSIONS")
            dataset = xr.DataArray(da.from_zarr(node), dims=names).to_dataset(name="value")  # type: ignore[arg-type]
        else:
            dataset = xr.open_zarr(place, consolidated=False)
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is a Zarr store that xarray cannot open ({error})") from error
    return _as_data(dataset, options, path)


def _as_data(dataset: xr.Dataset, options: Options, source: object) -> xr.DataArray:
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

    def coordinates(dim: str) -> dict[str, np.ndarray]:
        along = [str(n) for n, v in dataset.variables.items() if v.dims == (dim,)]
        return {role: dataset[along[n]].values for role, n in roles_of(along).items()}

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
    features = _text(array[feature].values)
    if {"chrom", "start"} <= place.keys():
        place |= {role: np.array(_text(place[role])) for role in ("chrom", "sample") if role in place}
        data = on_genome(cells, distinct(features, source), place, options, source)
    else:
        data = labelled(cells, features, None, options, source)
        along = {str(n): ("window", c.values) for n, c in array.coords.items() if c.dims == (window,)}
        data = data.assign_coords({"window" if n == window else n: c for n, c in along.items()})
    return data.assign_attrs({key: value for key, value in array.attrs.items() if key == "transform"})
