"""Labels and predictions from a model, a block of windows at a time."""

from collections.abc import Callable
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from twoway_dist.engine import graphs, heap
from twoway_dist.engine.lazy_arrays import lazily
from twoway_dist.errors import InputError, listed
from twoway_dist.model import choices
from twoway_dist.search import memberships
from twoway_dist.variables import described
from twoway_dist.workflows.models import by_cluster, numbered
from twoway_dist.workflows.problems import Applied, applied

DECODERS = ("joint", "viterbi", "composite")


class _Posteriors:
    """The features' cluster probabilities, and the state probabilities of any block of windows on request."""

    def __init__(self, case: Applied, decoder: str) -> None:
        if decoder not in DECODERS:
            raise InputError(f"decoder must be one of {listed(DECODERS)}, not {decoder!r}")
        problem, self.parameters = case.problem, case.parameters
        self.cells, self.known, self.composite = problem.cells, problem.known, decoder == "composite"
        self.terms = problem.terms
        if case.data.chunks:  # before any slab is cut, since sharing can move the cuts
            self.cells.share()
        if self.composite:
            self.clusters = problem.row_posteriors(self.parameters)
        else:
            self.clusters = memberships.joint_memberships(problem, self.parameters, case.earlier)
            (self.messages,) = self.cells.run(self.terms.messages(self.parameters, self.known, self.clusters))
        if case.data.chunks:
            heap.release()

    def _states(self, span: slice) -> tuple[Any, np.ndarray]:
        slab = self.cells.slab(span)
        if self.composite:
            return slab, self.terms.column(self.parameters, self.known).posterior(slab)
        chain = self.terms.chain(self.parameters, self.known, self.clusters)
        return slab, chain.posterior(slab, self.messages.get(span.start), self.messages.get(span.stop))

    def labelled(self, span: slice) -> np.ndarray:
        """(window, state) probabilities, and one more column that holds the labels."""
        slab, posterior = self._states(span)
        return np.column_stack([posterior, (posterior.argmax(1) + 1) * slab.has_data()])

    def predicted(self, span: slice) -> np.ndarray:
        (slab, posterior), parameters = self._states(span), self.parameters
        if not parameters.shifted:
            return posterior @ choices.average(self.known, self.clusters, parameters.means).T
        shift = np.broadcast_to(parameters.shift(slab.regressors), slab.cells.shape)
        means, (features, own) = np.zeros(slab.cells.shape), np.nonzero(self.clusters)
        clusters, shares = choices.cluster_of(self.known, features, own), self.clusters[features, own]
        for i, u, share in zip(features, clusters, shares, strict=True):
            each = parameters.family.mean(shift[i, :, None] + parameters.effects[u])
            means[i] += share * (each * posterior).sum(1)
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
    decoder: str = "joint",
    *,
    covariates: xr.Dataset | None = None,
    offset: xr.Dataset | xr.DataArray | None = None,
    gaps: str | None = None,
) -> xr.Dataset:
    """Each feature's cluster and each window's state, with their probabilities; lazy for large lazy data.

    "joint" labels features and windows together, and gives each window its most probable state;
    "viterbi" gives the most probable path instead; "composite" uses the paper's separate posteriors.
    """
    case = applied(data, model, covariates, offset, gaps)
    found, (clusters, states) = _Posteriors(case, decoder), case.parameters.effects.shape
    both = found.assemble(
        found.labelled,
        states + 1,
        lazy=not isinstance(found.cells.sources[0], np.ndarray) and case.data.chunks is not None,
    )
    path = both[:, -1].astype(np.int16)
    if decoder == "viterbi":
        (best,) = found.cells.run(found.terms.path(case.parameters, found.known, found.clusters))
        path = (path > 0) * (best + 1)
    own = choices.likeliest(found.known, found.clusters)
    values = {
        "feature_cluster": ((own + 1) * (case.problem.summary.count > 0)).astype(np.int16),
        "cluster_probability": by_cluster(found.known, found.clusters, clusters),
        "window_state": path,
        "state_probability": both[:, :-1],
    }
    coords = {name: coord.variable for name, coord in case.data.coords.items() if coord.ndim < 2}
    if isinstance(both, da.Array):  # xarray wants one chunking in a Dataset
        coords = {
            n: c.chunk({"window": both.chunks[0]}) if c.chunks and c.dims == ("window",) else c
            for n, c in coords.items()
        }
    coords |= {"cluster": numbered("cluster", clusters), "state": numbered("state", states)}
    return xr.Dataset({name: described(name, v) for name, v in values.items()}, coords, {"decoder": decoder})


def predict(
    data: xr.DataArray,
    model: xr.Dataset,
    decoder: str = "joint",
    *,
    covariates: xr.Dataset | None = None,
    offset: xr.Dataset | xr.DataArray | None = None,
    gaps: str | None = None,
) -> xr.DataArray:
    """Each cell's posterior mean, missing cells too, after the model's transform; lazy for lazy data."""
    case = applied(data, model, covariates, offset, gaps)
    found = _Posteriors(case, decoder)
    means = described(
        "predicted", found.assemble(found.predicted, len(found.known), case.data.chunks is not None).T
    )
    result = case.data.copy(deep=False, data=means.data).drop_encoding().rename("predicted")
    result.attrs = means.attrs | {key: value for key, value in case.data.attrs.items() if key == "transform"}
    return result.transpose(*data.dims) if isinstance(data, xr.DataArray) else result
