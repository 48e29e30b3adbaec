"""`twoway ingest`: data files into one Zarr store."""

import warnings
from typing import Any

import click

from twoway_dist.cli import options
from twoway_dist.cli.progress import counting_tasks, reporting
from twoway_dist.cli.reading import reading_options


@click.command("ingest")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option("-o", "--output", metavar="STORE.zarr", required=True, help="The store to write.")
@reading_options
@options.transform
@options.cluster
@options.force
def command(
    files: tuple[str, ...],
    output: str,
    reading: dict[str, Any],
    transform: str | None,
    cluster: dict[str, Any],
    force: bool,
) -> None:
    """Turn tracks, tables or a sample sheet into one Zarr store.

    Tracks need --window and --chrom-sizes, or --windows. Tables are joined on the union of their windows.
    """
    from twoway_dist.engine.chains import find_chains
    from twoway_dist.engine.cluster import running_on
    from twoway_dist.engine.staging import staged
    from twoway_dist.engine.survey import missing_cells
    from twoway_dist.io import store
    from twoway_dist.io.read import read
    from twoway_dist.workflows import transforms

    store.check_target(output, force)
    transforms.check_transform(transform or "")
    for file in files:
        store.check_outside(file, output)
    with reporting() as progress, running_on(**cluster):
        progress("reading", 0, None, None)
        with warnings.catch_warnings(record=True) as notes:
            data = read(files, **reading)
        for note in notes:
            warnings.showwarning(note.message, note.category, note.filename, note.lineno)
        chains = len(find_chains(data)) - 1
        with counting_tasks("writing", progress):
            data = transforms.transform(staged(data) if transform else data, transform or "")
            store.save(data, output, overwrite=force)
        missing = missing_cells(store.load(output)["value"].data)
    click.echo(f"Wrote {output}")
    click.echo(f"  shape    {data.sizes['feature']:,} features by {data.sizes['window']:,} windows")
    click.echo(f"  chains   {chains:,}")
    click.echo(f"  missing  {missing / data.size:.1%} ({missing:,} cells)")
    for note in notes:
        click.echo(f"  note     {note.message}")
