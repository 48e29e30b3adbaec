"""A large job's labels, written a chunk at a time by the tasks that make them, so that a run can resume."""

import shutil
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from twoway_dist.analysis.labelling import Labeller
from twoway_dist.data.preparation import digest, parameters_digest
from twoway_dist.engine import graphs, readiness
from twoway_dist.engine.storage.chunks import line_chunk
from twoway_dist.engine.storage.encoding import steps_for
from twoway_dist.engine.storage.lazy_arrays import blocks, lazily
from twoway_dist.engine.storage.sources import ChunkFiles, StoredLine
from twoway_dist.kernels.markov.labels import round_posteriors
from twoway_dist.progress import Tracking

_TASK_CELLS = 2**24  # windows times states
_BATCH_TASKS = 256  # that are sent at once, or more if there are the threads


class LabelFiles(NamedTuple):
    """Where the chunks wait until they are saved with the rest of the labels."""

    folder: Path
    precision: float  # the most by which a probability may be off

    def written(self, labeller: Labeller, tracking: Tracking, is_local: bool) -> tuple[Any, Any]:
        """The lazy states and probabilities. Those that an interrupted run left are not made again."""
        windows = labeller.cells.shape[1]
        count = labeller.parameters.states
        size = line_chunk(windows, count)
        store = self._claimed(labeller, tracking.resume)
        client = None if is_local else graphs.client()
        readiness.check_folder(client, store, "write where every worker can reach")
        states = StoredLine(ChunkFiles(store, "states", None), (size,), np.dtype(np.int16))
        steps = steps_for(self.precision)
        shares = StoredLine(ChunkFiles(store, "shares", None), (size, count), np.dtype(float), steps)

        parts = blocks(slice(0, windows), size)
        wanted = [
            part for part in parts if not all(line.files.has(line.key(part)) for line in (states, shares))
        ]
        task_windows = size * max(1, min(_TASK_CELLS // (size * count), len(parts) // 16))
        tasks = [list(near) for _, near in groupby(wanted, lambda part: part.start // task_windows)]
        shared = graphs.Shared(labeller.with_messages({}))
        batch = max(_BATCH_TASKS, 4 * graphs.threads(client))
        for first in range(0, len(tasks), batch):
            if len(tasks) > batch:
                tracking.report("labelling", first, len(tasks), None)
            calls = [
                graphs.Call("label", _write, shared, labeller.messages_near(near), near, states, shares)
                for near in tasks[first : first + batch]
            ]
            graphs.compute(calls, here=is_local)
        (sizes,) = da.core.normalize_chunks(size, (windows,))
        return lazily(states, (sizes,), np.int16), lazily(shares, (sizes, (count,)), np.float64)

    def _claimed(self, labeller: Labeller, may_resume: bool) -> str:
        """A folder that holds nothing but chunks of these very labels."""
        cells = np.uint64(labeller.problem.summary.digest), labeller.cells.shape, labeller.cells.bounds
        model = parameters_digest(labeller.parameters), labeller.memberships, labeller.is_composite
        store = self.folder / digest(*cells, *model, self.precision)
        if not (may_resume and store.is_dir()):
            self.remove()
        store.mkdir(parents=True, exist_ok=True)
        return str(store.resolve())

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)


def _rounded(labeller: Labeller, span: slice, shares: StoredLine) -> tuple[np.ndarray, np.ndarray]:
    """A slab's (window, state) probabilities as they are stored, and its labels."""
    slab, posterior = labeller.states_in(span)
    rounded = np.zeros(posterior.shape[::-1], shares.stored_type)
    path = np.empty(len(posterior), np.int16)
    scale, half = (1.0, 0.0) if shares.steps is None else (float(shares.steps), 0.5)
    round_posteriors(posterior, scale, half, rounded, path)
    return rounded.T, path * slab.has_data()


def _write(
    labeller: Labeller, messages: Any, parts: list[slice], states: StoredLine, shares: StoredLine
) -> None:
    labeller = labeller.with_messages(messages)
    rounded = shares.blank()
    path = states.blank()
    held = None  # the slab that was last decoded, which the next chunk may share
    for part in parts:
        for span in labeller.cells.slabs(part):
            if span != held:
                held = span
                slab_rounded, slab_path = _rounded(labeller, span, shares)
            start, stop = max(span.start, part.start), min(span.stop, part.stop)
            there = slice(start - span.start, stop - span.start)
            here = slice(start - part.start, stop - part.start)
            rounded[here] = slab_rounded[there]
            path[here] = slab_path[there]
        shares.write(part, rounded[: part.stop - part.start])
        states.write(part, path[: part.stop - part.start])
