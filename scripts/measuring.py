"""Running a command and measuring it, for the benchmarks."""

import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

TWOWAY = [sys.executable, "-m", "twoway_dist"]
# GRCh38, chr1 to chr22, X and Y.
HUMAN = dict(
    zip(
        [f"chr{name}" for name in [*range(1, 23), "X", "Y"]],
        map(
            int,
            """248956422 242193529 198295559 190214555 181538259 170805979 159345973 145138636 138394717
            133797422 135086622 133275309 114364328 107043718 101991189 90338345 83257441 80373285 58617616
            64444167 46709983 50818468 156040895 57227415""".split(),  # noqa: SIM905
        ),
        strict=True,
    )
)


def write_sizes(path, sizes=HUMAN):
    with open(path, "w") as file:
        file.writelines(f"{name}\t{size}\n" for name, size in sizes.items())
    return path


def release_source(folder, commit="7226ff8"):
    """Unpack an earlier release from this clone's history, and return what to put on PYTHONPATH."""
    if not (target := Path(folder) / commit).exists():
        target.mkdir()
        archive = subprocess.check_output(["git", "archive", commit], cwd=Path(__file__).parents[1])
        subprocess.run(["tar", "-x", "-C", target], input=archive, check=True)
    return str(target / "src" if (target / "src").exists() else target)


def iteration_seconds(*arguments, source=None):
    """What time_a_pass.py prints, under this release or under the one in `source`."""
    command = [sys.executable, Path(__file__).with_name("time_a_pass.py"), *map(str, arguments)]
    printed = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": source or ""})
    return [float(seconds) for seconds in printed.split()]


def pass_seconds(*arguments, source=None):
    return statistics.median(iteration_seconds(*arguments, source=source))


# A process inherits its parent's peak memory, so a small one stands between the benchmark and the command.
_WATCHER = """import os, sys
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ), 0)
print("\\n", usage.ru_maxrss, sep="")
sys.exit(status != 0)"""


def _watched(command, source=None):
    """What it printed, and the peak bytes of its largest process."""
    watched = [sys.executable, "-S", "-c", _WATCHER, *map(str, command)]
    place = {"env": os.environ | {"PYTHONPATH": source}, "cwd": source} if source else {}
    process = subprocess.run(watched, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **place)
    if process.returncode:
        raise RuntimeError(f"the command failed:\n{process.stdout[-3000:]}")
    output, _, peak = process.stdout.rstrip().rpartition("\n")
    return output, 1024 * int(peak)


def peak_bytes(*command):
    return _watched(command)[1]


def measured(title, *command, source=None):
    """Print the command's wall time and the peak memory of its largest process; return seconds and output."""
    began = time.perf_counter()
    output, peak = _watched(command, source)
    print(f"{title}: {(seconds := time.perf_counter() - began):.1f} s, {peak / 2**30:.2f} GiB", flush=True)
    return seconds, output
