"""The `cara-audit` process: the one place where errors and interruptions become exit codes.

Exit code 1 means that a check failed. It is also Python's code for any uncaught error, so none may escape.
"""

import _thread
import gc
import json
import os
import signal
import sys
import threading
from dataclasses import asdict
from typing import Any

from cara_audit.cli.streams import protect_streams
from cara_audit.errors import CaraError, DoubtError, UndecidedError
from cara_audit.words import inert

UNDECIDED = UndecidedError.exit_code
_OBJECTS_BETWEEN_COLLECTIONS = 200_000  # imports make as many, and next to no garbage
_interrupted = threading.Event()


def _explain(error: BaseException) -> tuple[str, int]:
    # Libraries turn an interruption into errors of their own, such as an ImportError or a SystemError.
    if isinstance(error, KeyboardInterrupt) or _interrupted.is_set():
        return "interrupted", UNDECIDED
    if isinstance(error, CaraError):
        return str(error), error.exit_code
    if isinstance(error, OSError):
        return f"{error.filename or 'system'}: {error.strerror or error}", UNDECIDED
    if isinstance(error, MemoryError):
        return "out of memory", UNDECIDED
    if hasattr(error, "format_message"):  # Typer's usage errors have no public base class across its versions
        return error.format_message(), 2
    if os.environ.get("CARA_AUDIT_TRACEBACK"):
        sys.excepthook(type(error), error, error.__traceback__)
    return f"internal error, {type(error).__name__}: {error} (CARA_AUDIT_TRACEBACK=1 shows where)", UNDECIDED


def dispatch(arguments: list[str]) -> int:
    """Run one command line and return its exit code."""
    try:
        from cara_audit.cli.commands import invoke  # here, since an import too can fail or be interrupted

        return invoke(arguments)
    except BaseException as error:
        return _refuse(error, arguments)


def _refuse(error: BaseException, arguments: list[str]) -> int:
    message, status = _explain(error)
    lines = [message]
    failure: dict[str, object] = {"error": message, "exit_code": status}
    if isinstance(error, CaraError) and error.code:
        failure["code"] = error.code
    if isinstance(error, DoubtError):
        failure["doubts"] = [asdict(doubt) for doubt in error.doubts]
        listing = [f"  {doubt.code}: {doubt.message}" for doubt in error.doubts]
        lines = ["a plan could be unsafe, so nothing was run.", *listing, error.remedy]
    print("error: " + "\n".join(map(inert, lines)), file=sys.stderr)
    if "--json" in arguments:
        if arguments[0] == "verify":
            failure |= {"verdict": "incomplete", "results_digest": None, "checks": []}
        print(json.dumps(failure))
    return status


def _interrupt(*_: object) -> None:
    _interrupted.set()
    raise KeyboardInterrupt


def _unraisable(report: Any) -> None:
    """Python drops an interruption that lands in a destructor or in a callback from LLVM: send it again."""
    if isinstance(report.exc_value, KeyboardInterrupt):
        threading.Timer(0.01, _thread.interrupt_main).start()
    elif not _interrupted.is_set():
        sys.__unraisablehook__(report)


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin, and our products are small
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    code = UNDECIDED
    try:
        stdout = protect_streams()
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, _interrupt)
            sys.unraisablehook = _unraisable
        result = dispatch(sys.argv[1:])
        sys.stdout.flush()
        if stdout.error is not None:
            result = result or UNDECIDED
            if not isinstance(stdout.error, BrokenPipeError):
                print(f"error: cannot write the output: {stdout.error.strerror}", file=sys.stderr)
        code = result
    except KeyboardInterrupt:  # a second one, while the first was being reported
        pass
    if signal.getsignal(signal.SIGINT) is _interrupt:
        signal.signal(signal.SIGINT, lambda *_: os._exit(code))
    gc.freeze()  # or Python looks through every object several times as it exits
    sys.exit(code)
