"""`cara-audit moves`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cara_audit import auditing
from cara_audit.arguments import VerifyOptions
from cara_audit.cli.options import LedgerPath, option, with_options
from cara_audit.cli.output import JsonFlag, emit, say, wrap
from cara_audit.cli.placement_files import check_csv, write_moves
from cara_audit.cli.progress import progress_bars
from cara_audit.errors import InputError, MalformedError, UndecidedError
from cara_audit.inputs.options import InventoryOptions
from cara_audit.options import flag_of
from cara_audit.words import counted, shell_word

if TYPE_CHECKING:
    from cara_audit.moves.route import Route
    from cara_audit.verify.records import Records

_OBSTACLES_SHOWN = 20
_OPTIONS = (
    *("placement", "hosts", "limit", "pin", "close", "within", "apart_by", "overcommit", "mend", "failover"),
    *("vm_column", "host_column", "encoding", "decimal"),
)


def _verified(ledger: Path, key: str | None) -> tuple["Records", str, tuple[str, ...]]:
    """The ledger's records, and the verdict's first line and warnings."""
    with progress_bars() as progress:
        verdict = auditing.verify(ledger, key=key, progress=progress)
    if verdict.verdict == "verified" and verdict.records:
        return verdict.records, verdict.findings[0], verdict.warnings
    if verdict.verdict == "incomplete":
        raise UndecidedError(
            f"{ledger} is unfinished, so it gives no moves yet; finish its run first", code="undecided"
        )
    raise MalformedError(
        f"{ledger} fails these checks, so it gives no moves: {', '.join(verdict.failed)}; "
        f"`cara-audit verify {shell_word(ledger)}` says why",
        code="failed",
    )


def _print_route(route: "Route", headline: str, warnings: tuple[str, ...]) -> None:
    from cara_audit.cli.decision import print_moves

    wrap(f"The ledger is verified. {headline}")
    for warning in warnings:
        wrap(warning, "Warning: ", "  ")
    say()
    changes = list(route.changes.sentences())
    say("Since the run:" if changes else "Your files show no change since the run.")
    for sentence in changes:
        wrap(sentence, "  - ")
    for warning in route.warnings:
        wrap(warning, "Warning: ", "  ")
    say()
    if route.obstacles:
        _print_obstacles(route)
    elif route.moves:
        wrap(f"{counted(len(route.moves), 'move')} still to make, one at a time and in this order:")
        print_moves(route.moves, route.placement, None, "")
    else:
        say("No move is left to make.")


def _print_obstacles(route: "Route") -> None:
    say("The ledger's placement can no longer be reached, so no move is given:")
    for obstacle in route.obstacles[:_OBSTACLES_SHOWN]:
        wrap(obstacle, "  - ")
    if len(route.obstacles) > _OBSTACLES_SHOWN:
        say(f"  and {len(route.obstacles) - _OBSTACLES_SHOWN:,} more, which --json lists")
    wrap(
        "If the run had --hosts or --overcommit, give them here too. Otherwise undo the change, or make a "
        "new run on today's fleet."
    )


@with_options(InventoryOptions, only=_OPTIONS)
@with_options(VerifyOptions, only=["key"], into="trust")
def command(
    given: dict[str, Any],
    trust: dict[str, Any],
    ledger: LedgerPath,
    out: Annotated[
        Path | None, option("FILE", "Write the moves to this new CSV file (vm, from, to).")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Verify a ledger, and give the moves still to be made, in an order that fits your fleet today.

    Exits 1 if the ledger fails or its placement can no longer be reached, and 3 if it is unfinished.
    """
    from cara_audit.inputs.flaws import offering
    from cara_audit.inputs.inventory.asked import check_options
    from cara_audit.moves.route import find_route

    options = InventoryOptions(**given)
    if options.placement is None:
        raise InputError(
            "give --placement: where each VM runs today", code="missing-option", option="--placement"
        )
    check_options(options)
    if out is not None:
        check_csv(out)
    records, headline, warnings = _verified(ledger, trust["key"])
    with offering(*map(flag_of, _OPTIONS)):
        route = find_route(records, options)
    if out is not None and not route.obstacles:
        write_moves(out, route.moves)
    if as_json:
        emit(
            {
                "decision": headline,
                "decision_warnings": warnings,
                "reachable": not route.obstacles,
                "moves": [asdict(move) for move in route.moves],
                "obstacles": route.obstacles,
                "changes": asdict(route.changes),
                "warnings": route.warnings,
                "notes": route.notes,
            }
        )
    else:
        _print_route(route, headline, warnings)
    raise typer.Exit(1 if route.obstacles else 0)
