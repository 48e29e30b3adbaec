"""The engine's settings, which are keys of Dask's configuration. docs/clusters.md describes them."""

import os

import dask
from dask.utils import parse_bytes

from twoway_dist.errors import InputError


def memory() -> int:
    """Bytes that one task may use."""
    given = dask.config.get("twoway.memory", 2**28)
    try:
        return given if isinstance(given, int) else parse_bytes(given)
    except (ValueError, TypeError, AttributeError):
        raise InputError(f"memory must be a size such as '256MiB', not {given!r}") from None


def task_seconds() -> float:
    """The work to put in one task, where the array is large enough."""
    return float(dask.config.get("twoway.task-seconds", 0.25))


def sparse() -> bool | None:
    """Whether binary and count cells take the sparse path; None leaves that to the cells."""
    given = dask.config.get("twoway.sparse", None)
    if not isinstance(given, bool | None):
        raise InputError(f"twoway.sparse must be true, false or null, not {given!r}")
    return given


def scratch() -> str | None:
    """Where copies of the cells go, which every worker must be able to read."""
    folder = dask.config.get("twoway.scratch", None) or dask.config.get("temporary-directory", None)
    if folder and not os.path.isdir(folder):
        raise InputError(f"the scratch folder {folder} (twoway.scratch) does not exist")
    return folder
