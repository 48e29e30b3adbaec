"""`twoway batch`."""

from typing import Any

import click

from twoway_dist.cli import flags
from twoway_dist.cli.terminal import reporting
from twoway_dist.options import Computing, Resuming


@flags.command("batch")
@click.argument("panels", metavar="PANELS.toml")
@flags.folder
def command(panels: str, output: str, given: dict[str, Any]) -> None:
    """Fit many panels of features, each into a folder of its own.

    A rerun always resumes: it fits only the panels that are missing or changed, and goes on with any that
    was interrupted. The exit status is 1 if any panel failed.
    """
    from twoway_dist.engine.cluster import running_on
    from twoway_dist.pipeline.panels import fit_panels

    with reporting() as progress, running_on(Computing.among(given), can_resume=True):
        summary = fit_panels(panels, output, force=Resuming.among(given).force, progress=progress)
    counts = summary["status"].value_counts()
    click.echo(f"Panels in {output}: " + ", ".join(f"{count} {status}" for status, count in counts.items()))
    if "failed" in counts:
        raise SystemExit(1)
