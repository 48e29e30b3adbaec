"""`twoway info`."""

from typing import Any

import click

from twoway_dist.cli import flags


@flags.command("info")
@click.argument("path")
def command(path: str, given: dict[str, Any]) -> None:
    """Describe data, a model, labels or a results folder."""
    from twoway_dist.cli import descriptions
    from twoway_dist.readers.reading import read
    from twoway_dist.store.folders import stores_in
    from twoway_dist.store.stores import is_store, load

    for place in stores_in(path).values() or [path]:
        if is_store(f"{place}/transition"):
            model = load(place)
            notes = [f"Warning: {text}" for text in model.attrs.get("warnings", [])]
            lines = [*descriptions.of_model(model), *descriptions.of_parameters(model), *notes]
        elif is_store(f"{place}/relative_performance"):
            lines = descriptions.of_selection(load(place))
        elif is_store(f"{place}/state_probability"):
            lines = descriptions.of_labels(load(place))
        else:
            lines = descriptions.of_data(read(place, **given))
        click.echo("\n".join(lines))
