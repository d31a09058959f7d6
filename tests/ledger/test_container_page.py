"""The vectors of docs/container.md, against the code and against the page's own formulas."""

import base64
import json
import re
import struct
from hashlib import sha256

import numpy as np

from cara_audit.ledger import keys, notes
from cara_audit.ledger.chain import checkpoint_of
from cara_audit.ledger.entries import array_digest
from cara_audit.ledger.export import export
from cara_audit.ledger.writer import Draft, Writer
from tests.ledger.support import KEY, ORIGIN, ROOT, WITNESS, registration

PAGE = (ROOT / "docs/container.md").read_text(encoding="utf-8")
BLOCKS = dict(re.findall(r"```(\w+)\n(.*?)```", PAGE.partition("## Test vectors")[2], re.DOTALL))
VALUES = dict(re.split("  +", line) for line in BLOCKS["text"].splitlines())


def test_the_code_writes_the_vectors(tmp_path):
    grid, auditor = np.array([[[1, 2, 3], [0, 0, 0]]]), keys.public_bytes(WITNESS)
    body = {"vm": "é\n", "rows": array_digest(grid), "n": [-1, True, None]}
    with Writer.create(tmp_path / "l.db", KEY, registration(witness=auditor.hex())) as writer:
        first, _ = writer.append([Draft("example", body, grid), Draft("example", {})])
        export(writer.reader, tmp_path / "out")
        note = notes.cosign(checkpoint_of(writer.reader, KEY), WITNESS, 1_700_000_000)
    assert (tmp_path / "out/entries.jsonl").read_bytes() == BLOCKS["jsonl"].encode()
    assert note == BLOCKS["note"]
    found = {
        "signer": keys.public_bytes(KEY).hex(),
        "fingerprint": keys.fingerprint(keys.public_bytes(KEY)),
        "witness": auditor.hex(),
        "digest": array_digest(grid),
        "body 1": first.body,
        "root": notes.read_checkpoint(note).root.hex(),
        "cosignature": notes.cosignature(note, auditor).hex(),
    }
    assert found == VALUES


def test_the_formulas_give_the_vectors():
    previous, nodes = "0" * 64, []
    for seq, entry in enumerate(map(json.loads, BLOCKS["jsonl"].splitlines())):
        digest = sha256(f"cara-audit/1 entry\n{seq}\n{entry['kind']}\n{previous}\n{entry['body']}".encode())
        assert (entry["seq"], entry["prev_hash"], entry["hash"]) == (seq, previous, digest.hexdigest())
        previous = digest.hexdigest()
        assert entry["signature"] == KEY.sign(f"cara-audit/1 signature\n{previous}".encode()).hex()
        nodes.append(sha256(b"\0" + digest.digest()).digest())
    root = sha256(b"\1" + sha256(b"\1" + nodes[0] + nodes[1]).digest() + nodes[2]).digest()
    text = f"{ORIGIN}\n3\n{base64.b64encode(root).decode()}\n"
    key_id = sha256(ORIGIN.encode() + b"\n\1" + bytes.fromhex(VALUES["signer"])).digest()[:4]
    signature = base64.b64encode(key_id + KEY.sign(text.encode())).decode()
    assert BLOCKS["note"].startswith(f"{text}\n— {ORIGIN} {signature}\n")
    assert VALUES["digest"] == sha256(struct.pack("<6q", 1, 2, 3, 0, 0, 0)).hexdigest()
