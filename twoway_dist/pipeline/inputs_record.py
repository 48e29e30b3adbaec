"""What a results folder remembers of its inputs, so that later commands can read the data again."""

import json
import os
from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from twoway_dist.data.applied_model import AppliedModel, apply_model
from twoway_dist.data.preparation import PreparedData
from twoway_dist.errors import InputError, warn
from twoway_dist.options import Applying, Pinning, Reading, Shifting, Sizing
from twoway_dist.readers.covariates import read_regressor_inputs, without_missing_regressors
from twoway_dist.readers.reading import read_with
from twoway_dist.report.provenance import Provenance, checksums_of

_GROUPS = Reading, Shifting, Applying


def _absolute(path: Any) -> Any:
    """A word such as "depth", a URL or a mapping stays as it is."""
    is_here = isinstance(path, str | os.PathLike) and os.path.exists(os.path.expanduser(path))
    return os.path.abspath(os.path.expanduser(path)) if is_here else path


def record_of(sources: Sequence[str], given: Mapping[str, Any]) -> str:
    """JSON of the sources and of the options that bear on their cells."""
    options = {}
    for option in (option for group in _GROUPS for option in group.options()):
        value = given.get(option.name)
        if value is not None and option.kind.is_path:
            value = (
                [_absolute(path) for path in option.check(value)] if option.kind.repeats else _absolute(value)
            )
        if value is not None and option.name != "model":
            options[option.name] = value
    return json.dumps({"sources": [_absolute(source) for source in sources], "options": options}, default=int)


def provenance_of(
    sources: Sequence[str], files: Sequence[str], given: Mapping[str, Any], command: str
) -> Provenance:
    """`files` are those that were read for the sources, which may be folders and sample sheets."""
    named: list[Any] = []
    for option in (option for group in (*_GROUPS, Sizing, Pinning) for option in group.options()):
        if option.kind.is_path and (value := given.get(option.name)) is not None:
            named += option.check(value) if option.kind.repeats else [value]
    checksums = checksums_of([*files, *named])
    return Provenance(list(map(os.fspath, sources)), [command] if command else [], checksums)


def with_sources(record: str, sources: Sequence[str]) -> str:
    """The record with more sources, which are read as the others are."""
    if not record:
        return record
    earlier = json.loads(record)
    return json.dumps(earlier | {"sources": [*earlier["sources"], *map(_absolute, sources)]})


def applied_again(
    folder: str, kept: xr.Dataset, model: xr.Dataset, sources: Sequence[str] = ()
) -> AppliedModel:
    """The folder's model on its own data. Any `sources` stand for files that have moved."""
    record = json.loads(kept.attrs.get("inputs") or '{"sources": [], "options": {}}')
    remedy = "give them with --input"
    if not (sources or record["sources"]):
        raise InputError(f"this needs the data, and {folder} does not say which files it came from; {remedy}")
    given = record["options"]
    try:
        data = read_with(sources or record["sources"], Reading.among(given), Reading.names())
        regressors = read_regressor_inputs(Shifting.among(given), data)
    except InputError as error:
        raise InputError(
            str(error) if sources else f"cannot read the inputs of {folder}: {error}; {remedy}"
        ) from error
    data, regressors = without_missing_regressors(data, regressors, given.get("missing"))
    applied = apply_model(PreparedData.for_model(data, model, regressors, Applying.among(given)), model)
    if kept.attrs.get("cells_digest") not in (None, str(applied.problem.summary.digest)):
        warn(f"the data is not that from which {folder} was made; decode it with --model {folder}")
    return applied
