"""Compiling the loops that NumPy cannot express."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.compiler import Compiler
from numba.extending import register_jitable, typeof_impl

from edgemarket.system.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., object])
Class = TypeVar("Class", bound=type)


class InnerCompiler(Compiler):  # type: ignore[misc]
    """Numba compiles a called function once for each set of options that its callers have.

    So all have the same as Numba's own functions. Wrappers are chosen here, when it has noted the options already.
    """

    def define_pipelines(self) -> Any:
        self.state.flags.no_cfunc_wrapper = True  # Nothing calls a kernel from C.
        return super().define_pipelines()


class KernelCompiler(InnerCompiler):
    def define_pipelines(self) -> Any:
        self.state.flags.no_cpython_wrapper = False
        return super().define_pipelines()


_OPTIONS = {"error_model": "numpy", "no_cpython_wrapper": True}


def kernel(function: Function, nogil: bool = False) -> Function:
    """Compile on first use and keep the result on disk.

    Fast maths stays off: results must be the same to the last bit on every host.
    """
    compiled = numba.njit(**_OPTIONS, pipeline_class=KernelCompiler, _nrt=True, nogil=nogil)(function)
    compiled._cache = KernelCache(function)  # Where `cache=True` would put Numba's own.
    return cast(Function, compiled)


def threaded(function: Function) -> Function:
    """A kernel that several threads may be in at once."""
    return kernel(function, nogil=True)


def inner(function: Function) -> Function:
    """Compiled into the kernels that call it, which is quicker than compiling one more. Python calls it as it is."""
    return cast(Function, register_jitable(**_OPTIONS, pipeline_class=InnerCompiler, _nrt=True)(function))


def inlined(function: Function) -> Function:
    """An inner kernel for hot loops. It may not create arrays, or itself touch a list or a dictionary.

    With Numba's runtime on, each call would count references to every array passed, at four times the cost.
    """
    register = register_jitable(**_OPTIONS, pipeline_class=InnerCompiler, _nrt=False, forceinline=True)
    return cast(Function, register(function))


def quickly_typed(named_tuple: Class) -> Class:
    """For a named tuple that holds Numba's lists or dictionaries, and is passed to kernels often.

    Numba would work out its type anew in each call, which takes longer than a step of a small replay.
    """
    known: dict[object, Any] = {}

    @typeof_impl.register(named_tuple)  # type: ignore[untyped-decorator]
    def type_of(value: Any, context: Any) -> Any:
        if (key := _type_key(value)) not in known:
            known[key] = typeof_impl.dispatch(tuple)(value, context)
        return known[key]

    return named_tuple


def _type_key(value: Any) -> object:
    """Equal only for values of one type. Numba keeps one object for each type, and `known` keeps that alive."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num
    if isinstance(value, tuple):
        return type(value), *map(_type_key, value)
    return id(getattr(value, "_numba_type_", type(value)))
