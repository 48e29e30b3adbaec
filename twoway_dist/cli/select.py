"""`twoway select`."""

from typing import Any

from twoway_dist.cli import flags, jobs


@flags.command("select")
@flags.data
@flags.folder
def command(sources: tuple[str, ...], output: str, given: dict[str, Any]) -> None:
    """Choose the numbers of clusters and states, and fit the choice.

    DIR gets selection.zarr and selection.tsv, beside the same files as from fit. The defaults shown are the
    last fit's; the many fits that choose it get less effort, unless a flag says how much.
    """
    jobs.run(sources, output, given, is_selecting=True)
