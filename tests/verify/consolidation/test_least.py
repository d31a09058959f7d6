"""`least` beside the true fewest hosts, found by trying every placement of a small random fleet."""

import random
from collections import Counter
from itertools import combinations, product

import numpy as np

from cara_audit.verify.consolidation.least import least_hosts
from cara_audit.verify.decision.rules import rules_of
from cara_audit.verify.record.upgrade import read_settings, read_source
from tests.verify.consolidation.keyholder import KeyHolder, ladders, registered
from tests.verify.ledgers import SIGNER

HOSTS, VMS = range(4), range(5)


def random_fleet(seed):
    choice = random.Random(seed)

    def some(items, *counts):
        return sorted(choice.sample(list(items), choice.choice(counts)))

    home = sorted(choice.choices(HOSTS, k=len(VMS)))
    drained = some(HOSTS, 0, 0, 0, 1)
    usable = [host for host in HOSTS if host not in drained]
    rules = [
        ("agent", some(VMS, 0, 0, 1, 2), []),
        ("allowed", some(VMS, 0, 1, 3), some(HOSTS, 1, 2, 3)),
        ("pin", [vm for vm in some(VMS, 0, 0, 1, 2) if home[vm] in usable], []),
    ]
    limits = [
        {"name": name, "unit": "", "places": 0}
        | {"hosts": choice.choices(range(3, 16), k=len(HOSTS)), "vms": choice.choices(range(7), k=len(VMS))}
        for name in some(["disk", "memory"], 1, 1, 2)
    ]
    failover, pairs = choice.choice([("none", False), ("full", False), ("full", True)])
    inventory = {
        "rules": [{"kind": kind, "label": "x", "vms": vms, "hosts": to} for kind, vms, to in rules if vms],
        "apart": [{"label": "x", "vms": vms} for vms in [some(VMS, 0, 2, 3)] if vms],
        "min_hosts": [{"cluster": "a", "hosts": k, "label": "x"} for k in some(range(1, 6), 0, 0, 0, 1)],
        "kept": some(usable, 0, 0, 1),
    }
    inventory |= {"limits": limits, "drained": drained, "failover": failover, "pairs": pairs}
    settings = {"max_vms_per_host": choice.choice([0, 0, 0, 3])}
    return registered(SIGNER, np.zeros((len(VMS), 1)), home, "aaaa", (4, 4, 0), settings, **inventory)


class Fleet:
    """The rules of docs/mathematics.md and docs/ladder.md, but that any order of moves is taken to exist."""

    def __init__(self, f):
        self.inventory = inventory = f.inventory
        self.home = f.source["placement"]["action"]
        named = {rule["kind"]: rule for rule in inventory["rules"]}
        self.agents, self.pinned, bound = (
            named.get(k, {}).get("vms", []) for k in ("agent", "pin", "allowed")
        )
        self.allowed = [set(named["allowed"]["hosts"] if vm in bound else HOSTS) for vm in VMS]
        self.rivals = [vm for group in inventory["apart"] for vm in group["vms"]]
        count = {"hosts": [f.settings["max_vms_per_host"] or len(VMS)] * len(HOSTS), "vms": [1] * len(VMS)}
        self.limits = [*inventory["limits"], count]
        self.min_hosts = sum(one["hosts"] for one in inventory["min_hosts"])

    def within(self, action, host):
        return all(
            sum(x["vms"][vm] for vm in VMS if action[vm] == host) <= x["hosts"][host] for x in self.limits
        )

    def admits(self, action, vm):
        beside = [other for other in self.rivals if action[other] == action[vm]]
        return self.within(action, action[vm]) and not (vm in beside and len(beside) > 1)

    def restarts(self, action, on, lost):
        vms = [vm for vm in VMS if action[vm] in lost and vm not in self.agents and self.allowed[vm] - lost]
        for hosts in product(*(self.allowed[vm] & on - lost for vm in vms)):
            after = dict(enumerate(action)) | dict(zip(vms, hosts, strict=True))
            if all(self.within(after, host) for host in hosts):
                return True
        return False

    def runs_on(self, on):
        sizes = range(1, 2 + self.inventory["pairs"]) if self.inventory["failover"] == "full" else ()
        places = [
            {home}
            if vm in self.agents
            else {home} & on
            if vm in self.pinned
            else {home, *self.allowed[vm]} & on
            for vm, home in enumerate(self.home)
        ]
        for action in product(*places):
            if all(self.admits(action, vm) for vm in VMS if action[vm] != self.home[vm]):
                losses = [set(lost) for k in sizes for lost in combinations(on, k) if set(lost) & set(action)]
                if all(lost != on and self.restarts(action, on, lost) for lost in losses):
                    return True
        return False

    def fewest(self):
        """None if no rung is possible."""
        usable = set(HOSTS).difference(self.inventory["drained"])
        for k in range(min(self.min_hosts, len(HOSTS)), len(usable) + 1):
            if any(
                on >= set(self.inventory["kept"]) and self.runs_on(on)
                for on in map(set, combinations(usable, k))
            ):
                return k
        return None


def test_least_is_never_above_the_true_fewest():
    seen = Counter()
    for seed in range(600):
        f = random_fleet(seed)
        fleet = Fleet(f)
        rules = rules_of(read_settings(f.settings, 4), read_source(f.source, 4))
        least = least_hosts(rules, rules.whole, fleet.min_hosts)
        assert (seed, least) == (seed, KeyHolder(f).least(ladders(f)[0]))
        fewest = fleet.fewest()
        if fewest is None:
            seen["proved impossible" if least > rules.inventory.usable_hosts else "impossible"] += 1
        else:
            assert least <= fewest, seed
            seen[f.inventory["failover"], f.inventory["pairs"], least == fewest] += 1
            seen["over a limit today"] += not all(fleet.within(fleet.home, host) for host in HOSTS)
    assert len(+seen) == 9, seen
