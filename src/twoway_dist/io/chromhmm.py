"""ChromHMM's files: binarised marks and models in; models, tables and segments out."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from twoway_dist.errors import InputError, listed, warn
from twoway_dist.io import limits, scratch, text
from twoway_dist.io.delimited import Table
from twoway_dist.io.grid import bases
from twoway_dist.io.names import distinct, natural_ranks
from twoway_dist.io.options import Options
from twoway_dist.io.tables import write_table
from twoway_dist.io.windows import Windows

BIN = 200
_CODES = np.array([0, 1, np.nan], np.float32)


def _opening_rows(file: text.File) -> list[list[str]]:
    lines = [line.strip() for line in file.opening_text().splitlines() if line.strip()]
    return [[field.strip() for field in line.split("\t" if "\t" in line else None)] for line in lines[:3]]


def is_binary(file: text.File) -> bool:
    """A cell type and a chromosome, then the marks, then digits."""
    rows = _opening_rows(file)
    if len(rows) < 3 or len(rows[0]) != 2 or any(re.fullmatch(r"[-\d.]*", mark) for mark in rows[1]):
        return False
    return all(re.fullmatch(r"\d", field) for field in rows[2]) and (
        len(rows[2]) <= len(rows[1]) or "_binary" in file.name
    )


def _marks(file: text.File, count: int) -> np.ndarray:
    """(window, mark) codes. The layout that ChromHMM writes is read as it lies in memory."""
    with file.open() as stream:
        body = stream.read().split(b"\n", 2)[-1].replace(b"\r", b"").rstrip() + b"\n"
    if not len(body) % (2 * count):
        grid = np.frombuffer(body, np.uint8).reshape(-1, 2 * count)
        codes = grid[:, ::2] - np.uint8(ord("0"))
        if codes.max() <= 2 and (grid[:, -1] == ord("\n")).all() and (grid[:, 1:-1:2] == ord("\t")).all():
            return codes
    table, parts = Table(file), []
    for batch in table.batches(table.head[1].line, count, count):
        cells = batch.take(list(range(count))).to_numpy(zero_copy_only=False)
        if (wrong := ~np.isin(cells, ["0", "1", "2"])).any():
            raise batch.fault(
                int(wrong.argmax()) // count, f"{cells[wrong.argmax()]!r} is not 0, 1 or 2 (missing)"
            )
        parts.append(cells.astype(np.uint8).reshape(-1, count))
    return np.concatenate(parts)


def read_binary(files: Sequence[text.File], options: Options) -> xr.DataArray:
    width, found = bases(options.window or BIN), dict[tuple[str, ...], tuple[text.File, list[str]]]()
    for file in files:
        (sample, chrom), marks, _ = _opening_rows(file)
        if (chrom, sample) in found:
            raise InputError(f"{found[chrom, sample][0]} and {file} both hold {sample} {chrom}")
        found[chrom, sample] = file, distinct(marks, file)
    groups = list(found)
    groups = [
        groups[n]
        for n in np.lexsort(
            [
                natural_ranks(names) if n == 0 else np.array(names)
                for n, names in enumerate(zip(*groups, strict=True))
            ]
        )
    ]
    features, lengths = list(dict.fromkeys(mark for group in groups for mark in found[group][1])), []
    spool = scratch.Spool(len(features), np.uint8)
    for file, marks in (found[group] for group in groups):
        codes = _marks(file, len(marks))
        if absent := [name for name in features if name not in marks]:
            warn(f"{file} lacks {listed(absent)}, which are missing there")
        if marks != features:
            codes = np.pad(codes, ((0, 0), (0, 1)), constant_values=2)[
                :, [[*marks, name].index(name) for name in features]
            ]
        spool.append(codes)
        lengths.append(len(codes))
        limits.check_shape(len(features), spool.windows, file)
    start = np.concatenate([np.arange(length) * width for length in lengths])
    windows = Windows(
        groups, np.repeat(np.arange(len(groups), dtype=np.int32), lengths), start, start + width
    )
    cells = scratch.assemble(
        len(features),
        len(start),
        lambda a, b: _CODES[np.ascontiguousarray(spool.take(np.arange(a, b)))],
        np.float32,
    )
    spool.close()
    return windows.label(cells, features)


def read_model(file: text.File) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The marks, the transition matrix and the (mark, state) probabilities of a model_K.txt."""
    if "probinit" not in file.opening_text():
        raise InputError(
            f"{file} is not a model: give a fit's folder, its model.zarr, or ChromHMM's model_K.txt"
        )
    rows = [
        (first + n, line.strip().split("\t"))
        for first, block in text.blocks(file)
        for n, line in enumerate(block.split("\n"))
    ]
    line, names = 1, {}
    try:
        states, marks = map(int, rows[0][1][:2])
        if max(states**2, states * marks) > len(rows):
            raise InputError(
                f"{file} is cut short: it has too few lines for {states} states and {marks} marks"
            )
        transition, means = np.full((states, states), np.nan), np.full((marks, states), np.nan)
        for line, (kind, *fields) in rows[1:]:  # noqa: B007
            if kind == "transitionprobs":
                transition[int(fields[0]) - 1, int(fields[1]) - 1] = float(fields[2])
            elif kind == "emissionprobs" and fields[3] == "1":
                means[int(fields[1]), int(fields[0]) - 1], names[int(fields[1])] = float(fields[4]), fields[2]
    except InputError:
        raise
    except (ValueError, IndexError):
        raise InputError(f"{file}, line {line}: this is not a line of a ChromHMM model") from None
    if np.isnan(transition).any() or np.isnan(means).any():
        raise InputError(f"{file} is cut short: some probabilities are absent")
    return [names[n] for n in range(marks)], transition, means


def write_model(model: xr.Dataset, labels: xr.Dataset, folder: Path) -> None:
    """emissions_K.txt and transitions_K.txt, and for binary marks a model_K.txt that ChromHMM can use."""
    marks, transition = labels["feature"].values.astype(str).tolist(), model["transition"].values.tolist()
    means, count = (
        np.asarray(labels["cluster_probability"].data @ model["means"].values).T.tolist(),
        len(transition),
    )
    for name, corner, headings, rows in (
        ("emissions", "State (Emission order)", marks, means),
        ("transitions", r"State (from\to) (Emission order)", range(1, count + 1), transition),
    ):
        write_table(
            folder / f"{name}_{count}.txt", [corner, *headings], ([v, *row] for v, row in enumerate(rows, 1))
        )
    if model.attrs["family"] == "bernoulli":
        lines = [["probinit", v, p] for v, p in enumerate(model["stationary"].values.tolist(), 1)]
        lines += [
            ["transitionprobs", v, w, p] for v, row in enumerate(transition, 1) for w, p in enumerate(row, 1)
        ]
        for v, row in enumerate(means, 1):
            lines += [
                ["emissionprobs", v, n, marks[n], y, p if y else 1 - p]
                for n, p in enumerate(row)
                for y in (0, 1)
            ]
        header = [count, len(marks), "E", float(model.get("loglik", 0.0)), model.attrs.get("passes", 0)]
        write_table(folder / f"model_{count}.txt", header, lines)
