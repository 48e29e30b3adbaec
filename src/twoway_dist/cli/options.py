"""Options that several commands share, each defined once."""

import functools
from collections.abc import Callable
from typing import Any

import click

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
COUNT = click.IntRange(min=1)


def group(name: str, options: dict[str, Any]) -> Decorator:
    """Add the options to a command, and pass those that were given as one dictionary called `name`."""

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(command)
        def collecting(*args: Any, **kwargs: Any) -> Any:
            values = {key: kwargs.pop(key) for key in options}
            return command(
                *args, **{name: {k: v for k, v in values.items() if v not in (None, ())}}, **kwargs
            )

        decorated: Callable[..., Any] = collecting
        for option in reversed(options.values()):
            decorated = option(decorated)
        return decorated

    return decorate


data = click.argument("sources", metavar="INPUT...", nargs=-1, required=True)
folder = click.option("-o", "--output", required=True, metavar="DIR", help="The folder for the results.")
force = click.option("--force", is_flag=True, help="Replace earlier results, once the new ones are whole.")
resume = click.option("--resume", is_flag=True, help="Continue an interrupted run in DIR.")
seed = click.option(
    "--seed", type=click.IntRange(min=0), default=0, help="Seed of the random draws.  [default: 0]"
)
model = functools.partial(
    click.option,
    "--model",
    metavar="PATH",
    help="A fit's folder, a model's store, or ChromHMM's model_K.txt.",
)
transform = click.option(
    "--transform",
    metavar="NAME",
    help="normal-scores, z-scores, log1p, asinh or threshold:X; commas join several.",
)
decoder = click.option(
    "--decoder",
    type=click.Choice(["joint", "viterbi", "composite"]),
    default="joint",
    help="Each window's likeliest state, the likeliest path, or the paper's posteriors.  [default: joint]",
)

fitting = group(
    "settings",
    {
        "method": click.option(
            "--method",
            type=click.Choice(["row-column", "row", "variational", "full"]),
            help="The estimator; variational suits most real data.  [default: row-column]",
        ),
        "family": click.option(
            "--family",
            type=click.Choice(["gaussian", "bernoulli", "poisson", "negative-binomial"]),
            help="The cells' distribution.  [default: gaussian]",
        ),
        "structure": click.option(
            "--structure", type=click.Choice(["free", "additive"]), help="Of the means.  [default: free]"
        ),
        "starts": click.option("--starts", type=COUNT, metavar="N", help="Starting points to try."),
        "moves": click.option(
            "--moves", type=click.IntRange(min=0), metavar="N", help="Moves to try from the best."
        ),
        "max_iter": click.option(
            "--max-iter", type=click.IntRange(min=0), metavar="N", help="The most iterations."
        ),
        "tol": click.option(
            "--tol", type=click.FloatRange(min=0), metavar="X", help="Stop at this gain per cell."
        ),
        "gaps": click.option(
            "--gaps",
            type=click.Choice(["break", "ignore"]),
            help="Whether a gap ends a chain.  [default: break]",
        ),
        "seed": seed,
    },
)

regressors = group(
    "regressors",
    {
        "covariates": click.option(
            "--covariates",
            metavar="FILE",
            multiple=True,
            help="A table or store, by window, by feature or by both.",
        ),
        "offset": click.option(
            "--offset", metavar="FILE", multiple=True, help="Likewise, with a fixed slope of 1."
        ),
    },
)

extras = group(
    "extras",
    {
        "export": click.option(
            "--export",
            type=click.Choice(["bed9", "bigwig", "tsv", "chromhmm"]),
            multiple=True,
            help="Also write a coloured track, state probabilities, parameter tables, or ChromHMM's files.",
        ),
        "state_names": click.option(
            "--state-names", metavar="A,B,...", help="A name for each state, in order."
        ),
        "annotations": click.option(
            "--annotation",
            "annotations",
            metavar="BED",
            multiple=True,
            help="Report the states' enrichment in these.",
        ),
    },
)

cluster = group(
    "cluster",
    {
        "scheduler": click.option(
            "--scheduler",
            metavar="ADDRESS",
            help="Run on the Dask cluster at this address, or in this scheduler file.",
        ),
        "scheduler_file": click.option(
            "--scheduler-file", metavar="FILE", help="The file that `dask scheduler` wrote."
        ),
        "wait": click.option(
            "--wait",
            type=click.FloatRange(min=0),
            metavar="SECONDS",
            help="For its first worker.  [default: 20]",
        ),
        "workers": click.option(
            "--workers",
            type=click.IntRange(1, 1024),
            metavar="N",
            help="Run on N local processes.  [default: threads]",
        ),
        "memory": click.option("--memory", metavar="SIZE", help="What one task may use.  [default: 256MiB]"),
    },
)
