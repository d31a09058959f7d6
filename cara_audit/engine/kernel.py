"""The one way kernels are compiled: no fast-math, so every float operation is IEEE 754 as written."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numpy.typing import NDArray

Array = NDArray[Any]
F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    options = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))  # type: ignore[call-overload]
    except RuntimeError:  # nowhere to write a cache
        return cast(F, numba.njit(**options)(function))  # type: ignore[call-overload]
