"""Check what a fleet's ledger of format 3 decided, with none of cara-audit's code.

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
from hashlib import sha256
from itertools import combinations, pairwise
from pathlib import Path

import pyarrow.parquet
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

SCOPE = """\
Checked: the chain, each entry's kind and keys, the order, the cosignature, the loads, the rules, moves and
restarts, the claims, and Certification.
Not checked: the search (the model, the choice of the necessary moves, of the repair or rungs, and of their
plans), Guard's gates, why a ladder ends, Evaluation, the analysis, repeated scenes, the time-stamp token,
other policies than cara, and the values of fields that are not used here.
The loads, the inventory and the settings are the signer's word. Compare the keys with ones you trust."""
FORMAT = 3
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
    require(found == due, f"{what}: the ledger has {found[:200]!a}, and should have {due[:200]!a}")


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


def unused(keys):
    return dict.fromkeys(keys.split(), object)


SETTINGS = {
    **{f"{role}_scenes": POSITIVE for role in (*LEARNING, "certification")},
    "evaluation_scenes": COUNT,
    "learning_scenes": COUNT,
    "claims": ("all", "projected"),
    "claim_margin": Between("2", "1000"),
    "budget": (None, Between("0.000001", "0.5")),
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
    return {
        "capacities": [range(2**34, FULL + 1), hosts],
        "clusters": [str, hosts],
        "drained": some_hosts,
        "limits": [{"name": str, "unit": str, "places": range(19), **sizes}],
        "pinned": some_vms,
        "apart": [group],
        "together": [group],
        "pins": [group],
        "closed": [{"label": str, "hosts": some_hosts, "holds": bool}],
        "allowed": [{**group, "hosts": some_hosts}],
        "within": [parts],
        "zones": (None, parts),
        "widths": (None, sizes),
        "memory": (None, [COUNT, vms]),
        "mend": bool,
        "failover": bool,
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
        **unused("repeats caveat full_load reading notes warnings"),
    }


COMMITMENT = {
    "outcome": (*NOT_FORWARDED, "forwarded"),
    "action": (None, POSITIVE),
    "plans": (None, [PLAN, 3]),
    **unused("raw vetoes"),
    "claims": (None, list),
    "projection": (None, list),
}


def entry_shapes(vms, hosts):
    """For each kind of entry, its body. What is recomputed and compared whole needs no shape of its own."""
    action = [range(hosts), vms]
    moves = [[COUNT, 2]]
    rung = {"action": action, "freed": list, "moves": moves, "restarts": (None, action), "plan": PLAN}
    rows = {"cell": "fleet", "actions": [action], "rows": (None, HEX), "policies": dict}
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
        "commit": {
            **rows,
            "bank": (None, "fleet/certification"),
            "scenes": POSITIVE,
            "moves": (None, [moves]),
            "blocks": (None, dict),
            "restarts": (None, [(None, action)]),
            "ladder": (None, {"budget": DECIMAL, "rungs": [rung], "stop": object}),
        },
        "start": {"first": COUNT},
        "timestamp": {"token": str},
        "witness": {"note": str},
        "later": {
            "first": COUNT,
            "steps": POSITIVE,
            "digest": HEX,
            "gone": [{"vm": range(vms), "step": COUNT}],
            "added": [{"name": str, "load": ("0", POSITIVE_BIG)}],
            "filled": COUNT,
            "notes": object,
        },
        "decision": {**rows, "recovered": bool, "rungs": (None, list)},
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
        self.made = self.commit["policies"]["cara"]
        check_shape(self.made, COMMITMENT, "commit.policies.cara")
        self.decision = self.body["decision"]
        self.level = Fraction(self.settings["level"])
        self.later = self.body["later"]["steps"] if "later" in self.body else 0
        self.has_block_test = self.source["kind"] == "history"

    def check_shapes(self):
        vms = len(self.source["vms"])
        placement = self.source["placement"]
        shapes = entry_shapes(vms, len(placement["hosts"]) if placement else vms)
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
        if self.settings["budget"]:
            require(source["inventory"], "a consolidation has no inventory")
        else:
            require(self.settings["evaluation_scenes"], "only a consolidation may register no Evaluation")

    def dated(self):
        return self.source["stamps"] and self.source["stamps"]["kind"] in ("instant", "wall")

    def due_order(self):
        """Above all, the commitment comes before Certification opens."""
        due = ["register", "open fleet/fit", "open fleet/search", "model", "incumbent"]
        if self.body["incumbent"]["generator"] and not self.settings["budget"]:
            due.append("search")
            for stage in ("cover", "route"):
                if stage in self.kinds:
                    due += [f"open fleet/{stage}", stage]
            if self.commit["rows"]:
                due.append("open fleet/guard")
        due.append("commit")
        if self.commit["bank"] and self.register["authority"] is not None:
            due += ["start", "timestamp"]
        if self.register["witness"]:
            due.append("witness")
        if self.commit["bank"] and self.source["ahead"]:
            due.append("later")
        if self.commit["bank"]:
            due.append("open fleet/certification")
        due.append("decision")
        if "evaluation" in self.banks:
            due += ["open fleet/evaluation", "evaluation"]
        return [*due, "analysis", "close"]

    def check_order(self):
        steps = []
        for entry in self.entries:
            steps.append(f"open {entry['body']['bank']}" if entry["kind"] == "open" else entry["kind"])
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
        """They must be those that were signed."""
        steps = self.source["steps"]
        total = steps + self.later
        table = pyarrow.parquet.read_table(self.folder / "loads.parquet")
        same(table.num_rows, len(self.source["vms"]) * total, "the number of loads")
        table = table.sort_by([("vm", "ascending"), ("step", "ascending")])
        self.loads = []
        for vm in range(len(self.source["vms"])):
            rows = table.slice(vm * total, total).to_pydict()
            require(set(rows["vm"]) == {vm} and rows["step"] == [*range(total)], f"VM {vm} lacks a load")
            require(min(rows["load"]) >= 0, f"a load of VM {vm} is negative")
            self.loads.append(array("q", rows["load"]))
        same(self.source["digest"], digest(run[:steps] for run in self.loads), "the loads")
        if self.later:
            same(self.body["later"]["digest"], digest(run[steps:] for run in self.loads), "the later loads")
            self.check_changes(self.body["later"])

    def check_changes(self, later):
        """What the signer says of VMs that came and went must agree with the loads."""
        for gone in later["gone"]:
            after = self.loads[gone["vm"]][self.source["steps"] + gone["step"] :]
            require(after and not any(after), f"VM {gone['vm']} is said to have gone, but has not")
        added = {vm["name"] for vm in later["added"]}
        require(added.isdisjoint(self.source["vms"]), "a registered VM is said to be new")
        require(later["filled"] <= len(self.loads) * later["steps"], "more loads were filled than there are")

    def deal_scenes(self):
        """For each bank, the first step of each scene. Certification shares none with the rest."""
        horizon = self.source["horizon"]
        learning = self.settings["learning_scenes"] * horizon
        self.banks = {}
        start = 0
        for role in LEARNING if self.source["ahead"] else (*LEARNING, "certification", "evaluation"):
            size = self.settings[f"{role}_scenes"] * horizon
            if learning and role in LEARNING:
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
            if role in LEARNING or not self.source["ahead"]:
                promised[name] = hashed(f"cara-audit/1 bank\n{self.register['study']}\n{name}\n{seeds[name]}")
        same(self.register["banks"], promised, "the banks' commitments")
        for entry in self.entries:
            if entry["kind"] == "open":
                same(entry["body"]["seed"], seeds[entry["body"]["bank"]], "the seed of a bank")


# 3. The rules: can the moves be made? An action, like `where`, gives the host of each VM.


def guests(where, host):
    return [vm for vm, at in enumerate(where) if at == host]


def moved(where, vm, host):
    return [*where[:vm], host, *where[vm + 1 :]]


class Rules:
    def __init__(self, ledger):
        self.inventory = ledger.source["inventory"]
        self.settings = ledger.settings
        self.home = ledger.source["placement"]["action"]
        self.hosts = range(len(ledger.source["placement"]["hosts"]))
        self.drained = set(self.inventory["drained"])
        self.zone = self.inventory["zones"]["values"] if self.inventory["zones"] else self.hosts
        self.closed = set()
        self.fixed = set(self.inventory["pinned"])
        for rule in self.inventory["pins"]:
            require(self.fixed.issuperset(rule["vms"]), f"the pin {rule['label']!a} does not bind")
        for rule in self.inventory["closed"]:
            self.closed.update(rule["hosts"])
            if rule["holds"]:
                holding = set(rule["hosts"]) - self.drained
                self.fixed.update(vm for vm, host in enumerate(self.home) if host in holding)

    def allows(self, vm, host):
        return all(host in rule["hosts"] for rule in self.inventory["allowed"] if vm in rule["vms"])

    def may_use(self, vm, host):
        partitions = [self.inventory["clusters"], *(rule["values"] for rule in self.inventory["within"])]
        if any(values[host] != values[self.home[vm]] for values in partitions):
            return False
        widths = self.inventory["widths"]
        if widths and 0 < widths["hosts"][host] < widths["vms"][vm]:
            return False
        return self.allows(vm, host)

    def has_room(self, host, vms):
        if 0 < self.settings["max_vms_per_host"] < len(vms):
            return False
        limits = self.inventory["limits"]
        return all(sum(limit["vms"][vm] for vm in vms) <= limit["hosts"][host] for limit in limits)

    def is_apart(self, where, vm):
        for rule in self.inventory["apart"]:
            if vm in rule["vms"]:
                zones = [self.zone[where[other]] for other in rule["vms"] if other != vm]
                if self.zone[where[vm]] in zones:
                    return False
        return True

    def is_legal(self, where, vm, host):
        if host == where[vm] or vm in self.fixed or host in self.drained or host in self.closed:
            return False
        after = moved(where, vm, host)
        return (
            self.may_use(vm, host) and self.has_room(host, guests(after, host)) and self.is_apart(after, vm)
        )

    def move_to_goal(self, where, goal):
        waiting = [vm for vm in range(len(goal)) if where[vm] != goal[vm]]
        crowd = Counter(where[vm] for vm in waiting)
        for vm in sorted(waiting, key=lambda vm: crowd[goal[vm]]):
            if self.is_legal(where, vm, goal[vm]):
                return [vm, goal[vm]]
        return None

    def stop_on_the_way(self, where, goal):
        """A move that makes room: the first after which some VM can reach its goal, or else the first."""
        waiting = [vm for vm in range(len(goal)) if where[vm] != goal[vm]]
        wanted = {goal[vm] for vm in waiting}
        in_the_way = [vm for vm in waiting if where[vm] == self.home[vm] and where[vm] in wanted]
        stops = [[vm, host] for vm in in_the_way for host in self.hosts if self.is_legal(where, vm, host)]
        for vm, host in stops:
            if self.move_to_goal(moved(where, vm, host), goal):
                return [vm, host]
        return stops[0] if stops else None

    def check_moves(self, action, moves, prescribed):
        """Each is legal, and the last leaves the action. The format prescribes all orders but a rung's."""
        where = self.home
        for number, (vm, host) in enumerate(moves, 1):
            require(host in self.hosts, f"move {number} goes to no host")
            require(self.is_legal(where, vm, host), f"move {number}, of VM {vm}, breaks a rule or a limit")
            if prescribed:
                due = self.move_to_goal(where, action) or self.stop_on_the_way(where, action)
                same([vm, host], due, f"move {number}")
            where = moved(where, vm, host)
        same(where, action, "the placement after the moves")
        times = Counter(vm for vm, _ in moves)
        for vm, count in times.items():
            require(count <= 2 and action[vm] != self.home[vm], f"VM {vm} moves more than it needs to")
        require(len(times) <= (self.settings["max_moves"] or len(times)), "an action has too many moves")

    def check_end(self, action):
        """What legal moves alone do not ensure."""
        require(not self.drained & set(action), "an action leaves a VM on a drained host")
        mend = self.inventory["mend"]
        for rule in self.inventory["together"]:
            for one, other in combinations(rule["vms"], 2):
                if mend or self.home[one] == self.home[other]:
                    require(action[one] == action[other], f"an action parts the VMs of {rule['label']!a}")
        if mend:
            for host in self.hosts:
                require(self.has_room(host, guests(action, host)), f"host {host} is left over a limit")
            for vm, host in enumerate(action):
                require(self.allows(vm, host) and self.is_apart(action, vm), f"VM {vm} is left in breach")

    def stays_down(self, action, vm):
        if vm in self.inventory["pinned"]:
            return True
        return not any(self.may_use(vm, host) for host in self.hosts if host != action[vm])

    def check_restarts(self, action, restarts):
        """Whichever host is lost, its VMs have room on the others that are in use."""
        require(restarts, "an action has no restarts, though failover was asked for")
        in_use = set(action)
        for lost in in_use:
            leaving = []
            for vm in guests(action, lost):
                if self.stays_down(action, vm):
                    require(restarts[vm] == lost, f"VM {vm} restarts, though it must stay down")
                    continue
                is_open = restarts[vm] in in_use - self.closed - {lost}
                require(is_open and self.may_use(vm, restarts[vm]), f"VM {vm} restarts where it may not")
                leaving.append(vm)
            for rule in self.inventory["together"]:
                targets = {restarts[vm] for vm in leaving if vm in rule["vms"]}
                require(len(targets) <= 1, f"a restart parts the VMs of {rule['label']!a}")
            for host in {restarts[vm] for vm in leaving}:
                crowd = guests(action, host) + [vm for vm in leaving if restarts[vm] == host]
                require(self.has_room(host, crowd), f"host {host} has no room if host {lost} is lost")

    def check_action(self, action, moves, restarts, prescribed=True):
        self.check_moves(action, moves, prescribed)
        self.check_end(action)
        if self.inventory["failover"]:
            self.check_restarts(action, restarts)
        else:
            same(restarts, None, "the restarts")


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
    is_needed = inventory["mend"] or set(drained) & set(placement["action"])
    require(is_needed, "the incumbent is not the registered placement")
    return (
        "NOT the registered placement, but the necessary moves. No test certifies them, and a poor choice\n"
        f"flatters a repair. VMs moved: {len(left)}, of which from hosts that are not drained: {others}"
    )


def check_actions(ledger):
    """The incumbent and each committed repair."""
    commit = ledger.commit
    if not ledger.source["inventory"]:
        same([commit["moves"], commit["restarts"]], [None, None], "the moves and restarts")
        return
    rules = Rules(ledger)
    failover = rules.inventory["failover"]
    same(commit["restarts"] is not None, failover, "whether restarts are committed")
    restarts = commit["restarts"] if failover else [None] * len(commit["actions"])
    plans = list(zip(commit["actions"], commit["moves"], restarts, strict=True))
    nothing_needed = not rules.inventory["mend"] and not rules.drained & set(rules.home)
    if nothing_needed and plans[0] == (rules.home, [], None):
        del plans[0]  # today's placement may lack restarts
    for plan in plans:
        rules.check_action(*plan)


# 4. The tests. A scene's row is the hosts that were overloaded, the steps that they were, and the excess.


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


def as_big(numbers):
    return [str(number) for number in numbers]


def replay(ledger, action, role):
    """An action's row in each scene of a bank, and the number of steps at which each host is overloaded."""
    bank = ledger.banks[role]
    inventory = ledger.source["inventory"]
    tolerance = math.floor(Fraction(ledger.settings["tolerance"]) * FULL)
    rows = [[0, 0, 0] for _ in bank]
    counts = Counter()
    for host in set(action):
        capacity = inventory["capacities"][host] if inventory else FULL
        runs = [ledger.loads[vm][bank.start : bank.stop] for vm in guests(action, host)]
        over = [sum(loads) - capacity for loads in zip(*runs, strict=True)]
        for number, row in enumerate(rows):
            scene = over[number * bank.step : (number + 1) * bank.step]
            steps = sum(excess > tolerance for excess in scene)
            row[0] += min(steps, 1)
            row[1] += steps
            row[2] += sum(max(excess, 0) for excess in scene)
            counts[host] += steps
    return rows, counts


def checked_rows(ledger, kind, role):
    """The rows of each of an entry's actions, which must be those that it records."""
    rows = [replay(ledger, action, role)[0] for action in ledger.body[kind]["actions"]]
    same(ledger.body[kind]["rows"], digest(row for scenes in rows for row in scenes), f"the {role} replay")
    seq = ledger.kinds.index(kind)
    due = []
    for action, scenes in enumerate(rows):
        due += [(seq, action, scene, *row) for scene, row in enumerate(scenes)]
    table = pyarrow.parquet.read_table(ledger.folder / "burdens.parquet", filters=[("seq", "=", seq)])
    require(sorted(zip(*table.to_pydict().values(), strict=True)) == due, f"the {role} rows are altered")
    return rows


def check_committed_test(ledger):
    scenes = ledger.settings["certification_scenes"]
    blocks = {"edges": edges(scenes), "bar": bar(ledger.level)} if ledger.has_block_test else None
    same([ledger.commit["scenes"], ledger.commit["blocks"]], [scenes, blocks], "the committed test")
    same(ledger.decision["actions"][0], ledger.commit["actions"][0], "the incumbent that was tested")
    same(bool(ledger.commit["ladder"]), bool(ledger.settings["budget"]), "whether a ladder is committed")
    outcome = "incumbent" if ledger.body["incumbent"]["generator"] else "structural"
    due = {"outcome": "recovered" if ledger.decision["recovered"] else outcome, "action": 0, "test": None}
    same(ledger.decision["policies"]["incumbent"], due, "the incumbent's own decision")
    if ledger.made["outcome"] == "forwarded":
        require(ledger.commit["bank"], "no test was committed")


def check_terminal(ledger, outcome, position=0, test=None):
    due = {"outcome": outcome, "action": position, "test": test}
    same(ledger.decision["policies"]["cara"], due, "the decision")


def untested_outcome(ledger):
    """Why Certification decided nothing, or None if it did decide."""
    if ledger.decision["recovered"]:
        return "recovered"
    return None if ledger.made["outcome"] == "forwarded" else ledger.made["outcome"]


Result = namedtuple("Result", "lines moves")


def kept(ledger, outcome):
    moves = ledger.commit["moves"][0] if ledger.commit["moves"] else []
    return Result([f"KEPT the incumbent: the outcome is {outcome!a}."], moves)


def released(ledger):
    return f"RELEASED, on {ledger.commit['scenes']} scenes at the level {ledger.settings['level']}."


# 5. A repair is released exactly if it was committed, its claims pass, and nothing got worse.


def measures(ledger, row):
    """One scene's burdens: as the block test counts them, and as shares in units of 2^-53 for the bets."""
    hosts, steps, excess = row
    all_hosts = ledger.body["model"]["hosts"]
    all_steps = all_hosts * ledger.source["horizon"]
    severity = c53(min(float(excess) / FULL / all_steps / float(ledger.settings["kappa"]), 1))
    counted = {"J": min(hosts, 1), "V": hosts, "R": steps, "S": severity, "raw": excess}
    shares = {"V share": c53(hosts / all_hosts), "R share": c53(steps / all_steps), "S share": severity}
    return counted | shares


def compare(ledger, incumbent, repair):
    """The evidence, from their rows, that the repair is better: a sign test for J, and a bet for the rest."""
    gains = {}
    for old, new in zip(incumbent, repair, strict=True):
        after = measures(ledger, new)
        for name, before in measures(ledger, old).items():
            gains.setdefault(name, []).append(before - after[name])
    harmed = gains["J"].count(-1)
    helped = gains["J"].count(1)
    ratios = [sign_test(harmed, helped, ledger.level)]
    for burden, plan in zip("VRS", ledger.made["plans"], strict=True):
        ratios.append(bet(plan, gains[f"{burden} share"], ledger.level))
    test = {
        "candidate_only": harmed,
        "incumbent_only": helped,
        "cells": as_big(cell(ratio) for ratio in ratios),
        "passes": [top >= bottom for top, bottom in ratios],
        "gains": as_big(sum(gains[name]) for name in (*BURDENS, "raw")),
        "block_gains": None,
        "block_passes": None,
    }
    if ledger.has_block_test:
        blocks = [block_sums(gains[burden]) for burden in BURDENS]
        test["block_gains"] = [as_big(sums) for sums in blocks]
        test["block_passes"] = [is_steady(sums, ledger.level) for sums in blocks]
    return test


def projected_claims(ledger):
    """The burdens that the Guard scenes show to be promising."""
    rows = checked_rows(ledger, "commit", "guard")
    before = rows[0]
    after = rows[ledger.made["action"]]
    test = compare(ledger, before, after)
    floor = cell(ledger.level.as_integer_ratio())
    projection = {}
    for burden, found in zip(BURDENS, test["cells"], strict=True):
        projection[burden] = floor + (int(found) - floor) * ledger.commit["scenes"] // len(before)
    same(ledger.made["projection"], as_big(projection.values()), "the projection")
    margin = Fraction(ledger.settings["claim_margin"])
    j_halves = 2 * sum(row[0] > 0 for row in after) <= sum(row[0] > 0 for row in before)
    comfortable = []
    for index, burden in enumerate(BURDENS):
        holds = projection[burden] >= cell(margin.as_integer_ratio())
        if holds and ledger.has_block_test:
            holds = is_steady([int(gain) for gain in test["block_gains"][index]], ledger.level / margin)
        if holds and (burden != "J" or j_halves):
            comfortable.append(burden)
    if comfortable not in ([], ["J"]):  # J is never claimed alone
        return comfortable
    best = max("VRS", key=projection.get)
    return [best] if projection[best] >= 0 else []


def passes(ledger, test, claims):
    for index, burden in enumerate(BURDENS):
        if burden in claims and not test["passes"][index]:
            return False
        if burden in claims and ledger.has_block_test and not test["block_passes"][index]:
            return False
    return ledger.settings["claims"] == "all" or all(int(gain) >= 0 for gain in test["gains"])


def check_repair(ledger):
    position = ledger.made["action"]
    claims = None
    if position:
        claims = [*BURDENS] if ledger.settings["claims"] == "all" else projected_claims(ledger)
    same(ledger.made["claims"], claims, "the claims")
    same(ledger.decision["rungs"], None, "the tested rungs")
    if outcome := untested_outcome(ledger):
        check_terminal(ledger, outcome)
        return kept(ledger, outcome)
    require(claims, "a repair was tested that claims nothing")
    same(ledger.decision["actions"][1], ledger.commit["actions"][position], "the tested repair")
    rows = checked_rows(ledger, "decision", "certification")
    test = compare(ledger, rows[0], rows[1])
    if not passes(ledger, test, claims):
        check_terminal(ledger, "rejected", 0, test)
        return kept(ledger, "rejected")
    check_terminal(ledger, "released", 1, test)
    fell = ", ".join(f"{BURDENS[burden]} ({burden})" for burden in claims)
    moves = ledger.commit["moves"][position] if ledger.commit["moves"] else []
    return Result([released(ledger), f"Shown to fall: {fell}."], moves)


# 6. A consolidation tests its rungs in order, stops at the first that fails, and releases the one before.


def check_ladder(ledger):
    """Each rung can be reached, and frees more hosts than the one before."""
    ladder = ledger.commit["ladder"]
    rules = Rules(ledger)
    same(ladder["budget"], ledger.settings["budget"], "the budget")
    same(len(ledger.commit["actions"]), 1, "the number of actions beside the ladder")
    outcome = "forwarded" if ladder["rungs"] else "empty"
    same(ledger.made, dict.fromkeys(ledger.made) | {"outcome": outcome}, "the commitment")
    can_go = set(rules.hosts) - (rules.closed - rules.drained)
    freed_before = 0
    for rung in ladder["rungs"]:
        rules.check_action(rung["action"], rung["moves"], rung["restarts"], prescribed=False)
        same(rung["freed"], sorted(can_go - set(rung["action"])), "the freed hosts")
        require(len(rung["freed"]) > freed_before, "a rung frees no more hosts than the one before")
        freed_before = len(rung["freed"])


def try_rung(ledger, rung, counts_today):
    """The bet on the budget, the block test on half of it, and no host that is hot."""
    budget = Fraction(ledger.settings["budget"])
    horizon = ledger.source["horizon"]
    host_steps = len(set(rung["action"])) * horizon
    rows, counts = replay(ledger, rung["action"], "certification")
    overloads = [row[1] for row in rows]
    gains = [math.floor(M * budget) - c53(steps / host_steps) for steps in overloads]
    top, bottom = bet(rung["plan"], gains, ledger.level)
    too_often = 3 * budget * len(rows) * horizon
    test = {
        "overloads": sum(overloads),
        "cell": str(cell((top, bottom))),
        "bet_passes": top >= bottom,
        "block_gains": None,
        "block_passes": None,
        "hot": [host for host in sorted(counts) if counts[host] > max(too_often, counts_today[host])],
    }
    test["passes"] = test["bet_passes"] and not test["hot"]
    if ledger.has_block_test:
        spare = [budget.numerator * host_steps - 2 * budget.denominator * steps for steps in overloads]
        test["block_gains"] = as_big(block_sums(spare))
        test["block_passes"] = is_steady(block_sums(spare), ledger.level)
        test["passes"] = test["passes"] and test["block_passes"]
    return test


def check_consolidation(ledger):
    check_ladder(ledger)
    if outcome := untested_outcome(ledger):
        same(ledger.decision["rungs"], [], "the tested rungs")
        check_terminal(ledger, outcome)
        return kept(ledger, outcome)
    placement = ledger.source["placement"]
    _, counts_today = replay(ledger, placement["action"], "certification")
    actions = [ledger.commit["actions"][0]]
    tests = []
    best = None
    for rung in ledger.commit["ladder"]["rungs"]:
        if rung["action"] not in actions:
            actions.append(rung["action"])
        tests.append(try_rung(ledger, rung, counts_today))
        if not tests[-1]["passes"]:
            break
        best = rung
    same(ledger.decision["actions"], actions, "the actions that were tested")
    checked_rows(ledger, "decision", "certification")
    same(ledger.decision["rungs"], tests, "the tested rungs")
    if best is None:
        check_terminal(ledger, "rejected")
        return kept(ledger, "rejected")
    check_terminal(ledger, "released", actions.index(best["action"]))
    freed = ", ".join(repr(placement["hosts"][host]) for host in best["freed"])
    budget = ledger.settings["budget"]
    shown = f"Shown: the hosts left in use are overloaded for less than the budget, {budget} of their time."
    return Result([released(ledger), f"Hosts that can go: {freed}.", shown], best["moves"])


def describe(ledger, result, baseline):
    source = ledger.source
    register = ledger.register
    lines = list(result.lines)
    for vm, host in result.moves:
        lines.append(f"  Move {source['vms'][vm]!r} to {source['placement']['hosts'][host]!r}.")
    lines.append(f"Baseline: {baseline}.")
    block_test = "applies" if ledger.has_block_test else "does not apply"
    lines.append(f"Source: {source['kind']}, so the block test {block_test}.")
    lines.append(f"Signer  {fingerprint(register['signer'])}")
    lines.append(f"Witness {fingerprint(register['witness']) if register['witness'] else 'none'}")
    return "\n".join([*lines, SCOPE])


def main(folder):
    ledger = Ledger(folder)
    ledger.check_registration()
    ledger.deal_scenes()
    ledger.check_order()
    ledger.check_span()
    ledger.read_loads()
    ledger.check_banks()
    baseline = check_baseline(ledger)
    check_actions(ledger)
    check_committed_test(ledger)
    result = check_consolidation(ledger) if ledger.settings["budget"] else check_repair(ledger)
    return describe(ledger, result, baseline)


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
