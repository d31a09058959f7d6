"""`cara-audit moves`."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cara_audit import auditing
from cara_audit.arguments import VerifyOptions
from cara_audit.cli.options import LedgerPath, option, with_options
from cara_audit.cli.output import JsonFlag, emit, say, table, wrap
from cara_audit.cli.placement_files import check_csv, write_moves
from cara_audit.cli.progress import progress_bars
from cara_audit.errors import InputError, MalformedError, UndecidedError
from cara_audit.inputs.options import InventoryOptions
from cara_audit.options import flag_of
from cara_audit.words import counted, shell_path, some

if TYPE_CHECKING:
    from cara_audit.moves.plan import Restart
    from cara_audit.moves.route import Route
    from cara_audit.verify.records import Records

_OBSTACLES_SHOWN = 20
_ONE_WAY = "A platform picks its own restarts. These show one way, once the ledger's moves are made."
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
        f"`cara-audit verify {shell_path(ledger)}` says why",
        code="failed",
    )


def _as_json(route: "Route") -> dict[str, Any]:
    return {
        "reachable": not route.obstacles,
        "moves": [asdict(move) for move in route.moves],
        "obstacles": route.obstacles,
        "changes": asdict(route.changes),
        "warnings": route.warnings,
        "notes": route.notes,
    }


def _print_route(route: "Route") -> None:
    from cara_audit.cli.decision import print_moves

    changes = list(route.changes.sentences())
    say("Since the run:" if changes else "Your files show no change since the run.")
    for sentence in changes:
        wrap(sentence, "  - ")
    for warning in route.warnings:
        wrap(warning, "Warning: ", "  ")
    say()
    if route.obstacles:
        _print_obstacles(route)
    if route.moves:
        wrap(f"{counted(len(route.moves), 'move')} still to make, one at a time and in this order:")
        print_moves(route.moves, route.placement, None, "")
    elif not route.obstacles:
        say("No move is left to make.")


def _print_obstacles(route: "Route") -> None:
    if route.moves:
        say("Some clusters can no longer reach the ledger's placement, so they get no move:")
    else:
        say("The ledger's placement can no longer be reached, so no move is given:")
    for obstacle in route.obstacles[:_OBSTACLES_SHOWN]:
        wrap(obstacle, "  - ")
    if len(route.obstacles) > _OBSTACLES_SHOWN:
        say(f"  and {len(route.obstacles) - _OBSTACLES_SHOWN:,} more, which --json lists")
    wrap("Give the hosts and the rules as the run had them. If you did, undo the change or make a new run.")


def _print_restarts(lost: Sequence[str], restarts: Sequence["Restart"]) -> None:
    if not restarts:
        wrap(f"The ledger leaves no VM on {some(lost)}, so none restarts.")
        return
    wrap(f"After the loss of {some(lost)}:")
    table(
        ("VM", "From", "Restarts on"),
        ((one.vm, one.source, one.target or "(stays down)") for one in restarts),
    )
    wrap(_ONE_WAY)


@with_options(InventoryOptions, only=_OPTIONS)
@with_options(VerifyOptions, only=["key"], into="trust")
def command(
    given: dict[str, Any],
    trust: dict[str, Any],
    ledger: LedgerPath,
    out: Annotated[
        Path | None, option("FILE", "Write the moves to this new CSV file (vm, from, to).")
    ] = None,
    lost: Annotated[
        list[str] | None, option("HOST", "Give the committed restarts after this host's loss. Repeatable.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Verify a ledger, and give the moves still to be made, in an order that fits your fleet today.

    Exits 1 if the ledger fails or its placement can no longer be reached, and 3 if it is unfinished.
    """
    from cara_audit.inputs.flaws import offering
    from cara_audit.inputs.inventory.asked import check_options
    from cara_audit.moves.plan import plan_of, restarts_after
    from cara_audit.moves.route import find_route

    options = InventoryOptions(**given)
    if options.placement is None and (out or not lost):
        raise InputError(
            "give --placement: where each VM runs today", code="missing-option", option="--placement"
        )
    check_options(options)
    if out is not None:
        check_csv(out)
    records, headline, warnings = _verified(ledger, trust["key"])
    plan = plan_of(records)
    answer: dict[str, Any] = {"decision": headline, "decision_warnings": warnings}
    restarts = restarts_after(plan, lost or ())
    with offering(*map(flag_of, _OPTIONS)):
        route = None if options.placement is None else find_route(plan, options)
    if route:
        answer |= _as_json(route)
        if out is not None and (route.moves or not route.obstacles):
            write_moves(out, route.moves)
    if lost:
        answer |= {
            "restarts": [asdict(one) for one in restarts],
            "notes": [*answer.get("notes", ()), _ONE_WAY],
        }
    if as_json:
        emit(answer)
    else:
        wrap(f"The ledger is verified. {headline}")
        for warning in warnings:
            wrap(warning, "Warning: ", "  ")
        if route:
            say()
            _print_route(route)
        if lost:
            say()
            _print_restarts(lost, restarts)
    raise typer.Exit(1 if route and route.obstacles else 0)
