"""Agents, stopped VMs, containers and quorums: what the auditor's files bear out, and what they are told."""

import pytest

import cara_audit
from cara_audit import ReadOptions
from cara_audit.inputs.options import InventoryOptions
from cara_audit.moves.plan import plan_of
from cara_audit.moves.route import find_route
from tests import studies
from tests.moves.test_moves import changed
from tests.verify.consolidation.fleets import VMS, history, write_loads

TRUE = {
    vm: {"host": f"h{k // 6}", "memory": 8, "status": "running", "type": "qemu", "role": "app"}
    for k, vm in enumerate(VMS)
}
TRUE = changed(
    TRUE,
    **{
        "vm-0": {"role": "agent", "pinned": "yes"},
        "vm-1": {"status": "stopped"},
        "vm-2": {"type": "lxc"},
        "image": {"host": "h1", "memory": 8, "template": "yes"},
    },
)
HOSTS = {f"h{k}": {"capacity": 2, "memory": 128} for k in range(4)}
PROXMOX = {name: {"node": name, "maxmem": "128 GiB", "capacity": 2} for name in HOSTS}


def signed(folder, vms=TRUE, hosts=HOSTS, **options):
    loads = write_loads(folder / "loads.csv", history(80))
    given = {"loads": loads, "placement": vms, "hosts": hosts, "reading": ReadOptions(absolute=True)}
    return studies.run_in(folder, consolidate=True, budget="20%", **given | options).ledger


def audit(ledger, vms=TRUE, hosts=HOSTS, **options):
    """What failed, and what is told as the signer's word."""
    verdict = cara_audit.verify(ledger, quick=True, placement=vms, hosts=hosts, **options)
    told = [one for subjects in verdict.own.not_compared.values() for one in subjects if "signer's" in one]
    return {failure.what for check in verdict.checks for failure in check.failures}, " ".join(told)


def unconfirmed(ledger, vms=TRUE, hosts=HOSTS, **options):
    """What a verdict that passes warns of, and so counts in its last line."""
    verdict = cara_audit.verify(ledger, quick=True, placement=vms, hosts=hosts, **options)
    assert verdict.verdict == "verified"
    return [one.fields["subject"] for one in verdict.warnings if one.code == "own-trusted"]


def without(column):
    return {vm: {key: cell for key, cell in row.items() if key != column} for vm, row in TRUE.items()}


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"agent": "role=agent"}, "'vm-0'"),
        ({"keep": "host=h3"}, "'h3'"),
        ({"ignore_stopped": True}, "'vm-1'"),
        ({"move_containers": True}, "'vm-2'"),
        ({"min_hosts": 3}, "3 hosts"),
    ],
    ids=str,
)
def test_an_honest_ledger_passes_and_its_options_are_told(tmp_path, options, named):
    failed, told = audit(signed(tmp_path, **options))
    assert not failed and named in told


def test_a_run_with_no_options_leaves_nothing_to_the_signers_word(tmp_path):
    ledger = signed(tmp_path)
    assert audit(ledger) == (set(), "")
    assert not unconfirmed(ledger) and not unconfirmed(ledger, hosts=None)
    assert not audit(ledger, without("type"))[0]


@pytest.mark.parametrize(
    ("doctored", "true", "named"),
    [
        ({"agent": "vm=vm-7"}, {}, "'vm-7'"),
        ({"ignore_stopped": True}, {}, "'vm-1'"),
        ({"move_containers": True}, {}, "'vm-2'"),
        ({"hosts": {h: row | {"euros": 9} for h, row in HOSTS.items()}, "cost": "euros"}, {}, "euros"),
        ({}, {"vms": without("memory")}, "memory"),
        ({}, {"hosts": {h: {"memory": 128} for h in HOSTS}}, "capacities"),
        ({}, {"hosts": {h: row | {"room": "ab"[h < "h2"]} for h, row in HOSTS.items()}}, "'room'"),
    ],
)
def test_what_the_plan_rests_on_and_no_file_confirms_is_a_warning(tmp_path, doctored, true, named):
    assert any(named in subject for subject in unconfirmed(signed(tmp_path, **doctored), **true))


def test_a_vm_that_is_left_out_fails_whatever_its_state(tmp_path):
    ledger = signed(tmp_path, changed(TRUE, image=None))
    assert audit(ledger, reading=ReadOptions(unplaced="drop"))[0] == {"host of VM 'image'"}


@pytest.mark.parametrize(
    ("column", "cell", "options", "what"),
    [
        ("role", "agent", {"agent": "role=agent"}, "VM 'vm-7'"),
        ("type", "DaemonSet", {}, "VM 'vm-7'"),
        ("status", "stopped", {"ignore_stopped": True}, "state of VM 'vm-7'"),
    ],
)
def test_a_false_word_on_a_vm_fails_or_is_told(tmp_path, column, cell, options, what):
    ledger = signed(tmp_path, changed(TRUE, **{"vm-7": {column: cell}}), **options)
    assert what in audit(ledger)[0]
    failed, told = audit(ledger, without(column))
    assert not failed and "'vm-7'" in told


def test_an_agent_that_the_ledger_would_move_fails(tmp_path):
    assert audit(signed(tmp_path), changed(TRUE, **{"vm-7": {"type": "DaemonSet"}}))[0] == {"VM 'vm-7'"}


def test_a_quorum_that_is_dropped_fails(tmp_path):
    vms = without("memory")
    assert audit(signed(tmp_path, vms, PROXMOX), vms, PROXMOX) == (set(), "")
    plain = dict.fromkeys(HOSTS, 2)
    assert audit(signed(tmp_path, vms, plain, ledger=tmp_path / "a.db"), vms, PROXMOX)[0] == {
        "least hosts of the cluster of 'h0'"
    }
    lowered = signed(tmp_path, vms, PROXMOX, min_hosts=2, ledger=tmp_path / "b.db")
    assert any("quorum needs 4" in subject for subject in unconfirmed(lowered, vms, PROXMOX))


def test_a_lifted_limit_passes_only_if_the_auditor_lifts_it_or_has_no_sizes(tmp_path):
    ledger = signed(tmp_path, overcommit="memory=inf")
    assert "memory" in audit(ledger)[0]
    assert audit(ledger, overcommit="memory=inf") == (set(), "")
    failed, told = audit(ledger, without("memory"))
    assert not failed and "'memory'" in told


def test_memory_that_a_host_reserves_is_no_room(tmp_path):
    reserving = {name: row | {"reserved_memory": 16} for name, row in HOSTS.items()}
    assert "memory of host 'h0'" in audit(signed(tmp_path), hosts=reserving)[0]
    assert not audit(signed(tmp_path, hosts=reserving, ledger=tmp_path / "a.db"), hosts=reserving)[0]


def test_moves_names_the_agents_that_end_on_the_signers_word(tmp_path):
    def named(ledger, vms):
        plan = plan_of(cara_audit.verify(ledger, quick=True).records)
        route = find_route(plan, InventoryOptions(placement=vms, hosts=HOSTS))
        assert route.freed == ("h3",)
        return any("'vm-20'" in warning for warning in route.warnings)

    vms = changed(TRUE, **{"vm-20": {"type": "DaemonSet"}})
    ledger = signed(tmp_path, vms, drain="h3", min_hosts=3, failover=False)
    assert named(ledger, TRUE) and not named(ledger, vms)
