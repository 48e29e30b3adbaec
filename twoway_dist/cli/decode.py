"""`twoway decode`."""

from typing import Any

from twoway_dist.cli import flags, jobs


@flags.command("decode", required=("model",))
@flags.data
@flags.folder
def command(sources: tuple[str, ...], output: str, given: dict[str, Any]) -> None:
    """Label data with a model fitted earlier.

    The model's transform is applied to INPUT. DIR gets the same files as from fit.
    """
    jobs.run(sources, output, given)
