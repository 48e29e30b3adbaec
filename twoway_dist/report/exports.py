"""Labels as text, for other tools: segments as BED or TSV, and the features' clusters."""

import re
from collections.abc import Callable, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import xarray as xr

from twoway_dist.analysis.segments import BLOCK_WINDOWS, is_genomic, segments
from twoway_dist.data.chains import chromosome_runs
from twoway_dist.engine.storage.lazy_arrays import differs
from twoway_dist.engine.storage.sweeps import swept
from twoway_dist.errors import listed, warn
from twoway_dist.readers.annotations import feature_notes
from twoway_dist.report.readback import check_lines
from twoway_dist.report.tsv import one_field, safe_name, write_table

_HEADER = re.compile(r"#|track|browser", re.IGNORECASE | re.ASCII)  # tools skip a line that begins so


def write_segments(
    labels: xr.Dataset, folder: Path, block: int = BLOCK_WINDOWS, stem: str = "segments"
) -> None:
    """Write segments.bed, or one BED for each sample, or segments.tsv when the windows are on no genome."""
    if is_genomic(labels):
        write_beds(labels, folder, f"{{}}.{stem}.bed", f"{stem}.bed", block=block)
        chroms = dict.fromkeys(str(chrom) for _, chrom, _ in chromosome_runs(labels))
        if changed := [chrom for chrom in chroms if bed_chrom(chrom) != chrom]:
            warn(
                f"a BED line cannot begin with {listed(changed)}, so the BED files have "
                f"{listed(map(bed_chrom, changed))}; rename the chromosome(s) to match other files"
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
    write_table(folder / f"{stem}.tsv", [*groups, "first_window", "last_window", "windows", "state"], rows)


def write_clusters(labels: xr.Dataset, folder: Path) -> None:
    """Write clusters.tsv: each feature, its cluster, the probability of that cluster, and its annotations."""
    names = labels["feature"].values
    clusters = labels["feature_cluster"].values
    shares = labels["cluster_probability"].max("cluster").values
    notes: dict[str, Any] = {}
    if "feature_level" in labels:
        notes["feature_level"] = [float(f"{level:.6g}") for level in labels["feature_level"].values]
    if "is_misfit" in labels:
        notes["misfit"] = ["" if np.isnan(x) else float(f"{x:.3g}") for x in labels["feature_misfit"].values]
        notes["is_misfit"] = labels["is_misfit"].values
    notes |= feature_notes(labels)
    rows = (
        (name, cluster, float(f"{share:.6g}") if cluster else "", *rest)
        for name, cluster, share, *rest in zip(names, clusters, shares, *notes.values(), strict=True)
    )
    write_table(folder / "clusters.tsv", ["feature", "cluster", "probability", *notes], rows)


def bed_chrom(name: str) -> str:
    """A chromosome's name, percent-encoded where it would add fields or make its line a header."""
    return one_field(f"%{ord(name[0]):02X}{name[1:]}" if _HEADER.match(name) else name)


def as_lines(columns: list[Any]) -> Any:
    """Return the columns as the bytes of tab-separated lines. A column may be one string for all lines."""
    *fields, last = (
        column if isinstance(column, str) else pa.array(column).cast(pa.string()) for column in columns
    )
    lines = pc.binary_join_element_wise(*fields, pc.binary_join_element_wise(last, "", "\n"), "\t")
    return lines.buffers()[2][: pc.sum(pc.binary_length(lines)).as_py()] if len(lines) else b""


def write_bed_columns(path: Path, columns: list[np.ndarray]) -> None:
    with path.open("wb") as file:
        for first in range(0, len(columns[0]), BLOCK_WINDOWS):
            file.write(as_lines([column[first : first + BLOCK_WINDOWS] for column in columns]))
    check_lines(path, len(columns[0]))


def write_beds(
    labels: xr.Dataset,
    folder: Path,
    by_sample: str,
    alone: str,
    rest: Callable[[Any, Any, np.ndarray], list[Any]] = lambda start, end, state: [state],
    header: str = "",
    block: int = BLOCK_WINDOWS,
    earlier: Sequence[str] = (),
) -> None:
    """A file for each sample, named from the pattern `by_sample`.

    `rest` gives the columns after the first three, from the starts, the ends and the states. The `earlier`
    samples have their files already.
    """
    spans: dict[str | None, list[slice]] = {}
    for sample, _, span in chromosome_runs(labels):
        own = spans.setdefault(sample, [])
        own.append(slice(own.pop().start, span.stop) if own and own[-1].stop == span.start else span)

    def write(labels: xr.Dataset, part: tuple[Path, list[slice]]) -> None:
        path, own = part
        written = int(bool(header))
        with path.open("wb") as file:
            file.write(header.format(path.stem).encode())
            for first, last in chain.from_iterable(segments(labels, block, span) for span in own):
                kept = np.flatnonzero(first["window_state"])
                opens = np.r_[True, differs(first["chrom"])]
                names = pa.array([bed_chrom(str(chrom)) for chrom in first["chrom"][opens]], pa.string())
                starts, ends = (v[kept].astype(np.int64) for v in (first["start"], last["end"]))
                others = rest(starts, ends, first["window_state"][kept])
                file.write(as_lines([names.take(opens.cumsum()[kept] - 1), starts, ends, *others]))
                written += len(kept)
        check_lines(path, written)

    taken: set[str] = set()
    for name in earlier:
        safe_name(name, taken)
    names = [alone if sample is None else by_sample.format(safe_name(sample, taken)) for sample in spans]
    paths = [folder.absolute() / name for name in names]
    swept(write, labels, zip(paths, spans.values(), strict=True), labels, str(folder.absolute()))
