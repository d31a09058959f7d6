"""`cara-audit witness`."""

from pathlib import Path
from typing import Annotated

import typer

from cara_audit.cli.checkpoint import KeyOption, OutOption, deliver, existing_key
from cara_audit.cli.output import JsonFlag, emit, say, warn


def command(
    checkpoint: Annotated[Path, typer.Argument(metavar="CHECKPOINT", help="The operator's checkpoint.")],
    signer: Annotated[
        str, typer.Option(metavar="PUBLIC", help="The operator's public key: a file or 64 hex digits.")
    ],
    key: KeyOption = None,
    out: OutOption = None,
    memory: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Where cosigned studies are remembered. Default: your configuration folder."
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """As an auditor, cosign an operator's commitment: one for each study, ever.

    The same checkpoint gets the same answer again; another one for that study is refused (exit code 1).
    That promise lasts as long as the memory folder, so keep it with your key.
    """
    from cara_audit.ledger import files, keys, notes
    from cara_audit.ledger.witness import witness

    if out is not None:
        files.require_free(out)
    memory = memory or keys.config_dir() / "witnessed"
    public, private = keys.load_public(signer), existing_key(key)
    result = witness(notes.read_note(checkpoint), public, private, memory)
    deliver(result.note, out, as_json)
    head = result.checkpoint
    if as_json:
        emit(
            {
                "origin": head.origin,
                "size": head.size,
                "root": head.root.hex(),
                "timestamp": result.timestamp,
                "repeated": result.repeated,
                "other_studies": result.other_studies,
                "memory": str(memory),
                "note": result.note,
                "out": out and str(out),
            }
        )
        return
    tell = warn if out is None else say
    done = "Repeated the earlier cosignature of" if result.repeated else "Cosigned"
    tell(f"{done} {head.origin} at {head.size:,} entries; remembered in {memory}.")
    tell(f"Other studies cosigned for this signer: {result.other_studies}.")
    if result.other_studies:
        tell("Each is a separate chance of a false release: ask to see how they ended.")
    if out is not None:
        tell(f"Send {out} back to the operator.")
