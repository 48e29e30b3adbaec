"""State for resuming: one file, replaced atomically, that knows which job it belongs to."""

import json
import os
import time
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from twoway_dist.errors import InputError

FORMAT_VERSION = 1
_SHARE = 0.02  # of the run's time, at most, goes to writing


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str] | None, job: dict[str, Any]) -> None:
        """`job` has everything that the answer depends on. With no `path`, nothing is kept."""
        self.path = None if path is None else Path(path)
        self.job, self._due = json.loads(json.dumps(job | {"format": FORMAT_VERSION})), 0.0

    def load(self) -> dict[str, np.ndarray] | None:
        if self.path is None or not self.path.exists():
            return None
        try:
            with np.load(self.path, allow_pickle=False) as archive:
                state = dict(archive)
            job = json.loads(str(state.pop("job")))
        except (ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(
                f"the checkpoint {self.path} is damaged ({error}); run again without resuming"
            ) from error
        if changed := sorted(name for name in self.job if job.get(name) != self.job[name]):
            raise InputError(
                f"cannot resume from {self.path}: the {', '.join(changed)} changed; restore that, or run "
                "again without resuming"
            )
        return state

    def due(self) -> bool:
        return self.path is not None and time.monotonic() >= self._due

    def save(self, state: dict[str, Any]) -> None:
        if self.path is None:
            return
        began, draft = time.monotonic(), self.path.with_name(self.path.name + ".part")
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with draft.open("wb") as file:
                np.savez(file, job=json.dumps(self.job), **state)
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            draft.unlink(missing_ok=True)
            raise OSError(error.errno, error.strerror, str(self.path)) from error
        draft.replace(self.path)
        self._due = began + (time.monotonic() - began) / _SHARE
