"""`twoway report`."""

from typing import Any

import click

from twoway_dist.cli import flags
from twoway_dist.errors import InputError
from twoway_dist.options import Computing, Reporting


@flags.command("report")
@click.argument("folder", metavar="DIR")
def command(folder: str, given: dict[str, Any]) -> None:
    """Write a fit's report.html again, with any state names, annotations and exports."""
    from twoway_dist.cli.descriptions import of_output
    from twoway_dist.engine.cluster import running_on
    from twoway_dist.report.results import Additions, Results, write_report
    from twoway_dist.store.folders import output_folder, stores_in
    from twoway_dist.store.stores import load

    if not {"model", "labels"} <= stores_in(folder).keys():
        raise InputError(
            f"{folder} has no model.zarr and labels.zarr; give the folder that fit, select or decode wrote"
        )
    with output_folder(folder, adding=True) as out, running_on(Computing.among(given)):
        results = Results(**{name: load(place) for name, place in stores_in(folder).items()})
        write_report(out.draft, results, Additions.of(Reporting.among(given), [results.model.sizes["state"]]))
        summary = of_output(folder, out.draft)
    click.echo(summary)
