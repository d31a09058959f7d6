"""`cara-audit show`."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cara_audit.cli.options import LedgerPath
from cara_audit.cli.output import JsonFlag, emit, inert, say, table, wrap
from cara_audit.errors import InputError

if TYPE_CHECKING:
    from cara_audit.report.story import Told


def _paragraph(title: str, sentences: Sequence[str], first: str = "  ", rest: str = "    ") -> None:
    if sentences:
        say(title)
        for sentence in sentences:
            wrap(inert(sentence), first, rest)
        say()


def _print(told: "Told", policy: str) -> None:
    title = f"Cell {told.cell}, policy {policy}: {told.outcome}"
    if told.summary:
        _paragraph(title, told.summary)
    else:
        say(title)
        say()
    _paragraph(told.moves_title, [f"{k}. {move}" for k, move in enumerate(told.moves, 1)])
    for stage in told.stages:
        opened = "".join(f"; bank opened in entry {seq}" for seq in stage.opened)
        _paragraph(f"{stage.stage} (entry {stage.entry}{opened})", stage.text)
    _paragraph("On the input, in the signer's own words:", told.signers_words, "  > ", "  >   ")


def _show(ledger: Path, cell: str | None, policy: str, as_json: bool) -> None:
    from cara_audit.report.story import Story, outcome_of, unverified

    told, outcomes = None, []
    with unverified(ledger) as reading:
        cells, finished = list(reading.study.cells), ("close", "") in reading.seqs
        if cell is None and len(cells) > 1:
            outcomes = [{"cell": name, "outcome": outcome_of(reading, name, policy)} for name in cells]
        elif (name := cells[0] if cell is None else cell) in cells:
            told = Story(reading, name, policy).told()
        else:
            raise InputError(f"this ledger has no cell {name!r}: `cara-audit show {ledger}` lists its cells")
    if as_json:
        found = asdict(told) if told else {"cells": outcomes}
        emit({"verified": False, "finished": finished, "policy": policy, **found})
        return
    if told:
        _print(told, policy)
    else:
        table(["Cell", f"Outcome for {policy}"], [list(row.values()) for row in outcomes])
        say()
        say("Name a cell to read its story.")
    if not finished:
        say("The ledger is unfinished: it has no closing entry.")
    say("This is what the ledger says. Nothing was verified: `cara-audit verify` does that.")


def command(
    ledger: LedgerPath,
    name: Annotated[
        str | None, typer.Argument(metavar="[CELL]", help="A cell, such as e0-c1. Without one, list them.")
    ] = None,
    cell: Annotated[str | None, typer.Option("--cell", metavar="CELL", help="The same as CELL.")] = None,
    policy: Annotated[str, typer.Option(metavar="NAME", help="Whose story to tell.")] = "cara",
    as_json: JsonFlag = False,
) -> None:
    """Tell one cell's story, stage by stage, without verifying it."""
    if name is not None and cell is not None and name != cell:
        raise InputError(f"name one cell, not both {name!r} and {cell!r}")
    _show(ledger, cell if name is None else name, policy, as_json)
