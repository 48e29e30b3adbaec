"""Segmentations as genome browsers and ChromHMM take them."""

import re
from collections.abc import Iterator
from itertools import repeat
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import xarray as xr

from twoway_dist.analysis.segmentations import Chromosome, Segmentation, chromosomes_of
from twoway_dist.analysis.segments import segments
from twoway_dist.data.chains import chromosome_runs
from twoway_dist.engine.storage.encoding import PRECISION
from twoway_dist.errors import warn
from twoway_dist.report.big_files import Record, write_big
from twoway_dist.report.exports import write_beds
from twoway_dist.report.legend import Keys
from twoway_dist.report.tsv import safe_name

_BLOCK = 2**18  # records that are Python objects at once
_LEVELS = 10_000  # of a probability, so that neighbours which are both sure become one record
BIGWIG_PRECISION = 0.5 / _LEVELS
_BITS = 11  # of a predicted value
_MOST_TRACKS = 2000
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
        ",".join(map(str, colour)) for colour in keys.colours[1:]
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
    named = {sample: safe_name(sample, taken) + "." if sample else "" for sample in segmentation.samples}
    return {
        sample: named[sample]
        for sample, bases in zip(named, segmentation.bases(), strict=True)
        if bases.any()
    }


def _by_sample(labels: xr.Dataset) -> dict[str, list[Chromosome]]:
    """Each sample's chromosomes, in the order of their names."""
    chromosomes: dict[str, list[Chromosome]] = {}
    for chrom in sorted(chromosomes_of(labels), key=attrgetter("name")):
        chromosomes.setdefault(chrom.sample, []).append(chrom)
    return chromosomes


def _records(chromosomes: list[Chromosome]) -> Iterator[Record]:
    """Each segment's chromosome, start, end and state."""
    for chrom in chromosomes:
        found = chrom.read()
        for first in range(0, len(found.start), _BLOCK):
            columns = (column[first : first + _BLOCK].tolist() for column in found)
            yield from zip(repeat(chrom.name), *columns)


def write_big_beds(
    labels: xr.Dataset, named: dict[str, str], keys: Keys, sizes: dict[str, int], folder: Path
) -> dict[str, str]:
    """A bigBed for each sample of `prefixes`. Returns their names."""
    names, colours = _names_and_colours(keys)
    files = {sample: f"{prefix}segments.bb" for sample, prefix in named.items()}
    chromosomes = _by_sample(labels)

    def rest(start: int, end: int, state: int) -> str:
        return f"{names[state - 1]}\t0\t.\t{start}\t{end}\t{colours[state - 1]}"

    for sample, name in files.items():
        records = (
            (chrom, start, end, rest(start, min(end, sizes[chrom]), state))
            for chrom, start, end, state in _records(chromosomes[sample])
        )
        write_big(folder / name, sizes, records, autosql=_BED9)
    return files


def write_probabilities(
    labels: xr.Dataset, named: dict[str, str], sizes: dict[str, int], folder: Path
) -> None:
    """A bigWig for each state and each sample of `prefixes`, covering the windows that have data."""
    if (precision := labels["state_probability"].attrs.get(PRECISION, 0)) > BIGWIG_PRECISION:
        warn(
            f"the probabilities were stored to within {precision:g}; decode with a finer --precision for more"
        )
    has_data = labels["window_state"].variable > 0
    for state in range(labels.sizes["state"]):
        # Rounded probabilities are numbered from 1, as states are, so that their runs are segments.
        probability = labels["state_probability"].variable.isel(state=state)
        levels = (1 + (probability * _LEVELS).round()).where(has_data, 0).astype(np.int16)
        chromosomes = _by_sample(labels.assign(window_state=levels))
        for sample, prefix in named.items():
            records = (
                (chrom, start, end, (level - 1) / _LEVELS)
                for chrom, start, end, level in _records(chromosomes[sample])
            )
            write_big(folder / f"{prefix}state{state + 1}.bw", sizes, records)


def write_predicted(
    predicted: xr.DataArray, named: dict[str, str], sizes: dict[str, int], folder: Path
) -> None:
    """A bigWig for each feature and each sample of `prefixes`, unless they would be too many."""
    if (count := len(predicted) * len(named)) > _MOST_TRACKS:
        warn(
            f"the predictions would be {count:,} tracks, of {_MOST_TRACKS:,} at most; predicted.zarr has them"
        )
        return
    runs = sorted(chromosome_runs(predicted), key=lambda run: str(run[1]))
    taken = set[str]()
    for row in predicted:
        name = safe_name(str(row["feature"].item()), taken)
        track = xr.Dataset({"window_state": row.copy(deep=False, data=_rounded(row.data))})
        for sample, prefix in named.items():
            spans = [(str(chrom), span) for owner, chrom, span in runs if (owner or "") == sample]
            write_big(folder / f"{prefix}{name}.predicted.bw", sizes, _equal_runs(track, spans))


def _rounded(values: Any) -> Any:
    """To about three digits, so that neighbours which are sure of one state become one record."""
    mantissas, exponents = np.frexp(values)
    return np.ldexp((mantissas * 2**_BITS).round(), exponents - _BITS)


def _equal_runs(track: xr.Dataset, spans: list[tuple[str, slice]]) -> Iterator[Record]:
    """The runs of one value, which a track holds in the place of states."""
    for chrom, span in spans:
        for first, last in segments(track, span=span):
            seen = ~np.isnan(first["window_state"])
            starts, ends = (x[seen].astype(np.int64).tolist() for x in (first["start"], last["end"]))
            yield from zip(repeat(chrom), starts, ends, first["window_state"][seen].tolist())
