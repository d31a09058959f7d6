"""`cara-audit show`."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from cara_audit import auditing
from cara_audit.account import moves, terms
from cara_audit.account.story import Story
from cara_audit.cli.decision import accepted_lines, bullets
from cara_audit.cli.options import LedgerPath
from cara_audit.cli.output import JsonFlag, emit, say, say_all, table
from cara_audit.errors import InputError
from cara_audit.facts.fleet import Fleet
from cara_audit.facts.study import Recorded, Study
from cara_audit.words import shell_path


def _decided(ledger: Path) -> tuple[Fleet | None, list[str]]:
    """A fleet's first lines and moves are told only of a ledger that passes a quick check."""
    from cara_audit.gathering.verdict import passed

    verdict = auditing.verify(ledger, quick=True, workers=1)
    _, facts = passed(verdict, ledger, "no move is shown")
    warnings = (f"Warning: {warning}" for warning in verdict.warnings)
    return facts.fleet, [*verdict.findings, *warnings, *verdict.advice]


def _story(ledger: Path, study: Study, cell: Recorded, policy: str) -> dict[str, Any]:
    is_caras = policy == "cara" or study.settings.budget  # a consolidation has no other story
    is_fleet = cell.cell == "fleet" and "commit" in cell.entries
    fleet, summary = _decided(ledger) if is_fleet and is_caras else (None, [])
    steps = []
    if fleet:
        for move in fleet.plan.moves:
            why = moves.remark(move, fleet)
            steps.append(f"{move.vm}: {moves.source(move)} -> {move.target}" + (f" ({why})" if why else ""))
    return {
        "summary": [*summary, *terms.departures(study)] if study.departures else summary,
        "moves_title": f"{moves.title(fleet)}. {moves.order(fleet)}" if fleet else "",
        "moves": steps,
        "stages": [asdict(stage) for stage in Story(study, cell, policy, fleet).stages()],
        "signers_words": study.warnings + study.all_notes,
    }


def _paragraph(title: str, sentences: Sequence[str], first: str = "  ", rest: str = "    ") -> Iterator[str]:
    if sentences:
        yield ""
        yield from bullets(title, sentences, first, rest)


def _lines(told: dict[str, Any], study: Study) -> Iterator[str]:
    title = f"Cell {told['cell']}, policy {told['policy']}: {told['outcome']}"
    yield from _paragraph(title, told["summary"]) if told["summary"] else ("", title)
    yield from accepted_lines(study.accepted)
    yield from _paragraph(told["moves_title"], [f"{k}. {move}" for k, move in enumerate(told["moves"], 1)])
    for stage in told["stages"]:
        opened = "".join(f"; bank opened in entry {seq}" for seq in stage["opened"])
        yield from _paragraph(f"{stage['stage']} (entry {stage['entry']}{opened})", stage["text"])
    yield from _paragraph("On the input, in the signer's own words:", told["signers_words"], "  > ", "  >   ")


def command(
    ledger: LedgerPath,
    cell: Annotated[
        str | None, typer.Argument(metavar="[CELL]", help="A cell, such as e0-c1. Without one, list them.")
    ] = None,
    policy: Annotated[str, typer.Option(metavar="NAME", help="Whose story to tell.")] = "cara",
    as_json: JsonFlag = False,
) -> None:
    """Tell one cell's story, stage by stage, without verifying it."""
    from cara_audit.gathering.recorded import Reading, distrusting
    from cara_audit.ledger.reader import open_ledger

    with open_ledger(ledger) as opened, distrusting(ledger):
        reading = Reading(opened)
        cells = list(reading.cells)
        if policy not in (policies := reading.study.settings.policies):
            message = f"this ledger has no policy {policy!r}: choose from {', '.join(policies)}"
            raise InputError(message, code="no-policy", policy=policy)
        if cell is not None and cell not in cells:
            message = f"this ledger has no cell {cell!r}: `cara-audit show {shell_path(ledger)}` lists them"
            raise InputError(message, code="no-cell", cell=cell)
        told: dict[str, Any] = {"verified": False, "finished": reading.finished, "policy": policy}
        told["accepted"] = list(map(asdict, reading.study.accepted))
        if cell is None and len(cells) > 1:
            told["cells"] = [{"cell": name, "outcome": reading.outcome(name, policy)} for name in cells]
        else:
            recorded = reading.recorded(cell or cells[0])
            told |= {"cell": recorded.cell, "outcome": reading.outcome(recorded.cell, policy)}
    if "cell" in told:
        with distrusting(ledger):  # the ledger is closed by now, since the verifier opens it too
            told |= _story(ledger, reading.study, recorded, policy)
    if as_json:
        emit(told)
        return
    say("NOT VERIFIED: this is what the ledger says. `cara-audit verify` checks it.")
    if not told["finished"]:
        say("The ledger is unfinished: it has no closing entry.")
    if "cells" in told:
        say_all(accepted_lines(reading.study.accepted))
        table(["Cell", f"Outcome for {policy}"], [list(row.values()) for row in told["cells"]])
        say("Name a cell to read its story.")
    else:
        say_all(_lines(told, reading.study))
