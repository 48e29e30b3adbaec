"""A command's flags, made from the options that it takes."""

import functools
import shlex
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import click

from twoway_dist.cli.terminal import logging_plans
from twoway_dist.declarations import Choice, ChoiceByName, Number, Option, Switch, Whole
from twoway_dist.needs import warn_unused
from twoway_dist.options import COMMANDS, Computing, Resuming

data = click.argument("sources", metavar="INPUT...", nargs=-1, required=True)
folder = click.option("-o", "--output", required=True, metavar="DIR", help="The folder for the results.")
store = click.option("-o", "--output", required=True, metavar="STORE.zarr", help="The store to write.")


class _ByName(click.Choice):
    """Patterns are checked with the option."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return value if "=" in value else super().convert(value, param, ctx)


def _flag(option: Option, is_required: bool) -> Callable[..., Any]:
    kind = option.kind
    settings: dict[str, Any]
    if isinstance(kind, Switch):
        settings = {"is_flag": True}
    elif isinstance(kind, Choice):
        settings = {"type": (_ByName if isinstance(kind, ChoiceByName) else click.Choice)(list(kind.among))}
    else:
        settings = {"metavar": kind.metavar, "type": {Whole: int, Number: float}.get(type(kind), str)}
    settings |= (
        {"required": True} if is_required else {"multiple": True} if kind.repeats else {"default": None}
    )
    shown = f"  [default: {option.shown_default}]" if option.shown_default else ""
    return click.option("/".join(option.flags), option.name, help=option.help + shown, **settings)


def command(
    name: str, required: tuple[str, ...] = (), chosen: tuple[str, ...] = ()
) -> Callable[[Callable[..., None]], click.Command]:
    """The function gets `given`, with only the options that the user gave. `chosen` have no default."""
    options = [option for group in COMMANDS[name] for option in group.options()]
    options = [
        replace(option, usually="chosen from the data") if option.name in chosen else option
        for option in options
    ]

    def decorate(function: Callable[..., None]) -> click.Command:
        @functools.wraps(function)
        def collect(**arguments: Any) -> None:
            values = {option.name: arguments.pop(option.name) for option in options}
            given = {key: value for key, value in values.items() if value not in (None, ())}
            warn_unused([Computing], given)
            with logging_plans() if given.get("verbose") else nullcontext():
                function(given=given, **arguments)

        declared = getattr(function, "__click_params__", [])
        collect.__click_params__ = []  # type: ignore[attr-defined]
        for option in reversed(options):
            _flag(option, option.name in required)(collect)
        collect.__click_params__ += declared  # type: ignore[attr-defined]
        return click.command(name)(collect)

    return decorate


def check_sizes(given: dict[str, Any]) -> None:
    """Turn any clusters and states into numbers."""
    for name in "clusters", "states":
        if name in given and (name, given[name]) != ("clusters", "each"):
            given[name] = click.IntRange(min=1).convert(given[name], click.Option([f"--{name}"]), None)


def arguments_of(name: str, sources: Sequence[str], given: Mapping[str, Any]) -> list[list[str]]:
    """What gives a command these options: first the sources, and then each option's flags and values."""
    parts = [["./" * source.startswith(("-", "@")) + source for source in sources]]
    for option in (option for group in COMMANDS[name] for option in group.options()):
        if (value := given.get(option.name)) is None:
            continue
        if isinstance(option.kind, Switch):
            parts.append(option.flags[:1] if value else option.flags[1:])
            continue
        if isinstance(value, Mapping):
            value = ",".join(f"{pattern}={choice}" for pattern, choice in value.items())
        if isinstance(value, tuple) and not option.kind.repeats:
            value = ",".join(value)
        flag = option.flags[0]
        words = []
        for one in map(str, value if option.kind.repeats else [value]):
            words += [f"{flag}={one}"] if one.startswith(("-", "@")) else [flag, one]
        parts.append(words)
    return parts


def command_line(name: str, parts: Sequence[list[str]], output: str | None) -> str:
    """The command with those arguments, quoted for a shell."""
    ending = [] if output is None else ["-o", output]
    return shlex.join(["twoway", name, *(word for part in parts for word in part), *ending])


def as_typed(name: str, sources: Sequence[str], given: Mapping[str, Any], output: str | None) -> str:
    """The command for a report's methods, without the flags that say where and how it ran."""
    left_out = {*Computing.names(), *Resuming.names()}
    parts = arguments_of(name, sources, {key: value for key, value in given.items() if key not in left_out})
    return command_line(name, parts, output)
