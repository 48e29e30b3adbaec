"""A BAM's records between two places, without the GIL. pysam would make a Python object of each."""

import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from twoway_dist.errors import InputError, needing
from twoway_dist.kernels.preprocessing import alignments
from twoway_dist.readers.files import File

_BYTES = 2**22  # unpacked at once
_HEADER = struct.Struct("<4s8x4sH")  # of a BGZF block, ending in its size less one


def damaged(file: File, cause: object) -> InputError:
    return InputError(f"{file} is truncated or damaged ({cause}); copy or download it again, with its index")


def _inflated(file: File, first: int, stop: int | None, library: Any) -> Iterator[bytes]:
    """The bytes between two virtual offsets, each of which is a block's place and then a place inside it."""
    at, skip = divmod(first, 2**16)
    last, rest = (None, 0) if stop is None else divmod(stop, 2**16)
    with open(file.path, "rb", 2**20) as stream:
        if at:  # a pipe cannot seek
            stream.seek(at)
        while (last is None or at <= last) and (header := stream.read(_HEADER.size)):
            try:
                magic, field, size = _HEADER.unpack(header)
                if (magic, field) != (b"\x1f\x8b\x08\x04", b"BC\2\0") or size < _HEADER.size:
                    raise damaged(file, f"no block at byte {at:,}")
                block = library.decompress(header + stream.read(size + 1 - len(header)), 31, 2**16)
            except (struct.error, library.error) as error:
                raise damaged(file, f"the block at byte {at:,}: {error}") from error
            yield block[skip : rest if at == last else None]
            at = at + size + 1
            skip = 0


def fields(file: File, first: int, stop: int | None, chroms: int) -> Iterator[np.ndarray]:
    """Batches of (field, record), between two virtual offsets. Each is overwritten by the next."""
    with needing("reads", f"reading {file}"):
        from isal import isal_zlib
    return _unpacked(file, _inflated(file, first, stop, isal_zlib), chroms)


def all_fields(file: File, chroms: int) -> Iterator[np.ndarray]:
    """As `fields`, for a whole BAM, which may be a pipe. It is slower if the blocks are compressed."""
    return _unpacked(file, _past_header(file, _inflated(file, 0, None, zlib)), chroms)


def _past_header(file: File, blocks: Iterator[bytes]) -> Iterator[bytes]:
    """A header is four bytes, a text, a count of chromosomes, and each one's name and size."""
    waiting = bytearray()

    def take(size: int) -> bytearray:
        while len(waiting) < size:
            if (block := next(blocks, None)) is None:
                raise damaged(file, "its header is cut short")
            waiting.extend(block)
        taken = waiting[:size]
        del waiting[:size]
        return taken

    def number() -> int:
        return int.from_bytes(take(4), "little")

    take(4)
    take(number())
    for _ in range(number()):
        take(number() + 4)
    yield bytes(waiting)
    yield from blocks


def _unpacked(file: File, blocks: Iterator[bytes], chroms: int) -> Iterator[np.ndarray]:
    waiting = bytearray()
    out = np.empty((len(alignments.FIELDS), 0), np.int64)
    while True:
        before = len(waiting)
        for block in blocks:
            waiting += block
            if len(waiting) - before >= _BYTES:
                break
        if len(waiting) == before:
            break
        if out.shape[1] <= (most := len(waiting) // alignments.LEAST_BYTES):
            out = np.empty((len(out), 2 * most + 1), np.int64)
        count, used = alignments.unpack(np.frombuffer(waiting, np.uint8), out)
        if count < 0 or out[0, :count].max(initial=-1) >= chroms:
            raise damaged(file, "a record makes no sense")
        yield out[:, :count]
        waiting = waiting[used:]
    if waiting:
        raise damaged(file, "a record is cut short")
