"""numba's options, set in one place.

Kernels are serial, and all but the `brief` release the GIL, so that Dask supplies the threads.
They use no `fastmath`, whose no-NaN assumption would break missing cells.
"""

import multiprocessing
import sys
from collections.abc import Callable
from typing import Any

import numba
import numba.core.event
import numba.extending
from numba import types
from numba.core.registry import CPUDispatcher

from twoway_dist.kernels.cache import Cache


class _Notice(numba.core.event.Listener):
    """Says once that compiling has begun. A local worker leaves that to the process which started it."""

    is_said = False

    def on_start(self, event: Any) -> None:
        is_ours = event.data["dispatcher"].py_func.__module__.startswith(__package__)
        if is_ours and not self.is_said and sys.stderr and not multiprocessing.parent_process():
            self.is_said = True
            clear = "\r\x1b[K" * sys.stderr.isatty()  # of any progress bar
            print(f"{clear}{COMPILING}", file=sys.stderr, flush=True)

    def on_end(self, event: Any) -> None:
        pass


COMPILING = "Compiling for this machine, which can take a minute. Later runs of this kind start at once."
numba.core.event.register("numba:compile", _Notice())


class _Plain(CPUDispatcher):
    """numba would compile a function again for each whole-number constant that a kernel passes to it."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        return super().get_call_template(tuple(map(_unliteral, args)), kws)


def _unliteral(kind: Any) -> Any:
    if isinstance(kind, types.BaseAnonymousTuple):
        return types.BaseTuple.from_types([_unliteral(part) for part in kind])
    return types.unliteral(kind)


def _plain(dispatcher: Any) -> Any:
    if type(dispatcher) is CPUDispatcher:
        dispatcher.__class__ = _Plain
    return dispatcher


def _compiled(function: Callable[..., Any], **options: Any) -> Any:
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True} | options
    dispatcher = _plain(numba.njit(function, **options))
    dispatcher._cache = Cache(function)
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
    return numba.extending.register_jitable(forceinline=True, _nrt=False)(function)
