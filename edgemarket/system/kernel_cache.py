"""Compiled kernels on disk.

Numba's own cache looks only at a kernel's file and not at those that it calls, trusts what it reads, and fails when
it cannot write. Here a kernel is kept under a hash of all kernels' source, and any trouble costs only a recompile.
"""

import hashlib
import pickle
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.serialize import dumps

_SEAL_BYTES = 32


def source_files() -> list[Path]:
    """All that a kernel may call, or take a constant from."""
    package = Path(__file__).parent.parent
    return [package / "arrays.py", *sorted((package / "kernels").rglob("*.py"))]


@cache
def _edition() -> str:
    sources = [path.read_bytes() for path in source_files()]
    return _short_hash(numba.__version__, np.__version__, *sources)


def _short_hash(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


class KernelCache(NullCache):  # type: ignore[misc]
    """One file for each signature, so that hosts which compile at once share no index."""

    def __init__(self, function: Callable[..., object]) -> None:
        self._edition = _edition()  # Now, since an upgrade may replace the source while we run.
        self._packer: Any = None
        with suppress(RuntimeError):  # None of Numba's folders is writable.
            self._packer = CompileResultCacheImpl(function)

    def load_overload(self, signature: object, context: Any) -> Any:
        if self._packer is None:
            return None
        context.refresh()
        try:
            content = self._path(signature, context.codegen()).read_bytes()
        except OSError:
            return None
        seal, packed = content[:_SEAL_BYTES], content[_SEAL_BYTES:]
        if seal != hashlib.sha256(packed).digest():  # Damaged machine code could do anything.
            return None
        return self._packer.rebuild(context, pickle.loads(packed))

    def save_overload(self, signature: object, compiled: Any) -> None:
        if self._packer is None or not self._packer.check_cachable(compiled):
            return
        packed, path = dumps(self._packer.reduce(compiled)), self._path(signature, compiled.codegen)
        draft = path.with_suffix(f".{uuid.uuid4().hex[:8]}")
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            for other in path.parent.glob("*.kernel"):
                if not other.name.startswith(self._edition):
                    other.unlink(missing_ok=True)
            try:
                draft.write_bytes(hashlib.sha256(packed).digest() + packed)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)

    def _path(self, signature: object, codegen: Any) -> Path:
        variant = _short_hash(str(signature), codegen.magic_tuple())  # The tuple names the processor.
        name = f"{self._edition}.{self._packer.filename_base}.{variant}.kernel"
        return Path(self._packer.locator.get_cache_path(), name)
