"""`twoway info`."""

from typing import Any

import click

from twoway_dist.cli.reading import reading_options


@click.command("info")
@click.argument("path")
@reading_options
def command(path: str, reading: dict[str, Any]) -> None:
    """Describe data, a model, labels or a results folder."""
    from twoway_dist.cli import summary
    from twoway_dist.io.read import read
    from twoway_dist.io.results import stores_in
    from twoway_dist.io.store import is_store, load

    for place in stores_in(path).values() or [path]:
        if is_store(f"{place}/transition"):
            model = load(place)
            notes = [f"Warning: {text}" for text in model.attrs.get("warnings", [])]
            lines = [*summary.of_model(model), *summary.of_parameters(model), *notes]
        elif is_store(f"{place}/relative_performance"):
            lines = summary.of_selection(load(place))
        elif is_store(f"{place}/state_probability"):
            lines = summary.of_labels(load(place))
        else:
            lines = summary.of_data(read(place, **reading))
        click.echo("\n".join(lines))
