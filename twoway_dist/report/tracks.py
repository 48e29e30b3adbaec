"""Segmentations as genome browsers and ChromHMM take them."""

import re
from collections.abc import Iterable, Iterator
from itertools import count, product
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pybigtools
import xarray as xr

from twoway_dist.api.segmentations import Segmentation
from twoway_dist.engine.chains import chromosome_runs, disjoint
from twoway_dist.engine.lazy_arrays import values_in
from twoway_dist.report.exports import write_beds
from twoway_dist.report.legend import Keys
from twoway_dist.report.readback import check_big
from twoway_dist.report.tsv import safe_name

_BLOCK = 2**18
_BED9 = """table segments
"Runs of one state"
(
string chrom; "Chromosome"
uint chromStart; "First base, from 0"
uint chromEnd; "The base after the last"
string name; "State"
uint score; "Always 0"
char[1] strand; "None"
uint thickStart; "As chromStart"
uint thickEnd; "As chromEnd"
uint reserved; "The state's colour"
)
"""


def _names_and_colours(keys: Keys) -> tuple[list[str], list[str]]:
    return [re.sub(r"\s", "_", name) for name in keys.names], [
        ",".join(map(str, x)) for x in keys.colours[1:]
    ]


def write_coloured(labels: xr.Dataset, keys: Keys, folder: Path) -> None:
    names, colours = map(pa.array, _names_and_colours(keys))

    def rest(start: np.ndarray, end: np.ndarray, state: np.ndarray) -> list[Any]:
        return [names.take(state - 1), "0", ".", start, end, colours.take(state - 1)]

    write_beds(labels, folder, "{}.browser.bed", "browser.bed", rest, 'track name="{}" itemRgb="On"\n')


def write_chromhmm_segments(labels: xr.Dataset, folder: Path) -> None:
    name = f"_{labels.sizes['state']}_segments.bed"
    states = pa.array([f"E{n}" for n in range(labels.sizes["state"] + 1)])
    write_beds(labels, folder, "{}" + name, "genome" + name, lambda start, end, state: [states.take(state)])


def prefixes(segmentation: Segmentation) -> dict[str, str]:
    """What begins the names of each sample's files. A sample with no data has none."""
    taken = set[str]()
    named = {x: safe_name(x, taken) + "." if x else "" for x in segmentation.samples}
    return {x: named[x] for x, bases in zip(named, segmentation.bases(), strict=True) if bases.any()}


def _write_big(path: Path, sizes: dict[str, int], records: Iterable[tuple[Any, ...]], **options: str) -> None:
    """Records are clipped to their chromosomes."""
    counter, failures = count(), list[BaseException]()

    def clipped() -> Iterator[tuple[Any, ...]]:
        try:
            for chrom, start, end, value in records:
                if start < sizes[chrom]:
                    next(counter)
                    yield chrom, start, min(end, sizes[chrom]), value
        except (Exception, KeyboardInterrupt) as error:  # the writer would print it and go on
            failures.append(error)

    pybigtools.open(str(path), "w").write(sizes, clipped(), **options)
    if failures:
        raise failures[0]
    check_big(path, sizes, next(counter))


def write_big_beds(
    segmentation: Segmentation, keys: Keys, sizes: dict[str, int], folder: Path
) -> dict[str, str]:
    """Returns each sample's file."""
    names, colours = _names_and_colours(keys)
    files = {x: f"{prefix}segments.bb" for x, prefix in prefixes(segmentation).items()}

    def rest(start: int, end: int, state: int) -> str:
        return f"{names[state - 1]}\t0\t.\t{start}\t{end}\t{colours[state - 1]}"

    for sample, name in files.items():
        records = (
            (chrom, start, end, rest(start, min(end, sizes[chrom]), state))
            for key, chrom in sorted(segmentation.chroms.items(), key=lambda pair: pair[1])
            for start, end, state in zip(*(x.tolist() for x in segmentation.on(sample, key)), strict=True)
        )
        _write_big(folder / name, sizes, records, autosql=_BED9)
    return files


def write_probabilities(
    labels: xr.Dataset, named: dict[str, str], sizes: dict[str, int], folder: Path
) -> None:
    """A bigWig for each state and each sample of `prefixes`, covering the windows that have data."""
    every = chromosome_runs(labels)
    for (sample, prefix), state in product(named.items(), range(labels.sizes["state"])):
        runs = sorted((str(chrom), span) for own, chrom, span in every if (own or "") == sample)
        _write_big(folder / f"{prefix}state{state + 1}.bw", sizes, _records(labels, runs, state))


def _records(
    labels: xr.Dataset, runs: list[tuple[str, slice]], state: int
) -> Iterator[tuple[str, int, int, float]]:
    columns = labels["window_state"].variable, labels["state_probability"].variable.isel(state=state)
    for chrom, span in runs:
        starts, ends = disjoint(
            values_in(labels["start"].variable, span), values_in(labels["end"].variable, span)
        )
        for first in range(span.start, span.stop, _BLOCK):
            own, value = (
                c[first : min(first + _BLOCK, span.stop)].compute(scheduler="synchronous").values
                for c in columns
            )
            start, end = (x[first - span.start :][: len(own)] for x in (starts, ends))
            start, end, value = (column[(own > 0) & (end > start)] for column in (start, end, value))
            value = value.round(4)  # so that neighbours which are both sure become one record
            opens = np.flatnonzero(
                np.r_[True, (value[1:] != value[:-1]) | (start[1:] != end[:-1])][: len(value)]
            )
            closes = np.r_[opens[1:], len(value)][: len(opens)] - 1
            for record in zip(
                start[opens].tolist(), end[closes].tolist(), value[opens].tolist(), strict=True
            ):
                yield chrom, *record
