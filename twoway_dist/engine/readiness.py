"""Checks that a cluster can do our work, made before any is sent: otherwise it fails late, or never ends."""

import os
import tempfile
import threading
import time
import weakref
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from dask.utils import format_bytes

from twoway_dist.engine import settings
from twoway_dist.engine.storage.remote import file_system
from twoway_dist.engine.storage.sources import StoredArray
from twoway_dist.errors import InputError, listed, warn
from twoway_dist.version import __version__

_checked: "weakref.WeakKeyDictionary[Any, set[str]]" = weakref.WeakKeyDictionary()
_LIBRARIES = 400 * 2**20  # bytes that a worker needs before any task
_WATCH_SECONDS = 2.0


def _version_probe() -> Any:
    """Return a function that gives this package's version in the process where it runs.

    A closure travels by value, and so runs where this package is absent.
    """

    def probe() -> str:
        try:
            return __import__("twoway_dist").__version__
        except ImportError:
            return "none"

    return probe


def _sees(url: str) -> bool:
    try:
        system, root = file_system(url)
        return system.exists(f"{root}/zarr.json")
    except Exception:  # such as a missing driver or credentials
        return False


def check(client: Any, source: Any = None) -> None:
    """Check that the cluster has the memory and our version, and that its workers see the source's store.

    Each check is made once for each client, and once for each store.
    """
    if client not in _checked:
        _check_memory(client)
        versions = {"the scheduler": client.run_on_scheduler(_version_probe())}
        versions |= client.run(_version_probe(), on_error="ignore")
        if wrong := {place: version for place, version in versions.items() if version != __version__}:
            place, version = next(iter(wrong.items()))
            has = "lacks twoway_dist" if version == "none" else f"has twoway_dist {version}"
            others = f", and {len(wrong) - 1} more differ too" if len(wrong) > 1 else ""
            raise InputError(
                f"{place} {has}{others}; install {__version__} on the scheduler and every worker"
            )
        if len(versions) == 1:
            warn("the cluster has no workers yet; tasks wait until one joins")
        _checked[client] = set()
        threading.Thread(target=_watch, args=(weakref.ref(client), len(versions) > 1), daemon=True).start()
    while source is not None and not isinstance(source, StoredArray):
        source = getattr(source, "inner", None)
    if source is not None and (url := source.files.url) not in _checked[client]:
        if blind := [w for w, sees in client.run(_sees, url, on_error="ignore").items() if not sees]:
            raise InputError(
                f"worker {listed(blind, 3)} cannot see {url}; put the store on a shared file "
                "system or at a URL"
            )
        _checked[client].add(url)


def check_folder(client: Any, folder: Any, remedy: str) -> None:
    """Check that the workers of any cluster see this process's own folder there, and not one of theirs."""
    if client is None:
        return
    check(client)
    if (name := os.fspath(folder)) in _checked[client]:
        return
    with tempfile.NamedTemporaryFile(prefix=".twoway-", dir=folder) as mark:
        visibility = client.run(os.path.exists, mark.name, on_error="ignore")
    if blind := [worker for worker, sees in visibility.items() if not sees]:
        raise InputError(f"worker {listed(blind, 3)} cannot see {name}; {remedy}")
    _checked[client].add(name)


def all_see(client: Any, paths: Sequence[str]) -> bool:
    """Whether there is a cluster, and all of its workers see these files."""
    if client is None:
        return False
    check(client)
    return all(all(client.run(os.path.exists, path, on_error="ignore").values()) for path in paths)


def _check_memory(client: Any) -> None:
    """Warn of a worker whose memory limit is low for its threads, and refuse one that cannot start a task.

    With no limit of its own, a worker in a container takes its threads' share of the host's cores.
    """
    for address, worker in client.scheduler_info(n_workers=-1).get("workers", {}).items():
        limit = worker["memory_limit"]
        needed = _LIBRARIES + worker["nthreads"] * settings.memory()
        if limit and limit < needed:
            fault = (
                f"worker {address} may use {format_bytes(limit)}, and its {worker['nthreads']} thread(s) "
                "can need "
                f"{format_bytes(needed)}; raise the worker's own limit (dask worker --memory-limit)"
            )
            if limit < _LIBRARIES:
                raise InputError(fault)
            return warn(f"{fault}, or lower twoway's --memory")


def _watch(owner: Any, had_workers: bool) -> None:
    """Say when tasks begin to wait for a worker, which Dask would do in silence."""
    while (client := owner()) is not None and client.status == "running":
        with suppress(Exception):  # a lost connection is for the caller to report
            if any(state.status == "pending" for state in list(client.futures.values())):
                has_workers = bool(client.nthreads())
                if had_workers and not has_workers:
                    warn(
                        "the cluster has no workers left; tasks wait until one joins, or until you interrupt"
                    )
                had_workers = has_workers
        del client
        time.sleep(_WATCH_SECONDS)
