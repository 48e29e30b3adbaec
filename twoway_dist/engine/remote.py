"""Stores at URLs: their drivers, servers that fail now and then, and servers that list no folders."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterator, Sequence
from typing import Any

import fsspec
from zarr.storage import FsspecStore, WrapperStore

from twoway_dist.errors import InputError

_PAUSES = (0.2, 0.5, 1.5, 4.0, 10.0)  # seconds before each further try
_PASSING = (408, 425, 429, 500, 502, 503, 504)  # HTTP statuses


def file_system(url: str) -> tuple[Any, str]:
    """A local path is taken literally, though fsspec gives `::` a meaning."""
    if "://" not in url:
        return fsspec.filesystem("file"), url
    try:
        return fsspec.core.url_to_fs(url)
    except ImportError as error:
        raise InputError(f"{url} needs a driver that is not installed: {error}") from error
    except ValueError as error:
        raise InputError(
            f"{url} is no URL that we can open ({error}); use a path, https:// or s3://"
        ) from error


def _pause_after(error: Exception, pauses: Iterator[float], place: str) -> float:
    """How long to wait before another try, if one may help."""
    if isinstance(error, FileNotFoundError | IsADirectoryError | NotADirectoryError):
        raise error
    status = getattr(error, "status", None)
    if isinstance(error, PermissionError) or status not in (None, *_PASSING):
        raise InputError(f"{place} cannot be read: {error}") from error
    if (pause := next(pauses, None)) is None:
        raise OSError(
            f"{place} could not be read in {len(_PAUSES) + 1} tries: {error or type(error).__name__}"
        ) from error
    return pause


def fetched(url: str) -> bytes:
    """A file's bytes. One that is absent raises FileNotFoundError."""
    if "://" not in url:
        with open(url, "rb", buffering=0) as file:
            return file.readall()
    (system, path), pauses = file_system(url), iter(_PAUSES)
    while True:
        try:
            return system.cat_file(path)
        except Exception as error:  # each driver has its own kinds
            time.sleep(_pause_after(error, pauses, url))


def is_file(url: str) -> bool:
    """A web server's passing fault is not taken for an absence."""
    if not url.startswith(("http://", "https://")):
        system, path = file_system(url)
        return system.isfile(path)
    try:
        fetched(url)
    except FileNotFoundError:
        return False
    return True


class Patient(WrapperStore):
    """A Zarr store to read, which tries again. Given the `names` at its top, it needs no listing."""

    def __init__(self, url: str, names: Sequence[str] = ()) -> None:
        super().__init__(FsspecStore.from_url(url, read_only=True))
        self.url, self.names = url, names

    def with_read_only(self, read_only: bool = False) -> "Patient":
        return self

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        pauses = iter(_PAUSES)
        while True:
            try:
                return await super().get(key, prototype, byte_range)
            except Exception as error:
                await asyncio.sleep(_pause_after(error, pauses, f"{self.url}/{key}"))

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        if self.names and not prefix:
            for name in self.names:
                yield name
            return
        try:
            async for name in super().list_dir(prefix):
                yield name
        except Exception:  # a web server may refuse a listing in any way; the caller finds no arrays
            return
