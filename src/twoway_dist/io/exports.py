"""Labels as text, for other tools: segments as BED or TSV, and the features' clusters."""

import re
from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import xarray as xr

from twoway_dist.engine.chains import differs, find_chains
from twoway_dist.engine.lazy_arrays import values_in
from twoway_dist.io.output import SAMPLE_SUFFIX
from twoway_dist.io.tables import safe_name, write_table

BLOCK_WINDOWS = 2**19

_Columns = dict[str, np.ndarray]


def is_genomic(labels: xr.Dataset | xr.DataArray) -> bool:
    found = {name: labels[name] for name in ("chrom", "start", "end") if name in labels.coords}
    return len(found) == 3 and all(
        v.dims == ("window",) and (n == "chrom" or v.dtype.kind in "iuf") for n, v in found.items()
    )


def segments(labels: xr.Dataset, block: int = BLOCK_WINDOWS) -> Iterator[tuple[_Columns, _Columns]]:
    """Runs of one state, state 0 too, in batches: the coordinates of their first and last windows."""
    columns = {
        name: labels[name].variable.to_base_variable()
        for name in ("sample", "chrom", "start", "end", "window_state", "window")
        if name in labels.variables and labels[name].dims == ("window",)
    }
    return _segments(columns, np.empty(0, int) if is_genomic(labels) else find_chains(labels), block)


def write_segments(labels: xr.Dataset, folder: Path, block: int = BLOCK_WINDOWS) -> None:
    """Write segments.bed, or one BED for each sample, or segments.tsv when the windows are on no genome."""
    if is_genomic(labels):
        write_beds(
            labels, folder, "{}" + SAMPLE_SUFFIX, "segments.bed", "{}\t{}\t{}\t{}\n".format, block=block
        )
        return
    columns = [name for name, variable in labels.variables.items() if variable.dims == ("window",)]
    groups = [name for name in ("sample", "chrom") if name in columns]
    place = next(name for name in ("window", "start", "index") if name in {*columns, "index"})
    rows = (
        row
        for first, last in segments(labels, block)
        for row in zip(
            *(first[name] for name in groups),
            first[place],
            last[place],
            last["index"] - first["index"] + 1,
            first["window_state"],
            strict=True,
        )
        if row[-1]
    )
    write_table(folder / "segments.tsv", [*groups, "first_window", "last_window", "windows", "state"], rows)


def write_clusters(labels: xr.Dataset, folder: Path) -> None:
    """Write clusters.tsv: each feature, its cluster and the probability of that cluster."""
    names, clusters = labels["feature"].values, labels["feature_cluster"].values
    shares = labels["cluster_probability"].max("cluster").values
    rows = (
        (name, cluster, float(f"{share:.6g}") if cluster else "")
        for name, cluster, share in zip(names, clusters, shares, strict=True)
    )
    write_table(folder / "clusters.tsv", ["feature", "cluster", "probability"], rows)


def _segments(
    columns: dict[str, xr.Variable], bounds: np.ndarray, block: int
) -> Iterator[tuple[_Columns, _Columns]]:
    """For the runs of one state that end in each block, the columns at their first and last windows."""
    total, opened = columns["window_state"].size, dict[str, np.ndarray]()
    for left in range(0, total, block):
        right = min(left + block + 1, total)  # one more, to see whether the last run goes on
        here = {name: values_in(v, slice(left, right)) for name, v in columns.items()}
        here["index"] = np.arange(left, right)
        cut = np.zeros(right - left - 1, bool)
        cut[bounds[(bounds > left) & (bounds < right)] - left - 1] = True
        for name in {"sample", "chrom", "window_state"} & set(here):
            cut |= differs(here[name])
        if not len(bounds):
            cut |= here["start"][1:] != here["end"][:-1]
        ends = np.flatnonzero(cut)
        first = {name: np.concatenate([opened.get(name, v[:1]), v[ends + 1]]) for name, v in here.items()}
        opened = {name: v[-1:] for name, v in first.items()}
        if left + block >= total:
            ends = np.r_[ends, right - left - 1]
        if len(ends):
            yield {name: v[: len(ends)] for name, v in first.items()}, {n: v[ends] for n, v in here.items()}


def write_beds(
    labels: xr.Dataset,
    folder: Path,
    by_sample: str,
    alone: str,
    line: Callable[..., str],
    header: str = "",
    block: int = BLOCK_WINDOWS,
) -> None:
    """A file for each sample, named from the pattern `by_sample`, of `line(chrom, start, end, state)`."""
    files: dict[Any, Path] = {}
    taken: set[str] = set()
    for first, last in segments(labels, block):
        samples = first.get("sample", np.full(len(first["start"]), None))
        changes = np.flatnonzero(samples[1:] != samples[:-1]) + 1
        for a, b in pairwise([0, *changes, len(samples)]):
            sample = samples[a]
            new = sample not in files
            if new:
                name = alone if sample is None else by_sample.format(safe_name(str(sample), taken))
                files[sample] = folder / name
            kept = a + np.flatnonzero(first["window_state"][a:b])
            chroms, states = first["chrom"][kept].tolist(), first["window_state"][kept].tolist()
            starts, ends = (v[kept].astype(np.int64).tolist() for v in (first["start"], last["end"]))
            # BED has no quoting, so a tab or a line break in a name would make other fields.
            plain = {c: re.sub(r"[^\S ]", lambda match: quote(match[0]), str(c)) for c in set(chroms)}
            with files[sample].open("w" if new else "a", encoding="utf-8", newline="") as file:
                file.write(header.format(files[sample].stem) * new)
                file.writelines(map(line, map(plain.get, chroms), starts, ends, states))
