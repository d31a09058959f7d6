"""Where tasks run: in this process, in local processes, or on a Dask cluster."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import contextmanager
from typing import Any

from cara_audit.errors import InputError, UndecidedError
from cara_audit.version import VERSION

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


def _start_worker(parent: int) -> None:
    # Ctrl-C is the parent's to handle, and a killed parent must leave no worker behind.
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=follow, daemon=True).start()


def _version() -> str:
    return VERSION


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
def _local(workers: int) -> Iterator[tuple[Executor, int]]:
    # Loky starts fresh interpreters, so workers inherit no key, and callers need no __main__ guard.
    import loky

    pool = loky.ProcessPoolExecutor(
        workers, initializer=_start_worker, initargs=(os.getpid(),), env=_ONE_THREAD
    )
    try:
        yield pool, workers
    except BaseException as error:
        pool.shutdown(kill_workers=True)
        if isinstance(error, BrokenExecutor):
            raise UndecidedError("a worker process died; it may have run out of memory") from error
        raise
    pool.shutdown()


@contextmanager
def _cluster(address: str) -> Iterator[tuple[Executor, int]]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError("--scheduler needs Dask: install this package with its [dask] extra") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach the Dask scheduler at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
            versions = set(client.run(_version).values())
        except (TimeoutError, ImportError) as error:
            raise InputError(f"the cluster at {address} has no usable worker: {error}") from None
        if versions != {VERSION}:
            raise InputError(f"the workers run cara-audit {', '.join(sorted(versions))}, not {VERSION}")
        try:
            yield client.get_executor(pure=False), sum(client.nthreads().values())
        except KilledWorker as error:
            raise UndecidedError(f"Dask gave up on a task: {error}") from error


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
    if scheduler is None and width == 1:
        yield Inline(), 1
        return
    with _safe_path(), _local(width) if scheduler is None else _cluster(scheduler) as pool:
        yield pool
