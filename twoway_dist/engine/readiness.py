"""Checks that a cluster can do our work, made before any is sent: otherwise it fails late, or never ends."""

import weakref
from typing import Any

from twoway_dist.engine.sources import StoredArray, file_system
from twoway_dist.errors import InputError, listed, warn
from twoway_dist.version import __version__

_checked: "weakref.WeakKeyDictionary[Any, set[str]]" = weakref.WeakKeyDictionary()


def _version_probe() -> Any:
    """A closure travels by value, and so runs where this package is absent."""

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
    """Once for each client, and once for each store."""
    if client not in _checked:
        found = {"the scheduler": client.run_on_scheduler(_version_probe())}
        found |= client.run(_version_probe(), on_error="ignore")
        if wrong := {place: version for place, version in found.items() if version != __version__}:
            place, version = next(iter(wrong.items()))
            has = "lacks twoway_dist" if version == "none" else f"has twoway_dist {version}"
            others = f", and {len(wrong) - 1} more differ too" * (len(wrong) > 1)
            raise InputError(
                f"{place} {has}{others}; install {__version__} on the scheduler and every worker"
            )
        if len(found) == 1:
            warn("the cluster has no workers yet; tasks wait until one joins")
        _checked[client] = set()
    while source is not None and not isinstance(source, StoredArray):
        source = getattr(source, "inner", None)
    if source is not None and source.url not in _checked[client]:
        if blind := [w for w, sees in client.run(_sees, source.url, on_error="ignore").items() if not sees]:
            raise InputError(
                f"worker {listed(blind, 3)} cannot see {source.url}; put the store on a shared file "
                "system or at a URL"
            )
        _checked[client].add(source.url)
