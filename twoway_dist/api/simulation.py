"""Data drawn from a model. Each block has its own random stream, so any worker can draw any block."""

from collections.abc import Mapping

import dask.array as da
import numpy as np
import xarray as xr

from twoway_dist.api.models import make_model
from twoway_dist.data.regressors import RegressorInputs, Regressors
from twoway_dist.declarations import check_whole
from twoway_dist.engine.pieces import read_part
from twoway_dist.engine.storage.lazy_arrays import at_once, lazily
from twoway_dist.engine.storage.sources import Source
from twoway_dist.errors import InputError
from twoway_dist.kernels.markov.sampling import sample_path
from twoway_dist.model.conversion import as_parameters, covariate_names, numbered
from twoway_dist.model.parameters import Parameters
from twoway_dist.options import Simulating
from twoway_dist.readers.grid import Grid
from twoway_dist.variables import described

# The streams follow the blocks, so changing either size changes what a seed draws.
BLOCK_WINDOWS = 2**18
BLOCK_CELLS = 2**22
EAGER_CELLS = 2**24
MOST_FEATURES = 10**7
MOST_WINDOWS = 4 * 10**9
MOST_CELLS = 10**12
MOST_BASES = 10**15
_CLUSTERS, _STATES, _CELLS, _LEVELS = range(4)  # the families of streams


def simulate(
    model: xr.Dataset,
    features: int,
    windows: int | Mapping[str, int],
    seed: int = Simulating.seed,
    width: int = 200,
    *,
    covariates: xr.Dataset | None = None,
    offset: xr.Dataset | xr.DataArray | None = None,
    trials: xr.DataArray | int | None = None,
) -> xr.Dataset:
    """Draw data from a model.

    Parameters
    ----------
    model
        From `make_model`, `fit` or `load`.
    features
        How many.
    windows
        A count, which makes one chromosome, or `{chrom: count}`.
    seed
        Of the draws, which do not depend on the workers.
    width
        Of a window, in bases.
    covariates, offset, trials
        Needed if the model has them. Features take the fit's own depths in turn, if it has those.

    Returns
    -------
    xarray.Dataset
        `value(feature, window)`, with the true `feature_cluster` and `window_state`, and any levels. Features
        take a fit's levels in turn, and windows draw theirs. A large result is lazy, and `save` writes it
        block by block. With a path for each cluster it has `cluster_state`, and `window_state` is the
        heaviest cluster's.

    Examples
    --------
    >>> model = tw.make_model([1], [[0.9, 0.1], [0.1, 0.9]], [[0, 4]], variance=1)
    >>> tw.simulate(model, features=3, windows={"chr1": 50, "chr2": 20}).value.shape
    (3, 70)
    """
    counts = windows if isinstance(windows, Mapping) else {"chr1": windows}
    width = check_whole("width", width, 1, MOST_BASES)
    sizes = {c: check_whole(f"the windows of {c}", n, 1, MOST_WINDOWS) * width for c, n in counts.items()}
    return simulate_genome(model, features, sizes, seed, width, RegressorInputs(covariates, offset, trials))


def simulate_genome(
    model: xr.Dataset,
    features: int,
    sizes: Mapping[str, int],
    seed: int,
    width: int,
    regressor_inputs: RegressorInputs,
) -> xr.Dataset:
    """`simulate` on chromosomes of the given lengths in bases, whose last windows may be short."""
    features = check_whole("features", features, 1, MOST_FEATURES)
    if len(set(map(str, sizes))) < len(sizes):
        raise InputError("two chromosomes have the same name")
    genome = Grid(
        {c: check_whole(f"the length of {c}", n, 1, MOST_BASES) for c, n in sizes.items()},
        check_whole("width", width, 1, MOST_BASES),
    )
    windows = check_whole("the number of windows", genome.bounds[-1], 1, MOST_WINDOWS)
    cells = check_whole("features times windows", features * windows, 1, MOST_CELLS)
    names = np.array([f"feature{i + 1}" for i in range(features)], object)
    parameters = as_parameters(model)
    in_turn = [term.with_values(np.resize(term.values, features)) for term in parameters.emissions.mean_terms]
    parameters = parameters.with_emissions(mean_terms=tuple(in_turn))
    frame = xr.DataArray(np.broadcast_to(0.0, (features, windows)), {"feature": names}, ("feature", "window"))
    family = parameters.emissions.family
    regressor_inputs = regressor_inputs.for_model(model)
    if family.has_trials != (regressor_inputs.trials is not None):
        raise InputError(f"a {family.name} model {'needs' if family.has_trials else 'takes no'} trials")
    if regressor_inputs.depth and "depth" not in model:
        raise InputError("the model has no depths to draw with; give each feature's log depth as the offset")
    sampler = _Sampler(parameters, features, genome.bounds, check_whole("seed", seed, 0, 2**128))
    depth = _depths(model, parameters, sampler.clusters) if regressor_inputs.depth else None
    sampler.regressors = Regressors(frame, regressor_inputs, covariate_names(model), depth).sources
    more = {}
    if family.kinds is not None:
        kinds = np.array([part.name for part in family.parts], object)[family.kinds[sampler.clusters]]
        more["feature_family"] = described("feature_family", kinds)
    height = 1 << ((BLOCK_CELLS // min(windows, BLOCK_WINDOWS)).bit_length() - 1)
    rows, columns = da.core.normalize_chunks((height, BLOCK_WINDOWS), (features, windows))
    assemble = lazily if cells > EAGER_CELLS else at_once
    value = described("value", assemble(sampler.cells, (rows, columns), sampler.dtype))
    if family.has_trials:
        more["trials"] = described("trials", assemble(sampler.trials, (rows, columns), np.float64))
    if model.attrs.get("transform"):  # the cells are on the model's scale already
        value.attrs["transform"] = model.attrs["transform"]
    truth = {}
    if not parameters.chain.is_shared:
        paths = assemble(sampler.cluster_labels, ((parameters.clusters,), columns), np.int16)
        truth["cluster_state"] = described("cluster_state", paths)
        more["cluster"] = numbered("cluster", parameters.clusters)
    if parameters.emissions.feature_levels is not None:
        truth["feature_level"] = described("feature_level", parameters.emissions.feature_levels)
    if parameters.emissions.has_window_levels:
        truth["window_level"] = described("window_level", assemble(sampler.levels, (columns,), np.float64))
    return xr.Dataset(
        {
            "value": value,
            **truth,
            "feature_cluster": described("feature_cluster", sampler.clusters + 1),
            "window_state": described("window_state", assemble(sampler.labels, (columns,), np.int16)),
        },
        coords={
            "feature": names,
            **genome.coords(assemble, columns),
            **more,
        },
    )


def _depths(model: xr.Dataset, parameters: Parameters, clusters: np.ndarray) -> np.ndarray:
    """(feature, 1): the logs of the fit's depths in its first sample, in turn within each family."""
    fitted = np.log(model["depth"].values[0])
    logs = np.zeros((len(clusters), 1))
    family = parameters.emissions.family
    if family.kinds is None:
        return np.resize(fitted, logs.shape)
    for n, part in enumerate(family.parts):
        rows = family.kinds[clusters] == n
        logs[rows] = np.resize(fitted[model["feature_family"].values == part.name], (rows.sum(), 1))
    return logs


def separated_model(clusters: int, states: int) -> xr.Dataset:
    """A Gaussian model that is easy to recover: long segments, and means two standard deviations apart."""
    cluster, state = np.ogrid[:clusters, :states]
    weights = np.linspace(1.5, 1, clusters)
    return make_model(
        weights=weights / weights.sum(),
        transition=0.95 * np.eye(states) + 0.05 / states,
        means=2.0 * ((state + cluster) % states + cluster),
        variance=1.0,
    )


class _Sampler:
    """Keeps only the state on entering each block of windows, from which a task redraws that block's."""

    def __init__(self, parameters: Parameters, features: int, bounds: np.ndarray, seed: int) -> None:
        self.emissions = parameters.emissions
        self.bounds = bounds
        self.seed = seed
        self.regressors: list[Source] = []
        weights = parameters.prior.weights / parameters.prior.weights.sum()
        self.clusters = self._stream(_CLUSTERS).choice(len(weights), features, p=weights).astype(np.int16)
        self.cumulative = parameters.chain.cumulative
        # float32 halves a genome's store, but would round away the noise around very large means.
        least_extra = min(map(np.min, self.emissions.extras.values()), default=1.0)
        rounds = np.abs(self.emissions.means).max() > 1e4 * np.sqrt(least_extra)
        self.dtype = np.float64 if rounds else np.float32
        self.path_of = parameters.chain.paths(parameters.clusters).argmax(0)  # by cluster
        self.main_path = self.path_of[weights.argmax()]
        self.entries = [np.zeros(self.path_of.max() + 1, int)]
        for stop in range(BLOCK_WINDOWS, bounds[-1], BLOCK_WINDOWS):
            self.entries.append(self._states(slice(stop - BLOCK_WINDOWS, stop))[:, -1])

    def _stream(self, *key: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))

    def _states(self, part: slice) -> np.ndarray:
        """(path, window)."""
        fresh = np.zeros(part.stop - part.start, bool)
        fresh[self.bounds[(part.start <= self.bounds) & (self.bounds < part.stop)] - part.start] = True
        block = part.start // BLOCK_WINDOWS
        draws = self._stream(_STATES, block).random((len(self.entries[block]), len(fresh)))
        pairs = zip(draws, self.entries[block].tolist(), strict=True)
        return np.array([sample_path(self.cumulative, uniforms, fresh, entry) for uniforms, entry in pairs])

    def labels(self, part: slice) -> np.ndarray:
        return (self._states(part)[self.main_path] + 1).astype(np.int16)

    def cluster_labels(self, _: slice, part: slice) -> np.ndarray:
        return (self._states(part)[self.path_of] + 1).astype(np.int16)

    def levels(self, part: slice) -> np.ndarray:
        spread = np.sqrt(self.emissions.window_level_variance or 0.0)
        return self._stream(_LEVELS, part.start).normal(0, spread, part.stop - part.start)

    def trials(self, rows: slice, columns: slice) -> np.ndarray:
        trials = read_part(self.regressors[-1], rows, columns.start, columns.stop)
        return np.broadcast_to(trials, (rows.stop - rows.start, columns.stop - columns.start)).astype(
            np.float64
        )

    def cells(self, rows: slice, columns: slice) -> np.ndarray:
        regressors = [read_part(source, rows, columns.start, columns.stop) for source in self.regressors]
        shift = self.emissions.shift(regressors, rows)
        if self.emissions.has_window_levels:
            shift = shift + self.levels(columns)[None]
        states = self._states(columns)
        states = states[0] if len(states) == 1 else states[self.path_of[self.clusters[rows]]]
        family, means, extras = self.emissions.of_cells(self.clusters[rows], states, regressors, shift)
        if family.has_trials:
            trials = regressors[-1]
            if (trials < 0).any() or (np.floor(trials) < trials).any():
                raise InputError("trials must be whole numbers from 0 up")
        return family.draw(self._stream(_CELLS, rows.start, columns.start), means, extras).astype(self.dtype)
