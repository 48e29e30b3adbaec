"""Segmentations as genome browsers and ChromHMM take them."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pybigtools
import xarray as xr

from twoway_dist.engine.chains import chromosome_runs, disjoint
from twoway_dist.engine.lazy_arrays import values_in
from twoway_dist.report.colours import state_colours
from twoway_dist.report.exports import write_beds
from twoway_dist.report.tsv import safe_name

_BLOCK = 2**18


def write_coloured(labels: xr.Dataset, names: list[str], folder: Path) -> None:
    plain = [re.sub(r"\s", "_", name) for name in names]
    colours = [",".join(map(str, colour)) for colour in state_colours(len(names))[1:]]

    def line(chrom: str, start: int, end: int, state: int) -> str:
        return f"{chrom}\t{start}\t{end}\t{plain[state - 1]}\t0\t.\t{start}\t{end}\t{colours[state - 1]}\n"

    write_beds(labels, folder, "{}.browser.bed", "browser.bed", line, 'track name="{}" itemRgb="On"\n')


def write_chromhmm_segments(labels: xr.Dataset, folder: Path) -> None:
    name = f"_{labels.sizes['state']}_segments.bed"
    write_beds(labels, folder, "{}" + name, "genome" + name, "{}\t{}\t{}\tE{}\n".format)


def write_probabilities(labels: xr.Dataset, folder: Path) -> None:
    """A bigWig for each sample and state, covering the windows that have data."""
    samples: dict[str | None, list[tuple[str, slice]]] = {}
    for sample, chrom, span in chromosome_runs(labels):
        samples.setdefault(sample, []).append((str(chrom), span))
    taken: set[str] = set()
    for sample, runs in samples.items():
        prefix = "" if sample is None else safe_name(sample, taken) + "."
        sizes = {chrom: int(values_in(labels["end"].variable, span).max()) for chrom, span in runs}
        for state in range(labels.sizes["state"]):
            writer = pybigtools.open(str(folder / f"{prefix}state{state + 1}.bw"), "w")
            writer.write(sizes, _records(labels, sorted(runs), state))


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
