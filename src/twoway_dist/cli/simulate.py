"""`twoway simulate`."""

import click

from twoway_dist.cli import options
from twoway_dist.cli.progress import reporting

_COUNT = click.IntRange(min=1)


@click.command("simulate")
@click.option("-o", "--output", required=True, metavar="STORE", help="The Zarr store to write.")
@options.model()
@options.clusters()
@options.states()
@click.option("--features", type=_COUNT, required=True, metavar="N", help="How many features to draw.")
@click.option("--windows", type=_COUNT, metavar="N", help="How many windows to draw, on one chromosome.")
@click.option("--chrom-sizes", metavar="FILE", help="Chromosome names and lengths, to cover with windows.")
@click.option(
    "--window", type=_COUNT, default=200, show_default=True, metavar="BASES", help="A window's width."
)
@options.seed
@options.scheduler
@options.workers
@options.force
def command(
    output: str,
    model: str | None,
    clusters: int | None,
    states: int | None,
    features: int,
    windows: int | None,
    chrom_sizes: str | None,
    window: int,
    seed: int,
    scheduler: str | None,
    workers: int | None,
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
    from twoway_dist.io.results import load_model
    from twoway_dist.io.store import check_target, save
    from twoway_dist.workflows.simulation import separated_model, simulate, simulate_genome

    check_target(output, force)
    truth = separated_model(clusters, states) if clusters and states else load_model(model or "")
    if windows:
        drawn = simulate(truth, features, windows, seed, window)
    else:
        drawn = simulate_genome(truth, features, read_chrom_sizes(chrom_sizes or ""), seed, window)
    with running_on(scheduler, workers), reporting() as progress:
        progress("writing", 0, None, None)
        save(drawn, output, overwrite=force)
    click.echo(f"Wrote {extent(drawn)} to {output}")
