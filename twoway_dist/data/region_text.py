"""Regions as people type them, and the part of an array that one names."""

import re
from typing import NamedTuple, TypeVar

import numpy as np
import xarray as xr

from twoway_dist.data.chains import chromosome_runs
from twoway_dist.data.chromosomes import chrom_key
from twoway_dist.errors import InputError, listed

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)

# report/templates/places.js reads the same forms.
_NUMBER = r"(\d[\d,_]*(?:\.\d+)?)\s*([kmg]?)(?:bp?)?"
_BASES = rf"{_NUMBER}(?:(?:\s*(?:[-\u2010-\u2015\u2212]|\.\.)\s*|\s+){_NUMBER})?"
_FORMS = rf"(.+):\s*{_BASES}", rf"(\S+)\s+{_BASES}(?:\s.*)?", rf"(){_BASES}"
_UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9}


class Region(NamedTuple):
    runs: list[slice]  # of the chromosome, in each sample that is meant
    bases: tuple[int, int] | None  # from 0 and half-open; None for the whole chromosome


def _runs_named(data: xr.DataArray | xr.Dataset, name: str) -> list[slice]:
    """A chromosome, after "sample/" to mean one sample's. No name means the only one."""
    runs = chromosome_runs(data)
    if not name:
        return [span for *_, span in runs] if len({chrom for _, chrom, _ in runs}) == 1 else []
    for spelt in str, chrom_key:
        found = [
            span
            for sample, chrom, span in runs
            if spelt(chrom or "") in (spelt(name), spelt(name.removeprefix(f"{sample}/")))
        ]
        if found:
            return found
    return []


def _bases(low: str, low_unit: str, high: str | None, high_unit: str | None) -> tuple[int, int]:
    """In "5.2-5.3M", the unit serves both numbers. A lone position is one base."""
    first = float(re.sub("[,_]", "", low))
    if high is None:
        start = round(first * _UNITS[low_unit.lower()])
        return start, start + 1
    last = float(re.sub("[,_]", "", high))
    unit = low_unit or (high_unit if first <= last else "") or ""
    return round(first * _UNITS[unit.lower()]), round(last * _UNITS[(high_unit or "").lower()])


def parse_region(data: xr.DataArray | xr.Dataset, text: str) -> Region:
    if not isinstance(text, str):
        raise InputError(f"a region is text such as 'chr1:1,000-2,000', not {type(text).__name__}")
    if runs := _runs_named(data, text.strip()):
        return Region(runs, None)
    for form in _FORMS:
        match = re.fullmatch(form, text.strip(), re.IGNORECASE)
        if match and (runs := _runs_named(data, match[1].strip())):
            if "start" not in data.coords:
                raise InputError(f"the region {text!r} has positions, and the windows have none")
            start, end = _bases(*match.groups()[1:])
            if end <= start:
                raise InputError(f"the region {text!r} must end after it starts")
            return Region(runs, (start, end))
    there = listed(dict.fromkeys(chrom for _, chrom, _ in chromosome_runs(data) if chrom)) or "none"
    raise InputError(
        f"the region {text!r} must be a chromosome, with any positions as in 'chr1:1,000-2,000'; "
        f"the chromosomes are {there}"
    )


def _overlapping(data: xr.DataArray | xr.Dataset, run: slice, bases: tuple[int, int]) -> slice:
    start = data["start"].variable[run].values
    end = data["end"].variable[run].values if "end" in data.coords else start + 1
    first = int(np.searchsorted(np.maximum.accumulate(end), bases[0], "right"))
    return slice(run.start + first, run.start + int(np.searchsorted(start, bases[1])))


def in_region(data: Labelled, text: str | None) -> Labelled:
    """The windows that overlap the region, in each sample that it means."""
    if text is None:
        return data
    runs, bases = parse_region(data, text)
    spans = [_overlapping(data, run, bases) for run in runs] if bases else runs
    spans = [span for span in spans if span.stop > span.start]
    if not spans:
        raise InputError(f"the region {text!r} has no window")
    if len(spans) == 1:
        return data.isel(window=spans[0])
    return data.isel(window=np.concatenate([np.arange(span.start, span.stop) for span in spans]))
