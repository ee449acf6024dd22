"""What every compiled kernel shares."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba
import numpy as np

from solvers.kernel_cache import KernelCache

F = TypeVar("F", bound=Callable[..., object])

#: In a kernel, makes any integer a plain one. numba compiles a function anew for each kind that it is given.
integer = cast(Callable[[int], int], np.int64)


def _compiled(function: F, cached: bool = False, **options: object) -> F:
    """Compiles on first use, and releases the GIL, so that a search never holds up intake."""
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    if cached:
        dispatcher._cache = KernelCache(function)
    return cast(F, dispatcher)


def kernel(function: F) -> F:
    """Marks a function that is compiled on its first call, and then kept on disk."""
    return _compiled(function, cached=True)


def inner(function: F) -> F:
    """A kernel that allocates nothing, so need not count references to each array of the tuples that it is given."""
    return _compiled(function, cached=True, _nrt=False)


def private(function: F) -> F:
    """An inner kernel that only kernels may call. A way in from Python takes longer to compile than most bodies."""
    return _compiled(function, _nrt=False, no_cpython_wrapper=True)


def inline(function: F) -> F:
    """A private kernel that is copied into its callers, since passing a tuple of arrays costs more than its work."""
    return _compiled(function, _nrt=False, no_cpython_wrapper=True, forceinline=True)


def reduction(function: F) -> F:
    """A kernel that may add up in any order, which lets a sum over samples use vector instructions."""
    return _compiled(function, cached=True, fastmath={"reassoc"})
