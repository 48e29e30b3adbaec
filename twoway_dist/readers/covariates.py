"""Covariates and offsets from files, as Datasets that line up with the data."""

import csv
import io
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from twoway_dist.data.alignment import PLACE, on_windows, shared_place
from twoway_dist.data.regressors import RegressorInputs, lined_up
from twoway_dist.errors import InputError, warn
from twoway_dist.options import DEPTHS, NONE, Shifting
from twoway_dist.readers.datasets import open_foreign, open_ours
from twoway_dist.readers.files import File, blocks, is_text, local_file
from twoway_dist.readers.filters import blanked
from twoway_dist.readers.guards import unguarded
from twoway_dist.readers.reading import read
from twoway_dist.readers.tables.delimited import Table
from twoway_dist.readers.tables.layout import has_windows, roles_of
from twoway_dist.store import stores

_OUR_HEADER = "feature\tcluster\tprobability"


def read_regressors(paths: Sequence[str], data: xr.DataArray) -> xr.Dataset | None:
    variables: dict[str, xr.DataArray] = {}
    for path in paths:
        for name, array in _variables(path, data).items():
            if variables.setdefault(name, array) is not array:
                raise InputError(f"{path} has a second covariate or offset called {name!r}")
    return xr.Dataset(variables) if variables else None


def _variables(path: str, data: xr.DataArray) -> dict[str, xr.DataArray]:
    """A Dataset's variables; a table's columns, by window or by feature; or one array like the data."""
    if stores.is_store(path):
        stored = open_ours(path) if stores.is_ours(path) else open_foreign(path)
        if "value" not in stored:
            along = [str(name) for name, variable in stored.variables.items() if variable.dims == ("window",)]
            roles = {along[n]: role for role, n in roles_of(along).items() if role not in along}
            stored = stored.rename(roles if "chrom" in {*along, *roles.values()} else {})
            stored = stored.set_coords([name for name in PLACE if name in stored.variables])
            return {str(name): _placed(array, data, path) for name, array in stored.data_vars.items()}
    elif _is_table_off_genome(local_file(path)):
        table = read(path, lines="features")
        names = set(data["feature"].values.astype(str))
        if names & set(table["feature"].values) and not np.array_equal(table["window"], data["window"]):
            return {str(column["window"].item()): column.drop_vars("window") for column in table.T}
    table = _placed(read(path), data, path)
    if set(data["feature"].values.astype(str)) <= set(table["feature"].values):
        return {Path(path).stem: table}
    return {str(row["feature"].item()): row.drop_vars("feature") for row in table}


def _is_table_off_genome(file: File) -> bool:
    return is_text(file.opening()) and not has_windows(Table(file).head)


def _placed(array: xr.DataArray, data: xr.DataArray, path: str) -> xr.DataArray:
    """Return the array on the data's windows and without coordinates, so that several join in a Dataset."""
    return (on_windows(array, data, path) if shared_place(array, data) else array).reset_coords(drop=True)


def read_known(path: str) -> dict[str, int]:
    """Features and their clusters, from the first two columns of a table such as clusters.tsv."""
    file = local_file(path)
    is_ours = file.opening_text().startswith(_OUR_HEADER)
    known = dict[str, int]()
    for line, name, cluster in _our_rows(file) if is_ours else _rows(file):
        if cluster in ("", "NA"):
            continue
        if not cluster.isdecimal() or known.setdefault(unguarded(name), int(cluster)) != int(cluster):
            raise InputError(f"{file}, line {line}: {name!r} needs one cluster's number, not {cluster!r}")
    if not known:
        raise InputError(f"{path} has no line with a feature and its cluster's number")
    return known


def _rows(file: File) -> Iterator[tuple[int, str, str]]:
    """Each line's number and first two fields, from the first line that has a cluster's number."""
    table = Table(file)
    first = next((row for row in table.head if len(row.fields) > 1 and row.fields[1].isdigit()), None)
    for batch in table.batches(first.line - 1, 1, 10**6) if first else ():
        yield from zip(batch.lines, batch.take([0]).to_pylist(), batch.take([1]).to_pylist(), strict=True)


def _our_rows(file: File) -> Iterator[tuple[int, str, str]]:
    """`_rows` for clusters.tsv, in which a name may begin with # or a space, or hold a line break."""
    text = "\n".join(block for _, block in blocks(file))
    reader = csv.reader(io.StringIO(text), delimiter="\t")
    try:
        for fields in islice(reader, 1, None):
            if len(fields) > 1:
                yield reader.line_num, fields[0], fields[1].strip()
    except csv.Error as error:
        raise InputError(f"{file}, line {reader.line_num}: {error}") from error


def read_regressor_inputs(paths: Shifting, data: xr.DataArray) -> RegressorInputs:
    """Read the files of covariates, offsets and trials, lined up with the data.

    An offset among DEPTHS, or NONE, is no file, unless one has that name.
    """
    if not os.path.exists(NONE):
        paths = replace(paths, offset=tuple(path for path in paths.offset if path != NONE))
    for name in (path for path in paths.offset if path in DEPTHS and os.path.exists(path)):
        warn(f"took the offset from the file called {name!r}; move it, to use the features' own depths")
    files = [path for path in paths.offset if path not in DEPTHS or os.path.exists(path)]
    offsets: list[Any] = [read_regressors(files, data)] if files else []
    offsets += dict.fromkeys(path for path in paths.offset if path not in files)
    trials = read_regressors([paths.trials] if paths.trials else [], data)
    return RegressorInputs(read_regressors(paths.covariates, data), offsets, trials)


def without_missing_regressors(
    data: xr.DataArray, regressor_inputs: RegressorInputs, missing: float | None
) -> tuple[xr.DataArray, RegressorInputs]:
    """Make the cells missing where a file of covariates, offsets or trials has the code `missing`."""
    if missing is None:
        return data, regressor_inputs
    cells = data.data
    files = [
        regressor
        for regressor in (regressor_inputs.covariates, *regressor_inputs.offsets, regressor_inputs.trials)
        if isinstance(regressor, xr.Dataset)
    ]
    for name, array in (item for variables in files for item in variables.data_vars.items()):
        is_missing = np.asarray(lined_up(repr(name), array, data) == missing)
        if is_missing.any():
            warn(f"{name!r} has {is_missing.sum():,} value(s) of {missing:g}, so the cells there are missing")
            is_by_window = is_missing.shape == (1, data.sizes["window"])
            cells = blanked(cells, is_missing[0]) if is_by_window else np.where(is_missing, np.nan, cells)

    def masked(given: Any) -> Any:
        return given.where(given != missing) if isinstance(given, xr.Dataset) else given

    regressor_inputs = RegressorInputs(
        masked(regressor_inputs.covariates),
        list(map(masked, regressor_inputs.offsets)),
        masked(regressor_inputs.trials),
    )
    return data.copy(deep=False, data=cells), regressor_inputs
