"""Where results came from: the command and the inputs' checksums. report.zarr keeps them."""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from twoway_dist.engine import graphs
from twoway_dist.store.stores import location

KEY = "provenance"


def _sha256(path: str) -> str:
    with open(location(path), "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def checksums_of(paths: Iterable[Any]) -> dict[str, str]:
    """Of those that are plain files, by the names that the user gave."""
    names = dict.fromkeys(os.fspath(path) for path in paths if isinstance(path, str | os.PathLike))
    files = [name for name in names if os.path.isfile(location(name))]
    sums = graphs.compute([graphs.Call("checksum", _sha256, name) for name in files], here=True)
    return dict(zip(files, sums, strict=True))


class Provenance(NamedTuple):
    sources: list[str]
    commands: list[str]
    checksums: dict[str, str]

    @classmethod
    def of(cls, attrs: Mapping[Any, Any]) -> "Provenance":
        """Results of earlier releases have none."""
        return cls(**json.loads(attrs[KEY])) if KEY in attrs else cls([], [], {})

    def followed_by(self, later: "Provenance") -> "Provenance":
        return Provenance(
            self.sources + later.sources,
            list(dict.fromkeys(self.commands + later.commands)),
            self.checksums | later.checksums,
        )

    def as_attrs(self) -> dict[str, str]:
        return {KEY: json.dumps(self._asdict())}

    @property
    def data_name(self) -> str:
        """The inputs in a few words, or nothing."""
        names = [os.path.basename(location(source)) for source in self.sources]
        if len(names) <= 2:
            return " and ".join(names)
        folders = {os.path.basename(os.path.dirname(location(source))) for source in self.sources}
        kind = "inputs" if set(self.sources) - self.checksums.keys() else "files"  # a folder has no checksum
        return f"{len(names):,} {kind}" + (f" in {folders.pop()}" if len(folders) == 1 else "")

    def checksum_lines(self) -> list[str]:
        """As `sha256sum --check` reads them. It marks a name that has escapes with a backslash."""
        lines = []
        for name, checksum in self.checksums.items():
            escaped = name.replace("\\", "\\\\").replace("\n", "\\n").replace("\r", "\\r")
            lines.append("\\" * (escaped != name) + f"{checksum}  {escaped}")
        return lines
