"""`twoway report`."""

from typing import Any

import click

from twoway_dist.cli import options


@click.command("report")
@click.argument("folder", metavar="DIR")
@options.extras
def command(folder: str, extras: dict[str, Any]) -> None:
    """Write a fit's report.html again, with any state names, annotations and exports."""
    from twoway_dist.cli.summary import of_output
    from twoway_dist.errors import InputError
    from twoway_dist.io.output import output_folder
    from twoway_dist.io.results import stores_in
    from twoway_dist.io.store import load
    from twoway_dist.report.results import Extras, write_extras

    if not {"model", "labels"} <= stores_in(folder).keys():
        raise InputError(
            f"{folder} has no model.zarr and labels.zarr; give the folder that fit, select or decode wrote"
        )
    with output_folder(folder, adding=True) as out:
        stored = {name: load(place) for name, place in stores_in(folder).items()}
        wanted = Extras.checked(stored["model"].sizes["state"], **extras)
        write_extras(out.draft, stored["model"], stored["labels"], wanted, stored.get("selection"))
        summary = of_output(folder, out.draft)
    click.echo(summary)
