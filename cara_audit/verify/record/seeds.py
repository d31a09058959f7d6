"""Seeds: each reveal against its commitment, and the banks' keys."""

import hmac

from cara_audit.verify.record.entries import Open
from cara_audit.verify.record.study import Cell, Study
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


def keys_of(cell: Cell, seeds: dict[str, bytes], cosignature: bytes | None) -> dict[str, bytes]:
    """The keys that generate a synthetic cell's opened banks."""
    keys = {"environment": seeds[cell.environment]} if cell.environment in seeds else {}
    for role in cell.roles:
        if seed := seeds.get(f"{cell.name}/{role}"):
            if cosignature and role in WITNESSED_ROLES and not cell.development:
                seed = hmac.digest(seed, cosignature, "sha256")
            keys[role] = seed
    return keys
