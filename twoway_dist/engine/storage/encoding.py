"""How we encode the long arrays of a store, and whether an array's metadata says that it is encoded so."""

import math
import sys
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec, TransposeCodec

KEY_ENCODING: Any = {"name": "default", "configuration": {"separator": "/"}}
# LZ4 decodes fastest, which every pass over the cells needs. Labels and coordinates are read seldom, and
# Zstandard makes them several times smaller.
FOR_CELLS: Any = {"cname": "lz4", "clevel": 1, "shuffle": "shuffle"}
_FOR_LINES: Any = {"cname": "zstd", "clevel": 1, "shuffle": "shuffle"}
_FOR_POSITIONS: Any = _FOR_LINES | {"shuffle": "bitshuffle"}
_DECODING_ATTRIBUTES = {"add_offset", "missing_value", "_Unsigned"}  # which xarray applies
PRECISION = "precision"  # the attribute of rounded probabilities: the most by which one is off
_FINEST = 1e-9  # that is worth rounding to


def for_line(dtype: np.dtype) -> Any:
    return _FOR_POSITIONS if dtype == np.int64 else _FOR_LINES


def compressors(compression: Any = FOR_CELLS) -> list[Any]:
    """The checksum turns a damaged chunk into an error."""
    return [BloscCodec(**compression), Crc32cCodec()]


def steps_for(precision: float) -> int | None:
    """The steps from 0 to 1 that keep probabilities so precise; None if they are better not rounded."""
    return math.ceil(round(0.5 / precision, 6)) if precision >= _FINEST else None


def rounding(steps: int) -> dict[str, Any]:
    """What `create_array` takes for probabilities in so many steps. A state's lie together in a chunk."""
    attributes = {PRECISION: 0.5 / steps, "scale_factor": 1 / steps}
    return {
        "dtype": np.min_scalar_type(steps),
        "filters": [TransposeCodec(order=(1, 0))],
        "attributes": attributes,
    }


def steps_of(array: zarr.Array) -> int | None:
    """The steps of probabilities that are stored as `rounding` says; None for any other array."""
    precision = array.attrs.get(PRECISION)
    steps = steps_for(precision) if isinstance(precision, float) else None
    if steps is None:
        return None
    ours = rounding(steps)
    is_alike = array.dtype == ours["dtype"] and list(array.filters) == ours["filters"]
    return steps if is_alike and ours["attributes"].items() <= dict(array.attrs).items() else None


def codec_names(array: zarr.Array) -> list[str]:
    """The codecs in the order that a chunk goes through them. Zarr 2 has no such list."""
    metadata: Any = array.metadata.to_dict()
    return [codec["name"] for codec in metadata.get("codecs", ())]


def is_our_encoding(array: zarr.Array, is_packed: bool = False) -> bool:
    """Whether the array's chunks can be read or copied as files, with no help from Zarr.

    Each chunk must be the file c/ROW/COLUMN, holding a Blosc frame of the values in C order and this
    machine's byte order, and then a CRC-32C. A transpose or shards would show among the codecs. The values
    must need no decoding, except that the largest number means missing if the array `is_packed`. Rounded
    probabilities alone are transposed and scaled.
    """
    is_rounded = steps_of(array) is not None
    is_text = array.dtype.kind in "OT"
    if codec_names(array)[is_rounded:] != ["vlen-utf8" if is_text else "bytes", "blosc", "crc32c"]:
        return False
    metadata: Any = array.metadata.to_dict()
    *_, serializer, blosc, _ = (codec.get("configuration", {}) for codec in metadata["codecs"])
    missing = np.iinfo(array.dtype).max if is_packed else None
    return (
        metadata["zarr_format"] == 3
        and metadata["chunk_grid"]["name"] == "regular"
        and metadata["chunk_key_encoding"] == KEY_ENCODING
        and not metadata.get("storage_transformers")
        and serializer.get("endian", sys.byteorder) == sys.byteorder
        and any(ours.items() <= blosc.items() for ours in (FOR_CELLS, _FOR_LINES, _FOR_POSITIONS))
        and array.attrs.get("_FillValue") == missing
        and _DECODING_ATTRIBUTES.isdisjoint(array.attrs)
        and (is_rounded or "scale_factor" not in array.attrs)
    )
