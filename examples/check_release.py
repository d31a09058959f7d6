"""Check what a fleet's ledger of format 4 decided, with none of cara-audit's code.

Usage: python examples/check_release.py DIR, where `cara-audit export LEDGER --out DIR` wrote the folder.
Exits 0 if every check holds, 1 if one fails, and 3 if it cannot check. Start reading at `main`.
docs/container.md, format.md, mathematics.md and ladder.md define every value that is recomputed here.
"""

import json
import math
import os
import re
import struct
import sys
from array import array
from base64 import b64decode, b64encode
from collections import Counter, namedtuple
from contextlib import suppress
from decimal import Decimal, getcontext
from fractions import Fraction
from functools import lru_cache
from hashlib import sha256
from itertools import chain, combinations, pairwise
from pathlib import Path

import pyarrow.parquet
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

SCOPE = """\
Checked: the chain, each entry's kind and keys, the order, the cosignature, the loads and their stand-ins,
the doubts, the rules, moves and restarts, the claims, Certification in every condition, and the veto of
the newest loads.
Not checked: the search (the model, the choice of the necessary moves, of the repair or rungs, and of their
stakes), Guard's gates, why a ladder ends, the saving, the least hosts, any room for growth, Evaluation's
totals, the analysis, repeated scenes, the time-stamp token, other policies than cara, and unused fields.
The loads, the inventory and the settings are the signer's word. Compare the keys with ones you trust."""
FORMAT = 4
LEARNING = ("fit", "search", "cover", "route", "guard")
BURDENS = {"J": "scenes overloaded", "V": "hosts overloaded", "R": "time overloaded", "S": "severity"}
FULL = 2**44  # the largest host's capacity
M = 2**53  # the scale of a burden
getcontext().prec = 70


class Failed(Exception):
    """The ledger is wrong."""


class CannotCheck(Exception):
    """The ledger may be right, but this script cannot tell."""


def require(holds, otherwise):
    if not holds:
        raise Failed(otherwise)


def canonical(value):
    return json.dumps(value, sort_keys=True, separators=(",", ":"), ensure_ascii=False)


def same(recorded, computed, what):
    found = canonical(recorded)  # as text, so that true is not 1
    due = canonical(computed)
    if found != due:
        start = max(len(os.path.commonprefix([found, due])) - 60, 0)  # noqa: RUF071 (text, not paths)
        shown = slice(start, start + 200)
        raise Failed(f"{what}: the ledger has {found[shown]!a}, and should have {due[shown]!a}")


# 1. What a ledger may hold. Anything else is refused, since a value that is not understood could skip a test.
#
# A shape is a type, a value, a range, a pattern, or one of these. `object` is for a value that is not used.
#   (a, b)   either shape        [a]   a list of a        [a, n]   a list of n of a
#   {key: a}   an object with exactly these keys

Between = namedtuple("Between", "low high")  # a decimal number in a string
COUNT = range(M)
POSITIVE = range(1, M)
PLAN = range(256)
HEX = re.compile("[0-9a-f]{64}")
BIG = re.compile("0|-?[1-9][0-9]{0,99}")
POSITIVE_BIG = re.compile("[1-9][0-9]{0,99}")
DECIMAL = re.compile(r"(0|[1-9][0-9]{0,8})(\.[0-9]{0,29}[1-9])?")
NOT_FORWARDED = ("structural", "capped", "unresolved", "empty", "raw_direction", "vetoed", "unpromising")
DOUBTS = (
    *("coarse-steps", "host-columns", "no-memory", "overload", "rules"),
    *("saturated", "short-history", "stand-ins", "units"),
)


def unused(keys):
    return dict.fromkeys(keys.split(), object)


SETTINGS = {
    **{f"{role}_scenes": POSITIVE for role in (*LEARNING, "certification")},
    "evaluation_scenes": COUNT,
    "learning_scenes": COUNT,
    "claims": ("all", "projected"),
    "claim_margin": Between("2", "1000"),
    "budget": (None, Between("0.000001", "0.5")),
    "growth": Between("0", "9"),
    "interrupted": ("finish", "recover"),
    "max_vms_per_host": COUNT,
    "max_moves": (None, POSITIVE),
    "kappa": Between("0.000001", "1000"),
    "tolerance": Between("0", "0.01"),
    "level": Between("0.000001", "0.2"),
    **unused("ranking knee overload_cost move_price z shrinkage factors guard_threshold bound seeds"),
    **unused("block_size prefix_size portfolio_size folds subsets blocks_per_seed node_cap bound_cap"),
    **unused("global96_orders evacuation_budget ils_budget alns_budget recomposition_budget"),
    **unused("gate_level shifted_level safeguard resamples generators policies"),
}


def inventory_shape(vms, hosts):
    some_vms = [range(vms)]
    some_hosts = [range(hosts)]
    group = {"label": str, "vms": some_vms}
    parts = {"label": str, "values": [str, hosts]}
    sizes = {"hosts": [COUNT, hosts], "vms": [COUNT, vms]}
    measure = {"name": ("cores", "cost", "memory"), "hosts": [COUNT, hosts], **unused("label unit places")}
    kinds = ("agent", "allowed", "closed", "pin", "width", "within")
    return {
        "capacities": [range(2**34, FULL + 1), hosts],
        "ceiling": Between("0.1", "1"),
        "clusters": [str, hosts],
        "drained": some_hosts,
        "kept": some_hosts,
        "min_hosts": [{"cluster": str, "hosts": POSITIVE, "label": str}],
        "lifted": [str],
        "offline": some_vms,
        "nowhere": some_hosts,
        "measures": [measure],
        "limits": [{"name": str, "unit": str, "places": range(19), **sizes}],
        "rules": [{"kind": kinds, "label": str, "vms": (None, some_vms), "hosts": some_hosts}],
        "apart": [group],
        "together": [group],
        "zones": (None, parts),
        "memory": (None, [COUNT, vms]),
        "mend": bool,
        "failover": ("none", "kept", "full"),
        "pairs": bool,
        "sites": (None, parts),
        "memory_use": (None, {"capacities": [range(1, FULL + 1), hosts], **unused("full unit")}),
    }


def unmeasured_shape(vms):
    """The keys that the source shares with later loads."""
    stand_in = {"vm": range(vms), "like": range(vms), "first": COUNT, "end": COUNT}
    return {
        "accepted": [{"code": DOUBTS, "message": object}],
        "supplied": {
            "stand_ins": [stand_in],
            "strays": [str],
            "spread": ("0", POSITIVE_BIG),
            "filled": COUNT,
        },
    }


def source_shape(vms, hosts):
    clock = ("instant", "wall", "seconds", "step")
    return {
        "kind": ("history", "scenes"),
        "vms": [str],
        "steps": POSITIVE,
        "horizon": POSITIVE,
        "digest": HEX,
        "placement": (None, {"hosts": [str], "action": [range(hosts), vms]}),
        "candidate": (None, {"hosts": [str], "action": [COUNT, vms]}),
        "inventory": (None, inventory_shape(vms, hosts)),
        "origins": None,
        "cohort": None,
        "stamps": (None, {"kind": clock, "origin": BIG, "length": POSITIVE_BIG}),
        "ahead": bool,
        **unmeasured_shape(vms),
        **unused("repeats caveat full_load unit reading notes warnings"),
    }


COMMITMENT = {
    "outcome": (*NOT_FORWARDED, "forwarded"),
    "action": (None, POSITIVE),
    "plans": (None, [PLAN, 3]),
    **unused("raw vetoes"),
    "claims": (None, list),
    "projection": (None, list),
}


def entry_shapes(vms, hosts, is_consolidation):
    """For each kind of entry, its body. What is recomputed and compared whole needs no shape of its own."""
    action = [range(hosts), vms]
    moves = [[COUNT, 2]]
    restarts = [{"lost": [range(hosts)], "hosts": [(None, range(hosts))]}]
    rows = {"cell": "fleet", "actions": [action], "rows": (None, HEX), "policies": dict}
    commit = {"cell": "fleet", "bank": (None, "fleet/certification"), **unused("scenes blocks")}
    if is_consolidation:
        rung = {"moves": moves, "freed": [range(hosts)], "losses": restarts, "stake": PLAN}
        ladder = {"cluster": str, "oversize": list, "rungs": [rung], **unused("stop least today")}
        commit |= {"budget": DECIMAL, "growth": DECIMAL, "ceiling": DECIMAL, "ladders": [ladder]}
        decision = {"cell": "fleet", "clusters": list, **unused("outcome saved")}
    else:
        commit |= {**rows, "moves": (None, [moves]), "restarts": (None, [restarts])}
        decision = rows
    return {
        "register": {
            "format": FORMAT,
            "signer": HEX,
            "witness": (None, HEX),
            "authority": (None, str),
            "settings": SETTINGS,
            "source": source_shape(vms, hosts),
            "study": HEX,
            "origin": str,
            "cells": ["fleet", 1],
            "banks": dict,
            **unused("software time"),
        },
        "open": {"bank": str, "seed": HEX},
        "model": {"cell": "fleet", "reference": action, "hosts": POSITIVE, **unused("mean variance factors")},
        "incumbent": {"cell": "fleet", "generator": (None, str), "action": action, **unused("pools hosts")},
        **{kind: {"cell": "fleet", "policies": object} for kind in ("search", "cover", "route")},
        "commit": commit,
        "start": {"first": COUNT},
        "timestamp": {"token": str},
        "witness": {"note": str},
        "later": {"first": COUNT, "steps": POSITIVE, "digest": HEX, "notes": object, **unmeasured_shape(vms)},
        "decision": {**decision, "recovered": bool},
        "evaluation": {**rows, "totals": object},
        "analysis": {"tables": object},
        "resume": {"time": object},
        "close": {"secret": None, "seed": None, **unused("time results_digest")},
    }


def fits(value, shape):
    """For a shape that holds no other."""
    if isinstance(shape, type):
        return shape in (object, type(value))
    if isinstance(shape, range):
        return type(value) is int and value in shape
    if isinstance(shape, re.Pattern):
        return type(value) is str and shape.fullmatch(value)
    if isinstance(shape, Between):
        return fits(value, DECIMAL) and Fraction(shape.low) <= Fraction(value) <= Fraction(shape.high)
    return type(value) is type(shape) and value == shape


def check_shape(value, shape, path):
    if type(shape) is tuple:
        if not any(fits(value, choice) for choice in shape[:-1]):
            check_shape(value, shape[-1], path)
    elif type(shape) is list:
        require(type(value) is list, f"{path} is not a list")
        require(shape[1:] in ([], [len(value)]), f"{path} has {len(value)} items, which is not right")
        for item in value:
            check_shape(item, shape[0], path)
    elif type(shape) is dict:
        require(type(value) is dict, f"{path} is not an object")
        odd = sorted(value.keys() ^ shape.keys())
        require(not odd, f"{path} has unknown keys, or lacks some: {ascii(odd)[:200]}")
        for key in shape:
            check_shape(value[key], shape[key], f"{path}.{key}")
    elif not fits(value, shape):
        raise Failed(f"{path} is {ascii(value)[:200]}, which is not a known value")


# 2. The record: who signed what, in which order, and about which loads.


def hashed(text):
    return sha256(text.encode()).hexdigest()


def digest(runs):
    total = sha256()
    for run in runs:
        total.update(struct.pack(f"<{len(run)}q", *run))
    return total.hexdigest()


def fingerprint(key):
    return "sha256:" + sha256(bytes.fromhex(key)).hexdigest()


def check_signature(key, signature, text):
    prime = 2**255 - 19
    y = int.from_bytes(bytes.fromhex(key), "little") % 2**255
    of_small_order = y * (y * y - 1) * (121666 * (2 * y * y - 1) - 121665 * y**4) % prime == 0
    require(y < prime and not of_small_order, f"anyone can sign with the key {key}")
    Ed25519PublicKey.from_public_bytes(bytes.fromhex(key)).verify(signature, text.encode())


def merkle_root(leaves):
    if len(leaves) == 1:
        return sha256(b"\0" + leaves[0]).digest()
    left = 2 ** ((len(leaves) - 1).bit_length() - 1)
    return sha256(b"\1" + merkle_root(leaves[:left]) + merkle_root(leaves[left:])).digest()


def read_chain(folder):
    """The entries, each of which is signed and names the one before it."""
    entries = []
    previous = "0" * 64
    for seq, line in enumerate((folder / "entries.jsonl").read_bytes().splitlines()):
        entry = json.loads(line)
        kind = entry["kind"]
        body = json.loads(entry["body"])
        if seq == 0:
            signer = body["signer"]
            if body["format"] != FORMAT:
                raise CannotCheck(f"this script checks only format {FORMAT}; use `cara-audit verify`")
        text = canonical(body)
        digits = hashed(f"cara-audit/1 entry\n{seq}\n{kind}\n{previous}\n{text}")
        signature = bytes.fromhex(entry.pop("signature"))
        same(
            entry, {"seq": seq, "kind": kind, "body": text, "prev_hash": previous, "hash": digits}, "an entry"
        )
        check_signature(signer, signature, f"cara-audit/1 signature\n{digits}")
        entries.append(entry | {"body": body})
        previous = digits
    return entries


class Ledger:
    def __init__(self, folder):
        self.folder = folder
        self.entries = read_chain(folder)
        self.kinds = [entry["kind"] for entry in self.entries]
        self.body = {entry["kind"]: entry["body"] for entry in self.entries}
        self.register = self.entries[0]["body"]
        self.source = self.register["source"]
        self.settings = self.register["settings"]
        if "close" not in self.kinds or self.source["kind"] in ("synthetic", "trace"):
            raise CannotCheck("it is not the finished ledger of one fleet")
        study = hashed(canonical({"settings": self.settings, "source": self.source}))
        same(self.register["study"], study, "the study")
        self.check_shapes()
        self.commit = self.body["commit"]
        self.decision = self.body["decision"]
        self.level = Fraction(self.settings["level"])
        self.later = self.body["later"]["steps"] if "later" in self.body else 0
        self.is_history = self.source["kind"] == "history"
        self.inventory = self.source["inventory"]
        self.nowhere = self.inventory["nowhere"] if self.inventory else []  # the homes of VMs to be made
        self.new = [vm for host in self.nowhere for vm in guests(self.source["placement"]["action"], host)]

    def check_shapes(self):
        vms = len(self.source["vms"])
        placement = self.source["placement"]
        shapes = entry_shapes(vms, len(placement["hosts"]) if placement else vms, self.settings["budget"])
        for entry in self.entries:
            require(entry["kind"] in shapes, f"{entry['kind']!a} is not a known kind of entry")
            check_shape(entry["body"], shapes[entry["kind"]], entry["kind"])

    def check_registration(self):
        """Its parts must agree with each other."""
        source = self.source
        same(self.register["origin"], "cara-audit/" + source["digest"][:32], "the origin")
        require(self.register["witness"] != self.register["signer"], "the signer is the witness")
        require(len(set(source["vms"])) == len(source["vms"]), "two VMs have one name")
        if source["placement"]:
            hosts = source["placement"]["hosts"]
            require(len(set(hosts)) == len(hosts), "two hosts have one name")
        same(bool(source["inventory"]), bool(source["placement"]), "whether there is an inventory")
        same(bool(source["stamps"]), source["kind"] == "history", "whether the steps have times")
        if source["ahead"]:
            require(source["stamps"] and self.settings["learning_scenes"], "only a history can be ahead")
        if self.register["authority"] is not None:
            require(source["ahead"] and self.dated(), "only a dated history that is ahead can be stamped")
        inventory = self.inventory or {}
        if self.settings["budget"]:
            require(inventory["failover"] != "kept", "a consolidation has full failover, or none")
        else:
            require(self.settings["evaluation_scenes"], "only a consolidation may register no Evaluation")
            require(self.settings["growth"] == "0", "only a consolidation has growth")
            require(not inventory.get("memory_use"), "only a consolidation has memory in use")
        require(set(self.nowhere) <= set(inventory.get("drained", ())), "a host that is not real takes VMs")
        for group in inventory.get("together", ()):
            kinds = {vm in self.new for vm in group["vms"]}
            require(inventory["mend"] or len(kinds) == 1, "a new VM may be parted from its partner")
        if inventory.get("pairs") or inventory.get("sites"):
            require(self.settings["budget"] and inventory["failover"] == "full", "losses go untested")

    def dated(self):
        return self.source["stamps"] and self.source["stamps"]["kind"] in ("instant", "wall")

    def steps_of_search(self):
        due = ["open fleet/fit", "open fleet/search", "model", "incumbent"]
        if self.body["incumbent"]["generator"]:
            due.append("search")
            for stage in ("cover", "route"):
                if stage in self.kinds:
                    due += [f"open fleet/{stage}", stage]
            if self.commit["rows"]:
                due.append("open fleet/guard")
        return due

    def due_order(self):
        """Above all, the commitment comes before Certification opens."""
        is_tested = self.commit["bank"]
        planning = ["open fleet/learning"] if self.settings["budget"] else self.steps_of_search()
        due = ["register", *planning, "commit"]
        if is_tested and self.register["authority"] is not None:
            due += ["start", "timestamp"]
        if self.register["witness"]:
            due.append("witness")
        if is_tested:
            due += [*(["later"] if self.source["ahead"] else []), "open fleet/certification"]
        newest = ["open fleet/evaluation"] if "evaluation" in self.banks else []
        if self.settings["budget"]:
            return [*due, *(newest if is_tested else []), "decision", "close"]
        due += [*newest, "decision"] if self.is_history else ["decision", *newest]
        return [*due, *(["evaluation"] if newest else []), "analysis", "close"]

    def check_order(self):
        steps = [f"open {e['body']['bank']}" if e["kind"] == "open" else e["kind"] for e in self.entries]
        same([step for step in steps if step != "resume"], self.due_order(), "the order of entries")
        require(steps[0] == "register" and steps[-1] == "close", "an entry lies outside the run")
        given_up = False
        if self.commit["bank"] and self.settings["interrupted"] == "recover":
            given_up = "resume" in steps[steps.index("open fleet/certification") : steps.index("decision")]
        same(self.decision["recovered"], given_up, "whether a crash ended the test")

    def check_witness(self):
        """The time at which the witness cosigned the commitment."""
        size = self.kinds.index("start" if "start" in self.kinds else "commit") + 1
        root = merkle_root([bytes.fromhex(entry["hash"]) for entry in self.entries[:size]])
        text = f"{self.register['origin']}\n{size}\n{b64encode(root).decode()}\n"
        head, lines = self.body["witness"]["note"].split("\n\n")
        same(head + "\n", text, "the checkpoint that was cosigned")
        signed, cosigned = (b64decode(line.split(" ")[2])[4:] for line in lines.splitlines())
        time = int.from_bytes(cosigned[:8], "big")
        check_signature(self.register["signer"], signed, text)
        check_signature(self.register["witness"], cosigned[8:], f"cosignature/v1\ntime {time}\n{text}")
        return time

    def check_span(self):
        """Later loads start at the first step after the history, the committed start and the cosignature."""
        first = self.source["steps"]
        if "start" in self.body:
            require(self.body["start"]["first"] >= first, "the committed start lies inside the history")
            first = self.body["start"]["first"]
        if "witness" in self.body:
            time = self.check_witness()
            if self.dated():
                stamps = self.source["stamps"]
                first = max(first, (time * 10**6 - int(stamps["origin"])) // int(stamps["length"]) + 1)
        if self.later:
            same(self.body["later"]["first"], first, "the first later step")

    def read_loads(self):
        """They must be those that were signed: a series for each VM, and then any of memory in use."""
        series = len(self.source["vms"]) * (2 if self.inventory and self.inventory["memory_use"] else 1)
        steps = self.source["steps"]
        total = steps + self.later
        table = pyarrow.parquet.read_table(self.folder / "loads.parquet")
        same(table.num_rows, series * total, "the number of loads")
        table = table.sort_by([("vm", "ascending"), ("step", "ascending")])
        self.loads = []
        for vm in range(series):
            rows = table.slice(vm * total, total).to_pydict()
            require(set(rows["vm"]) == {vm} and rows["step"] == [*range(total)], f"VM {vm} lacks a load")
            require(min(rows["load"]) >= 0, f"a load of VM {vm} is negative")
            self.loads.append(array("q", rows["load"]))
        same(self.source["digest"], digest(run[:steps] for run in self.loads), "the loads")
        if self.later:
            same(self.body["later"]["digest"], digest(run[steps:] for run in self.loads), "the later loads")

    def deal_scenes(self):
        """For each bank, the first step of each scene. Certification shares none with the rest."""
        horizon = self.source["horizon"]
        learning = self.settings["learning_scenes"] * horizon
        self.banks = {}
        start = 0
        early = ("learning",) if self.settings["budget"] else LEARNING
        for role in early if self.source["ahead"] else (*early, "certification", "evaluation"):
            size = self.settings[f"{role}_scenes"] * horizon
            if learning and role in early:
                start = learning - size
            require(0 <= start <= self.source["steps"] - size, f"the {role} bank lies outside the loads")
            if size:
                self.banks[role] = range(start, start + size, horizon)
            start += size
        if self.later:
            start = self.source["steps"]
            middle = start + self.settings["certification_scenes"] * horizon
            spare, odd_steps = divmod(start + self.later - middle, horizon)
            require(0 <= spare <= self.settings["evaluation_scenes"] and not odd_steps, "stray later loads")
            self.banks["certification"] = range(start, middle, horizon)
            if spare:
                self.banks["evaluation"] = range(middle, start + self.later, horizon)

    def check_banks(self):
        """Each bank holds the scenes that the registration promised."""
        seeds = {}
        promised = {}
        for role, bank in self.banks.items():
            name = f"fleet/{role}"
            seeds[name] = digest(run[start : start + bank.step] for start in bank for run in self.loads)
            if bank.start < self.source["steps"]:
                promised[name] = hashed(f"cara-audit/1 bank\n{self.register['study']}\n{name}\n{seeds[name]}")
        same(self.register["banks"], promised, "the banks' commitments")
        for entry in self.entries:
            if entry["kind"] == "open":
                same(entry["body"]["seed"], seeds[entry["body"]["bank"]], "the seed of a bank")


def unmeasured_share(ledger, supplied, steps):
    """Of Certification's loads among these stored steps. What is said of them must agree with the loads."""
    count = len(ledger.source["vms"])
    bank = ledger.banks.get("certification", range(0))
    tested = [step for step in range(bank.start, bank.stop) if step in steps]
    totals = [sum(run[step] for run in ledger.loads[:count]) for step in tested]
    require(set(supplied["strays"]).isdisjoint(ledger.source["vms"]), "a registered VM is called a stray")
    stood, total = int(supplied["spread"]), sum(totals)
    require(stood <= total and supplied["filled"] <= count * len(tested), "more is supplied than tested")
    copies = {one["vm"]: one["like"] for one in supplied["stand_ins"] if one["first"] == one["end"]}
    require(all(copies.get(vm, vm) not in ledger.new for vm in ledger.new), "a new VM is like no real one")
    for one in supplied["stand_ins"]:
        vm, like = one["vm"], one["like"]
        require(ledger.is_history and ledger.inventory, "only a history with a placement has stand-ins")
        require(vm != like and one["first"] <= one["end"] <= len(steps), f"VM {vm} has a false stand-in")
        own = steps[one["first"] : one["end"]]
        for run, least in zip(ledger.loads[vm::count], ledger.loads[like::count], strict=True):
            require(all(run[k] >= least[k] for k in steps if k not in own), f"VM {vm} is below its stand-in")
        load = sum(ledger.loads[vm][step] for step in tested if step not in own)
        stood, total = (stood, total - load) if vm in ledger.new else (stood + load, total)
    filled = max(supplied["filled"], count * totals.count(0))
    return Fraction(stood if total else 0, total or 1) + Fraction(filled, count * len(tested) or 1)


def is_saturated(ledger, host):
    size = ledger.inventory["capacities"][host]
    steps = ledger.source["steps"]
    runs = [ledger.loads[vm][:steps] for vm in guests(ledger.source["placement"]["action"], host)]
    percent = [Fraction(100 * sum(loads), size) for loads in zip(*runs, strict=True)]
    full = sum(95 <= value <= 102 for value in percent)
    return 50 * full > steps and 10 * sum(value > 102 for value in percent) <= full


def raised_doubts(ledger):
    """Those of the registration, but for stand-ins."""
    inventory = ledger.inventory
    if not inventory:
        return
    today = moved(ledger.source["placement"]["action"], ledger.new, None)
    known = inventory["lifted"] + [limit["name"] for limit in inventory["limits"] if any(limit["vms"])]
    has_memory = "memory" in known or inventory["memory_use"]
    if (ledger.settings["budget"] or inventory["drained"]) and not has_memory:
        yield "no-memory"
    if not ledger.settings["budget"]:
        actions = today, ledger.body["model"]["reference"]
        before, after = (sum(row[1] for row in replay(ledger, action, "search")) for action in actions)
        host_steps = ledger.body["model"]["hosts"] * ledger.source["horizon"] * len(ledger.banks["search"])
        if after > before and 100 * after > host_steps:
            yield "overload"
    elif stamps := ledger.source["stamps"]:
        seconds = Fraction(int(stamps["length"]), 10**6)
        steps = ledger.settings["certification_scenes"] * ledger.source["horizon"]
        if stamps["kind"] == "step" or steps * seconds < 561_600:
            yield "short-history"
        if stamps["kind"] != "step" and seconds > 1800:
            yield "coarse-steps"
        if any(is_saturated(ledger, host) for host in set(today) - {None}):
            yield "saturated"


def check_doubts(ledger):
    """The doubts that were accepted. Among them must be each whose cause shows in the ledger."""
    steps = ledger.source["steps"]
    parts = [(ledger.source, range(steps), set(raised_doubts(ledger)))]
    if ledger.later:
        parts.append((ledger.body["later"], range(steps, steps + ledger.later), set()))
    every = set()
    for body, span, raised in parts:
        if unmeasured_share(ledger, body["supplied"], span) > Fraction(1, 10) and ledger.is_history:
            raised.add("stand-ins")
        accepted = {doubt["code"] for doubt in body["accepted"]}
        require(raised <= accepted, f"these doubts were not accepted: {sorted(raised - accepted)}")
        every |= accepted
    return sorted(every)


# 3. The rules: can the moves be made? An action, like `where`, gives the host of each VM.


def guests(where, host):
    return [vm for vm, at in enumerate(where) if at == host]


def moved(where, vms, host):
    return [host if vm in vms else at for vm, at in enumerate(where)]


class Rules:
    def __init__(self, ledger):
        self.inventory = ledger.inventory
        self.settings = ledger.settings
        self.home = ledger.source["placement"]["action"]
        self.vms = range(len(self.home))
        self.cluster = self.inventory["clusters"]
        self.hosts = range(len(self.cluster))
        self.drained = set(self.inventory["drained"])
        self.zone = self.inventory["zones"]["values"] if self.inventory["zones"] else self.hosts
        require(self.drained.isdisjoint(self.inventory["kept"]), "a host is both drained and kept")
        rules = self.inventory["rules"]
        require(not any(rule["hosts"] for rule in rules if rule["kind"] in ("agent", "pin")), "a rule is lax")
        self.agents = {vm for rule in rules if rule["kind"] == "agent" for vm in rule["vms"]}
        self.least = {one["cluster"]: one["hosts"] for one in self.inventory["min_hosts"]}
        require(self.least.keys() <= set(self.cluster), "min_hosts names no cluster")
        limits = {limit["name"] for limit in self.inventory["limits"]}
        require(limits.isdisjoint(self.inventory["lifted"]), "a limit is both kept and lifted")

    def denials(self, vm, host):
        """The kinds of rule that keep the VM off the host."""
        rules = [rule for rule in self.inventory["rules"] if rule["vms"] is None or vm in rule["vms"]]
        kinds = {rule["kind"] for rule in rules if host not in rule["hosts"]}
        if self.cluster[host] != self.cluster[self.home[vm]]:
            kinds.add("cluster")
        if host in self.drained:
            kinds.add("drain")
        return kinds

    def partners(self, kind, vm):
        """The VMs that share a label of `apart` or `together` with this one."""
        return {other for rule in self.inventory[kind] if vm in rule["vms"] for other in rule["vms"]} - {vm}

    def sizes(self, vms):
        return [sum(limit["vms"][vm] for vm in vms) for limit in self.inventory["limits"]]

    def has_room(self, where, host):
        vms = guests(where, host)
        if 0 < self.settings["max_vms_per_host"] < len(vms):
            return False
        room = [limit["hosts"][host] for limit in self.inventory["limits"]]
        return all(size <= most for size, most in zip(self.sizes(vms), room, strict=True))

    def is_apart(self, where, vm):
        return all(self.zone[where[other]] != self.zone[where[vm]] for other in self.partners("apart", vm))

    def is_legal(self, where, vm, host):
        if host == where[vm] or self.denials(vm, host):
            return False
        after = moved(where, [vm], host)
        return self.has_room(after, host) and self.is_apart(after, vm)

    def follow(self, moves, vms, hosts):
        """The action that legal moves leave. It must keep the rules as far as these VMs and hosts go."""
        action = self.home
        for number, (vm, host) in enumerate(moves, 1):
            is_legal = vm in vms and host in hosts and self.is_legal(action, vm, host)
            require(is_legal, f"move {number}, of VM {vm}, breaks a rule or a limit")
            action = moved(action, [vm], host)
        for vm, count in Counter(vm for vm, _ in moves).items():
            require(count <= 2 and action[vm] != self.home[vm], f"VM {vm} moves more than it needs to")
        mend = self.inventory["mend"]
        for vm in vms:
            require(action[vm] not in self.drained or vm in self.agents, f"VM {vm} is left on a drained host")
            for other in self.partners("together", vm):
                if mend or self.home[vm] == self.home[other]:
                    require(action[vm] == action[other], f"VMs {vm} and {other} are parted")
            if mend:
                is_mended = self.has_room(action, action[vm]) and self.is_apart(action, vm)
                require(is_mended and "allowed" not in self.denials(vm, action[vm]), f"VM {vm} is in breach")
        return action

    def check_count(self, count):
        require(count <= (self.settings["max_moves"] or count), "too many VMs move")

    def stays_down(self, vm, lost):
        others = [host for host in self.hosts if host not in lost]
        return all(self.denials(vm, host) & {"agent", "allowed", "cluster"} for host in others)

    def may_restart(self, vm, host):
        return self.denials(vm, host) <= {"pin"}

    def restart(self, action, loss, barred=()):
        """Where each VM is after a loss, by restarts that keep the rules. One that stays down is on None."""
        lost = loss["lost"]
        goals = dict(zip([vm for vm in self.vms if action[vm] in lost], loss["hosts"], strict=True))
        after = [goals.get(vm, action[vm]) for vm in self.vms]
        for vm, host in goals.items():
            same(host is None, self.stays_down(vm, lost), f"whether VM {vm} stays down")
            if host is not None:
                is_open = host not in lost and host not in barred
                require(is_open and self.may_restart(vm, host), f"VM {vm} restarts where it may not")
                require(self.has_room(after, host), f"host {host} has no room if {lost} is lost")
                for other in self.partners("together", vm):
                    require(goals.get(other) in (host, None), f"a restart parts VMs {vm} and {other}")
        return after

    def finds_restarts(self, action, lost):
        """The depth-first rule that settles whether, in a repair, the loss of one host has restarts."""
        groups = []
        for vm in guests(action, lost):
            if not self.stays_down(vm, [lost]):
                joined = [group for group in groups if self.partners("together", vm) & set(group)]
                groups = [group for group in groups if group not in joined] + [sorted(chain([vm], *joined))]
        groups.sort(key=lambda group: ([-size for size in self.sizes(group)], group))
        tries = 0

        def place(where, waiting):
            nonlocal tries
            if not waiting:
                return True
            for host in self.hosts:
                if host != lost and all(self.may_restart(vm, host) for vm in waiting[0]):
                    after = moved(where, waiting[0], host)
                    if self.has_room(after, host):
                        tries += 1
                        if tries <= len(groups) + 1000 and place(after, waiting[1:]):
                            return True
            return False

        return place(action, groups)


# 4. The tests that a repair and a consolidation are made of.


def cell(ratio):
    """floor(2^40 log(top / bottom)), from the leading 256 bits of each."""
    top, bottom = ratio
    drop = max(min(top, bottom).bit_length() - 256, 0)
    return math.floor((Decimal(top >> drop) / Decimal(bottom >> drop)).ln() * 2**40)


def c53(share):
    return math.floor(Fraction(share) * M + Fraction(1, 2))


def sign_test(harmed, helped, level):
    """`level` over the binomial tail, as a top and a bottom. It passes from 1 up."""
    tail = sum(math.comb(harmed + helped, k) for k in range(harmed + 1))
    return 2 ** (harmed + helped) * level.numerator, tail * level.denominator


def bet(plan, gains, level):
    """`level` times the wealth of a bet on these gains, as a top and a bottom. It passes from 1 up."""
    stake = 256 * (M + 1)
    wealth = math.prod(stake + plan * (gain - 1) for gain in gains)
    return wealth * level.numerator, stake ** len(gains) * level.denominator


def bar(level):
    """ceil(424 t^2 / (7 + t^2)), where Student's law with 7 degrees of freedom has `level` above t."""
    for least in range(424):
        sine = math.sqrt(least / 424)
        cosine = math.sqrt(1 - least / 424)
        within = math.asin(sine) + sine * (cosine + 2 / 3 * cosine**3 + 8 / 15 * cosine**5)
        if 1 / 2 - within / math.pi <= level:
            return least
    return 424


def edges(scenes):
    return [k * scenes // 8 for k in range(9)]


def block_sums(gains):
    return [sum(gains[start:stop]) for start, stop in pairwise(edges(len(gains)))]


def is_steady(blocks, level):
    """The block test."""
    return sum(blocks) > 0 and 53 * sum(blocks) ** 2 >= bar(level) * sum(gain**2 for gain in blocks)


def capacity(ledger, host):
    if not ledger.inventory:
        return FULL
    return math.floor(Fraction(ledger.inventory["ceiling"]) * ledger.inventory["capacities"][host])


def bearable(ledger, size, factor=1):
    """The greatest load that, times the factor, is no overload of a host of this size."""
    return (size + math.floor(Fraction(ledger.settings["tolerance"]) * size)) // factor


Overload = namedtuple("Overload", "steps excess")  # each has a value for each scene


@lru_cache(maxsize=2**12)  # a loss leaves most hosts as they were
def overload(ledger, role, series, most):
    """How often, and by how much, the sum of these series of loads is over `most` on a bank."""
    bank = ledger.banks[role]
    found = Overload([], [])
    for start in bank:
        runs = [ledger.loads[row][start : start + bank.step] for row in series]
        over = [load - most for load in map(sum, zip(*runs, strict=True)) if load > most]
        found.steps.append(len(over))
        found.excess.append(sum(over))
    return found


def check_committed_test(ledger):
    scenes = ledger.settings["certification_scenes"]
    blocks = {"edges": edges(scenes), "bar": bar(ledger.level)} if ledger.is_history else None
    same([ledger.commit["scenes"], ledger.commit["blocks"]], [scenes, blocks], "the committed test")


def headline(ledger, outcome):
    if outcome == "released":
        return f"RELEASED, on {ledger.commit['scenes']} scenes at the level {ledger.settings['level']}."
    return f"KEPT the incumbent: the outcome is {outcome!a}."


def in_words(ledger, moves):
    source = ledger.source
    return [f"  Move {source['vms'][vm]!r} to {source['placement']['hosts'][host]!r}." for vm, host in moves]


# 5. A repair is released exactly if it was committed, its claims pass, and nothing got worse.


def check_baseline(ledger):
    """The incumbent, which a repair is compared with, in words."""
    incumbent = ledger.commit["actions"][0]
    same(incumbent, ledger.body["incumbent"]["action"], "the incumbent")
    placement = ledger.source["placement"]
    if placement is None:
        return "a placement that the run made itself, since none was registered"
    same(incumbent, ledger.body["model"]["reference"], "the reference")
    inventory = ledger.source["inventory"]
    drained = inventory["drained"]
    same(ledger.body["model"]["hosts"], len(placement["hosts"]) - len(drained), "the number of hosts")
    left = [host for host, now in zip(placement["action"], incumbent, strict=True) if host != now]
    if not left:
        return "the registered placement"
    others = sum(host not in drained for host in left)
    agents = Rules(ledger).agents
    must_leave = [vm for vm, host in enumerate(placement["action"]) if host in drained and vm not in agents]
    is_needed = inventory["mend"] or must_leave
    require(is_needed, "the incumbent is not the registered placement")
    return (
        "NOT the registered placement, but the necessary moves. No test certifies them, and a poor choice\n"
        f"flatters a repair. VMs moved: {len(left)}, of which from hosts that are not drained: {others}"
    )


def check_actions(ledger):
    """The incumbent and each committed repair can be reached, and have the restarts that they must."""
    commit = ledger.commit
    failover = ledger.inventory["failover"] if ledger.inventory else "none"
    same(commit["moves"] is None, not ledger.inventory, "whether moves are left out")
    same(commit["restarts"] is None, failover == "none", "whether restarts are left out")
    if not ledger.inventory:
        return
    rules = Rules(ledger)
    for action, moves in zip(commit["actions"], commit["moves"], strict=True):
        same(rules.follow(moves, rules.vms, rules.hosts), action, "the placement after the moves")
        rules.check_count(len(dict(moves)))
    if failover == "none":
        return
    reference = commit["actions"][0]
    is_today = reference == rules.home and not ledger.inventory["mend"]  # then it may lack restarts
    for action, losses in zip(commit["actions"], commit["restarts"], strict=True):
        covered = [[host] for host in sorted(set(action)) if rules.finds_restarts(action, host)]
        same([loss["lost"] for loss in losses], covered, "the hosts that have restarts")
        for loss in losses:
            rules.restart(action, loss)
        for host in set(action):
            if [host] not in covered and not (is_today and action == reference):
                may_lack = failover == "kept" and not rules.finds_restarts(reference, host)
                require(may_lack, f"the VMs of host {host} cannot restart")


def replay(ledger, action, role):
    """An action's row in each scene: the hosts that were overloaded, their steps, and the excess."""
    rows = [[0, 0, 0] for _ in ledger.banks[role]]
    for host in set(action) - {None}:
        vms = tuple(guests(action, host))
        size = capacity(ledger, host)
        steps = overload(ledger, role, vms, bearable(ledger, size)).steps
        excess = overload(ledger, role, vms, size).excess
        for scene, row in enumerate(rows):
            row[0] += min(steps[scene], 1)
            row[1] += steps[scene]
            row[2] += excess[scene]
    return rows


def checked_rows(ledger, kind, role):
    """The rows of each of an entry's actions, which must be those that it records."""
    rows = [replay(ledger, action, role) for action in ledger.body[kind]["actions"]]
    same(ledger.body[kind]["rows"], digest(row for scenes in rows for row in scenes), f"the {role} replay")
    seq = ledger.kinds.index(kind)
    due = []
    for action, scenes in enumerate(rows):
        due += [(seq, action, scene, *row) for scene, row in enumerate(scenes)]
    table = pyarrow.parquet.read_table(ledger.folder / "burdens.parquet", filters=[("seq", "=", seq)])
    require(sorted(zip(*table.to_pydict().values(), strict=True)) == due, f"the {role} rows are altered")
    return rows


def as_big(numbers):
    return [str(number) for number in numbers]


def measures(ledger, row):
    """One scene's burdens: as the block test counts them, and as shares in units of 2^-53 for the bets."""
    hosts, steps, excess = row
    all_hosts = ledger.body["model"]["hosts"]
    all_steps = all_hosts * ledger.source["horizon"]
    severity = c53(min(float(excess) / FULL / all_steps / float(ledger.settings["kappa"]), 1))
    counted = {"J": min(hosts, 1), "V": hosts, "R": steps, "S": severity, "raw": excess}
    shares = {"V share": c53(hosts / all_hosts), "R share": c53(steps / all_steps), "S share": severity}
    return counted | shares


def compare(ledger, plans, incumbent, repair):
    """The evidence, from their rows, that the repair is better: a sign test for J, and a bet for the rest."""
    gains = {}
    for old, new in zip(incumbent, repair, strict=True):
        after = measures(ledger, new)
        for name, before in measures(ledger, old).items():
            gains.setdefault(name, []).append(before - after[name])
    harmed = gains["J"].count(-1)
    helped = gains["J"].count(1)
    ratios = [sign_test(harmed, helped, ledger.level)]
    for burden, plan in zip("VRS", plans, strict=True):
        ratios.append(bet(plan, gains[f"{burden} share"], ledger.level))
    test = {
        "candidate_only": harmed,
        "incumbent_only": helped,
        "cells": as_big(cell(ratio) for ratio in ratios),
        "passes": [top >= bottom for top, bottom in ratios],
        "gains": as_big(sum(gains[name]) for name in (*BURDENS, "raw")),
        "block_gains": None,
        "block_passes": None,
        "newest": None,
    }
    if ledger.is_history:
        blocks = [block_sums(gains[burden]) for burden in BURDENS]
        test["block_gains"] = [as_big(sums) for sums in blocks]
        test["block_passes"] = [is_steady(sums, ledger.level) for sums in blocks]
    return test


def projected_claims(ledger, made):
    """The burdens that the Guard scenes show to be promising."""
    rows = checked_rows(ledger, "commit", "guard")
    before = rows[0]
    after = rows[made["action"]]
    test = compare(ledger, made["plans"], before, after)
    floor = cell(ledger.level.as_integer_ratio())
    projection = {}
    for burden, found in zip(BURDENS, test["cells"], strict=True):
        projection[burden] = floor + (int(found) - floor) * ledger.commit["scenes"] // len(before)
    same(made["projection"], as_big(projection.values()), "the projection")
    margin = Fraction(ledger.settings["claim_margin"])
    j_halves = 2 * sum(row[0] > 0 for row in after) <= sum(row[0] > 0 for row in before)
    comfortable = []
    for index, burden in enumerate(BURDENS):
        holds = projection[burden] >= cell(margin.as_integer_ratio())
        if holds and ledger.is_history:
            holds = is_steady([int(gain) for gain in test["block_gains"][index]], ledger.level / margin)
        if holds and (burden != "J" or j_halves):
            comfortable.append(burden)
    if comfortable not in ([], ["J"]):  # J is never claimed alone
        return comfortable
    best = max("VRS", key=projection.get)
    return [best] if projection[best] >= 0 else []


def passes(ledger, test, claims):
    for index in map([*BURDENS].index, claims):
        if not test["passes"][index] or (ledger.is_history and not test["block_passes"][index]):
            return False
    return ledger.settings["claims"] == "all" or all(int(gain) >= 0 for gain in test["gains"])


def try_repair(ledger, made, claims):
    """The outcome of a repair that was forwarded, and its test."""
    require(claims and ledger.commit["bank"], "a repair was forwarded with no claim, or to no test")
    actions = ledger.decision["actions"][:2]
    same(actions[1], ledger.commit["actions"][made["action"]], "the tested repair")
    test = compare(ledger, made["plans"], *checked_rows(ledger, "decision", "certification")[:2])
    if not passes(ledger, test, claims):
        return "rejected", test
    if ledger.is_history and "evaluation" in ledger.banks:
        rows = [replay(ledger, action, "evaluation") for action in actions]
        test["newest"] = compare(ledger, made["plans"], *rows)["gains"]
        if any(int(gain) < 0 for gain in test["newest"]):
            return "rejected", test
    return "released", test


def check_repair(ledger):
    baseline = check_baseline(ledger)
    check_actions(ledger)
    commit = ledger.commit
    decision = ledger.decision
    same(decision["actions"][0], commit["actions"][0], "the incumbent that was tested")
    made = commit["policies"]["cara"]
    check_shape(made, COMMITMENT, "commit.policies.cara")
    claims = None
    if made["action"]:
        claims = [*BURDENS] if ledger.settings["claims"] == "all" else projected_claims(ledger, made)
    same(made["claims"], claims, "the claims")
    own = "incumbent" if ledger.body["incumbent"]["generator"] else "structural"
    outcome, test = made["outcome"], None
    if decision["recovered"]:
        own = outcome = "recovered"
    elif outcome == "forwarded":
        outcome, test = try_repair(ledger, made, claims)
    is_released = outcome == "released"
    same(decision["policies"]["incumbent"], {"outcome": own, "action": 0, "test": None}, "the incumbent")
    due = {"outcome": outcome, "action": int(is_released), "test": test}
    same(decision["policies"]["cara"], due, "the decision")
    lines = [headline(ledger, outcome)]
    if is_released:
        lines.append(f"Shown to fall: {', '.join(f'{BURDENS[burden]} ({burden})' for burden in claims)}.")
    if commit["moves"]:
        lines += in_words(ledger, commit["moves"][made["action"] if is_released else 0])
    return [*lines, f"Baseline: {baseline}."]


# 6. A consolidation. Each cluster tests its rungs in order, each in every condition, until one fails.

# Where each VM is, the hosts whose overload counts, and the VMs whose load does not.
Condition = namedtuple("Condition", "where hosts uncounted")


class Cluster:
    def __init__(self, ledger, rules, name):
        self.ledger = ledger
        self.rules = rules
        self.name = name
        self.hosts = [host for host in rules.hosts if rules.cluster[host] == name]
        self.vms = [vm for vm in rules.vms if rules.home[vm] in self.hosts]
        self.memory = ledger.inventory["memory_use"]
        self.budget = Fraction(ledger.settings["budget"])
        self.growth = 1 + Fraction(ledger.settings["growth"])
        self.least_reserve = 1100 if ledger.is_history else 1000
        self.oversize = [vm for vm in self.vms if vm not in rules.agents and self.is_oversize(vm)]

    def factor(self, condition, reserve):
        return self.growth * Fraction(reserve, 1000) if condition == 0 else self.growth

    def times(self, role):
        return len(self.ledger.banks[role]) * self.ledger.source["horizon"]

    def is_oversize(self, vm):
        hosts = set(self.hosts) - self.rules.drained or [self.rules.home[vm]]
        largest = max(capacity(self.ledger, host) for host in hosts)
        most = bearable(self.ledger, largest, Fraction(self.least_reserve, 1000))
        found = overload(self.ledger, "learning", (vm,), most)
        return sum(found.steps) > self.budget * self.times("learning")

    def is_set_aside(self, action, host):
        vms = guests(action, host)
        others = [other for other in self.hosts if other != host]
        for vm in vms:
            could_leave = vm not in self.oversize and any(not self.rules.denials(vm, to) for to in others)
            if could_leave or self.rules.home[vm] != host:
                return False
        return any(vm in self.oversize for vm in vms)

    def due_losses(self, action, freed):
        inventory = self.ledger.inventory
        if inventory["failover"] == "none":
            return []
        on = [host for host in self.hosts if host not in freed]
        losses = [[host] for host in on]
        if inventory["pairs"]:
            losses += [list(pair) for pair in combinations(on, 2)]
        if inventory["sites"]:
            values = inventory["sites"]["values"]
            sites = [[host for host in on if values[host] == value] for value in sorted(set(values))]
            losses += [site for site in sites if len(site) > 1]
        losses = [lost for lost in losses if set(lost) & set(action)]
        require(on not in losses, "a loss would leave the cluster no host")
        return losses

    def conditions(self, rung):
        """Those of a rung that keeps every rule: all hosts up, and then each loss."""
        rules = self.rules
        action = rules.follow(rung["moves"], self.vms, self.hosts)
        for vm, host in rung["moves"]:
            if self.ledger.inventory["zones"] and rules.partners("apart", vm) - set(self.vms):
                same(rules.zone[host], rules.zone[rules.home[vm]], f"the zone that VM {vm} must stay in")
        freed = set(rung["freed"])
        in_use = {action[vm] for vm in self.vms if vm not in rules.agents}
        can_go = set(self.hosts) - in_use - set(self.ledger.inventory["kept"])
        same(rung["freed"], sorted(freed), "the freed hosts")
        require(rules.drained & set(self.hosts) <= freed <= can_go, "a rung frees the wrong hosts")
        left = len(self.hosts) - len(freed)
        require(not freed or left >= rules.least.get(self.name, 0), "a rung leaves too few hosts")
        action = [None if host in freed else host for host in action]  # agents end with their host
        same([loss["lost"] for loss in rung["losses"]], self.due_losses(action, freed), "the losses")
        aside = {host for host in self.hosts if self.is_set_aside(action, host)}
        uncounted = {vm for vm in self.oversize if action[vm] in aside}
        places = [action, *(rules.restart(action, loss, freed | aside) for loss in rung["losses"])]
        return [Condition(where, sorted(set(self.hosts) & set(where) - aside), uncounted) for where in places]

    def check_ladder(self, ladder):
        same(ladder["oversize"], self.oversize, "the oversize VMs")
        costs = [one["hosts"] for one in self.ledger.inventory["measures"] if one["name"] == "cost"]
        freed = [rung["freed"] for rung in ladder["rungs"]]
        gains = [(sum(cost[host] for cost in costs for host in hosts), len(hosts)) for hosts in freed]
        require(gains == sorted(set(gains)), "a rung saves no more than the one before")
        candidate = self.ledger.source["candidate"]
        for rung in ladder["rungs"]:
            self.conditions(rung)
            action = self.rules.follow(rung["moves"], self.vms, self.hosts)
            if candidate:
                is_it = all(action[vm] == candidate["action"][vm] for vm in self.vms)
                require(is_it and len(gains) == 1, "a rung is not the candidate")

    def reserve(self, series):
        """In thousandths: the least reserve, or the rise of these loads since learning if that is more."""
        means = []
        for role in ("learning", "certification"):
            bank = self.ledger.banks[role]
            total = sum(sum(self.ledger.loads[row][bank.start : bank.stop]) for row in series)
            means.append(Fraction(total, len(bank)))
        before, now = means
        if not self.ledger.is_history or now == 0:
            return self.least_reserve
        rise = math.ceil(1000 * now / before) if before else 10**6
        return min(max(rise, self.least_reserve), 10**6)

    def overloads(self, condition, role, factor):
        """For each host that counts."""
        found = {}
        for host in condition.hosts:
            vms = tuple(vm for vm in guests(condition.where, host) if vm not in condition.uncounted)
            most = bearable(self.ledger, capacity(self.ledger, host), factor)
            found[host] = overload(self.ledger, role, vms, most)
        return found

    def fits_memory(self, condition, role, factor):
        for host in self.hosts if self.memory else ():
            series = tuple(len(self.rules.vms) + vm for vm in guests(condition.where, host))
            most = bearable(self.ledger, self.memory["capacities"][host], factor)
            if any(overload(self.ledger, role, series, most).steps):
                return False
        return True

    def try_condition(self, condition, stake, factor):
        """On Certification: the number of overloads, the tests of load that fail, and the hot hosts."""
        ledger = self.ledger
        found = self.overloads(condition, "certification", factor)
        host_steps = max(len(found), 1) * ledger.source["horizon"]
        scenes = range(ledger.commit["scenes"])
        counts = [sum(over.steps[scene] for over in found.values()) for scene in scenes]
        failed = []
        gains = [math.floor(M * self.budget) - c53(count / host_steps) for count in counts]
        top, bottom = bet(stake, gains, ledger.level)
        if top < bottom:
            failed.append("bet")
        spare = [self.budget * host_steps - 2 * count for count in counts]
        if ledger.is_history and not is_steady(block_sums(spare), ledger.level):
            failed.append("blocks")
        today = self.overloads(Condition(self.rules.home, condition.hosts, ()), "certification", factor)
        hot = []
        for host, over in found.items():
            is_worse = sum(over.steps) > sum(today[host].steps) or sum(over.excess) > sum(today[host].excess)
            if is_worse and sum(over.steps) > 3 * self.budget * self.times("certification"):
                hot.append(host)
        if hot:
            failed.append("hosts")
        return sum(counts), failed, hot

    def try_rung(self, rung, reserve, memory_reserve):
        test = {"overloads": [], "failures": []}
        for number, condition in enumerate(self.conditions(rung)):
            count, failed, hot = self.try_condition(condition, rung["stake"], self.factor(number, reserve))
            factor = memory_reserve and self.factor(number, memory_reserve)
            if not self.fits_memory(condition, "certification", factor):
                failed.append("memory")
            test["overloads"].append(count)
            if failed:
                test["failures"].append({"condition": number, "tests": failed, "hot": hot})
        return test

    def try_newest(self, rung):
        """Whether the rung keeps its budget on Evaluation, with no reserve."""
        test = {"overloads": [], "holds": True}
        for condition in self.conditions(rung):
            found = self.overloads(condition, "evaluation", self.growth)
            count = sum(sum(over.steps) for over in found.values())
            test["overloads"].append(count)
            is_over = count > self.budget * len(found) * self.times("evaluation")
            if is_over or not self.fits_memory(condition, "evaluation", self.growth):
                test["holds"] = False
        return test

    def decide(self, rungs):
        due = {"cluster": self.name, "rungs": [], "newest": []}
        due |= {"reserve": None, "memory_reserve": None, "released": None}
        if rungs:
            due["reserve"] = self.reserve(self.vms)
        if rungs and self.memory:
            due["memory_reserve"] = self.reserve([len(self.rules.vms) + vm for vm in self.vms])
        passed = 0
        for rung in rungs:
            due["rungs"].append(self.try_rung(rung, due["reserve"], due["memory_reserve"]))
            if due["rungs"][-1]["failures"]:
                break
            passed += 1
        for position in reversed(range(passed)):
            if "evaluation" in self.ledger.banks:
                due["newest"].append(self.try_newest(rungs[position]))
                if not due["newest"][-1]["holds"]:
                    continue
            return due | {"released": position}
        return due

    def describe(self, rung):
        source = self.ledger.source
        freed = [source["placement"]["hosts"][h] for h in rung["freed"] if h not in self.ledger.nowhere]
        down = sum(loss["hosts"].count(None) for loss in rung["losses"])
        oversize = [source["vms"][vm] for vm in self.oversize]
        return [
            f"Cluster {self.name!r} can free {freed}. Any agents there end with them.",
            f"  Shown: overload is within {float(self.budget)} at {float(self.growth)} times the load.",
            f"  Losses tested: {len(rung['losses'])}. Times that a VM stays down in them: {down}.",
            f"  Oversize VMs, which that may leave out: {oversize}.",
            *in_words(self.ledger, rung["moves"]),
        ]


def check_consolidation(ledger):
    commit = ledger.commit
    rules = Rules(ledger)
    same(commit["budget"], ledger.settings["budget"], "the budget")
    same(commit["growth"], ledger.settings["growth"], "the growth")
    same(commit["ceiling"], ledger.inventory["ceiling"], "the ceiling")
    ladders = commit["ladders"]
    same([ladder["cluster"] for ladder in ladders], sorted(set(rules.cluster)), "the clusters")
    rungs = [rung for ladder in ladders for rung in ladder["rungs"]]
    same(bool(commit["bank"]), bool(rungs) or not ledger.source["ahead"], "whether there is a test")
    rules.check_count(sum(max([0, *(len(dict(rung["moves"])) for rung in one["rungs"])]) for one in ladders))
    same(pyarrow.parquet.read_table(ledger.folder / "burdens.parquet").num_rows, 0, "the number of burdens")
    recovered = ledger.decision["recovered"]
    outcome = "rejected" if any(rung["moves"] or rung["freed"] for rung in rungs) else "empty"
    lines = []
    for ladder, recorded in zip(ladders, ledger.decision["clusters"], strict=True):
        cluster = Cluster(ledger, rules, ladder["cluster"])
        cluster.check_ladder(ladder)
        due = cluster.decide([] if recovered else ladder["rungs"])
        del recorded["today"]
        for tested in recorded["rungs"]:
            del tested["room"]
        same(recorded, due, f"the decision of cluster {cluster.name!a}")
        if due["released"] is None:
            lines.append(f"Cluster {cluster.name!r} keeps its placement.")
        else:
            rung = ladder["rungs"][due["released"]]
            outcome = "released" if rung["moves"] or rung["freed"] else outcome
            lines += cluster.describe(rung)
    same(ledger.decision["outcome"], "recovered" if recovered else outcome, "the outcome")
    return [headline(ledger, ledger.decision["outcome"]), *lines]


def main(folder):
    ledger = Ledger(folder)
    ledger.check_registration()
    ledger.deal_scenes()
    ledger.check_order()
    ledger.check_span()
    ledger.read_loads()
    ledger.check_banks()
    check_committed_test(ledger)
    lines = check_consolidation(ledger) if ledger.settings["budget"] else check_repair(ledger)
    lines.append(f"Doubts that the signer accepted: {check_doubts(ledger)}.")
    if ledger.inventory and ledger.inventory["lifted"]:
        lines.append(f"Limits that the signer lifted: {ledger.inventory['lifted']}.")
    if new := [ledger.source["vms"][vm] for vm in ledger.new]:
        lines.append(f"VMs that do not exist yet, and have the loads of others: {new}.")
    register = ledger.register
    lines.append(f"Source: {ledger.source['kind']}. Only a history takes the block test.")
    lines.append(f"Signer  {fingerprint(register['signer'])}")
    lines.append(f"Witness {fingerprint(register['witness']) if register['witness'] else 'none'}")
    return "\n".join([*lines, SCOPE])


def answer(arguments):
    """The exit code, and what to print."""
    if len(arguments) != 1:
        return 3, "CANNOT CHECK: give the folder that `cara-audit export` wrote, and nothing else"
    try:
        return 0, main(Path(arguments[0]))
    except (CannotCheck, OSError, MemoryError, RecursionError, pyarrow.ArrowException) as error:
        return 3, f"CANNOT CHECK: {error}"
    except Failed as error:
        return 1, f"FAILED: {error}"
    except InvalidSignature:
        return 1, "FAILED: a signature does not hold"
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, struct.error) as error:
        return 1, f"FAILED: the ledger is malformed ({ascii(error)[:200]})"


if __name__ == "__main__":
    code, text = answer(sys.argv[1:])
    with suppress(OSError):  # a closed output must not look like a failed check
        os.write(1, f"{text}\n".encode(errors="backslashreplace"))
    sys.exit(code)
