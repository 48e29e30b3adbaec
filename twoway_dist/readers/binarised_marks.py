"""The cells of ChromHMM's binarised files, read side by side and kept as runs."""

from dataclasses import replace
from typing import Any

import numpy as np

from twoway_dist.engine import graphs, readiness
from twoway_dist.engine.storage.run_arrays import RunFiles, SavedPart, save_part
from twoway_dist.engine.storage.staging import check_scratch
from twoway_dist.kernels.sparse.runs import Runs
from twoway_dist.readers import limits
from twoway_dist.readers.files import File
from twoway_dist.readers.tables.delimited import Table
from twoway_dist.store import scratch, stores

_CODES = np.array([0, 1, np.nan])
_LEAST_SENT = 100  # files, that are worth reading on a cluster


def _changes(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mark, window and value of each (window, mark) cell that differs from the one above, by mark."""
    count = cells.shape[1]
    flat = cells.reshape(-1)
    at = np.r_[np.arange(count), count + np.flatnonzero(flat[count:] != flat[:-count])]
    at = at[np.argsort((at % count).astype(np.min_scalar_type(count)), kind="stable")]
    return at % count, at // count, flat[at]


def _plain_changes(text: bytes, count: int) -> tuple[int, np.ndarray, np.ndarray, np.ndarray] | None:
    """The windows and the `_changes` of a file in ChromHMM's own layout, which needs no parsing."""
    body = text.find(b"\n", text.find(b"\n") + 1) + 1
    if not 0 < body < len(text) or (len(text) - body) % (2 * count):
        return None
    pairs = np.frombuffer(text, "<u2", offset=body).reshape(-1, count)  # a digit, and what follows it
    marks, windows, values = _changes(pairs)
    codes = values - np.frombuffer(b"0\t" * (count - 1) + b"0\n", "<u2")[marks]
    return (len(pairs), marks, windows, codes) if codes.max() <= 2 else None


def _save_marks(
    file: File, file_marks: list[str], features: list[str], folder: str, number: int
) -> SavedPart:
    """Save a binarised file's runs. The features that it lacks are missing."""
    count = len(file_marks)
    with file.open() as stream:
        text = stream.read()
    found = _plain_changes(text, count) or _plain_changes(text.replace(b"\r", b"").rstrip() + b"\n", count)
    if found is None:
        cells = _parsed_marks(file, count)
        found = len(cells), *_changes(cells)
    length, marks, starts, codes = found
    limits.check_shape(len(features), length, file)
    if file_marks != features:
        absent = np.flatnonzero([name not in file_marks for name in features])
        marks = np.r_[np.array([features.index(name) for name in file_marks])[marks], absent]
        order = np.argsort(marks, kind="stable")
        marks = marks[order]
        starts = np.r_[starts, 0 * absent][order]
        codes = np.r_[codes, 0 * absent + 2][order]
    stops = np.r_[starts[1:], 0]
    stops[stops == 0] = length
    kept = np.flatnonzero(codes)
    firsts = marks[kept].searchsorted(np.arange(len(features) + 1))
    runs = Runs(
        firsts, starts[kept].astype(np.int32), stops[kept].astype(np.int32), _CODES[codes[kept]], length
    )
    return save_part(folder, number, runs)


def _parsed_marks(file: File, count: int) -> np.ndarray:
    """Return a binarised file's codes as (window, mark)."""
    table = Table(file)
    parts = []
    for batch in table.batches(table.head[1].line, count, count):
        cells = batch.take(list(range(count))).to_numpy(zero_copy_only=False)
        if (wrong := ~np.isin(cells, ["0", "1", "2"])).any():
            raise batch.fault(
                int(wrong.argmax()) // count, f"{cells[wrong.argmax()]!r} is not 0, 1 or 2 (missing)"
            )
        parts.append(cells.astype(np.uint8).reshape(-1, count))
    return np.concatenate(parts)


def binary_cells(marks: dict[File, list[str]], features: list[str]) -> tuple[Any, list[int]]:
    """The files' cells end to end, and each file's windows. Each file is a task."""
    folder = scratch.folder()
    is_sent = len(marks) >= _LEAST_SENT and readiness.all_see(
        graphs.client(), [folder, next(iter(marks)).path]
    )
    calls = [
        graphs.Call("read", _save_marks, replace(file), names, features, folder, n)
        for n, (file, names) in enumerate(marks.items())
    ]
    parts = graphs.compute(calls, here=not is_sent)
    source = RunFiles(folder, len(features), parts)
    lengths = [part.windows for part in parts]
    if len(features) * sum(lengths) <= scratch.MEMORY_CELLS:
        return source[:, :], lengths
    check_scratch()
    return stores.lazy_cells(source), lengths
