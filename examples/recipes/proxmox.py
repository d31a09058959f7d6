"""Exports a Proxmox VE cluster for cara-audit, and makes its moves. Run it as root on any node.

python3 proxmox.py inventory FILE    the guests and nodes, with their HA rules
python3 proxmox.py loads FOLDER      a month of each guest's loads
python3 proxmox.py migrate FILE      the moves that `cara-audit moves --out` wrote
"""

import csv
import json
import subprocess
import sys
import time
from pathlib import Path

HISTORIES = "/var/lib/rrdcached/db/pve-vm-9.0"
MONTH = 30 * 86400
POLL = 5  # seconds
PATIENCE = 24  # polls, for HA to begin a move that it has queued


def get(path, *options):
    return json.loads(subprocess.check_output(["pvesh", "get", path, *options, "--output-format", "json"]))


def guests():
    return {str(guest["vmid"]): guest for guest in get("/cluster/resources", "--type", "vm")}


def is_set(entry, flag, default=0):
    return bool(int(entry.get(flag, default)))


def ha_rules():
    """The rules in force, with each HA group as a node rule, and the guests that HA does not move back."""
    managed = get("/cluster/ha/resources")
    staying = {one["sid"] for one in managed if not is_set(one, "failback", 1)}
    rules = []
    # Version 8 has no rules, and version 9 refuses to list groups once it has made rules of them.
    if int(get("/version")["version"].split(".")[0]) >= 9:
        rules = [one for one in get("/cluster/ha/rules") if not (is_set(one, "disable") or one.get("errors"))]
    if any(one.get("group") for one in managed):
        for group in get("/cluster/ha/groups"):
            members = [one["sid"] for one in managed if one.get("group") == group["group"]]
            rule = {"type": "node-affinity", "nodes": group["nodes"], "strict": group.get("restricted", 0)}
            rules.append(rule | {"resources": ",".join(members)})
            if is_set(group, "nofailback"):
                staying.update(members)
    return rules, staying


def place(guest, rule, nodes, fails_back):
    """The columns that a node rule gives a guest. `nodes` says of each whether it is in service."""
    listed = (entry.partition(":") for entry in rule["nodes"].split(","))
    priority = {node: int(rank or 0) for node, _, rank in listed if node in nodes}
    if rule.get("affinity") == "negative":
        priority = {node: 0 for node in nodes if node not in priority}
    permitted = (list(priority) or [guest["node"]]) if is_set(rule, "strict") else []
    in_service = {node: rank for node, rank in priority.items() if nodes[node]}
    if not (fails_back and in_service):
        return {"allowed": ";".join(permitted), "pinned": "no"}
    best = [node for node, rank in in_service.items() if rank == max(in_service.values())]
    if best == [guest["node"]]:
        # With one allowed node it would count as staying down after a loss, but HA restarts it elsewhere.
        return {"allowed": ";".join(permitted), "pinned": "yes"}
    return {"allowed": ";".join(best), "pinned": "no"}


def inventory(file):
    rows = [row for row in get("/cluster/resources") if row["type"] in ("qemu", "lxc", "node")]
    nodes = {
        row["node"]: row["status"] == "online" and row.get("hastate") != "maintenance"
        for row in rows
        if row["type"] == "node"
    }
    by_sid = {
        f"{'vm' if row['type'] == 'qemu' else 'ct'}:{row['vmid']}": row for row in rows if "vmid" in row
    }
    for guest in by_sid.values():
        guest.update(pinned="no", allowed="", apart="", together="")
    rules, staying = ha_rules()
    for rule in rules:
        members = {sid: by_sid[sid] for sid in rule["resources"].split(",") if sid in by_sid}
        for sid, guest in members.items():
            if rule["type"] == "node-affinity":
                guest.update(place(guest, rule, nodes, sid not in staying))
            elif rule["type"] != "resource-affinity":
                sys.exit(f"The HA rule {rule['rule']} is of an unknown type, {rule['type']}.")
            elif len(members) > 1:
                column = {"positive": "together", "negative": "apart"}[rule["affinity"]]
                guest[column] = f"{guest[column]};ha-{rule['rule']}".lstrip(";")
    Path(file).write_text(json.dumps(rows, indent=1), encoding="utf-8")


def loads(folder):
    """Every node keeps every guest's history, a container's too, and does not delete it with the guest."""
    kept = (file for file in Path(HISTORIES).glob("*") if file.name.isdigit())
    recent = {file.name for file in kept if file.stat().st_mtime > time.time() - MONTH}
    Path(folder).mkdir()
    for vmid in sorted(recent.union(guests())):
        rows = get(f"/nodes/localhost/qemu/{vmid}/rrddata", "--timeframe", "month", "--cf", "AVERAGE")
        if running := [row for row in rows if row.get("cpu") is not None]:
            Path(folder, f"{vmid}.json").write_text(json.dumps(running), encoding="utf-8")


def has_arrived(vmid, target):
    """Under HA a move is only queued, so the command's success says nothing."""
    idle = 0
    while idle < PATIENCE:
        guest = guests()[vmid]
        if guest.get("lock") != "migrate" and guest.get("hastate") not in ("migrate", "relocate"):
            if guest["node"] == target:
                return True
            idle += 1
        time.sleep(POLL)
    return False


def migrate(file):
    with open(file, encoding="utf-8", newline="") as text:
        moves = list(csv.DictReader(text))
    for move in filter(lambda move: move["from"], moves):
        vmid, source, target = move["vm"].rpartition("/")[2], move["from"], move["to"]
        guest = guests().get(vmid)
        if guest is None or guest["node"] != source:
            sys.exit(f"Stopped: {move['vm']} is not on {source}.")
        command = ["pvesh", "create", f"/nodes/{source}/{guest['id']}/migrate", "--target", target]
        if guest["status"] == "running" and "offline" in move.get("note", ""):
            sys.exit(f"Stopped: {move['vm']} has been started since the list was made.")
        if guest["status"] != "stopped":
            live = {"qemu": ["--online", "1", "--with-local-disks", "1"], "lxc": ["--restart", "1"]}
            command += live[guest["type"]]
        if subprocess.call(command) != 0 or not has_arrived(vmid, target):
            sys.exit(f"Stopped: {move['vm']} has not reached {target}.")
    for move in moves:
        if not move["from"]:
            print(f"Now create {move['vm']} on {move['to']}.")


if __name__ == "__main__":
    commands = {"inventory": inventory, "loads": loads, "migrate": migrate}
    if len(sys.argv) != 3 or sys.argv[1] not in commands:
        sys.exit(__doc__)
    commands[sys.argv[1]](sys.argv[2])
