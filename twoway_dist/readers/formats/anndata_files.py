"""AnnData, as .h5ad or as Zarr."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import xarray as xr
import zarr

from twoway_dist.errors import InputError, needing
from twoway_dist.options import Reading
from twoway_dist.readers.cells.anndata_cells import as_data
from twoway_dist.readers.files import File
from twoway_dist.readers.format import FIRST, Entry, Format
from twoway_dist.store import stores


@contextmanager
def _root(file: File) -> Iterator[Any]:
    import h5py

    try:
        if stores.is_store(file.path):
            yield zarr.open_group(stores.for_zarr(file.path), mode="r")
        else:
            with h5py.File(file.path, "r") as root:
                yield root
    except InputError:
        raise
    except (OSError, KeyError, ValueError) as error:
        if getattr(error, "errno", None):  # such as a full disk
            raise
        raise InputError(f"{file} is truncated or damaged ({error}); copy or download it again") from error


class AnnDataFile(Format):
    rank, title = FIRST, "an AnnData, which has its windows already"

    def recognises(self, file: File) -> bool:
        if stores.is_store(file.path):
            return not stores.is_ours(file.path) and all(
                stores.is_store(f"{file.path}/{name}") for name in ("obs", "var", "obsm")
            )
        if not file.opening().startswith(b"\x89HDF"):
            return False
        with _root(file) as root:
            return root.attrs.get("encoding-type") == "anndata" or all(
                name in root for name in ("obs", "var", "X")
            )

    def read(self, entry: Entry, options: Reading) -> xr.DataArray:
        with needing("cells", f"reading {entry.file}"):
            from anndata.io import read_elem, sparse_dataset
        with _root(entry.file) as root:

            def matrix_of(layer: str | None) -> Any:
                found = root["layers"][layer] if layer else root.get("X")
                return found if found is None or hasattr(found, "dtype") else sparse_dataset(found)

            layers = sorted(root["layers"].keys()) if "layers" in root else []
            return as_data(
                read_elem(root["obs"]), read_elem(root["var"]), layers, matrix_of, options, entry.file
            )


FORMAT = AnnDataFile()
