"""The files and the report's section that compare many samples."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from twoway_dist.analysis.differences.disagreements import state_distances
from twoway_dist.analysis.sample_variation import Variation, VariedRegion
from twoway_dist.analysis.segmentations import Segmentation
from twoway_dist.data.places import WindowLayout, spans_of, window_width
from twoway_dist.report.colours import SEQUENTIAL, css, shaded
from twoway_dist.report.exports import as_lines, bed_chrom
from twoway_dist.report.heat import inline
from twoway_dist.report.legend import Keys
from twoway_dist.report.readback import check_lines
from twoway_dist.report.tsv import write_numbers

_PIXELS = 900
_SHADES = 64
_NAMED = 200  # samples, up to which the picture names them
_CHROMS = 30  # that are drawn
_STACK = 60  # pixels
_COMMONEST = 3  # states that are named for a region


def variation_of(model: xr.Dataset, labels: xr.Dataset, segmentation: Segmentation) -> Variation:
    places = WindowLayout.of(labels)
    spans = spans_of(labels["window_state"], places)
    extents = {
        str(key): (int(start), int(end))
        for key, (start, end) in zip(spans["fitted_chrom"].values, spans.values, strict=True)
    }
    usual = int(np.diff(spans.values).sum()) * len(places.samples) // labels.sizes["window"]
    width = window_width(labels["window_state"]) or max(usual, 1)
    distances = state_distances(model, labels["feature_cluster"].values)[1:, 1:]
    return Variation.of(segmentation, extents, width, distances)


def write_variation(variation: Variation, folder: Path) -> None:
    write_numbers(folder / "sample_agreement.tsv", "sample", variation.agreement.round(4))
    path = folder / "variation.bedGraph"
    written = 0
    with path.open("wb") as file:
        for chrom, (edges, scores) in variation.bins.items():
            at = np.flatnonzero(~np.isnan(scores))
            file.write(
                as_lines([bed_chrom(chrom), edges[at], edges[at + 1], scores[at].astype(float).round(4)])
            )
            written += len(at)
    check_lines(path, written)


def _shaded_picture(shares: np.ndarray) -> str:
    shades = np.where(np.isnan(shares), _SHADES, shares.clip(0, 1) * (_SHADES - 1)).round()
    return inline(shades, shaded(np.r_[np.linspace(0, 1, _SHADES), np.nan], SEQUENTIAL))


def _agreement(variation: Variation) -> dict[str, Any]:
    names = variation.agreement.index.tolist()
    others = np.where(np.eye(len(names), dtype=bool), np.nan, variation.agreement.to_numpy())
    low, high = np.nanquantile(others, [0.01, 1]) if np.isfinite(others).any() else (0, 1)
    step = -(-len(names) // _PIXELS)
    filled = np.nan_to_num(others, nan=-np.inf)
    nearest = [
        (names[n], names[filled[n].argmax()], filled[n].max())
        for n in np.argsort(filled.max(1), kind="stable")[:_NAMED]
        if np.isfinite(filled[n].max())
    ]
    return {
        "names": names if len(names) <= _NAMED else [],
        "picture": _shaded_picture(
            (variation.agreement.to_numpy()[::step, ::step] - low) / (high - low or 1)
        ),
        "low": low,
        "high": high,
        "nearest": nearest,
    }


def along_chromosomes(variation: Variation) -> tuple[dict[str, np.ndarray], float]:
    """The longest chromosomes' mean scores in pixels of one size, and the score that nearly all are under."""
    by_length = sorted(variation.bins, key=lambda chrom: -variation.bins[chrom][0][-1])
    longest = variation.bins[by_length[0]][0][-1]
    rows = {}
    for chrom in (chrom for chrom in variation.bins if chrom in by_length[:_CHROMS]):
        edges, scores = variation.bins[chrom]
        pixels = np.linspace(0, edges[-1], max(1, round(_PIXELS * edges[-1] / longest)), endpoint=False)
        firsts = np.maximum(edges.searchsorted(pixels, "right") - 1, 0)
        sums, counts = np.add.reduceat([np.nan_to_num(scores), ~np.isnan(scores)], firsts, 1)
        rows[chrom] = sums / np.where(counts > 0, counts, np.nan)
    return rows, float(np.quantile(np.nan_to_num(np.concatenate(list(rows.values()))), 0.995))


def _chromosomes(variation: Variation) -> dict[str, Any]:
    rows, high = along_chromosomes(variation)
    return {
        "rows": [
            (chrom, len(row) / _PIXELS, _shaded_picture(row[None] / (high or 1)))
            for chrom, row in rows.items()
        ],
        "high": high,
    }


def _information(region: VariedRegion, usual: np.ndarray) -> np.ndarray:
    """(point, state): the bits by which a state is commoner there than `usual`, as epilogos draws them."""
    shares = region.counts / np.maximum(region.counts.sum(1, keepdims=True), 1)
    return shares * np.log2(np.maximum(shares / np.maximum(usual, 1e-12), 1))


def _regions(variation: Variation, keys: Keys, usual: np.ndarray) -> dict[str, Any]:
    bits = [_information(region, usual)[:, keys.order].cumsum(1) for region in variation.regions]
    top = max((totals.max() for totals in bits), default=0) or 1
    levels = (np.arange(_STACK, 0, -1) - 0.5)[:, None, None] / _STACK * top
    palette = np.vstack([np.full(3, 255, keys.colours.dtype), keys.colours[1:]])
    rows = []
    for region, totals in zip(variation.regions, bits, strict=True):
        shares = region.counts.sum(0) / region.counts.sum()
        commonest = [v for v in np.argsort(-shares, kind="stable")[:_COMMONEST] if shares[v]]
        rows.append(
            {
                "place": region[:3],
                "score": region.score,
                "picture": inline(np.r_[keys.order + 1, 0][(totals <= levels).sum(2)], palette),
                "states": [(css(keys.colours[v + 1]), keys.titles[v], shares[v]) for v in commonest],
            }
        )
    return {"rows": rows, "top": top}


def section(variation: Variation, keys: Keys, bases: np.ndarray) -> dict[str, Any]:
    """`bases` is (sample, state)."""
    return {
        "bar": _shaded_picture(np.linspace(0, 1, _SHADES)[None]),
        "agreement": _agreement(variation),
        "chromosomes": _chromosomes(variation),
        "regions": _regions(variation, keys, bases.sum(0) / max(bases.sum(), 1)),
    }
