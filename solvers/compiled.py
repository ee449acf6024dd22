"""What every compiled kernel shares."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

F = TypeVar("F", bound=Callable[..., object])


def kernel(function: F) -> F:
    """Compiles on first use, caches on disk, and releases the GIL, so that a search never holds up intake."""
    return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def inner(function: F) -> F:
    """A kernel that allocates nothing, so need not count references to each array of the tuples that it is given."""
    return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy", _nrt=False)(function))


def reduction(function: F) -> F:
    """A kernel that may add up in any order, which lets a sum over samples use vector instructions."""
    return cast(F, numba.njit(cache=True, nogil=True, fastmath={"reassoc"})(function))
