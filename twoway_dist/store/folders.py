"""An output folder that holds one run's results at a time, and never loses the earlier ones.

A run drafts into `.twoway/new`. To publish, it writes the new names to a journal, moves the earlier
results to `.twoway/old`, moves the new ones in, and renames the journal to be the manifest. Until that
last rename, whoever next holds the lock undoes the moves.
"""

import errno
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

from twoway_dist.errors import InputError, listed
from twoway_dist.store.stores import StrPath, is_store, location

# Known by name as well as from the manifest, which a copy of the folder may lack.
RESULTS = frozenset(
    {
        "model.zarr",
        "labels.zarr",
        "segments.bed",
        "segments.tsv",
        "clusters.tsv",
        "report.html",
        "report.zarr",
        "names.tsv",
        "selection.zarr",
    }
)
SAMPLE_SUFFIX = ".segments.bed"
FIGURES = "figures"  # a folder whose files are results one by one, so that the user's own stay in it


class Output:
    """The places of one run: write results into `draft`, and state for resuming into `checkpoint`."""

    def __init__(self, folder: Path, adding: bool = False) -> None:
        self._adding = adding
        self.dropped: set[str] = set()  # earlier results that even adding does not keep
        self.folder = folder
        self.private = folder / ".twoway"
        self.draft = self.private / "new"
        self.checkpoint = self.private / "checkpoint.npz"
        self.scratch = self.private / "scratch"
        self._old = self.private / "old"
        self._journal = self.private / "journal.json"
        self._manifest = self.private / "results.json"

    def _results(self) -> set[str]:
        """The earlier results. Only the folder's own entries count, whatever the manifest says."""
        return (_names(self._manifest) | RESULTS) & _entries(self.folder) - {self.private.name}

    def _check(self, force: bool) -> None:
        taken = sorted(self._results() | {path.name for path in self.folder.glob(f"*{SAMPLE_SUFFIX}")})
        for path in (self.folder / name for name in taken):
            if path.is_dir() and any(path.iterdir()) and not is_store(path):
                raise InputError(
                    f"{path} is a folder but not a Zarr store, so it will not be replaced; move it"
                )
        if taken and not force:
            raise InputError(
                f"{self.folder} already holds {listed(taken)}; choose another folder, or replace them "
                "with --force"
            )

    def _publish(self) -> None:
        new = sorted(_entries(self.draft))
        staying = self._results() - set(new) - self.dropped if self._adding else set()
        if FIGURES in self.dropped:
            staying = {name for name in staying if not name.startswith(f"{FIGURES}/")}
        leaving = self._results() - staying | {name for name in new if os.path.lexists(self.folder / name)}
        self._old.mkdir()
        unfinished = self._journal.with_suffix(".part")
        with unfinished.open("w", encoding="utf-8") as file:
            json.dump(new, file)
            file.flush()
            os.fsync(file.fileno())
        unfinished.replace(self._journal)
        for name in sorted(leaving):
            _move(name, self.folder, self._old)
        for name in new:
            _move(name, self.draft, self.folder)
        self._journal.replace(self._manifest)
        if staying:
            unfinished.write_text(json.dumps(sorted(staying.union(new))), encoding="utf-8")
            unfinished.replace(self._manifest)

    def _settle(self) -> None:
        """Undo an unfinished publication and clear the drafts. This too may be interrupted and rerun."""
        if self._journal.exists():
            arrived = _names(self._journal) & _entries(self.folder) - _entries(self.draft)
            for name in arrived:
                _move(name, self.folder, self.draft)
            for name in _entries(self._old):
                _move(name, self._old, self.folder)
            self._journal.unlink()
        for leftover in (self.draft, self._old, self.scratch):
            shutil.rmtree(leftover, ignore_errors=True)


@contextmanager
def output_folder(
    path: StrPath, *, force: bool = False, resume: bool = False, adding: bool = False
) -> Iterator[Output]:
    """Claim a folder before the work, and publish what the block drafts if it ends without an error.

    A run may `resume` over its own results. One that is `adding` keeps the results that it does not rewrite.
    """
    folder = _local_folder(path)
    fresh = not folder.exists()
    output = Output(folder, adding)
    lock = filelock.FileLock(output.private / "lock")
    try:
        output.private.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(f"another run is writing to {path}; wait for it, or choose another folder") from None
    except OSError as error:
        raise InputError(f"cannot write to {path}: {error.strerror}") from error
    try:
        output._settle()
        force = force or adding or (resume and any(output.private.glob("checkpoint*.npz")))
        output._check(force)
        output.draft.mkdir()
        output.scratch.mkdir()
        try:
            yield output
            output._check(force)  # for files that arrived during the work
            output._publish()
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise OSError(
                    f"cannot write {error.filename or path}: {error.strerror}; earlier results are untouched"
                ) from error
            raise
        finally:
            output._settle()
    finally:
        can_resume = any(output.private.glob("*.npz")) or any(output.private.glob("*.labels"))
        if fresh and set(folder.iterdir()) == {output.private} and not can_resume:
            shutil.rmtree(folder, ignore_errors=True)
        lock.release()


def _local_folder(path: StrPath) -> Path:
    if not os.fspath(path) or "://" in location(path):
        raise InputError(f"the output must be a folder on a file system, not {os.fspath(path)!r}")
    folder = Path(location(path))
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{path} is a file; the output must be a folder")
    if is_store(folder):
        raise InputError(f"{path} is a Zarr store; choose a folder for the results")
    return folder


def _entries(folder: Path) -> set[str]:
    names = set(os.listdir(folder))
    if not (folder / FIGURES).is_dir() or (folder / FIGURES).is_symlink():
        return names
    return names - {FIGURES} | {f"{FIGURES}/{name}" for name in os.listdir(folder / FIGURES)}


def _move(name: str, source: Path, target: Path) -> None:
    (target / name).parent.mkdir(exist_ok=True)
    (source / name).rename(target / name)
    if "/" in name and not os.listdir(source / FIGURES):
        (source / FIGURES).rmdir()


def _names(path: Path) -> set[str]:
    try:
        return {str(name) for name in json.loads(path.read_text(encoding="utf-8"))}
    except FileNotFoundError:
        return set()
    except (ValueError, TypeError) as error:
        raise InputError(f"{path} is damaged; remove it, or choose another folder") from error


def stores_in(path: StrPath) -> dict[str, str]:
    """The model, the labels and the selection of a results folder, as far as it has them."""
    places = {name: f"{location(path)}/{name}.zarr" for name in ("model", "labels", "selection")}
    return {name: place for name, place in places.items() if is_store(place)}
