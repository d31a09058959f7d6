"""How kernels are compiled: no fast-math, so every float operation is IEEE 754 as written."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
# Numba compiles a callee anew for each literal that it is passed; `word(0)` makes that a plain integer.
word = cast(Callable[[Any], int], np.int64)
F = TypeVar("F", bound=Callable[..., Any])


def _compile(function: F, **options: Any) -> F:
    options |= {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # nowhere to write a cache
        return cast(F, numba.njit(**options)(function))


def kernel(function: F) -> F:
    """A kernel that Python may call, and that may allocate arrays."""
    return _compile(function, _nrt=True)


def helper(function: F) -> F:
    """A kernel for other kernels only. It counts no references, which is faster to run and to compile."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True)
