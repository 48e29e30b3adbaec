"""Progress on standard error: a bar on a terminal, and a plain line now and then in a log."""

import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import click

LOG_SECONDS = 10.0

Progress = Callable[[str, int, int | None, float | None], None]


class _Lines:
    """One line as each stage begins, and then at most one in LOG_SECONDS."""

    def __init__(self) -> None:
        self.stages: set[str] = set()
        self.began = self.said = time.monotonic()

    def __call__(self, stage: str, done: int, total: int | None, loglik: float | None) -> None:
        now = time.monotonic()
        if stage in self.stages and now - self.said < LOG_SECONDS:
            return
        self.stages.add(stage)
        self.said = now
        count = f" {done:,}/{total:,}" if total else f" {done:,}" if done else ""
        click.echo(f"[{now - self.began:.0f} s] {stage}{count}{_score(loglik)}", err=True)


class _Bar:
    def __init__(self) -> None:
        from tqdm import tqdm

        self.bar = tqdm(file=sys.stderr, leave=False, dynamic_ncols=True, miniters=0, bar_format="{desc}")

    def __call__(self, stage: str, done: int, total: int | None, loglik: float | None) -> None:
        bar = self.bar
        counted = "{l_bar}{bar}| {n}/{total}" if total else "{desc}: {n}" if done else "{desc}"
        bar.bar_format = counted + " [{elapsed}{postfix}]" if total or done else counted
        bar.total = total
        bar.set_postfix_str(_score(loglik).removeprefix(", "), refresh=False)
        if stage != bar.desc:
            bar.set_description_str(stage, refresh=False)
            bar.reset()
        bar.update(done - bar.n)


def _score(loglik: float | None) -> str:
    return "" if loglik is None else f", log-likelihood {loglik:,.2f}"


@contextmanager
def reporting() -> Iterator[Progress]:
    if not sys.stderr.isatty():
        yield _Lines()
        return
    progress, show = _Bar(), warnings.showwarning

    def above_the_bar(*arguments: Any, **options: Any) -> None:
        with progress.bar.external_write_mode(file=sys.stderr):
            show(*arguments, **options)

    with progress.bar, warnings.catch_warnings():
        warnings.showwarning = above_the_bar
        yield progress


@contextmanager
def counting_tasks(stage: str, progress: Progress) -> Iterator[None]:
    """Report the tasks that Dask's threads finish. A cluster shows its own on its dashboard."""
    from dask.callbacks import Callback

    def finished(key: Any, result: Any, graph: Any, state: dict[str, Any], worker: Any) -> None:
        total = sum(len(state[name]) for name in ("finished", "running", "ready", "waiting"))
        progress(stage, len(state["finished"]), total, None)

    progress(stage, 0, None, None)
    with Callback(posttask=finished):
        yield
