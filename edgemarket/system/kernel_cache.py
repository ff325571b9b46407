"""Compiled kernels on disk.

Numba's own cache looks only at a kernel's file and not at those that it calls, trusts what it reads, and fails when
it cannot write. Here a kernel is kept under a hash of all kernels' source, and any trouble costs only a recompile.
"""

import hashlib
import io
import pickle
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.environment import Environment
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.serialize import NumbaPickler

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


def _define_symbols(context: Any) -> None:
    """All that machine code may refer to. Loading the whole compiler, as Numba does, would slow each host."""
    rtsys.initialize(context)
    import_module("numba.cpython.hashing")


class _Pickler(NumbaPickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        """Only object mode reads a function's globals, and for those of Numba's own each host would import SciPy."""
        if isinstance(value, Environment):
            rebuild, (module, *rest) = value.__reduce__()
            return rebuild, ("numba" if module.startswith("numba.") else module, *rest)
        return super().reducer_override(value)


def _pickled(value: object) -> bytes:
    with io.BytesIO() as buffer:
        _Pickler(buffer, protocol=4).dump(value)
        return buffer.getvalue()


class KernelCache(NullCache):  # type: ignore[misc]
    """One file for each signature, so that hosts which compile at once share no index."""

    def __init__(self, function: Callable[..., object]) -> None:
        self._edition = _edition()  # Now, since an upgrade may replace the source while we run.
        self._packer: Any = None
        with suppress(RuntimeError):  # None of Numba's folders is writable.
            self._packer = CompileResultCacheImpl(function)

    @property
    def folder(self) -> Path | None:
        return Path(self._packer.locator.get_cache_path()) if self._packer else None

    def holds(self, signature: object) -> bool:
        with suppress(OSError):
            return bool(self._packer) and self._path(signature, cpu_target.target_context.codegen()).exists()
        return False

    def load_overload(self, signature: object, context: Any) -> Any:
        if self._packer is None:
            return None
        _define_symbols(context)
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
        packed, path = _pickled(self._packer.reduce(compiled)), self._path(signature, compiled.codegen)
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
