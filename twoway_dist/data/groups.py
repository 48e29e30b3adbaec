"""Groups of samples that are replicates of each other. Data carries a sample sheet's in an attribute."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from twoway_dist.data.chains import chromosome_runs
from twoway_dist.data.places import WindowLayout
from twoway_dist.errors import InputError, listed

KEY = "sample_groups"  # JSON, from each sample to its group

Groups = dict[str, list[str]]


def as_groups(group_of: Mapping[str, str]) -> Groups:
    groups: Groups = {}
    for sample, group in group_of.items():
        groups.setdefault(group, []).append(sample)
    return groups


def with_groups(data: xr.DataArray, group_of: Mapping[str, str]) -> xr.DataArray:
    return data.assign_attrs({KEY: json.dumps(dict(group_of))}) if group_of else data


def carried_groups(data: xr.DataArray | xr.Dataset) -> Groups:
    """The groups of the data's samples, from a coordinate `group` on the windows, or else the attribute."""
    if "sample" not in data.coords:
        return {}
    if "group" in data.coords and data["group"].dims == ("window",):
        runs = chromosome_runs(data)
        names = data["group"].variable[[span.start for *_, span in runs]].values
        return as_groups({str(run[0]): str(name) for run, name in zip(runs, names, strict=True)})
    group_of = json.loads(data.attrs.get(KEY, "{}"))
    samples = WindowLayout.of(data).samples if group_of else []
    return as_groups({sample: group_of[sample] for sample in samples if sample in group_of})


def has_replicates(groups: Groups) -> bool:
    return any(len(samples) > 1 for samples in groups.values())


def checked_groups(given: Any, data: xr.DataArray | xr.Dataset) -> Groups:
    """The user's mapping from names to samples, each of which the data must have."""
    if not isinstance(given, Mapping) or not given:
        raise InputError(f"groups must map each group's name to a list of its samples, not {given!r}")
    samples = WindowLayout.of(data).samples
    if samples == [""]:
        raise InputError(
            "the data has no samples; read it from a sample sheet with a column `sample`, or, if each "
            "feature's name holds its sample's, with --split-names"
        )
    group_of: dict[str, str] = {}
    for group, members in given.items():
        names = _as_names(members)
        if not names:
            raise InputError(f"the group {str(group)!r} has no sample")
        if absent := [name for name in names if name not in samples]:
            raise InputError(
                f"the group {str(group)!r} has {listed(absent)}; the samples are {listed(samples)}"
            )
        for name in names:
            if name in group_of:
                raise InputError(f"the sample {name!r} is listed twice, in {group_of[name]!r} and {group!r}")
            group_of[name] = str(group)
    return as_groups(group_of)


def _as_names(members: Any) -> Sequence[str]:
    is_one = isinstance(members, str) or not hasattr(members, "__iter__")
    return [str(members)] if is_one else [str(member) for member in members]
