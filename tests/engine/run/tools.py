"""Reading and rewriting ledgers, and running the command in a process of its own."""

import json
import sys
from pathlib import Path

from cara_audit.ledger import keys
from cara_audit.ledger.reader import open_ledger
from cara_audit.ledger.writer import Draft, Writer
from tests import studies

COMMAND = [sys.executable, "-m", "cara_audit"]


def entries(path):
    with open_ledger(path) as ledger:
        return list(ledger.entries())


def bodies(path, kind):
    return [json.loads(entry.body) for entry in entries(path) if entry.kind == kind]


def write_study(folder, **changes):
    path = Path(folder) / "study.toml"
    path.write_text(
        "".join(f"{key} = {json.dumps(value)}\n" for key, value in (studies.TINY | changes).items())
    )
    return str(path)


def drafts_of(path):
    with open_ledger(path) as ledger:
        counts, drafts = ledger.burden_counts(), []
        for entry in ledger.entries():
            body, rows = json.loads(entry.body), None
            if entry.seq in counts:
                rows = ledger.burdens(
                    entry.seq, len(body["actions"]), counts[entry.seq] // len(body["actions"])
                )
            drafts.append(Draft(entry.kind, body, rows))
    return drafts


def write_ledger(path, key, drafts):
    with Writer.create(path, keys.load_private(key), drafts[0]) as writer:
        writer.append(drafts[1:])
    return path
