"""Inventories on which a plan would do harm, if a column, a label or a kind of guest were passed over."""

import json
from collections import Counter
from pathlib import Path

import pytest

from cara_audit.errors import DoubtError, InputError
from cara_audit.protocol.fleet import MinHosts
from tests.account.fleets import alike, on, run, steady
from tests.inputs.fleets import load, write
from tests.inputs.inventory.surveys import (
    FULL,
    HOSTS,
    PLACEMENT,
    doubted,
    is_for,
    pins,
    placed,
    read,
    refused,
    rules,
    with_columns,
)
from tests.inputs.shapes import workbook

EXAMPLES = Path(__file__).parents[2] / "examples"
GIB = 2**30
THREE = f"{HOSTS}z,16\n"
SIX = "uvwxyz"


def consolidated(folder, placement, hosts=None, vms=None, level=0.05, **arguments):
    loads = steady(672, **dict.fromkeys(vms or placement, level))
    return run(folder, loads, placement, hosts, consolidate=True, **arguments)


def moved(result):
    return {move.vm for move in result.moves}


def limit(fleet, name):
    [found] = [one for one in fleet.inventory.limits if one.name == name]
    return [size / 10**found.places for size in found.hosts], [size / 10**found.places for size in found.vms]


def node(name, **more):
    sizes = {"maxcpu": 16, "maxmem": 128 * GIB, "maxdisk": 10**11}
    return {"id": f"node/{name}", "type": "node", "node": name, "status": "online", **sizes, **more}


def guest(name, host, **more):
    sizes = {"maxcpu": 4, "maxmem": 8 * GIB, "template": 0}
    return {
        "type": "qemu",
        "vmid": ord(name),
        "name": name,
        "node": host,
        "status": "running",
        **sizes,
        **more,
    }


def resources(nodes, **of_guests):
    return json.dumps(
        [*nodes, *(guest(vm, host, **of_guests) for vm, host in zip("abcd", "xxyy", strict=True))]
    )


def test_a_doubt_of_the_inventory_stops_a_run_before_anything_is_written(tmp_path):
    placement = on("wwxxyyzz", apart=["fw-pair", "", "fw_pair", *[""] * 5], **{"Memory Assigned (GB)": 24})
    hosts = alike("wx", memory=64, site="north") | alike("yz", memory=64, site="south")
    with pytest.raises(DoubtError) as caught:
        consolidated(tmp_path, placement, hosts, accept=("coarse-steps",))
    assert [doubt.code for doubt in caught.value.doubts] == ["host-columns", "no-memory", "rules"]
    assert not (tmp_path / "ledger.db").exists()


@pytest.mark.parametrize(
    ("columns", "named"),
    [
        ({"apart": ("fw-pair", "", "fw_pair", "")}, "'fw-pair', 'fw_pair'"),
        ({"together": ("shop", "shop", "shpo", "")}, "'shpo'"),
        ({"apart": ("web db", "web db", "web fw", "web fw")}, "'web db'"),
        ({"apart": ("d", "d", "", "")}, "'d'"),
        ({"tags": ("plb_anti_affinity_dns", "", "", "")}, "'dns'"),
        ({"tags": ("plb_nomigrate",) * 4}, "'plb_nomigrate'"),
        (
            {"Tag": ("web;PLB-stay", "host-affinity", "do-not-move", "")},
            "'PLB-stay', 'do-not-move', 'host-aff",
        ),
        ({"Cluster rule(s)": ("VM to Host", "", "", ""), "Cluster rule name(s)": ("r", "", "", "")}, "'a'"),
        ({"hastate": ("started", "ignored", "", "stopped")}, "'a', 'd'"),
    ],
)
def test_what_looks_like_a_rule_and_is_not_kept_is_a_doubt(tmp_path, columns, named):
    assert named in doubted(read(tmp_path, placed(**columns)), "rules")


def test_any_column_of_rules_settles_proxmox_ha(tmp_path):
    assert read(tmp_path, placed(hastate=["started"] * 4, allowed=[""] * 4)).doubts == ()


@pytest.mark.parametrize(
    ("sheet", "header"),
    [("Anti-affinity rules", "members"), ("DRS", "members"), ("HA groups", "vms"), ("Sheet2", "keep apart")],
)
def test_a_sheet_of_rules_is_a_doubt(tmp_path, sheet, header):
    rows = [line.split(",") for line in PLACEMENT.split()]
    others = {sheet: [("label", header), ("fw", "a, c")], "Clusters": [("name", "owner"), ("prod", "me")]}
    [doubt] = read(tmp_path, workbook(Constraints=rows, **others)).doubts
    assert doubt.code == "rules" and sheet in doubt.message


@pytest.mark.parametrize(
    ("ours", "theirs", "named"),
    [
        ("Memory Assigned (GB)", "memory", "'Memory Assigned (GB)'"),
        ("memory", "fitted RAM", "'fitted RAM'"),
        ("memory", "owner", "hosts"),
        ("owner", "memory", "VMs"),
    ],
)
def test_memory_in_one_file_only_is_a_doubt_until_it_is_lifted(tmp_path, ours, theirs, named):
    files = placed(**{ours: [24, 8, 24, 8]}), with_columns(HOSTS, **{theirs: [64, 64]})
    assert named in doubted(read(tmp_path, *files), "no-memory")
    fleet = read(tmp_path, *files, overcommit="memory=inf")
    assert (fleet.doubts, fleet.inventory.lifted) == ((), ("memory",))


def test_memory_that_neither_file_has_can_be_lifted(tmp_path):
    assert read(tmp_path, overcommit="memory=inf").inventory.lifted == ("memory",)


@pytest.mark.parametrize(
    "columns",
    [
        {"memory": 131072, "memory_mb_reserved": 40960},
        {"memory": 131072, "reserved_memory": 40960},
        {"memory (MiB)": 131072, "Reserved (GB)": 40},
        {"memory (MiB)": 131072, "reserved_host_memory_mb": 40960},
        {"MemoryMB": 131072, "MemoryReserve": "40 GiB"},
        {"memory": 131072, "memory reserved %": 31.25},
        {"memory_mib": 131072, "kube_reserved_memory": "30Gi", "system_reserved_memory": "10Gi"},
        {"memory": 131072, "allocatable_memory": 90112, "reserved_memory": 40960},
    ],
)
def test_a_host_keeps_its_reserve(tmp_path, columns):
    hosts = with_columns(HOSTS, **{header: [cell] * 2 for header, cell in columns.items()})
    assert limit(read(tmp_path, placed(memory=[16384] * 4), hosts), "memory")[0] == [90112] * 2


@pytest.mark.parametrize(("memory", "reserved"), [(131072, 40), (128, 40960)])
def test_a_reserve_in_another_unit_is_refused(tmp_path, memory, reserved):
    hosts = with_columns(HOSTS, memory=[memory] * 2, reserved_memory=[reserved] * 2)
    assert refused(tmp_path, placed(memory=[memory // 8] * 4), hosts).code == "units"


def test_a_vms_own_reservation_is_not_its_hosts(tmp_path):
    placement = placed(memory=[8] * 4, memory_reservation="1234", host_memory=[64] * 4)
    assert limit(read(tmp_path, placement), "memory")[0] == [64, 64]


@pytest.mark.parametrize("used", [{}, {"mem": 8 * GIB}, {"mem": GIB, "memhost": 8 * GIB}])
def test_a_proxmox_node_keeps_what_it_uses_beyond_its_guests(tmp_path, used):
    export = resources([node("x", mem=56 * GIB - 1), node("y", mem=15 * GIB)], **used)
    assert limit(read(tmp_path, export, capacity=None), "memory")[0] == [88, 128]


@pytest.mark.parametrize(
    "header", ["max_vms", "Max Instances", "max_instances_per_host", "maxPods", "VM limit"]
)
def test_a_hosts_greatest_number_of_vms_is_a_limit(tmp_path, header):
    fleet = read(tmp_path, placed(template="0001"), with_columns(THREE, **{header: (2, 3, "")}))
    assert (limit(fleet, "max_vms"), fleet.doubts) == (([2, 3, 65536], [1, 1, 1, 0]), ())


@pytest.mark.parametrize(
    ("header", "well", "unwell"),
    [
        ("offline", "false", "true"),
        ("Is Offline", "", "Y"),
        ("forced_down", "False", "True"),
        ("online", "1", "0"),
        ("ready", "True", "Unknown"),
        ("status", "up", "degraded"),
        ("State", "Powered On", "rebooting"),
        ("Connection state", "connected", "notResponding"),
        ("health", "OK", "?"),
    ],
)
def test_a_host_that_is_not_known_to_be_healthy_takes_no_vm(tmp_path, header, well, unwell):
    fleet = read(tmp_path, hosts=with_columns(THREE, **{header: (well, well, unwell)}))
    assert (fleet.placement.hosts, fleet.doubts) == (("x", "y"), ())


@pytest.mark.parametrize(
    "columns",
    [
        {"cpu_count": 32, "socket_count": 1, "threads_per_core": 2},
        {"CPU(s)": 32, "Thread(s) per core": 2},
        {"cores": 16, "ThreadsPerCore": 2},
        {"cores": 16, "threads": 32},
        {"cpus": 32, "threads": 2},
        {"# Cores": 16, "HT Active": True},
        {"logical_cpus": 32, "hyperthreading": "enabled"},
    ],
)
def test_a_host_has_16_cores_and_32_threads(tmp_path, columns):
    hosts = with_columns("host\nx\ny", **{header: [cell] * 2 for header, cell in columns.items()})
    fleet = read(tmp_path, placed(vcpus=(4, 32, 33, 4)), hosts)
    assert (fleet.capacity, rules(fleet, "width")) == (16, {"33 vCPUs": ((2,), ())})


@pytest.mark.parametrize("cell", ["auto", "2x4", "50%", "-1"])
def test_vcpus_that_are_no_number_are_refused(tmp_path, cell):
    error = refused(tmp_path, placed(vcpus=(24, 24, 24, cell)), with_columns(HOSTS, cores=(32, 12)))
    assert error.code in ("not-number", "bad-size") and "line 5" in str(error)


@pytest.mark.parametrize(
    ("cells", "settling"),
    [
        (("control-plane", "<none>", "<none>"), {"keep": "trait=CONTROL*"}),
        (("north", "North", "south"), {"survive": "trait"}),
        (("intel", "amd", "amd"), {"within": "trait"}),
        (("yes", "no", ""), {"close": "trait=yes"}),
    ],
)
def test_a_column_that_parts_the_hosts_is_a_doubt_until_an_option_names_it(tmp_path, cells, settling):
    hosts = with_columns(THREE, trait=cells)
    assert "'trait'" in doubted(read(tmp_path, hosts=hosts), "host-columns")
    assert read(tmp_path, hosts=hosts, **settling).doubts == ()


def test_such_a_column_may_stand_in_the_placement(tmp_path):
    homes = ("x,north", "y,north", "z,south")
    placement = "vm,host,site\n" + "".join(f"{vm},{homes[k // 2]}\n" for k, vm in enumerate("abcdef"))
    assert "--survive site" in doubted(read(tmp_path, placement), "host-columns")


@pytest.mark.parametrize(
    "columns",
    [{"serial": ("A1", "B2", "C3")}, {"site": "nnn"}, {"cluster": "ppq", "site": "nns"}, {"sockets": "112"}],
)
def test_a_column_that_parts_no_cluster_into_groups_is_none(tmp_path, columns):
    assert read(tmp_path, hosts=with_columns(THREE, **columns)).doubts == ()


@pytest.mark.parametrize("option", ["pin", "close", "keep", "agent"])
def test_an_option_that_matches_nothing_is_refused(tmp_path, option):
    error = refused(tmp_path, placed(rack="1122"), **{option: ["rack=1", "rack=3"]})
    assert is_for(error, {"code": "no-match", "option": f"--{option}"})


def test_a_pin_matches_whatever_the_case(tmp_path):
    assert pins(read(tmp_path, placed(os=("Windows", "linux", "WIN7", "bsd")), pin="OS=win*")) == (0, 2)


@pytest.mark.parametrize(
    ("header", "container", "vm"),
    [("type", "lxc", "qemu"), ("Type", "CONTAINER", "VIRTUAL-MACHINE"), ("vm_type", "CT", "VM")],
)
def test_containers_stay_unless_they_may_be_restarted(tmp_path, header, container, vm):
    placement = placed(**{header: (container, vm, vm, vm)})
    assert (pins(read(tmp_path, placement)), pins(read(tmp_path, placement, move_containers=True))) == (
        (0,),
        (),
    )
    with pytest.raises(InputError, match="--move-containers"):
        read(tmp_path, placement, drain="x")


def test_no_container_is_in_the_moves(tmp_path):
    placement = on("wwxxyyzz", type=["lxc", *["qemu"] * 5, "lxc", "qemu"])
    result = consolidated(tmp_path, placement, alike("wxyz"))
    assert set(result.freed) == {"x", "y"} and moved(result).isdisjoint("ag")


@pytest.mark.parametrize(("ignored", "sizes"), [(False, [8, 8, 8, 0]), (True, [8, 8, 0, 0])])
def test_a_stopped_vm_keeps_its_memory_and_a_template_needs_none(tmp_path, ignored, sizes):
    placement = placed(memory="8888", Powerstate=["poweredOn"] * 2 + ["poweredOff"] * 2, Template="0001")
    fleet = read(tmp_path, placement, with_columns(HOSTS, memory=(64, 64)), ignore_stopped=ignored)
    assert (limit(fleet, "memory")[1], fleet.inventory.offline) == (sizes, (2, 3))


def test_a_vm_that_cannot_be_reached_stays(tmp_path):
    assert pins(read(tmp_path, placed(**{"Connection state": ["connected"] * 3 + ["orphaned"]}))) == (3,)


def test_a_host_whose_vms_are_disconnected_is_no_target(tmp_path):
    placement = placed(**{"Connection state": ["connected"] * 2 + ["disconnected"] * 2})
    assert is_for(refused(tmp_path, placement), {"code": "closed-host", "host": "y"})


def test_hosts_that_are_kept_stay_on_and_take_vms(tmp_path):
    hosts = alike("uvw", roles="control-plane,etcd", capacity=0.75) | alike("xyz", roles="<none>")
    result = consolidated(tmp_path, on(SIX), hosts, keep="roles=control*")
    assert set(result.freed) == set("xyz")


@pytest.mark.parametrize(
    ("columns", "more"),
    [
        ({"owner_kind": ("DaemonSet", "ReplicaSet") * 2}, {}),
        ({"Controlled By": ("DaemonSet/proxy", "") * 2}, {"pin": "vm=a"}),
        ({"name": ("vCLS-1f", "vclserver", "vCLS (2)", "web")}, {}),
        ({"name": ("NTNX-19FM-A-CVM", "NTNX-PC", "ntnx-19FM-B-cvm", "web")}, {}),
        ({"role": ("Storage", "") * 2}, {"agent": "role=stor*"}),
    ],
)
def test_an_agent_is_no_pin_and_hinders_no_drain(tmp_path, columns, more):
    placement = placed(**columns, pinned=("yes", "") * 2, apart=("p", "", "q", ""), together=("t", "") * 2)
    fleet = read(tmp_path, placement, drain="x", **more)
    assert [vms for vms, _ in rules(fleet, "agent").values()] == [(0, 2)]
    assert (pins(fleet), fleet.inventory.together, fleet.doubts) == ((), (), ())


@pytest.mark.parametrize(("name", "more"), [("NTNX-{}-CVM", {}), ("probe-{}", {"agent": "vm=probe-*"})])
def test_hosts_go_and_their_agents_do_not_move(tmp_path, name, more):
    agents = [name.format(host) for host in SIX]
    result = consolidated(tmp_path, on(SIX) | on(SIX, agents), alike(SIX), **more)
    assert len(result.freed) >= 2 and moved(result).isdisjoint(agents)


@pytest.mark.parametrize(("more", "left", "label"), [({}, 5, "quorum"), ({"min_hosts": 3}, 3, "--min-hosts")])
def test_a_proxmox_cluster_keeps_its_quorum(tmp_path, more, left, label):
    export = [*map(node, "tuvwxyz"), *map(guest, "abcdefg", "tuvwxyz")]
    result = consolidated(tmp_path, write(tmp_path, json.dumps(export), "all.json"), vms="abcdefg", **more)
    assert len(Counter(result.placement.values())) == 7 - len(result.freed) == left
    assert (result.clusters[0]["stop"]["reason"], result.clusters[0]["stop"]["limit"]) == ("kept", label)


def test_an_offline_node_has_no_vote_but_counts_for_the_majority(tmp_path):
    export = resources([*map(node, "tuvx"), node("y", status="offline"), node("z", status="offline")])
    fleet = read(tmp_path, export, capacity=None, close="status=offline")
    assert fleet.inventory.min_hosts == (MinHosts("", 6 // 2 + 2 + 1, "quorum"),)


@pytest.mark.parametrize("name", ["fleet", "roomy"])
def test_the_examples_raise_no_doubt(name):
    files = {file: EXAMPLES / name / f"{file}.csv" for file in ("loads", "placement", "hosts")}
    assert load(**files).doubts == ()


def test_proxmox_resources_raise_no_doubt(tmp_path):
    nodes = [
        node(name, cpu=k / 10, mem=20 * GIB, disk=k, maxdisk=k, uptime=k, level="c" * k, **{"cgroup-mode": k})
        for name, k in zip("wxyz", (1, 1, 2, 2), strict=True)
    ]
    others = [
        {"type": "storage", "node": "x", "status": "available", "shared": 1, "plugintype": "rbd", "disk": 5},
        {"type": "sdn", "node": "y", "sdn": "localnetwork", "status": "ok"},
        {"type": "pool", "pool": "prod", "maxmem": GIB},
    ]
    export = resources([*nodes, *others], mem=GIB, netin=1, diskread=2, uptime=3, pool="prod", tags="web")
    assert read(tmp_path, export, capacity=None).doubts == ()


V_INFO = """
Config status,DNS Name,Guest state,Heartbeat,Consolidation Needed,PowerOn,Suspended To Memory,
Suspend time,Suspend Interval,Creation date,Change Version,Overall Cpu Readiness,Active Memory,NICs,Disks,
Total disk capacity MiB,Fixed Passthru HotPlug,min Required EVC Mode Key,Latency Sensitivity,
Op Notification Timeout,EnableUUID,CBT,Primary IP Address,Network #1,Network #2,Num Monitors,
Video Ram KiB,Resource pool,Folder ID,Folder,vApp,DAS protection,FT State,FT Role,FT Latency,FT Bandwidth,
FT Sec. Latency,Vm Failover In Progress,Provisioned MiB,In Use MiB,Unshared MiB,HA Restart Priority,
HA Isolation Response,HA VM Monitoring,Boot Required,Boot delay,Boot retry delay,Boot retry enabled,
Boot BIOS setup,Reboot PowerOff,EFI Secure boot,Firmware,HW version,HW upgrade status,HW upgrade policy,
HW target,Path,Log directory,Snapshot directory,Suspend directory,Annotation,
OS according to the configuration file,OS according to the VMware Tools,Customization Info,
Guest Detailed Data,VM UUID,VI SDK Server type,VI SDK API Version,VI SDK Server,VI SDK UUID
"""
V_HOST = """
Config status,Compliance Check State,CPU Model,Speed,HT Available,# CPU,Cores per CPU,CPU usage %,
Memory Tiering Type,Memory usage %,Console,# NICs,# HBAs,# VMs total,# VMs,VMs per Core,# vCPUs,
vCPUs per Core,vRAM,VM Used memory,VM Memory Swapped,VM Memory Ballooned,Storage VMotion support,
Current EVC,Max EVC,Assigned License(s),ATS Heartbeat,ATS Locking,Current CPU power man. policy,
Supported CPU power man.,Host Power Policy,ESX Version,Boot time,DNS Servers,DHCP,Domain,Domain List,
DNS Search Order,NTP Server(s),NTPD running,Time Zone,Time Zone Name,GMT Offset,Vendor,Model,
Serial number,Service tag,OEM specific string,BIOS Vendor,BIOS Version,BIOS Date,Certificate Issuer,
Certificate Start Date,Certificate Expiry Date,Certificate Status,Certificate Subject,Object ID,UUID,
VI SDK Server,VI SDK UUID
"""


def rvtools(fault_domains):
    """Every column that we do not read differs between the old hosts and the new."""

    def sheet(others, **columns):
        columns |= dict.fromkeys(others.replace("\n", "").split(","), (1, 1, 2, 2))
        return [list(columns), *zip(*columns.values(), strict=True)]

    both = {"Datacenter": ["dc"] * 4, "Cluster": ["prod"] * 4}
    vms = {"Powerstate": ["poweredOn"] * 4, "Connection state": ["connected"] * 4}
    vms |= {header: [False] * 4 for header in ("Template", "SRM Placeholder")}
    vms |= {"Cluster rule(s)": ["Anti Affinity", ""] * 2, "Cluster rule name(s)": ["dns", ""] * 2}
    hosts = {"# Cores": (16, 16, 32, 32), "# Memory": (131000, 131000, 262000, 262000)}
    hosts |= {"HT Active": (False, False, True, True), "vSAN Fault Domain Name": fault_domains}
    hosts |= {
        "in Maintenance Mode": [False] * 4,
        "in Quarantine Mode": [False] * 4,
        "VMotion support": [True] * 4,
    }
    return workbook(
        vInfo=sheet(V_INFO, VM="abcd", Host="xxyy", CPUs="2244", Memory=[8192] * 4, **both, **vms),
        vCluster=[("Name", "Failover Level", "Num VMotions", "DRS enabled"), ("prod", 1, 9, True)],
        vHost=sheet(V_HOST, Host="wxyz", **both, **hosts),
    )


def test_an_rvtools_workbook_raises_no_doubt_unless_its_cluster_is_stretched(tmp_path):
    fleet = read(tmp_path, rvtools([""] * 4), capacity=None)
    assert (fleet.doubts, fleet.inventory.capacities) == ((), (FULL // 2, FULL, FULL // 2, FULL))
    stretched = read(tmp_path, rvtools("nsns"), capacity=None)
    assert "--survive" in doubted(stretched, "host-columns")
