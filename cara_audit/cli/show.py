"""`cara-audit show`."""

import textwrap
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from cara_audit.cli.options import LedgerPath
from cara_audit.cli.output import JsonFlag, emit, inert, say, table
from cara_audit.errors import InputError


def _read(ledger: Path, cell: str | None, policy: str) -> dict[str, Any]:
    from cara_audit.report.story import Story, outcome_of, unverified

    with unverified(ledger) as reading:
        cells = reading.registration["cells"]
        found = {"verified": False, "finished": ("close", "") in reading.seqs, "policy": policy}
        if cell is None and len(cells) > 1:
            return found | {"cells": [{"cell": c, "outcome": outcome_of(reading, c, policy)} for c in cells]}
        name = cells[0] if cell is None else cell
        if name not in cells:
            raise InputError(f"this ledger has no cell {name!r}: `cara-audit show {ledger}` lists its cells")
        found |= {"cell": name, "outcome": outcome_of(reading, name, policy)}
        return found | {"stages": [asdict(stage) for stage in Story(reading, name, policy).stages()]}


def _print(found: dict[str, Any]) -> None:
    if "cells" in found:
        table(["Cell", f"Outcome for {found['policy']}"], [row.values() for row in found["cells"]])
        say()
        say("Name a cell to read its story.")
    else:
        say(f"Cell {found['cell']}, policy {found['policy']}: {found['outcome']}")
        for stage in found["stages"]:
            opened = "".join(f"; bank opened in entry {seq}" for seq in stage["opened"])
            say()
            say(f"{stage['stage']} (entry {stage['entry']}{opened})")
            for sentence in stage["text"]:
                for line in textwrap.wrap(
                    inert(sentence), 100, initial_indent="  ", subsequent_indent="    "
                ):
                    say(line)
        say()
    if not found["finished"]:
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
    (emit if as_json else _print)(_read(ledger, cell if name is None else name, policy))
