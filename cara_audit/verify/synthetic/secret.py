"""The closing secret, from which every seed of a synthetic study follows."""

import hmac

from cara_audit.verify.record.entries import Close
from cara_audit.verify.record.study import Study, sha256
from cara_audit.verify.tally import Tally


def check_secret(study: Study, seq: int, close: Close, tally: Tally) -> None:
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
