"""The Zarr stores that we write: data, models and labels. docs/outputs.md gives the format."""

import os
import shutil
import uuid
from collections.abc import Collection, Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.storage import LocalStore

from twoway_dist.engine.storage import chunks, encoding
from twoway_dist.engine.storage.lazy_arrays import at_once, lazily
from twoway_dist.engine.storage.remote import file_system, is_file, is_web
from twoway_dist.engine.storage.snapshots import METADATA_FILES
from twoway_dist.engine.storage.sources import ChunkFiles, StoredLine, as_dask
from twoway_dist.errors import InputError
from twoway_dist.store.checked import CheckedStore
from twoway_dist.store.figures import redeemed
from twoway_dist.store.open_stores import SEAL, OpenStore

FORMAT_VERSION = 2  # a store with no packed cells is still written as 1, which every release opens
EAGER_WINDOWS = 2**21  # up to here, `load` puts coordinates and labels in memory
EAGER_CELLS = 2**24  # and any other variable, such as the probabilities of thousands of clusters
_MARKERS = ("twoway_format", "twoway_complete")

StrPath = str | os.PathLike[str]


def location(path: StrPath) -> str:
    """A URL as it is; a local path made absolute, since workers have other working folders."""
    text = os.fspath(path).removeprefix("file://")
    return text.rstrip("/") if "://" in text else os.path.abspath(os.path.expanduser(text))


def for_zarr(url: str) -> Any:
    return url if "://" in url else LocalStore(url)


def is_store(path: StrPath) -> bool:
    return any(is_file(f"{location(path)}/{name}") for name in METADATA_FILES)


@contextmanager
def _refusing_damage(path: StrPath) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RuntimeError) as error:
        raise InputError(f"{path} is damaged ({error}); restore it or write it again") from error


def root_of(path: StrPath) -> zarr.Group | zarr.Array:
    """The group or array at that path, for a look at its metadata."""
    with _refusing_damage(path):
        return zarr.open(CheckedStore(location(path)), mode="r")


def is_ours(path: StrPath) -> bool:
    return "twoway_format" in root_of(path).attrs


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
    long = {str(name): variable for name, variable in dataset.variables.items() if _is_long(name, variable)}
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
    for name, target in targets.items():
        if not _is_whole(url, name, target):
            raise InputError(
                f"the workers' chunks did not arrive in {url}; write where every worker can reach"
            )
    seal: dict[str, Any] = {"variables": [str(name) for name in dataset.variables]}
    seal["chunks"] = {name: list(target.chunks) for name, target in targets.items()}
    if "value" in long and long["value"].dtype.kind == "f" and targets["value"].dtype.kind == "u":
        seal["unpacked"] = long["value"].dtype.name
        group.attrs["twoway_format"] = FORMAT_VERSION
    group.create_group(SEAL, attributes=seal)
    coordinates = " ".join(str(name) for name in dataset.coords if name not in dataset.dims)
    group.attrs.update({"twoway_complete": True} | ({"coordinates": coordinates} if coordinates else {}))


def _plain(attrs: dict[Any, Any]) -> dict[str, Any]:
    return {
        str(k): v.tolist() if isinstance(v, np.ndarray | np.generic) else v
        for k, v in redeemed(attrs).items()
    }


def load(path: StrPath) -> xr.Dataset:
    """Open what `save` or the `twoway` command wrote. Cells, and the labels of a large genome, stay lazy."""
    return load_opened(opened(path), path)


def load_some(path: StrPath, names: Collection[str]) -> xr.Dataset:
    """As `load`, with no variables but those of these names that the store has."""
    store = opened(path)
    return load_opened(store, path, store.arrays.keys() - names)


def opened(path: StrPath) -> OpenStore:
    """The metadata of a finished store of ours."""
    url = location(path)
    if not is_store(url):
        system, root = file_system(url)
        raise InputError(f"{path} is not a Zarr store" if system.exists(root) else f"{path} does not exist")
    with _refusing_damage(path):
        _check_markers(dict(root_of(path).attrs), path)
        return OpenStore(url)


def load_opened(store: OpenStore, path: StrPath, left_out: Collection[str] = ()) -> xr.Dataset:
    """What `load` gives, without the variables that are `left_out`."""
    with _refusing_damage(path):
        dataset = store.dataset(left_out)
        is_long = dataset.sizes.get("window", 0) > EAGER_WINDOWS
        as_written = _as_written(store, dataset)
        for name, variable in dataset.variables.items():
            is_cells = variable.dims == chunks.DIMS and variable.dtype.kind in "biuf"
            if (
                name in as_written
                and not is_cells
                and not _is_whole(store.url, str(name), store.arrays[str(name)])
            ):
                raise InputError(f"chunks of {name!r} are missing from {path}; restore it or write it again")
            if name in dataset.dims:
                continue  # xarray has loaded it as an index
            is_lazy = is_long if "window" in variable.dims else variable.size > EAGER_CELLS
            if is_cells:
                variable.data = _cells(store, str(name), variable, name in as_written)
            else:
                variable.data = _values(store, str(name), variable, name in as_written, is_lazy)
    names = {dim: dataset[dim].variable for dim in dataset.indexes if dataset[dim].dtype.kind == "T"}
    dataset = dataset.assign_coords({d: (v.dims, v.values.astype(object), v.attrs) for d, v in names.items()})
    dataset.attrs = {key: value for key, value in dataset.attrs.items() if key not in _MARKERS}
    if isinstance(dataset.attrs.get("converged"), bool):  # as earlier releases wrote it, which NetCDF refuses
        dataset.attrs["converged"] = int(dataset.attrs["converged"])
    return dataset.drop_encoding()


def _is_long(name: Hashable, variable: xr.Variable) -> bool:
    """Whether `save` writes the variable in our own encoding. It leaves the others to xarray."""
    return "window" in variable.dims and variable.dtype.kind in "biufOUT" and name != "window"


def _as_written(store: OpenStore, dataset: xr.Dataset) -> set[str]:
    """The arrays that are still encoded as `save` wrote them, and so must have every chunk.

    A program that re-encodes an array may leave out the chunks that hold only its fill value.
    """
    sealed = [name for name in store.seal.get("variables", ()) if name in dataset.variables]
    long = {name for name in sealed if _is_long(name, dataset.variables[name])}
    recorded = store.seal.get("chunks", {})  # which the first two releases did not write
    unchanged = set()
    for name in long:
        array = store.arrays[name]
        is_encoded_so = encoding.is_our_encoding(array, store.is_packed(name))
        if is_encoded_so and tuple(recorded.get(name, array.chunks)) == array.chunks:
            unchanged.add(name)
    # The short arrays have Zarr's default codecs, so they alone may not show that they were written again.
    short = set(sealed) - long
    if unchanged == long and all(encoding.codec_names(store.arrays[name])[1:] == ["zstd"] for name in short):
        return unchanged | short
    return unchanged


def _cells(store: OpenStore, name: str, variable: xr.Variable, is_as_written: bool) -> Any:
    """A lazy array over (feature, window), of the type that was saved."""
    dtype = store.seal["unpacked"] if store.is_packed(name) else variable.dtype
    if is_as_written and (store.is_packed(name) or dtype == store.arrays[name].dtype):
        return lazy_cells(chunks.as_source(store.url, store.arrays[name], dtype, store.snapshot))
    return variable.data.astype(dtype)


def _values(store: OpenStore, name: str, variable: xr.Variable, is_as_written: bool, is_lazy: bool) -> Any:
    """Return the values of a variable that is not over (feature, window), with text as Python's strings."""
    array = store.arrays[name]
    is_text = variable.dtype.kind in "OT"
    if is_as_written and _is_long(name, variable) and variable.dims[0] == "window":
        files = ChunkFiles(store.url, name, store.snapshot)
        if is_text and variable.ndim == 1:
            text = StoredLine(files, array.chunks, np.dtype(object))
            return (lazily if is_lazy else at_once)(text, variable.chunks or (), object)
        steps = encoding.steps_of(array)
        is_plain = not is_text and (variable.dtype == array.dtype or steps is not None)
        if is_plain and array.chunks[1:] == array.shape[1:] and (is_lazy or steps is not None):
            line = StoredLine(files, array.chunks, variable.dtype, steps)
            return (lazily if is_lazy else at_once)(line, variable.chunks or (), variable.dtype)
    values = variable.data if is_lazy else variable.compute(scheduler="synchronous").values
    return values.astype(object) if is_text else values


def _is_whole(url: str, name: str, array: zarr.Array) -> bool:
    if not array.size:
        return True
    keys = (array.metadata.encode_chunk_key(at) for at in np.ndindex(array.cdata_shape))
    if "://" not in url:  # Zarr's own count takes ten times as long
        return all(os.path.isfile(f"{url}/{name}/{key}") for key in keys)
    if not is_web(url):
        return array.nchunks_initialized == array.nchunks
    return all(is_file(f"{url}/{name}/{key}") for key in keys)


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
