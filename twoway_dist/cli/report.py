"""`twoway report`."""

from typing import Any

import click

from twoway_dist.cli import flags
from twoway_dist.errors import InputError
from twoway_dist.needs import warn_unused
from twoway_dist.options import Computing, Reporting, Rereading, Revising


@flags.command("report")
@click.argument("folder", metavar="DIR")
def command(folder: str, given: dict[str, Any]) -> None:
    """Write a fit's report.html again, with any names, annotations, genes, anchors and exports.

    Those of earlier calls stay until they are changed or forgotten.
    """
    from twoway_dist.api.repeating import reproducibility_applied
    from twoway_dist.cli.descriptions import of_output
    from twoway_dist.data.groups import carried_groups
    from twoway_dist.engine.cluster import running_on
    from twoway_dist.pipeline.inputs_record import applied_again
    from twoway_dist.report.additions import PARTS, Additions, load_kept, without
    from twoway_dist.report.repeatability import with_reproducibility
    from twoway_dist.report.results import Results, write_report
    from twoway_dist.store.folders import FIGURES, output_folder, stores_in
    from twoway_dist.store.stores import load

    if not {"model", "labels"} <= stores_in(folder).keys():
        raise InputError(
            f"{folder} has no model.zarr and labels.zarr; give the folder that fit, select or decode wrote"
        )
    if "predicted" in Reporting.among(given).export:
        raise InputError(
            "predictions need the data, which a results folder does not hold; give --export predicted to "
            f"twoway decode INPUT --model {folder}"
        )
    with output_folder(folder, adding=True) as out, running_on(Computing.among(given)):
        results = Results(**{name: load(place) for name, place in stores_in(folder).items()})
        model = results.model
        kept = load_kept(folder)
        forgotten = Revising.among(given).forget
        additions = Additions.of(given, [model.sizes["state"]], model.sizes["cluster"])
        # A hub and a session are written again by every report.
        earlier = [name for name in kept.attrs.get("exports", []) if name in ("hub", "igv")]
        warn_unused([Reporting, Revising], given | {"export": [*additions.options.export, *earlier]})
        for part in PARTS.keys() & forgotten:
            kept = without(kept, part)
            out.dropped.update(PARTS[part][1])
        out.dropped.add(FIGURES)  # any are drawn again
        if "annotation" not in kept.dims:
            out.dropped.update(PARTS["annotations"][1])
        if additions.genes is not None:
            out.dropped.update(PARTS["genes"][1])
        if "names" in forgotten:
            legend = additions.legend_for(model.drop_vars("state_name", errors="ignore"), results.labels)
        else:
            legend = additions.after(folder).legend_for(model, results.labels)
        if additions.options.reproducibility:
            applied = applied_again(folder, kept, model, Rereading.among(given).input)
            found = reproducibility_applied(applied, results.labels, carried_groups(results.labels), 0)
            kept = with_reproducibility(kept, found, out.draft)
        write_report(out.draft, results, additions, legend, kept)
        summary = of_output(folder, out.draft)
    click.echo(summary)
