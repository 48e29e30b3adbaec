"""The `twoway` command. Commands import the library inside their bodies, so that `--help` is instant."""

import gc
import warnings
from functools import partial
from importlib import import_module
from typing import Any

import click

from twoway_dist.cli.argument_files import expanded
from twoway_dist.errors import InputError, TwowayWarning
from twoway_dist.options import COMMANDS
from twoway_dist.version import __version__


class _Refusal(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    """Finds each command in the module of its name, and turns faults into one message."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        module = cmd_name.replace("-", "_")
        return import_module(f"{__name__}.{module}").command

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        return super().resolve_command(ctx, expanded(args))

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("always", TwowayWarning)
            warnings.showwarning = partial(_show, set())
            try:
                return super().invoke(ctx)
            except InputError as error:
                raise _Refusal(str(error)) from error
            except BrokenPipeError:
                raise
            except OSError as error:
                raise click.ClickException(str(error)) from error


def _show(shown: set[str], message: Warning | str, *_: Any, **__: Any) -> None:
    """Several steps of a command may meet one cause, and it is told once."""
    if str(message) not in shown:
        shown.add(str(message))
        click.echo(f"Warning: {message}", err=True)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="twoway")
def main() -> None:
    """Cluster features and segment the genome in one model."""


def run() -> None:
    """The installed command. Eager garbage collection would add a second to each run."""
    gc.set_threshold(50_000, 20, 20)
    try:
        main(prog_name="twoway")
    finally:
        gc.freeze()
