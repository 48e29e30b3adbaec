"""`twoway fetch`."""

from pathlib import Path
from typing import Any

import click

from twoway_dist.cli import flags
from twoway_dist.cli.terminal import reporting


@flags.command("fetch")
@click.argument("name", type=click.Choice(["chromatin", "clones"]))
@click.option("-o", "--output", required=True, metavar="DIR", help="The folder for the data.")
@click.option(
    "--from",
    "local",
    metavar="DIR",
    envvar="TWOWAY_DATA_FROM",
    help="Copy from a folder that has the files, and download nothing. TWOWAY_DATA_FROM says the same.",
)
def command(name: str, output: str, local: str | None, given: dict[str, Any]) -> None:
    """Download a tutorial's public data from GitHub, and check it by its checksums."""
    from twoway_dist.pipeline.tutorial_data import fetch

    with reporting() as progress:
        paths = fetch(name, Path(output), Path(local) if local else None, progress)
    click.echo(f"{len(paths)} file(s) are in {', '.join(dict.fromkeys(str(path.parent) for path in paths))}")
