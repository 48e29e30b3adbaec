"""`twoway select`."""

from typing import Any

import click

from twoway_dist.cli import options
from twoway_dist.cli.progress import reporting
from twoway_dist.cli.reading import reading_options


@click.command("select")
@options.data
@options.folder
@click.option(
    "--clusters", default="1-10", metavar="RANGE", help="Such as 2-6, 2,4,8 or each.  [default: 1-10]"
)
@click.option("--states", default="2-15", metavar="RANGE", help="[default: 2-15]")
@click.option(
    "--splits", type=options.COUNT, default=100, metavar="N", help="Random halvings.  [default: 100]"
)
@click.option(
    "--threshold", type=click.FloatRange(0, 1), default=0.9, help="Of relative performance.  [default: 0.9]"
)
@click.option(
    "--sample", type=options.COUNT, metavar="WINDOWS", help="Select on this many windows, in stretches."
)
@options.transform
@options.fitting
@options.regressors
@reading_options
@options.cluster
@options.resume
@options.force
def command(
    sources: tuple[str, ...],
    output: str,
    clusters: str,
    states: str,
    transform: str | None,
    settings: dict[str, Any],
    regressors: dict[str, Any],
    reading: dict[str, Any],
    cluster: dict[str, Any],
    resume: bool,
    force: bool,
    **rule: Any,
) -> None:
    """Choose the numbers of clusters and states, and fit the choice.

    DIR gets selection.zarr and selection.tsv, beside the same files as from fit.
    """
    from twoway_dist.cli.summary import of_model, of_output, of_selection
    from twoway_dist.engine.cluster import running_on
    from twoway_dist.io.output import output_folder
    from twoway_dist.io.read import read
    from twoway_dist.io.regressors import read_regressors
    from twoway_dist.report.results import Extras, write_results
    from twoway_dist.workflows import transforms
    from twoway_dist.workflows.decoding import decode
    from twoway_dist.workflows.fitting import fit
    from twoway_dist.workflows.selection import select
    from twoway_dist.workflows.settings import counts

    grid: tuple[Any, Any] = counts("clusters", clusters), counts("states", states)
    with (
        output_folder(output, force=force, resume=resume) as out,
        reporting() as progress,
        running_on(**cluster),
    ):
        progress("reading", 0, None, None)
        data = transforms.transform(read(sources, **reading), transform or "")
        shifts: dict[str, Any] = {name: read_regressors(paths, data) for name, paths in regressors.items()}
        settings |= shifts | {"progress": progress}
        selection = select(
            data, grid[0], grid[1], **rule, **settings, checkpoint=out.checkpoint, resume=resume
        )
        chosen = selection.attrs["chosen"]
        model = fit(data, "each" if clusters == "each" else chosen[0], chosen[1], **settings)
        write_results(out.draft, model, decode(data, model, **shifts), Extras(), selection)
        summary = [*of_selection(selection), *of_model(model), of_output(output, out.draft)]
    click.echo("\n".join(summary))
