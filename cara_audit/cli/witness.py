"""`cara-audit witness`."""

import functools
import sys
from contextlib import redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cara_audit.cli.checkpoint import KeyOption, OutOption, deliver, existing_key
from cara_audit.cli.options import Workers, option
from cara_audit.cli.output import JsonFlag, emit, say, table, wrap
from cara_audit.cli.progress import progress_bars
from cara_audit.errors import InputError, UndecidedError
from cara_audit.words import counted

if TYPE_CHECKING:
    from cara_audit.ledger.witness import Witnessed
    from cara_audit.witness.commitment import Commitment
    from cara_audit.witness.span import Span

CELLS_SHOWN = 20
WITHOUT_LEDGER = (
    "What the checkpoint commits to: its study, constants and actions, and whether they verify.",
    "Whether it starts a span of later loads, and which.",
    "Whether the same actions or span were cosigned before. Give --ledger to check all three.",
)


@dataclass(frozen=True)
class _Result:
    witnessed: "Witnessed"
    not_checked: tuple[str, ...]
    commitment: "Commitment | None" = None
    started: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def _with_ledger(commitment: "Commitment", key: Any, memory: Path, again: bool) -> _Result:
    from cara_audit.witness import wording
    from cara_audit.witness.memory import cosign

    answer = cosign(commitment, key, memory, again)
    started = list(wording.started(commitment, answer.witnessed.timestamp))
    if again and not (answer.overlaps or answer.repeats):
        started.append("--again was not needed: no span that you cosigned for this fleet overlaps this one.")
    return _Result(
        answer.witnessed,
        tuple(wording.not_checked(commitment, answer)),
        commitment,
        tuple(started),
        tuple(wording.warnings_on(commitment, answer)),
    )


def _span_json(span: "Span | None", cosigned_at: int) -> dict[str, Any] | None:
    if span is None:
        return None
    start, end = span.ends(cosigned_at)
    return {"start": span.moment(start), "end": span.moment(end), "steps": span.steps}


def _commitment_json(commitment: "Commitment | None", cosigned_at: int) -> dict[str, Any]:
    from cara_audit.verify.account.case import case_of
    from cara_audit.witness.wording import reading_rules

    if commitment is None:
        return dict.fromkeys(("study", "departures", "commitments", "moves", "ladder", "span", "reading"))
    facts = commitment.facts
    cells = [
        {
            "cell": cell.name,
            "outcome": cell.commit.policies["cara"].outcome,
            "claims": list(cell.claims),
            "incumbent": cell.incumbent,
            "action": cell.committed(),
        }
        for cell in facts.cells
    ]
    plan = facts.fleet.committed if facts.fleet else None
    case = case_of(facts)
    return {
        "study": commitment.verdict.study,
        "departures": commitment.verdict.departures,
        "commitments": cells,
        "moves": [vars(move) for move in plan.moves] if plan else None,
        "ladder": [rung.to_json() for rung in case.rungs()] if case and case.ladder else None,
        "span": _span_json(commitment.span, cosigned_at),
        "reading": reading_rules(commitment),
    }


def _json(result: _Result, memory: Path, out: Path | None) -> dict[str, Any]:
    from cara_audit.witness.records import commitment_id

    witnessed = result.witnessed
    head = witnessed.checkpoint
    of_ledger = result.commitment.verdict.warnings if result.commitment else ()
    return {
        "commitment": commitment_id(head),
        "origin": head.origin,
        "size": head.size,
        "root": head.root.hex(),
        "timestamp": witnessed.timestamp,
        "repeated": witnessed.repeated,
        "other_studies": witnessed.other_studies,
        "same_signer": witnessed.same_signer,
        "memory": str(memory),
        "note": witnessed.note,
        "out": out and str(out),
        **_commitment_json(result.commitment, witnessed.timestamp),
        "warnings": [*of_ledger, *result.warnings],
        "not_checked": result.not_checked,
    }


def _print_commitment(commitment: "Commitment") -> None:
    from cara_audit.cli.verdict import print_decision

    facts = commitment.facts
    print_decision(commitment.verdict, verbose=True)
    if not facts.fleet:
        say()
        say("CARA's commitments (--json gives every action in full):")
        rows = (
            (cell.name, cell.commit.policies["cara"].outcome, " ".join(cell.claims) or "none")
            for cell in facts.cells[:CELLS_SHOWN]
        )
        table(("cell", "outcome", "burdens claimed"), rows)
        if len(facts.cells) > CELLS_SHOWN:
            say(f"  and {len(facts.cells) - CELLS_SHOWN:,} more")
    say()
    say(f"The ledger passes every check so far. Signer {commitment.verdict.signer}.")


def _print(result: _Result, memory: Path, out: Path | None) -> None:
    from cara_audit.account.periods import utc
    from cara_audit.witness.records import commitment_id

    witnessed = result.witnessed
    head = witnessed.checkpoint
    if result.commitment:
        _print_commitment(result.commitment)
    done = "Repeated the cosignature of" if witnessed.repeated else "Cosigned"
    say(f"{done} commitment {commitment_id(head)}, at {utc(witnessed.timestamp)}.")
    say(f"It covers {head.size:,} entries of {head.origin}, and is remembered in {memory}.")
    for sentence in result.started:
        wrap(sentence, "", "  ")
    for warning in result.warnings:
        wrap(warning, "Warning: ", "  ")
    say(f"Other studies cosigned: {witnessed.other_studies:,} ({witnessed.same_signer:,} for this signer).")
    if witnessed.other_studies:
        say("Each is a separate chance of a false release: ask to see how they ended. --list shows them.")
    if result.not_checked:
        say("Not checked:")
    for gap in result.not_checked:
        wrap(gap, "  - ", "    ")
    if out is not None:
        say(f"Send {out} back to the operator.")


def _list(memory: Path, as_json: bool) -> None:
    from cara_audit.account.periods import utc
    from cara_audit.witness.records import recall

    try:
        records = recall(memory) if memory.exists() else []
        spans = [record.span() for record in records]
    except OSError as error:
        raise UndecidedError(f"cannot read the witness's memory in {memory}: {error.strerror}") from None
    if as_json:
        listed = [
            {
                "commitment": record.id,
                "origin": record.checkpoint.origin,
                "timestamp": record.cosigned_at,
                "span": _span_json(span, record.cosigned_at),
                "span_recorded": record.has("span"),
            }
            for record, span in zip(records, spans, strict=True)
        ]
        emit({"memory": str(memory), "cosigned": listed})
        return
    say(f"{counted(len(records), 'commitment')} cosigned, by the memory in {memory}.")
    for record, span in zip(records, spans, strict=True):
        say(f"{record.id}  at {utc(record.cosigned_at)}  {record.checkpoint.origin}")
        if span:
            say(f"  ahead, {span.in_words(record.cosigned_at)}")
        elif not record.has("span"):
            say("  whether it starts a span was not recorded")


def command(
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
    workers: Workers = None,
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
    from cara_audit.ledger import files, keys, notes
    from cara_audit.ledger.witness import witness

    if listing:
        if again or any(given is not None for given in (checkpoint, ledger, signer, key, out, workers)):
            raise InputError("--list cosigns nothing, and takes only --memory and --json")
        if memory is not None and not memory.is_dir():
            raise InputError(f"there is no memory folder at {memory}")
    memory = memory or keys.config_dir() / "witnessed"
    if listing:
        _list(memory, as_json)
        return
    if ledger is None and (checkpoint is None or signer is None):
        raise InputError("give --ledger, or else both a CHECKPOINT and --signer")
    if ledger is None and again:
        raise InputError("--again needs --ledger: a checkpoint alone shows no span")
    if out is not None:
        files.require_free(out)
    public = None if signer is None else keys.load_public(signer)
    private = existing_key(key)
    note = notes.read_note(checkpoint or Path(f"{ledger}.checkpoint"))
    if ledger is None:
        result = _Result(witness(note, public or b"", private, memory), WITHOUT_LEDGER)
    else:
        from cara_audit.witness.commitment import read_commitment

        with progress_bars() as progress:
            asked: dict[str, Any] = {"key": public, "workers": workers}
            asked["progress"] = progress and functools.partial(progress, "Checking cells")
            commitment = read_commitment(ledger, note, keys.public_bytes(private), **asked)
        result = _with_ledger(commitment, private, memory, again)
    deliver(result.witnessed.note, out, as_json)
    if as_json:
        emit(_json(result, memory, out))
        return
    with redirect_stdout(sys.stderr if out is None else sys.stdout):  # the note alone goes to stdout
        _print(result, memory, out)
