"""Run a twoway command on workers that Slurm starts, over TLS.

usage:  export DASK_CONFIG=$(deploy/make_certificates ~/twoway-tls)
        python deploy/slurm.py --jobs 10 --cores 8 -- fit data.zarr --clusters 3 --states 4 -o out

Set the queue and the account under jobqueue.slurm in Dask's configuration, or as DASK_JOBQUEUE__SLURM__QUEUE.
"""

import argparse
import subprocess
import sys

from dask_jobqueue import SLURMCluster
from distributed import Security


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--jobs", type=int, default=4)
    parser.add_argument("--cores", type=int, default=8, help="of each job")
    parser.add_argument("--memory", default="8GiB", help="of each job")
    parser.add_argument("--walltime", default="02:00:00")
    parser.add_argument("--interface", help="the network between the nodes, such as ib0")
    parser.add_argument("command", nargs="+")
    given, security = parser.parse_args(), Security()
    if not security.require_encryption:
        parser.error("set DASK_CONFIG to the settings that make_certificates writes")
    with SLURMCluster(
        n_workers=0,
        cores=given.cores,
        processes=1,
        memory=given.memory,
        walltime=given.walltime,
        interface=given.interface,
        security=security,
        protocol="tls://",
        scheduler_options={"dashboard_address": "127.0.0.1:0"},
        worker_extra_args=["--dashboard-address", "127.0.0.1:0"],
    ) as cluster:
        cluster.scale(jobs=given.jobs)
        place = ["--scheduler", cluster.scheduler_address, "--wait", "86400"]
        return subprocess.call([sys.executable, "-m", "twoway_dist", *given.command, *place])


if __name__ == "__main__":
    sys.exit(main())
