"""Tiny studies that run in a moment, for tests of every part."""

import dataclasses
from pathlib import Path

import numpy as np
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

import cara_audit
from cara_audit.cli.main import dispatch
from cara_audit.errors import DOUBTS
from cara_audit.ledger import keys

SMALL_BANKS = {
    "fit_scenes": 32,
    "search_scenes": 32,
    "cover_scenes": 16,
    "route_scenes": 16,
    "guard_scenes": 16,
    "certification_scenes": 512,
    "evaluation_scenes": 32,
}
SMALL_BUDGETS = {"global96_orders": 12, "ils_budget": 3000, "alns_budget": 3000, "resamples": 50}
TINY = {
    **SMALL_BANKS,
    **SMALL_BUDGETS,
    "environments": 2,
    "vms": 42,
    "horizons": [3],
    "prefix_size": 4,
    "base": [0.14, 0.25],
}
ABSOLUTE = cara_audit.ReadOptions(absolute=True)
START = 1_700_000_000 - 300 * 1000


@dataclasses.dataclass
class Simulator:
    """Two groups of VMs that peak together; `crowded` places each group on its own hosts."""

    scene_count: int = 400
    count: int = 16
    horizon: int = 2
    level: float = 0.19
    seed: int = 1

    @property
    def vms(self):
        return [f"vm-{k}" for k in range(self.count)]

    def scene(self, k):
        rng = np.random.default_rng([self.seed, k])
        side = np.where(np.arange(self.count) < self.count // 2, 1.0, -1.0)[:, None]
        noise = 0.04 * side * rng.normal(size=self.horizon) + 0.02 * rng.normal(
            size=(self.count, self.horizon)
        )
        return np.maximum(self.level + noise, 0).round(4)

    def crowded(self, size=5):
        return {vm: f"host-{k // size}" for k, vm in enumerate(self.vms)}

    def write_history(self, path, start=None):
        """Steps are numbered, or are five minutes apart from `start`, in seconds since 1970."""
        loads = np.concatenate([self.scene(k) for k in range(self.scene_count)], axis=1)
        lines = (
            f"{vm},{t if start is None else start + 300 * t},{x}\n"
            for vm, row in zip(self.vms, loads.tolist(), strict=True)
            for t, x in enumerate(row)
        )
        Path(path).write_text("vm,time,load\n" + "".join(lines))
        return path


def key_in(folder, name="signer.key"):
    """The private key's path; its public half is `keys.public_path` of it."""
    path = Path(folder) / name
    if not path.exists():
        keys.generate(path)
    return path


def run_in(folder, study=None, **arguments):
    """Run into folder/ledger.db, signed with folder/signer.key."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    defaults = {"ledger": Path(folder) / "ledger.db", "key": key_in(folder), "workers": 1, "accept": DOUBTS}
    return cara_audit.run(study, **defaults | arguments)


def synthetic(folder, seed="tiny7", **keys):
    return run_in(folder, TINY | keys, seed=seed)


def fleet(folder, study=None, simulator=None, **arguments):
    simulator = simulator or Simulator()
    defaults = {"scenes": simulator, "capacity": 1, "placement": simulator.crowded()}
    return run_in(folder, {"prefix_size": 4} | (study or {}), **defaults | arguments)


def trace(folder):
    Path(folder).mkdir(parents=True, exist_ok=True)
    history = Simulator(scene_count=80, count=30, level=0.22).write_history(Path(folder) / "trace.csv")
    study = {"preset": "trace", "cohort": 24, "origins": [100, 130], "prefix_size": 4, **SMALL_BUDGETS}
    return run_in(folder, study, loads=history, capacity=1, horizon=2)


def cosign(folder):
    """Play the witness, whose key is folder/witness.key, for the run that waits in `folder`."""
    folder = Path(folder)
    arguments = [
        *("witness", folder / "ledger.db.checkpoint", "--signer", keys.public_path(key_in(folder))),
        *(
            "--key",
            key_in(folder, "witness.key"),
            "--memory",
            folder / "memory",
            "--out",
            folder / "cosignature",
        ),
    ]
    assert dispatch(list(map(str, arguments))) == 0
    return folder / "cosignature"


def witnessed(folder, seed="tiny7", **study):
    Path(folder).mkdir(parents=True, exist_ok=True)
    for number, name in enumerate(("signer.key", "witness.key"), 1):  # both keys shape the scenes
        if not (Path(folder) / name).exists():
            keys.generate(
                Path(folder) / name, Ed25519PrivateKey.from_private_bytes(bytes([100 + number]) * 32)
            )
    run_in(folder, TINY | study, seed=seed, witness=keys.public_path(key_in(folder, "witness.key")))
    return run_in(folder, resume=True, cosignature=cosign(folder))


RULED_HOSTS = {
    "host-0": {"capacity": 1, "memory": 44, "cluster": "a"},
    "host-1": {"capacity": 1, "memory": 44, "cluster": "a"},
    "host-2": {"capacity": 1.1, "memory": 44, "cluster": "a"},
    "host-3": {"capacity": 0.5, "memory": 44, "cluster": "b"},
    "spare": {"capacity": 0.8, "memory": 36, "cluster": "a"},
    "extra": {"capacity": 0.9, "memory": 36, "cluster": "a"},
    "far": {"capacity": 1, "memory": 44, "cluster": "b"},
}
RULES = {"vm-0": "yes,,", "vm-1": ",pair,", "vm-6": ",pair,", "vm-11": ",,team", "vm-12": ",,team"}


def ruled_inputs(folder, simulator=None):
    """The arguments for a history on unlike hosts in two clusters, with memory and every kind of rule."""
    folder, simulator = Path(folder), simulator or Simulator()
    folder.mkdir(parents=True, exist_ok=True)
    rows = [f"{vm},{host},8,{RULES.get(vm, ',,')}\n" for vm, host in simulator.crowded().items()]
    (folder / "placement.csv").write_text("vm,host,memory,pinned,apart,together\n" + "".join(rows))
    loads = simulator.write_history(folder / "loads.csv", START)
    return {"loads": loads, "horizon": 2, "placement": folder / "placement.csv", "hosts": RULED_HOSTS}


def ruled(folder, study=None, **arguments):
    """Releases. Also with drain="host-1", or with the preset strong."""
    return run_in(folder, {"prefix_size": 4} | (study or {}), **ruled_inputs(folder) | arguments)


def ahead(folder, witness=True, scenes=240, **arguments):
    """Certifies on 160 later scenes of `scenes`. The tests' clock stands 1,000 steps after START."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    if witness:
        arguments["witness"] = keys.public_path(key_in(folder, "witness.key"))
    ruled(folder, ahead=320, **arguments)
    if witness:
        run_in(folder, resume=True, cosignature=cosign(folder))
    first = START + 300 * (1001 if witness else 800)
    return run_in(
        folder, resume=True, later=Simulator(scenes, seed=2).write_history(folder / "later.csv", first)
    )


def interrupted(folder, run):
    """A run that dies just after it opens its first Certification bank, and is resumed."""
    from cara_audit.engine.run.journal import LedgerJournal

    append = LedgerJournal.append

    def append_then_die(self, records):
        append(self, records)
        if any(record.name.endswith("/certification") for record in records):
            raise SystemExit

    LedgerJournal.append = append_then_die
    try:
        run(folder)
    except SystemExit:
        pass
    finally:
        LedgerJournal.append = append
    return run_in(folder, resume=True)


def recovered(folder, seed="tiny7", **study):
    return interrupted(folder, lambda folder: synthetic(folder, seed, interrupted="recover", **study))
