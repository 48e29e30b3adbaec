"""Labels and predictions from a model, a block of windows at a time."""

from collections.abc import Mapping, Sequence
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from twoway_dist.analysis import clones, diagnostics
from twoway_dist.analysis.label_files import LabelFiles
from twoway_dist.analysis.labelling import Labeller
from twoway_dist.data import groups as grouping
from twoway_dist.data.applied_model import AppliedModel, apply_model
from twoway_dist.data.arrays import by_cluster
from twoway_dist.data.preparation import PreparedData
from twoway_dist.data.regressors import RegressorInputs
from twoway_dist.data.stacking import StackedReplicates
from twoway_dist.data.untransforming import Inverse, has_inverse
from twoway_dist.declarations import Choice
from twoway_dist.engine.storage.lazy_arrays import rechunked
from twoway_dist.errors import InputError, warn
from twoway_dist.model import choices
from twoway_dist.model.conversion import by_feature, numbered
from twoway_dist.model.parameters import Statistics
from twoway_dist.options import COPY_NUMBERS, Applying, Decoding
from twoway_dist.progress import Tracking
from twoway_dist.search import window_levels
from twoway_dist.store.figures import KEY
from twoway_dist.variables import described


def decode(
    data: xr.DataArray,
    model: xr.Dataset,
    decoder: str = Decoding.decoder,
    *,
    covariates: xr.Dataset | None = None,
    offset: xr.Dataset | xr.DataArray | str | None = None,
    trials: xr.DataArray | int | None = None,
    gaps: str | None = None,
    transform_from: str | None = None,
    groups: Mapping[str, Sequence[str]] | None = None,
) -> xr.Dataset:
    """Label each feature with its cluster, and each window with its state.

    Parameters
    ----------
    data
        Cells over `feature` and `window`. They get any transform of the model's that they have not had.
    model
        From `fit`, `make_model` or `load`. Features are matched by name, and new ones get clusters.
    decoder
        "joint" labels features and windows together, and gives each window its most probable state.
        "viterbi" gives the most probable path instead. "composite" uses the paper's separate posteriors.
    covariates, offset, trials
        Needed if the model was fitted with them. It remembers an offset of "depth".
    transform_from
        Whether the transform, the depths and the windows' levels take the "model"'s figures or the "data"'s
        own. By default, data on the fitted windows is a new sample and takes its own. An attribute of this
        name says which the transform took.
    gaps
        By default the fit's own rule, and else "break".
    groups
        Names, each with samples that are replicates. They then share one path, and the labels' `sample` is
        the group.

    Returns
    -------
    xarray.Dataset
        `feature_cluster`, `cluster_probability`, `window_state` and `state_probability`; lazy for large
        lazy data. A model with levels gives these features' and windows' too, and fits any that are new.
        `feature_misfit` is larger for a feature that no cluster suits. With a path for each cluster there are
        also `cluster_state` and `is_misfit`, and for copy numbers `copy_number`.

    Examples
    --------
    >>> model = tw.make_model([1], [[0.9, 0.1], [0.1, 0.9]], [[0, 9]], variance=1)
    >>> data = xr.DataArray([[0.2, 9.1, 8.7, -0.4]], dims=("feature", "window"))
    >>> tw.decode(data, model).window_state.values.tolist()
    [1, 2, 2, 1]
    """
    options = Decoding(decoder)
    inputs = RegressorInputs(covariates, offset, trials)
    prepared = PreparedData.for_model(data, model, inputs, Applying(gaps, transform_from=transform_from))
    if groups is not None:
        return decode_groups(
            apply_model(prepared, model), grouping.checked_groups(groups, prepared.data), options
        )
    labels = decode_applied(apply_model(prepared, model), options, Tracking())
    if "state_colour" not in model.coords:
        return labels
    shown = {name: x for name, x in model.coords.items() if x.dims in (("state",), ("cluster",))}
    return labels.assign_coords(shown)  # the names and colours of a results folder


def _assembled(labeller: Labeller, is_lazy: bool) -> tuple[Any, Any]:
    """The windows' likeliest states, and the states' probabilities."""
    both = labeller.assemble(labeller.labelled, labeller.parameters.states + 1, is_lazy)
    return both[:, -1].astype(np.int16), both[:, :-1]


def _labels_by(labeller: Labeller, decoder: str, path: Any, probabilities: Any) -> dict[str, Any]:
    """The variables that all labels have."""
    problem = labeller.problem
    clusters = labeller.parameters.clusters
    if decoder == "viterbi":
        path = (path > 0) * (problem.best_path(labeller.parameters, labeller.memberships) + 1)
    likeliest = choices.likeliest(problem.known, labeller.memberships)
    return {
        "feature_cluster": ((likeliest + 1) * (problem.summary.count > 0)).astype(np.int16),
        "cluster_probability": by_cluster(problem.known, labeller.memberships, clusters),
        "window_state": path,
        "state_probability": probabilities,
    }


def _as_labels(values: dict[str, Any], coords: dict[Any, xr.Variable], decoder: str) -> xr.Dataset:
    probabilities = values["state_probability"]
    if isinstance(probabilities, da.Array):  # xarray wants one chunking in a Dataset
        coords = {
            n: rechunked(c, probabilities.chunks[0]) if c.chunks and c.dims == ("window",) else c
            for n, c in coords.items()
        }
    sizes = {"cluster": values["cluster_probability"].shape[1], "state": probabilities.shape[1]}
    coords |= {name: numbered(name, size) for name, size in sizes.items()}
    return xr.Dataset({name: described(name, v) for name, v in values.items()}, coords, {"decoder": decoder})


def decode_groups(
    applied: AppliedModel, groups: grouping.Groups, options: Decoding | None = None
) -> xr.Dataset:
    """Labels with one path for each group, of which its samples are repeated views."""
    if not applied.parameters.chain.is_shared:
        raise InputError("replicates share one path of states, and this model has a path for each cluster")
    decoder = (options or Decoding()).decoder
    stacked = StackedReplicates(applied.prepared, groups)
    problem = stacked.problem(applied.problem)
    labeller = Labeller(applied, decoder, Tracking()).of_replicates(problem, stacked.rows)
    is_lazy = stacked.is_lazy and not isinstance(problem.cells.sources[0], np.ndarray)
    values = _labels_by(labeller, decoder, *_assembled(labeller, is_lazy))
    features = applied.prepared.features
    values["feature_cluster"] = values["feature_cluster"].reshape(-1, len(features)).max(0)
    values["cluster_probability"] = values["cluster_probability"][: len(features)]
    coords = stacked.coords()
    coords["feature"] = xr.Variable("feature", features)
    return _as_labels(values, coords, decoder).assign_attrs(samples="groups")


def decode_applied(
    applied: AppliedModel,
    options: Decoding,
    tracking: Tracking,
    last: Statistics | None = None,
    files: LabelFiles | None = None,
) -> xr.Dataset:
    """`last` is as for `memberships.joint`. With `files`, the windows' labels are written there now."""
    data = applied.prepared.data
    problem = applied.problem
    posteriors = Labeller(applied, options.decoder, tracking, last)
    is_lazy = not isinstance(problem.cells.sources[0], np.ndarray) and data.chunks is not None
    by_window = files.written(posteriors, tracking, not is_lazy) if files else _assembled(posteriors, is_lazy)
    values = _labels_by(posteriors, options.decoder, *by_window)
    paths = _paths(applied, posteriors.memberships, options.decoder)
    labelled = None
    misfits = by_feature(applied.model, "feature_misfit", applied.prepared.features)
    if applied.prepared.matched or misfits is None:
        labelled = diagnostics.LabelledSample(
            applied.prepared, problem, applied.parameters, posteriors.memberships, paths
        )
        misfits = labelled.misfits
    values["feature_misfit"] = misfits
    notes = []
    if paths is not None:
        likeliest = choices.likeliest(problem.known, posteriors.memberships)
        values |= _of_clones(applied, paths, likeliest, misfits)
        values["window_state"] = values["window_state"] * (paths[0] > 0)
        notes += clones.about_misfits(applied.prepared.features[values["is_misfit"]])
    for note in notes:
        warn(note)
    emissions = applied.parameters.emissions
    if emissions.feature_levels is not None:
        values["feature_level"] = emissions.feature_levels
    if emissions.has_window_levels:
        levels = window_levels.as_array(problem.window_levels)
        values["window_level"] = (
            da.asarray(levels).rechunk(values["state_probability"].chunks[:1])
            if is_lazy or files
            else np.asarray(levels)
        )
    coords = {name: coord.variable for name, coord in data.coords.items() if coord.ndim < 2}
    labels = _as_labels(values, coords, options.decoder)
    if grouping.KEY in data.attrs:
        labels.attrs[grouping.KEY] = data.attrs[grouping.KEY]
    matched = applied.prepared.matched
    if matched is None:
        return labels.assign_attrs({"warnings": notes} if notes else {})
    assert labelled is not None
    notes = matched.notes + _doubts(labelled, matched.model) + notes
    attrs = matched.attrs | ({"warnings": notes} if notes else {})
    return matched.on_all_features(labels, 0).assign_attrs(attrs)


def _paths(applied: AppliedModel, memberships: np.ndarray, decoder: str) -> np.ndarray | None:
    """(cluster, window): each cluster's states, if it has its own."""
    if applied.parameters.chain.is_shared or applied.held_states is not None:
        return applied.held_states
    return clones.states_of(applied.problem, applied.parameters, memberships, decoder == "viterbi")


def _of_clones(
    applied: AppliedModel, paths: np.ndarray, clusters: np.ndarray, misfits: np.ndarray
) -> dict[str, Any]:
    """A feature is judged beside the fit's own, if the fit has any, since these may be few or all strange."""
    model = applied.model
    count = applied.parameters.clusters
    if "feature_misfit" in model:
        usual = clones.usual_misfits(
            model["feature_misfit"].values, model["membership"].values.argmax(1), count
        )
    else:
        usual = clones.usual_misfits(misfits, clusters, count)
    values = {"cluster_state": paths, "is_misfit": clones.are_misfits(misfits, usual[clusters])}
    if applied.parameters.emissions.structure == COPY_NUMBERS:
        values["copy_number"] = clones.copies_of(paths)
        values["is_set_aside"] = clones.is_set_aside(applied.problem, applied.parameters)
    return values


def _doubts(labelled: diagnostics.LabelledSample, model: xr.Dataset) -> list[str]:
    """Give and return the warnings about a model on data that it may not have been fitted on."""
    notes = diagnostics.about_likeness(labelled, model) + diagnostics.about_samples(labelled)
    for note in notes:
        warn(note)
    return notes


def predict(
    data: xr.DataArray,
    model: xr.Dataset,
    decoder: str = Decoding.decoder,
    *,
    covariates: xr.Dataset | None = None,
    offset: xr.Dataset | xr.DataArray | str | None = None,
    trials: xr.DataArray | int | None = None,
    gaps: str | None = None,
    transform_from: str | None = None,
    scale: str = "model",
) -> xr.DataArray:
    """Each cell's posterior mean, missing cells too.

    Parameters
    ----------
    data, model, decoder, covariates, offset, trials, gaps, transform_from
        As for `decode`.
    scale
        "model" leaves the means on the scale of the model's transform, and "data" undoes that.

    Returns
    -------
    xarray.DataArray
        Like `data`; lazy for lazy data.

    Examples
    --------
    >>> model = tw.make_model([1], [[0.9, 0.1], [0.1, 0.9]], [[0, 9]], variance=1)
    >>> data = xr.DataArray([[0.2, 9.1], [0.1, float("nan")]], dims=("feature", "window"))
    >>> tw.predict(data, model).values.round(2).tolist()
    [[0.0, 9.0], [0.0, 9.0]]
    """
    options = Decoding(decoder)
    inputs = RegressorInputs(covariates, offset, trials)
    prepared = PreparedData.for_model(data, model, inputs, Applying(gaps, transform_from=transform_from))
    assert prepared.matched
    inverse = (
        prepared.matched.inverse()
        if Choice(among=("model", "data")).check("scale", scale) == "data"
        else None
    )
    applied = apply_model(prepared, model)
    posteriors = Labeller(applied, options.decoder, Tracking())
    paths = _paths(applied, posteriors.memberships, options.decoder)
    _doubts(
        diagnostics.LabelledSample(
            prepared, applied.problem, applied.parameters, posteriors.memberships, paths
        ),
        model,
    )
    result = _predictions(prepared, posteriors, inverse)
    return result.transpose(*data.dims) if isinstance(data, xr.DataArray) else result


def predict_applied(applied: AppliedModel, model: xr.Dataset, options: Decoding) -> xr.DataArray:
    """The predictions on the data's scale, unless its transform made marks."""
    prepared = applied.prepared
    names = model.attrs.get("transform", "")
    inverse = None
    if has_inverse(names) and prepared.matched:
        inverse = prepared.matched.inverse()
    elif has_inverse(names):
        inverse = Inverse(prepared.given, names, [model[KEY]] if KEY in model else [])
    posteriors = Labeller(applied, options.decoder, Tracking())
    return _predictions(prepared, posteriors, inverse)


def _predictions(prepared: PreparedData, posteriors: Labeller, inverse: Inverse | None) -> xr.DataArray:
    cells = prepared.data
    by_window = posteriors.assemble(posteriors.predictor(inverse), len(cells), cells.chunks is not None)
    means = described("predicted", by_window.T)
    result = cells.copy(deep=False, data=means.data).drop_encoding().rename("predicted")
    result.attrs = means.attrs
    if inverse is None and "transform" in cells.attrs:
        result.attrs["transform"] = cells.attrs["transform"]
    if prepared.matched is None:
        return result
    return prepared.matched.on_all_features(result, np.nan).assign_attrs(prepared.matched.attrs)
