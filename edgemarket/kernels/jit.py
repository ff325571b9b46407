"""Compiling the loops that NumPy cannot express."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba
from numba.extending import register_jitable

from edgemarket.system.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., object])


def kernel(function: Function, nogil: bool = False) -> Function:
    """Compile on first use and keep the result on disk.

    Fast maths stays off: results must be the same to the last bit on every host.
    """
    compiled = numba.njit(error_model="numpy", _nrt=True, nogil=nogil)(function)
    compiled._cache = KernelCache(function)  # Where `cache=True` would put Numba's own.
    return cast(Function, compiled)


def threaded(function: Function) -> Function:
    """A kernel that several threads may be in at once."""
    return kernel(function, nogil=True)


def inner(function: Function) -> Function:
    """Compiled into the kernels that call it, which is quicker than compiling one more. Python calls it as it is."""
    return cast(Function, register_jitable(error_model="numpy", _nrt=True)(function))


def inlined(function: Function) -> Function:
    """An inner kernel for hot loops. It may not create arrays, or itself touch a list or a dictionary.

    With Numba's runtime on, each call would count references to every array passed, at four times the cost.
    """
    return cast(Function, register_jitable(error_model="numpy", _nrt=False, forceinline=True)(function))
