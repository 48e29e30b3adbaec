"""Cells that arrive one by one in any order, kept on disk by stretches of windows and never made dense."""

import os

import dask.array as da
import numpy as np
from scipy import sparse

from twoway_dist.engine.storage.run_arrays import RunFiles, save_part
from twoway_dist.engine.storage.staging import SMALL, check_scratch
from twoway_dist.kernels.sparse.runs import Runs
from twoway_dist.likelihoods.sparse.runs import fused
from twoway_dist.store import scratch, stores

_STRETCHES = 128
_CELL = np.dtype([("feature", "i4"), ("window", "i4"), ("value", "f8")])


class Triplets:
    def __init__(self, windows: int) -> None:
        self.windows = windows
        self.width = max(256, -(-windows // _STRETCHES))
        self.folder = scratch.folder()

    def add(self, feature: np.ndarray, window: np.ndarray, value: np.ndarray | float) -> None:
        """Values of one cell are added. A window of -1 is none."""
        cells = np.empty(len(window), _CELL)
        cells["feature"] = feature
        cells["window"] = window % self.width
        cells["value"] = value
        stretch = (window // self.width).astype(np.int16)
        order = stretch.argsort(kind="stable")
        cuts = stretch[order].searchsorted(np.arange(_STRETCHES + 1))
        for n in np.flatnonzero(np.diff(cuts)):
            with open(f"{self.folder}/{n}.cells", "ab") as file:
                file.write(cells[order[cuts[n] : cuts[n + 1]]].data)

    def array(self, features: int, rows: np.ndarray | None = None, most: float = np.inf) -> da.Array:
        """Return the cells that were added, as a lazy (feature, window) array.

        `rows` gives each feature's row, or -1 to leave it out. Cells are capped at `most`.
        """
        if features * self.windows > SMALL:
            check_scratch()
        parts = []
        are_counts = True
        for n, left in enumerate(range(0, self.windows, self.width)):
            path = f"{self.folder}/{n}.cells"
            with open(path, "a+b") as file:
                file.seek(0)
                cells = np.fromfile(file, _CELL)
                width = min(self.width, self.windows - left)
            os.remove(path)
            if rows is not None:
                cells["feature"] = rows[cells["feature"]]
                cells = cells[cells["feature"] >= 0]
            matrix = sparse.csr_array(
                (cells["value"], (cells["feature"], cells["window"])), (features, width)
            )
            matrix.eliminate_zeros()
            start = matrix.indices.astype(np.int32)
            value = np.minimum(matrix.data, most)
            are_counts &= not ((value < 0) | (np.floor(value) < value)).any()
            runs = fused(Runs(matrix.indptr.astype(np.int64), start, start + 1, value, width))
            parts.append(save_part(self.folder, n, runs))
        return stores.lazy_cells(RunFiles(self.folder, features, parts, are_counts))
