"""How the samples differ: what each state covers, which states turn into which, and where."""

from itertools import chain, combinations, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import xarray as xr

from twoway_dist.analysis.segmentations import Segmentation, overlaid, shared_bases
from twoway_dist.data.transforms import steps_of
from twoway_dist.errors import warn
from twoway_dist.report.exports import as_lines, bed_chrom
from twoway_dist.report.readback import check_lines
from twoway_dist.report.tsv import one_field, write_table
from twoway_dist.store.figures import KEY

ALL_PAIRS = 12  # samples; with more, each is paired with the next
MOST_PAIRED_WINDOWS = 200_000_000  # with more, there are no pairs and no differences.bed
_BLOCK_STATES = 2**20
_UNLIKE_DEPTHS = 2
_RANKED = 12


class Contrasts(NamedTuple):
    samples: list[str]
    bases: np.ndarray  # (sample, state)
    changes: dict[tuple[str, str], np.ndarray]  # (one's state, other's state) bases

    @classmethod
    def of(cls, segmentation: Segmentation, has_pairs: bool) -> "Contrasts":
        """Count each sample's bases in each state, and the bases that change state between samples.

        Changes are counted only if it `has_pairs`.
        """
        samples = segmentation.samples
        pairs = combinations(samples, 2) if len(samples) <= ALL_PAIRS else pairwise(samples)
        return cls(
            samples, segmentation.bases(), cls.changes_in(segmentation, list(pairs) if has_pairs else [])
        )

    @staticmethod
    def changes_in(segmentation: Segmentation, pairs: list[Any]) -> dict[tuple[str, str], np.ndarray]:
        changes = {pair: np.zeros((len(segmentation.states),) * 2, np.int64) for pair in pairs}
        for key in segmentation.chroms:
            segments_of = {sample: segmentation.on(sample, key) for sample in set(chain(*pairs))}
            for (a, b), table in changes.items():
                table += shared_bases(segments_of[a], segments_of[b], table.shape)
        return changes

    def write(self, names: list[str], unit: str, folder: Path) -> None:
        rows = (
            (sample, v + 1, names[v], size, size / max(sum(sizes), 1))
            for sample, sizes in zip(self.samples, self.bases.tolist(), strict=True)
            for v, size in enumerate(sizes)
        )
        write_table(folder / "coverage.tsv", ["sample", "state", "name", unit, "share"], rows)
        changes = (
            (a, b, v + 1, w + 1, size, size / max(sum(sizes), 1))
            for (a, b), table in self.changes.items()
            for v, sizes in enumerate(table.tolist())
            for w, size in enumerate(sizes)
        )
        if self.changes:
            header = ["sample_a", "sample_b", "state_a", "state_b", unit, "share_of_state_a"]
            write_table(folder / "changes.tsv", header, changes)


def ranked_changes(table: np.ndarray) -> list[tuple[int, int, int]]:
    """The changes that cover most: the two states less 1, and the bases."""
    changed = table * (1 - np.eye(len(table), dtype=int))
    largest = np.argsort(-changed, axis=None, kind="stable")[:_RANKED]
    return [
        (v, w, int(changed[v, w]))
        for v, w in zip(*np.divmod(largest, len(table)), strict=True)
        if changed[v, w]
    ]


def about_depths(model: xr.Dataset) -> list[str]:
    """Warn if samples' marks were tested at unlike depths, since a deeper sample passes in more windows."""
    steps = [
        n for n, step in enumerate(steps_of(model.attrs.get("transform", ""))) if step.name == "poisson-test"
    ]
    if not steps or KEY not in model:
        return []
    figures = model[KEY].isel(transform_row=model["transform_step"].values == steps[0], figure=0)
    rates = figures.where(figures > 0)
    ratios = np.nan_to_num((rates.max("transform_row") / rates.min("transform_row")).values)
    if ratios.max() < _UNLIKE_DEPTHS:
        return []
    feature = str(model["feature"].values[ratios.argmax()])
    note = (
        f"the samples' depths differ {ratios.max():.2g} times for {feature!r}, and a deeper one gets more "
        "marks, so much of differences.bed is depth; `twoway differences` evens it out"
    )
    warn(note)
    return [note]


def write_differences(segmentation: Segmentation, folder: Path) -> None:
    """The regions where two samples have data and differ, each with every sample's state."""
    samples = segmentation.samples
    written = 1
    texts = pa.array([str(v) for v in range(len(segmentation.states) + 1)])
    path = folder / "differences.bed"
    with path.open("wb") as file:
        names = ",".join(one_field(sample).replace(",", "%2C") for sample in samples)
        file.write(f"#chrom\tstart\tend\t{names}\n".encode())
        for key, chrom in segmentation.chroms.items():
            edges, states = overlaid([segmentation.on(sample, key) for sample in samples])
            at = np.flatnonzero(((states > 0) & (states < states.max(0))).any(0))
            written += len(at)
            for part in np.array_split(at, len(at) * len(samples) // _BLOCK_STATES + 1):
                firsts = np.arange(len(part) + 1, dtype=np.int32) * len(samples)
                lists = pa.ListArray.from_arrays(firsts, texts.take(states[:, part].T.ravel()))
                file.write(
                    as_lines([bed_chrom(chrom), edges[part], edges[part + 1], pc.binary_join(lists, ",")])
                )
    check_lines(path, written)
