"""`cara-audit checkpoint`, and what it shares with `witness`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from cara_audit.cli.output import JsonFlag, emit, say
from cara_audit.errors import InputError
from cara_audit.ledger import files, keys, notes

KeyOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Your private key. Default: the one `keygen` made.")
]
OutOption = Annotated[Path | None, typer.Option(metavar="FILE", help="A new file. Default: standard output.")]


def existing_key(path: Path | None) -> Ed25519PrivateKey:
    """A ledger names its keys in advance, so a newly made one would be of no use here."""
    if path is None and not keys.default_key_path().exists():
        raise InputError(f"there is no default key at {keys.default_key_path()}; give --key FILE")
    return keys.load_private(path or keys.default_key_path())


def deliver(note: str, out: Path | None, as_json: bool) -> None:
    """Write the note's exact bytes, whatever the terminal's encoding and line ends."""
    if out is not None:
        files.write_together({out: note.encode()})
    elif not as_json:
        sys.stdout.flush()
        sys.stdout.buffer.write(note.encode())
        sys.stdout.buffer.flush()


def note_json(note: str, out: Path | None) -> dict[str, Any]:
    head = notes.read_checkpoint(note)
    written = out and str(out)
    return {"origin": head.origin, "size": head.size, "root": head.root.hex(), "note": note, "out": written}


def command(
    ledger: Annotated[Path, typer.Argument(metavar="LEDGER", help="A ledger or an export.")],
    key: KeyOption = None,
    out: OutOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Sign a short note that pins every entry a ledger has now.

    Whoever keeps the note can tell later, with `verify --checkpoint`, if the ledger was rewritten or cut.
    """
    from cara_audit.ledger.chain import checkpoint_of
    from cara_audit.ledger.reader import open_ledger

    with open_ledger(ledger) as source:
        note = checkpoint_of(source, existing_key(key))
    deliver(note, out, as_json)
    result = note_json(note, out)
    if as_json:
        emit(result)
    elif out is not None:
        say(f"Wrote {out}: a checkpoint over the {result['size']:,} entries of {result['origin']}.")
