"""The still form of the report's figure: the data by cluster, under the states, beside the means."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from twoway_dist.data.chains import chromosome_runs
from twoway_dist.data.regressors import depth_kind
from twoway_dist.engine.storage.lazy_arrays import values_at
from twoway_dist.model.families import family_named
from twoway_dist.options import DEPTH
from twoway_dist.report import overview
from twoway_dist.report.colours import DIVERGING, SEQUENTIAL, css, shaded
from twoway_dist.report.heat import inline
from twoway_dist.report.legend import Legend
from twoway_dist.report.picture import shown_features

PIXELS = 800
SHADES = 65
_STRIP = 22
_NAMED = 130  # rows, up to which they get their names
_HEIGHT = 560  # pixels, for more rows than that
_SHARES = ("bernoulli", "binomial", "beta-binomial")
TAIL = 0.005  # of the cells that are drawn
LEAST_REACH = 0.002  # of the scale, where averaging has faded them


@dataclass
class Figure:
    model: xr.Dataset
    labels: xr.Dataset
    legend: Legend
    kept: xr.Dataset  # which has no picture if an earlier release wrote the results

    def __post_init__(self) -> None:
        clusters = self.labels["feature_cluster"].values
        self.has_cells = "picture_cells" in self.kept
        features = (
            self.kept["picture_feature"].values if self.has_cells else shown_features(clusters, _HEIGHT)
        )
        ranks = np.r_[len(self.legend.clusters.names), self.legend.clusters.order.argsort()]
        self.order = np.argsort(ranks[clusters[features]], kind="stable")
        self.features = features[self.order]
        self.clusters = clusters[features[self.order]]
        self.means = np.vstack([np.full(self.model.sizes["state"], np.nan), self.model["means"].values])
        self.runs = chromosome_runs(self.labels)

    @cached_property
    def path(self) -> overview.StateRuns:
        return overview.state_runs(self.labels)

    def cells(self, name: str = "picture_cells") -> np.ndarray:
        return self.kept[name].values[self.order]

    @cached_property
    def scale(self) -> tuple[np.ndarray, np.ndarray, bool]:
        """Each row's values at the two ends of the colours, and whether those diverge from their middle."""
        seen = self.cells("example_cells") if self.has_cells else self.means[self.clusters]
        family = self.model.attrs["family"]
        ones = np.ones(len(seen))
        if family == "mixed":  # each cluster has its own units
            low = self.means[self.clusters].min(1)
            span = np.ptp(self.means[self.clusters], 1)
            return np.nan_to_num(low), np.nan_to_num(low + np.where(span > 0, span, 1), nan=1), False
        if family in _SHARES:
            return 0 * ones, ones, False
        if "state_copies" in self.model and np.isfinite(seen).any():  # losses are blue, and gains red
            middle = float(np.nanmedian(self.cells() if self.has_cells else seen))
            reach = middle if family_named(family).counts else 1.0
            return (middle - reach) * ones, (middle + reach) * ones, True
        low, high = np.nanquantile(seen, [0.02, 0.98]) if np.isfinite(seen).any() else (0, 1)
        high = high if high > low else max(np.nanmax(seen, initial=low), low + 1e-9)
        if "depth" in self.model and high < 4:
            reach = max(1 - low, high - 1)
            return (1 - min(reach, 1)) * ones, (1 + min(reach, 1)) * ones, True
        if low < -high / 4 < 0 < -low / 4 < high:
            return -max(-low, high) * ones, max(-low, high) * ones, True
        return low * ones, high * ones, False

    @cached_property
    def palette(self) -> np.ndarray:
        """The last colour is that of a missing cell."""
        return shaded(np.r_[np.linspace(0, 1, SHADES), np.nan], DIVERGING if self.scale[2] else SEQUENTIAL)

    def _painted(self, values: np.ndarray, is_averaged: bool = False) -> tuple[str, list[str]]:
        """A picture of the rows, and the values at the ends of its colours."""
        low, high, diverges = self.scale
        reach = 1.0
        centre = 0.5 * diverges
        away = (values - low[:, None]) / (high - low)[:, None] - centre
        if is_averaged and np.isfinite(away).any():
            reach = float(np.clip(np.nanquantile(np.abs(away), 1 - TAIL) / (1 - centre), LEAST_REACH, 1))
        shades = np.where(np.isnan(away), SHADES, np.clip(centre + away / reach, 0, 1) * (SHADES - 1)).round()
        ends = low[0] + (high[0] - low[0]) * (centre + reach * (np.array([0, 1]) - centre))
        words = ["low", "high"] if self.model.attrs["family"] == "mixed" else [f"{end:.3g}" for end in ends]
        return inline(shades[:: -(-len(shades) // (2 * _HEIGHT))], self.palette), words

    def _axis(self) -> list[tuple[float, str]]:
        """Labels, each with its share of the way along."""
        count = self.labels.sizes["window"]
        samples: dict[str | None, list[slice]] = {}
        for sample, chrom, span in self.runs:
            samples.setdefault(sample if self.runs[0][0] != self.runs[-1][0] else chrom, []).append(span)
        if len(samples) > 1:
            parts = [
                (spans[0].start / count, spans[-1].stop / count, str(name)) for name, spans in samples.items()
            ]
            short = [(a, b, name.removeprefix("chr") if len(parts) > 8 else name) for a, b, name in parts]
            return [((a + b) / 2, name) for a, b, name in short if (b - a) * PIXELS > 7 * len(name)]
        at = np.unique(((np.arange(6) + 0.5) * count / 6).astype(int))
        name = next((coord for coord in ("start", "window") if coord in self.labels.coords), None)
        values = values_at(self.labels[name].variable, at) if name else at
        return [
            (
                (j + 0.5) / count,
                f"{position:,}" if name == "start" and values.dtype.kind in "iu" else str(position),
            )
            for j, position in zip(at, values, strict=True)
        ]

    def still(self, titles: list[str]) -> dict[str, Any]:
        """Return the pictures, labels and sizes from which the template draws the figure."""
        states = self.legend.states
        rows = len(self.features)
        count = self.labels.sizes["window"]
        path = overview.stacked(self.path, min(PIXELS, count), _STRIP, states.order)
        firsts = np.flatnonzero(np.diff(self.clusters, prepend=-1))
        context = {
            "height": max(min(24, 9 + 360 // rows) * rows, 48) if rows <= _NAMED else _HEIGHT,
            "names": self.labels["feature"].values[self.features].astype(str).tolist()
            if rows <= _NAMED
            else [],
            "rows": rows,
            "groups": [
                (u, size, css(self.legend.clusters.colours[u]), titles[u - 1] if u else "no data")
                for u, size in zip(self.clusters[firsts], np.diff(np.r_[firsts, rows]), strict=True)
            ],
            "path": inline(path, states.colours),
            "heading": inline(states.order[None] + 1, states.colours),
            "axis": self._axis(),
            "bar": inline(np.arange(SHADES)[None], self.palette),
            "unit": self.unit,
            "examples": None,
        }
        context["means"], context["mean_ends"] = self._painted(self.means[self.clusters][:, states.order])
        if not self.has_cells:
            fitted = np.c_[np.full(rows, np.nan), self.means[self.clusters]][:, path[_STRIP // 2]]
            return context | dict(zip(("cells", "ends"), self._painted(fitted), strict=True))
        cells, step = overview.coarsened(self.cells(), PIXELS)
        context["cells"], context["ends"] = self._painted(cells, step * self.kept.attrs["picture_step"] > 1)
        example_states = self.kept["example_state"].values
        order = np.argsort(states.order.argsort()[example_states - 1], kind="stable")
        context["examples"] = self._painted(self.cells("example_cells")[:, order])[0]
        context["blocks"] = [
            (v, np.count_nonzero(example_states == v + 1)) for v in states.order if v + 1 in example_states
        ]
        return context

    @property
    def unit(self) -> str:
        family = self.model.attrs["family"]
        transform = self.model.attrs.get("transform", "")
        if family == "mixed":
            return "each feature on its own scale"
        if "depth" in self.model:
            return "count over the feature's " + ("mean" if depth_kind(self.model) == DEPTH else "background")
        if family in _SHARES:
            return "share of ones" if family == "bernoulli" else "share of successes"
        return f"value after {transform[:60]}" if transform else "value"
