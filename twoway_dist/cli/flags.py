"""A command's flags, made from the options that it takes."""

import functools
from collections.abc import Callable
from typing import Any

import click

from twoway_dist.declarations import Choice, Number, Option, Switch, Whole
from twoway_dist.options import COMMANDS

data = click.argument("sources", metavar="INPUT...", nargs=-1, required=True)
folder = click.option("-o", "--output", required=True, metavar="DIR", help="The folder for the results.")
store = click.option("-o", "--output", required=True, metavar="STORE.zarr", help="The store to write.")


def _flag(option: Option, is_required: bool) -> Callable[..., Any]:
    kind, settings = option.kind, dict[str, Any]()
    if isinstance(kind, Switch):
        settings = {"is_flag": True}
    elif isinstance(kind, Choice):
        settings = {"type": click.Choice(list(kind.among))}
    else:
        settings = {"metavar": kind.metavar, "type": {Whole: int, Number: float}.get(type(kind), str)}
    settings |= (
        {"required": True} if is_required else {"multiple": True} if kind.repeats else {"default": None}
    )
    shown = f"  [default: {option.shown_default}]" if option.shown_default else ""
    return click.option("/".join(option.flags), option.name, help=option.help + shown, **settings)


def command(name: str, required: tuple[str, ...] = ()) -> Callable[[Callable[..., None]], click.Command]:
    """The function gets `given`, which holds only the options that the user gave."""
    options = [option for group in COMMANDS[name] for option in group.options()]

    def decorate(function: Callable[..., None]) -> click.Command:
        @functools.wraps(function)
        def collect(**arguments: Any) -> None:
            values = {option.name: arguments.pop(option.name) for option in options}
            function(
                given={key: value for key, value in values.items() if value not in (None, ())}, **arguments
            )

        own, collect.__click_params__ = getattr(function, "__click_params__", []), []  # type: ignore[attr-defined]
        for option in reversed(options):
            _flag(option, option.name in required)(collect)
        collect.__click_params__ += own  # type: ignore[attr-defined]
        return click.command(name)(collect)

    return decorate
