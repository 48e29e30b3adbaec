"""`twoway add`."""

import shlex
from typing import Any

import click

from twoway_dist.cli import flags
from twoway_dist.cli.terminal import reporting
from twoway_dist.errors import listed


@flags.command("add")
@click.argument("folder", metavar="DIR")
@flags.data
def command(folder: str, sources: tuple[str, ...], given: dict[str, Any]) -> None:
    """Label more samples with a folder's model, and add them to it.

    They join labels.zarr and get a BED each. The report is then out of date, and is removed until
    `twoway report DIR` writes it again.
    """
    from twoway_dist.pipeline.adding import add_samples

    with reporting() as progress:
        samples = add_samples(
            folder, sources, given, progress, flags.as_typed("add", [folder, *sources], given, None)
        )
    click.echo(f"Added {listed(samples)} to {folder}")
    click.echo(f"For the report on all the samples, run: twoway report {shlex.quote(folder)}")
