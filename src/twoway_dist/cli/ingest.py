"""`twoway ingest`: data files into one Zarr store."""

from typing import Any

import click

from twoway_dist.cli import options
from twoway_dist.cli.reading import reading_options


@click.command("ingest")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option("-o", "--output", metavar="STORE.zarr", required=True, help="The store to write.")
@reading_options
@options.force
def command(files: tuple[str, ...], output: str, reading: dict[str, Any], force: bool) -> None:
    """Turn tables of windows into one Zarr store.

    Each FILE has a line for each window: chrom, start, end, then a column for each feature.
    Several files are joined on the union of their windows.
    """
    from twoway_dist.engine.chains import find_chains
    from twoway_dist.io import store
    from twoway_dist.io.combine import combine
    from twoway_dist.io.read import read

    store.check_target(output, force)
    for file in files:
        store.check_outside(file, output)
    data = combine([read(file, **reading) for file in files], files)
    chains = len(find_chains(data)) - 1
    missing = int(data.variable.isnull().sum().values)
    store.save(data, output, overwrite=force)
    features, windows = data.sizes["feature"], data.sizes["window"]
    click.echo(f"Wrote {output}")
    click.echo(f"  shape    {features:,} features by {windows:,} windows")
    click.echo(f"  chains   {chains:,}")
    click.echo(f"  missing  {missing / data.size:.1%} ({missing:,} cells)")
