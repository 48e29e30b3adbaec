"""Compiled kernels on disk. A file that is damaged, or that cannot be written, only costs a compilation.

numba's own cache raises on both, misses edits to a helper in another file, and keeps an index that two
processes can overwrite. Here each compiled signature is one file, named by all that it depends on.
"""

import hashlib
import os
import pickle
import re
import sys
import uuid
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core import caching, serialize

FOLDER = Path(numba.config.CACHE_DIR or platformdirs.user_cache_dir("twoway_dist")) / "kernels"


@cache
def _source_hash(module: str) -> str:
    """Of a module of kernels, and of all that it imports."""
    text = Path(__file__).with_name(f"{module}.py").read_text(encoding="utf-8")
    lines = " ".join(re.findall(rf"^from {__package__}(?:\.(?:\w+)| import .*)", text, re.MULTILINE))
    others = sorted(
        name for name in set(re.findall(r"\w+", lines)) if Path(__file__).with_name(f"{name}.py").exists()
    )
    return hashlib.sha256(" ".join([text, *map(_source_hash, others)]).encode()).hexdigest()


class Cache(caching.NullCache):
    def __init__(self, function: Any) -> None:
        self.module, self.name = function.__module__.rpartition(".")[2], function.__name__

    def _path(self, signature: Any, codegen: Any) -> Path:
        """The processor is part of the name, so that unlike machines can share the folder."""
        key = _source_hash(self.module), signature, codegen.magic_tuple(), numba.__version__, sys.version
        return FOLDER / f"{self.module}.{self.name}.{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        try:
            stored = self._path(sig, target_context.codegen()).read_bytes()
        except OSError:
            return None
        if stored[:4] != zlib.crc32(stored[4:]).to_bytes(4):
            return None
        return (
            numba.core.compiler.CompileResult._rebuild(target_context, *pickle.loads(stored[4:]))
            if stored[4:]
            else None
        )

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # addresses in this process
            return
        path, payload = self._path(sig, cres.codegen), serialize.dumps(cres._reduce())
        draft = path.with_name(f"{path.name}.{uuid.uuid4().hex[:8]}.part")
        try:
            FOLDER.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(zlib.crc32(payload).to_bytes(4) + payload)
            os.replace(draft, path)
        except OSError:
            with suppress(OSError):
                draft.unlink()
