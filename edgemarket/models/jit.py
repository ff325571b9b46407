"""Compiling the loops that NumPy cannot express."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])


def kernel(function: Function) -> Function:
    """Compile on first use and keep the result on disk.

    Fast maths stays off: results must be the same to the last bit on every host.
    """
    return cast(Function, numba.njit(cache=True, error_model="numpy")(function))


def inlined(function: Function) -> Function:
    """A kernel for others' inner loops. It may not create arrays.

    With Numba's runtime on, each call would count references to every array passed, at four times the cost.
    """
    return cast(Function, numba.njit(cache=True, error_model="numpy", forceinline=True, _nrt=False)(function))
