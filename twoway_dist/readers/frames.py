"""DataFrames as input. Each goes to a scratch file, so that it is read by the rules of files.

Columns named chrom, start and end follow bioframe's convention: from 0, and half-open.
"""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from twoway_dist.errors import InputError, listed
from twoway_dist.options import Reading
from twoway_dist.readers.files import LabelledPath
from twoway_dist.store import scratch

LABEL = "DataFrame"
_PLACE = ["chrom", "start", "end"]


def _check_intervals(frame: pd.DataFrame, label: str) -> None:
    if absent := [name for name in _PLACE if name not in frame]:
        raise InputError(f"{label} needs the columns chrom, start and end, and lacks {listed(absent)}")
    start, end = (pd.to_numeric(frame[name], errors="coerce").astype(float).to_numpy() for name in _PLACE[1:])
    faults = {
        "has no chrom": frame["chrom"].isna().to_numpy(),
        "needs whole numbers for its start and end": ~((start % 1 == 0) & (end % 1 == 0)),
        "starts below 0 or after its end": (start < 0) | (end < start),
    }
    for fault, is_wrong in faults.items():
        if is_wrong.any():
            raise InputError(f"{label}: the row with index {frame.index[is_wrong.argmax()]} {fault}")


def _written(frame: pd.DataFrame, label: str, keeps_index: bool) -> LabelledPath:
    path = os.path.join(scratch.folder(), "frame.parquet")
    try:
        frame.rename(columns=str).to_parquet(path, index=keeps_index)
    except (pa.ArrowException, ValueError) as error:
        raise InputError(f"{label} cannot be read as a table: {error}") from error
    return LabelledPath(path, label)


def intervals_path(given: Any, label: str = LABEL) -> Any:
    """A BED of a DataFrame's intervals and any strands. Anything else is returned as it is."""
    if not isinstance(given, pd.DataFrame):
        return given
    _check_intervals(given, label)
    bed = given[_PLACE].astype({"chrom": str, "start": np.int64, "end": np.int64})
    if "strand" in given:
        bed = bed.assign(name=".", score=".", strand=given["strand"].astype(object).fillna(".").to_numpy())
    path = os.path.join(scratch.folder(), "frame.bed")
    bed.to_csv(path, sep="\t", header=False, index=False)
    return LabelledPath(path, label)


def _holds_intervals(frame: pd.DataFrame, options: Reading) -> bool:
    """Whether it is a track with no value to summarise. Scores, as a BED has them, are none."""
    others = frame.drop(columns=[*_PLACE, "name", "score", "strand"], errors="ignore")
    has_values = options.value_name or len(others.select_dtypes(["number", "bool"]).columns)
    return options.binning and (options.statistic in ("count", "coverage", "presence") or not has_values)


def _as_path(frame: Any, label: str, options: Reading) -> Any:
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"a mapping to read holds DataFrames, and {label!r} is a {type(frame).__name__}")
    if not set(_PLACE) <= set(frame.columns):
        is_counter = frame.index.name is None and pd.api.types.is_integer_dtype(frame.index)
        return _written(frame, label, not is_counter)
    if _holds_intervals(frame, options):
        return intervals_path(frame.drop(columns="strand", errors="ignore"), label)
    _check_intervals(frame, label)
    others = [name for name in frame if name not in _PLACE]
    return _written(frame[_PLACE + others].astype({"start": np.int64, "end": np.int64}), label, False)


def as_files(given: Any, options: Reading) -> tuple[Any, Reading]:
    """What `read` was given, with each DataFrame as a path."""
    sizes = options.chrom_sizes
    if isinstance(sizes, pd.DataFrame):  # a view, whose regions are whole chromosomes
        _check_intervals(sizes, "chrom_sizes")
        sizes = sizes.groupby("chrom", sort=False, observed=True)["end"].max()
    if isinstance(sizes, pd.Series):
        sizes = {str(chrom): int(size) for chrom, size in sizes.items()}
    options = replace(
        options,
        chrom_sizes=sizes,
        windows=intervals_path(options.windows, "windows"),
        blacklist=intervals_path(options.blacklist, "blacklist"),
    )
    frames = {LABEL: given} if isinstance(given, pd.DataFrame) else given
    if not isinstance(frames, Mapping):
        return given, options
    paths = [_as_path(frame, str(label), options) for label, frame in frames.items()]
    are_tables = all(
        "start" in frame and path.endswith(".parquet")
        for frame, path in zip(frames.values(), paths, strict=True)
    )
    if are_tables and options.one_based is None:
        options = replace(options, one_based=False)
    return paths, options
