"""Repair a placement on scenes from your own simulator, through the Python API.

Usage: python examples/simulator.py [LEDGER]
"""

import sys

import numpy as np

import cara_audit


class TwoServices:
    """A `cara_audit.SceneSource`: when one service is busy, the other is quiet."""

    vms = tuple(f"{service}-{k}" for service in ("day", "night") for k in range(6))
    scene_count = 1000

    def scene(self, index):
        """Loads [vm, time]. Each scene has its own random stream, so scenes are independent."""
        rng = np.random.default_rng([7, index])
        swing = np.repeat([1, -1], 6)[:, None] * rng.normal(0, 0.6, size=3)
        return np.maximum(4 + swing + rng.normal(0, 0.4, size=(12, 3)), 0)


today = {vm: f"host-{k // 4}" for k, vm in enumerate(TwoServices.vms)}
ledger = sys.argv[1] if len(sys.argv) > 1 else "simulator.db"
result = cara_audit.run(scenes=TwoServices(), capacity=[18, 18, 17], placement=today, ledger=ledger)
print("released" if result.released else "kept", *result.advice)
for move in result.moves:
    print(f"move {move.vm} from {move.source} to {move.target}")
print(cara_audit.verify(ledger).verdict)
