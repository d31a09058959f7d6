"""An invented Proxmox cluster, and what `pvesh` and its exporter would say of it."""

import json
import subprocess

import numpy as np

GIB = 2**30
NODES = dict.fromkeys(("ash", "birch", "cedar", "elm", "hazel", "larch"), "online") | {"fir": "maintenance"}
STOPPED, TEMPLATE, GONE = 108, 111, 112
OLD = {"status": "stopped", "hastate": None}


def _guest(vmid, node, **more):
    kind = more.pop("type", "qemu")
    usual = {"status": "running", "maxcpu": 4, "maxmem": 4 * GIB, "template": 0, "hastate": "started"}
    row = {"id": f"{kind}/{vmid}", "type": kind, "vmid": vmid, "name": f"g{vmid}", "node": node}
    return {key: value for key, value in (row | usual | more).items() if value is not None}


def resource_rule(name, affinity, resources, **more):
    return {"rule": name, "type": "resource-affinity", "affinity": affinity, "resources": resources} | more


def node_rule(nodes, resources, **more):
    return {"rule": "near", "type": "node-affinity", "nodes": nodes, "resources": resources} | more


def shares(vmid, steps):
    """Of the guest's own four vCPUs, or NaN while it is off. One was stopped lately, and one deleted."""
    level = 0.42 if vmid < 105 else 0.1
    found = (level + 0.02 * np.random.default_rng(vmid).normal(size=steps)).round(4)
    last = {TEMPLATE: 0, STOPPED: steps * 9 // 10, GONE: steps * 3 // 4}.get(vmid, steps)
    found[last:] = np.nan
    if vmid == 109:
        found[100:104] = np.nan
    return found


class Cluster:
    """`ash` is overloaded, the others have room, and the empty `fir` is in maintenance."""

    def __init__(self):
        guests = [
            _guest(100, "ash", type="lxc"),
            _guest(101, "ash", lock="backup"),
            _guest(102, "ash"),
            _guest(103, "ash"),
            _guest(104, "ash"),
            _guest(105, "birch"),
            _guest(106, "cedar"),
            _guest(107, "elm"),
            _guest(STOPPED, "hazel", **OLD),
            _guest(109, "hazel"),
            _guest(110, "larch"),
            _guest(TEMPLATE, "larch", template=1, **OLD),
        ]
        self.guests = {guest["vmid"]: guest for guest in guests}
        self.version = "9.0.10"
        self.rules = [
            resource_rule("db", "negative", "vm:102,vm:105"),
            resource_rule("shop", "positive", "ct:100,vm:101"),
            node_rule("ash:2,cedar:2,elm:1", "vm:103"),
        ]
        self.groups = []
        self.managed = {}  # what a guest's entry has beyond its sid
        self.refused = self.stuck = None  # the guest whose move fails at once, and the one that HA drops
        self.queued = None
        self.polls = 0
        self.made = []

    def resources(self):
        sizes = {"type": "node", "status": "online", "maxcpu": 8, "maxmem": 64 * GIB}
        nodes = [{"id": f"node/{name}", "node": name, "hastate": ha} | sizes for name, ha in NODES.items()]
        return [*self.guests.values(), *nodes]

    def get(self, command):
        program, verb, path, *options = command
        assert (program, verb, options[-2:]) == ("pvesh", "get", ["--output-format", "json"])
        self._go_on()
        answers = {
            "/version": {"version": self.version},
            "/cluster/resources": list(self.guests.values()) if "vm" in options else self.resources(),
            "/cluster/ha/resources": [{"sid": sid} | entry for sid, entry in self.managed.items()],
        }
        if self.version >= "9":
            answers["/cluster/ha/rules"] = self.rules
        else:
            answers["/cluster/ha/groups"] = self.groups
        if path.endswith("/rrddata") and options[:2] == ["--timeframe", "month"]:
            return json.dumps(list(self._history(int(path.split("/")[4]))))
        if path not in answers:
            raise subprocess.CalledProcessError(255, command)
        return json.dumps(answers[path])

    def _history(self, vmid):
        for step, cpu in enumerate(shares(vmid, 1440).tolist()):
            used = {} if np.isnan(cpu) else {"cpu": cpu, "mem": 3 * GIB}
            yield {"time": 1_690_000_200 + 1800 * step, "maxcpu": 4, "maxmem": 4 * GIB} | used

    def create(self, command):
        """For a guest under HA, the move is only queued."""
        program, verb, path, flag, target, *options = command
        guest = self.guests[int(path.split("/")[4])]
        assert self.queued is None, "the move before has not ended"
        assert (program, verb, flag, guest.get("lock")) == ("pvesh", "create", "--target", None)
        assert path == f"/nodes/{guest['node']}/{guest['id']}/migrate"
        live = {"qemu": "--online 1 --with-local-disks 1", "lxc": "--restart 1"}[guest["type"]]
        assert " ".join(options) == (live if guest["status"] == "running" else "")
        if guest["vmid"] not in (self.refused, self.stuck):
            self.queued = guest, target
            self.polls = 0
        return 255 if guest["vmid"] == self.refused else 0

    def _go_on(self):
        """A queued guest waits, then stands locked on its new node for long, and only then is done."""
        if self.queued is None:
            return
        guest, target = self.queued
        self.polls += 1
        if self.polls == 2:
            guest.update(node=target, lock="migrate")
        elif self.polls == 40:
            del guest["lock"]
            self.made.append((guest["vmid"], target))
            self.queued = None

    def _gauges(self):
        for row in self.resources():
            own = f'id="{row["id"]}"'
            yield "pve_up", own, int(row["status"] != "stopped")
            yield "pve_cpu_usage_limit", own, row["maxcpu"]
            yield "pve_memory_size_bytes", own, row["maxmem"]
            if row["status"] == "running":
                yield "pve_memory_usage_bytes", own, 3 * GIB
            for state in ("online", "maintenance", "started"):
                yield "pve_ha_state", f'{own},state="{state}"', int(row.get("hastate") == state)
            if "vmid" in row:
                keys = ("name", "node", "tags", "template", "type")
                yield "pve_guest_info", ",".join([own, *(f'{key}="{row.get(key, "")}"' for key in keys)]), 1
                yield "pve_lock_state", f'{own},state="backup"', int("lock" in row)

    def samples(self, name, instance, times, busy=False):
        """Lines of OpenMetrics. Only what the recipe reads over time has a sample at each of these times."""
        target = f'job="pve",instance="{instance}"'
        for metric, labels, value in self._gauges():
            if metric != "pve_cpu_usage_limit" or "node/" in labels:
                yield from (f"{metric}{{{target},{labels}}} {value} {time}" for time in times[-6:])
        yield from (f'pve_up{{{target},id="cluster/{name}"}} 1 {time}' for time in times)
        for vmid, guest in (self.guests | {GONE: _guest(GONE, "elm")}).items():
            labels = f'{target},id="{guest["id"]}"'
            for cpu, time in zip(shares(vmid, len(times)), times, strict=True):
                if vmid != GONE or not np.isnan(cpu):
                    yield f"pve_cpu_usage_ratio{{{labels}}} {1 if busy else np.nan_to_num(cpu)} {time}"
                    yield f"pve_cpu_usage_limit{{{labels}}} 4 {time}"
