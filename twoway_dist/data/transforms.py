"""Transforms of the cells, recorded in the data's attributes so that each is applied once."""

import re
from collections.abc import Callable
from fnmatch import fnmatchcase
from functools import partial
from typing import Any, NamedTuple
from urllib.parse import unquote

import dask.array as da
import numpy as np
import xarray as xr

from twoway_dist.data.arrays import as_array
from twoway_dist.data.backgrounds import backgrounds_of
from twoway_dist.data.binarising import LEVEL, poisson_test
from twoway_dist.data.controls import with_control
from twoway_dist.data.places import WindowLayout
from twoway_dist.data.scores import BACKGROUND_SCALES, SCALES, Scoring
from twoway_dist.engine.storage.staging import as_source, stage
from twoway_dist.errors import InputError, listed, warn
from twoway_dist.model.structures import NO_COPY
from twoway_dist.options import NONE, Transforming
from twoway_dist.store import figures

_BY_SAMPLE = " by sample"
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_SHOWN = 3  # features of a step, in a message


class TransformStep(NamedTuple):
    """As in "normal-scores by sample@H3K*|DNase"."""

    name: str
    numbers: tuple[float, ...]  # such as a threshold
    is_by_sample: bool
    patterns: list[str]  # of the features that it takes; with none, it takes all

    @property
    def has_figures(self) -> bool:
        return self.name in (*SCALES, *BACKGROUND_SCALES, "poisson-test")

    def rows(self, features: np.ndarray) -> np.ndarray:
        patterns = set(self.patterns)
        wild = [pattern for pattern in patterns if set(pattern) & set("*?[")]
        return np.array(
            [
                not patterns or name in patterns or any(fnmatchcase(name, p) for p in wild)
                for name in features.astype(str)
            ]
        )


class _Figures(NamedTuple):
    step: int
    samples: list[str]
    features: np.ndarray
    work: Callable[[], np.ndarray]  # which gives (sample, feature, figure)


def _cellwise(
    data: xr.DataArray, function: Callable[..., Any], needs: str = "", above: float = -np.inf
) -> xr.DataArray:
    apply = partial(_checked_block, function, needs, above, data["feature"].values)
    cells = (
        da.map_blocks(apply, data.data, dtype=np.float64, meta=np.empty((0, 0)))
        if data.chunks
        else apply(data.values)
    )
    return data.copy(deep=False, data=cells)


def _checked_block(
    function: Callable[..., Any],
    needs: str,
    above: float,
    names: np.ndarray,
    cells: np.ndarray,
    block_info: Any = None,
) -> np.ndarray:
    if needs and (cells <= above).any():
        at = np.argwhere(cells <= above)[0]
        i, j = at + ([0, 0] if block_info is None else [a for a, _ in block_info[None]["array-location"]])
        raise InputError(f"{needs}; feature {str(names[i])!r} has {cells[tuple(at)]:g} at window {j}")
    return function(cells.astype(np.float64))


def _at_least(level: float, cells: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(cells), np.nan, cells >= level)


def _floored_log2(cells: np.ndarray) -> np.ndarray:
    return np.log2(np.maximum(cells, NO_COPY))


def _clipped(low: float, high: float, cells: np.ndarray) -> np.ndarray:
    """An infinite cell stays, to be refused by name."""
    return np.where(np.isinf(cells), cells, np.clip(cells, low, high))


def _step(text: str) -> TransformStep:
    text, _, chosen = text.partition("@")
    name = text.removesuffix(_BY_SAMPLE)
    patterns = [unquote(p) for p in chosen.split("|") if p]
    if level := re.fullmatch(f"threshold[:=]({_NUMBER})", name):
        return TransformStep("threshold", (float(level[1]),), False, patterns)
    if limits := re.fullmatch(f"clip[:=]({_NUMBER}):({_NUMBER})", name):
        low, high = map(float, limits.groups())
        if low > high:
            raise InputError(f"the limits of {name!r} must be the lower and then the upper")
        return TransformStep("clip", (low, high), False, patterns)
    if level := re.fullmatch(r"poisson-test(?:[:=]((\d+\.?\d*|\.\d+)(e-?\d+)?))?", name):
        if not 0 < (chance := float(level[1] or LEVEL)) < 1:
            raise InputError(f"the level of {name!r} is a probability, such as 1e-4")
        return TransformStep("poisson-test", (chance,), True, patterns)
    if name not in (plain := (*SCALES, *BACKGROUND_SCALES, "log1p", "log2", "asinh")):
        every = [*plain, "clip:LOW:HIGH", "threshold:X", "poisson-test"]
        raise InputError(f"unknown transform {name!r}; there are {listed(every, len(every))}")
    return TransformStep(name, (), name != text or name in BACKGROUND_SCALES, patterns)


def _steps(names: str) -> list[str]:
    if not isinstance(names, str):
        raise InputError(f"a transform is given by its name, not {names!r}")
    return [name.strip() for name in names.split(",") if name.strip() not in ("", NONE)]


def steps_of(names: str) -> list[TransformStep]:
    return [_step(name) for name in _steps(names)]


def check_transform(names: str) -> None:
    steps_of(names)


def brief(names: str) -> str:
    """A transform as a message shows it, with only the first few features of each step."""
    steps = []
    for step in _steps(names):
        parts = step.split("|")
        rest = len(parts) - _SHOWN
        steps.append("|".join(parts[:_SHOWN]) + (f" and {rest:,} more" if rest > 0 else ""))
    return ",".join(steps)


def has_figures(names: str) -> bool:
    return any(step.has_figures for step in steps_of(names))


def transform(
    data: xr.DataArray, name: str, by: str | None = None, *, control: xr.DataArray | None = None
) -> xr.DataArray:
    """The work of `tw.transform`, which describes the arguments."""
    steps = _steps(name)
    done = _steps(getattr(data, "attrs", {}).get("transform", ""))
    if Transforming(transform_by=by).transform_by:
        if not has_figures(name):
            raise InputError(
                "a transform by sample needs normal-scores, z-scores or poisson-test among its steps"
            )
        steps = [re.sub(rf"^({'|'.join(SCALES)})(?=@|$)", rf"\1{_BY_SAMPLE}", step) for step in steps]
    if control is not None:
        if not any(step.startswith("poisson-test") for step in steps):
            raise InputError(f"a control serves only the transform 'poisson-test', not {name!r}")
        data = with_control(as_array(data), control)
    return data if not steps or done[-len(steps) :] == steps else _through(data, done, steps)[0]


def apply_transform(
    data: xr.DataArray, names: str, kept: xr.DataArray | None = None
) -> tuple[xr.DataArray, list[bool]]:
    """The data as a model with these transforms expects it: with those that it has not had yet.

    They take any figures that the model `kept`. For each that has figures, also says whether those sufficed.
    """
    wanted = _steps(names)
    done = _steps(data.attrs.get("transform", ""))
    if not wanted or wanted == done:
        return data, []
    if wanted[: len(done)] != done:
        check_transform(names)
        raise InputError(
            f"the model expects the transform {brief(names)!r}, but the data has had "
            f"{brief(','.join(done))!r}; give the original values"
        )
    return _through(data, done, wanted[len(done) :], kept)


def figures_for(
    kept: xr.DataArray | None, step: int, samples: list[str], features: np.ndarray
) -> np.ndarray | None:
    if kept is None:
        return None
    step_figures = kept.isel(transform_row=kept["transform_step"].values == step).swap_dims(
        transform_row="transform_sample"
    )
    step_figures = step_figures.assign_coords(
        {dim: step_figures[dim].values.astype(str) for dim in step_figures.dims[:2]}
    )
    return step_figures.reindex(transform_sample=samples, feature=features.astype(str)).values


def _take(
    step: TransformStep, data: xr.DataArray, places: WindowLayout, kept: np.ndarray | None
) -> tuple[xr.DataArray, Any]:
    """The transformed data, and a function that gives any figures."""
    if step.name == "poisson-test":
        data, rates = poisson_test(step.numbers[0], data, kept)
        return data, lambda: rates
    if step.name in SCALES:
        scoring = Scoring(SCALES[step.name], data["feature"].values, places, kept)
        return data.copy(deep=False, data=scoring.scores(data.data)), partial(scoring.figures, data.data)
    if step.name in BACKGROUND_SCALES:
        staged = stage(data)
        found = _background_figures(step.name, staged, places, kept)
        data = staged if staged.chunks else data  # so that a small lazy array stays lazy
        scoring = Scoring(BACKGROUND_SCALES[step.name], data["feature"].values, places, found)
        return data.copy(deep=False, data=scoring.scores(data.data)), lambda: found
    if step.name == "log1p":
        return _cellwise(data, np.log1p, "log1p needs values above -1", -1.0), None
    if step.name == "log2":
        return _cellwise(data, _floored_log2, "log2 needs ratios from 0 up", -1e-300), None
    if step.name == "clip":
        return _cellwise(data, partial(_clipped, step.numbers[0], step.numbers[1])), None
    return _cellwise(data, np.arcsinh if step.name == "asinh" else partial(_at_least, step.numbers[0])), None


def _background_figures(
    name: str, data: xr.DataArray, places: WindowLayout, kept: np.ndarray | None
) -> np.ndarray:
    """(sample, feature, 2): those that were `kept`, and else the data's own."""
    if kept is not None and not np.isnan(kept[..., :2]).any():
        return kept[..., :2]
    found = backgrounds_of(as_source(data.data), places)
    own = np.stack([found.edge, found.mean] if name == "above-background" else [found.mean, found.spread], -1)
    return own if kept is None else np.where(np.isnan(kept[..., :2]), own, kept[..., :2])


def _through(
    data: xr.DataArray, done: list[str], texts: list[str], kept: xr.DataArray | None = None
) -> tuple[xr.DataArray, list[bool]]:
    dims = data.dims if isinstance(data, xr.DataArray) else ()
    steps = [_step(text) for text in texts]
    data = as_array(data)
    new_figures: list[_Figures] = []
    sufficed = []
    before = data.attrs
    whole = WindowLayout([""], [""], np.zeros(1, int), np.array([0, data.shape[1]]))
    for n, step in enumerate(steps, len(done)):
        rows = step.rows(data["feature"].values)
        places = WindowLayout.of(data) if step.is_by_sample else whole
        if not rows.any():
            warn(f"no feature matches {listed(step.patterns)}, so none takes {step.name}")
            continue
        part = data if rows.all() else data.isel(feature=rows)
        kept_figures = figures_for(
            kept if step.has_figures else None, n, places.samples, part["feature"].values
        )
        part, work = _take(step, part, places, kept_figures)
        if work:
            new_figures.append(_Figures(n, places.samples, part["feature"].values, work))
            sufficed.append(kept_figures is not None and not np.isnan(kept_figures[..., 0]).any())
        if not rows.all():
            order = np.argsort(np.argsort(~rows, kind="stable"))
            cells = np.concatenate([part.data, data.data[~rows]])[order]
            part = data.drop_vars(set(data.coords) - set(part.coords)).copy(deep=False, data=cells)
        data = part
    attrs = {"transform": ",".join(done + texts)}
    if new_figures and kept is None:
        gather = partial(_gathered, before, new_figures, data["feature"].values)
        attrs[figures.KEY] = figures.ticket(gather) if data.chunks else figures.as_text(gather())
    return data.drop_encoding().assign_attrs(attrs).transpose(*dims), sufficed


def _gathered(attrs: dict[Any, Any], new_figures: list[_Figures], features: np.ndarray) -> xr.DataArray:
    """Return the new steps' figures as one array, after those of earlier steps, which `attrs` holds."""
    earlier = figures.figures_of(attrs)
    parts = [] if (earlier) is None else [earlier]
    parts += [
        figures.labelled(new.work(), [new.step] * len(new.samples), new.samples, new.features)
        for new in new_figures
    ]
    size = max(part.sizes["figure"] for part in parts)
    names = features.astype(str)
    parts = [part.reindex(feature=names).pad(figure=(0, size - part.sizes["figure"])) for part in parts]
    return xr.concat(parts, "transform_row", coords="minimal", compat="override", join="override")
