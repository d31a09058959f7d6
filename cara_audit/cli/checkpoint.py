"""`cara-audit checkpoint`, and what it shares with `witness`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cara_audit.cli.output import JsonFlag, emit, say
from cara_audit.errors import InputError

if TYPE_CHECKING:
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

KeyOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Your private key. Default: the one `keygen` made.")
]
OutOption = Annotated[Path | None, typer.Option(metavar="FILE", help="A new file. Default: standard output.")]


def existing_key(path: Path | None) -> "Ed25519PrivateKey":
    """A ledger names its keys in advance, so a newly made one would be of no use here."""
    from cara_audit.ledger import keys

    if path is None and not keys.default_key_path().exists():
        raise InputError(f"there is no default key at {keys.default_key_path()}; give --key FILE")
    return keys.load_private(path or keys.default_key_path())


def deliver(note: str, out: Path | None, as_json: bool) -> None:
    """Write the note's exact bytes, whatever the terminal's encoding and line ends."""
    from cara_audit.ledger.files import write_new

    if out is not None:
        write_new(out, note.encode())
    elif not as_json:
        sys.stdout.flush()
        sys.stdout.buffer.write(note.encode())
        sys.stdout.buffer.flush()


def command(
    ledger: Annotated[Path, typer.Argument(metavar="LEDGER", help="A ledger or an export.")],
    key: KeyOption = None,
    out: OutOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Sign a short note that pins every entry a ledger has now.

    Whoever keeps the note can tell later, with `verify --checkpoint`, if the ledger was rewritten or cut.
    """
    from cara_audit.ledger.checkpoints import checkpoint_of
    from cara_audit.ledger.notes import read_checkpoint
    from cara_audit.ledger.reader import open_ledger

    with open_ledger(ledger) as source:
        note = checkpoint_of(source, existing_key(key))
    deliver(note, out, as_json)
    head = read_checkpoint(note)
    if as_json:
        written = out and str(out)
        emit(
            {"origin": head.origin, "size": head.size, "root": head.root.hex(), "note": note, "out": written}
        )
    elif out is not None:
        say(f"Wrote {out}: a checkpoint over the {head.size:,} entries of {head.origin}.")
