"""Options that several commands share, each defined once."""

from functools import partial

import click

force = click.option("--force", is_flag=True, help="Replace earlier results, once the new ones are whole.")

data = click.argument("source", metavar="INPUT")
folder = click.option("-o", "--output", required=True, metavar="DIR", help="The folder for the results.")
seed = click.option(
    "--seed", type=click.IntRange(min=0), default=0, show_default=True, help="Seed of the random draws."
)
decoder = click.option(
    "--decoder",
    type=click.Choice(["joint", "composite"]),
    default="joint",
    show_default=True,
    help="Label features and windows together, or each from its own composite posterior.",
)
scheduler = click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address.")
workers = click.option(
    "--workers",
    type=click.IntRange(1, 1024),
    metavar="N",
    help="Run on N local worker processes.  [default: threads]",
)

# These are required by some commands and not by others.
model = partial(click.option, "--model", metavar="PATH", help="A fit's folder, or a model's Zarr store.")
clusters = partial(
    click.option, "--clusters", type=click.IntRange(min=1), metavar="N", help="Clusters of features."
)
states = partial(click.option, "--states", type=click.IntRange(min=1), metavar="N", help="States of windows.")
