"""The folder that `twoway compare` writes."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from twoway_dist.analysis.comparison import Side, compare_sides
from twoway_dist.report.colours import SEQUENTIAL
from twoway_dist.report.heat import heat
from twoway_dist.report.legend import kept_settings
from twoway_dist.report.page import templates
from twoway_dist.report.tsv import write_table

_ALL_PAIRS = 12  # segmentations; with more, each is compared with the first
_CELLS = 40_000  # of the page's tables
_NAMES = 200  # of the features that the page lists for a pair
_CHANGED = ["feature", "cluster_a", "cluster_b", "cluster_match"]


class Pair(NamedTuple):
    a: Side
    b: Side
    comparison: xr.Dataset

    @property
    def changed(self) -> list[tuple[str, int, int, int]]:
        if "changed" not in self.comparison:
            return []
        moved = self.comparison.isel(feature=self.comparison["changed"].values)
        return list(zip(*(moved[name].values.tolist() for name in _CHANGED), strict=True))

    def matches(self) -> Iterator[tuple[Any, ...]]:
        """For each state: its match, whether they are a pair, their shared bases, and the Jaccard index."""
        table = self.comparison["overlap"].values
        others = self.comparison["state_b"].values.tolist()
        columns = (self.comparison[name].values.tolist() for name in ("state_a", "match", "is_paired"))
        for row, state, match, is_paired in zip(table, *columns, strict=True):
            if not row.any():
                yield state, "", False, 0, 0.0
                continue
            n = others.index(match)
            both = row[n]
            yield state, match, is_paired, both, both / max(row.sum() + table[:, n].sum() - both, 1)


def _titles(side: Side) -> list[str]:
    """Return a title for each state: its number, with any name that the results have."""
    names = {
        setting.number: setting.value
        for setting in kept_settings(side.name)
        if setting[:3:2] == ("state", "name")
    }
    return [f"{v} {names[v]}" if names.get(v, str(v)) != str(v) else str(v) for v in side.segmentation.states]


def _shown(pair: Pair, has_table: bool) -> dict[str, Any]:
    table = pair.comparison["overlap"].values
    others = pair.comparison["state_b"].values.tolist()
    matched = [
        others.index(match) if row.any() else 0
        for match, row in zip(pair.comparison["match"].values.tolist(), table, strict=True)
    ]
    order = list(dict.fromkeys([*matched, *range(len(others))]))  # so that the matches lie on the diagonal
    shares = table[:, order] / np.where(table.any(1), table.sum(1), np.nan)[:, None]
    return {
        "names": (pair.a.name, pair.b.name),
        "agreement": float(pair.comparison["agreement"]),
        "rand": float(pair.comparison["adjusted_rand"]),
        "rows": _titles(pair.a),
        "columns": np.array(_titles(pair.b), object)[order].tolist(),
        "marked": [
            order.index(n) if is_paired else -1
            for n, is_paired in zip(matched, pair.comparison["is_paired"].values, strict=True)
        ],
        "cells": heat(shares, shares, SEQUENTIAL, ".2f") if has_table else None,
        "features": pair.comparison.sizes.get("feature", 0),
        "changed": pair.changed[:_NAMES],
        "changes": len(pair.changed),
    }


def write_comparison(sides: Sequence[Side], folder: Path) -> list[Pair]:
    couples = (
        combinations(sides, 2) if len(sides) <= _ALL_PAIRS else ((sides[0], other) for other in sides[1:])
    )
    pairs = [Pair(a, b, compare_sides(a, b)) for a, b in couples]
    tables: dict[str, tuple[list[str], Any]] = {
        "agreement": (
            ["agreement", "adjusted_rand", "bases", "features_changed"],
            lambda pair: [
                (
                    *(
                        pair.comparison[name].sum().item()
                        for name in ("agreement", "adjusted_rand", "overlap")
                    ),
                    len(pair.changed) if "changed" in pair.comparison else "",
                )
            ],
        ),
        "matches": (["state_a", "state_b", "is_paired", "bases", "jaccard"], Pair.matches),
        "overlap": (
            ["state_a", "state_b", "bases"],
            lambda pair: ((*key, bases) for key, bases in pair.comparison["overlap"].to_series().items()),
        ),
        "changed_features": (_CHANGED, lambda pair: pair.changed),
    }
    for name, (header, rows_of) in tables.items():
        rows = ((pair.a.name, pair.b.name, *row) for pair in pairs for row in rows_of(pair))
        write_table(folder / f"{name}.tsv", ["a", "b", *header], rows)
    sizes = np.cumsum([pair.comparison["overlap"].size for pair in pairs])
    shown = [_shown(pair, size <= _CELLS) for pair, size in zip(pairs, sizes, strict=True)]
    page = templates().get_template("compare.html").render(count=len(sides), pairs=shown)
    (folder / "report.html").write_text(page, "utf-8")
    return pairs
