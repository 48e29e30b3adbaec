"""Options that several commands share, each defined once."""

import click

force = click.option("--force", is_flag=True, help="Replace earlier results, once the new ones are whole.")
