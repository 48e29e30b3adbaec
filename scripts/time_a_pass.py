"""Print the seconds of each EM iteration from the second on, under the release that is on the path.

usage: time_a_pass.py STORE.zarr|CELLS.npy MODEL.zarr METHOD CORES [ITERATIONS]
"""

import os
import sys
import time
import warnings

cells, model, method, cores, iterations = [*sys.argv[1:], 5][:5]
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: int(cores)])
os.environ.update(OPENBLAS_NUM_THREADS="1", DASK_NUM_WORKERS=cores)
warnings.simplefilter("ignore")


def main():
    import numpy as np
    import xarray as xr

    import twoway_dist as tw

    start, stamps = tw.load(model), []
    if cells.endswith(".npy"):
        data = xr.DataArray(np.load(cells), {"feature": start.feature.values}, ("feature", "window"))
    else:
        data = tw.read(cells)
    note = lambda stage, *_: stage == "fitting" and stamps.append(time.perf_counter())  # noqa: E731
    tw.fit(data, init=start, method=method, max_iter=int(iterations), tol=0, accelerate=False, progress=note)
    print(*np.diff(stamps))


main()
