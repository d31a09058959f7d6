"""The subcommands of `cara-audit`, and the layout of their help."""

import importlib
from collections import Counter
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from cara_audit.cli.output import compiling_notice, say
from cara_audit.errors import InputError
from cara_audit.version import VERSION

# Each is a module beside this one, with a function `command`.
COMMANDS = [
    "inspect",
    "run",
    "verify",
    "moves",
    "show",
    "report",
    "replicate",
    "export",
    "keygen",
    "checkpoint",
    "witness",
    "design",
]
_NAME_COLUMNS = 24  # a longer name has a line to itself


class _Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Left to itself, the parser keeps the last value of a repeated option in silence."""
        _, _, given = self.make_parser(ctx).parse_args(args=list(args))
        for parameter, times in Counter(given).items():
            is_switch = getattr(parameter, "is_flag", False) and not parameter.secondary_opts
            if times > 1 and not (parameter.multiple or is_switch):
                flag = "/".join((*parameter.opts, *parameter.secondary_opts))
                message = f"{flag} is given {times} times, and takes one value: keep one"
                raise InputError(message, code="repeated-option", option=flag)
        return super().parse_args(ctx, args)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Arguments, then each group where its first option stands, then the options of no group."""
        groups: dict[str | None, list[tuple[str, str]]] = {"Arguments": []}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                is_argument = parameter.param_type_name == "argument"
                group = "Arguments" if is_argument else getattr(parameter, "rich_help_panel", None)
                groups.setdefault(group, []).append(record)
        rest = groups.pop(None, [])
        groups["Other options" if len(groups) > 1 else "Options"] = rest
        width = min(max(len(name) for records in groups.values() for name, _ in records), _NAME_COLUMNS)
        for heading, records in groups.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl([(name.ljust(width), text) for name, text in records], col_max=width)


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


def invoke(arguments: list[str]) -> int:
    """Run a command line and return its exit code. Every error is left to the caller."""
    app = typer.Typer(add_completion=False, rich_markup_mode=None)
    app.callback(invoke_without_command=True)(_root)
    for name in arguments[:1] if arguments and arguments[0] in COMMANDS else COMMANDS:
        app.command(name, cls=_Command)(importlib.import_module(f"cara_audit.cli.{name}").command)
    # Not `app()`, which would turn Ctrl-C into a silent 130 and a broken pipe into 1.
    root = typer.main.get_command(app)
    try:
        with compiling_notice(), root.make_context("cara-audit", list(arguments)) as context:
            root.invoke(context)
    except typer.Exit as stop:
        return stop.exit_code
    return 0
