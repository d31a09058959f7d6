"""How kernels are compiled and cached. There is no fast-math: each float operation is IEEE 754 as written.

Numba is imported when a kernel is first called. Its own cache looks at a kernel's file alone, so it would
keep the old code of a callee or an imported constant; ours is keyed by every source that a kernel can reach.
"""

import ast
import functools
import gc
import hashlib
import os
import pickle
import secrets
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])

# Each is called whenever a kernel is not in the cache, just before it is compiled.
listeners: list[Callable[[], None]] = []

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
_WAIT_SECONDS = 60
_first_call = threading.Lock()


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
    def __init__(self, function: Any, **options: Any) -> None:
        functools.update_wrapper(self, function)
        self.py_func, self._options = function, options
        self._dispatcher: Any = None
        # Read now, so that an upgrade under a running process cannot file old code under new sources.
        self._sources = _sources_digest(function.__module__)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if "no_cpython_wrapper" in self._options and not _jit_disabled():
            raise TypeError(f"{self.py_func.__name__} is a helper: only a kernel may call it")
        return (self._dispatcher or self._prepare())(*args, **kwargs)

    @property
    def _numba_type_(self) -> Any:
        """What Numba asks for when one kernel calls another."""
        return self._prepare()._numba_type_

    def _prepare(self) -> Any:
        with _first_call:
            if self._dispatcher is None:
                import numba

                dispatcher = numba.njit(**_OPTIONS | self._options)(self.py_func)
                if not _jit_disabled():
                    with suppress(Exception):  # with another Numba's private classes, go without a cache
                        _Cache(dispatcher, self._sources)
                self._dispatcher = dispatcher
        return self._dispatcher


def _jit_disabled() -> bool:
    import numba

    return bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]


@functools.cache
def _read(root: Path, module: str) -> tuple[bytes, frozenset[str]]:
    """A module's source, and the modules of its own package that it imports anywhere."""

    def file(name: str) -> Path | None:
        path = root.joinpath(*name.split("."))
        return next((p for p in (path / "__init__.py", path.with_suffix(".py")) if p.is_file()), None)

    path = file(module)
    if path is None:
        raise FileNotFoundError(module)
    source, names = path.read_bytes(), set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            above = path.relative_to(root).parts[: -node.level] if node.level else ()
            base = ".".join([*above, *filter(None, [node.module])])
            names |= {f"{base}.{a.name}" if file(f"{base}.{a.name}") else base for a in node.names}
    package = module.partition(".")[0]
    return source, frozenset(name for name in names if name.partition(".")[0] == package)


@functools.cache
def _sources_digest(module: str) -> str | None:
    """Of a module and all that it imports from its package, however indirectly. None without sources."""
    sources: dict[str, bytes] = {}
    try:
        path = Path(sys.modules[module].__file__ or "")
        root = path.parents[module.count(".") + (path.stem == "__init__")]
        waiting = {module}
        while waiting:
            name = waiting.pop()
            sources[name], imported = _read(root, name)
            waiting |= imported - sources.keys()
    except (LookupError, AttributeError, OSError, SyntaxError):
        return None
    return _digest(sorted(sources.items()))


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:24]


class _Cache:
    """Takes the place of a dispatcher's cache: one file for each compiled signature, whole or absent.

    A file that cannot be read or written costs a compilation, and nothing else. So does a change in
    Numba's private classes, on which this rests.
    """

    def __init__(self, dispatcher: Any, sources: str | None) -> None:
        from numba.core.caching import CompileResultCacheImpl
        from numba.core.compiler_lock import global_compiler_lock

        function = dispatcher.py_func
        self._name = f"{function.__module__}.{function.__name__}"
        self._sources = sources
        self._lock = global_compiler_lock
        self.cache_path: Path | None = None
        with suppress(RuntimeError, OSError):  # nowhere to write
            if sources:
                self._codec = CompileResultCacheImpl(function)
                self.cache_path = Path(self._codec.locator.get_cache_path())
        self._dispatcher = dispatcher
        self._compile = dispatcher.compile
        self._no_cache = dispatcher._cache
        dispatcher.compile = self._in_turn
        dispatcher._cache = self

    def _in_turn(self, *args: Any, **kwargs: Any) -> Any:
        with self._lock, _turn(self.cache_path and self.cache_path / f"{self._name}.lock"):
            collecting = gc.isenabled()
            gc.disable()  # Numba makes millions of objects, and collecting among them only costs time
            try:
                return self._compile(*args, **kwargs)
            except Exception:  # a fault of the kernel's own is raised again
                self._dispatcher._cache = self._no_cache
                return self._compile(*args, **kwargs)
            finally:
                if collecting:
                    gc.enable()

    def _file(self, folder: Path, signature: Any, codegen: Any) -> Path:
        versions = [sys.version, *(sys.modules[name].__version__ for name in ("numba", "llvmlite", "numpy"))]
        settings = sorted(item for item in os.environ.items() if item[0].startswith("NUMBA_"))
        build = _digest([str(signature), codegen.magic_tuple(), versions, settings])
        return folder / f"{self._name}.{self._sources}.{build}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        if self.cache_path:
            with suppress(OSError):
                data = self._file(self.cache_path, signature, context.codegen()).read_bytes()
                if hashlib.sha256(data[32:]).digest() == data[:32]:
                    return self._codec.rebuild(context, pickle.loads(data[32:]))
        for listener in listeners:
            listener()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        from numba.core.serialize import dumps

        if not self.cache_path or not self._codec.check_cachable(result):
            return
        data = dumps(self._codec.reduce(result))
        scratch = self.cache_path / f"{self._name}.{self._sources}.{secrets.token_hex(8)}.nbc"
        with suppress(OSError):
            try:
                for old in self.cache_path.glob(f"{self._name}.*.nbc"):
                    if f".{self._sources}." not in old.name:
                        old.unlink(missing_ok=True)
                scratch.write_bytes(hashlib.sha256(data).digest() + data)
                scratch.replace(self._file(self.cache_path, signature, result.codegen))
            finally:
                scratch.unlink(missing_ok=True)


@contextmanager
def _turn(lock: Path | None) -> Iterator[None]:
    """Wait while another process compiles the same kernel, so that many workers pay for it once."""
    with ExitStack() as stack:
        with suppress(ImportError, OSError):  # a system without locks
            import fcntl

            file = stack.enter_context(open(lock, "ab")) if lock else None
            for _ in range(20 * _WAIT_SECONDS if file else 0):  # the other process may have been stopped
                with suppress(BlockingIOError):
                    fcntl.flock(cast(Any, file), fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                time.sleep(0.05)
        yield
