"""Check what a fleet's ledger decided, with none of cara-audit's code.

Usage: python examples/check_release.py DIR, where `cara-audit export LEDGER --out DIR` wrote the folder.
Exits 0 if every check holds, 1 if one fails, and 3 if it cannot check. Start reading at `main`.
docs/container.md, docs/format.md and docs/mathematics.md define every value that is recomputed here.
"""

import json
import math
import os
import struct
import sys
from array import array
from base64 import b64decode, b64encode
from contextlib import suppress
from decimal import Decimal, getcontext
from fractions import Fraction
from hashlib import sha256
from itertools import pairwise
from pathlib import Path

import pyarrow.parquet
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

SCOPE = """Checked: the chain, the order, the loads, the rules and moves, the claims and Certification.
Not checked: the search (the model, the evacuation, the choice of the repair and its plans), Guard's gates,
Evaluation, the analysis, repeated scenes, other policies than cara, and fields that are not used here.
The loads, the inventory and the settings are the signer's word. Compare the keys with ones you trust."""
ROLES = ("fit", "search", "cover", "route", "guard", "certification", "evaluation")
MEANINGS = {"J": "scenes overloaded", "V": "hosts overloaded", "R": "time overloaded", "S": "severity"}
FULL, M = 2**44, 2**53  # the largest host's capacity, and the scale of a burden
getcontext().prec = 70


class Failed(Exception):
    """The ledger is wrong."""


def require(holds: object, otherwise: str) -> None:
    if not holds:
        raise Failed(otherwise)


def canonical(value: object) -> str:
    return json.dumps(value, sort_keys=True, separators=(",", ":"), ensure_ascii=False)


def same(recorded: object, computed: object, what: str) -> None:
    found, due = canonical(recorded), canonical(computed)  # as text, so that true is not 1
    require(found == due, f"{what}: the ledger has {found[:200]}, and should have {due[:200]}")


def hashed(text: str) -> str:
    return sha256(text.encode()).hexdigest()


def digest(runs) -> str:
    return sha256(b"".join(struct.pack(f"<{len(run)}q", *run) for run in runs)).hexdigest()


def check_signature(key: str, signature: bytes, text: str) -> None:
    y, p = int.from_bytes(bytes.fromhex(key), "little") % 2**255, 2**255 - 19
    small = y * (y * y - 1) * (121666 * (2 * y * y - 1) - 121665 * y**4) % p == 0  # a point of order 1 to 8
    require(y < p and not small, f"anyone can sign with the key {key}")
    Ed25519PublicKey.from_public_bytes(bytes.fromhex(key)).verify(signature, text.encode())


def merkle_root(leaves: list[bytes]) -> bytes:
    if len(leaves) == 1:
        return sha256(b"\0" + leaves[0]).digest()
    left = 2 ** ((len(leaves) - 1).bit_length() - 1)
    return sha256(b"\1" + merkle_root(leaves[:left]) + merkle_root(leaves[left:])).digest()


def cell(top: int, bottom: int) -> int:
    """floor(2^40 log(top / bottom)), from the leading 256 bits of each."""
    drop = max(min(top, bottom).bit_length() - 256, 0)
    return math.floor((Decimal(top >> drop) / Decimal(bottom >> drop)).ln() * 2**40)


def bar(level: Fraction) -> int:
    """ceil(424 t^2 / (7 + t^2)), where Student's law with 7 degrees of freedom has `level` above t."""
    for least in range(424):
        sine, cosine = math.sqrt(least / 424), math.sqrt(1 - least / 424)
        within = math.asin(sine) + sine * (cosine + 2 / 3 * cosine**3 + 8 / 15 * cosine**5)
        if 1 / 2 - within / math.pi <= level:
            return least
    return 424


def steady(blocks: list[int], level: Fraction) -> bool:
    return sum(blocks) > 0 and 53 * sum(blocks) ** 2 >= bar(level) * sum(gain**2 for gain in blocks)


class Ledger:
    def __init__(self, folder: Path) -> None:
        """Read the entries, each of which is signed and names the one before it."""
        self.folder, self.entries, self.body, previous = folder, [], {}, "0" * 64
        for seq, line in enumerate((folder / "entries.jsonl").read_bytes().splitlines()):
            entry = json.loads(line)
            body = self.body[entry["kind"]] = json.loads(entry["body"])
            if self.body["register"]["format"] > 2:
                raise NotImplementedError("its format is newer than 2")
            due = hashed(f"cara-audit/1 entry\n{seq}\n{entry['kind']}\n{previous}\n{canonical(body)}")
            link = [entry[key] for key in ("seq", "prev_hash", "body", "hash")]
            same(link, [seq, previous, canonical(body), due], f"entry {seq}")
            signature, previous = bytes.fromhex(entry["signature"]), due
            check_signature(self.body["register"]["signer"], signature, f"cara-audit/1 signature\n{due}")
            self.entries.append(entry | {"body": body})
        if "close" not in self.body or self.body["register"]["source"]["kind"] in ("synthetic", "trace"):
            raise NotImplementedError("it is not the finished ledger of one fleet")
        self.register, self.commit = self.body["register"], self.body["commit"]
        self.source = {"inventory": None, "ahead": False} | self.register["source"]  # as format 1 means them
        self.settings = {"learning_scenes": 0, "claims": "all", "interrupted": "recover"}
        self.settings |= self.register["settings"]
        self.level, self.made = Fraction(self.settings["level"]), self.commit["policies"]["cara"]
        self.later = self.body["later"]["steps"] if "later" in self.body else 0
        self.blocked = self.register["format"] == 2 and self.source["kind"] == "history"

    def check_order(self) -> None:
        """Above all, the commitment comes before Certification opens."""
        steps = [e["body"]["bank"] if e["kind"] == "open" else e["kind"] for e in self.entries]
        tested, ahead = self.commit["bank"] is not None, self.source["ahead"]
        due = ["register", "fleet/fit", "fleet/search", "model", "incumbent"]
        due += ["search"] * (self.body["incumbent"]["generator"] is not None)
        due += ["fleet/cover", "cover"] * ("cover" in steps) + ["fleet/route", "route"] * ("route" in steps)
        due += ["fleet/guard"] * (self.commit["rows"] is not None) + ["commit"]
        due += ["witness"] * (self.register["witness"] is not None)
        due += (["later"] * ahead + ["fleet/certification"]) * tested + ["decision"]
        spare = self.later > self.settings["certification_scenes"] * self.source["horizon"]
        due += ["fleet/evaluation", "evaluation"] * (spare or not ahead) + ["analysis", "close"]
        same([step for step in steps[:-1] if step != "resume"] + steps[-1:], due, "the order of entries")
        resumed = tested and "resume" in steps[steps.index("fleet/certification") : steps.index("decision")]
        given_up = resumed and self.settings["interrupted"] == "recover"
        same(self.body["decision"]["recovered"], given_up, "whether a crash ended the test")

    def check_witness(self) -> None:
        """The witness cosigned the entries up to the commitment, and any later loads start after that."""
        first, stamps = self.source["steps"], self.source.get("stamps")
        if "witness" in self.body:
            size = [entry["kind"] for entry in self.entries].index("commit") + 1
            root = merkle_root([bytes.fromhex(entry["hash"]) for entry in self.entries[:size]])
            text = f"{self.register['origin']}\n{size}\n{b64encode(root).decode()}\n"
            head, lines = self.body["witness"]["note"].split("\n\n")
            same(head + "\n", text, "the checkpoint that was cosigned")
            signed, cosigned = (b64decode(line.split(" ")[2])[4:] for line in lines.splitlines())
            time = int.from_bytes(cosigned[:8], "big")
            check_signature(self.register["signer"], signed, text)
            check_signature(self.register["witness"], cosigned[8:], f"cosignature/v1\ntime {time}\n{text}")
            if stamps and stamps["kind"] in ("instant", "wall"):
                first = max(first, (time * 10**6 - int(stamps["origin"])) // int(stamps["length"]) + 1)
        if self.later:
            same(self.body["later"]["first"], first, "the first later step")

    def check_loads(self) -> None:
        """The loads, the settings and the inventory are those that were registered."""
        steps, total, self.loads = self.source["steps"], self.source["steps"] + self.later, []
        table = pyarrow.parquet.read_table(self.folder / "loads.parquet")
        same(table.num_rows, len(self.source["vms"]) * total, "the number of loads")
        table = table.sort_by([("vm", "ascending"), ("step", "ascending")])
        for vm in range(len(self.source["vms"])):
            rows = table.slice(vm * total, total).to_pydict()
            whole = set(rows["vm"]) == {vm} and rows["step"] == [*range(total)] and min(rows["load"]) >= 0
            require(whole, f"a load of VM {vm} is missing or negative")
            self.loads.append(array("q", rows["load"]))
        same(self.source["digest"], digest(run[:steps] for run in self.loads), "the loads")
        if self.later:
            same(self.body["later"]["digest"], digest(run[steps:] for run in self.loads), "the later loads")
        study = hashed(canonical({key: self.register[key] for key in ("settings", "source")}))
        origin = "cara-audit/" + self.source["digest"][:32]
        same([self.register["study"], self.register["origin"]], [study, origin], "the study")

    def check_banks(self) -> None:
        """Deal the scenes to the banks, so that Certification shares none with an earlier role."""
        horizon, steps, ahead = self.source["horizon"], self.source["steps"], self.source["ahead"]
        self.banks, seeds, promised, start = {}, {}, {}, 0
        for role in ROLES[: 5 if ahead and not self.later else 7]:
            name, size = f"fleet/{role}", self.settings[f"{role}_scenes"] * horizon
            fresh = ahead and role in ROLES[5:]
            if self.settings["learning_scenes"] and role in ROLES[:5]:
                start = self.settings["learning_scenes"] * horizon - size
            elif fresh and role == "certification":
                start = steps
            elif fresh:
                require(self.later % horizon == 0 and steps + self.later <= start + size, "stray later loads")
                size = steps + self.later - start
            require(0 <= start <= start + size <= steps + self.later * fresh, f"{name} is out of range")
            bank = self.banks[role] = range(start, start + size, horizon)
            seeds[name] = digest(run[t : t + horizon] for t in bank for run in self.loads)
            start += size
            if not fresh:
                promised[name] = hashed(f"cara-audit/1 bank\n{self.register['study']}\n{name}\n{seeds[name]}")
        same(self.register["banks"], promised, "the banks' commitments")
        for opened in (entry["body"] for entry in self.entries if entry["kind"] == "open"):
            same(opened["seed"], seeds[opened["bank"]], f"the seed of {opened['bank']}")

    def admits(self, where: list[int], vm: int, host: int) -> bool:
        rules, home = self.source["inventory"], self.source["placement"]["action"]
        guests = {other for other, at in enumerate(where) if at == host} | {vm}
        return (
            vm not in rules["pinned"]
            and host not in rules["drained"]
            and rules["clusters"][host] == rules["clusters"][home[vm]]
            and len(guests) <= (self.settings["max_vms_per_host"] or len(guests))
            and all(sum(size["vms"][g] for g in guests) <= size["hosts"][host] for size in rules["limits"])
            and all(guests & {*group["vms"]} == {vm} for group in rules["apart"] if vm in group["vms"])
        )

    def next_move(self, where: list[int], goal: list[int], may_stop: bool = True) -> list[int] | None:
        """The move that the format prescribes: to a VM's goal if possible, or else a stop that makes room."""
        waiting = [vm for vm in range(len(goal)) if where[vm] != goal[vm]]
        crowd, wanted = [where[vm] for vm in waiting], {goal[vm] for vm in waiting}
        for vm in sorted(waiting, key=lambda vm: crowd.count(goal[vm])):
            if self.admits(where, vm, goal[vm]):
                return [vm, goal[vm]]
        home, hosts = self.source["placement"]["action"], range(len(self.source["placement"]["hosts"]))
        in_the_way = [vm for vm in waiting if may_stop and where[vm] == home[vm] in wanted]
        stops = [[vm, h] for vm in in_the_way for h in hosts if h != where[vm] and self.admits(where, vm, h)]
        useful = ([v, h] for v, h in stops if self.next_move([*where[:v], h, *where[v + 1 :]], goal, False))
        return next(useful, stops[0] if stops else None)

    def check_moves(self) -> None:
        """The incumbent is the placement but for a drain, and each move keeps every limit and rule."""
        actions, placement, rules = self.commit["actions"], self.source["placement"], self.source["inventory"]
        same(actions[0], self.body["incumbent"]["action"], "the incumbent")
        require(min(map(min, actions)) >= 0, "an action has a negative host")
        if placement is None:
            return
        home, drained = placement["action"], rules["drained"] if self.register["format"] == 2 else []
        same(self.body["model"]["hosts"], len(placement["hosts"]) - len(drained), "the number of hosts")
        stays = all(now == then or now in drained for now, then in zip(home, actions[0], strict=True))
        require(stays, "the incumbent is not the registered placement")
        if not rules:
            return
        named = rules["pinned"] + [vm for group in rules["apart"] + rules["together"] for vm in group["vms"]]
        require(set(named) <= set(range(len(home))), "a rule names a VM that does not exist")
        for action, moves in zip(actions, self.commit["moves"], strict=True):
            where, moved = list(home), [vm for vm, host in enumerate(action) if host != home[vm]]
            for number, (vm, host) in enumerate(moves, 1):
                require(self.admits(where, vm, host), f"move {number}, of VM {vm}, breaks a rule or a limit")
                same([vm, host], self.next_move(where, action), f"move {number}")
                where[vm] = host
            same(where, action, "the placement after the moves")
            require(len(moved) <= (self.settings["max_moves"] or len(moved)), "an action has too many moves")
            require(not set(action) & set(drained), "an action leaves a VM on a drained host")
            for group in rules["together"]:
                ends = {(home[vm], action[vm]) for vm in group["vms"]}
                require(len(ends) == len(dict(ends)), f"an action parts the VMs of {group['label']!a}")

    def replay(self, kind: str, role: str) -> list[list[list[int]]]:
        """For each of an entry's actions and each scene: the hosts and steps overloaded, and the excess."""
        actions, bank, rules = self.body[kind]["actions"], self.banks[role], self.source["inventory"]
        rows = [[[0, 0, 0] for _ in bank] for _ in actions]
        tolerance = math.floor(Fraction(self.settings["tolerance"]) * FULL)
        for action, scenes in zip(actions, rows, strict=True):
            for host in set(action):
                guests = [run for run, at in zip(self.loads, action, strict=True) if at == host]
                capacity = rules["capacities"][host] if rules else FULL
                for start, row in zip(bank, scenes, strict=True):
                    over = [sum(run[t] for run in guests) - capacity for t in range(start, start + bank.step)]
                    row[0] += max(over) > tolerance
                    row[1] += sum(excess > tolerance for excess in over)
                    row[2] += sum(max(excess, 0) for excess in over)
        same(self.body[kind]["rows"], digest(row for scenes in rows for row in scenes), f"the {role} replay")
        seq = [entry["kind"] for entry in self.entries].index(kind)
        table = pyarrow.parquet.read_table(self.folder / "burdens.parquet", filters=[("seq", "=", seq)])
        due = [(seq, a, s, *row) for a, scenes in enumerate(rows) for s, row in enumerate(scenes)]
        require(sorted(zip(*table.to_pydict().values(), strict=True)) == due, f"the {role} rows are altered")
        return rows

    def burdens(self, hosts: int, steps: int, excess: int) -> list[int]:
        """J, V, R, S and raw overload as the block test counts them, then V, R and S in units of 2^-53."""
        all_hosts = self.body["model"]["hosts"]
        all_steps = all_hosts * self.source["horizon"]
        severity = min(float(excess) / FULL / all_steps / float(self.settings["kappa"]), 1)
        shares = hosts / all_hosts, steps / all_steps, severity
        v, r, s = (math.floor(Fraction(share) * M + Fraction(1, 2)) for share in shares)
        return [int(hosts > 0), hosts, steps, s, excess, v, r, s]

    def compare(self, incumbent: list[list[int]], repair: list[list[int]]) -> dict:
        """The evidence that the repair is better: a binomial tail for J, and a bet's wealth for the rest."""
        old, new = (zip(*(self.burdens(*row) for row in rows), strict=True) for rows in (incumbent, repair))
        gains = [[a - b for a, b in zip(*pair, strict=True)] for pair in zip(old, new, strict=True)]
        harmed, helped, stake = gains[0].count(-1), gains[0].count(1), 256 * (M + 1)
        odds = [(2 ** (harmed + helped), sum(math.comb(harmed + helped, k) for k in range(harmed + 1)))]
        for plan, differences in zip(self.made["plans"], gains[5:], strict=True):
            require(plan in range(256), "a plan is out of range")
            odds.append((math.prod(stake + plan * (gain - 1) for gain in differences), stake ** len(repair)))
        margins = [(top * self.level.numerator, bottom * self.level.denominator) for top, bottom in odds]
        edges = [k * len(repair) // 8 for k in range(9)]
        blocks = [[sum(differences[a:b]) for a, b in pairwise(edges)] for differences in gains[:4]]
        test = {"candidate_only": harmed, "incumbent_only": helped, "cells": [str(cell(*m)) for m in margins]}
        test["passes"] = [top >= bottom for top, bottom in margins]
        if self.register["format"] == 2:
            test["gains"] = [str(sum(differences)) for differences in gains[:5]]
            test["block_gains"] = [[*map(str, b)] for b in blocks] if self.blocked else None
            test["block_passes"] = [steady(b, self.level) for b in blocks] if self.blocked else None
        return test

    def claims(self) -> list[str]:
        """The burdens that must pass: all four, or those that the Guard scenes show to be promising."""
        if self.settings["claims"] == "all":
            return [*"JVRS"]
        rows, floor = self.replay("commit", "guard"), cell(*self.level.as_integer_ratio())
        test = self.compare(rows[0], rows[self.made["action"]])
        size, margin = self.settings["certification_scenes"], Fraction(self.settings["claim_margin"])
        projection = [floor + (int(c) - floor) * size // len(rows[0]) for c in test["cells"]]
        same(self.made["projection"], [*map(str, projection)], "the projection")
        before, after = (sum(row[0] > 0 for row in rows[action]) for action in (0, self.made["action"]))
        eligible = (0, 1, 2, 3) if 2 * after <= before else (1, 2, 3)  # J must at least halve
        chosen = [i for i in eligible if projection[i] >= cell(*margin.as_integer_ratio())]
        if self.blocked:
            chosen = [i for i in chosen if steady([*map(int, test["block_gains"][i])], self.level / margin)]
        if chosen in ([], [0]):  # J is never claimed alone
            chosen = sorted((i for i in (1, 2, 3) if projection[i] >= 0), key=lambda i: -projection[i])[:1]
        return ["JVRS"[i] for i in chosen]

    def check_decision(self) -> str:
        """A repair is released exactly if it was committed, its claims pass, and nothing got worse."""
        decision, outcome, position, test = self.body["decision"], self.made["outcome"], 0, None
        size, claims = self.settings["certification_scenes"], self.claims() if self.made["action"] else []
        require(0 < self.level <= Fraction("0.2") and outcome != "released", "the commitment is out of range")
        blocks = {"edges": [k * size // 8 for k in range(9)], "bar": bar(self.level)}
        found = [self.commit["scenes"], self.commit.get("blocks"), self.made.get("claims", claims) or []]
        same(found, [size, blocks if self.blocked else None, claims], "the committed test")
        same(decision["actions"][0], self.commit["actions"][0], "the incumbent that was tested")
        if outcome == "forwarded" and not decision["recovered"]:
            require(claims and self.commit["bank"] == "fleet/certification", "no test was committed")
            same(decision["actions"][1], self.commit["actions"][self.made["action"]], "the tested repair")
            test = self.compare(*self.replay("decision", "certification")[:2])
            passes = zip(test["passes"], test.get("block_passes") or test["passes"], strict=True)
            proven = all(all(both) for burden, both in zip("JVRS", passes, strict=True) if burden in claims)
            no_worse = self.settings["claims"] == "all" or min(map(int, test["gains"])) >= 0
            outcome, position = ("released", 1) if proven and no_worse else ("rejected", 0)
        outcome = "recovered" if decision["recovered"] else outcome
        same(decision["policies"]["cara"], {"outcome": outcome, "action": position, "test": test}, "cara")
        if position:
            fell = ", ".join(f"{MEANINGS[burden]} ({burden})" for burden in claims)
            return f"RELEASED, on {size} scenes at the level {float(self.level)}.\nShown to fall: {fell}."
        return f"KEPT the incumbent: the outcome is {outcome!a}."


def main(folder: Path) -> str:
    ledger = Ledger(folder)
    ledger.check_order()
    ledger.check_witness()
    ledger.check_loads()
    ledger.check_banks()
    ledger.check_moves()
    lines = [ledger.check_decision()]
    if ledger.source["inventory"]:
        vms, hosts = ledger.source["vms"], ledger.source["placement"]["hosts"]
        moves = ledger.commit["moves"][ledger.made["action"] if lines[0].startswith("RELEASED") else 0]
        lines += [f"  Move {vms[vm]!r} to {hosts[host]!r}." for vm, host in moves]
    keys = f"Signer {ledger.register['signer']}, witness {ledger.register['witness'] or 'none'}."
    return "\n".join([*lines, keys, SCOPE])


if __name__ == "__main__":
    try:
        if len(sys.argv) != 2:
            raise NotImplementedError("give the folder that `cara-audit export` wrote, and nothing else")
        code, text = 0, main(Path(sys.argv[1]))
    except (NotImplementedError, OSError, MemoryError, pyarrow.ArrowException) as error:
        code, text = 3, f"CANNOT CHECK: {error}"
    except (Failed, InvalidSignature) as error:
        code, text = 1, f"FAILED: {error if isinstance(error, Failed) else 'a signature does not hold'}"
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, struct.error) as error:
        code, text = 1, f"FAILED: the ledger is malformed ({error!r})"
    with suppress(OSError):  # a closed output must not look like a failed check
        os.write(1, f"{text}\n".encode(errors="backslashreplace"))
    sys.exit(code)
