"""Provides the decorators that make a function a *kernel*, which numba compiles to machine code.

They differ in what they leave out, since every part that a kernel does not need costs time to compile or to call.
"""

from collections.abc import Callable
from typing import TypeVar, cast

import numba
import numpy as np

from solvers.kernel_cache import KernelCache

F = TypeVar("F", bound=Callable[..., object])

#: In a kernel, this turns a literal or a narrow integer into a 64-bit one. numba would otherwise compile the function
#: that it is passed to once more for that type.
integer = cast(Callable[[int], int], np.int64)


def _compiled(function: F, cached: bool = False, **options: object) -> F:
    """Returns a kernel that is compiled on first use. It releases the GIL, so that a search never holds up events."""
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    if cached:
        dispatcher._cache = KernelCache(function)
    return cast(F, dispatcher)


def kernel(function: F) -> F:
    """Marks a function that is compiled on its first call, and then kept on disk."""
    return _compiled(function, cached=True)


def inner(function: F) -> F:
    """Marks a kernel that allocates nothing, and so need not count references to the arrays that it is given."""
    return _compiled(function, cached=True, _nrt=False)


def private(function: F) -> F:
    """Marks an inner kernel that only kernels call. An entry from Python takes longer to compile than most bodies."""
    return _compiled(function, _nrt=False, no_cpython_wrapper=True)


def inline(function: F) -> F:
    """Marks a private kernel that is copied into its callers, since passing its arguments costs more than its work."""
    return _compiled(function, _nrt=False, no_cpython_wrapper=True, forceinline=True)


def reduction(function: F) -> F:
    """Marks a kernel that may add up in any order, which lets a sum over samples use vector instructions."""
    return _compiled(function, cached=True, fastmath={"reassoc"})
