"""A dishonest key holder: edits a valid ledger, repairs its digests and signs it again."""

import functools
import hashlib
import hmac
import json
import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cara_audit.ledger import merkle, notes, rows
from cara_audit.ledger.entries import GENESIS, Entry, array_digest, canonical, entry_hash, signed_bytes
from cara_audit.ledger.export import entry_line
from cara_audit.ledger.reader import open_ledger
from cara_audit.verify.record.roster import Summary
from cara_audit.verify.record.study import register
from cara_audit.verify.record.upgrade import read_entry
from cara_audit.verify.tally import Tally
from cara_audit.verify.verifier import tables


def sha256(text):
    return hashlib.sha256(text.encode()).hexdigest()


def c53(value):
    return math.floor(Fraction(value) * 2**53 + Fraction(1, 2))


@functools.lru_cache(4096)
def _canonical(text):
    """Most entries of a forgery are those of the one before, and `json.dumps` is far quicker."""
    return canonical(json.loads(text))


@functools.lru_cache(4096)
def _signature(key, digest):
    return key.sign(signed_bytes(digest)).hex()


@dataclass(eq=False)
class Item:
    """An entry before it is numbered and signed. `text`, if set, is written in place of the body."""

    kind: str
    body: dict
    rows: np.ndarray | None = None
    text: str | None = None

    @property
    def cell(self):
        return self.body.get("cell") or (self.body["bank"].partition("/")[0] if self.kind == "open" else None)

    def written(self):
        return self.text or _canonical(json.dumps(self.body))

    def copy(self):
        return Item(
            self.kind, json.loads(json.dumps(self.body)), None if self.rows is None else self.rows.copy()
        )


class Forgery:
    def __init__(self, items, loads, key):
        self.items, self.loads, self.key = items, loads, key

    @classmethod
    def read(cls, path, key):
        with open_ledger(path) as ledger:
            counts, items = ledger.burden_counts(), []
            for entry in ledger.entries():
                items.append(item := Item(entry.kind, json.loads(entry.body)))
                if entry.seq in counts:
                    actions = len(item.body["actions"])
                    item.rows = ledger.burdens(entry.seq, actions, counts[entry.seq] // actions)
            source = items[0].body["source"]
            later = sum(item.body["steps"] for item in items if item.kind == "later")
            resources = 2 if (source.get("inventory") or {}).get("memory_use") else 1
            stored = "steps" in source
            loads = ledger.loads(resources * len(source["vms"]), source["steps"] + later) if stored else None
        return cls(items, loads, key)

    def copy(self):
        return Forgery(
            [i.copy() for i in self.items], None if self.loads is None else self.loads.copy(), self.key
        )

    # Finding and moving entries.

    @property
    def registration(self):
        return self.items[0].body

    @property
    def settings(self):
        return self.registration["settings"]

    @property
    def source(self):
        return self.registration["source"]

    @property
    def inventory(self):
        return self.source["inventory"]

    def every(self, kind):
        return [item for item in self.items if item.kind == kind]

    def find(self, kind, cell=None):
        return next(item for item in self.every(kind) if cell in (None, item.cell))

    def opening(self, bank):
        return next(item for item in self.every("open") if item.body["bank"] == bank)

    def cell_where(self, outcome, policy="cara"):
        return next(
            i.cell for i in self.every("decision") if i.body["policies"][policy]["outcome"] == outcome
        )

    def put(self, item, *, before=None, after=None):
        """Insert an item, or move it if it is already there."""
        self.drop(lambda other: other is item)
        self.items.insert(self.items.index(before) if before else self.items.index(after) + 1, item)

    def drop(self, unwanted):
        self.items = [item for item in self.items if not unwanted(item)]

    def cut_after(self, item):
        del self.items[self.items.index(item) + 1 :]
        if self.loads is not None and not self.every("later"):
            self.loads = self.loads[:, : self.source["steps"]]

    # Repairs, for the cases that call for them.

    def commit_to(self, bank, seed):
        study = self.registration["study"]
        self.registration["banks"][bank] = sha256(f"cara-audit/1 bank\n{study}\n{bank}\n{seed}")

    def repair_study(self):
        """The study id, and the origin and commitments that depend on it."""
        body = self.registration
        body["study"] = sha256(canonical({"settings": self.settings, "source": self.source}))
        body["origin"] = "cara-audit/" + self.source.get("digest", body["study"])[:32]
        if secret := self.find("close").body["secret"]:
            for bank in body["banks"]:
                self.commit_to(bank, hmac.digest(bytes.fromhex(secret), bank.encode(), "sha256").hex())
        for item in self.every("open"):
            if item.body["bank"] in body["banks"]:
                self.commit_to(item.body["bank"], item.body["seed"])

    def change_inventory(self, **keys):
        self.inventory.update(keys)
        self.repair_study()

    def set_rule(self, kind, vms, hosts):
        """Make this the one rule."""
        self.change_inventory(rules=[{"kind": kind, "label": "x", "vms": vms, "hosts": hosts}])

    def burdens(self, cell, scenes):
        """V, R, S and u of each scene, from one action's rows."""
        model = self.find("model", cell).body
        hosts, steps = model["hosts"], model["hosts"] * len(model["mean"][0])
        grid, kappa = 2.0 ** (20 if self.loads is None else 44), float(self.settings["kappa"])
        return [
            (d / hosts, pairs / steps, min(e / grid / steps / kappa, 1.0), e / grid / steps)
            for d, pairs, e in scenes.tolist()
        ]

    def repair_totals(self, item):
        item.body["totals"] = []
        for scenes in item.rows:
            pairs = [(c53(s), c53(u)) for _, _, s, u in self.burdens(item.cell, scenes)]
            totals = {
                "J": np.count_nonzero(scenes[:, 0]),
                **dict(zip("DLE", scenes.sum(axis=0).tolist(), strict=True)),
                "S": sum(s for s, _ in pairs),
                "U": sum(w for _, w in pairs),
                "SS": sum(s * s for s, _ in pairs),
                "UU": sum(w * w for _, w in pairs),
                "SU": sum(s * w for s, w in pairs),
                "saturated": sum(s == 2**53 for s, _ in pairs),
            }
            item.body["totals"].append({key: str(value) for key, value in totals.items()})

    def repair_analysis(self):
        study = register(read_entry("register", self.registration), Tally())
        summaries = {name: Summary(cell) for name, cell in study.cells.items() if not cell.development}
        for item in self.items:
            if item.kind == "later":
                study = replace(study, later=read_entry("later", item.body, study.conventions))
            elif item.kind != "open" and item.cell in summaries:
                summaries[item.cell].add(read_entry(item.kind, item.body, study.conventions))
        self.find("analysis").body["tables"] = tables(study, list(summaries.values()))

    def repair_digests(self):
        for item in self.items:
            if item.rows is not None and "rows" in item.body:
                item.body["rows"] = array_digest(item.rows)
        self.repair_results_digest()

    def repair_results_digest(self):
        unhashed = "register", "open", "start", "timestamp", "witness", "later", "resume", "close"
        texts = [f"{item.kind}\n{item.written()}" for item in self.items if item.kind not in unhashed]
        if "inventory" in self.source:
            named = {key: self.source.get(key) for key in ("vms", "placement", "candidate", "inventory")}
            texts.append(f"source\n{canonical(named)}")
        digest = sha256("".join(sorted(map(sha256, texts))))
        for item in self.every("close"):
            item.body["results_digest"] = digest

    # Signing.

    def signed(self):
        entries, previous = [], GENESIS
        for seq, item in enumerate(self.items):
            body = item.written()
            digest = entry_hash(seq, item.kind, previous, body)
            entries.append(Entry(seq, item.kind, body, previous, digest, _signature(self.key, digest)))
            previous = digest
        return entries

    def checkpoint(self, size=None):
        leaves = [bytes.fromhex(entry.hash) for entry in self.signed()[:size]]
        claim = notes.Checkpoint(self.registration["origin"], len(leaves), merkle.root(leaves))
        return notes.sign_checkpoint(claim, self.key)

    def write(self, folder, entries=None):
        """Write an export as the items stand, or with these entries in their place."""
        folder.mkdir(exist_ok=True)
        (folder / "entries.jsonl").write_bytes(b"".join(map(entry_line, entries or self.signed())))
        grids = [(seq, item.rows) for seq, item in enumerate(self.items) if item.rows is not None]
        batches = {
            "burdens": [batch for grid in grids for batch in rows.burden_batches(*grid)],
            "loads": [] if self.loads is None else list(rows.load_batches(self.loads, 0)),
        }
        for table, parts in batches.items():
            pq.write_table(pa.Table.from_batches(parts, rows.schema(table)), folder / f"{table}.parquet")
        return folder

    def publish(self, folder):
        self.repair_digests()
        return self.write(folder)
