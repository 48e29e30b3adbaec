"""Run a twoway command on workers that Slurm starts, over TLS.

usage:  DASK_CONFIG=$(deploy/make_certificates ~/twoway-tls) && export DASK_CONFIG
        python deploy/slurm.py --jobs 10 --cores 8 -- fit data.zarr --clusters 3 --states 4 -o out

Set the queue and the account under jobqueue.slurm in Dask's configuration, or as DASK_JOBQUEUE__SLURM__QUEUE.
Run `srun twoway warm-up` once on that queue, so that no worker has to compile.
A job's worker retires before its wall time, and a new job takes its place.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile

from dask_jobqueue import SLURMCluster
from distributed import Security


def seconds(walltime: str) -> int:
    """Of any form that Slurm takes: M, M:S, H:M:S, D-H, D-H:M or D-H:M:S. No limit is 0, as in Slurm."""
    if walltime.upper() in ("UNLIMITED", "INFINITE"):
        return 0
    if not (found := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", walltime)):
        raise ValueError(walltime)
    parts = [int(part) for part in found[2].split(":")]
    units = (3600, 60, 1) if found[1] or len(parts) == 3 else (60, 1)
    return 86400 * int(found[1] or 0) + sum(part * unit for part, unit in zip(parts, units, strict=False))


def retiring(limit: int) -> list[str]:
    """The flags that retire a worker shortly before so many seconds. With no limit, it never retires."""
    if not limit:
        return []
    spare = min(limit / 10, 120)
    return ["--lifetime", f"{limit - 2 * spare:.1f}s", "--lifetime-stagger", f"{spare:.1f}s"]


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--jobs", type=int, default=4)
    parser.add_argument("--cores", type=int, default=8, help="of each job")
    parser.add_argument("--memory", default="8GiB", help="of each job")
    parser.add_argument("--walltime", default="02:00:00", help="of each job, or 0 for no limit")
    parser.add_argument(
        "--scratch", default=os.environ.get("DASK_TWOWAY__SCRATCH", "."), help="a shared folder"
    )
    parser.add_argument("--interface", help="the network between the nodes, such as ib0")
    parser.add_argument("command", nargs="+")
    given, security = parser.parse_args(), Security()
    if not (security.require_encryption and security.tls_ca_file and os.path.isfile(security.tls_ca_file)):
        parser.error("set DASK_CONFIG to the settings that make_certificates writes")
    try:
        limit = seconds(given.walltime)
    except ValueError:
        parser.error(f"--walltime must be a time such as 02:00:00, not {given.walltime!r}")
    with (
        tempfile.TemporaryDirectory(prefix="twoway-", dir=os.path.abspath(given.scratch)) as scratch,
        SLURMCluster(
            n_workers=0,
            cores=given.cores,
            processes=1,
            memory=given.memory,
            walltime=given.walltime,
            interface=given.interface,
            security=security,
            protocol="tls://",
            scheduler_options={"dashboard_address": "127.0.0.1:0"},
            worker_extra_args=["--dashboard-address", "127.0.0.1:0", *retiring(limit)],
        ) as cluster,
    ):
        cluster.adapt(minimum_jobs=given.jobs, maximum_jobs=given.jobs)
        place = ["--scheduler", cluster.scheduler_address, "--wait", "86400"]
        shared = os.environ | {"DASK_TWOWAY__SCRATCH": scratch, "TMPDIR": scratch}
        return subprocess.call([sys.executable, "-m", "twoway_dist", *given.command, *place], env=shared)


if __name__ == "__main__":
    sys.exit(main())
