"""The transform of real numbers: for peaks over a background, for unlike samples, and for unlike features."""

from typing import Any, NamedTuple

import numpy as np

from twoway_dist.automatic.excerpts import Excerpt
from twoway_dist.automatic.pilots import Pilots
from twoway_dist.data.backgrounds import Background, background_of

NARROW = 2000  # bases of a window, up to which a signal is peaks over a background
_SKEWED = 0.75  # the median feature's skewness
_TAILED = 3.0  # its excess kurtosis
_LEANING = 1.3  # of a background that is no normal distribution, as `Background.lean`
_APART = 0.25  # between samples: in standard deviations, or in the log of a spread or of a depth
_LEAST_SCORED = 8  # cells of a feature; scores of fewer would give the held-out cells away
_TALL = 8.0  # a peak above any that a logarithm would leave
_UNLIKE = 0.5  # the standard deviation of the tracks' log heights, from which they need one scale


class Scaling(NamedTuple):
    steps: list[str]
    reason: str
    is_by_sample: bool = False  # whether the steps need `--transform-by sample`


def samples_differ(figures: np.ndarray) -> bool:
    """Whether the usual feature's figures, as (sample, feature), are apart."""
    figures = np.ma.masked_invalid(figures)
    return len(figures) > 1 and bool(np.ma.median(figures.max(0) - figures.min(0)) > _APART)


def _moment(rows: np.ndarray, power: int) -> np.ndarray:
    """Of each row's z-scores."""
    centred = rows - np.nanmean(rows, 1, np.float64, keepdims=True)
    return np.nanmean(centred**power, 1) / np.nanmean(centred**2, 1) ** (power / 2)


def _shape(excerpt: Excerpt) -> tuple[float, float]:
    """The size of the usual feature's skewness, without its wildest cells, and its excess kurtosis."""
    cells = excerpt.data.values
    varied = cells[np.nanstd(cells, 1) > 0]
    if not len(varied):
        return 0.0, 0.0
    tamed = np.clip(varied, *np.nanquantile(varied, [0.005, 0.995], 1)[..., None])
    return float(np.nanmedian(np.abs(_moment(tamed, 3)))), float(np.median(_moment(varied, 4)) - 3)


def for_peaks(excerpt: Excerpt, width: int) -> Scaling | None:
    """If the cells are peaks over a background. Held-out density has no say, as it rewards fitting noise."""
    cells = excerpt.data.values
    if not 0 < width <= NARROW or (cells < 0).any() or not _shape(excerpt)[0] > _SKEWED:
        return None
    parts = [cells[:, windows] for windows in excerpt.samples]
    found = Background(*map(np.array, zip(*map(background_of, parts), strict=True)))
    if np.nanmedian(found.lean) < _LEANING:  # states can describe a normal background, and no more are spent
        return None
    above = [part - edges[:, None] for part, edges in zip(parts, found.edge, strict=True)]
    peaks = [np.where(heights > 0, heights, np.nan) for heights in above]
    heights = np.array([np.nanquantile(part, 0.9, 1) for part in peaks])
    if np.isnan(heights).mean() > 0.5:
        return None
    steps = ["above-background"]
    reason = "the values are peaks over a background, whose noise would take up the states"
    unlike = np.nanstd(np.log(heights))
    if unlike > _UNLIKE and np.nanstd(np.log(heights / found.spread)) < 0.75 * unlike:
        steps.insert(0, "background-scores")
        reason += "; the tracks differ in scale as their backgrounds do"
        heights = heights / found.spread
    if np.nanmax(heights) > _TALL:
        steps.append("asinh")
        reason += "; some peaks tower over the others"
    return Scaling(steps, reason)


def for_others(pilots: Pilots, is_by_sample: bool, may_have_levels: bool) -> Scaling:
    """`is_by_sample` if the user has asked for scores within each sample."""
    excerpt = pilots.excerpt
    skewness, kurtosis = _shape(excerpt)
    is_skewed = skewness > _SKEWED
    name = "normal-scores" if is_skewed or kurtosis > _TAILED else "z-scores"
    shape = f", and their skewness is {skewness:.1f}" if is_skewed else ""
    evening = "z-scores by sample" if is_by_sample else _evening(pilots)
    if evening == "background-scores":
        return Scaling([evening], "the samples differ in scale, and share their background")
    if evening:
        return Scaling([name], f"the samples differ in scale{shape}", is_by_sample=True)
    plain = {"variances": "both"}
    scores = plain | {"transform": "z-scores"}
    gain = len(excerpt.data) > 1 and pilots.cells_a_feature >= _LEAST_SCORED and pilots.gain(plain, scores)
    if gain and (
        name != "z-scores" or not may_have_levels or pilots.gain(plain | {"levels": "feature"}, scores)
    ):
        return Scaling([name], f"the features differ in scale {gain}{shape}")
    return Scaling([], "the features share one scale")


def _evening(pilots: Pilots) -> str:
    """The transform under which one sample's states best explain the others, if any does better than none.

    Samples' means and spreads also differ where only their states' shares do, and scores would then part
    the very states that they share.
    """
    spreads = pilots.excerpt.by_sample("std")
    levels = pilots.excerpt.by_sample("mean") / np.ma.masked_invalid(spreads).mean(0)
    if not (samples_differ(levels) or samples_differ(np.log(spreads))):
        return ""
    plain: list[dict[str, Any]] = [{}, {"transform": "z-scores"}]
    rivals = [{"transform": name} for name in ("z-scores by sample", "background-scores")]
    return best_across_samples(pilots, plain, rivals).get("transform", "")


def best_across_samples(
    pilots: Pilots, plain: list[dict[str, Any]], rivals: list[dict[str, Any]]
) -> dict[str, Any]:
    """The best of the rivals, or nothing if it does not beat the best plain one by the margin."""
    if not pilots.are_possible:
        return rivals[0]
    best_plain, best_rival = (
        max(among, key=lambda changes: pilots.of(changes, "samples").score) for among in (plain, rivals)
    )
    return best_rival if pilots.gain(best_plain, best_rival, "samples") else {}
