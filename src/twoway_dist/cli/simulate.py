"""`twoway simulate`."""

from typing import Any

import click

from twoway_dist.cli import options
from twoway_dist.cli.progress import counting_tasks, reporting


@click.command("simulate")
@click.option("-o", "--output", required=True, metavar="STORE", help="The Zarr store to write.")
@options.model()
@click.option("--clusters", type=options.COUNT, metavar="N", help="Clusters of the built-in model.")
@click.option("--states", type=options.COUNT, metavar="N", help="States of the built-in model.")
@click.option("--features", type=options.COUNT, required=True, metavar="N", help="How many features to draw.")
@click.option(
    "--windows", type=options.COUNT, metavar="N", help="How many windows to draw, on one chromosome."
)
@click.option("--chrom-sizes", metavar="FILE", help="Chromosome names and lengths, to cover with windows.")
@click.option("--window", default="200", show_default=True, metavar="BASES", help="A window's width.")
@options.seed
@options.regressors
@options.cluster
@options.force
def command(
    output: str,
    model: str | None,
    clusters: int | None,
    states: int | None,
    features: int,
    windows: int | None,
    chrom_sizes: str | None,
    window: str,
    seed: int,
    regressors: dict[str, Any],
    cluster: dict[str, Any],
    force: bool,
) -> None:
    """Draw data from a model, with the true labels.

    Give --model, or --clusters and --states for a built-in model that is easy to recover; and give
    --windows or --chrom-sizes.
    """
    if (clusters is None, states is None) != (model is not None,) * 2:
        raise click.UsageError("give either --model, or both --clusters and --states")
    if (windows is None) == (chrom_sizes is None):
        raise click.UsageError("give either --windows or --chrom-sizes")

    from twoway_dist.cli.summary import extent
    from twoway_dist.engine.cluster import running_on
    from twoway_dist.io.chrom_sizes import read_chrom_sizes
    from twoway_dist.io.grid import bases
    from twoway_dist.io.regressors import read_regressors
    from twoway_dist.io.store import check_target, save
    from twoway_dist.workflows.models import load_model
    from twoway_dist.workflows.simulation import separated_model, simulate_genome

    check_target(output, force)
    truth = separated_model(clusters, states) if clusters and states else load_model(model or "")
    width = bases(window)
    sizes = {"chr1": windows * width} if windows else read_chrom_sizes(chrom_sizes or "")
    frame = (
        simulate_genome(separated_model(1, 1), features, sizes, seed, width)["value"] if regressors else None
    )
    shifts = {name: read_regressors(paths, frame) for name, paths in regressors.items() if frame is not None}
    drawn = simulate_genome(truth, features, sizes, seed, width, **shifts)
    with running_on(**cluster), reporting() as progress, counting_tasks("writing", progress):
        save(drawn, output, overwrite=force)
    click.echo(f"Wrote {extent(drawn)} to {output}")
