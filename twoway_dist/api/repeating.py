"""The chance that each call would come back, from the best second view that the data allows."""

import json
import warnings
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from twoway_dist.analysis.comparison import matched_states
from twoway_dist.analysis.differences.calling import are_counts
from twoway_dist.analysis.reproducibility import RepeatedCalls, calibrated, calls_in
from twoway_dist.api.decoding import decode_applied
from twoway_dist.api.fitting import fit_prepared
from twoway_dist.data.alignment import shared_place
from twoway_dist.data.applied_model import AppliedModel, apply_model
from twoway_dist.data.chains import chromosome_runs
from twoway_dist.data.chromosomes import chrom_key
from twoway_dist.data.groups import Groups, carried_groups, checked_groups, has_replicates
from twoway_dist.data.preparation import PreparedData
from twoway_dist.data.regressors import RegressorInputs
from twoway_dist.data.requests import request_model
from twoway_dist.data.resampling import resampled
from twoway_dist.data.sample_grid import SampleGrid, evenly_spaced
from twoway_dist.engine.storage.encoding import PRECISION
from twoway_dist.errors import InputError, TwowayWarning
from twoway_dist.options import Applying, Decoding, Fitting
from twoway_dist.progress import Tracking

_COMPARED_WINDOWS = 2**22
_STRETCH_WINDOWS = 2**15
_GLANCED_CELLS = 2**22  # to tell whether they are counts
NOTES = {
    "replicates": "how often a call came back in a replicate",
    "counts": "how often a call came back in a second library drawn from the counts, which like split counts "
    "leaves out biological variation; give replicates for that",
    "refit": "how often a call came back in a fit to other chromosomes from another seed, which leaves out "
    "the data's own noise; give replicates for that",
}


def reproducibility(
    data: xr.DataArray,
    fit: xr.Dataset,
    seed: int = Fitting.seed,
    *,
    groups: Mapping[str, Sequence[str]] | None = None,
    covariates: xr.Dataset | None = None,
    offset: xr.Dataset | xr.DataArray | str | None = None,
    trials: xr.DataArray | int | None = None,
) -> xr.Dataset:
    """The chance that the call of each state, and of each window, would come back.

    It is learnt from replicates; without any, from a second library drawn from the counts; and else from fits
    to other chromosomes with other seeds.

    Parameters
    ----------
    data, fit, covariates, offset, trials
        As for `decode`. Give counts as they were read, and not after a transform.
    seed
        Of the draws or the fits.
    groups
        Names, each with samples that are replicates. By default a sample sheet's groups.

    Returns
    -------
    xarray.Dataset
        `state_reproducibility(state)`, and `window_reproducibility(window)` for the states that `decode`
        gives. `state_again(state, second_state)` says what the calls came back as, and `merge_with(state)`
        names any state that is hardly told from it. The attribute `source` is "replicates", "counts"
        or "refit", and `note` says what that leaves out.

    Examples
    --------
    >>> model = tw.make_model([1], [[0.9, 0.1], [0.1, 0.9]], [[2, 200]], family="poisson")
    >>> found = tw.reproducibility(tw.simulate(model, 1, 2000).value, model)
    >>> found.source, found.state_reproducibility.values.round(2).tolist()
    ('counts', [1.0, 1.0])
    """
    seed = Fitting(seed=seed).seed
    prepared = PreparedData.for_model(data, fit, RegressorInputs(covariates, offset, trials), Applying())
    replicates = carried_groups(prepared.data) if groups is None else checked_groups(groups, prepared.data)
    applied = apply_model(prepared, fit)
    return reproducibility_applied(applied, decode_applied(applied, Decoding(), Tracking()), replicates, seed)


def reproducibility_applied(
    applied: AppliedModel, labels: xr.Dataset, groups: Groups, seed: int
) -> xr.Dataset:
    if not applied.parameters.chain.is_shared:
        raise InputError(
            "reproducibility takes one path of states, and this model has a path for each cluster"
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TwowayWarning)  # the labels have given those that matter
        # Probabilities of 0.99 and 0.9999 do not come back alike, and added samples may be out of order.
        is_rounded = PRECISION in labels["state_probability"].attrs
        if is_rounded or chromosome_runs(labels) != chromosome_runs(applied.prepared.data):
            labels = decode_applied(applied, Decoding(labels.attrs["decoder"]), Tracking())
        if has_replicates(groups):
            source = "replicates"
            calls = _in_replicates(labels, groups)
        elif _has_counts(applied.prepared):
            source = "counts"
            calls = _in_resampled(applied, labels, seed)
        else:
            source = "refit"
            calls = _in_refits(applied, labels, seed)
    if not len(calls.state):
        raise InputError("the replicates share no window that has data")
    return calibrated(labels, calls).assign_attrs(source=source, note=NOTES[source])


def _stretches(windows: int, share: int = 1) -> list[slice]:
    return evenly_spaced(windows, max(_COMPARED_WINDOWS // (share * _STRETCH_WINDOWS), 1), _STRETCH_WINDOWS)


class _CallSource:
    """Labels as a source whose two rows are the states and their posteriors."""

    dtype = np.dtype(np.float64)

    def __init__(self, labels: xr.Dataset) -> None:
        self.labels = labels
        self.shape = 2, labels.sizes["window"]

    def __getitem__(self, key: tuple[slice, slice]) -> np.ndarray:
        return np.array(calls_in(self.labels, slice(*key[1].indices(self.shape[1])[:2])))


def _in_replicates(labels: xr.Dataset, groups: Groups) -> RepeatedCalls:
    """Each replicate is the second view of the next, and that one of it."""
    source = _CallSource(labels)
    pairs = sum(len(samples) - 1 for samples in groups.values())
    parts = []
    for samples in (samples for samples in groups.values() if len(samples) > 1):
        grid = SampleGrid(labels, samples)
        for span in _stretches(grid.size, pairs):
            calls = [np.nan_to_num(grid.cells(source, sample, span)) for sample in samples]
            for one, other in pairwise(calls + calls[:1] * (len(calls) > 2)):
                parts += [RepeatedCalls(one[0], one[1], other[0]), RepeatedCalls(other[0], other[1], one[0])]
    return RepeatedCalls.joined(parts)


def _beside(labels: xr.Dataset, others: xr.Dataset) -> RepeatedCalls:
    spans = _stretches(labels.sizes["window"])
    return RepeatedCalls.joined([RepeatedCalls(*calls_in(labels, x), calls_in(others, x)[0]) for x in spans])


def _labels_of(
    data: xr.DataArray, model: xr.Dataset, inputs: RegressorInputs, like: xr.Dataset, options: Applying
) -> xr.Dataset:
    applied = apply_model(PreparedData.for_model(data, model, inputs, options), model)
    return decode_applied(applied, Decoding(like.attrs.get("decoder", Decoding.decoder)), Tracking())


def _has_counts(prepared: PreparedData) -> bool:
    assert prepared.matched
    data = prepared.matched.untransformed
    if data.attrs.get("transform") or prepared.groups.rows("has_trials").any():
        return False
    spans = evenly_spaced(data.shape[1], 8, max(_GLANCED_CELLS // (8 * len(data)), 1))
    cells = np.hstack([data.variable[:, span].values for span in spans])
    return bool(are_counts(cells).any() and are_counts(cells.reshape(1, -1)).all())


def _in_resampled(applied: AppliedModel, labels: xr.Dataset, seed: int) -> RepeatedCalls:
    prepared = applied.prepared
    assert prepared.matched
    data = resampled(prepared.matched.untransformed, seed)
    options = Applying(prepared.gaps, transform_from=applied.asked)
    return _beside(labels, _labels_of(data, applied.model, prepared.regressor_inputs, labels, options))


def _halves(prepared: PreparedData) -> list[list[slice]]:
    """Two like-sized sets of whole chromosomes, or else each one's halves. Samples split alike."""
    places = prepared.places
    keys = [chrom_key(chrom) for chrom in places.chroms]
    spans = [slice(*ends) for ends in pairwise(places.bounds.tolist())]
    sizes = dict.fromkeys(keys, 0)
    for key, span in zip(keys, spans, strict=True):
        sizes[key] += span.stop - span.start
    totals = [0, 0]
    side_of = {}
    for key in sorted(sizes, key=sizes.__getitem__, reverse=True):
        side_of[key] = int(totals[1] < totals[0])
        totals[side_of[key]] += sizes[key]
    if 2 * min(totals) >= max(totals):
        return [
            [span for key, span in zip(keys, spans, strict=True) if side_of[key] == side] for side in (0, 1)
        ]
    middles = [(span.start + span.stop) // 2 for span in spans]
    return [
        [slice(span.start, middle) for span, middle in zip(spans, middles, strict=True)],
        [slice(middle, span.stop) for span, middle in zip(spans, middles, strict=True)],
    ]


def _in_windows(array: Any, spans: list[slice]) -> Any:
    parts = [array.isel(window=span) for span in spans]
    extra = {"data_vars": "minimal"} if isinstance(array, xr.Dataset) else {}
    return xr.concat(parts, "window", coords="minimal", compat="override", join="override", **extra)  # type: ignore[call-overload]


def _half_of(prepared: PreparedData, spans: list[slice]) -> tuple[xr.DataArray, RegressorInputs]:
    def cut(given: Any) -> Any:
        is_by_number = "window" in getattr(given, "dims", ()) and not shared_place(given, prepared.given)
        return _in_windows(given, spans) if is_by_number and "window" not in given.indexes else given

    inputs = prepared.regressor_inputs
    cut_inputs = RegressorInputs(cut(inputs.covariates), list(map(cut, inputs.offsets)), cut(inputs.trials))
    return _in_windows(prepared.given, spans), cut_inputs


def _in_refits(applied: AppliedModel, labels: xr.Dataset, seed: int) -> RepeatedCalls:
    """Each half of the windows is labelled by a fit to the other, whose states are matched one to one."""
    prepared = applied.prepared
    model = applied.model
    settings = {"method": "variational", **model.attrs, "gaps": prepared.gaps}
    settings["variances"] = applied.parameters.emissions.family.variances
    if "family_patterns" in settings:
        settings["family"] = json.loads(settings["family_patterns"])
    known = {name: n + 1 for name, n in zip(prepared.features, applied.problem.known, strict=True) if n >= 0}
    halves = _halves(prepared)
    seeds = np.random.default_rng([seed, settings.get("seed", 0)]).integers(2**62, size=2).tolist()
    parts = []
    for fitted, labelled, own_seed in zip(halves, halves[::-1], seeds, strict=True):
        options = Fitting.among(settings | {"seed": own_seed})
        half = PreparedData.for_fit(*_half_of(prepared, fitted), options)
        request = request_model(half, options, applied.parameters.shape, known or None)
        refit = fit_prepared(half, request, Tracking()).model
        data, inputs = _half_of(prepared, labelled)
        others = _labels_of(data, refit, inputs, labels, Applying())
        calls = _beside(_in_windows(labels[["window_state", "state_probability"]], labelled), others)
        parts.append(calls._replace(again=matched_states(calls.again, calls.state, labels.sizes["state"])))
    return RepeatedCalls.joined(parts)
