"""Where the tasks run: Dask's threads, worker processes on this machine, or a running cluster."""

import json
import logging
import os
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from typing import Any

import dask
from threadpoolctl import threadpool_limits

from twoway_dist.engine import readiness, settings
from twoway_dist.errors import InputError

CONNECT_SECONDS = 10
_LOOPBACK = "127.0.0.1"
# Dask has its workers return freed memory at once, so every pass would fault its kernels' room in again.
_TRIMMING = "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_"


@contextmanager
def running_on(
    scheduler: str | None = None,
    workers: int | None = None,
    memory: str | None = None,
    scheduler_file: str | None = None,
    wait: float = 20,
) -> Iterator[None]:
    """Send the block's work to a scheduler, or to new local workers, or else to threads."""
    if sum(choice is not None for choice in (scheduler, scheduler_file, workers)) > 1:
        raise InputError("give one scheduler or --workers, not both")
    with ExitStack() as stack:
        stack.enter_context(dask.config.set({"twoway.memory": memory} if memory else {}))
        settings.memory()
        # A client that fails to connect would otherwise stay the default.
        stack.enter_context(dask.config.set(scheduler=dask.config.get("scheduler", None)))
        stack.enter_context(
            threadpool_limits(1)
        )  # Dask supplies the threads, and BLAS's would spin beside them
        if scheduler_file is not None or (scheduler and os.path.isfile(scheduler)):
            scheduler = _address_in(scheduler_file or scheduler or "")
        if scheduler is not None or workers is not None:
            stack.enter_context(_client(stack.enter_context(_local(workers)) if workers else scheduler, wait))
        yield


@contextmanager
def _local(workers: int) -> Iterator[Any]:
    from distributed import LocalCluster

    # A scheduler runs anybody's code, and Dask's dashboards listen on every interface by default.
    with (
        dask.config.set({_TRIMMING: None}),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host=_LOOPBACK,
            dashboard_address=f"{_LOOPBACK}:0",
            worker_dashboard_address=f"{_LOOPBACK}:0",
            silence_logs=logging.CRITICAL,  # a task's error reaches the caller, and needs no echo
        ) as cluster,
    ):
        yield cluster


def _address_in(path: str) -> str:
    """Dask would wait for ever on a file that is absent."""
    try:
        with open(path, encoding="utf-8") as file:
            return str(json.load(file)["address"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is not the file of a running scheduler ({error})") from error


@contextmanager
def _client(target: Any, wait: float) -> Iterator[None]:
    from distributed import Client, KilledWorker, Security
    from distributed.comm import CommClosedError

    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # its errors reach the caller
    secure = isinstance(target, str) and target.startswith("tls://")
    if isinstance(target, str) and not target.strip():  # Client would start a cluster of its own
        raise InputError("the scheduler's address is empty")
    try:
        client = Client(target, timeout=CONNECT_SECONDS, security=Security() if secure else None)
    except (OSError, ValueError, TypeError, RuntimeError, AssertionError) as error:
        hint = "; check the certificates under distributed.comm.tls in Dask's configuration" * secure
        raise InputError(f"cannot reach a Dask scheduler at {target!r}: {str(error)[:200]}{hint}") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=max(wait, 0.1))
        except TimeoutError:
            raise InputError(
                f"the scheduler at {target} has no workers after {wait:g} s; start some, or raise --wait"
            ) from None
        readiness.check(client)
        try:
            yield
        except KilledWorker as error:
            raise OSError(
                "one task killed worker after worker, probably for lack of memory; lower --memory and run "
                "again with --resume"
            ) from error
        except Exception as error:
            if isinstance(error, CancelledError | CommClosedError) or client.status != "running":
                raise OSError("the connection to the scheduler was lost; run again with --resume") from error
            raise
