"""The rules that an earlier inventory becomes, against a literal reading of its own keys."""

import random
from collections import Counter
from itertools import product

import pytest

from cara_audit.verify.decision.failover import false_restart
from cara_audit.verify.decision.rules import Layout
from cara_audit.verify.record.entries import Restarts
from cara_audit.verify.record.shapes import ShapeError
from cara_audit.verify.record.upgrade import read_source
from tests.verify.literal import Page, some_of


def random_keys(rng, home, hosts):
    vms = len(home)
    drained = some_of(rng, hosts, rng.randint(0, 1))
    pinned = [vm for vm in some_of(rng, vms, 3) if home[vm] not in drained]
    return {
        "drained": drained,
        "clusters": rng.choices("aaaaab", k=hosts),
        "pinned": pinned,
        "pins": [{"label": "x", "vms": [vm]} for vm in pinned[:1]],
        "closed": [{"label": x, "hosts": some_of(rng, hosts, 1), "holds": rng.random() < 0.5} for x in "xy"],
        "allowed": [{"label": x, "vms": some_of(rng, vms, 4), "hosts": some_of(rng, hosts, 3)} for x in "xy"],
        "within": [{"label": x, "values": rng.choices("aaaaab", k=hosts)} for x in "xy"],
        "widths": {"hosts": rng.choices([0, 4, 8], k=hosts), "vms": rng.choices([0, 2, 4, 8], k=vms)},
        "limits": [],
        "together": [],
    }


def may_use(keys, home, vm, host):
    width, cpus = keys["widths"]["vms"][vm], keys["widths"]["hosts"][host]
    columns = [keys["clusters"], *(part["values"] for part in keys["within"])]
    return (
        all(values[host] == values[home[vm]] for values in columns)
        and all(host in item["hosts"] for item in keys["allowed"] if vm in item["vms"])
        and (width <= cpus or 0 in (width, cpus))
    )


def test_moves_and_restarts_are_held_to_what_format_3_demanded(honest):
    source = honest("format3/rules").source
    home, hosts = source["placement"]["action"], range(len(source["placement"]["hosts"]))
    seen = Counter()
    for seed in range(40):
        keys = random_keys(random.Random(seed), home, len(hosts))
        inventory = read_source(source | {"inventory": source["inventory"] | keys}, 3).inventory
        rules = Page(inventory, home).rulebook()
        closed = {host for item in keys["closed"] for host in item["hosts"]}
        holding = {host for item in keys["closed"] if item["holds"] for host in item["hosts"]}
        assert set(inventory.kept) == closed.difference(keys["drained"])
        for vm, host in product(range(len(home)), hosts):
            takes = may_use(keys, home, vm, host) and host not in (*closed, *keys["drained"])
            fixed = vm in keys["pinned"] or home[vm] in holding.difference(keys["drained"])
            assert (rules.may_use[vm, host], rules.may_go(vm, host)) == (takes, takes and not fixed)
            alone = not any(may_use(keys, home, vm, other) for other in hosts if other != host)
            assert rules.stays_down(vm, [host]) == (vm in keys["pinned"] or alone)
            seen[takes, fixed, alone] += 1
    assert len(seen) == 8, seen


def test_an_empty_host_took_no_restart(honest):
    source = read_source(honest("format3/rules").source, 3)
    home = source.placement.action
    layout = Layout(Page(source.inventory, home).rulebook())
    assert false_restart(layout, Restarts((3,), (0,))) is None
    assert false_restart(layout, Restarts((3,), (source.placement.hosts.index("spare"),)))


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("pins", [{"label": "x", "vms": [3]}]),  # the account would say that a free VM is pinned
        ("closed", [{"label": "x", "hosts": [7], "holds": False}]),
        ("within", [{"label": "x", "values": [""] * 8}]),
        ("widths", {"hosts": [0] * 7, "vms": [0] * 15}),
        ("widths", {"hosts": [0] * 8, "vms": [0] * 16}),
        ("failover", "full"),
    ],
)
def test_a_fault_that_the_rules_would_hide_is_refused(honest, key, value):
    f = honest("format3/rules")
    f.inventory[key] = value
    with pytest.raises(ShapeError) as refusal:
        read_source(f.source, 3)
    assert refusal.value.path == f".inventory.{key}"
