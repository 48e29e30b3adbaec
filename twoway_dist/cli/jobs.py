"""What `fit`, `select` and `decode` share: run the job, and say what came of it."""

from collections.abc import Sequence
from typing import Any

import click

from twoway_dist.cli.flags import arguments_of, as_typed, command_line
from twoway_dist.cli.terminal import reporting


def run(sources: Sequence[str], output: str, given: dict[str, Any], *, is_selecting: bool = False) -> None:
    from twoway_dist.cli import descriptions
    from twoway_dist.pipeline.running import run_job

    name = "select" if is_selecting else "decode" if "model" in given else "fit"
    command = as_typed(name, sources, given, output)
    with (
        reporting() as progress,
        run_job(sources, output, given, progress, is_selecting=is_selecting, command=command) as (
            results,
            draft,
        ),
    ):
        lines = [] if results.selection is None else descriptions.of_selection(results.selection)
        lines += [] if "model" in given else descriptions.of_model(results.model)
        lines += [*descriptions.of_labels(results.labels), descriptions.of_output(output, draft)]
    if "model" not in given and _is_one_cluster(results.model):
        better = {key: x for key, x in given.items() if key != "resume"} | {"method": "variational"}
        command = command_line(name, arguments_of(name, sources, better), output.rstrip("/") + "-variational")
        lines += [
            "The composite likelihood put every feature in one cluster. This sees which move together:",
            f"  {command}",
        ]
    click.echo("\n".join(lines))


def _is_one_cluster(model: Any) -> bool:
    from twoway_dist.likelihoods.estimators import estimator_named

    is_composite = estimator_named(model.attrs["method"]).is_composite
    if not is_composite or model.sizes["cluster"] == 1 or "known_cluster" in model:
        return False
    return len(set(model["membership"].values[model["feature_sd"].notnull()].argmax(1))) == 1
