"""report.html: one file of text, tables, pictures and scripts. The templates escape everything."""

import json
from functools import cache
from itertools import islice
from typing import Any

import jinja2
import numpy as np
import pandas as pd
import xarray as xr

from twoway_dist.analysis.enrichment import TESTS, pooled
from twoway_dist.analysis.sample_variation import Variation
from twoway_dist.analysis.segments import is_genomic
from twoway_dist.model.conversion import ERROR, extra_names, flattened
from twoway_dist.model.families import family_named
from twoway_dist.report import (
    atlas,
    charts,
    clone_results,
    gene_results,
    interactive,
    overview,
    repeatability,
)
from twoway_dist.report.by_sample import Contrasts, ranked_changes
from twoway_dist.report.colours import DIVERGING, MISSING, SEQUENTIAL, css, shaded
from twoway_dist.report.figure import Figure
from twoway_dist.report.findings import Findings, length
from twoway_dist.report.heat import Table, folds, heat, ink_on, inline
from twoway_dist.report.legend import Keys
from twoway_dist.report.meanings import cluster_titles, meanings
from twoway_dist.report.methods import methods_of
from twoway_dist.report.provenance import Provenance
from twoway_dist.report.suggestions import Suggestion
from twoway_dist.version import __version__

_PIXELS = 900
_STRIPS = 60
_NAMES = 300
_ALL_NAMES = 10_000
_PAIRS = 6
_CHECKSUMS = 200
_CHANCE = 0.05  # the q value above which an enrichment is not coloured
_MEANS = 10_000  # cells of their table; a browser is slow with many more
_HIDDEN = {"warnings", "converged", "scaling", "choices", "command", "cells_digest"}
_BYTES = 9_300_000  # that a page aims at; the figure's data takes what the rest leaves
_ARRAYS = '<script type="application/json" id="arrays">'


@cache
def templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("twoway_dist.report")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.globals |= {"version": __version__, "scripts": interactive.scripts(), "missing": MISSING}
    return environment


def _means(model: xr.Dataset) -> Table:
    model = model.isel(cluster=slice(_MEANS // model.sizes["state"]))
    means = model["means"].values
    family = model.attrs["family"]
    errors = model.get(f"means{ERROR}")
    largest = np.abs(means).max()
    form = ",.0f" if largest > 500 else ".2f" if largest > 0.1 else ".2g"
    if family == "mixed":  # each cluster has its own units
        low = means.min(1, keepdims=True)
        span = np.ptp(means, 1, keepdims=True)
        return heat(means, (means - low) / np.where(span > 0, span, 1), SEQUENTIAL, ".3g", errors)
    if family_named(family).mean_range == (0, 1):
        return heat(means, means, SEQUENTIAL, ".2f", errors)
    scaled = np.log(means + 1e-3 * means.max() + 1e-300) if family_named(family).counts else means
    scaled = scaled - np.average(scaled, 0, model["weights"].values) @ model["stationary"].values
    return heat(means, 0.5 + scaled / (2 * np.abs(scaled).max() or 1), DIVERGING, form, errors)


def _spreads(model: xr.Dataset) -> list[dict[str, Any]]:
    """A table for each variance or dispersion that differs by cluster or by state."""
    model = model.isel(cluster=slice(_MEANS // model.sizes["state"]))
    tables = []
    for name in (name for name in extra_names(model) if model[name].ndim):
        values, errors = (
            None
            if array is None
            else array.broadcast_like(model["means"]).transpose("cluster", "state").values
            for array in (model[name], model.get(name + ERROR))
        )
        assert values is not None
        is_by_cluster = "cluster" in model[name].dims
        logs = np.log(values) - np.log(np.nanmin(values))
        cells = heat(values, logs / (np.nanmax(logs) or 1), SEQUENTIAL, ".3g", errors)
        tables.append(
            {"name": name, "is_by_cluster": is_by_cluster, "cells": cells if is_by_cluster else cells[:1]}
        )
    return tables


def _clusters(labels: xr.Dataset, keys: Keys, titles: list[str], noun: str) -> list[dict[str, Any]]:
    """Return a summary of each cluster in the order shown, and then one of the features with no data."""
    names = labels["feature"].values
    clusters = labels["feature_cluster"].values
    sure = labels["cluster_probability"].max("cluster").values
    summaries = []
    most = max(min(_NAMES, _ALL_NAMES // len(titles)), 1)
    for u in [*keys.order + 1, 0]:
        at = np.flatnonzero(clusters == u)
        members = [(str(names[i]), sure[i] if u and sure[i] < overview.SURE else None) for i in at[:most]]
        title = titles[u - 1].replace(f"cluster C{u}", f"{len(at):,} {noun}", 1) if u else ""
        summaries.append({"number": u, "size": len(at), "members": members, "title": title})
    return summaries


def _selection(selection: xr.Dataset | None) -> dict[str, Any] | None:
    if selection is None:
        return None
    relative = selection["relative_performance"].values
    low = min(np.nanmin(relative), selection.attrs["threshold"]) - 1e-9
    grid = {name: selection[name].values.tolist() for name in ("clusters", "states")}
    return {
        **selection.attrs,
        **grid,
        "cells": heat(relative, (relative - low) / (1 - low), SEQUENTIAL, ".2f"),
    }


def _windows(count: float) -> str:
    return f"{count:,.0f} {'window' if round(count) == 1 else 'windows'}"


def _states(model: xr.Dataset, labels: xr.Dataset, keys: Keys, titles: list[str]) -> list[dict[str, Any]]:
    facts = overview.state_facts(labels)
    described = meanings(model, labels, titles)
    names = keys.titles
    brief_names = keys.brief_titles
    size = length if is_genomic(labels) else _windows
    return [
        {
            "name": names[v],
            "brief": brief_names[v],
            "colour": css(keys.colours[v + 1]),
            "share": facts.length[v] / facts.length.sum(),
            "segments": facts.segments[v],
            "median": size(facts.median[v]),
            "mean": size(facts.length[v] / max(facts.segments[v], 1)),
            "certainty": facts.certainty[v],
            "sure": facts.sure[v],
            "windows": facts.windows[v],
            "meaning": described[v],
        }
        for v in keys.order
    ]


def _strips(labels: xr.Dataset, keys: Keys) -> dict[str, Any]:
    rows, longest, left_out = overview.strips(labels, _PIXELS, _STRIPS)
    return {
        "rows": [(name, len(row) / _PIXELS, inline(row[None], keys.colours)) for name, row in rows],
        "longest": length(longest) if is_genomic(labels) else f"{longest:,.0f} windows",
        "left_out": left_out,
    }


def _tested_folds(enrichment: xr.Dataset) -> Table:
    """With each fold's interval under it. One that shifts could give has no colour."""
    values = enrichment["fold_enrichment"].values
    if "q" not in enrichment:
        return folds(values)
    table = folds(values, enrichment["q"].values > _CHANCE)
    for place in zip(*np.nonzero(~np.isnan(enrichment["q"].values)), strict=True):
        low, high, q = (enrichment[name].values[place] for name in TESTS)
        table[place[0]][place[1]] |= {"interval": f"{low:.3g}\u2013{high:.3g}", "title": f"q = {q:.2g}"}
    return table


def _enrichment(kept: xr.Dataset, order: np.ndarray) -> dict[str, Any] | None:
    if "shared_bases" not in kept:
        return None
    enrichment = kept.isel(state=order)
    pool = pooled(enrichment).transpose("annotation", "state")
    names = enrichment["annotation"].values.tolist()
    samples = enrichment["sample"].values.tolist()
    some = min(len(samples), _MEANS // 4 // (len(order) * len(names))) if len(samples) > 1 else 0
    return {
        "names": names,
        "samples": samples[:some],
        "is_pooled": len(samples) > 1,
        "has_tests": "q" in kept,
        "all": _tested_folds(pool),
        "by_sample": [
            _tested_folds(enrichment.isel(sample=slice(some), annotation=n))
            for n in range(len(names) if some else 0)
        ],
    }


def _contrasts(contrasts: Contrasts | None, order: np.ndarray, pairs: int) -> dict[str, Any] | None:
    if contrasts is None:
        return None
    shares = (contrasts.bases / np.maximum(contrasts.bases.sum(1, keepdims=True), 1))[
        : _MEANS // 4 // len(order), order
    ]
    changes = []
    for (a, b), table in islice(contrasts.changes.items(), pairs):
        ranked = [
            {"states": (v, w), "bases": bases, "length": length(bases), "share": bases / table[v].sum()}
            for v, w, bases in ranked_changes(table)
        ]
        if table.any():
            changes.append({"a": a, "b": b, "share": 1 - table.trace() / table.sum(), "ranked": ranked})
    return {
        "samples": contrasts.samples,
        "coverage": heat(shares, np.sqrt(shares), SEQUENTIAL, ".1%"),
        "changes": changes,
        "has_files": bool(contrasts.changes),
    }


def _levels(labels: xr.Dataset) -> list[dict[str, Any]]:
    """For features and for windows, if they have levels: the lowest and the highest."""
    found = []
    for kind in "feature", "window":
        if (levels := labels.get(f"{kind}_level")) is not None:
            found.append({"kind": kind, "low": float(levels.min()), "high": float(levels.max())})
    return found


def _settings(model: xr.Dataset, labels: xr.Dataset) -> dict[str, Any]:
    scalars = {"loglik": f"{float(model['loglik']):,.8g}"} if "loglik" in model else {}
    plain = [name for name in extra_names(model) if not model[name].ndim]
    plain += ["coefficients", "window_level_variance"]
    errors = flattened(model, plain, ERROR)
    for name, estimate in flattened(model, plain).items():
        scalars[name.replace(":", " of ", 1)] = f"{estimate:,.8g}" + (
            f" ± {errors[name]:.2g}" if name in errors else ""
        )
    return scalars | {
        k: v for k, v in {**model.attrs, **labels.attrs}.items() if k not in _HIDDEN and v != ""
    }


def of_fit(
    figure: Figure,
    contrasts: Contrasts | None,
    selection: xr.Dataset | None,
    suggestions: list[Suggestion],
    expression: pd.DataFrame | None,
    variation: Variation | None,
) -> str:
    model = figure.model
    labels = figure.labels
    kept = figure.kept
    legend = figure.legend
    titles = cluster_titles(labels, legend.clusters)
    order = legend.states.order
    shown = model.isel(cluster=legend.clusters.order, state=order, next_state=order)
    states = _states(model, labels, legend.states, titles)
    repeats = repeatability.by_state(kept)
    for state, v in zip(states, order, strict=True):
        state["suggestion"] = str(suggestions[v])
        state["repeats"] = repeats and repeats[v]
    transition = shown["transition"].values
    notes = [note for dataset in (labels, model, kept) for note in dataset.attrs.get("warnings", [])]
    notes += kept.attrs.get("depth_warnings", [])
    anchors = kept["anchors"].values.tolist() if "neighbourhood" in kept else []
    initial = shown["initial"].values[None] if "initial" in model else None
    provenance = Provenance.of(kept.attrs)
    words = (
        {"feature": "cell", "cluster": "clone"}
        if legend.has_copies
        else {"feature": "feature", "cluster": "cluster"}
    )
    words["features"] = words["feature"] + "s"
    clusters = _clusters(labels, legend.clusters, titles, words["features"])
    sections = {
        "states": states,
        "clusters": clusters,
        "has_lone_features": len(titles) > 1 and all(cluster["size"] == 1 for cluster in clusters[:-1]),
        "clones": clone_results.section(model, labels, legend),
        "contrasts": _contrasts(contrasts, order, _PAIRS if variation is None else 0),
        "enrichment": _enrichment(kept, order),
    }
    findings = Findings(figure, provenance, words, sections)
    page = (
        templates()
        .get_template("fit.html")
        .render(
            sections,
            heading=findings.heading(),
            findings=findings.sentences(),
            methods=methods_of(model, labels, kept, words),
            provenance=provenance,
            checksums=provenance.checksum_lines()[:_CHECKSUMS],
            words=words,
            sizes=labels.sizes,
            attrs=model.attrs,
            genomic=is_genomic(labels),
            shifted=bool(model.attrs.get("offset")) or "coefficients" in model,
            levels=_levels(labels),
            warnings=list(dict.fromkeys(notes)),
            figure=figure.still(titles),
            keys=[
                {"fill": css(colour), "ink": ink_on(colour), "title": title}
                for colour, title in zip(legend.states.colours[1:], legend.states.titles, strict=True)
            ],
            titles=["", *legend.states.titles],
            has_genes="gene" in kept.dims,
            reproducibility_note=kept.attrs.get("reproducibility_note"),
            expression=gene_results.section(expression, order),
            means=_means(shown),
            spreads=_spreads(shown),
            has_errors=f"means{ERROR}" in model,
            transition=heat(
                transition, np.sqrt(transition), SEQUENTIAL, ".2f", shown.get(f"transition{ERROR}")
            ),
            initial=None if initial is None else heat(initial, initial, SEQUENTIAL, ".2f"),
            strips=_strips(labels, legend.states)
            if len(figure.axis.chroms) > 1 and not figure.own_paths
            else None,
            atlas=variation and contrasts and atlas.section(variation, legend.states, contrasts.bases),
            neighbourhoods=[
                (name, charts.neighbourhood(kept["neighbourhood"][n], legend.states))
                for n, name in enumerate(anchors)
            ],
            selection=_selection(selection),
            growth=charts.growth(model),
            trace=charts.trace(model),
            settings=_settings(model, labels),
            facts=interactive.facts(figure, titles),
        )
    )
    arrays = interactive.arrays(figure, max(_BYTES - len(page.encode()), _BYTES / 20))
    return page.replace(_ARRAYS, _ARRAYS + json.dumps(arrays), 1)


def _square(table: pd.DataFrame | None) -> dict[str, Any] | None:
    """A table of shares with the same names down and across: as cells, or if large as a picture."""
    if table is None or len(table) < 2:
        return None
    step = -(-len(table) // _PIXELS)
    values = table.to_numpy(float)[::step, ::step]
    shades = np.where(np.isnan(values), 255, values.clip(0, 1) * 254)
    return {
        "names": table.index.tolist(),
        "cells": heat(values, values, SEQUENTIAL, ".2f") if len(values) <= 16 else None,
        "picture": inline(shades, shaded(np.r_[np.linspace(0, 1, 255), np.nan], SEQUENTIAL)),
    }


def of_batch(
    summary: pd.DataFrame, agreement: pd.DataFrame, consensus: dict[str, Any], notes: dict[str, list[str]]
) -> str:
    """`notes` are the panels' warnings."""
    return (
        templates()
        .get_template("batch.html")
        .render(
            panels=summary.astype(object).where(summary.notna(), "").to_dict("records"),
            agreement=_square(agreement),
            consensus=consensus,
            together=_square(consensus["together"]),
            warned=list(notes),
        )
    )
