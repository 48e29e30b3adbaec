"""The Zarr stores that we write: data, models and labels. docs/outputs.md gives the format."""

import os
import shutil
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.storage import LocalStore

from twoway_dist.engine import chunks
from twoway_dist.engine.lazy_arrays import at_once, lazily
from twoway_dist.engine.remote import Patient, file_system, is_file
from twoway_dist.engine.sources import StoredLine, as_dask
from twoway_dist.errors import InputError
from twoway_dist.store.figures import redeemed

FORMAT_VERSION = 2  # a store with no packed cells is still written as 1, which every release opens
EAGER_WINDOWS = 2**21  # up to here, `load` puts coordinates and labels in memory
EAGER_CELLS = 2**24  # and any other variable, such as the probabilities of thousands of clusters
_MARKERS = ("twoway_format", "twoway_complete")
_SEAL = "_twoway"  # a subgroup that lists our arrays. A copy that xarray writes lacks it.

StrPath = str | os.PathLike[str]


def location(path: StrPath) -> str:
    """A URL as it is; a local path made absolute, since workers have other working folders."""
    text = os.fspath(path).removeprefix("file://")
    return text.rstrip("/") if "://" in text else os.path.abspath(os.path.expanduser(text))


def for_zarr(url: str) -> Any:
    return url if "://" in url else LocalStore(url)


def for_reading(url: str, names: Sequence[str] = ()) -> Any:
    return Patient(url, names) if "://" in url else LocalStore(url)


def check_listed(dataset: xr.Dataset, path: StrPath) -> None:
    if not dataset.variables and "://" in location(path):
        raise InputError(
            f"{path} shows no arrays; if its server lists no folders, write it with tw.save, or with "
            "consolidated metadata"
        )


def is_store(path: StrPath) -> bool:
    return any(is_file(f"{location(path)}/{name}") for name in ("zarr.json", ".zgroup", ".zarray"))


def is_ours(path: StrPath) -> bool:
    try:
        return "twoway_format" in zarr.open(for_reading(location(path)), mode="r").attrs
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged ({error}); restore it or write it again") from error


def check_target(path: StrPath, overwrite: bool) -> None:
    """Refuse, before any work, a path that `save` would refuse after it."""
    url = location(path)
    system, root = file_system(url)
    if not system.exists(root) or (system.isdir(root) and not system.ls(root)):
        return
    if not is_store(url):
        raise InputError(
            f"{path} exists and is not a Zarr store, so it will not be replaced; choose another path"
        )
    if "://" in url:
        raise InputError(f"{path} exists, and a remote store cannot be replaced safely; choose another path")
    if not overwrite:
        raise InputError(f"{path} exists; choose another path, or replace it with --force (overwrite=True)")


def check_outside(source: StrPath, target: StrPath) -> None:
    """Refuse an input that replacing the store at `target` would delete."""
    if Path(location(target)).resolve() in Path(location(source)).resolve().parents:
        raise InputError(f"{source} is inside {target} and would be lost with it; choose another path")


def save(dataset: xr.Dataset | xr.DataArray, path: StrPath, *, overwrite: bool = False) -> None:
    """Write a Zarr store that `load` and `xarray.open_zarr` open. It appears only when it is whole.

    Parameters
    ----------
    dataset
        Data, a model, labels or a selection. Lazy variables are written chunk by chunk.
    path
        A local path or an fsspec URL.
    overwrite
        Whether to replace a store that is there.

    Returns
    -------
    None

    Examples
    --------
    >>> tw.save(xr.DataArray([[0.5, 3.0]], dims=("feature", "window")), "cells.zarr")
    >>> tw.read("cells.zarr").values.tolist()
    [[0.5, 3.0]]
    """
    if isinstance(dataset, xr.DataArray):
        dataset = dataset.to_dataset(name="value")
    if not isinstance(dataset, xr.Dataset):
        raise InputError(f"save takes an xarray Dataset or DataArray, not {type(dataset).__name__}")
    if "value" in dataset and set(dataset["value"].dims) == {"feature", "window"}:
        dataset = dataset.assign(value=dataset["value"].transpose("feature", "window"))
    check_target(path, overwrite)
    with _publishing(location(path)) as url:
        _write(dataset.drop_encoding(), url)


@contextmanager
def _publishing(url: str) -> Iterator[str]:
    if "://" in url:  # object stores cannot rename, so the completeness marker alone guards them
        yield url
        return
    target = Path(url).resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    draft, old = (
        target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.{end}") for end in ("draft", "old")
    )
    try:
        yield str(draft)
        if target.exists():
            target.rename(old)
        draft.rename(target)
    finally:
        if old.exists() and not target.exists():
            old.rename(target)
        shutil.rmtree(draft, ignore_errors=True)
        shutil.rmtree(old, ignore_errors=True)


def _write(dataset: xr.Dataset, url: str) -> None:
    # xarray would load lazy strings whole and skip empty chunks, so the long arrays go around it.
    long = {
        str(name): variable
        for name, variable in dataset.variables.items()
        if "window" in variable.dims and variable.dtype.kind in "biufOUT" and name != "window"
    }
    rest = dataset.drop_vars(long)
    large = {name: v.variable for name, v in rest.data_vars.items() if v.chunks and v.size > EAGER_CELLS}
    rest = rest.drop_vars(large).compute().assign(large)
    rest = rest.assign({name: v.astype(object) for name, v in rest.variables.items() if v.dtype.kind in "UT"})
    rest.attrs = {**dataset.attrs, "twoway_format": 1, "twoway_complete": False}
    rest.to_zarr(for_zarr(url), mode="w", consolidated=False, zarr_format=3, write_empty_chunks=True)
    group = zarr.open_group(for_zarr(url), mode="r+")
    targets = chunks.write(
        group,
        {name: chunks.Variable(v.data, tuple(map(str, v.dims)), _plain(v.attrs)) for name, v in long.items()},
    )
    for target in targets.values():
        if target.nchunks_initialized != target.nchunks:
            raise InputError(
                f"the workers' chunks did not arrive in {url}; write where every worker can reach"
            )
    seal: dict[str, Any] = {"variables": [str(name) for name in dataset.variables]}
    if "value" in long and long["value"].dtype.kind == "f" and targets["value"].dtype.kind == "u":
        seal["unpacked"] = long["value"].dtype.name
        group.attrs["twoway_format"] = FORMAT_VERSION
    group.create_group(_SEAL, attributes=seal)
    coordinates = " ".join(str(name) for name in dataset.coords if name not in dataset.dims)
    group.attrs.update({"twoway_complete": True} | ({"coordinates": coordinates} if coordinates else {}))


def _plain(attrs: dict[Any, Any]) -> dict[str, Any]:
    return {
        str(k): v.tolist() if isinstance(v, np.ndarray | np.generic) else v
        for k, v in redeemed(attrs).items()
    }


def load(path: StrPath) -> xr.Dataset:
    """Open what `save` or the `twoway` command wrote. Cells, and the labels of a large genome, stay lazy."""
    url = location(path)
    if not is_store(url):
        system, root = file_system(url)
        raise InputError(f"{path} is not a Zarr store" if system.exists(root) else f"{path} does not exist")
    try:
        group = zarr.open_group(for_reading(url), mode="r")
        _check_markers(dict(group.attrs), path)
        seal: Any = dict(group[_SEAL].attrs) if _SEAL in group else {}
        ours = seal.get("variables", [])
        for name in ours:
            if not is_file(f"{url}/{name}/zarr.json"):
                raise InputError(f"{name!r} is missing from {path}; restore it or write it again")
        dataset = open_listed(url, ours)
        check_listed(dataset, path)
        lazy = dataset.sizes.get("window", 0) > EAGER_WINDOWS
        for name, variable in dataset.variables.items():
            array = group[str(name)]
            assert isinstance(array, zarr.Array)
            is_large = variable.size > EAGER_CELLS
            if name not in ours:  # xarray wrote it, with its own codecs and without its empty chunks
                if name not in dataset.dims and name != "value" and not (lazy and "window" in variable.dims):
                    variable.data = _in_memory(variable)
            elif variable.dims == ("feature", "window") and variable.dtype.kind in "biuf":
                dtype = seal.get("unpacked", array.dtype) if name == "value" else array.dtype
                variable.data = lazy_cells(chunks.as_source(url, array, dtype))
            elif array.size and not _is_whole(array, f"{url}/{name}"):
                raise InputError(f"chunks of {name!r} are missing from {path}; restore it or write it again")
            elif variable.dims == ("window",) and name != "window" and variable.dtype.kind in "OT":
                text = StoredLine(f"{url}/{name}", array.chunks, np.dtype(object))
                variable.data = (lazily if lazy else at_once)(text, variable.chunks or (), object)
            elif name not in dataset.dims and not (lazy if "window" in variable.dims else is_large):
                variable.data = _in_memory(variable)
            elif name != "window" and variable.dims[0] == "window" and array.chunks[1:] == array.shape[1:]:
                numbers = StoredLine(f"{url}/{name}", array.chunks, array.dtype)
                if variable.dtype == array.dtype and array.dtype.kind in "biuf":
                    variable.data = lazily(numbers, variable.chunks or (), array.dtype)
    except InputError:
        raise
    except (ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"{path} is damaged ({error}); restore it or write it again") from error
    names = {dim: dataset[dim].variable for dim in dataset.indexes if dataset[dim].dtype.kind == "T"}
    dataset = dataset.assign_coords({d: (v.dims, v.values.astype(object), v.attrs) for d, v in names.items()})
    dataset.attrs = {key: value for key, value in dataset.attrs.items() if key not in _MARKERS}
    return dataset.drop_encoding()


def open_listed(url: str, names: Sequence[str] = (), **options: Any) -> xr.Dataset:
    """By the arrays' `names`, by a listing, or else by consolidated metadata, which may be stale."""
    dataset = xr.open_zarr(for_reading(url, names), consolidated=False, **options)
    if not dataset.variables and "://" in url:
        with suppress(ValueError, KeyError, FileNotFoundError):
            return xr.open_zarr(for_reading(url), consolidated=True, **options)
    return dataset


def _is_whole(array: zarr.Array, url: str) -> bool:
    if not url.startswith(("http://", "https://")):
        return array.nchunks_initialized == array.nchunks
    return all(
        is_file(f"{url}/{array.metadata.encode_chunk_key(at)}") for at in np.ndindex(array.cdata_shape)
    )


def _check_markers(attrs: dict[str, Any], path: StrPath) -> None:
    if "twoway_format" not in attrs:
        raise InputError(f"{path} is a Zarr store that twoway_dist did not write")
    if attrs["twoway_format"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {attrs['twoway_format']} and this release reads up to "
            f"{FORMAT_VERSION}; upgrade twoway_dist"
        )
    if not attrs.get("twoway_complete"):
        raise InputError(f"{path} is unfinished: its writer is still running or was interrupted")


def lazy_cells(source: Any) -> Any:
    """A source that has `chunks`, as a Dask array in blocks of several."""
    height, width = source.chunks
    return as_dask(source, (height * max(1, chunks.COLUMN_CELLS // 4 // (height * width)), width))


def _in_memory(variable: xr.Variable) -> np.ndarray:
    values = variable.compute(scheduler="synchronous").values
    return values.astype(object) if values.dtype.kind == "T" else values
