"""A planner's files: what hosts have and cost, VMs to be made, patterns of hosts, and a safer step."""

import json
import random
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import pytest

import cara_audit
from cara_audit.errors import DOUBTS, InputError
from cara_audit.inputs.inventory import survey
from cara_audit.inputs.inventory.arrays import with_nowhere
from cara_audit.moves.plan import freeing
from cara_audit.protocol.fleet import StandIn
from tests.inputs.inventory.surveys import HOSTS as PAIR
from tests.inputs.inventory.surveys import doubted, read, refused, rules, with_column, with_columns
from tests.moves.test_moves import write
from tests.unsafe.test_after import FILES, HOSTS, RUN, VMS, command, fleet, rows_of  # noqa: F401

NEW = {"n1": {"like": "vm1", "apart": "n"}, "n2": {"like": "n1", "memory": 4, "apart": "n"}}
LIKE = "vm,host,like,memory\na,x,,1\nb,x,,2\nc,y,,3\nd,y,,4\n"
ROOMY = "host,capacity,memory\nx,16,16\ny,16,16\n"
REPAIR = f"run --loads loads.csv --accept {','.join(DOUBTS)}"


def measures(found):
    return {
        one.name: (one.unit, *(Fraction(size, 10**one.places) for size in one.hosts))
        for one in found.inventory.measures
    }


def table(path, key, rows):
    columns = dict.fromkeys((column for row in rows.values() for column in row), "")
    write(Path(path), key, {name: columns | row for name, row in rows.items()})


def with_new(new=NEW, vms=VMS, hosts=HOSTS):
    table("placement.csv", "vm", vms | new)
    table("hosts.csv", "host", hosts)


def failed(**files):
    return list(cara_audit.verify("run.db", **files).failed)


@pytest.mark.parametrize(
    ("columns", "cores"),
    [
        ({"cores": (16, 8)}, (16, 8)),
        ({"sockets": (2, 1), "Cores per Socket": (8, 8)}, (16, 8)),
        ({"cpus": (32, 16), "threads_per_core": (2, 2)}, (16, 8)),
        ({"cpus": (32, 16), "sockets": (2, 1), "cores": (8, 8), "threads": (2, 2)}, (16, 8)),
        ({"sockets": (2, 1), "cores": (16, 8)}, (16, 8)),
        ({"# CPU": (2, 1), "Cores per CPU": (8, 8), "# Cores": (16, 8), "HT Active": (True, True)}, (16, 8)),
        ({"cores": (16, "")}, None),
        ({"cpu": (12, 40)}, None),
    ],
)
def test_cores_beside_a_capacity(tmp_path, columns, cores):
    found = measures(read(tmp_path, hosts=with_columns(PAIR, **columns)))
    assert found.get("cores") == (cores and ("cores", *cores))


def test_memory_is_the_physical(tmp_path):
    hosts = with_columns(PAIR, **{"memory (GiB)": (64, 32), "reserved memory (GiB)": (4, 4)})
    assert measures(read(tmp_path, LIKE, hosts, overcommit="memory=2"))["memory"] == ("GiB", 64, 32)


@pytest.mark.parametrize(
    ("header", "cells", "cost"),
    [
        ("watts", (375, 0.5), ("", 375, 0.5)),
        ("Power (W)", (375, "1.5 kW"), ("kW", 0.375, 1.5)),
        ("power", ("375 W", "1.5 kW"), ("W", 375, 1500)),
        ("power", ("375w", '"1,500 Watts"'), ("W", 375, 1500)),
        ("price", ('"$1,200"', "$950"), ("$", 1200, 950)),
        ("price", ("$1.2k", "0"), ("$", 1200, 0)),
        ("price", ('"1.200,50 €"', "€ 99"), ("€", 1200.5, 99)),
        ("rent", ("EUR 10 / month", "EUR 12/month"), ("EUR/month", 10, 12)),
    ],
)
def test_a_cost_as_people_write_it(tmp_path, header, cells, cost):
    found = read(tmp_path, hosts=with_column(PAIR, header, *cells), cost=header.split()[0].upper())
    assert measures(found)["cost"] == cost


def test_cores_and_memory_are_costs_under_any_header(tmp_path):
    hosts = with_columns(PAIR, **{"# Cores": (16, 8), "RAM": ("1 TiB", "512 GiB")})
    for name in ("cores", "memory"):
        found = measures(read(tmp_path, hosts=hosts, cost=name))
        assert found["cost"] == found[name]


@pytest.mark.parametrize(
    ("cell", "code"),
    [
        *(("", "no-size"), ("n/a", "no-size"), ("€5", "units")),
        *((cell, "bad-size") for cell in ("-5", "-$5", "$-5", "($5)", "dear", "5-7")),
    ],
)
def test_a_bad_cost_is_refused_with_its_place(tmp_path, cell, code):
    error = refused(tmp_path, hosts=with_column(PAIR, "price", "$4", cell), cost="price")
    assert (error.code, error.fields["column"], "line 3" in str(error)) == (code, "price", True)
    assert refused(tmp_path, hosts=PAIR, cost="price").code == "no-column"


def test_a_cost_is_in_doubt_until_it_is_named(tmp_path):
    hosts = "host,capacity,watts\nx,16,100\ny,16,100\nz,32,500\n"
    assert "--cost watts" in doubted(read(tmp_path, hosts=hosts), "host-columns")
    assert not read(tmp_path, hosts=hosts, cost="watts").doubts


@pytest.mark.parametrize(
    ("pattern", "drained"),
    [
        ("OLD*", ["old*", "Old1", "old2"]),
        ("old*", ["old*"]),
        ("old?", ["old*", "Old1", "old2"]),
        ("*2", ["old2"]),
    ],
)
def test_a_pattern_drains_what_it_fits(tmp_path, pattern, drained):
    hosts = PAIR + "Old1,16\nold2,16\n" + "old*,16\n" * (pattern != "OLD*")
    found = read(tmp_path, hosts=hosts, drain=pattern)
    wanted = set(drained).intersection(found.placement.hosts)
    assert {found.placement.hosts[host] for host in found.inventory.drained} == wanted
    assert refused(tmp_path, hosts=hosts, drain="new*").code == "unknown-host"


def test_a_vm_to_be_made_takes_after_its_like(tmp_path):
    found = read(tmp_path, LIKE + "e,,c,\nf,,e,7\n", ROOMY, unplaced="refuse")
    inventory = found.inventory
    assert (found.placement.action, inventory.nowhere, inventory.drained) == ((0, 0, 1, 1, 2, 2), (2,), (2,))
    assert (inventory.limits[0].vms[4:], inventory.limits[0].hosts[2]) == ((3, 7), 10)
    assert found.supply.stand_ins == (StandIn(4, 2, 0, 0), StandIn(5, 2, 0, 0))
    assert (found.loads[4:] == found.loads[2]).all()
    assert measures(found)["memory"] == ("", 16, 16, 0)
    assert refused(tmp_path, LIKE + "e,,,1\n", ROOMY).fields["vms"] == ("e",)


@pytest.mark.parametrize("host", [{}, {"host": ""}, {"host": None}])
def test_a_mapping_holds_one_too(tmp_path, host):
    found = read(tmp_path, dict(zip("abcd", "xxyy", strict=True)) | {"e": {"like": "a", **host}})
    assert found.to_be_made == {4}


def test_its_cluster_is_its_own_or_that_of_its_like(tmp_path):
    placement = with_column(LIKE + "e,,a,\nf,,a,\n", "cluster", *[""] * 5, "Q")
    found = read(tmp_path, placement, with_column(ROOMY, "cluster", "p", "q"))
    assert [found.inventory.clusters[host] for host in found.placement.action[4:]] == ["p", "q"]
    assert refused(tmp_path, placement, with_column(ROOMY, "cluster", "p", "r")).code == "unknown-cluster"


def test_rules_bind_it_and_no_pin_does(tmp_path):
    placement = with_columns(LIKE + "e,,c,\n", pinned=[*"nnnny"], vcpus=[1, 1, 8, 1, ""])
    hosts = with_columns(ROOMY, room=["east", "west"], cores=[4, 8])
    found = read(tmp_path, placement, hosts, within="room", absolute=True)
    assert rules(found, "within")["room=west"] == ((2, 3, 4), (1,))
    assert (rules(found, "width"), rules(found, "pin")) == ({"8 vCPUs": ((2, 4), (1, 2))}, {})


@pytest.mark.parametrize(
    ("placement", "code"),
    [
        (LIKE + "e,,f,\nf,,e,\n", "unknown-vm"),
        (LIKE + "e,,nobody,\n", "unknown-vm"),
        (LIKE + "a,,b,\n", "two-hosts"),
        (with_column(LIKE + "e,,a,\n", "together", "t", "", "", "", "t"), "new-together"),
        (with_column(LIKE + "t,x,,1\ne,,t,\n", "template", *"nnnnyn"), "no-loads"),
    ],
)
def test_what_cannot_be_made_is_refused(tmp_path, placement, code):
    assert refused(tmp_path, placement, ROOMY).code == code


@pytest.mark.parametrize("run", [RUN, REPAIR])
def test_new_vms_get_hosts_and_their_home_shows_nowhere(command, run):  # noqa: F811
    with_new()
    shown = [command(f"{run} {FILES} --ledger run.db --out new.csv")]
    after = {row["vm"]: row for row in rows_of("new.csv")}
    assert after["n1"]["host"] != after["n2"]["host"] and {after[vm]["host"] for vm in NEW} <= set(HOSTS)
    assert (after["n1"]["memory"], after["n2"]["memory"]) == ("8", "4")
    assert {row["vm"] for row in rows_of("new.moves.csv") if not row["from"]} == set(NEW)
    table("export.csv", "vm", VMS)
    for today in ("placement.csv", "export.csv"):
        route = command(f"moves run.db --placement {today} --hosts hosts.csv --json")
        assert {one["vm"]: one["target"] for one in route["moves"] if one["source"] is None} == {
            vm: after[vm]["host"] for vm in NEW
        }
        assert not any(route["changes"].values())
        assert failed(placement=today, hosts="hosts.csv", loads="loads.csv", released="new.csv") == []
    assert command("moves run.db --placement new.csv --hosts hosts.csv --json")["moves"] == []
    shown += [command(f"moves run.db {FILES}"), command(f"verify run.db {FILES}")]
    shown += [json.dumps(command(f"inspect --loads loads.csv {FILES} --json")), json.dumps(route)]
    assert not [text for text in shown if "new 1" in text]


def test_mend_puts_a_new_vm_with_its_partner(command):  # noqa: F811
    with_new({"n1": {"like": "vm1", "together": "t"}}, VMS | {"vm8": VMS["vm8"] | {"together": "t"}})
    after = command(f"{RUN} {FILES} --mend --ledger run.db --json")["placement"]
    assert after["n1"] == after["vm8"]


@pytest.mark.parametrize("run", [RUN, REPAIR])
def test_within_follows_the_like(command, run):  # noqa: F811
    hosts = {name: host | {"room": "east" if name < "h3" else "west"} for name, host in HOSTS.items()}
    with_new({"n1": {"like": "vm1"}, "n2": {"like": "vm8"}}, hosts=hosts)
    after = command(f"{run} {FILES} --within room --ledger run.db --json")["placement"]
    assert [hosts[after[vm]]["room"] for vm in ("n1", "n2")] == ["east", "west"]
    assert failed(placement="placement.csv", hosts="hosts.csv") == []
    assert command(f"moves run.db {FILES} --within room --json")["reachable"]


def test_vms_that_find_no_room_stay_unmade(command):  # noqa: F811
    with_new({f"n{k}": {"like": "vm1", "memory": 60} for k in range(3)})
    assert command(f"{RUN} {FILES} --ledger run.db --out new.csv --json")["enough"] is False
    assert [row["host"] for row in rows_of("new.csv")[-3:]] == [""] * 3
    assert command(f"moves run.db {FILES} --json")["moves"] == []
    assert failed(placement="placement.csv", hosts="hosts.csv", loads="loads.csv", released="new.csv") == []


def test_the_auditor_holds_new_vms_to_the_files(command):  # noqa: F811
    with_new()
    command(f"{RUN} {FILES} --ledger run.db")
    for other in ({"n1": {"host": "h1", "memory": 8}}, {"n1": {"like": "vm2"}}, {"vm8": {"like": "vm1"}}):
        table("other.csv", "vm", VMS | NEW | other)
        assert failed(placement="other.csv") == ["placement"]
    rows = {row.pop("time"): row | {"n1": 15.9} for row in rows_of("loads.csv")}
    write(Path("real.csv"), "time", rows)
    assert failed(loads="real.csv") == ["loads"]


def test_a_real_host_does_not_pass_as_nowhere(command, monkeypatch):  # noqa: F811
    with_new()

    def disguised(inventory):
        """The signer calls the home of the new VMs h5."""
        found = with_nowhere(inventory)
        (name,) = found.nowhere
        guests = {
            vm: replace(one, host="h5") if one.host == name else one for vm, one in found.guests.items()
        }
        limit = found.limits["memory"]
        return replace(
            found,
            guests=guests,
            hosts={**found.hosts, "h5": found.hosts[name]},
            limits={"memory": replace(limit, hosts={**limit.hosts, "h5": limit.hosts[name]})},
            nowhere=frozenset(["h5"]),
        )

    monkeypatch.setattr(survey, "with_nowhere", disguised)
    command(f"{RUN} {FILES} --ledger run.db")
    table("other.csv", "host", HOSTS | {"h5": HOSTS["h1"] | {"maintenance": "yes"}})
    assert (failed(hosts="hosts.csv"), failed(hosts="other.csv")) == ([], ["hosts"])


def test_later_loads_of_a_new_vm_count(command):  # noqa: F811
    with_new()
    draw = random.Random(2)
    for name, more, enough in (("quiet", {}, True), ("busy", {"n1": 17}, False)):
        later = {str(step): {vm: 1 + draw.random() / 2 for vm in VMS} | more for step in range(400, 800)}
        write(Path(f"{name}.csv"), "time", later)
        command(f"{RUN} {FILES} --ahead 300 --ledger {name}.db")
        resumed = f"run --resume --later {name}.csv --ledger {name}.db --accept {','.join(DOUBTS)} --json"
        assert command(resumed)["enough"] is enough


@pytest.mark.parametrize("change", [{"cores": 64}, {"watts": "1 W"}, {"watts": "$100"}, {"memory": 65}])
def test_the_auditor_holds_the_measures_to_the_hosts(command, change):  # noqa: F811
    hosts = {name: host | {"cores": 16, "watts": f"{name[1]}00 W"} for name, host in HOSTS.items()}
    fleet(hosts=hosts)
    command(f"{RUN} {FILES} --cost watts --overcommit memory=inf --ledger run.db")
    assert failed(hosts="hosts.csv") == []
    write(Path("other.csv"), "host", {name: host | change for name, host in hosts.items()})
    assert failed(hosts="other.csv") == ["hosts"]


def test_a_safer_step(command):  # noqa: F811
    assert len(command(f"{RUN} {FILES} --ledger run.db --json")["freed"]) == 2
    route = command(f"moves run.db {FILES} --free 1 --out one.csv --json")
    (freed,) = route["freed"]
    assert [row["from"] for row in rows_of("one.csv")] == [freed] * 2
    lost = route["moves"][0]["target"]
    restarts = command(f"moves run.db --free 1 --lost {lost} --json")["restarts"]
    assert route["moves"][0]["vm"] in {one["vm"] for one in restarts}
    assert not {freed, lost} & {one["target"] for one in restarts}
    with pytest.raises(InputError) as caught:
        freeing(cara_audit.verify("run.db").records, 3, None)
    assert (caught.value.code, list(caught.value.fields["counts"])) == ("no-rung", [1, 2])


def test_a_safer_step_in_one_cluster(command):  # noqa: F811
    hosts = {f"h{k}": {"capacity": 16, "memory": 64, "cluster": "pq"[k > 4]} for k in range(1, 9)}
    fleet({vm: {"host": f"h{vm[2]}", "memory": 8} for vm in VMS}, hosts)
    released = command(f"{RUN} {FILES} --ledger run.db --json")["freed"]
    assert command(f"moves run.db {FILES} --free 1 --json", 2)["code"] == "missing-option"
    freed = command(f"moves run.db {FILES} --free 1 --cluster P --json")["freed"]
    assert (len(released), freed[1:]) == (4, sorted(released)[2:])
