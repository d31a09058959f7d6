"""Keys and small ledgers for the container's tests."""

import subprocess
import sys
import textwrap
from contextlib import closing
from pathlib import Path

import duckdb
import numpy as np
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from cara_audit.ledger.keys import public_bytes
from cara_audit.ledger.reader import open_ledger
from cara_audit.ledger.writer import Draft, Writer

ROOT = Path(__file__).parents[2]
KEY, WITNESS, STRANGER = (Ed25519PrivateKey.from_private_bytes(bytes([n]) * 32) for n in (1, 2, 3))
ORIGIN = "cara-audit/" + "ab" * 16
BURDENS = np.arange(18).reshape(2, 3, 3) * [1, 1, 1 << 40]
LOADS = np.arange(8).reshape(2, 4) << 41


def registration(loads=None, **changes):
    body = {"format": 1, "signer": public_bytes(KEY).hex(), "witness": None, "origin": ORIGIN}
    return Draft("register", body | changes, loads=loads)


def build(path):
    """A finished ledger of four entries; entry 1 has BURDENS."""
    with Writer.create(path, KEY, registration(LOADS)) as writer:
        writer.append([Draft("rows", {"vm": "é'\"\\\n\u2028😀"}, BURDENS), Draft("note", '{"a":1}')])
        writer.append([Draft("close", {})])
    return path


def read_all(path):
    with open_ledger(path) as ledger:
        grids = ledger.burdens(1, 2, 3).tolist(), ledger.loads(2, 4).tolist()
        return list(ledger.entries()), *grids, ledger.burden_counts(), ledger.load_count()


def edit(path, sql):
    with closing(duckdb.connect(str(path))) as connection:
        connection.execute(sql)


def snapshot(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def child(code, *arguments):
    """Run code in another process, which sees this module's names and `path`, the first argument."""
    code = "import os, signal\nfrom tests.ledger.support import *\npath = sys.argv[1]\n" + textwrap.dedent(
        code
    )
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=120)


def mutations(data, generator, count):
    """Seeded damage: replaced, dropped, inserted and repeated bytes."""
    tokens = [
        b'"',
        b"\\",
        b"{",
        b"[",
        b"]",
        b",",
        b"\n",
        b" ",
        b"\\ud800",
        b"1e9",
        b"9" * 30,
        b"null",
        b"\xff",
    ]
    for _ in range(count):
        changed = bytearray(data)
        for _ in range(generator.randint(1, 3)):
            at, other = generator.randrange(len(changed) + 1), generator.randrange(len(data))
            options = [b"", generator.randbytes(1), generator.choice(tokens), data[other : other + 12]]
            changed[at : at + generator.randint(0, 2)] = generator.choice(options)
        yield bytes(changed)
