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
@options.regressors
@options.decoder
@options.extras
@reading_options
@options.cluster
@options.force
def command(
    sources: tuple[str, ...],
    model: str,
    output: str,
    regressors: dict[str, Any],
    decoder: str,
    extras: dict[str, Any],
    reading: dict[str, Any],
    cluster: dict[str, Any],
    force: bool,
) -> None:
    """Label data with a model fitted earlier.

    The model's transform is applied to INPUT. DIR gets the same files as from fit.
    """
    from twoway_dist.cli.summary import of_labels, of_output
    from twoway_dist.engine.cluster import running_on
    from twoway_dist.io.output import output_folder
    from twoway_dist.io.read import read
    from twoway_dist.io.regressors import read_regressors
    from twoway_dist.report.results import Extras, write_results
    from twoway_dist.workflows.decoding import decode
    from twoway_dist.workflows.models import load_model

    with output_folder(output, force=force) as out, reporting() as progress, running_on(**cluster):
        progress("reading", 0, None, None)
        fitted = load_model(model)
        wanted, data = Extras.checked(fitted.sizes["state"], **extras), read(sources, **reading)
        shifts: dict[str, Any] = {name: read_regressors(paths, data) for name, paths in regressors.items()}
        progress("labelling", 0, None, None)
        labels = write_results(out.draft, fitted, decode(data, fitted, decoder, **shifts), wanted)
        summary = [*of_labels(labels), of_output(output, out.draft)]
    click.echo("\n".join(summary))
