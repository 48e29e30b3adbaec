"""`twoway fit`."""

from typing import Any

import click

from twoway_dist.cli import options
from twoway_dist.cli.progress import reporting
from twoway_dist.cli.reading import reading_options


def _clusters(_: click.Context, __: click.Parameter, text: str | None) -> int | str | None:
    if text not in (None, "each") and not str(text).isdecimal():
        raise click.BadParameter(f"{text!r} is not a whole number or 'each'")
    return int(text) if text and text != "each" else text


@click.command("fit")
@options.data
@options.folder
@click.option(
    "--clusters", callback=_clusters, metavar="N|each", help="Clusters of features, or one for each."
)
@click.option("--states", type=options.COUNT, metavar="N", help="States of windows.")
@options.transform
@options.fitting
@click.option("--init", metavar="MODEL", help="Start from this model alone.")
@click.option("--known-clusters", metavar="FILE", help="A table of features whose clusters are fixed.")
@click.option("--accelerate/--no-accelerate", default=True, help="Whether to lengthen EM's steps.")
@options.regressors
@options.decoder
@options.extras
@reading_options
@options.cluster
@options.resume
@options.force
def command(
    sources: tuple[str, ...],
    output: str,
    transform: str | None,
    settings: dict[str, Any],
    init: str | None,
    known_clusters: str | None,
    regressors: dict[str, Any],
    decoder: str,
    extras: dict[str, Any],
    reading: dict[str, Any],
    cluster: dict[str, Any],
    resume: bool,
    force: bool,
    **shape: Any,
) -> None:
    """Fit a model, and label every feature and window.

    INPUT is a table, a store, tracks or a folder. DIR gets model.zarr, labels.zarr, segments.bed,
    clusters.tsv and report.html.
    """
    if init is None and (absent := [name for name in ("clusters", "states") if shape[name] is None]):
        raise click.UsageError(f"Missing option '--{absent[0]}'.")

    from twoway_dist.cli.summary import of_labels, of_model, of_output
    from twoway_dist.engine.cluster import running_on
    from twoway_dist.io.output import output_folder
    from twoway_dist.io.read import read
    from twoway_dist.io.regressors import read_known, read_regressors
    from twoway_dist.report.results import Extras, write_results
    from twoway_dist.workflows import transforms
    from twoway_dist.workflows.decoding import decode
    from twoway_dist.workflows.fitting import fit
    from twoway_dist.workflows.models import load_model

    transforms.check_transform(transform or "")
    start = load_model(init) if init else None
    wanted = Extras.checked(shape["states"] or (start.sizes["state"] if start else 0), **extras)
    with (
        output_folder(output, force=force, resume=resume) as out,
        reporting() as progress,
        running_on(**cluster),
    ):
        progress("reading", 0, None, None)
        data = transforms.transform(read(sources, **reading), transform or "")
        shifts: dict[str, Any] = {name: read_regressors(paths, data) for name, paths in regressors.items()}
        settings |= (
            shape | shifts | {"known_clusters": read_known(known_clusters) if known_clusters else None}
        )
        model = fit(data, **settings, init=start, progress=progress, checkpoint=out.checkpoint, resume=resume)
        progress("labelling", 0, None, None)
        labels = write_results(out.draft, model, decode(data, model, decoder, **shifts), wanted)
        summary = [*of_model(model), *of_labels(labels), of_output(output, out.draft)]
    click.echo("\n".join(summary))
