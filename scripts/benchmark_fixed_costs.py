"""What a whole command costs beside its passes, and what an empty kernel cache adds.

usage: benchmark_fixed_costs.py DATA_FOLDER

The array is that of benchmark_chains.py, at (3, 12). Each time is the less of two runs, but for the last.
"""

import os
import sys
import tempfile

from benchmark_chains import drawn
from measuring import TWOWAY, measured, pass_seconds, release_source


def least(title, cores, *arguments, source=None):
    command = "taskset", "-c", f"0-{cores - 1}", *TWOWAY, *arguments, "--force"
    return min(measured(title, *command, source=source)[0] for _ in range(2))


with tempfile.TemporaryDirectory() as scratch:
    data, model = drawn(scratch, (3, 12))
    fit = "fit", data, "--init", model, "--method", "variational", "--tol", 0, "-o", f"{scratch}/out"
    a_pass = pass_seconds(data, model, "variational", 1)
    print(f"one pass: {least('one pass', 1, *fit, '--max-iter', 1) / a_pass:.1f} passes of {a_pass:.2f} s")
    one, two = (least(f"nine passes on {cores}", cores, *fit, "--max-iter", 8) for cores in (1, 2))
    before = least("7226ff8", 1, *fit, "--max-iter", 8, source=release_source(scratch))
    print(
        f"nine passes: {before / one:.2f} times 7226ff8 on one core; two cores give {one / two:.2f} times one"
    )
    os.environ["NUMBA_CACHE_DIR"] = f"{scratch}/kernels"
    for title in "an empty cache", "a full cache":
        measured(title, *TWOWAY, "auto", f"{sys.argv[1]}/chromhmm", "-o", f"{scratch}/auto", "--force")
