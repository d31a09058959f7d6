"""A key holder who writes a whole consolidation from docs/ladder.md, slowly, and can be told to cheat."""

import copy
import json
import math
from collections import Counter
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations, pairwise
from pathlib import Path

import numpy as np

from cara_audit.errors import DOUBTS
from cara_audit.ledger.entries import array_digest
from cara_audit.ledger.keys import public_bytes
from cara_audit.verify.record.data import CAVEATS
from tests.verify.forger import Forgery, Item, c53

M = 2**53
FULL = 2**44
TIME = "2026-01-01T00:00:00Z"
_KEPT = Path(__file__).parents[2] / "format3" / "consolidated" / "entries.jsonl"
_REGISTER = json.loads(json.loads(_KEPT.read_text().partition("\n")[0])["body"])
START = int(_REGISTER["source"]["stamps"]["origin"]) // 10**6
_NO_RULES = {
    **{key: [] for key in ("drained", "limits", "apart", "together", "rules", "kept")},
    **{key: [] for key in ("min_hosts", "lifted", "offline", "measures", "nowhere")},
    **dict.fromkeys(("zones", "memory", "sites", "memory_use")),
    **{"ceiling": "1", "mend": False, "failover": "full", "pairs": False},
}


def unmeasured(**supplied):
    """The keys that a source shares with `later`. Every doubt is accepted."""
    return {
        "accepted": [{"code": code, "message": "x"} for code in DOUBTS],
        "supplied": {"stand_ins": [], "strays": [], "spread": "0", "filled": 0} | supplied,
    }


def measure(name, hosts):
    return {"name": name, "label": name, "unit": "", "places": 0, "hosts": list(hosts)}


def on_grid(loads):
    return np.rint(np.asarray(loads) * FULL).astype(np.int64)


def registered(key, loads, home, clusters, scenes, settings=None, source=None, **inventory):
    """A ledger with no rung yet. `scenes` are those of learning, Certification and Evaluation."""
    body = copy.deepcopy(_REGISTER) | {"format": 4, "signer": public_bytes(key).hex()}
    sizes = dict(zip(("learning_scenes", "certification_scenes", "evaluation_scenes"), scenes, strict=True))
    small = {f"{role}_scenes": 4 for role in ("fit", "search", "cover", "route", "guard")}
    body["settings"] |= {**small, **sizes, "budget": "0.05", "growth": "0", **(settings or {})}
    body["source"] |= {
        "vms": [f"vm-{vm}" for vm in range(len(home))],
        "placement": {"hosts": [f"host-{host}" for host in range(len(clusters))], "action": list(home)},
        "inventory": copy.deepcopy(_NO_RULES)
        | {"capacities": [FULL] * len(clusters), "clusters": list(clusters)},
        "unit": "",
        "notes": [],
        **unmeasured(),
        **(source or {}),
    }
    body["source"]["inventory"] |= inventory
    stop = {"reason": "load", "host": None, "limit": None, "lost": []}
    ladders = [
        {"cluster": name, "oversize": [], "rungs": [], "stop": dict(stop), "today": None}
        for name in sorted(set(clusters))
    ]
    items = [Item("register", body), Item("commit", {"cell": "fleet", "ladders": ladders})]
    return Forgery(items, on_grid(loads), key)


def ladders(f):
    return f.find("commit").body["ladders"]


def decided(f):
    return f.find("decision").body["clusters"]


@dataclass
class KeyHolder:
    """Honest as it stands. Each other field is a way to cheat."""

    f: Forgery
    ignored: tuple = ()  # tests, or `depth` for a hot host's excess, or `newest`
    reserve: int | None = None
    growth: str | None = None
    ceiling: str | None = None

    def hosts(self, ladder):
        return [host for host, name in enumerate(self.f.inventory["clusters"]) if name == ladder["cluster"]]

    def action(self, ladder, moves=()):
        hosts = set(self.hosts(ladder))
        today = {vm: host for vm, host in enumerate(self.f.source["placement"]["action"]) if host in hosts}
        return today | dict(moves)

    def bank(self, role, memory=False):
        """[vm, scene, time]"""
        f = self.f
        first, second = f.settings["learning_scenes"], f.settings["certification_scenes"]
        bounds = {
            "learning": (0, first),
            "certification": (first, first + second),
            "evaluation": (first + second, None),
        }
        scenes = f.loads.reshape(len(f.loads), -1, f.source["horizon"])[:, slice(*bounds[role])]
        return scenes[len(f.source["vms"]) :] if memory else scenes

    @property
    def budget(self):
        return Fraction(self.f.settings["budget"])

    @property
    def least_reserve(self):
        return 1100 if self.f.source["kind"] == "history" else 1000

    @property
    def agents(self):
        return {vm for rule in self.f.inventory["rules"] if rule["kind"] == "agent" for vm in rule["vms"]}

    def tolerated(self, host, memory=False):
        inventory = self.f.inventory
        size = math.floor(Fraction(self.ceiling or inventory["ceiling"]) * inventory["capacities"][host])
        size = inventory["memory_use"]["capacities"][host] if memory else size
        return size + math.floor(Fraction(self.f.settings["tolerance"]) * size)

    def bar(self, host, reserve, memory=False, growth=None):
        factor = (1 + Fraction(growth or self.growth or self.f.settings["growth"])) * Fraction(reserve, 1000)
        return math.floor(self.tolerated(host, memory) / factor)

    def oversize(self, ladder):
        usable = [host for host in self.hosts(ladder) if host not in self.f.inventory["drained"]]
        learning = self.bank("learning")
        bars = {
            vm: max(self.bar(host, self.least_reserve, growth="0") for host in usable or [home])
            for vm, home in self.action(ladder).items()
        }
        vms = [vm for vm in bars if vm not in self.agents]
        return [vm for vm in vms if int((learning[vm] > bars[vm]).sum()) > self.budget * learning[vm].size]

    def aside(self, ladder, action):
        today, inventory = self.action(ladder), self.f.inventory

        def stuck(vm):
            others = set(self.hosts(ladder)) - {today[vm], *inventory["drained"]}
            rules = [rule for rule in inventory["rules"] if rule["vms"] is None or vm in rule["vms"]]
            return not others.intersection(*(rule["hosts"] for rule in rules))

        return {
            host
            for host in {action[vm] for vm in ladder["oversize"]}
            if all(
                today[vm] == host and (vm in ladder["oversize"] or stuck(vm))
                for vm in action
                if action[vm] == host
            )
        }

    def least(self, ladder):
        inventory, hosts, today = self.f.inventory, self.hosts(ladder), self.action(ladder)
        d = 0 if inventory["failover"] == "none" else 1 + inventory["pairs"]

        def naming(vm, kind):
            return [r for r in inventory["rules"] if r["kind"] == kind and vm in (r["vms"] or [vm])]

        vms = [vm for vm in today if vm not in self.agents]
        must = [
            vm for vm in vms if len(set(hosts).intersection(*(r["hosts"] for r in naming(vm, "allowed")))) > d
        ]
        usable = set(hosts) - set(inventory["drained"])
        bound = usable & {*inventory["kept"], *(today[vm] for vm in vms if naming(vm, "pin"))}
        floors = [len(bound), (d + 1) * bool(vms)]
        floors += [
            min(x["hosts"], len(hosts)) for x in inventory["min_hosts"] if x["cluster"] == ladder["cluster"]
        ]
        floors += [len(usable & {today[vm] for vm in vms if vm in x["vms"]}) for x in inventory["apart"]]
        limits = list(inventory["limits"])
        if most := self.f.settings["max_vms_per_host"]:
            limits.append({"hosts": dict.fromkeys(hosts, most), "vms": dict.fromkeys(today, 1)})

        def fits(limit, k):
            size = limit["vms"].__getitem__
            room = {
                h: max(limit["hosts"][h], sum(size(vm) for vm in today if today[vm] == h)) for h in usable
            }
            chosen = [*bound, *sorted(usable - bound, key=room.get, reverse=True)][:k]
            rooms = sorted(map(room.get, chosen), reverse=True)
            return sum(rooms) >= sum(map(size, vms)) and sum(rooms[d:]) >= sum(map(size, must))

        enough = (k for k in range(max(floors), len(usable) + 1) if all(fits(limit, k) for limit in limits))
        return next(enough, len(usable) + 1)

    # Planning.

    def losses(self, ladder, action, freed, choose=None):
        """Each VM restarts on the host with the fewest VMs, unless `choose` picks another."""
        inventory = self.f.inventory
        on = [host for host in self.hosts(ladder) if host not in freed]
        sets = [[host] for host in on] + list(map(list, combinations(on, 2) if inventory["pairs"] else []))
        if sites := inventory["sites"]:
            sites = [[h for h in on if sites["values"][h] == site] for site in sorted(set(sites["values"]))]
            sets += [site for site in sites if len(site) > 1]
        losses, aside = [], self.aside(ladder, action)
        for lost in sets if inventory["failover"] != "none" else []:
            homeless = [vm for vm in action if action[vm] in lost]
            takers = [host for host in on if host not in lost and host not in aside]
            if homeless:
                targets = iter(_spread(set(homeless) - self.agents, takers, action, choose))
                hosts = [None if vm in self.agents else next(targets) for vm in homeless]
                losses.append({"lost": lost, "hosts": hosts})
        return losses

    def add_rung(self, ladder, freed, choose=None, moves=None):
        today = self.action(ladder)
        if moves is None:
            leaving = [vm for vm in today if today[vm] in freed and vm not in self.agents]
            takers = sorted(set(self.hosts(ladder)) - set(freed) - self.aside(ladder, today))
            moves = list(map(list, zip(leaving, _spread(leaving, takers, today, choose), strict=True)))
        losses = self.losses(ladder, self.action(ladder, moves), freed, choose)
        ladder["rungs"].append({"moves": moves, "freed": sorted(freed), "losses": losses, "stake": 255})

    def add_today(self, ladder, choose=None):
        ladder["today"] = self.losses(ladder, self.action(ladder), [], choose)

    # Testing.

    def sums(self, ladder, rung, role, memory=False):
        """For each condition: the load [scene, time] of each host that counts."""
        action = self.action(ladder, rung["moves"])
        aside = set() if memory else self.aside(ladder, action)
        bank = self.bank(role, memory)
        for loss in [{"lost": [], "hosts": []}, *rung["losses"]]:
            homeless = [vm for vm in action if action[vm] in loss["lost"]]
            now = action | dict(zip(homeless, loss["hosts"], strict=False))
            uncounted = [vm for vm in ladder["oversize"] if action[vm] in aside]
            yield {
                host: bank[[vm for vm in now if now[vm] == host and vm not in uncounted]].sum(axis=0)
                for host in sorted(set(now.values()) - aside - {None, *rung["freed"]})
            }

    def conditions(self, ladder, rung, role, reserve, memory=False):
        """For each: the reserve, and the excess of each of those hosts."""
        for number, sums in enumerate(self.sums(ladder, rung, role, memory)):
            factor = 1000 if number else reserve
            yield factor, {host: np.maximum(sums[host] - self.bar(host, factor, memory), 0) for host in sums}

    def carried(self, ladder, rung, memory):
        """Each condition's greatest percent: sort the hosts and times by the percent that each can bear."""
        for sums in self.sums(ladder, rung, "certification", memory):
            borne = [100 * self.tolerated(host, memory) // np.maximum(sums[host], 1) for host in sums]
            percents = np.sort(borne, axis=None)
            spared = 0 if memory else math.floor(self.budget * len(percents))
            yield int(percents[spared]) if sums else 1000

    def room(self, ladder, rung):
        percents = list(self.carried(ladder, rung, False))
        if self.f.inventory["memory_use"] and "memory room" not in self.ignored:
            percents = list(map(min, percents, self.carried(ladder, rung, True)))
        percent = min(*percents, 1000)
        return {"percent": percent, "condition": percents.index(percent) if percent < 1000 else None}

    def counts(self, excess, role):
        """L in each scene, and H x T."""
        counts = sum((over > 0 for over in excess.values()), 0 * self.bank(role)[0]).sum(axis=1)
        return counts.tolist(), max(len(excess), 1) * self.f.source["horizon"]

    def wealth(self, counts, size, stake):
        """Times (256 (M + 1))^n."""
        gains = {count: math.floor(M * self.budget) - c53(count / size) - 1 for count in set(counts)}
        return math.prod((256 * (M + 1) + stake * gains[count]) ** n for count, n in Counter(counts).items())

    def stake(self, ladder, rung):
        _, excess = next(self.conditions(ladder, rung, "learning", self.least_reserve))
        counts, size = self.counts(excess, "learning")
        return max(range(256), key=lambda stake: self.wealth(counts, size, stake)) if any(counts) else 255

    def reserve_of(self, ladder, memory=False):
        if self.reserve or self.least_reserve == 1000:
            return self.reserve or 1000
        banks = [self.bank(role, memory)[list(self.action(ladder))] for role in ("learning", "certification")]
        before, after = (Fraction(sum(bank.ravel().tolist()), bank.shape[1]) for bank in banks)
        if not before:
            return 10**6 if after else 1100
        return min(max(math.ceil(1000 * after / before), 1100), 10**6)

    def short(self, ladder, rung, role, reserve):
        if not self.f.inventory["memory_use"] or "memory" in self.ignored:
            return [False] * (1 + len(rung["losses"]))
        conditions = self.conditions(ladder, rung, role, reserve, memory=True)
        return [any(over.any() for over in excess.values()) for _, excess in conditions]

    def is_hot(self, ladder, host, over, reserve):
        if int((over > 0).sum()) <= 3 * self.budget * over.size:
            return False
        vms = [vm for vm, home in self.action(ladder).items() if home == host]
        today = np.maximum(self.bank("certification")[vms].sum(axis=0) - self.bar(host, reserve), 0)
        deeper = sum(over.ravel().tolist()) > sum(today.ravel().tolist()) and "depth" not in self.ignored
        return deeper or (over > 0).sum() > (today > 0).sum()

    def is_steady(self, counts, size):
        blocks = self.f.find("commit").body["blocks"]
        spare = [self.budget.numerator * size - 2 * self.budget.denominator * count for count in counts]
        gains = [sum(spare[a:b]) for a, b in pairwise(blocks["edges"])]
        return sum(gains) > 0 and 53 * sum(gains) ** 2 >= blocks["bar"] * sum(gain**2 for gain in gains)

    def test(self, ladder, rung, reserve, memory_reserve):
        result = {"overloads": [], "failures": [], "room": self.room(ladder, rung)}
        short = self.short(ladder, rung, "certification", memory_reserve)
        for number, (factor, excess) in enumerate(self.conditions(ladder, rung, "certification", reserve)):
            counts, size = self.counts(excess, "certification")
            hot = [host for host, over in excess.items() if self.is_hot(ladder, host, over, factor)]
            hot = [] if "hosts" in self.ignored else hot
            wealth = Fraction(self.f.settings["level"]) * self.wealth(counts, size, rung["stake"])
            fails = {
                "bet": wealth < (256 * (M + 1)) ** len(counts),
                "blocks": self.least_reserve > 1000 and not self.is_steady(counts, size),
                "hosts": hot,
                "memory": short[number],
            }
            result["overloads"].append(sum(counts))
            if tests := [test for test in fails if fails[test] and test not in self.ignored]:
                result["failures"].append({"condition": number, "tests": tests, "hot": hot})
        return result

    def newest(self, ladder, rung):
        counts = [
            self.counts(excess, "evaluation")
            for _, excess in self.conditions(ladder, rung, "evaluation", 1000)
        ]
        holds = all(sum(row) <= self.budget * size * len(row) for row, size in counts)
        holds = holds and not any(self.short(ladder, rung, "evaluation", 1000))
        return {"overloads": [sum(row) for row, _ in counts], "holds": holds or "newest" in self.ignored}

    def decide(self, ladder):
        result = {"cluster": ladder["cluster"], "reserve": None, "memory_reserve": None, "released": None}
        result |= {"rungs": [], "newest": [], "today": None}
        if ladder["today"] is not None and self.f.find("commit").body["bank"]:
            result["today"] = self.room(ladder, {"moves": [], "freed": [], "losses": ladder["today"]})
        if ladder["rungs"]:
            result["reserve"] = self.reserve_of(ladder)
            result["memory_reserve"] = self.f.inventory["memory_use"] and self.reserve_of(ladder, memory=True)
        for number, rung in enumerate(ladder["rungs"]):
            result["rungs"].append(self.test(ladder, rung, result["reserve"], result["memory_reserve"]))
            if result["rungs"][-1]["failures"]:
                break
            result["released"] = number
        while result["released"] is not None and self.bank("evaluation").size:
            result["newest"].append(self.newest(ladder, ladder["rungs"][result["released"]]))
            if result["newest"][-1]["holds"]:
                break
            result["released"] = result["released"] - 1 if result["released"] else None
        return result

    def decision(self):
        clusters = [self.decide(ladder) for ladder in ladders(self.f)]
        pairs = zip(ladders(self.f), clusters, strict=True)
        released = [
            x["rungs"][cluster["released"]] for x, cluster in pairs if cluster["released"] is not None
        ]
        outcome = "empty"
        for ending, rungs in (
            ("rejected", [r for x in ladders(self.f) for r in x["rungs"]]),
            ("released", released),
        ):
            outcome = ending if any(rung["moves"] or rung["freed"] for rung in rungs) else outcome
        freed = [
            host for rung in released for host in rung["freed"] if host not in self.f.inventory["nowhere"]
        ]
        sums = [sum(one["hosts"][host] for host in freed) for one in self.f.inventory["measures"]]
        saved = {"hosts": len(freed), "measures": sums}
        return {"cell": "fleet", "recovered": False, "outcome": outcome, "clusters": clusters, "saved": saved}

    # Writing.

    def _register(self):
        """Returns the `open` entry of each bank, and any `later` entry."""
        f = self.f
        roles = [role for role in ("learning", "certification", "evaluation") if self.bank(role).size]
        sealed = roles[:1] if f.source["ahead"] else roles
        seeds = {f"fleet/{role}": array_digest(self.bank(role).transpose(1, 0, 2)) for role in roles}
        scenes = [scene.tobytes() for role in sealed for scene in self.bank(role).transpose(1, 0, 2)]
        steps = len(scenes) * f.source["horizon"]
        f.source.update(
            steps=steps, digest=array_digest(f.loads[:, :steps]), caveat=CAVEATS[f.source["kind"]]
        )
        f.source["repeats"] = len(scenes) - len(set(scenes))
        f.registration["banks"] = {f"fleet/{role}": "" for role in sealed}
        later = {
            "first": steps,
            "steps": f.loads.shape[1] - steps,
            "digest": array_digest(f.loads[:, steps:]),
        }
        later |= {"notes": [], **unmeasured()}
        for written in f.every("later"):
            later |= {key: written.body[key] for key in unmeasured()}
        opens = [Item("open", {"bank": bank, "seed": seed}) for bank, seed in seeds.items()]
        return opens, [Item("later", later)] if f.source["ahead"] else []

    def write(self, fit=True):
        """Write everything else that follows from the loads, the inventory and the rungs."""
        f = self.f
        commit = f.find("commit")
        scenes = f.settings["certification_scenes"]
        forwarded = not f.source["ahead"] or any(ladder["rungs"] for ladder in ladders(f))
        commit.body |= {
            "scenes": scenes,
            "blocks": {"edges": [k * scenes // 8 for k in range(9)], "bar": 144}
            if self.least_reserve > 1000
            else None,
            "bank": "fleet/certification" if forwarded else None,
            **{key: f.settings[key] for key in ("budget", "growth")},
            "ceiling": f.inventory["ceiling"],
        }
        for ladder in ladders(f) if fit else []:
            ladder["least"] = self.least(ladder)
            for rung in ladder["rungs"]:
                rung["stake"] = KeyHolder(f).stake(ladder, rung)
        decision = Item("decision", self.decision())
        (learning, *opens), later = self._register()
        close = Item("close", {"time": TIME, "secret": None, "seed": None, "results_digest": ""})
        f.items = [f.items[0], learning, commit, *(later + opens if forwarded else []), decision, close]
        f.repair_study()
        f.repair_digests()
        return f

    def plan(self, *rungs_by_ladder, choose=None):
        """Give each ladder rungs that free these hosts, and write the ledger."""
        for ladder, rungs in zip(ladders(self.f), rungs_by_ladder, strict=True):
            ladder.update(oversize=self.oversize(ladder), rungs=[])
            if ladder["today"] is not None:
                self.add_today(ladder, choose)
            for freed in rungs:
                self.add_rung(ladder, freed, choose)
        return self.write()


def _spread(vms, takers, action, choose):
    crowd = Counter(action.values())
    hosts = []
    for _ in vms:
        hosts.append(choose(takers) if choose else min(takers, key=crowd.__getitem__))
        crowd[hosts[-1]] += 1
    return hosts


# The fleet that most tests start from. VMs 0 to 13 are in `east`, 14 to 24 in `lab` and 25 in `solo`.
HOME = [vm // 2 for vm in range(14)] + [7] + [8 + vm // 2 for vm in range(10)] + [13]
CLUSTERS = ["east"] * 7 + ["lab"] * 6 + ["solo"]
EAST, LAB, OVERSIZE = range(14), range(15, 25), 14
SCENES = 96, 96, 24
CERTIFICATION, EVALUATION = slice(96, 192), slice(192, 216)
GONE = 150
RUNGS = [[6], [5, 6], [4, 5, 6], [3, 4, 5, 6]], [[12]], []


def fleet_loads(steps=216, seed=1):
    """Loads, and then memory in use. Those of `east` rise by a fifth for the test, and more after it."""
    level = np.full((2 * len(HOME), steps), 0.05)
    level[EAST] = np.select([np.arange(steps) < 96, np.arange(steps) < 192], [0.1, 0.12], 0.18)
    level[OVERSIZE] = 1.2
    return (level + np.random.default_rng(seed).uniform(-0.01, 0.01, level.shape)).round(4)


def clustered(key, loads=None, ahead=True, **changes):
    """Pairs and sites are lost. In `east` two rungs pass, the third fails, and Evaluation takes one back."""
    inventory = {
        "ceiling": "0.9",
        "pairs": True,
        "sites": {"label": "rack", "values": [f"rack-{host // 2}" for host in range(len(CLUSTERS))]},
        "memory_use": {"capacities": [FULL] * len(CLUSTERS), "full": "1.0000000000000000e+00", "unit": ""},
        "limits": [
            {"name": "disk", "unit": "", "places": 0, "hosts": [14] * len(CLUSTERS), "vms": [1] * len(HOME)}
        ],
        "rules": [{"kind": "pin", "label": "licence", "vms": [0], "hosts": []}],
        "apart": [{"label": "pair", "vms": [1, 2]}],
        "kept": [1],
        "min_hosts": [{"cluster": "east", "hosts": 2, "label": "quorum"}],
        "measures": [measure("cores", range(8, 22)), measure("cost", [100] * len(CLUSTERS))],
    }
    source = {"ahead": True, "reading": "{}"} if ahead else {}
    loads = fleet_loads() if loads is None else loads
    f = registered(key, loads, HOME, CLUSTERS, SCENES, {"growth": "0.1"}, source, **inventory | changes)
    if ahead:
        f.loads[[25, -1], GONE:] = f.loads[[24, -2], GONE:]  # the VM of `solo` has gone
        stand_in = {"vm": 25, "like": 24, "first": 0, "end": GONE - CERTIFICATION.start}
        f.items.append(Item("later", unmeasured(stand_ins=[stand_in], strays=["new"], spread="1")))
    ladders(f)[0]["stop"].update(reason="failover", host=2, lost=[0, 1])
    ladders(f)[1]["today"] = None if f.inventory["drained"] else []
    ladders(f)[2]["stop"].update(reason="hosts")
    return KeyHolder(f).plan(*RUNGS)


def with_new_vms(key):
    """An honest ledger in which VMs 23 and 24 of `lab` are to be made, on host 12, like VM 15."""
    f = clustered(key, ahead=False, drained=[12], nowhere=[12])
    for one in f.inventory["measures"]:
        one["hosts"][12] = 0
    for vm in (23, 24):
        f.loads[vm :: len(HOME)] = f.loads[15 :: len(HOME)]
        f.source["supplied"]["stand_ins"].append({"vm": vm, "like": 15, "first": 0, "end": 0})
    return KeyHolder(f).write()
