"""Labels and predictions from a model, a block of windows at a time."""

from collections.abc import Callable
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from twoway_dist.analysis import clones, diagnostics
from twoway_dist.data.applied_model import AppliedModel, apply_model
from twoway_dist.data.arrays import by_cluster
from twoway_dist.data.preparation import PreparedData, digest, parameters_digest
from twoway_dist.data.regressors import RegressorInputs
from twoway_dist.data.untransforming import Inverse, has_inverse
from twoway_dist.declarations import Choice
from twoway_dist.engine import graphs, heap
from twoway_dist.engine.checkpoints import Checkpoint
from twoway_dist.engine.storage.lazy_arrays import lazily
from twoway_dist.errors import InputError, warn
from twoway_dist.likelihoods.estimators.row import ROW
from twoway_dist.likelihoods.terms import NEGLIGIBLE
from twoway_dist.model import choices
from twoway_dist.model.conversion import by_feature, numbered
from twoway_dist.model.parameters import Statistics
from twoway_dist.options import COPY_NUMBERS, Applying, Decoding
from twoway_dist.progress import Tracking
from twoway_dist.search import memberships, window_levels
from twoway_dist.search.posteriors import PathPosteriors, as_posteriors
from twoway_dist.store.figures import KEY
from twoway_dist.variables import described


def _joint_memberships(
    applied: AppliedModel, tracking: Tracking, last: Statistics | None
) -> tuple[np.ndarray, Any]:
    """The features' memberships, and the messages at the slabs' edges if a pass has left them."""
    problem = applied.problem
    if applied.held_states is not None:
        assert applied.earlier is not None
        return applied.earlier, None
    if not memberships.has_choices(problem, applied.parameters):
        return np.ones((len(problem.known), 1)), last and last.messages
    job = {"model": [parameters_digest(applied.parameters), digest(problem.known)]}
    checkpoint = Checkpoint(tracking.checkpoint, lambda _: job | applied.prepared.identity(problem))
    state = checkpoint.load() if tracking.resume else None
    if state:
        return state["memberships"], None
    statistics = memberships.joint(problem, applied.parameters, applied.earlier, last)
    checkpoint.save({"memberships": statistics.memberships})
    return statistics.memberships, statistics.messages


class _Posteriors:
    """The features' memberships, and the state probabilities of any slab on request."""

    def __init__(
        self, applied: AppliedModel, decoder: str, tracking: Tracking, last: Statistics | None = None
    ) -> None:
        prepared = applied.prepared
        self.problem = applied.problem
        self.cells = applied.problem.cells
        self.known = applied.problem.known
        self.parameters = applied.parameters
        self.is_composite = decoder == "composite"
        self.held_states = applied.held_states
        if self.is_composite and not self.parameters.chain.is_shared:
            raise InputError("the decoder 'composite' takes one path of states; use 'joint' or 'viterbi'")
        self.have_trials = prepared.groups.rows("has_trials")  # by feature
        self.is_percent = prepared.data is not prepared.given
        is_lazy = prepared.data.chunks is not None
        if is_lazy:  # before any slab is cut, since sharing can move the cuts
            self.cells.share()
        if self.is_composite:
            self.memberships = ROW.memberships(self.problem, self.parameters)
        else:
            self.memberships, self.messages = _joint_memberships(applied, tracking, last)
            if not self.cells.has_edges(self.messages):
                self.messages = self.problem.edge_messages(self.parameters, self.memberships)
        if is_lazy:
            heap.release()

    def _states(self, span: slice) -> tuple[Any, np.ndarray]:
        slab = self.cells.slab(span)
        if self.is_composite:
            return slab, self.problem.column_term(self.parameters).posterior(slab)
        chain = self.problem.chain_term(self.parameters, self.memberships)
        return slab, chain.posterior(slab, self.messages.get(span.start), self.messages.get(span.stop))

    def labelled(self, span: slice) -> np.ndarray:
        """(window, state) probabilities, and one more column that holds the labels."""
        slab, posterior = self._states(span)
        return np.column_stack([posterior, (posterior.argmax(1) + 1) * slab.has_data()])

    def predictor(self, inverse: Inverse | None) -> Callable[[slice], np.ndarray]:
        """What gives the (window, feature) means in any slab."""
        needs_paths = not self.parameters.chain.is_shared and self.held_states is None
        paths = PathPosteriors(self.problem, self.parameters, self.memberships) if needs_paths else None
        return partial(self._predicted, paths, inverse)

    def _by_cluster(self, paths: PathPosteriors | None, span: slice) -> tuple[Any, list[np.ndarray]]:
        """A slab, and each cluster's (window, state) posterior in it."""
        if self.held_states is not None:
            return self.cells.slab(span), list(
                as_posteriors(self.held_states[:, span], self.parameters.states)
            )
        if paths is None:
            slab, posterior = self._states(span)
            return slab, [posterior] * self.parameters.clusters
        slab = self.cells.slab(span)
        return slab, list(paths.of(slab, span)[paths.path_of])

    def _predicted(self, paths: PathPosteriors | None, inverse: Inverse | None, span: slice) -> np.ndarray:
        slab, posteriors = self._by_cluster(paths, span)
        emissions = self.parameters.emissions
        if emissions.is_shifted or not self.parameters.chain.is_shared:
            means = self._means_by_cluster(slab, span, posteriors)
        else:
            means = posteriors[0] @ choices.average(self.known, self.memberships, emissions.means).T
        if self.have_trials.any():
            trials = np.broadcast_to(slab.regressors[-1], slab.cells.shape)[self.have_trials].T
            means[:, self.have_trials] *= 100.0 if self.is_percent else trials
        if inverse is not None:
            inverse(means.T, span)
        return means

    def _means_by_cluster(self, slab: Any, span: slice, posteriors: list[np.ndarray]) -> np.ndarray:
        emissions = self.parameters.emissions
        kinds = emissions.family.kinds
        means = np.zeros((len(self.known), span.stop - span.start))
        regressors = [] if self.problem.plan.patterns else slab.regressors
        shift = np.zeros((len(means), 1)) + emissions.shift(regressors, slice(None))
        pairs = choices.pairs_in(self.memberships > 0, self.known)
        shares = self.memberships[pairs.mask]
        for u in np.unique(pairs.clusters):
            family = emissions.family.parts[0 if kinds is None else kinds[u]]
            rows = pairs.features[pairs.clusters == u]
            own = np.zeros((len(rows), means.shape[1]))
            for v in np.flatnonzero(posteriors[u].any(0)):
                at = np.flatnonzero(posteriors[u][:, v] > NEGLIGIBLE)
                shifts = shift[np.ix_(rows, at)] if shift.shape[1] > 1 else shift[rows]
                own[:, at] += family.mean(shifts + emissions.effects[u, v]) * posteriors[u][at, v]
            means[rows] += shares[pairs.clusters == u, None] * own
        return means.T

    def assemble(self, block: Callable[[slice], np.ndarray], columns: int, lazy: bool) -> Any:
        spans = self.cells.slabs()
        if not lazy:
            whole = np.empty((self.cells.shape[1], columns))
            calls = [graphs.Call("decode", partial(_fill, whole), block, span) for span in spans]
            graphs.compute(calls, here=True)
            return whole
        chunks = (tuple(span.stop - span.start for span in spans), (columns,))
        return lazily(partial(_whole_rows, block), chunks, np.float64)


def _fill(whole: np.ndarray, block: Callable[[slice], np.ndarray], span: slice) -> None:
    whole[span] = block(span)


def _whole_rows(block: Callable[[slice], np.ndarray], span: slice, _: slice) -> np.ndarray:
    return block(span)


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
    return decode_applied(apply_model(prepared, model), options, Tracking())


def decode_applied(
    applied: AppliedModel, options: Decoding, tracking: Tracking, last: Statistics | None = None
) -> xr.Dataset:
    """`last` is as for `memberships.joint`."""
    data = applied.prepared.data
    problem = applied.problem
    clusters, states = applied.parameters.shape
    posteriors = _Posteriors(applied, options.decoder, tracking, last)
    is_lazy = not isinstance(problem.cells.sources[0], np.ndarray) and data.chunks is not None
    both = posteriors.assemble(posteriors.labelled, states + 1, is_lazy)
    path = both[:, -1].astype(np.int16)
    if options.decoder == "viterbi":
        path = (path > 0) * (problem.best_path(applied.parameters, posteriors.memberships) + 1)
    likeliest = choices.likeliest(problem.known, posteriors.memberships)
    values = {
        "feature_cluster": ((likeliest + 1) * (problem.summary.count > 0)).astype(np.int16),
        "cluster_probability": by_cluster(problem.known, posteriors.memberships, clusters),
        "window_state": path,
        "state_probability": both[:, :-1],
    }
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
        values |= _of_clones(applied, paths, likeliest, misfits)
        values["window_state"] = path * (paths[0] > 0)
        notes += clones.about_misfits(applied.prepared.features[values["is_misfit"]])
    for note in notes:
        warn(note)
    emissions = applied.parameters.emissions
    if emissions.feature_levels is not None:
        values["feature_level"] = emissions.feature_levels
    if emissions.has_window_levels:
        levels = window_levels.as_array(problem.window_levels)
        values["window_level"] = (
            da.asarray(levels).rechunk(both.chunks[:1]) if is_lazy else np.asarray(levels)
        )
    coords = {name: coord.variable for name, coord in data.coords.items() if coord.ndim < 2}
    if isinstance(both, da.Array):  # xarray wants one chunking in a Dataset
        coords = {
            n: c.chunk({"window": both.chunks[0]}) if c.chunks and c.dims == ("window",) else c
            for n, c in coords.items()
        }
    coords |= {"cluster": numbered("cluster", clusters), "state": numbered("state", states)}
    variables = {name: described(name, v) for name, v in values.items()}
    labels = xr.Dataset(variables, coords, {"decoder": options.decoder})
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
    posteriors = _Posteriors(applied, options.decoder, Tracking())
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
    posteriors = _Posteriors(applied, options.decoder, Tracking())
    return _predictions(prepared, posteriors, inverse)


def _predictions(prepared: PreparedData, posteriors: _Posteriors, inverse: Inverse | None) -> xr.DataArray:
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
