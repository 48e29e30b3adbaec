"""Zarr stores: ours, and those of other programs."""

from dataclasses import replace

import xarray as xr
import zarr

from twoway_dist.engine.storage.chunks import DIMS
from twoway_dist.errors import InputError, listed, warn
from twoway_dist.options import Reading
from twoway_dist.readers import limits
from twoway_dist.readers.datasets import as_data, open_foreign, open_ours
from twoway_dist.readers.files import File
from twoway_dist.readers.format import Entry, Format, Rank
from twoway_dist.store import stores
from twoway_dist.store.open_stores import UnreadableGroup, dimension_names


class ZarrStore(Format):
    rank = Rank.STORE
    title = "a Zarr store"
    uses = frozenset({"value_name", "feature_name", "window_name", "lines", "one_based"})

    def evidence(self, file: File, options: Reading) -> str | None:
        return "it has Zarr's metadata" if stores.is_store(file.path) else None

    def options_used(self, entry: Entry, options: Reading) -> frozenset[str]:
        return frozenset({"value_name"}) if stores.is_ours(entry.file.name) else self.uses

    def read(self, entry: Entry, options: Reading) -> xr.DataArray:
        path = entry.file.name
        if group := _group_of(path):
            return _read_member(path, group, options)
        return _read_store(path, options)


def _read_store(path: str, options: Reading) -> xr.DataArray:
    if stores.is_ours(path):
        return _read_ours(path, options)
    return as_data(open_foreign(path, options.value_name), options, path)


def _group_of(path: str) -> str | None:
    """The group that holds the coordinates of the array at that path, if it is such an array."""
    root = stores.root_of(path)
    if not isinstance(root, zarr.Array) or not dimension_names(root):
        return None
    parent = stores.location(path).rpartition("/")[0]
    is_at_top = not parent or parent.endswith(":/")  # of the file system, or of a URL
    return None if is_at_top or not stores.is_store(parent) else parent


def _read_member(path: str, group: str, options: Reading) -> xr.DataArray:
    """An array that was given by its own path, as --value-name would choose it from its group."""
    name = stores.location(path).rpartition("/")[2]
    if options.value_name not in (None, name):
        raise InputError(
            f"{path} is the one variable {name!r}; to read {options.value_name!r}, give its group, {group}"
        )
    try:
        return _read_store(group, replace(options, value_name=name))
    except UnreadableGroup as error:
        warn(f"read {path} without its coordinates, since {error}")
        return _read_store(path, replace(options, value_name=None))


def _read_ours(path: str, options: Reading) -> xr.DataArray:
    name = options.value_name or "value"
    dataset = open_ours(path, name)
    matrices = [str(n) for n, variable in dataset.variables.items() if set(variable.dims) == set(DIMS)]
    if not matrices:
        kind = "a model" if "transition" in dataset else f"results ({listed(dataset.data_vars)})"
        raise InputError(f"{path} holds {kind}, not data; give a table, or a store from `twoway ingest`")
    if name not in matrices:
        raise InputError(
            f"{path} has no variable {name!r} of features by windows; it has {listed(matrices)}, so choose "
            "one of those with --value-name"
        )
    data = dataset[name].drop_vars(name, errors="ignore").transpose(*DIMS).rename("value")
    limits.check_samples(data.sizes["feature"], data.sizes["window"], path)
    _note_unused(path, options)
    return data


def _note_unused(path: str, options: Reading) -> None:
    """Our own stores state their dimensions and coordinates, so no option changes those."""
    is_unused = {
        "--feature-name": options.feature_name not in (None, "feature"),
        "--window-name": options.window_name not in (None, "window"),
        "--lines": options.lines not in (None, "features"),
        "--one-based": options.one_based,
    }
    if flags := [flag for flag in is_unused if is_unused[flag]]:
        warn(f"{', '.join(flags)} does not apply to {path}, whose features and windows twoway_dist wrote")


FORMAT = ZarrStore()
