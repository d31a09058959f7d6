"""Where tasks run: in this process, in local processes, or on a Dask cluster."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import contextmanager, suppress
from typing import Any

from cara_audit import compiling
from cara_audit.errors import InputError, UndecidedError

MAX_WORKERS = 1024
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


class Inline(Executor):
    """Runs each task as it is submitted."""

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        try:
            future.set_result(function(*args, **kwargs))
        except Exception as error:
            future.set_exception(error)
        return future


def _start_worker(parent: int, relay: Any) -> None:
    # Ctrl-C is the parent's to handle, and a killed parent must leave no worker behind.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if relay is not None:
        compiling.listeners.append(lambda: relay.send_bytes(b""))

    def follow() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=follow, daemon=True).start()


@contextmanager
def _compiling_relay() -> Iterator[Any]:
    """A pipe on which workers tell this process's listeners that they compile. None if nobody listens."""
    if not compiling.listeners:
        yield None
        return
    from multiprocessing import Pipe

    reader, writer = Pipe(duplex=False)

    def relay() -> None:
        with reader, suppress(EOFError, OSError):
            while True:
                reader.recv_bytes()
                for listener in compiling.listeners:
                    listener()

    threading.Thread(target=relay, daemon=True).start()
    with writer:
        yield writer


@contextmanager
def _safe_path() -> Iterator[None]:
    """Keep new interpreters from importing out of the current folder, which may be a stranger's."""
    before = os.environ.get("PYTHONSAFEPATH")
    os.environ["PYTHONSAFEPATH"] = "1"  # in the environment, so that loky's own helper processes get it too
    try:
        yield
    finally:
        if before is None:
            del os.environ["PYTHONSAFEPATH"]
        else:
            os.environ["PYTHONSAFEPATH"] = before


@contextmanager
def _local(workers: int, relay: Any) -> Iterator[tuple[Executor, int]]:
    # Loky starts fresh interpreters, so workers inherit no key, and callers need no __main__ guard.
    import loky

    pool = loky.ProcessPoolExecutor(
        workers, initializer=_start_worker, initargs=(os.getpid(), relay), env=_ONE_THREAD
    )
    try:
        yield pool, workers
    except BaseException as error:
        pool.shutdown(kill_workers=True)
        if isinstance(error, BrokenExecutor):
            raise UndecidedError("a worker process died; it may have run out of memory") from error
        raise
    pool.shutdown()


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def check_workers(workers: int | None) -> None:
    if workers is not None and not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"--workers must be from 1 to {MAX_WORKERS}, not {workers}")


@contextmanager
def executor(workers: int | None, scheduler: str | None = None) -> Iterator[tuple[Executor, int]]:
    """An executor and how many tasks it runs at once. With `workers` None, one for each core."""
    check_workers(workers)
    width = workers or cores()
    if scheduler is not None:
        from cara_audit.cluster import connect

        with connect(scheduler) as pool:
            yield pool
    elif width == 1:
        yield Inline(), 1
    else:
        with _safe_path(), _compiling_relay() as relay, _local(width, relay) as pool:
            yield pool
