"""`cara-audit moves`."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cara_audit import auditing
from cara_audit.arguments import RunOptions, VerifyOptions
from cara_audit.cli.decision import accepted_lines, bullets, move_lines
from cara_audit.cli.options import LedgerPath, option, with_options
from cara_audit.cli.output import JsonFlag, emit, more, progress_bars, say, say_all, say_warnings, table, wrap
from cara_audit.cli.placement_files import check_csv, write_moves
from cara_audit.errors import InputError, MalformedError, UndecidedError
from cara_audit.inputs.options import InventoryOptions
from cara_audit.options import flag_of
from cara_audit.words import counted, quoted, some

if TYPE_CHECKING:
    from cara_audit.moves.plan import Restart
    from cara_audit.moves.route import Route
    from cara_audit.verify.records import Records

_OBSTACLES_SHOWN = 20
_BLOCKED = "BLOCKED: the ledger's plan does not fit the fleet of today. Make no move, and switch off no host."
_ONE_WAY = "A platform picks its own restarts. These show one way, once the ledger's moves are made."
_OPTIONS = (
    *("placement", "hosts", "limit", "pin", "close", "within", "apart_by", "overcommit", "mend", "failover"),
    *("agent", "keep", "ignore_stopped", "move_containers"),
    *("vm_column", "host_column", "encoding", "decimal"),
)


def _verified(ledger: Path, key: str | None) -> tuple["Records", str, tuple[str, ...]]:
    """The ledger's records, and the verdict's first line and warnings."""
    from cara_audit.gathering.verdict import passed

    with progress_bars() as progress:
        verdict = auditing.verify(ledger, key=key, progress=progress)
    records, facts = passed(verdict, ledger, "it gives no moves")
    if verdict.verdict != "verified":
        message = f"{ledger} is unfinished, so it gives no moves yet; finish its run first"
        raise UndecidedError(message, code="undecided")
    if not verdict.pinned:
        raise MalformedError(
            f"{ledger} gives no moves, since its signer is not known ({verdict.signer}); "
            "get the public key from someone you trust, and give it with --key",
            code="unknown-signer",
        )
    return records, verdict.findings[0], (*verdict.warnings, *facts.study.warnings)


def _print_route(route: "Route") -> None:
    say_all(bullets("Since the run:", route.changes.sentences()))
    if not route.capacities_compared:
        say("Today's capacities are not known, so they were not compared: give them with --hosts.")
    elif not any(route.changes.sentences()):
        say("Your files show no change since the run.")
    say_warnings(route.warnings)
    say()
    if route.obstacles:
        say_all(bullets("What blocks it:", route.obstacles[:_OBSTACLES_SHOWN]))
        say_all(more(len(route.obstacles), _OBSTACLES_SHOWN))
        wrap("If you gave the hosts and the options that the run had, make a new run.")
    elif route.moves:
        wrap(f"{counted(len(route.moves), 'move')} still to make, one at a time and in this order:")
        say_all(move_lines(route.moves, {move.vm: move.target for move in route.moves}, None, ""))
        if route.untested:
            wrap(f"The moves of {some(route.untested, len(route.untested))} are untested.")
    else:
        say("No move is left to make.")


def _print_restarts(lost: Sequence[str], restarts: Sequence["Restart"]) -> None:
    if not restarts:
        wrap(f"The ledger leaves no VM on {some(lost)}, so none restarts.")
        return
    wrap(f"After the loss of {some(lost)}:")
    rows = ((one.vm, one.source, one.target or "(stays down)") for one in restarts)
    table(("VM", "From", "Restarts on"), rows)
    wrap(_ONE_WAY)


@with_options(InventoryOptions, only=_OPTIONS)
@with_options(VerifyOptions, only=["key"], into="trust")
@with_options(RunOptions, only=["accept"], into="doubts")
def command(
    given: dict[str, Any],
    trust: dict[str, Any],
    doubts: dict[str, Any],
    ledger: LedgerPath,
    out: Annotated[
        Path | None, option("FILE", "Write the moves to this new CSV file (vm, from, to).")
    ] = None,
    lost: Annotated[
        list[str] | None, option("HOST", "Give the committed restarts after this host's loss. Repeatable.")
    ] = None,
    free: Annotated[int | None, option("N", "Follow the passed step that frees N hosts.")] = None,
    cluster: Annotated[str | None, option("NAME", "The cluster that --free is for.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Verify a ledger, and give the moves still to be made, in an order that fits your fleet today.

    It exits 1 and gives none if the ledger fails, its signer is not known, or anything blocks its plan.
    """
    from cara_audit.inputs.flaws import offering
    from cara_audit.inputs.inventory.asked import check_options
    from cara_audit.inputs.names import natural
    from cara_audit.moves.plan import freeing, plan_of, restarts_after
    from cara_audit.moves.route import find_route
    from cara_audit.protocol.doubts import accepted_codes

    options = InventoryOptions(**given)
    if options.placement is None and (out or not lost):
        message = "give --placement: where each VM runs today"
        raise InputError(message, code="missing-option", option="--placement")
    if cluster is not None and free is None:
        raise InputError("--cluster needs --free", code="missing-option", option="--free")
    check_options(options)
    accept = accepted_codes(doubts["accept"] or ())
    if out is not None:
        check_csv(out)
    records, headline, warnings = _verified(ledger, trust["key"])
    plan = plan_of(records)
    if free is not None:
        plan = plan_of(freeing(records, free, cluster))
        freed = natural(host for part in plan.parts for host in part.freed)
        where = "" if cluster is None else f" of {quoted(cluster)}"
        headline = f"You follow the passed step that frees {counted(free, 'host')}{where}."
        headline += f" In all, the moves free {some(freed, 12) or 'none'}."
    restarts = restarts_after(plan, lost or ())
    with offering(*map(flag_of, _OPTIONS)):
        route = None if options.placement is None else find_route(plan, options, accept)
    if blocked := bool(route and route.obstacles):
        headline, restarts = _BLOCKED, []
    elif route and out is not None:
        write_moves(out, route.moves, route.accepted, route.untested)
    accepted = route.accepted if route else plan.accepted
    if as_json:
        answer: dict[str, Any] = {"decision": headline, "decision_warnings": warnings}
        answer["accepted"] = list(map(asdict, accepted))
        if route:
            answer |= asdict(route) | {"reachable": not blocked}
        if lost:
            notes = [*(route.notes if route else ()), _ONE_WAY]
            answer |= {"restarts": [asdict(one) for one in restarts], "notes": notes}
        emit(answer)
    else:
        wrap(headline if blocked else f"The ledger is verified, and its signer is known. {headline}")
        say_warnings(() if blocked else warnings)
        say_all(accepted_lines(accepted))
        if route:
            say()
            _print_route(route)
        if lost and not blocked:
            say()
            _print_restarts(lost, restarts)
    raise typer.Exit(int(blocked))
