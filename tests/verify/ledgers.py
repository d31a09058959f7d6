"""The honest ledgers that the forger starts from. The engine makes them, as a black box."""

import hashlib
from pathlib import Path

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from cara_audit import ReadOptions, clock
from cara_audit.ledger.keys import public_bytes, public_path
from tests import studies
from tests.authority import serving
from tests.verify.consolidation import fleets, keyholder
from tests.verify.forger import Forgery

SIGNER, WITNESS, STRANGER = (
    Ed25519PrivateKey.from_private_bytes(hashlib.sha256(name).digest())
    for name in (b"test signer", b"test witness", b"test stranger")
)
ONE_CONTEXT = {"correlations": [0.8]}


def _with_outcomes(folder, outcomes, **study):
    """A study in which CARA has these outcomes, whatever the heuristics now do."""
    for attempt in range(5, 60):
        studies.synthetic(folder, f"forger {attempt}", search_scenes=128, certification_scenes=1024, **study)
        decisions = Forgery.read(folder / "ledger.db", SIGNER).every("decision")
        if {decision.body["policies"]["cara"]["outcome"] for decision in decisions} >= outcomes:
            return
        (folder / "ledger.db").unlink()
    raise AssertionError(f"no seed gave {outcomes}")


def _guarded(folder):
    """Every key of an inventory is in use. Two replicas share a room, which no plain evacuation mends."""
    arguments = studies.ruled_inputs(folder)
    special = {
        "vm-0": {"type": "lxc"},
        "vm-1": {"apart": "db"},
        "vm-2": {"apart": "db"},
        "vm-6": {"allowed": "host-1;host-2;spare"},
        "vm-11": {"together": "team"},
        "vm-12": {"together": "team"},
    }
    plain = {"memory": 8, "vcpus": 2, "type": "vm", "apart": "", "together": "", "allowed": ""}
    arguments["placement"] = {
        vm: {"host": host, **plain, **special.get(vm, {})}
        for vm, host in studies.Simulator().crowded().items()
    }
    arguments["hosts"] = {
        name: {"capacity": host["capacity"], "memory": 48, "cpus": 16, "maker": "x", "room": f"room-{k % 3}"}
        for k, (name, host) in enumerate(studies.RULED_HOSTS.items())
    }
    arguments["hosts"]["far"]["maker"] = "y"
    arguments["reading"] = ReadOptions(absolute=True)
    rules = {"pin": "type=lxc", "close": "host=host-3", "within": "maker", "apart_by": "room"}
    studies.run_in(folder, {"prefix_size": 2}, **arguments, **rules, mend=True, failover=True)


def _stamped(folder):
    """In the later loads one VM has gone, and one is new."""
    with serving(folder / "authority") as authority:
        authority.now = clock.seconds()
        studies.ruled(folder, ahead=320, timestamp=authority.url)
    later = studies.Simulator(400, seed=2).write_history(folder / "later.csv", studies.START + 300 * 1000)
    later.write_text(later.read_text().replace("vm-15,", "vm-new,"))
    studies.run_in(folder, resume=True, later=later)


class _Turning(studies.Simulator):
    """In the newest scenes one VM at a time needs more than the empty hosts have, and the others nothing."""

    def scene(self, k):
        loads = super().scene(k)
        if k >= 360:
            loads[:] = 0
            loads[k % self.count] = 0.95
        return loads


def _served(folder):
    """The drained host keeps its agent. Its other VMs overload the hosts that take them."""
    arguments = studies.ruled_inputs(folder)
    crowded = studies.Simulator().crowded(4)
    arguments["placement"] = {vm: {"host": host, "memory": 8} for vm, host in crowded.items()}
    arguments["hosts"] = {host: {"capacity": 1, "memory": 96} for host in crowded.values()}
    studies.run_in(folder, {"prefix_size": 2}, **arguments, drain="host-1", agent="vm=vm-4", failover=True)


def _crowded_by_new_vms(folder):
    """They overload the real hosts, and would overload the one that is nowhere more."""
    simulator = studies.Simulator(level=0.1)
    loads = simulator.write_history(folder / "loads.csv")
    placement = {vm: {"host": host, "memory": 8} for vm, host in simulator.crowded(4).items()}
    hosts = {vm["host"]: {"capacity": 1, "memory": 512} for vm in placement.values()}
    placement |= {f"new-{k}": {"like": f"vm-{k % 16}", "memory": 8} for k in range(18)}
    files = {"loads": loads, "placement": placement, "hosts": hosts}
    studies.run_in(folder, {"prefix_size": 2}, **files, reading=ReadOptions(absolute=True))


def _vetoed(folder):
    """Its hosts have a ceiling, and each a tolerance of its own."""
    arguments = studies.ruled_inputs(folder, _Turning())
    studies.run_in(folder, {"prefix_size": 2, "tolerance": 0.01}, **arguments, ceiling=0.98)


_MAKERS = {
    "synthetic": lambda folder: _with_outcomes(folder, {"released", "rejected", "structural"}),
    "single": lambda folder: _with_outcomes(folder, {"released"}, environments=1, **ONE_CONTEXT),
    "development": lambda folder: studies.synthetic(folder, development=1, environments=1, **ONE_CONTEXT),
    "witnessed": lambda folder: studies.witnessed(folder, **ONE_CONTEXT),
    "recovered": lambda folder: studies.recovered(folder, **ONE_CONTEXT),
    "placement": studies.fleet,
    "trace": studies.trace,
    "ruled": studies.ruled,
    "drained": lambda folder: studies.ruled(folder, drain="host-1"),
    "vetoed": _vetoed,
    "served": _served,
    "crowded": _crowded_by_new_vms,
    "ahead": studies.ahead,
    "guarded": _guarded,
    "stamped": _stamped,
    "consolidated": fleets.consolidated,
}
NAMES = tuple(_MAKERS)
FLEETS = ("placement", "ruled", "drained", "ahead")
KEPT = Path(__file__).parents[1]
FORMAT_1 = KEPT / "format1"


def make(name, folder):
    """The path of an honest ledger that `SIGNER` signed. "format1/fleet" is that kept ledger, signed anew."""
    if name.startswith("format"):
        old = Forgery.read(KEPT / name, SIGNER)
        old.registration["signer"] = public_bytes(SIGNER).hex()
        if old.registration.get("authority"):  # its stamp was of the first signer's entries
            old.registration["authority"] = None
            old.drop(lambda item: item.kind in ("start", "timestamp"))
            old.find("later").body["first"] = old.source["steps"]
        return old.write(folder / "export")
    if name == "clustered":
        return keyholder.clustered(SIGNER).publish(folder / "export")
    if name == "growing":
        return keyholder.with_new_vms(SIGNER).publish(folder / "export")
    pem, form = serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo
    for file, key in (("signer.key", SIGNER), ("witness.key", WITNESS)):
        private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        (folder / file).write_bytes(private)
        public_path(folder / file).write_bytes(key.public_key().public_bytes(pem, form))
    _MAKERS[name](folder)
    return folder / "ledger.db"
