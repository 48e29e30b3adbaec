"""A file of panels, read and checked whole before any work."""

import difflib
import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from twoway_dist.data.arrays import as_array
from twoway_dist.data.requests import grid_axis, is_each
from twoway_dist.data.situations import situation
from twoway_dist.declarations import Texts
from twoway_dist.errors import InputError, listed, warn
from twoway_dist.needs import Unmet, notes_of, unmet
from twoway_dist.options import DEPTHS, NONE, PANEL, Choosing, Reading
from twoway_dist.pipeline.job import Job
from twoway_dist.pipeline.resolution import Resolution
from twoway_dist.readers import files
from twoway_dist.readers.feature_names import chosen_features, matching
from twoway_dist.readers.reading import read_with
from twoway_dist.readers.unused_options import used_by_a_job
from twoway_dist.store.stores import StrPath, is_store

_OPTIONS = {option.name: option for group in PANEL for option in group.options()}
_KEYS = tuple(_OPTIONS)
MOST_PANELS = 5000
MOST_FAULTS = 10  # that are told at once, so that they fit a screen


@dataclass
class Panel:
    name: str
    data: xr.DataArray  # shared with the other panels of the same input
    rows: np.ndarray
    given: dict[str, Any]
    is_selecting: bool


def read_plan(plan: StrPath | Mapping[str, Any], data: xr.DataArray | None) -> list[Panel]:
    """Return the checked panels of a plan. All the faults in the plan go into one message."""
    source = "the plan" if isinstance(plan, Mapping) else os.fspath(plan)
    folder = "" if isinstance(plan, Mapping) else os.path.dirname(plan)
    if not isinstance(plan, Mapping):
        try:
            plan = tomllib.loads("\n".join(block for _, block in files.blocks(files.local_file(plan))))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{source} is not TOML: {error}") from error
    _check_keys(plan, ("defaults", "panels"), source)
    defaults = plan.get("defaults", {})
    _check_keys(defaults, _KEYS, f"{source}, [defaults]")
    tables = plan.get("panels")
    if not isinstance(tables, Mapping) or not 0 < len(tables) <= MOST_PANELS:
        raise InputError(f"{source} needs from 1 to {MOST_PANELS:,} tables called [panels.NAME]")
    panels = []
    faults: dict[str, list[str]] = {}
    inputs: dict[str, xr.DataArray | InputError] = {}
    checked = set[str]()
    resolved: dict[str, dict[str, Any]] = {}
    for name, table in tables.items():
        try:
            _check_keys(table, _KEYS, "it")
            given, is_selecting = _with_sizes(_with_paths({**defaults, **table}, folder))
            given = _with_windows(given, resolved)
            job = repr([item for item in given.items() if item[0] not in Choosing.names()])
            if (job) not in checked:
                Job.of(given, is_selecting=is_selecting)
                checked.add(job)
            array = _input(given, inputs) if "input" in given or data is None else as_array(data)
            panels.append(Panel(name, array, _rows(array, Choosing.among(given)), given, is_selecting))
        except InputError as error:
            faults.setdefault(str(error), []).append(name)
    if faults:
        lines = [f"{source}, panel {listed(names, 3)}: {fault}" for fault, names in faults.items()]
        if len(lines) > MOST_FAULTS:
            lines[MOST_FAULTS:] = [f"and {len(lines) - MOST_FAULTS:,} more fault(s)"]
        raise InputError("\n".join(lines))
    _warn_unused(panels, tables)
    return panels


def _warn_unused(panels: list[Panel], tables: Mapping[str, Any]) -> None:
    """Warn of the panels' options that have no effect.

    `tables` has each panel's own keys. A default is unused only if no panel uses it.
    """
    lacking: dict[Unmet, list[str]] = {}
    for panel in panels:
        for need in unmet(PANEL, situation(panel.given | {"is_selecting": panel.is_selecting}, panel.data)):
            lacking.setdefault(need, []).append(panel.name)
    by_panels: dict[str, list[Unmet]] = {}
    for need, names in lacking.items():
        if len(names) < len(panels):
            names = [name for name in names if need.name in tables[name]]
        if names:
            by_panels.setdefault(listed(names, 3), []).append(need._replace(flag=need.name))
    for place, needs in by_panels.items():
        for note in notes_of(needs):
            warn(f"panel {place}: {note}")


def _check_keys(table: Any, allowed: tuple[str, ...], place: str) -> None:
    if not isinstance(table, Mapping):
        raise InputError(f"{place} must be a table of settings")
    if unknown := [key for key in table if key not in allowed]:
        near = difflib.get_close_matches(str(unknown[0]), allowed, 1)
        hint = f"did you mean {near[0]!r}?" if near else f"it may have {', '.join(allowed)}"
        raise InputError(f"{place} has the unknown key {listed(unknown)}; {hint}")


def _is_word(key: str, path: str, folder: str) -> bool:
    """Whether an offset is one of the words that name no file."""
    return key == "offset" and path in (*DEPTHS, NONE) and not os.path.exists(os.path.join(folder, path))


def _with_paths(given: dict[str, Any], folder: str) -> dict[str, Any]:
    """Paths start at the plan's folder, and become absolute, since workers have other working folders."""
    for key in given:
        if (kind := _OPTIONS[key].kind).is_path:
            paths = [
                p
                if "://" in p or _is_word(key, p, folder)
                else os.path.abspath(os.path.join(folder, os.path.expanduser(p)))
                for p in Texts().check(key, given[key])
            ]
            given[key] = paths if kind.repeats else paths[0] if paths else None
            for path in paths if key in ("covariates", "offset", "trials") else ():
                if path not in (*DEPTHS, NONE) and not is_store(path):
                    files.local_file(path)
    return given


def _with_sizes(given: dict[str, Any]) -> tuple[dict[str, Any], bool]:
    """Return the options with their sizes checked, and whether there is a choice of sizes to make.

    Each size is then a list, and otherwise a number.
    """
    if (
        "init" not in given
        and not Choosing.among(given).auto
        and (absent := [key for key in ("clusters", "states") if key not in given])
    ):
        raise InputError(f"{absent[0]} is not given; give it, or auto = true")
    axes = {key: grid_axis(key, given[key]) for key in ("clusters", "states") if key in given}
    if any(len(axis) > 1 and not is_each(axis) for axis in axes.values()):
        if given.get("auto"):
            raise InputError("auto chooses the sizes that are not given, so it takes no range of them")
        return given | axes, True
    return given | {key: axis if is_each(axis) else axis[0] for key, axis in axes.items()}, False


def _with_windows(given: dict[str, Any], resolved: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """With what `auto` chooses from the files. Panels of one input get the same windows, to be compared."""
    if not (given.get("auto") and "input" in given):
        return given
    shared = {
        key: x
        for key, x in given.items()
        if key in (*Reading.names(), "transform", "family") and key != "features"
    }
    if (key := repr((given["input"], shared))) not in resolved:
        resolution = Resolution(given["input"], shared)
        resolved[key] = resolution.given | {"input": resolution.sources}
    return given | resolved[key]


def _input(given: dict[str, Any], inputs: dict[str, xr.DataArray | InputError]) -> xr.DataArray:
    if "input" not in given:
        raise InputError("input is not given")
    # Panels share one array of all the columns, from which each takes its features.
    is_choosing = bool({"features", "exclude"} & given.keys())
    reading = replace(Reading.among(given), features=("*",) if is_choosing else ())
    if (key := repr((given["input"], reading))) not in inputs:
        try:
            inputs[key] = read_with(given["input"], reading, used_by_a_job(given))
        except InputError as error:
            inputs[key] = error
    data_or_error = inputs[key]
    if isinstance(data_or_error, InputError):
        raise data_or_error
    return data_or_error


def _rows(data: xr.DataArray, chosen: Choosing) -> np.ndarray:
    """The features in the order listed. A text that is a feature's name is never taken for a pattern."""
    names = [str(name) for name in data["feature"].values]
    unwanted = {place for pattern in chosen.exclude for place in matching(names, pattern)}
    if not (rows := [place for place in chosen_features(names, chosen.features) if place not in unwanted]):
        raise InputError("no feature is left")
    return np.array(rows)
