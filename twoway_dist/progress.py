"""Progress reports: a function of (stage, done, total or None, objective or None), and a bar that is one."""

import os
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import Any, ParamSpec, TypeVar

Progress = Callable[[str, int, int | None, float | None], None]
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def silent(*_: Any) -> None:
    """Progress that nobody watches."""


@dataclass(frozen=True)
class Tracking:
    """Who hears of a long step, and where it keeps its state."""

    report: Progress = silent
    checkpoint: str | os.PathLike[str] | None = None
    resume: bool = True

    @classmethod
    def of(
        cls, progress: Progress | bool | None, checkpoint: str | os.PathLike[str] | None, resume: bool
    ) -> "Tracking":
        return cls(progress if callable(progress) else silent, checkpoint, resume)


def score(loglik: float | None) -> str:
    return "" if loglik is None else f", log-likelihood {loglik:,.2f}"


class Bar:
    """One line that rewrites itself, which a terminal and Jupyter both show without widgets."""

    def __init__(self, stream: Any, leave: bool) -> None:
        from tqdm import tqdm

        self.bar = tqdm(file=stream, leave=leave, dynamic_ncols=True, miniters=0, bar_format="{desc}")

    def __call__(self, stage: str, done: int, total: int | None, loglik: float | None) -> None:
        bar = self.bar
        counted = "{l_bar}{bar}| {n}/{total}" if total else "{desc}: {n}" if done else "{desc}"
        bar.bar_format = counted + " [{elapsed}{postfix}]" if total or done else counted
        bar.total = total
        bar.set_postfix_str(score(loglik).removeprefix(", "), refresh=False)
        if stage != bar.desc:
            bar.set_description_str(stage, refresh=False)
            bar.reset()
        bar.update(done - bar.n)


def with_bar(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Let `progress=True` stand for a bar."""

    @wraps(function)
    def showing(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        if kwargs.get("progress") is not True:
            return function(*args, **kwargs)
        kwargs["progress"] = bar = Bar(sys.stdout if "ipykernel" in sys.modules else sys.stderr, leave=True)
        with bar.bar:
            return function(*args, **kwargs)

    return showing
