"""An invented Proxmox cluster, and what its tools and its exporter would say of it."""

import json

import numpy as np

GIB = 2**30
NODES = dict.fromkeys(("ash", "birch", "cedar", "elm", "hazel", "larch"), "online") | {"fir": "maintenance"}
HALF_HOUR = 1800


def _guest(vmid, node, **more):
    kind = more.pop("type", "qemu")
    usual = {"status": "running", "maxcpu": 4, "maxmem": 4 * GIB, "template": 0, "hastate": "started"}
    return (
        {"id": f"{kind}/{vmid}", "type": kind, "vmid": vmid, "name": f"g{vmid}", "node": node} | usual | more
    )


class Cluster:
    """`ash` is overloaded, the others have room, and the empty `fir` is in maintenance."""

    def __init__(self):
        guests = [
            _guest(100, "ash", type="lxc"),
            _guest(101, "ash", lock="backup"),
            _guest(102, "ash", tags="plb_anti_affinity_db;prod"),
            _guest(103, "ash"),
            _guest(104, "ash"),
            _guest(105, "birch", tags="plb_anti_affinity_db"),
            _guest(106, "cedar"),
            _guest(107, "elm"),
            _guest(108, "birch", status="stopped", hastate="stopped"),
            _guest(109, "hazel"),
            _guest(110, "larch"),
        ]
        self.guests = {guest["vmid"]: guest for guest in guests}
        self.queued = None
        self.polls = 0
        self.made = []

    def shares(self, vmid, steps):
        """Of the guest's own four vCPUs."""
        if self.guests[vmid]["status"] != "running":
            return np.zeros(steps)
        level = 0.42 if vmid < 105 else 0.1
        return (level + 0.02 * np.random.default_rng(vmid).normal(size=steps)).round(4)

    def resources(self):
        sizes = {"type": "node", "status": "online", "maxcpu": 8, "maxmem": 64 * GIB}
        nodes = [{"id": f"node/{name}", "node": name, "hastate": ha} | sizes for name, ha in NODES.items()]
        return [*self.guests.values(), *nodes]

    def pvesh(self, _get, path, *options):
        if path == "/cluster/resources":
            self._go_on()
            return 0, json.dumps(self.resources())
        steps = {"week": 336, "month": 1440}[options[options.index("--timeframe") + 1]]
        shares = enumerate(self.shares(int(path.split("/")[4]), steps).tolist())
        sizes = {"maxcpu": 4, "mem": 3 * GIB, "maxmem": 4 * GIB}
        rows = [{"time": 1_690_000_200 + HALF_HOUR * k, "cpu": cpu} | sizes for k, cpu in shares]
        return 0, json.dumps(rows)

    def ssh(self, _no_input, node, _qm, _migrate, vmid, target, *options):
        """As for a guest under HA, the move is only queued."""
        guest = self.guests[int(vmid)]
        assert self.queued is None, "the move before has not ended"
        assert (guest["node"], guest["type"], guest.get("lock")) == (node, "qemu", None)
        assert set(options) == {"--online", "--with-local-disks"}
        self.queued = guest, target
        self.polls = 0
        return 0, ""

    def _go_on(self):
        """A queued guest waits, then stands locked on its new node, and only then is done."""
        if self.queued is None:
            return
        guest, target = self.queued
        self.polls += 1
        if self.polls == 2:
            guest.update(node=target, lock="migrate")
        elif self.polls == 3:
            del guest["lock"]
            self.made.append((guest["vmid"], target))
            self.queued = None

    def _gauges(self):
        for row in self.resources():
            own = f'id="{row["id"]}"'
            yield "pve_up", own, int(row["status"] != "stopped")
            yield "pve_cpu_usage_limit", own, row["maxcpu"]
            yield "pve_memory_size_bytes", own, row["maxmem"]
            for state in ("online", "maintenance", "started"):
                yield "pve_ha_state", f'{own},state="{state}"', int(row["hastate"] == state)
            if "vmid" in row:
                keys = ("name", "node", "tags", "template", "type")
                yield "pve_guest_info", ",".join([own, *(f'{key}="{row.get(key, "")}"' for key in keys)]), 1
                yield "pve_lock_state", f'{own},state="backup"', int("lock" in row)

    def open_metrics(self, times):
        """Only what the recipe reads over time has a sample at each of these times."""
        lines = []
        for name, labels, value in self._gauges():
            stamps = times if name == "pve_cpu_usage_limit" else times[-6:]
            lines += [f"{name}{{{labels}}} {value} {time}" for time in stamps]
        for vmid, guest in self.guests.items():
            samples = zip(self.shares(vmid, len(times)).tolist(), times, strict=True)
            lines += [f'pve_cpu_usage_ratio{{id="{guest["id"]}"}} {cpu} {time}' for cpu, time in samples]
        return "\n".join([*lines, "# EOF\n"])
