"""A small consolidation, and a key holder who decides its ladder again, slowly, as docs/ladder.md says."""

import math
from fractions import Fraction
from pathlib import Path

import mpmath
import numpy as np

from cara_audit import ReadOptions
from tests import studies
from tests.verify.forger import c53

M = 2**53
VMS = [f"vm-{k}" for k in range(24)]
HOSTS = {f"host-{k}": {"capacity": 1, "memory": 64} for k in range(8)}
RULES = {"vm-0": "yes,", "vm-1": ",pair", "vm-4": ",pair"}
STEPS = 400


def history(steps=STEPS, early=0.1, late=0.19, seed=1):
    """Loads [vm, step] that grow after the learning scenes. A host then holds four VMs, and not five."""
    level = np.where(np.arange(steps) < STEPS // 2, early, late)
    return (level + np.random.default_rng(seed).uniform(-0.04, 0.04, (len(VMS), steps))).round(4)


def write_loads(path, loads, first=0, vms=VMS):
    lines = [
        f"{studies.START + 300 * (first + k)},{','.join(map(str, step))}\n" for k, step in enumerate(loads.T)
    ]
    Path(path).write_text(f"time,{','.join(vms)}\n" + "".join(lines))
    return path


def consolidated(folder, study=None, loads=None, **arguments):
    """Eight hosts, with failover. The rungs on seven and six pass, that on five fails, and one is left."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    rows = [f"{vm},host-{k // 3},8,{RULES.get(vm, ',')}\n" for k, vm in enumerate(VMS)]
    (folder / "placement.csv").write_text("vm,host,memory,pinned,apart\n" + "".join(rows))
    files = {
        "loads": write_loads(folder / "loads.csv", history() if loads is None else loads),
        "placement": folder / "placement.csv",
        "hosts": HOSTS,
    }
    asked = {"consolidate": True, "budget": "5%", "reading": ReadOptions(absolute=True)}
    return studies.run_in(folder, study, **files | asked | arguments)


def ladder(f):
    return f.find("commit").body["ladder"]


def register_again(f, **settings):
    """Cover, Route and Guard are never opened, but have the scenes of Search."""
    f.settings.update(settings)
    f.repair_study()
    for role in ("cover", "route", "guard"):
        f.commit_to(f"fleet/{role}", f.opening("fleet/search").body["seed"])


def _excess(f, action):
    """[host, scene, time] of Certification: load less capacity."""
    learning = f.settings["learning_scenes"]
    bank = f.loads.reshape(len(action), -1, f.source["horizon"])[:, learning:]
    capacities = enumerate(f.inventory["capacities"])
    return np.array([bank[np.array(action) == host].sum(axis=0) - size for host, size in capacities])


def _violations(f, action):
    return _excess(f, action) > math.floor(Fraction(f.settings["tolerance"]) * 2**44)


def _rows(f, action):
    over = _violations(f, action)
    excess = np.maximum(_excess(f, action), 0).sum(axis=(0, 2))
    return np.stack([over.any(axis=2).sum(axis=0), over.sum(axis=(0, 2)), excess], axis=1)


def _wealth(f, action, plan):
    host_steps = len(set(action)) * f.source["horizon"]
    stake = math.floor(M * Fraction(f.settings["budget"]))
    counts = _rows(f, action)[:, 1].tolist()
    bets = {count: Fraction(stake - c53(count / host_steps) - 1, M + 1) for count in counts}
    return math.prod((1 + Fraction(plan, 256) * x) ** counts.count(count) for count, x in bets.items())


def _test(f, rung, hide_hot):
    action, budget, horizon = rung["action"], Fraction(f.settings["budget"]), f.source["horizon"]
    counts = _rows(f, action)[:, 1].tolist()
    margin = _wealth(f, action, rung["plan"]) * Fraction(f.settings["level"])
    with mpmath.workprec(200):
        cell = int(mpmath.floor(2**40 * mpmath.log(mpmath.mpf(margin.numerator) / margin.denominator)))
    blocks = f.find("commit").body["blocks"]
    spare = [budget.numerator * len(set(action)) * horizon - 2 * budget.denominator * n for n in counts]
    gains = [sum(spare[blocks["edges"][k] : blocks["edges"][k + 1]]) for k in range(8)]
    steady = sum(gains) > 0 and 53 * sum(gains) ** 2 >= blocks["bar"] * sum(gain**2 for gain in gains)
    after = _violations(f, action).sum(axis=(1, 2)).tolist()
    today = _violations(f, f.source["placement"]["action"]).sum(axis=(1, 2)).tolist()
    most = 3 * budget * len(counts) * horizon
    hot = [] if hide_hot else [host for host, count in enumerate(after) if count > max(most, today[host])]
    return {
        "overloads": sum(counts),
        "cell": str(cell),
        "bet_passes": margin >= 1,
        "block_gains": list(map(str, gains)),
        "block_passes": steady,
        "hot": hot,
        "passes": margin >= 1 and steady and not hot,
    }


def decide(f, tested=None, hide_hot=False):
    """Write the decision and its table. `tested` are the rungs to test, whatever their results."""
    results = []
    for rung in ladder(f)["rungs"] if tested is None else tested:
        results.append((rung["action"], _test(f, rung, hide_hot)))
        if tested is None and not results[-1][1]["passes"]:
            break
    incumbent = f.find("commit").body["actions"][0]
    passed = [action for action, test in results if test["passes"]]
    released = passed[-1] if passed else incumbent

    decision = f.find("decision")
    actions = [incumbent, *(action for action, _ in results if action != incumbent)]
    decision.rows = np.array([_rows(f, action) for action in actions])
    decision.body.update(actions=actions, rungs=[test for _, test in results])
    outcome = "released" if passed else "rejected"
    decision.body["policies"]["cara"].update(outcome=outcome, action=actions.index(released))
    f.repair_analysis()
