"""Values on the scale of a model's transform, taken back to the scale of the data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from twoway_dist.data.places import WindowLayout
from twoway_dist.data.scores import BACKGROUND_SCALES, SCALES
from twoway_dist.data.transforms import TransformStep, figures_for, steps_of
from twoway_dist.errors import InputError

_INVERSES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "log1p": np.expm1,
    "log2": np.exp2,
    "asinh": np.sinh,
    "clip": np.asarray,
}
_SCALES = SCALES | BACKGROUND_SCALES


def has_inverse(names: str) -> bool:
    return all(step.name in _INVERSES | _SCALES for step in steps_of(names))


@dataclass
class _Undoing:
    step: TransformStep
    rows: np.ndarray  # the features that took the step
    places: WindowLayout
    figures: np.ndarray | None  # (sample, feature, figure)

    def apply(self, cells: np.ndarray, span: slice) -> None:
        if self.figures is None:
            cells[self.rows] = _INVERSES[self.step.name](cells[self.rows])
            return
        for sample, part in self.places.within(span):
            for i in self.rows:
                figures = self.figures[sample, i]
                is_known = not np.isnan(figures[0])  # a feature may have no cell in a sample
                cells[i, part] = (
                    _SCALES[self.step.name].to_cells(cells[i, part], figures) if is_known else np.nan
                )


class Inverse:
    """Undoes a transform in any span of windows, a step at a time from the last."""

    def __init__(self, data: xr.DataArray, names: str, figures: Sequence[xr.DataArray]) -> None:
        """Each sample and feature takes the first of the `figures` that has any for it."""
        if not has_inverse(names):
            raise InputError(
                f"the transform {names[:60]!r} makes marks of 0 and 1, and cannot be undone; scale='model' "
                "gives each mark's probability"
            )
        features = data["feature"].values
        whole = WindowLayout([""], [""], np.zeros(1, int), np.array([0, data.sizes["window"]]))
        self.steps = []
        for n, step in enumerate(steps_of(names)):
            places = WindowLayout.of(data) if step.is_by_sample else whole
            found = _first_known(figures, n, places.samples, features) if step.has_figures else None
            self.steps.append(_Undoing(step, np.flatnonzero(step.rows(features)), places, found))

    def __call__(self, cells: np.ndarray, span: slice) -> None:
        """Change (feature, window) values in place."""
        for step in reversed(self.steps):
            step.apply(cells, span)


def _first_known(
    figures: Sequence[xr.DataArray], step: int, samples: list[str], features: np.ndarray
) -> np.ndarray:
    if not figures:
        raise InputError(
            "neither the model nor the data keeps the transform's figures; give the original values"
        )
    found = np.full((len(samples), len(features), max(x.sizes["figure"] for x in figures)), np.nan)
    for source in figures:
        values = figures_for(source, step, samples, features)
        assert values is not None
        is_open = np.isnan(found[..., 0])
        found[is_open, : values.shape[2]] = values[is_open]
    return found
