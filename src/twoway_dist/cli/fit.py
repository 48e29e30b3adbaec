"""`twoway fit`."""

from typing import Any

import click

from twoway_dist.cli import options
from twoway_dist.cli.progress import reporting
from twoway_dist.cli.reading import reading_options


@click.command("fit", context_settings={"show_default": True})
@options.data
@options.folder
@options.clusters(required=True)
@options.states(required=True)
@click.option(
    "--method", type=click.Choice(["row-column", "row", "full"]), default="row-column", help="The estimator."
)
@click.option(
    "--family", type=click.Choice(["gaussian"]), default="gaussian", help="The cells' distribution."
)
@click.option("--transform", type=click.Choice(["normal-scores"]), help="Transform each feature first.")
@click.option(
    "--starts", type=click.IntRange(min=1), metavar="N", help="Starting points.  [default: automatic]"
)
@click.option(
    "--max-iter", type=click.IntRange(min=0), default=1000, metavar="N", help="The most iterations."
)
@click.option(
    "--tol",
    type=click.FloatRange(min=0),
    default=1e-8,
    metavar="X",
    help="Stop when the log-likelihood's relative gain is below this.",
)
@click.option(
    "--gaps",
    type=click.Choice(["break", "ignore"]),
    default="break",
    help="Whether a gap in a regular grid of windows starts a new chain.",
)
@options.decoder
@options.seed
@reading_options
@options.scheduler
@options.workers
@options.force
def command(
    source: str,
    output: str,
    transform: str | None,
    decoder: str,
    reading: dict[str, Any],
    scheduler: str | None,
    workers: int | None,
    force: bool,
    **settings: Any,
) -> None:
    """Fit a model, and label every feature and window.

    INPUT is a table or a Zarr store. DIR gets model.zarr, labels.zarr, segments.bed and clusters.tsv.
    """
    from twoway_dist.cli.summary import of_labels, of_model, of_output
    from twoway_dist.engine.cluster import running_on
    from twoway_dist.io.output import output_folder
    from twoway_dist.io.read import read
    from twoway_dist.io.results import write_results
    from twoway_dist.workflows.decoding import decode
    from twoway_dist.workflows.fitting import fit
    from twoway_dist.workflows.transforms import apply_transform

    with output_folder(output, force=force) as out, reporting() as progress:
        progress("reading", 0, None, None)
        data = read(source, **reading)
        with running_on(scheduler, workers):
            data = apply_transform(data, transform or "")
            model = fit(data, **settings, progress=progress)
            progress("labelling", 0, None, None)
            labels = write_results(out.draft, model, decode(data, model, decoder=decoder))
        summary = [*of_model(model), *of_labels(labels), of_output(output, out.draft)]
    click.echo("\n".join(summary))
