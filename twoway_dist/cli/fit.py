"""`twoway fit`."""

from typing import Any

import click

from twoway_dist.cli import flags, jobs


@flags.command("fit")
@flags.data
@flags.folder
def command(sources: tuple[str, ...], output: str, given: dict[str, Any]) -> None:
    """Fit a model, and label every feature and window.

    INPUT is a table, a store, tracks or a folder. DIR gets model.zarr, labels.zarr, segments.bed,
    clusters.tsv and report.html.
    """
    for name in "clusters", "states":
        if name not in given and "init" not in given:
            raise click.UsageError(f"Missing option '--{name}'.")
    flags.check_sizes(given)
    jobs.run(sources, output, given)
