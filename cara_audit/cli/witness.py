"""`cara-audit witness`."""

import functools
import sys
from contextlib import redirect_stdout
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cara_audit.account import witness as wording
from cara_audit.account.documented import ladder_json
from cara_audit.account.phrases import utc
from cara_audit.arguments import WorkOptions
from cara_audit.cli.checkpoint import KeyOption, OutOption, deliver, existing_key, note_json
from cara_audit.cli.decision import bullets
from cara_audit.cli.options import option, with_options
from cara_audit.cli.output import JsonFlag, emit, more, progress_bars, say, say_all, say_warnings, table, wrap
from cara_audit.cli.verify import decision_lines
from cara_audit.errors import InputError, UndecidedError
from cara_audit.facts.consolidation import Consolidation
from cara_audit.facts.cosigning import Window
from cara_audit.facts.fleet import Repair
from cara_audit.ledger import files, keys, notes
from cara_audit.words import counted

if TYPE_CHECKING:
    from cara_audit.witness.commitment import Commitment
    from cara_audit.witness.records import Witnessed

CELLS_SHOWN = 20
_OF_A_CELL = ("claims", "incumbent", "action")


def _span_json(window: Window | None) -> dict[str, Any] | None:
    if window is None:
        return None
    start, end = (wording.moment(window.stamps, at) for at in (window.start, window.end))
    return {"start": start, "end": end, "steps": window.steps}


def _commitment_json(commitment: "Commitment", window: Window | None) -> dict[str, Any]:
    facts = commitment.facts
    plan = facts.fleet.committed if isinstance(facts.fleet, Repair) else None
    return {
        "study": commitment.verdict.study,
        "departures": commitment.verdict.departures,
        "commitments": [
            {"cell": cell.name, "outcome": cell.committed} | {key: getattr(cell, key) for key in _OF_A_CELL}
            for cell in facts.cells
        ],
        "moves": [asdict(move) for move in plan.moves] if plan else None,
        "ladder": ladder_json(facts.fleet) if isinstance(facts.fleet, Consolidation) else None,
        "span": _span_json(window),
        "reading": wording.reading_rules(facts.study.reading),
    }


def _json(witnessed: "Witnessed", memory: Path, out: Path | None) -> dict[str, Any]:
    record = witnessed.record
    return {
        "commitment": record.id,
        **note_json(record.note, out),
        "timestamp": record.cosigned_at,
        "repeated": witnessed.repeated,
        "other_studies": witnessed.other_studies,
        "same_signer": witnessed.same_signer,
        "memory": str(memory),
        **dict.fromkeys(("study", "departures", "commitments", "moves", "ladder", "span", "reading")),
        "warnings": [],
        "not_checked": wording.WITHOUT_LEDGER,
    }


def _print_commitment(commitment: "Commitment") -> None:
    cells = commitment.facts.cells
    say_all(decision_lines(commitment.verdict, verbose=True))
    if not commitment.facts.fleet:
        say()
        say("CARA's commitments (--json gives every action in full):")
        rows = ((cell.name, cell.committed, " ".join(cell.claims) or "none") for cell in cells[:CELLS_SHOWN])
        table(("cell", "outcome", "burdens claimed"), rows)
        say_all(more(len(cells), CELLS_SHOWN))
    say()
    say(f"The ledger passes every check so far. Signer {commitment.verdict.signer}.")


def _print(result: dict[str, Any], started: list[str], warnings: list[str]) -> None:
    done = "Repeated the cosignature of" if result["repeated"] else "Cosigned"
    say(f"{done} commitment {result['commitment']}, at {utc(result['timestamp'])}.")
    covers = f"{result['size']:,} entries of {result['origin']}"
    say(f"It covers {covers}, and is remembered in {result['memory']}.")
    for sentence in started:
        wrap(sentence, "", "  ")
    say_warnings(warnings)
    say(f"Other studies cosigned: {result['other_studies']:,} ({result['same_signer']:,} for this signer).")
    if result["other_studies"]:
        say("Each is a separate chance of a false release: ask to see how they ended. --list shows them.")
    say_all(bullets("Not checked:", result["not_checked"]))
    if result["out"]:
        say(f"Send {result['out']} back to the operator.")


def _list(memory: Path, as_json: bool) -> None:
    from cara_audit.witness.records import recall

    try:
        records = recall(memory) if memory.exists() else []
        windows = [span.window(record.cosigned_at) if (span := record.span()) else None for record in records]
    except OSError as error:
        raise UndecidedError(f"cannot read the witness's memory in {memory}: {error.strerror}") from None
    if as_json:
        listed = [
            {
                "commitment": record.id,
                "origin": record.checkpoint.origin,
                "timestamp": record.cosigned_at,
                "span": _span_json(window),
                "span_recorded": record.has("span"),
            }
            for record, window in zip(records, windows, strict=True)
        ]
        emit({"memory": str(memory), "cosigned": listed})
        return
    say(f"{counted(len(records), 'commitment')} cosigned, by the memory in {memory}.")
    for record, window in zip(records, windows, strict=True):
        say(f"{record.id}  at {utc(record.cosigned_at)}  {record.checkpoint.origin}")
        if window:
            say(f"  ahead, {wording.from_to(window)}")
        elif not record.has("span"):
            say("  whether it starts a span was not recorded")


@with_options(WorkOptions, only=["workers"])
def command(
    given: dict[str, Any],
    checkpoint: Annotated[
        Path | None,
        typer.Argument(metavar="CHECKPOINT", help="The operator's checkpoint. Default: LEDGER.checkpoint."),
    ] = None,
    ledger: Annotated[
        Path | None, option("LEDGER", "The operator's ledger or its export, to verify before signing.")
    ] = None,
    signer: Annotated[str | None, option("PUBLIC", "The operator's key: a file or 64 hex digits.")] = None,
    key: KeyOption = None,
    out: OutOption = None,
    memory: Annotated[
        Path | None, option("DIR", "Where cosigned studies are remembered. Default: your config folder.")
    ] = None,
    as_json: JsonFlag = False,
    again: Annotated[
        bool, typer.Option("--again", help="Cosign though you cosigned an overlapping span for this fleet.")
    ] = False,
    listing: Annotated[bool, typer.Option("--list", help="Show what you have cosigned, and stop.")] = False,
) -> None:
    """As an auditor, cosign an operator's commitment: one for each study, ever.

    The same checkpoint gets the same answer again; another one for that study is refused (exit code 1).
    With --ledger, the commitment is first verified and shown. Actions that you cosigned before are refused
    too, and so is a span of later loads that overlaps one of the same fleet. These promises last as long as
    the memory folder, so keep it with your key.
    """
    from cara_audit.witness.commitment import read_commitment
    from cara_audit.witness.memory import cosign
    from cara_audit.witness.records import witness

    usual = keys.config_dir() / "witnessed"
    if listing:
        if again or any(one is not None for one in (checkpoint, ledger, signer, key, out, given["workers"])):
            raise InputError("--list cosigns nothing, and takes only --memory and --json")
        if memory is not None and not memory.is_dir():
            raise InputError(f"there is no memory folder at {memory}")
        _list(memory or usual, as_json)
        return
    memory = memory or usual
    if ledger is None and (checkpoint is None or signer is None):
        raise InputError("give --ledger, or else both a CHECKPOINT and --signer")
    if ledger is None and again:
        raise InputError("--again needs --ledger: a checkpoint alone shows no span")
    if out is not None:
        files.require_free(out)
    public = None if signer is None else keys.load_public(signer)
    private = existing_key(key)
    note = notes.read_note(checkpoint or Path(f"{ledger}.checkpoint"))
    commitment = None
    started: list[str] = []
    warnings: list[str] = []
    if ledger is None:
        result = _json(witness(note, public or b"", private, memory), memory, out)
    else:
        with progress_bars() as progress:
            ticks = progress and functools.partial(progress, "Checking cells")
            own = keys.public_bytes(private)
            commitment = read_commitment(ledger, note, own, key=public, progress=ticks, **given)
        witnessed, cosigning = cosign(commitment, private, memory, again)
        facts, verdict = commitment.facts, commitment.verdict
        started += wording.started(facts.study, cosigning, again)
        warnings += wording.warnings_on(facts.study, cosigning)
        result = _json(witnessed, memory, out) | _commitment_json(commitment, cosigning.window)
        result["warnings"] = [*verdict.warnings, *warnings]
        result["not_checked"] = [
            *wording.not_checked(facts, cosigning, verdict.pinned, verdict.not_recomputed)
        ]
    deliver(result["note"], out, as_json)
    if as_json:
        emit(result)
        return
    with redirect_stdout(sys.stderr if out is None else sys.stdout):  # the note alone goes to stdout
        if commitment:
            _print_commitment(commitment)
        _print(result, started, warnings)
