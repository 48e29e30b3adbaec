"""`twoway auto`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from twoway_dist.cli import flags
from twoway_dist.cli.argument_files import shortened
from twoway_dist.cli.terminal import reporting


@flags.command("auto", chosen=("window", "statistic", "clusters", "states", "method", "family", "variances"))
@flags.data
@flags.folder
def command(sources: tuple[str, ...], output: str, given: dict[str, Any]) -> None:
    """From files to a report, with every statistical choice made from the data.

    It says each choice with its reason, and prints the fit that repeats the result. Any flag overrides its
    choice. DIR gets the same files as from fit.
    """
    flags.check_sizes(given)

    from twoway_dist.cli import descriptions
    from twoway_dist.pipeline.automatic import run_auto

    def as_command(kept: Sequence[str], options: dict[str, Any], draft: Path) -> str:
        repeated = {name: value for name, value in options.items() if name not in ("force", "resume")}
        parts = shortened(flags.arguments_of("fit", kept, repeated), draft, output)
        return flags.command_line("fit", parts, output.rstrip("/") + "-again")

    typed = flags.as_typed("auto", sources, given, output)
    with (
        reporting() as progress,
        run_auto(sources, output, given, progress, as_command, typed) as (results, draft),
    ):
        model = results.model
        lines = (
            ["Chose:", *(f"  {line}" for line in model.attrs["choices"])] if model.attrs["choices"] else []
        )
        lines += [*descriptions.of_model(model), *descriptions.of_labels(results.labels)]
        lines += [descriptions.of_output(output, draft), "To repeat it:", f"  {model.attrs['command']}"]
    click.echo("\n".join(lines))
