"""From a file's bytes to numbered lines: compression, encoding and line ends."""

import bz2
import gzip
import io
import lzma
import os
import shutil
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pyarrow as pa

from twoway_dist.errors import InputError, warn
from twoway_dist.readers import limits
from twoway_dist.store import scratch, stores

BLOCK_CHARACTERS = 2**22
_SIGNATURE_BYTES = 1024
_UNPACKERS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda stream: pa.CompressedInputStream(stream, "zstd"),
}
_AS_CP1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_MARKS = {  # UTF-32's mark begins with UTF-16's, so it comes first
    b"\xff\xfe\0\0": "utf-32",
    b"\0\0\xfe\xff": "utf-32",
    b"\xff\xfe": "utf-16",
    b"\xfe\xff": "utf-16",
    b"\xef\xbb\xbf": "utf-8",
}


class LabelledPath(str):
    """The path of a scratch file, with the name by which messages and features know it."""

    label: str

    def __new__(cls, path: str, label: str = "") -> "LabelledPath":
        labelled = super().__new__(cls, path)
        labelled.label = label
        return labelled


def name_of(path: stores.StrPath) -> str:
    return path.label if isinstance(path, LabelledPath) else os.fspath(path)


@dataclass(frozen=True)
class File:
    """A file to read. It prints as the user named it, which for a pipe is not where its bytes are."""

    path: str
    name: str
    # For a table that is not text: its batches below a line. `path` then holds only its first rows, as text.
    batches: Callable[[int], Iterator[Any]] | None = None
    first_line: int = 1  # above 1 if `path` holds only a later part of the user's file

    def __str__(self) -> str:
        return self.name

    @contextmanager
    def open(self) -> Iterator[Any]:
        """The bytes, decompressed if they need it."""
        with ExitStack() as stack:
            try:
                stream = stack.enter_context(open(self.path, "rb"))
            except OSError as error:
                raise InputError(f"{self} cannot be read: {error.strerror}") from error
            unpack = next((f for magic, f in _UNPACKERS.items() if stream.peek(8).startswith(magic)), None)
            try:
                yield stack.enter_context(unpack(stream)) if unpack else stream
            except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
                if not unpack or getattr(error, "errno", None):
                    raise
                raise InputError(
                    f"{self} is a truncated or damaged compressed file ({error}); copy or download it again"
                ) from error

    def opening(self, size: int = _SIGNATURE_BYTES) -> bytes:
        """The first bytes after decompression, by which a format is known."""
        return self._signature[:size] if size <= _SIGNATURE_BYTES else self._first(size)

    @cached_property
    def _signature(self) -> bytes:
        """Every format asks for these, so they are read once."""
        return self._first(_SIGNATURE_BYTES)

    def _first(self, size: int) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def opening_text(self) -> str:
        """The first lines, or nothing if the file is not text."""
        opening = self.opening(2**16)
        text = opening.decode(marked_encoding(opening[:1024]) or "utf-8", "replace").lstrip("\ufeff")
        return text.replace("\r\n", "\n").replace("\r", "\n") if is_text(opening[:1024]) else ""


def marked_encoding(opening: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of UTF-16 without one."""
    for mark, encoding in _MARKS.items():
        if opening.startswith(mark):
            return encoding
    for zeros, others, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if (
            opening[zeros::2].count(0) > len(opening) // 3
            and opening[others::2].count(0) <= len(opening) // 50
        ):
            return encoding
    return None


def is_text(opening: bytes) -> bool:
    return marked_encoding(opening) is not None or b"\0" not in opening


def blocks(file: File, encoding: str | None = None, size: int | None = None) -> Iterator[tuple[int, str]]:
    """Whole lines, joined by LF, with the number of the first. They come by megabytes, or by `size`."""
    encoding = marked_encoding(file.opening()) or encoding
    number = file.first_line
    guessed = False
    with file.open() as stream:
        try:
            text = io.TextIOWrapper(stream, encoding or "utf-8", "strict" if encoding else "surrogateescape")
        except LookupError:
            raise InputError(f"{encoding!r} is not a text encoding; try utf-8, cp1252 or utf-16") from None
        while block := _whole_lines(text, file, number, size or BLOCK_CHARACTERS):
            if not block.isascii():
                try:
                    block.encode()
                except UnicodeEncodeError:
                    block = block.translate(_AS_CP1252)
                    if not guessed:
                        warn(
                            f"{file} is not UTF-8 and was read as cp1252; if names look wrong, set --encoding"
                        )
                    guessed = True
                block = block.replace("\ufeff", "").replace("\u200b", "")
            if "\0" in block:
                line = number + block.count("\n", 0, block.index("\0"))
                raise InputError(f"{file}, line {line}: a zero byte; the file is damaged or is not text")
            block = block.rstrip("\x1a").removesuffix("\n")
            yield number, block
            number += block.count("\n") + 1


def _whole_lines(text: io.TextIOWrapper, file: File, number: int, size: int) -> str:
    try:
        block = text.read(size)
        last = block.rfind("\n") + 1
        block += text.readline(limits.LINE_CHARACTERS + 1)
    except UnicodeError as error:
        raise InputError(
            f"{file} is not {text.encoding} text throughout ({error}); it is cut short, or needs --encoding"
        ) from error
    if len(block) - block.endswith("\n") - last > limits.LINE_CHARACTERS:
        line = number + block.count("\n", 0, last)
        raise InputError(
            f"{file}, line {line}: longer than the limit of {limits.LINE_CHARACTERS:,} characters"
        )
    return block


def local_file(path: stores.StrPath) -> File:
    place = stores.location(path)
    if "://" in place:
        raise InputError(f"{path} is not a Zarr store, and other files are read only from a local path")
    if not os.path.exists(place):
        raise InputError(f"{path} does not exist")
    if os.path.isdir(place):
        raise InputError(f"{path} is a folder, and a file is needed")
    if os.path.isfile(place):
        return File(place, name_of(path))
    if not Path(place).is_fifo():
        raise InputError(f"{path} is not a file or a pipe")
    copy = os.path.join(scratch.folder(), "pipe")  # a pipe can be read only once
    with open(place, "rb") as pipe, open(copy, "wb") as target:
        shutil.copyfileobj(pipe, target)
    return File(copy, os.fspath(path))
