"""`twoway decode`."""

from typing import Any

import click

from twoway_dist.cli import options
from twoway_dist.cli.progress import reporting
from twoway_dist.cli.reading import reading_options


@click.command("decode")
@options.data
@options.model(required=True)
@options.folder
@options.decoder
@reading_options
@options.scheduler
@options.workers
@options.force
def command(
    source: str,
    model: str,
    output: str,
    decoder: str,
    reading: dict[str, Any],
    scheduler: str | None,
    workers: int | None,
    force: bool,
) -> None:
    """Label data with a model fitted earlier.

    The model's transform is applied to INPUT. DIR gets the same files as from fit.
    """
    from twoway_dist.cli.summary import of_labels, of_output
    from twoway_dist.engine.cluster import running_on
    from twoway_dist.io.output import output_folder
    from twoway_dist.io.read import read
    from twoway_dist.io.results import load_model, write_results
    from twoway_dist.workflows.decoding import decode

    with output_folder(output, force=force) as out, reporting() as progress:
        progress("reading", 0, None, None)
        fitted, data = load_model(model), read(source, **reading)
        with running_on(scheduler, workers):
            progress("labelling", 0, None, None)
            labels = write_results(out.draft, fitted, decode(data, fitted, decoder=decoder))
        summary = [*of_labels(labels), of_output(output, out.draft)]
    click.echo("\n".join(summary))
