"""The flags that say how to read a data file, for every command that takes one."""

import functools
from collections.abc import Callable
from typing import Any

import click

_OPTIONS = {
    "encoding": click.option(
        "--encoding", metavar="NAME", help="A table's text encoding, such as cp1252.  [default: detected]"
    ),
    "decimal": click.option(
        "--decimal",
        type=click.Choice(["point", "comma"]),
        help="A table's decimal mark.  [default: detected]",
    ),
    "one_based": click.option(
        "--one-based/--zero-based", default=None, help="How a table counts its starts.  [default: detected]"
    ),
}


def reading_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the reader's flags, and pass those given as one argument, for `read(path, **reading)`."""

    @functools.wraps(command)
    def collecting(*args: Any, **kwargs: Any) -> Any:
        values = {name: kwargs.pop(name) for name in _OPTIONS}
        return command(*args, reading={k: v for k, v in values.items() if v is not None}, **kwargs)

    decorated: Callable[..., Any] = collecting
    for option in reversed(_OPTIONS.values()):
        decorated = option(decorated)
    return decorated
