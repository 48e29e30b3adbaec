"""`twoway warm-up`."""

from typing import Any

import click

from twoway_dist.cli import flags
from twoway_dist.cli.terminal import reporting
from twoway_dist.options import Computing, Warming


@flags.command("warm-up")
def command(given: dict[str, Any]) -> None:
    """Compile kernels now, for an image or a shared file system, so that no later run or worker waits.

    With no flag, it compiles for the commonest jobs. Run it on the kind of processor that will do the work.
    """
    from twoway_dist.engine.cluster import running_on
    from twoway_dist.pipeline.warming import warm_up

    with reporting() as progress, running_on(Computing.among(given)):
        folder = warm_up(Warming.among(given), progress)
    click.echo(f"The kernels are in {folder}")
