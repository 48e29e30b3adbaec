"""Pieces whose cells are converted to patterns or runs, and can be kept so from one pass to the next."""

import pickle
import shutil
import tempfile
import uuid
import weakref
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from twoway_dist.engine import settings
from twoway_dist.engine.pieces import Rectangle

_SPARE_BYTES = 2**33  # of the scratch folder's disk, which are left for the results


class ConvertedPiece:
    """A `SparsePiece` that converts each slab when it is asked for, and keeps it once `keep` is called."""

    def __init__(
        self,
        parts: Sequence[Rectangle],
        convert: Callable[[Rectangle], Any],
        nbytes: float,
        whole: Rectangle | None = None,
    ) -> None:
        """Each of the `parts` becomes a slab, and those take about `nbytes`. The `whole` has any margins."""
        self.parts = parts
        self.convert = convert
        self.nbytes = nbytes
        self.rows = parts[0].rows
        self.windows = slice(parts[0].windows.start, parts[-1].windows.stop)
        self.memory = parts[0].memory
        self.before = self._margin(None if whole is None else whole.before)
        self.after = self._margin(None if whole is None else whole.after)
        self.is_kept = False
        self.path: str | None = None  # what begins the names of its slabs' files
        self._slabs: dict[int, Any] = {}

    def _margin(self, margin: Rectangle | None) -> "ConvertedPiece | None":
        return None if margin is None else ConvertedPiece([margin], self.convert, 0)

    def keep(self) -> None:
        for piece in self, self.before, self.after:
            if piece is not None:
                piece.is_kept = True

    def __len__(self) -> int:
        return len(self.parts)

    def __getitem__(self, n: int) -> Any:
        slab = self._slabs.get(n)
        if slab is None:
            slab = self.convert(self.parts[n]) if self.path is None else self._through_file(n)
            if self.is_kept:
                self._slabs[n] = slab
        return slab

    def _through_file(self, n: int) -> Any:
        """Reading a slab is several times quicker than converting it. A full or unseen folder costs time."""
        path = Path(f"{self.path}.{n}")
        with suppress(OSError):
            return pickle.loads(path.read_bytes())
        slab = self.convert(self.parts[n])
        draft = path.with_name(uuid.uuid4().hex)
        try:
            if shutil.disk_usage(path.parent).free > _SPARE_BYTES + slab.nbytes:
                draft.write_bytes(pickle.dumps(slab, 5))
                draft.replace(path)
        except OSError:
            draft.unlink(missing_ok=True)
        return slab

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_slabs": {}, "is_kept": False}


class WorkerPiece:
    """A converted piece as a worker holds it. Dask moves tasks to it, and makes it again if it is lost."""

    def __init__(self, piece: ConvertedPiece) -> None:
        self.rows = piece.rows
        self.windows = piece.windows
        self.memory = piece.memory
        self.before = None if piece.before is None else WorkerPiece(piece.before)
        self.after = None if piece.after is None else WorkerPiece(piece.after)
        self._slabs = [piece[n] for n in range(len(piece))]

    def __len__(self) -> int:
        return len(self._slabs)

    def __getitem__(self, n: int) -> Any:
        return self._slabs[n]

    def __sizeof__(self) -> int:
        return sum(slab.nbytes for slab in self._slabs)


class KeptPieces:
    """The converted pieces that stay where their tasks run, here or on a cluster, within a budget.

    The others wait in scratch files.
    """

    def __init__(self) -> None:
        # By (id of the client, id of the piece): the piece, and what stands for it in a task.
        self._arguments: dict[tuple[int, int], tuple[ConvertedPiece, Any]] = {}
        self._used: dict[int, float] = {}  # bytes, by id of the client

    def __reduce__(self) -> Any:
        return KeptPieces, ()

    @cached_property
    def _folder(self) -> str:
        folder = tempfile.mkdtemp(prefix="twoway-", dir=settings.scratch())
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        return str(Path(folder).absolute())

    def argument(self, piece: ConvertedPiece, client: Any, budget: Callable[[], float]) -> Any:
        """What stands for the piece in a task. It is kept if the `budget` of that place has room."""
        place = id(client)
        key = place, id(piece)
        if key not in self._arguments:
            argument = piece
            used = self._used.get(place, 0.0) + piece.nbytes
            if used <= budget():
                self._used[place] = used
                if client is None:
                    piece.keep()
                else:
                    argument = client.submit(WorkerPiece, piece, pure=False)
            elif piece.path is None:
                piece.path = f"{self._folder}/{uuid.uuid4().hex}"
            self._arguments[key] = piece, argument
        return self._arguments[key][1]

    def forget(self, pieces: Sequence[Any]) -> None:
        ids = set(map(id, pieces))
        for key in [key for key in self._arguments if key[1] in ids]:
            piece, argument = self._arguments.pop(key)
            if piece.is_kept or argument is not piece:
                self._used[key[0]] = max(0.0, self._used.get(key[0], 0.0) - piece.nbytes)
            for n in range(len(piece)) if piece.path else ():
                Path(f"{piece.path}.{n}").unlink(missing_ok=True)
