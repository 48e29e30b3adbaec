"""`twoway differences`."""

import os
from typing import Any

import click

from twoway_dist.cli import flags
from twoway_dist.errors import InputError
from twoway_dist.options import Computing, Replacing


@flags.command("differences")
@click.argument("folder", metavar="DIR")
@flags.folder
def command(folder: str, output: str, given: dict[str, Any]) -> None:
    """Call the regions where two groups of a fit's samples differ, at a false discovery rate.

    The data is read again from the files that DIR was made from. The output may be DIR itself.
    """
    from twoway_dist.cli.descriptions import of_output
    from twoway_dist.engine.cluster import running_on, scratch_in
    from twoway_dist.pipeline.contrast_job import write_differences_of
    from twoway_dist.report.called_regions import summary_of
    from twoway_dist.store.folders import output_folder, stores_in

    is_beside_fit = bool(stores_in(output))
    if is_beside_fit and not (os.path.exists(folder) and os.path.samefile(folder, output)):
        raise InputError(f"{output} holds another fit; choose another folder, or {folder}")
    computing = Computing.among(given)
    with (
        output_folder(output, force=Replacing.among(given).force, adding=is_beside_fit) as out,
        running_on(computing),
        scratch_in(out.scratch, computing),
    ):
        page_name = "differences.html" if is_beside_fit else "report.html"
        regions = write_differences_of(folder, given, out.draft, page_name)
        lines = summary_of(regions), of_output(output, out.draft)
    click.echo("\n".join(lines))
