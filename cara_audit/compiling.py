"""How kernels are compiled and cached. There is no fast-math: each float operation is IEEE 754 as written.

Numba is imported when a kernel is first called. Its cache looks at a kernel's own file alone, so it would
keep the old code of a callee or an imported constant. But it files code under the function's name, so we add
to that name a digest of every source that the kernel can reach.
"""

import functools
import gc
import hashlib
import pickle
import re
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])

# Each is called whenever a kernel is not in the cache, just before it is compiled.
listeners: list[Callable[[], None]] = []

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
_IMPORT = re.compile(r"\n *(?:from|import) ([\w.]+)")
_BLAS = "scipy.linalg.cython_blas"


def kernel(function: F) -> F:
    """A kernel that Python may call, and that may allocate arrays."""
    return cast(F, _Kernel(function, _nrt=True))


def lean(function: F) -> F:
    """A kernel that Python may call, and that allocates nothing. It saves the counting of references."""
    return cast(F, _Kernel(function, _nrt=False))


def helper(function: F) -> F:
    """A lean kernel for other kernels only, which is the quickest kind to compile."""
    return cast(F, _Kernel(function, _nrt=False, no_cpython_wrapper=True))


class _Kernel:
    caching = True  # until the cache fails this process

    def __init__(self, function: Any, **options: Any) -> None:
        functools.update_wrapper(self, function)
        # Read now, so that an upgrade under a running process cannot file old code under new sources.
        self._sources = _sources_digest(function.__module__)
        function.__qualname__ += f"_{self._sources}"
        self._function = function
        self._options = _OPTIONS | options
        self._dispatchers: dict[bool, Any] = {}

    def _dispatcher(self) -> Any:
        caching = _Kernel.caching
        if caching not in self._dispatchers:
            dispatcher = _numba().njit(**self._options)(self._function)
            if caching and self._sources and dispatcher is not self._function:
                with suppress(RuntimeError):  # nowhere to write
                    dispatcher.enable_caching()
            self._dispatchers.setdefault(caching, dispatcher)
        return self._dispatchers[caching]

    def __call__(self, *args: Any) -> Any:
        if "no_cpython_wrapper" in self._options and not _numba().config.DISABLE_JIT:
            raise TypeError(f"{self._function.__name__} is a helper: only a kernel may call it")
        try:
            return self._dispatcher()(*args)
        except (OSError, EOFError, pickle.UnpicklingError, _numba().NumbaError):
            # A full disk or a damaged cache, before the kernel ran. A fault in its source is raised again.
            _Kernel.caching = False
            return self._dispatcher()(*args)

    @property
    def _numba_type_(self) -> Any:
        """What Numba asks for when one kernel calls another."""
        return _numba().typeof(self._dispatcher())


@functools.cache
def _numba() -> Any:
    import numba
    from numba.core import event

    # Numba loads all of scipy.linalg to see if np.correlate can use it. Another thread might really need it.
    if _BLAS not in sys.modules and threading.active_count() == 1:
        sys.modules[_BLAS] = None  # type: ignore[assignment]
        try:
            import numba.np.arraymath
        finally:
            del sys.modules[_BLAS]

    collecting: list[bool] = []  # compilations nest

    class Compilation(event.Listener):
        """Numba makes millions of objects as it compiles, and collecting among them only costs time."""

        def on_start(self, _: object) -> None:
            collecting.append(gc.isenabled())
            gc.disable()
            for listener in listeners:
                listener()

        def on_end(self, _: object) -> None:
            if collecting and collecting.pop():
                gc.enable()

    event.register("numba:compile", Compilation())
    return numba


@functools.cache
def _source(folder: Path, module: str) -> tuple[str, set[str]]:
    """The digest and the imports of a module of the package in `folder`, or of each module of a package."""
    path = folder.joinpath(*module.split(".")[1:])
    files = sorted(path.glob("*.py")) if path.is_dir() else [path.with_suffix(".py")]
    text = "".join("\n" + file.read_text("utf-8") for file in files if file.is_file())
    return text and hashlib.sha256(text.encode()).hexdigest(), set(_IMPORT.findall(text))


@functools.cache
def _sources_digest(module: str) -> str:
    """Of a module and all that it imports from its package, however indirectly. Empty if it has no file.

    Relative imports are not followed, so the package has none.
    """
    package = module.partition(".")[0]
    folder = Path(sys.modules[package].__file__ or "").parent
    sources: dict[str, str] = {}
    waiting = {module}
    while waiting:
        name = waiting.pop()
        sources[name], imported = _source(folder, name)
        waiting |= {found for found in imported if found.partition(".")[0] == package} - sources.keys()
    digest = hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest()
    return digest[:16] if sources[module] else ""
