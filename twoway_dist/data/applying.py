"""A model applied to other data: its features matched, its figures used, and every difference named."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from twoway_dist.data import depths
from twoway_dist.data.places import WindowLayout, are_same, spans_of, window_width
from twoway_dist.data.transforms import apply_transform, brief, has_figures
from twoway_dist.data.untransforming import Inverse
from twoway_dist.errors import InputError, listed, warn
from twoway_dist.model import checking
from twoway_dist.model.conversion import as_parameters
from twoway_dist.store import figures


def training_summary(data: xr.DataArray, places: WindowLayout) -> xr.Dataset:
    """What a fit keeps of its data, to tell other data from it."""
    kept = xr.Dataset({"fitted_span": spans_of(data, places)})
    if (data_figures := figures.figures_of(data.attrs)) is not None:
        kept[figures.KEY] = data_figures.reindex(feature=data["feature"].values.astype(str)).drop_vars(
            "feature"
        )
    width = window_width(data)
    return kept.assign_attrs(window_width=width) if (width) else kept


class MatchedData:
    """Data with its features matched to a model's, and with the model's transform applied.

    `data` is as the model expects it. Each of the `notes` has been given as a warning.
    """

    def __init__(self, data: xr.DataArray, model: xr.Dataset, transform_from: str | None) -> None:
        self.model = model
        self.whole = data
        self.notes: list[str] = []
        self.places = WindowLayout.of(data)
        self._say(*checking.about_start(as_parameters(model)))
        self.is_on_fitted = "fitted_span" in model and are_same(
            model["fitted_span"], spans_of(data, self.places)
        )
        self.asked = transform_from
        self._sufficed: list[bool] = []
        self._keeps = transform_from == "model" or (transform_from is None and not self.is_on_fitted)
        before = model.attrs.get("window_width", 0)
        now = window_width(data)
        if before and now and abs(before - now) > 1:
            self._say(
                f"the model was fitted on windows of {before:,} bases and the data's have {now:,}, so its "
                f"transitions and perhaps its means do not apply; read the data with --window {before}, or "
                "fit again"
            )
        self.untransformed = self._with_known_features(data)
        self.data = self._transformed(self.untransformed)

    def _say(self, *notes: str) -> None:
        for note in notes:
            self.notes.append(note)
            warn(note)

    def _with_known_features(self, data: xr.DataArray) -> xr.DataArray:
        model = self.model
        if "feature" not in model.coords:
            return data
        fitted, given = (pd.Index(source["feature"].values.astype(str)) for source in (model, data))
        is_new = ~given.isin(fitted)
        absent = fitted[~fitted.isin(given)]
        fixed = model["known_cluster"].values if "known_cluster" in model else np.zeros(1)
        if is_new.all() and fixed.all():
            raise InputError(
                f"the model knows its features by name ({listed(fitted)}), and the data has none of them "
                f"({listed(given)})"
            )
        if len(absent) and not is_new.all():
            self._say(
                f"the data lacks the model's {listed(absent)}, so the states rest on the other features"
            )
        if not is_new.any():
            return data
        if fixed.all() and len(set(fixed)) == len(fixed):
            self._say(
                f"the model has a cluster for each feature and none for {listed(given[is_new])}, which are "
                "left out and get cluster 0; fit again to use them"
            )
            return data.isel(feature=~is_new)
        self._say(
            f"{is_new.sum():,} feature(s) are new to the model, and each gets the cluster that suits it "
            f"best: {listed(given[is_new])}"
        )
        return data

    def _transformed(self, data: xr.DataArray) -> xr.DataArray:
        wanted = self.model.attrs.get("transform", "")
        had = data.attrs.get("transform", "")
        kept = self.model.get(figures.KEY)
        if self.model.attrs.get("transform") == "" and had:
            self._say(f"the data has had the transform {brief(had)!r}, and the model's data had none")
        if self.asked == "model" and kept is None and has_figures(wanted):
            raise InputError(
                "the model keeps no figures of its transform; fit it again, or give --transform-from data"
            )
        if (
            self._keeps
            and kept is not None
            and has_figures(had)
            and _differ(kept, figures.figures_of(data.attrs))
        ):
            fault = f"the data has had {brief(had)!r} by its own figures, which"
            if self.asked:
                raise InputError(f"{fault} cannot be undone; give the original values")
            self._say(
                f"{fault} put other windows than the model's on another scale; give the original values"
            )
        if kept is not None and "poisson-test" in wanted and "poisson-test" not in had:
            step = [name.startswith("poisson-test") for name in wanted.split(",")].index(True)
            was_backed = bool((kept.values[kept["transform_step"].values == step, :, 1] == 1).any())
            if was_backed != ("control" in data.coords):
                self._say(
                    f"only the {'model' if was_backed else 'data'}'s marks are tested against a control; "
                    "give both one (--control), or neither"
                )
        data, self._sufficed = apply_transform(data, wanted, kept if self._keeps else None)
        if self._sufficed and kept is None and self._keeps:
            self._say(
                f"the model keeps no figures of {brief(wanted)!r}, so the data took its own, which is right "
                "only on the windows that were fitted; fit it again to keep them, or give --transform-from "
                "data"
            )
        return data

    def inverse(self) -> Inverse:
        """What undoes the model's transform, by the figures that these cells took."""
        names = self.model.attrs.get("transform", "")
        kept = self.model.get(figures.KEY)
        transformed = self.data
        is_by_model = self._keeps and kept is not None and bool(self._sufficed)
        if is_by_model and not all(self._sufficed):  # the data's own stood in for some, and were not kept
            transformed = apply_transform(self.untransformed, names)[0]
        own = figures.figures_of(transformed.attrs)
        ordered = (kept, own) if is_by_model else (own, kept)
        return Inverse(self.data, names, [x for x in ordered if x is not None])

    def depths(self, data_depths: xr.DataArray) -> xr.DataArray:
        """Return the depths to use: the model's where they apply, and otherwise `data_depths`."""
        sufficed = False
        if self._keeps and "depth" in self.model:
            data_depths, sufficed = depths.with_kept(data_depths, self.model)
        self._sufficed.append(sufficed)
        return data_depths

    @property
    def attrs(self) -> dict[str, Any]:
        """Whose figures were used, if any were, and why."""
        if not self._sufficed:
            return {}
        source = "model" if self._keeps and all(self._sufficed) else "data"
        if self._keeps and source == "data":
            told = "the data's own figures, for the samples and features that the model has none for"
        elif self.asked:
            told = f"the {source}'s figures, as asked"
        elif self._keeps:
            told = "the model's figures, since these are not the windows that it was fitted on"
        else:
            told = "the data's own figures, since it is a sample on the windows that were fitted"
        return {"transform_from": source, "scaling": f"The cells were scaled by {told}"}

    def on_all_features(self, result: Any, fill: Any) -> Any:
        """A result with the features that were left out too."""
        if self.whole.sizes["feature"] == self.data.sizes["feature"]:
            return result
        notes = {
            name: c.variable
            for name, c in self.whole.coords.items()
            if "feature" in c.dims and name != "feature"
        }
        result = result.drop_vars(notes, errors="ignore").reindex(
            feature=self.whole["feature"].values, fill_value=fill
        )
        return result.assign_coords({name: c for name, c in notes.items() if c.ndim == 1})


def _differ(kept: xr.DataArray, data_figures: xr.DataArray | None) -> bool:
    """Whether the data's figures are others than the model's, for a step and sample that both have."""
    if data_figures is None:
        return False
    index = ["transform_step", "transform_sample"]
    pair = (
        array.assign_coords(feature=array["feature"].astype(str)).set_index(transform_row=index)
        for array in (kept, data_figures)
    )
    a, b = xr.align(*pair, exclude=["figure"])
    return not np.allclose(a[..., :2], b[..., :2], equal_nan=True) or not np.allclose(
        a.sum("figure"), b.sum("figure")
    )
