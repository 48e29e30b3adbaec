"""A file of panels, read and checked whole before any work."""

import difflib
import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, fields
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import xarray as xr

from twoway_dist.engine.chains import GAPS
from twoway_dist.errors import InputError, listed
from twoway_dist.io import text
from twoway_dist.io.options import Options
from twoway_dist.io.read import read
from twoway_dist.io.store import StrPath
from twoway_dist.likelihoods.estimators import METHODS
from twoway_dist.model.families import FAMILIES
from twoway_dist.model.structures import STRUCTURES
from twoway_dist.report.results import Extras
from twoway_dist.workflows.arrays import as_array, whole
from twoway_dist.workflows.decoding import DECODERS
from twoway_dist.workflows.selection import MOST_SPLITS
from twoway_dist.workflows.settings import check_threshold, checked_effort, counts
from twoway_dist.workflows.transforms import check_transform

FITTING = ("method", "family", "structure", "gaps", "starts", "moves", "max_iter", "tol", "seed")
SELECTING = ("splits", "threshold", "sample")
EXTRAS = ("export", "state_names", "annotations")
READING = tuple(field.name for field in fields(Options))
_KEYS = (
    "input",
    "features",
    "exclude",
    "clusters",
    "states",
    "transform",
    "decoder",
    *FITTING,
    *SELECTING,
    *EXTRAS,
    *READING,
)
_CHOICES = {
    "method": METHODS,
    "family": tuple(FAMILIES),
    "structure": STRUCTURES,
    "gaps": GAPS,
    "decoder": DECODERS,
}
_PATHS = ("input", "annotations", "chrom_sizes", "windows", "blacklist")
MOST_PANELS = 5000


@dataclass
class Panel:
    name: str
    data: xr.DataArray  # shared with the other panels of the same input
    rows: np.ndarray
    settings: dict[str, Any]

    def given(self, keys: tuple[str, ...]) -> dict[str, Any]:
        return {key: self.settings[key] for key in keys if key in self.settings}


def read_plan(plan: StrPath | Mapping[str, Any], data: xr.DataArray | None) -> list[Panel]:
    """Every fault in the plan goes into one message."""
    source, folder = (
        ("the plan", "") if isinstance(plan, Mapping) else (os.fspath(plan), os.path.dirname(plan))
    )
    if not isinstance(plan, Mapping):
        try:
            plan = tomllib.loads("\n".join(block for _, block in text.blocks(text.local_file(plan))))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{source} is not TOML: {error}") from error
    _check_keys(plan, ("defaults", "panels"), source)
    _check_keys(defaults := plan.get("defaults", {}), _KEYS, f"{source}, [defaults]")
    if not isinstance(panels := plan.get("panels"), Mapping) or not 0 < len(panels) <= MOST_PANELS:
        raise InputError(f"{source} needs from 1 to {MOST_PANELS:,} tables called [panels.NAME]")
    found, faults, inputs = [], dict[str, list[str]](), dict[str, xr.DataArray | InputError]()
    for name, own in panels.items():
        try:
            _check_keys(own, _KEYS, "it")
            settings = _checked({**defaults, **own}, folder)
            array = _input(settings, inputs) if "input" in settings or data is None else as_array(data)
            found.append(Panel(name, array, _rows(array, settings), settings))
        except InputError as error:
            faults.setdefault(str(error), []).append(name)
    if faults:
        raise InputError(
            "\n".join(f"{source}, panel {listed(names, 3)}: {fault}" for fault, names in faults.items())
        )
    return found


def _check_keys(table: Any, allowed: tuple[str, ...], place: str) -> None:
    if not isinstance(table, Mapping):
        raise InputError(f"{place} must be a table of settings")
    if unknown := [key for key in table if key not in allowed]:
        near = difflib.get_close_matches(str(unknown[0]), allowed, 1)
        hint = f"did you mean {near[0]!r}?" if near else f"it may have {', '.join(allowed)}"
        raise InputError(f"{place} has the unknown key {listed(unknown)}; {hint}")


def _texts(key: str, value: Any) -> list[str]:
    values = [value] if isinstance(value, str | os.PathLike) else value
    if not isinstance(values, list | tuple) or not all(isinstance(x, str | os.PathLike) for x in values):
        raise InputError(f"{key} must be text or a list of texts, not {value!r}")
    return [os.fspath(x) for x in values]


def _checked(settings: dict[str, Any], folder: str) -> dict[str, Any]:
    for key in settings.keys() & {"features", "exclude", *EXTRAS, *_PATHS}:
        settings[key] = _texts(key, settings[key])
        if key in _PATHS:
            paths = [
                p if "://" in p else os.path.abspath(os.path.join(folder, os.path.expanduser(p)))
                for p in settings[key]
            ]
            settings[key] = paths[0] if key in READING and paths else paths
    for key, choices in _CHOICES.items():
        if settings.get(key, choices[0]) not in choices:
            raise InputError(f"{key} must be one of {listed(choices)}, not {settings[key]!r}")
    for key in ("clusters", "states"):
        if key not in settings:
            raise InputError(f"{key} is not given")
        settings[key] = counts(key, settings[key])
    get = settings.get
    checked_effort(get("starts"), get("moves"), get("max_iter", 1), get("tol", 0), True, get("seed", 0))
    whole("splits", get("splits", 1), 1, MOST_SPLITS)
    whole("sample", get("sample", 1), 1, 10**9)
    check_threshold(get("threshold", 1))
    check_transform(get("transform", ""))
    Extras.checked(
        settings["states"][0] * (len(settings["states"]) == 1),
        **{k: settings[k] for k in EXTRAS if k in settings},
    )
    return settings


def _input(settings: dict[str, Any], inputs: dict[str, xr.DataArray | InputError]) -> xr.DataArray:
    if "input" not in settings:
        raise InputError("input is not given")
    reading = {key: settings[key] for key in READING if key in settings}
    if (key := repr((settings["input"], reading))) not in inputs:
        try:
            inputs[key] = read(settings["input"], **reading)
        except InputError as error:
            inputs[key] = error
    if isinstance(found := inputs[key], InputError):
        raise found
    return found


def _rows(data: xr.DataArray, settings: dict[str, Any]) -> np.ndarray:
    """The features in the order listed. A text that is a feature's name is never taken for a pattern."""
    names = {str(name): n for n, name in enumerate(data["feature"].values)}

    def matching(pattern: str) -> list[int]:
        return (
            [names[pattern]]
            if pattern in names
            else [n for name, n in names.items() if fnmatchcase(name, pattern)]
        )

    patterns, unwanted = (
        settings.get("features", ["*"]),
        {n for p in settings.get("exclude", []) for n in matching(p)},
    )
    if absent := [pattern for pattern in patterns if not matching(pattern)]:
        raise InputError(f"no feature matches {listed(absent)}")
    if not (
        rows := [n for n in dict.fromkeys(n for p in patterns for n in matching(p)) if n not in unwanted]
    ):
        raise InputError("no feature is left")
    return np.array(rows)
