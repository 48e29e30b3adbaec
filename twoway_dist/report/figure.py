"""The still form of the report's figure: the data by cluster, under the states, beside the means."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from twoway_dist.data.regressors import depth_kind
from twoway_dist.model.families import family_named
from twoway_dist.options import DEPTH
from twoway_dist.report import overview, sample_views
from twoway_dist.report.colours import DIVERGING, SEQUENTIAL, css, shaded
from twoway_dist.report.genome_axis import GenomeAxis
from twoway_dist.report.heat import inline
from twoway_dist.report.legend import Legend
from twoway_dist.report.picture import shown_features

PIXELS = 800
SHADES = 65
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
        self.order = sample_views.cluster_order(clusters[features], self.legend)
        self.features = features[self.order]
        self.clusters = clusters[features[self.order]]
        self.means = np.vstack([np.full(self.model.sizes["state"], np.nan), self.model["means"].values])
        self.axis = GenomeAxis.of(self.labels)

    @cached_property
    def path(self) -> overview.StateRuns:
        return overview.state_runs(self.labels)

    @cached_property
    def own_paths(self) -> dict[int, overview.StateRuns]:
        return overview.own_paths(self.labels)

    @property
    def names(self) -> list[str]:
        return self.labels["feature"].values[self.features].astype(str).tolist()

    @property
    def height(self) -> int:
        """Of a sample's rows on the page, in pixels."""
        rows = len(self.features)
        return max(min(24, 9 + 120 // rows) * rows, 48) if rows <= _NAMED else _HEIGHT

    def stack(self, most_pixels: int) -> list[sample_views.SampleView]:
        """Results that were stored without their data have the fitted means in its place."""
        if self.has_cells:
            cells, step = self.cells(), self.kept.attrs["picture_step"]
        else:
            step = -(-self.labels.sizes["window"] // (4 * most_pixels))
            at = self.path.edges.searchsorted(np.arange(0, self.labels.sizes["window"], step), "right") - 1
            cells = np.c_[np.full(len(self.features), np.nan), self.means[self.clusters]][
                :, self.path.states[at]
            ]
        return sample_views.stack(
            self.axis,
            self.axis.pixels(most_pixels),
            sample_views.named_paths(self.path, self.own_paths, self.legend),
            self.legend.states.order,
            sample_views.Rows(self.names, self.clusters, cells, step),
            sample_views.open_count(len(self.axis.samples), len(self.features)),
        )

    def examples(self) -> tuple[np.ndarray, np.ndarray]:
        """Single windows as (row, example), in the order of the states; and their states."""
        states = self.kept["example_state"].values
        order = np.argsort(self.legend.states.order.argsort()[states - 1], kind="stable")
        return self.cells("example_cells")[:, order], states[order]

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

    def shares(self, values: np.ndarray, is_averaged: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Each (..., row, column) value's place in the colours from 0 to 1, and the values at their ends.

        Averaging fades values, so the colours then reach only as far as nearly all of them do.
        """
        low, high, diverges = self.scale
        reach = 1.0
        centre = 0.5 * diverges
        away = (values - low[:, None]) / (high - low)[:, None] - centre
        if is_averaged and np.isfinite(away).any():
            reach = float(np.clip(np.nanquantile(np.abs(away), 1 - TAIL) / (1 - centre), LEAST_REACH, 1))
        ends = low[0] + (high[0] - low[0]) * (centre + reach * (np.array([0, 1]) - centre))
        return np.clip(centre + away / reach, 0, 1), ends

    def is_averaged(self, pixels: int) -> bool:
        return self.labels.sizes["window"] > pixels * len(self.axis.samples)

    def _picture(self, shares: np.ndarray) -> str:
        shades = np.where(np.isnan(shares), SHADES, shares * (SHADES - 1)).round()
        return inline(shades[:: -(-len(shades) // (2 * _HEIGHT))], self.palette)

    def _words(self, ends: np.ndarray) -> list[str]:
        return ["low", "high"] if self.model.attrs["family"] == "mixed" else [f"{end:.3g}" for end in ends]

    def still(self, titles: list[str]) -> dict[str, Any]:
        """Return the pictures, labels and sizes from which the template draws the figure."""
        states = self.legend.states
        rows = len(self.features)
        views = self.stack(PIXELS)
        values = np.array([view.values for view in views if view.values is not None])
        shares, ends = self.shares(values, self.is_averaged(PIXELS))
        means, mean_ends = self.shares(self.means[self.clusters][:, states.order])
        ticks, title = self.axis.ticks(PIXELS // 7)
        context = {
            "height": self.height,
            "names": self.names if rows <= _NAMED else [],
            "rows": rows,
            "groups": [
                (u, size, css(self.legend.clusters.colours[u]), titles[u - 1] if u else "no data")
                for u, _, size in sample_views.groups_of(self.clusters)
            ],
            "samples": [
                {
                    "name": view.name,
                    "bars": [(name, inline(bar, states.colours)) for name, bar in view.bars.items()],
                    "values": self._picture(shares[n]) if n < len(shares) else None,
                }
                for n, view in enumerate(views)
            ],
            "heading": inline(states.order[None] + 1, states.colours),
            "ticks": ticks,
            "title": title,
            "bar": inline(np.arange(SHADES)[None], self.palette),
            "unit": self.unit,
            "ends": self._words(ends),
            "means": self._picture(means),
            "mean_ends": self._words(mean_ends),
            "examples": None,
        }
        if self.has_cells:
            examples, example_states = self.examples()
            context["examples"] = self._picture(self.shares(examples)[0])
            context["blocks"] = [(v - 1, size) for v, _, size in sample_views.groups_of(example_states)]
        return context

    @property
    def unit(self) -> str:
        family = self.model.attrs["family"]
        transform = self.model.attrs.get("transform", "")
        if family == "mixed":
            return "value, on each feature's own scale"
        if "state_copies" in self.model:
            return "ratio, evened for depth" if family_named(family).counts else "log2 ratio"
        if "depth" in self.model:
            return "count over the feature's " + ("mean" if depth_kind(self.model) == DEPTH else "background")
        if family in _SHARES:
            return "share of windows with the mark" if family == "bernoulli" else "share of successes"
        return f"value after {transform[:60]}" if transform else "value"
