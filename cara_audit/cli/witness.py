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
from cara_audit.errors import InputError
from cara_audit.words import counted

if TYPE_CHECKING:
    from cara_audit.ledger.witness import Witnessed
    from cara_audit.witness.commitment import Commitment

CELLS_SHOWN = 20
WITHOUT_LEDGER = (
    "What the checkpoint commits to: its study, constants and actions, and whether they verify.",
    "Whether the same actions were cosigned before under other constants. Give --ledger to check both.",
)
UNPINNED = (
    "Who signed: the ledger names its own signer. Give --signer, with a key that the operator gave you."
)


@dataclass(frozen=True)
class _Result:
    witnessed: "Witnessed"
    not_checked: tuple[str, ...]
    commitment: "Commitment | None" = None
    warnings: tuple[str, ...] = ()


def _with_ledger(commitment: "Commitment", key: Any, memory: Path) -> _Result:
    from cara_audit.witness.memory import cosign, warnings_on

    answer = cosign(commitment, key, memory)
    gaps = [] if commitment.verdict.pinned else [UNPINNED]
    gaps += [f"Taken as recorded: {claim} ({n:,})." for claim, n in commitment.verdict.not_recomputed.items()]
    if answer.uncompared:
        earlier = counted(answer.uncompared, "commitment")
        gaps.append(f"Whether these actions repeat those of {earlier} cosigned without a ledger.")
    return _Result(answer.witnessed, tuple(gaps), commitment, tuple(warnings_on(commitment, answer)))


def _commitment_json(commitment: "Commitment | None") -> dict[str, Any]:
    if commitment is None:
        return {"study": None, "departures": None, "commitments": None, "moves": None}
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
    return {
        "study": commitment.verdict.study,
        "departures": commitment.verdict.departures,
        "commitments": cells,
        "moves": [vars(move) for move in plan.moves] if plan else None,
    }


def _print_commitment(commitment: "Commitment") -> None:
    from cara_audit.cli.verdict import print_decision

    facts = commitment.facts
    print_decision(commitment.verdict)
    if not facts.fleet:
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
    witnessed, head = result.witnessed, result.witnessed.checkpoint
    if result.commitment:
        _print_commitment(result.commitment)
    for warning in result.warnings:
        wrap(warning, "Warning: ", "  ")
    done = "Repeated the earlier cosignature of" if witnessed.repeated else "Cosigned"
    say(f"{done} {head.origin} at {head.size:,} entries; remembered in {memory}.")
    say(f"Other studies cosigned: {witnessed.other_studies:,} ({witnessed.same_signer:,} for this signer).")
    if witnessed.other_studies:
        say("Each is a separate chance of a false release: ask to see how they ended.")
    if result.not_checked:
        say("Not checked:")
    for gap in result.not_checked:
        wrap(gap, "  - ", "    ")
    if out is not None:
        say(f"Send {out} back to the operator.")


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
) -> None:
    """As an auditor, cosign an operator's commitment: one for each study, ever.

    The same checkpoint gets the same answer again; another one for that study is refused (exit code 1).
    With --ledger, the commitments are first verified and shown, and actions that you cosigned before under
    other constants are refused too. These promises last as long as the memory folder, so keep it with your
    key.
    """
    from cara_audit.ledger import files, keys, notes
    from cara_audit.ledger.witness import witness

    if ledger is None and (checkpoint is None or signer is None):
        raise InputError("give --ledger, or else both a CHECKPOINT and --signer")
    if out is not None:
        files.require_free(out)
    memory = memory or keys.config_dir() / "witnessed"
    public, private = None if signer is None else keys.load_public(signer), existing_key(key)
    note = notes.read_note(checkpoint or Path(f"{ledger}.checkpoint"))
    if ledger is not None:
        from cara_audit.witness.commitment import read_commitment

        with progress_bars() as progress:
            asked: dict[str, Any] = {"key": public, "workers": workers}
            asked["progress"] = progress and functools.partial(progress, "Checking cells")
            commitment = read_commitment(ledger, note, keys.public_bytes(private), **asked)
        result = _with_ledger(commitment, private, memory)
    else:
        result = _Result(witness(note, public or b"", private, memory), WITHOUT_LEDGER)
    witnessed, head = result.witnessed, result.witnessed.checkpoint
    deliver(witnessed.note, out, as_json)
    if not as_json:
        with redirect_stdout(sys.stderr if out is None else sys.stdout):  # the note alone goes to stdout
            _print(result, memory, out)
        return
    emit(
        {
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
            **_commitment_json(result.commitment),
            "warnings": [
                *(result.commitment.verdict.warnings if result.commitment else ()),
                *result.warnings,
            ],
            "not_checked": result.not_checked,
        }
    )
