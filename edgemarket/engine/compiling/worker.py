"""A process that compiles kernels into the cache on disk, and never runs one.

Its arguments name the kernels that Python will call. It reads a signature from each line of its input, and answers
with an empty line. It ends at once when its input closes, as that does however its parent ends.
"""

import gc
import itertools
import json
import os
import secrets
import sys
import threading
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

from numba.core import event
from numba.core.bytecode import FunctionIdentity
from numba.core.caching import NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target

from edgemarket.engine.compiling.signatures import Signature, name_of
from edgemarket.kernels import jit
from edgemarket.system.kernel_cache import KernelCache


def _serve(called: set[str]) -> None:
    lines = SimpleQueue[str]()
    threading.Thread(target=_read, args=(lines,), daemon=True).start()
    answers, sys.stdout = sys.stdout, sys.stderr  # Numba's debugging options print.
    gc.disable()  # Numba keeps most of what it makes, and scanning that again and again is slow.
    _keep_symbols_apart()
    _emit_only_what_is_saved()
    event.register("numba:compile", _SaveOnly(called))
    while True:
        signature = Signature(*json.loads(lines.get()))
        with suppress(Exception):  # If it is ever called, its caller will hear why.
            kernel, argument_types = signature.resolved()
            kernel.compile(argument_types)
            if not kernel._cache.holds(argument_types):
                os._exit(1)  # The disk is full, so the rest would be lost too.
        gc.collect()
        gc.freeze()
        print(file=answers, flush=True)


def _read(lines: SimpleQueue[str]) -> None:
    for line in sys.stdin:
        lines.put(line)
    os._exit(0)


def _keep_symbols_apart() -> None:
    """Numba tells functions of one name apart by a counter, so code from two processes could be linked wrongly."""
    FunctionIdentity._unique_ids = itertools.count(secrets.randbits(48))


def _emit_only_what_is_saved() -> None:
    """Numba makes machine code for every function that a kernel calls, and then again within the kernel."""
    cpu_target.target_context.refresh()  # Numba's own runtime must be loaded as usual.
    codegen = cpu_target.target_context.codegen()
    add_module, compiled_object = codegen._add_module, JITCodeLibrary._get_compiled_object

    def emitted(library: Any) -> Any:
        add_module(library._final_module)
        library._finalize_specific()
        return compiled_object(library)

    codegen._add_module = codegen.set_env = lambda *_: None
    JITCodeLibrary._get_compiled_object = emitted


class _SaveOnly(event.Listener):  # type: ignore[misc]
    """A kernel that only others will call needs no wrapper for Python, and no machine code of its own."""

    def __init__(self, called: set[str]) -> None:
        self._called = called

    def on_start(self, compiling: Any) -> None:
        kernel = compiling.data["dispatcher"]
        if isinstance(kernel._cache, KernelCache) and name_of(kernel) not in self._called:
            kernel._compiler.pipeline_class, kernel._cache = jit.InnerCompiler, NullCache()

    def on_end(self, compiling: Any) -> None:
        pass


if __name__ == "__main__":
    _serve(set(sys.argv[1:]))
