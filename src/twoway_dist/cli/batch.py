"""`twoway batch`."""

from typing import Any

import click

from twoway_dist.cli import options
from twoway_dist.cli.progress import reporting


@click.command("batch")
@click.argument("panels", metavar="PANELS.toml")
@options.folder
@options.cluster
@options.force
def command(panels: str, output: str, cluster: dict[str, Any], force: bool) -> None:
    """Fit many panels of features, each into a folder of its own.

    A rerun fits only the panels that are missing or changed. The exit status is 1 if any panel failed.
    """
    from twoway_dist.batch.running import fit_panels
    from twoway_dist.engine.cluster import running_on

    with reporting() as progress, running_on(**cluster):
        summary = fit_panels(panels, output, force=force, progress=progress)
    counts = summary["status"].value_counts()
    click.echo(f"Panels in {output}: " + ", ".join(f"{count} {status}" for status, count in counts.items()))
    if "failed" in counts:
        raise SystemExit(1)
