"""Which path a pass takes. It is all decided here, and every path gives the same result but for rounding.

docs/benchmarks.md has what each path gains. To force one, set `twoway.plan` in Dask's configuration, as in
`dask.config.set({"twoway.plan": {"patterns": False}})`. A path that cannot take the cells is never forced.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import NamedTuple

from dask.utils import format_bytes

from twoway_dist.engine import settings
from twoway_dist.errors import InputError, listed
from twoway_dist.model.emissions import Emissions
from twoway_dist.model.summary import Summary

# An array with fewer windows and fewer cells than these is as quick dense as by patterns.
_LEAST_SPARSE_WINDOWS = 2048
_LEAST_SPARSE_CELLS = 2**20
_MOST_RUN_WINDOWS = 2**31 - 1  # a feature's runs are placed in 32 bits
# Patterns cost as much as dense cells when this share is not zero. A run of missing cells counts as two.
_MOST_FILLED = 0.4
# So few binary features repeat the same patterns again and again, however many ones they have.
_MOST_REPEATING_FEATURES = 31
# A run takes a few steps where a dense cell takes one lane of a step, so shorter runs are quicker dense.
_LEAST_CELLS_A_RUN = 8
# Stepping over missing cells takes the whole array in one task, so it is for small ones.
_MOST_STEPPED_CELLS = 2**20
_MOST_STEPPED_WINDOWS = 4095
# The dense terms are as quick above this share of observed cells, and for few components on many cells.
_MOST_OBSERVED = 0.6
_FEW_COMPONENTS = 32
_MANY_CELLS = 2**15
# A pass has at least so many tasks, which keeps up to 20 threads busy.
LEAST_TASKS = 16
# A cluster gets a task for each thread once it has this many times more. Below that the tasks, and so the
# rounding, do not depend on the workers.
MORE_THREADS = 1.25
# Equal tasks need so many windows each, or the margins at their seams would cost as much as they do.
_LEAST_EQUAL_WINDOWS = 2**13
# Equal tasks of the row term hold every feature's messages at once.
_MOST_EQUAL_FEATURES = 1024


class Workload(NamedTuple):
    """The data and the kind of model. The first pass over the cells has neither a summary nor a model."""

    features: int
    windows: int
    regressors_vary: bool = False  # whether any differs from window to window
    summary: Summary | None = None
    emissions: Emissions | None = None


class Resources(NamedTuple):
    memory: int  # bytes that one task may use
    task_seconds: float  # the work to put in one task
    forced: Mapping[str, bool]  # paths, by their names in a plan
    threads: int = 0  # of the cluster, once a pass has gone to one

    @classmethod
    def from_settings(cls) -> "Resources":
        forced = settings.forced_paths()
        if unknown := set(forced) - set(Plan.paths()):
            raise InputError(
                f"twoway.plan has no {listed(sorted(unknown))}; it has {', '.join(Plan.paths())}"
            )
        return cls(settings.memory(), settings.task_seconds(), forced)


@dataclass(frozen=True)
class Plan:
    """With every path off, each cell goes through each cluster's density and each task has whole chains."""

    patterns: bool  # the shared chain and the column term take each distinct window once
    runs: bool  # the row term crosses a feature's run of equal cells in a few steps
    cluster_sums: bool  # the shared chain sums a window's cells within each cluster first
    feature_lines: bool  # it sums them under a line for each feature, whose shift is one number
    skipped_pairs: bool  # the row term sweeps a feature's unlikely clusters forward only
    observed_steps: bool  # the composite terms step from one observed cell to the next
    streaming: bool  # the shared chain sweeps a long piece backward as it goes, and so reads it once
    seams: bool  # a long chain is cut between tasks
    equal_chain_tasks: bool  # each thread gets an equal span of windows, whatever chains end inside it
    equal_row_tasks: bool  # so it does for the row term, together with the column term
    least_stepped_components: int  # clusters times states, of a model that takes `observed_steps`
    least_tasks: int
    task_seconds: float
    memory: int

    @classmethod
    def paths(cls) -> list[str]:
        return [field.name for field in fields(cls) if field.type is bool]

    def __str__(self) -> str:
        taken = [name.replace("_", " ") for name in self.paths() if getattr(self, name)]
        return (
            f"{', '.join(taken) or 'no special path'}; up to {self.task_seconds:g} s and "
            f"{format_bytes(self.memory)} a task, in {self.least_tasks} tasks or more if there is the work"
        )


def make_plan(workload: Workload, resources: Resources) -> Plan:
    features, windows, regressors_vary, summary, emissions = workload

    def takes(path: str, is_possible: bool = True, pays: bool = True) -> bool:
        return bool(is_possible and resources.forced.get(path, pays))

    cells = features * windows
    patterns = runs = False
    sparsity = summary.sparsity if summary else None  # of binary or count cells with no regressors
    if sparsity is not None:
        is_large = windows >= _LEAST_SPARSE_WINDOWS or cells >= _LEAST_SPARSE_CELLS
        is_mostly_zeros = (sparsity.filled.sum() + 2 * sparsity.gaps) / cells <= _MOST_FILLED
        repeats = not sparsity.has_counts and features <= _MOST_REPEATING_FEATURES
        patterns = takes("patterns", pays=is_large and (is_mostly_zeros or repeats))
        runs = takes(
            "runs",
            patterns and windows <= _MOST_RUN_WINDOWS,
            _LEAST_CELLS_A_RUN * sparsity.runs.sum() < cells,
        )

    is_plain = emissions is not None and not emissions.cellwise
    has_lines = emissions is not None and emissions.cellwise and emissions.family.has_lines

    is_small = cells <= _MOST_STEPPED_CELLS and windows <= _MOST_STEPPED_WINDOWS
    observed = summary.observed if summary else 0
    can_step = is_plain and is_small and observed > 0 and not runs
    steps_any_model = cells <= _MANY_CELLS or "observed_steps" in resources.forced

    seams = takes("seams")
    has_many_threads = resources.threads > MORE_THREADS * LEAST_TASKS
    least_tasks = resources.threads if has_many_threads else LEAST_TASKS
    can_share_equally = has_many_threads and windows >= least_tasks * _LEAST_EQUAL_WINDOWS

    return Plan(
        patterns=patterns,
        runs=runs,
        cluster_sums=patterns or takes("cluster_sums", is_plain),
        feature_lines=(patterns and has_lines) or takes("feature_lines", has_lines and not regressors_vary),
        skipped_pairs=takes("skipped_pairs", emissions is not None and not runs),
        observed_steps=takes("observed_steps", can_step, observed <= _MOST_OBSERVED * cells),
        streaming=takes("streaming"),
        seams=seams,
        equal_chain_tasks=takes("equal_chain_tasks", seams, can_share_equally),
        equal_row_tasks=takes(
            "equal_row_tasks", seams, can_share_equally and features <= _MOST_EQUAL_FEATURES
        ),
        least_stepped_components=1 if steps_any_model else _FEW_COMPONENTS,
        least_tasks=least_tasks,
        task_seconds=resources.task_seconds,
        memory=resources.memory,
    )
