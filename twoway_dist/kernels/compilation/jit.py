"""numba's options, set in one place.

Kernels are serial, and all but the `brief` release the GIL, so that Dask supplies the threads.
They use no `fastmath`, whose no-NaN assumption would break missing cells.
"""

import multiprocessing
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import numba.core.event
import numba.extending
from numba import types

from twoway_dist.kernels.compilation import cache, versions

versions.record(globals())


class _Notice(numba.core.event.Listener):
    """Says once that compiling has begun. A local worker leaves that to the process which started it."""

    is_said = False
    at_first: Callable[[], None] | None = None  # which is called then

    def on_start(self, event: Any) -> None:
        is_ours = event.data["dispatcher"].py_func.__module__.startswith(versions.PREFIX)
        if is_ours and not self.is_said and sys.stderr and not multiprocessing.parent_process():
            self.is_said = True
            clear = "\r\x1b[K" * sys.stderr.isatty()  # of any progress bar
            print(f"{clear}{COMPILING if cache.FOLDER else _COMPILING_UNSAVED}", file=sys.stderr, flush=True)
            if self.at_first:
                self.at_first()

    def on_end(self, event: Any) -> None:
        pass


COMPILING = "Compiling for this machine, which can take a minute. Later runs of this kind start at once."
_COMPILING_UNSAVED = (
    "Compiling for this machine, which can take a minute. There is no home folder to keep the result in; "
    "set NUMBA_CACHE_DIR to a folder of yours, and later runs start at once."
)
NOTICE = _Notice()
numba.core.event.register("numba:compile", NOTICE)


def _unliteral(kind: Any) -> Any:
    if isinstance(kind, types.BaseAnonymousTuple):
        return types.BaseTuple.from_types([_unliteral(part) for part in kind])
    return types.unliteral(kind)


def _ignore_constants(dispatcher: Any) -> None:
    """numba would compile a function again for each whole-number constant that a kernel passes to it.

    This takes one of its internals. Without it the results are the same, and compiling takes longer.
    """
    if not hasattr(dispatcher, "get_call_template"):
        return
    template = dispatcher.get_call_template

    def without_literals(arguments: Any, *others: Any, **keywords: Any) -> Any:
        with suppress(AttributeError, TypeError):
            arguments = tuple(map(_unliteral, arguments))
        return template(arguments, *others, **keywords)

    dispatcher.get_call_template = without_literals


def _if_known(**options: bool) -> dict[str, bool]:
    """Those of numba's undocumented options that it still has. Each only saves time."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


def _compiled(function: Any, nogil: bool = True, **undocumented: bool) -> Any:
    versions.record(function.__globals__)
    options = _if_known(no_cfunc_wrapper=True, **undocumented)
    dispatcher = numba.njit(function, nogil=nogil, error_model="numpy", **options)
    _ignore_constants(dispatcher)
    cache.attach(dispatcher, function)
    return dispatcher


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, or that allocates."""
    return _compiled(function)


def brief(function: Callable[..., Any]) -> Any:
    """A kernel of a few microseconds. It keeps the GIL, which takes longer than that to win back."""
    return _compiled(function, nogil=False)


def inner(function: Callable[..., Any]) -> Any:
    """Compile a loop that only kernels call. It may not allocate, and so counts no references."""
    return _compiled(function, _nrt=False, no_cpython_wrapper=True)


def inlined(function: Callable[..., Any]) -> Any:
    """A few lines that become part of the loop which calls them."""
    versions.record(function.__globals__)
    return numba.extending.register_jitable(forceinline=True, **_if_known(_nrt=False))(function)
