"""report.html: one file of text, tables and inline pictures. The templates escape everything."""

import base64
import io
from collections.abc import Sequence
from functools import cache
from typing import Any

import jinja2
import numpy as np
import pandas as pd
import xarray as xr
from PIL import Image

from twoway_dist.api.models import ERROR, extra_names, flattened
from twoway_dist.api.segments import is_genomic
from twoway_dist.model.families import family_named
from twoway_dist.report import overview
from twoway_dist.report.colours import DIVERGING, SEQUENTIAL, cluster_colours, shaded, state_colours
from twoway_dist.version import __version__

_PIXELS, _STRIPS, _NAMES = 900, 60, 300
_MEANS = 20_000  # cells of their table; a browser is slow with many more
_HIDDEN = {"warnings", "converged", "scaling"}


def length(bases: float) -> str:
    unit = int(np.clip(np.log10(max(bases, 1)) // 3, 0, 3))
    return f"{bases / 1000**unit:.{3 if bases / 1000**unit < 999.5 else 4}g} {('bp', 'kb', 'Mb', 'Gb')[unit]}"


def _css(colour: Sequence[int]) -> str:
    return "#" + bytes(colour).hex()


def _picture(pixels: np.ndarray) -> str:
    Image.fromarray(pixels).save(buffer := io.BytesIO(), "png")
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("twoway_dist.report")
    return jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )


def _heat(
    values: np.ndarray, shares: np.ndarray, scale: Sequence[Sequence[int]], form: str, errors: Any = None
) -> list[list[dict[str, str]]]:
    """Table cells: each value's text and any standard error, on the colour of its share from 0 to 1."""
    errors = np.full(values.shape, np.nan) if errors is None else np.asarray(errors)
    return [
        [
            {
                "text": "" if np.isnan(value) else format(value, form),
                "error": "" if np.isnan(error) else f"{error:.2g}",
                "fill": _css(colour),
                "ink": "#000" if colour @ [0.3, 0.6, 0.1] > 125 else "#fff",
            }
            for value, colour, error in zip(row, colours, own, strict=True)
        ]
        for row, colours, own in zip(values, shaded(shares, scale), errors, strict=True)
    ]


def _means(model: xr.Dataset) -> list[list[dict[str, str]]]:
    model = model.isel(cluster=slice(_MEANS // model.sizes["state"]))
    means, family, errors = model["means"].values, model.attrs["family"], model.get(f"means{ERROR}")
    largest = np.abs(means).max()
    form = ",.0f" if largest > 500 else ".2f" if largest > 0.1 else ".2g"
    if family == "mixed":  # each cluster has its own units
        low, span = means.min(1, keepdims=True), np.ptp(means, 1, keepdims=True)
        return _heat(means, (means - low) / np.where(span > 0, span, 1), SEQUENTIAL, ".3g", errors)
    if family_named(family).mean_range == (0, 1):
        return _heat(means, means, SEQUENTIAL, ".2f", errors)
    scaled = np.log(means + 1e-3 * means.max() + 1e-300) if family_named(family).counts else means
    scaled = scaled - np.average(scaled, 0, model["weights"].values) @ model["stationary"].values
    return _heat(means, 0.5 + scaled / (2 * np.abs(scaled).max() or 1), DIVERGING, form, errors)


def _spreads(model: xr.Dataset) -> list[dict[str, Any]]:
    """A table for each variance or dispersion that differs by cluster or by state."""
    model, tables = model.isel(cluster=slice(_MEANS // model.sizes["state"])), []
    for name in (name for name in extra_names(model) if model[name].ndim):
        values, errors = (
            None if x is None else x.broadcast_like(model["means"]).transpose("cluster", "state").values
            for x in (model[name], model.get(name + ERROR))
        )
        assert values is not None
        is_by_cluster = "cluster" in model[name].dims
        logs = np.log(values) - np.log(np.nanmin(values))
        cells = _heat(values, logs / (np.nanmax(logs) or 1), SEQUENTIAL, ".3g", errors)
        tables.append(
            {"name": name, "is_by_cluster": is_by_cluster, "cells": cells if is_by_cluster else cells[:1]}
        )
    return tables


def _clusters(model: xr.Dataset, labels: xr.Dataset) -> list[dict[str, Any]]:
    names, own = labels["feature"].values, labels["feature_cluster"].values
    sure = labels["cluster_probability"].max("cluster").values
    colours = cluster_colours(model.sizes["cluster"])
    found = []
    for u in range(len(colours)):
        at = np.flatnonzero(own == u)
        members = [(str(names[i]), sure[i] if u and sure[i] < overview.SURE else None) for i in at[:_NAMES]]
        title = str(names[at[0]]) if len(at) == 1 else f"{len(at):,} features"
        found.append(
            {"number": u, "colour": _css(colours[u]), "size": len(at), "members": members, "title": title}
        )
    return found


def _trace(model: xr.Dataset) -> dict[str, Any] | None:
    if "loglik_trace" not in model or len(trace := model["loglik_trace"].values) < 2:
        return None
    x, y = np.linspace(110, 590, len(trace)), 130 - 115 * (trace - trace.min()) / (np.ptp(trace) or 1)
    points = " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(x, y, strict=True))
    return {
        "points": points,
        "low": f"{trace.min():,.1f}",
        "high": f"{trace.max():,.1f}",
        "iterations": len(trace) - 1,
    }


def _selection(selection: xr.Dataset | None) -> dict[str, Any] | None:
    if selection is None:
        return None
    relative = selection["relative_performance"].values
    low = min(np.nanmin(relative), selection.attrs["threshold"]) - 1e-9
    grid = {name: selection[name].values.tolist() for name in ("clusters", "states")}
    return {
        **selection.attrs,
        **grid,
        "cells": _heat(relative, (relative - low) / (1 - low), SEQUENTIAL, ".2f"),
    }


def of_fit(
    model: xr.Dataset,
    labels: xr.Dataset,
    names: list[str],
    enriched: xr.Dataset | None,
    selection: xr.Dataset | None,
) -> str:
    facts, colours, genomic = overview.state_facts(labels), state_colours(len(names)), is_genomic(labels)
    size = length if genomic else lambda windows: f"{windows:,.0f} window{'s' * (round(windows) != 1)}"
    states = [
        {
            "name": name,
            "colour": _css(colours[v + 1]),
            "share": facts.length[v] / facts.length.sum(),
            "segments": facts.segments[v],
            "median": size(facts.median[v]),
            "mean": size(facts.length[v] / max(facts.segments[v], 1)),
            "certainty": facts.certainty[v],
            "sure": facts.sure[v],
        }
        for v, name in enumerate(names)
    ]
    rows, longest, left_out = overview.strips(labels, _PIXELS, _STRIPS)
    ends = (
        labels["window"].values[[0, -1]]
        if "window" in labels.coords and len(rows) == 1 and not genomic
        else None
    )
    fold = None if enriched is None else enriched["fold_enrichment"].values.T
    transition = model["transition"].values
    scalars = {"loglik": f"{float(model['loglik']):,.8g}"} if "loglik" in model else {}
    plain = [name for name in extra_names(model) if not model[name].ndim] + ["coefficients"]
    errors = flattened(model, plain, ERROR)
    for name, x in flattened(model, plain).items():
        scalars[name.replace(":", " of ", 1)] = f"{x:,.8g}" + (
            f" ± {errors[name]:.2g}" if name in errors else ""
        )
    return (
        _templates()
        .get_template("fit.html")
        .render(
            sizes=labels.sizes,
            attrs=model.attrs,
            genomic=genomic,
            shifted=bool(model.attrs.get("offset")) or "coefficients" in model,
            warnings=[
                *dict.fromkeys([*labels.attrs.get("warnings", []), *model.attrs.get("warnings", [])]),
                *([] if enriched is None else enriched.attrs["warnings"]),
            ],
            clusters=_clusters(model, labels),
            states=states,
            sure=facts.sure @ facts.windows / facts.windows.sum(),
            means=_means(model),
            spreads=_spreads(model),
            has_errors=f"means{ERROR}" in model,
            scaling=labels.attrs.get("scaling"),
            transition=_heat(
                transition, np.sqrt(transition), SEQUENTIAL, ".2f", model.get(f"transition{ERROR}")
            ),
            initial=_heat(own := model["initial"].values[None], own, SEQUENTIAL, ".2f")
            if "initial" in model
            else None,
            strips=[(name, len(row) / _PIXELS, _picture(colours[row][None])) for name, row in rows],
            axis=("0", size(longest)) if ends is None else ends,
            left_out=left_out,
            annotations=[] if enriched is None else enriched["annotation"].values.tolist(),
            fold=None if fold is None else _heat(fold, 0.5 + np.log2(fold + 1e-9) / 8, DIVERGING, ".2f"),
            selection=_selection(selection),
            trace=_trace(model),
            settings=scalars
            | {k: v for k, v in {**model.attrs, **labels.attrs}.items() if k not in _HIDDEN and v != ""},
            version=__version__,
        )
    )


def of_batch(summary: pd.DataFrame, agreement: pd.DataFrame) -> str:
    step = max(1, -(-len(agreement) // _PIXELS))
    values = agreement.to_numpy(float)[::step, ::step]
    return (
        _templates()
        .get_template("batch.html")
        .render(
            panels=summary.astype(object).where(summary.notna(), "").to_dict("records"),
            names=agreement.index.tolist(),
            cells=_heat(values, values, SEQUENTIAL, ".2f") if len(values) <= 16 else None,
            picture=_picture(shaded(values, SEQUENTIAL)) if len(values) else None,
            version=__version__,
        )
    )
