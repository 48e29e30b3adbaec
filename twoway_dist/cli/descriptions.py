"""A few lines about data, a model or labels, for the terminal."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from twoway_dist.data.chains import chromosome_runs, find_chains
from twoway_dist.data.transforms import brief
from twoway_dist.errors import listed
from twoway_dist.model.conversion import extra_names
from twoway_dist.report.overview import label_counts

_MOST_CLUSTERS = 50  # that get a line each


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def extent(data: xr.DataArray | xr.Dataset) -> str:
    return f"{_count(data.sizes['feature'], 'feature')} by {_count(data.sizes['window'], 'window')}"


def of_data(data: xr.DataArray) -> list[str]:
    lines = [f"Data: {extent(data)} in {_count(len(find_chains(data)) - 1, 'chain')}, {data.dtype}"]
    lines.append(f"  features: {listed(data['feature'].values)}")
    samples, chroms, _ = zip(*chromosome_runs(data), strict=True)
    for title, names in (("samples", samples), ("chromosomes", chroms)):
        lines += [] if None in names else [f"  {title}: {listed(dict.fromkeys(names))}"]
    if data.chunks is None:  # counting a store's would read all of it
        lines.append(f"  missing cells: {int(data.isnull().sum()):,}")
    if data.attrs.get("transform"):
        lines.append(f"  transform: {data.attrs['transform']}")
    return lines


def of_model(model: xr.Dataset) -> list[str]:
    attrs = model.attrs
    shape = f"{_count(model.sizes['cluster'], 'cluster')}, {_count(model.sizes['state'], 'state')}"
    treatment = attrs.get("family"), brief(attrs.get("transform", ""))
    lines = [f"Model: {shape}, " + ", ".join(filter(None, treatment))]
    if "loglik" in model:
        verdict = "converged" if attrs["converged"] else f"not converged ({attrs['stop_reason']})"
        objective = (
            f"{'bound' if attrs['method'] == 'variational' else 'log-likelihood'} "
            f"{float(model['loglik']):,.2f}"
        )
        lines += [
            f"  {attrs['method']} {objective} on {_count(attrs['chains'], 'chain')}",
            f"  {verdict} after {attrs['passes']:,} pass{'' if attrs['passes'] == 1 else 'es'}",
        ]
    return lines


def of_parameters(model: xr.Dataset) -> list[str]:
    lines = []
    for name in (
        "weights",
        "means",
        *extra_names(model),
        "coefficients",
        "window_level_variance",
        "transition",
        "stationary",
        "initial",
    ):
        values = model[name].to_pandas() if name in model else None
        if isinstance(values, pd.DataFrame):
            table = values.to_string(float_format="{:.4g}".format, line_width=100)
            lines += [f"  {name}:", *(f"    {line}".rstrip() for line in table.splitlines())]
        elif values is not None:
            lines.append(f"  {name}: " + "  ".join(f"{value:.4g}" for value in np.atleast_1d(values)))
    return lines


def of_labels(labels: xr.Dataset) -> list[str]:
    lines = [f"Labels: {extent(labels)}"]
    lines += [f"  {labels.attrs['scaling']}."] if "scaling" in labels.attrs else []
    names = labels["feature"].values
    clusters = labels["feature_cluster"].values
    count = labels.sizes["cluster"]
    for cluster in [*range(1, min(count, _MOST_CLUSTERS) + 1), *([0] if 0 in clusters else [])]:
        members = names[clusters == cluster]
        title = f"cluster {cluster}" if cluster else "no data"
        if cluster and "copy_number" in labels:
            title += f", ploidy {float(labels['copy_number'][cluster - 1].mean()):.2f}"
        lines.append(f"  {title}: {_count(len(members), 'feature')}  {listed(members, 3)}".rstrip())
    if count > _MOST_CLUSTERS:
        lines.append(f"  and {_count(count - _MOST_CLUSTERS, 'more cluster')}")
    if "cluster_state" in labels:  # the states below would be those of all features pooled
        return lines
    counts = label_counts(labels)
    for state in [*range(1, len(counts)), *([0] if counts[0] else [])]:
        title = f"state {state}" if state else "no data"
        lines.append(f"  {title}: {_count(counts[state], 'window')} ({counts[state] / counts.sum():.1%})")
    return lines


def of_output(folder: str, draft: Path) -> str:
    return f"Wrote {listed(sorted(path.name for path in draft.iterdir()), 20)} in {folder}"


def of_selection(selection: xr.Dataset) -> list[str]:
    lines = [
        f"Selection: {_count(selection.attrs['splits'], 'split')} of "
        f"{_count(selection.attrs['windows'], 'window')}"
    ]
    for name in ("best", "chosen"):
        clusters, states = selection.attrs[name]
        point = selection.sel(clusters=clusters, states=states)
        lines.append(
            f"  {name}: {_count(clusters, 'cluster')}, {_count(states, 'state')}; score "
            f"{float(point['score']):,.1f} "
            f"+/- {float(point['score_error']):.1f}, relative performance "
            f"{float(point['relative_performance']):.3f}"
        )
    return lines
