"""Seeds: each reveal against its commitment, the closing secret, and the banks' keys."""

import hmac

from cara_audit.verify.record.entries import Close, Open
from cara_audit.verify.record.study import Cell, Study, sha256
from cara_audit.verify.tally import Tally

WITNESSED_ROLES = ("certification", "evaluation", "shifted")


def check_reveal(study: Study, seq: int, body: Open, tally: Tally) -> None:
    bank = body.bank
    name, _, role = bank.partition("/")
    if not study.sealed(role):
        return  # `later` holds this seed against the loads
    found = study.commitment(bank, body.seed)
    cell = name if name in study.cells else None
    tally.equal("seeds", f"commitment of the seed of {bank}", study.commitments.get(bank), found, seq, cell)


def check_secret(study: Study, seq: int, close: Close, tally: Tally) -> None:
    """Every seed of a synthetic study follows from the closing secret. No other study has one."""
    if not study.synthetic:
        tally.equal("seeds", "secret and seed", [None, None], [close.secret, close.seed], seq)
        return
    if close.secret is None:
        tally.fail("seeds", "secret", "the master secret", "null", seq)
        return
    if close.seed is not None:
        secret = sha256(f"cara-audit/1 seed\n{close.seed}")
        tally.equal("seeds", "secret from the seed text", secret, close.secret, seq)
    for bank, registered in study.commitments.items():
        seed = hmac.digest(bytes.fromhex(close.secret), bank.encode(), "sha256").hex()
        what = f"commitment to {bank} from the secret"
        tally.equal("seeds", what, study.commitment(bank, seed), registered, seq)


def keys_of(cell: Cell, seeds: dict[str, bytes], cosignature: bytes | None) -> dict[str, bytes]:
    """The keys that generate a synthetic cell's opened banks."""
    keys = {"environment": seeds[cell.environment]} if cell.environment in seeds else {}
    for role in cell.roles:
        if seed := seeds.get(f"{cell.name}/{role}"):
            if cosignature and role in WITNESSED_ROLES and not cell.development:
                seed = hmac.digest(seed, cosignature, "sha256")
            keys[role] = seed
    return keys
