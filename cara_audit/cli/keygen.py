"""`cara-audit keygen`."""

from pathlib import Path
from typing import Annotated

import typer

from cara_audit.cli.output import JsonFlag, emit, say
from cara_audit.ledger import keys


def command(
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The private key to write. Default: your configuration folder."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Make an Ed25519 key pair, for signing ledgers or for witnessing them.

    The public key of NAME.key is written to NAME.pub. No key is ever overwritten: if your default key
    exists already, it is shown.
    """
    key, path, made = keys.default_key() if out is None else (keys.generate(out), out, True)
    public = keys.public_bytes(key)
    result = {
        "created": made,
        "private_key": str(path),
        "public_key": str(keys.public_path(path)),
        "public": public.hex(),
        "fingerprint": keys.fingerprint(public),
    }
    if as_json:
        emit(result)
        return
    say("Made a key pair." if made else "You have a default key already; it is unchanged.")
    say(f"  private key  {path}  (keep this secret)")
    say(f"  public key   {result['public_key']}  (hand this out)")
    say(f"  fingerprint  {result['fingerprint']}")
