"""Calls that depend on calls, run in this thread or as a Dask graph."""

import os
import pickle
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from functools import lru_cache, partial, reduce
from itertools import islice
from typing import Any

import cloudpickle
import dask.base
import dask.threaded
from dask.system import CPU_COUNT
from dask.task_spec import DataNode, Task, TaskRef

from twoway_dist.engine import readiness

_FAN_IN = 8
_MOST_INLINED = 2**19  # bytes of a shared argument that goes with each task
_inside = threading.local()


class Call:
    """`function(*arguments)`, where an argument may be another call."""

    def __init__(self, label: str, function: Callable[..., Any], *arguments: Any) -> None:
        self.label = label
        self.function = function
        self.arguments = arguments

    def __call__(self) -> Any:
        return self.function(*[a() if isinstance(a, Call | Shared) else a for a in self.arguments])


class Shared:
    """An argument of many calls, which is serialised once."""

    label = "given"

    def __init__(self, value: Any) -> None:
        self.value = value

    def __call__(self) -> Any:
        return self.value


class Packed:
    """An argument that its task unpickles. Dask would pickle it five times over for each graph."""

    def __init__(self, pickled: bytes, is_common: bool = False) -> None:
        """A worker keeps the last few that are common to many tasks."""
        self.pickled = pickled
        self.is_common = is_common

    def __reduce__(self) -> Any:
        return Packed, (self.pickled, self.is_common)

    def __call__(self) -> Any:
        return (_unpickled if self.is_common else pickle.loads)(self.pickled)


_unpickled = lru_cache(maxsize=4)(pickle.loads)


def tree(calls: Sequence[Call], owner: Shared, method: str) -> Call:
    """Combine neighbours with the owner's `method`, in an order that no scheduler can change."""
    while len(calls) > 1:
        groups = [calls[n : n + _FAN_IN] for n in range(0, len(calls), _FAN_IN)]
        calls = [Call(method, _fold, owner, method, *group) for group in groups]
    return calls[0]


def _fold(owner: Any, method: str, *parts: Any) -> Any:
    return reduce(getattr(owner, method), parts)


def in_task() -> bool:
    """Whether this thread is running one of our tasks, which must not wait on tasks of its own."""
    return getattr(_inside, "task", False)


def _scheduler() -> Any:
    """The one that the user chose. Asking Dask imports `distributed`, which takes a third of a second."""
    return dask.base.get_scheduler() if dask.config.get("scheduler", None) else None


def client() -> Any:
    """The active `distributed.Client`, if work from this thread should go to one.

    Dask has no public way to ask. Its scheduler is then a method of the client, and any other scheduler
    is only given whole graphs.
    """
    owner = None if in_task() else getattr(_scheduler(), "__self__", None)
    return owner if hasattr(owner, "scheduler_info") else None


def on_cluster() -> bool:
    return client() is not None


def threads(remote: Any = None) -> int:
    """How many tasks can run at once on that client's cluster, or else here."""
    if remote:
        return max(1, sum(remote.nthreads().values()))
    return dask.config.get("num_workers", None) or allowed_cpus()


def allowed_cpus() -> int:
    """Dask's count follows the cgroup and the affinity mask. Slurm need not enforce its limit by either."""
    limits = [os.environ.get(name, "") for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE")]
    return min([CPU_COUNT, *(int(limit) for limit in limits if limit.isdecimal() and int(limit))])


def _as_task(function: Callable[..., Any], *arguments: Any) -> Any:
    before = in_task()
    _inside.task = True
    try:
        return function(*[a() if isinstance(a, Packed) else a for a in arguments])
    finally:
        _inside.task = before


def compute(calls: Sequence[Call], here: bool = False) -> list[Any]:
    """Run on the active client if there is one and the work need not stay `here`, else on Dask's threads."""
    if in_task() or (here and len(calls) == 1):
        return [_as_task(call) for call in calls]
    token = uuid.uuid4().hex
    graph: dict[Any, Any] = {}
    given: dict[int, Any] = {}
    is_remote = not here and on_cluster()

    def add(node: Call | Shared) -> Any:
        """What stands for it among a task's arguments."""
        if id(node) in given:
            return given[id(node)]
        if isinstance(node, Call):
            arguments = [add(a) if isinstance(a, Call | Shared) else a for a in node.arguments]
            key = f"{node.label}-{token}", len(given)
            graph[key] = Task(key, _as_task, node.function, *arguments)
        elif is_remote:
            packed = cloudpickle.dumps(node.value)
            if len(packed) <= _MOST_INLINED:
                # Dask would queue all the tasks on the one worker that held it.
                return given.setdefault(id(node), Packed(packed, is_common=True))
            key = f"{node.label}-{token}", len(given)
            # Dask would hash the value itself, which is slow, and fails on a closure.
            graph[key] = Task(key, pickle.loads, packed)
        else:
            key = f"{node.label}-{token}", len(given)
            graph[key] = DataNode(key, node.value)
        return given.setdefault(id(node), TaskRef(key))

    wanted = [add(call).key for call in calls]
    return list((local_scheduler() if here or _scheduler() is None else _scheduler())(graph, wanted))


def spread(calls: Sequence[Call], remote: Any) -> list[Any]:
    """Deal calls to a cluster's workers, wherever their `Resident` is; with no cluster, run them here."""
    if remote is None:
        return compute(calls, here=True)
    places = sorted((n, worker) for worker, count in remote.nthreads().items() for n in range(count))
    futures = [
        remote.submit(
            partial(_as_task, call.function),
            *call.arguments,
            key=f"{call.label}-{uuid.uuid4().hex}",
            **({"workers": [places[n % len(places)][1]], "allow_other_workers": True} if places else {}),
        )
        for n, call in enumerate(calls)
    ]
    return remote.gather(futures)


def local_scheduler() -> Any:
    """Dask's threads, unless this is a task or the user chose to have none."""
    is_serial = in_task() or _scheduler() is dask.get
    return dask.get if is_serial else partial(dask.threaded.get, num_workers=threads())


class Resident:
    """Something that many graphs need. It goes to a cluster once, and the scheduler can restore it."""

    def __init__(self, value: Any) -> None:
        self.value = value
        self._sent = None

    def on(self, remote: Any) -> Any:
        """What stands for it in a call that runs on that client's cluster, or else here."""
        if remote is None:
            return self.value
        if self._sent is None:
            readiness.check(remote)
            with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1GB"}):
                self._sent = remote.submit(
                    pickle.loads, pickle.dumps(self.value, 5), key=f"resident-{uuid.uuid4().hex}"
                )
        return self._sent


def as_finished(calls: Iterable[Call], as_tasks: bool = True, fatal: Any = None) -> Iterator[tuple[int, Any]]:
    """Each call's number and result, as it ends. Calls that are not tasks run here, and may send tasks.

    If given, `fatal` stands for the result of a call that kills its workers; otherwise such a call raises.
    Dask blames every task that a dead worker held, so the blamed calls get another try, one at a time.
    """
    if in_task():
        yield from enumerate(call() for call in calls)
        return
    remote = client() if as_tasks else None
    if remote:
        readiness.check(remote)
    pool = remote.get_executor(pure=False) if remote else ThreadPoolExecutor(threads())
    waiting = enumerate(calls)
    running: dict[Future[Any], tuple[int, Call]] = {}
    blamed = list[tuple[int, Call]]()
    try:
        while True:
            most_running = 4 * max(8, threads(remote)) if remote else threads()
            for n, call in islice(waiting, max(0, most_running - len(running))):
                running[pool.submit(partial(_as_task, call) if as_tasks else call)] = n, call
            if not running:
                break
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                if remote and fatal is not None and _killed_workers(future):
                    blamed.append(running.pop(future))
                else:
                    yield running.pop(future)[0], future.result()
        for n, call in blamed:
            future = pool.submit(partial(_as_task, call))
            running = {future: (n, call)}
            yield n, fatal if _killed_workers(future) else future.result()
    finally:
        for future in running:
            future.cancel()
        pool.shutdown(wait=not remote)


def _killed_workers(future: Future[Any]) -> bool:
    from distributed import KilledWorker

    return isinstance(future.exception(), KilledWorker)
