"""The `cara-audit` command: its subcommands, and the one place where errors become exit codes."""

import importlib
import io
import os
import sys
from typing import Annotated

import typer

from cara_audit.cli.output import emit, say, warn
from cara_audit.errors import CaraError
from cara_audit.version import VERSION

COMMANDS = (
    "run", "verify", "show", "report", "replicate", "export", "keygen", "checkpoint", "witness", "design",
)  # fmt: skip

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for _name in COMMANDS:
    app.command(_name)(importlib.import_module(f"cara_audit.cli.{_name}").command)


@app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Repair a VM placement, certify the repair, and keep a ledger that a stranger can check."""
    if version:
        say(VERSION)
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())


def _fail(message: str, code: int, arguments: list[str]) -> int:
    warn(f"error: {message}")
    if "--json" in arguments:
        verdict: dict[str, object] = {"verdict": "incomplete", "results_digest": None, "checks": []}
        emit({"error": message, "exit_code": code, **(verdict if arguments[0] == "verify" else {})})
    return code


def dispatch(arguments: list[str]) -> int:
    """Run one command line and return its exit code."""
    try:
        return int(app(args=arguments, prog_name="cara-audit", standalone_mode=False) or 0)
    except CaraError as error:
        return _fail(str(error), error.exit_code, arguments)
    except (KeyboardInterrupt, typer.Abort):
        return _fail("interrupted", 3, arguments)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 3
    except OSError as error:
        return _fail(f"{error.filename or 'system'}: {error.strerror or error}", 3, arguments)
    except MemoryError:
        return _fail("out of memory", 3, arguments)
    except Exception as error:
        # Typer's usage errors have no public base class across its versions.
        if hasattr(error, "format_message"):
            return _fail(error.format_message(), 2, arguments)
        if os.environ.get("CARA_AUDIT_TRACEBACK"):
            raise
        # Python's own exit code would be 1, which means "verification failed".
        cause = f"internal error, {type(error).__name__}: {error} (CARA_AUDIT_TRACEBACK=1 shows where)"
        return _fail(cause, 3, arguments)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    sys.exit(dispatch(sys.argv[1:]))
