"""Tasks on a Dask cluster. Dask waits for a lost worker for ever, so a watch here ends the wait."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, InvalidStateError
from contextlib import contextmanager, suppress
from typing import Any

from cara_audit.errors import InputError, UndecidedError
from cara_audit.version import VERSION

FIRST_WORKER_SECONDS = 60
PATIENCE_SECONDS = 30.0  # for a worker to come back
_ANSWER_SECONDS = 30
_POLL_SECONDS = 0.5
_CLOSE_SECONDS = 2


def _version() -> str:
    return VERSION


def _in_version(version: str, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    """Run a task, unless it has reached a worker of another version, which may have joined late."""
    if version != VERSION:
        raise InputError(f"a worker runs cara-audit {VERSION}, not {version}")
    return function(*args, **kwargs)


class _Watched(Executor):
    """Once the cluster is lost, every waiting and later task fails with an UndecidedError that says how."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._inner = client.get_executor(pure=False)
        self._waiting: set[Future[Any]] = set()
        self._loss: UndecidedError | None = None
        self._ended = threading.Event()
        threading.Thread(target=self._watch, daemon=True).start()

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_running_or_notify_cancel()
        self._waiting.add(future)
        future.add_done_callback(self._waiting.discard)
        if self._loss is not None or self._client.status != "running":
            self._lose("its scheduler has closed")
            return future
        try:
            task = self._inner.submit(_in_version, VERSION, function, *args, **kwargs)
        except Exception:
            if self._client.status == "running":
                raise
            self._lose("its scheduler has closed")
        else:
            task.add_done_callback(lambda done: self._settle(future, done))
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._ended.set()

    def _settle(self, future: Future[Any], task: Future[Any]) -> None:
        from distributed import KilledWorker

        if task.cancelled():
            self._lose("its scheduler has closed, or has cancelled the tasks")
            return
        error = task.exception()
        if isinstance(error, KilledWorker):
            error = UndecidedError(f"Dask gave up on a task: {error}")
        with suppress(InvalidStateError):  # it has failed already
            future.set_result(task.result()) if error is None else future.set_exception(error)

    def _lose(self, how: str) -> None:
        self._loss = self._loss or UndecidedError(
            f"the Dask cluster at {self._address} is lost: {how}. An unfinished run goes on with --resume"
        )
        for future in list(self._waiting):
            with suppress(InvalidStateError):
                future.set_exception(self._loss)

    def _watch(self) -> None:
        alone_since = None
        while not self._ended.wait(_POLL_SECONDS) and self._loss is None:
            try:
                workers = self._client.nthreads(callback_timeout=_ANSWER_SECONDS)
            except Exception:
                self._lose("its scheduler has closed, or does not answer")
                return
            if workers or not self._waiting:
                alone_since = None
            elif alone_since is None:
                alone_since = time.monotonic()
                message = "The Dask cluster has no worker left. Waiting %g seconds for one."
                logging.getLogger("cara_audit").warning(message, PATIENCE_SECONDS)
            elif time.monotonic() - alone_since > PATIENCE_SECONDS:
                self._lose(f"it has had no worker for {PATIENCE_SECONDS:g} seconds")


def _threads(client: Any, address: str) -> int:
    try:
        client.wait_for_workers(1, timeout=FIRST_WORKER_SECONDS)
        versions = set(client.run(_version).values())
        threads = sum(client.nthreads().values())
    except Exception as error:
        if not isinstance(error, (TimeoutError, ImportError)):
            raise UndecidedError(f"the Dask cluster at {address} is lost: {error}") from None
        raise InputError(f"the cluster at {address} has no usable worker: {error}") from None
    if versions - {VERSION}:
        raise InputError(f"the workers run cara-audit {', '.join(sorted(versions))}, not {VERSION}")
    return max(threads, 1)


@contextmanager
def connect(address: str) -> Iterator[tuple[Executor, int]]:
    """An executor on the cluster, and how many tasks it runs at once."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask: install this package with its [dask] extra") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach the Dask scheduler at {address}: {error}") from None

    def connected(_: logging.LogRecord) -> bool:  # Dask would log a loss too, with pages of traceback
        return bool(client.status == "running")

    log = logging.getLogger("distributed.client")
    log.addFilter(connected)
    try:
        threads = _threads(client, address)
        with _Watched(client, address) as pool:
            yield pool, threads
    finally:
        with suppress(Exception):  # a scheduler that is gone cannot be told
            client.close(timeout=_CLOSE_SECONDS)
        log.removeFilter(connected)
