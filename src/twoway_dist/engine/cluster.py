"""Where the tasks run: Dask's threads, worker processes on this machine, or a running cluster."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from twoway_dist.errors import InputError, warn

if TYPE_CHECKING:
    from distributed import Client

CONNECT_SECONDS = 10
_LOOPBACK = "127.0.0.1"


@contextmanager
def running_on(scheduler: str | None = None, workers: int | None = None) -> Iterator[None]:
    """Send the block's work to the scheduler at an address, or to new local workers, or else to threads."""
    if scheduler is not None and workers is not None:
        raise InputError("give --scheduler or --workers, not both")
    if scheduler is not None:
        with _connect(scheduler):
            yield
    elif workers is not None:
        from distributed import Client, LocalCluster

        # A scheduler runs anybody's code, and Dask's dashboards listen on every interface by default.
        with (
            LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host=_LOOPBACK,
                dashboard_address=f"{_LOOPBACK}:0",
                worker_dashboard_address=f"{_LOOPBACK}:0",
                silence_logs=logging.CRITICAL,  # a task's error reaches the caller, and needs no echo
            ) as cluster,
            Client(cluster),
        ):
            yield
    else:
        yield


def _connect(address: str) -> "Client":
    from distributed import Client

    if not address.strip():  # Client would start a cluster of its own
        raise InputError("the scheduler's address is empty")
    try:
        client = Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address!r}: {error}") from error
    if not client.nthreads():
        warn(f"the scheduler at {address} has no workers yet; tasks wait until one joins")
    return client
