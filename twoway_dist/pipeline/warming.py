"""Compiling kernels before they are needed, side by side. numba compiles one at a time in a process."""

import multiprocessing
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor, as_completed
from itertools import product

import numpy as np
import xarray as xr

from twoway_dist.api.models import make_model
from twoway_dist.api.scoring import loglik
from twoway_dist.engine import graphs
from twoway_dist.errors import InputError, TwowayWarning
from twoway_dist.kernels.compilation import cache
from twoway_dist.likelihoods.sparse.runs import as_cells, excerpt, parts_of, side_by_side
from twoway_dist.model.chain import ChainStatistics, MarkovChain
from twoway_dist.model.families import family_named
from twoway_dist.options import Warming
from twoway_dist.pipeline.running import run_job
from twoway_dist.progress import Progress, silent
from twoway_dist.search.acceleration import Accelerator
from twoway_dist.store.stores import save

# The kernels are compiled for each number of vectors of four states, up to six. More states take several.
# Posteriors that do not fill their last vector have another layout, so some of these do not.
_ALL_WIDTHS = 4, 7, 12, 15, 20, 23
_LATER_WIDTHS = 12, 16, 24, 20  # as a growing model meets them, after the two that the job compiles itself
_FEATURES = 6
_WINDOWS = 4200  # enough for the paths that large arrays take
_USUAL = ("bernoulli", "variational"), ("gaussian", "variational"), ("gaussian", "row-column")


def _toy(family: str) -> xr.DataArray:
    """Cells with runs, of the type that a large file gives."""
    rng = np.random.default_rng(0)
    levels = (rng.random((_FEATURES, _WINDOWS // 50)) < 0.2).repeat(50, 1)
    kind = family_named(family)
    if kind.mean_range == (0, 1):
        cells: np.ndarray = levels & (rng.random(levels.shape) < 0.9)
    else:
        cells = rng.poisson(2 + 8 * levels) if kind.counts else rng.normal(3 * levels)
    starts = 200 * np.arange(_WINDOWS)
    places = {"chrom": np.full(_WINDOWS, "chr1", object), "start": starts, "end": starts + 200}
    coords = {name: ("window", values) for name, values in places.items()}
    return xr.DataArray(cells.astype(np.float32), coords, ("feature", "window"))


def _small_job(family: str, method: str, states: int) -> None:
    given = {"family": family, "method": method, "clusters": 2, "states": states, "threads": 1}
    given |= {"starts": 2, "moves": 4, "max_iter": 4, "precision": 0.01}
    given |= {"trials": "1"} if family_named(family).has_trials else {}
    with tempfile.TemporaryDirectory(prefix="twoway-") as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", TwowayWarning)
        save(_toy(family), f"{folder}/cells.zarr")
        with run_job([f"{folder}/cells.zarr"], f"{folder}/out", given, silent, is_selecting=False):
            pass


def warm_up(options: Warming, progress: Progress) -> str:
    """Run a small job of each kind, in as many processes as there are threads. Returns the cache's folder."""
    if cache.FOLDER is None:
        raise InputError("there is no home folder to keep the kernels in; set NUMBA_CACHE_DIR to a folder")
    try:
        cache.FOLDER.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=cache.FOLDER).close()
    except OSError as error:
        raise InputError(f"cannot write to {cache.FOLDER} ({error.strerror}); set NUMBA_CACHE_DIR") from error
    kinds = _USUAL
    if options.families or options.methods:
        kinds = tuple(product(options.families or ["gaussian"], options.methods or ["variational"]))  # type: ignore[assignment]
    jobs = [
        (*kind, states) for states in ([options.states] if options.states else _ALL_WIDTHS) for kind in kinds
    ]
    with ProcessPoolExecutor(min(graphs.threads(), len(jobs)), multiprocessing.get_context("spawn")) as pool:
        futures = [pool.submit(_chain_updates), pool.submit(_run_reading)]
        futures += [pool.submit(_small_job, *job) for job in jobs]
        for done, future in enumerate(as_completed(futures), 1):
            future.result()
            progress("compiling", done, len(futures), None)
    return str(cache.FOLDER)


def _chain_updates() -> None:
    """The M-step of the transition and its acceleration, which every fit needs after its first pass."""
    chain = MarkovChain(np.full((2, 2), 0.5))
    chain.maximise(ChainStatistics(np.ones(2), np.ones((2, 2))), None)  # type: ignore[arg-type]
    accelerator = Accelerator()
    for point in 0.0, 1.0:
        accelerator.propose(np.full(2, point), np.full(2, 1 - point / 2), np.ones(2))


def _run_reading() -> None:
    """What the readers of peaks and of ChromHMM's files do with their runs."""
    (runs,) = parts_of(_toy("bernoulli").values)
    as_cells(side_by_side([excerpt(runs, np.arange(_FEATURES), [0], [1]), runs]), np.dtype(np.float32))


def ahead_of_a_job(is_growing: bool) -> None:
    _chain_updates()
    for states in _LATER_WIDTHS if is_growing else ():
        means = np.linspace(0.1, 0.9, states)[None]
        model = make_model([1], np.full((states, states), 1 / states), means, family="bernoulli")
        loglik(_toy("bernoulli"), model, "variational")
