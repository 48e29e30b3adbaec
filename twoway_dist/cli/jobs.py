"""What `fit`, `select` and `decode` share: run the job, and say what came of it."""

from collections.abc import Sequence
from typing import Any

import click

from twoway_dist.cli.terminal import reporting


def run(sources: Sequence[str], output: str, given: dict[str, Any], *, is_selecting: bool = False) -> None:
    from twoway_dist.cli import descriptions
    from twoway_dist.pipeline.running import run_job

    with (
        reporting() as progress,
        run_job(sources, output, given, progress, is_selecting=is_selecting) as (results, draft),
    ):
        lines = [] if results.selection is None else descriptions.of_selection(results.selection)
        lines += [] if "model" in given else descriptions.of_model(results.model)
        lines += [*descriptions.of_labels(results.labels), descriptions.of_output(output, draft)]
    click.echo("\n".join(lines))
