"""The master secret of a synthetic study, kept beside the ledger until the closing entry reveals it."""

import hashlib
import json
import secrets
from dataclasses import dataclass
from pathlib import Path

from cara_audit.engine.run.study import text_digest
from cara_audit.errors import InputError
from cara_audit.ledger import files
from cara_audit.ledger.entries import canonical

MAX_SEED = 1024


@dataclass(frozen=True)
class Secret:
    value: bytes
    seed: str | None

    @staticmethod
    def of(seed: str | None) -> "Secret":
        if seed is None:
            return Secret(secrets.token_bytes(32), None)
        if not isinstance(seed, str) or len(seed) > MAX_SEED or not seed.isprintable():
            raise InputError(f"--seed must be printable text of at most {MAX_SEED} characters")
        return Secret(hashlib.sha256(f"cara-audit/1 seed\n{seed}".encode()).digest(), seed)

    def keep(self, path: Path) -> bool:
        body = canonical({"secret": self.value.hex(), "seed": self.seed})
        return files.write_once(path, body.encode(), 0o600)

    @staticmethod
    def read(path: Path) -> "Secret":
        try:
            body = json.loads(path.read_bytes())
            return Secret(bytes.fromhex(body["secret"]), body["seed"])
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(
                f"cannot read the study's secret {path}; restore that file, or give the run's --seed"
            ) from None


def secret_path(ledger: Path, banks: dict[str, str]) -> Path:
    """Named after the commitments too, so that a new run never meets the secret of an old one."""
    return ledger.with_name(f"{ledger.name}.{text_digest(canonical(banks))[:12]}.secret")
