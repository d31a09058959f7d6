"""What the engine's kernels share."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from cara_audit.compiling import helper, kernel, lean

__all__ = ["Array", "helper", "kernel", "lean", "word"]

Array = NDArray[Any]
# Numba compiles a callee anew for each literal that it is passed; `word(0)` makes that a plain integer.
word = cast(Callable[[Any], int], np.int64)
