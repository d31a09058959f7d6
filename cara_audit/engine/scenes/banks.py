"""Banks of scenes. Loads are integer arrays [vm, time, scene], scenes innermost for vector code."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cara_audit.engine.kernel import Array
from cara_audit.engine.scenes import law
from cara_audit.engine.scenes.stream import Stream
from cara_audit.protocol.settings import Law

_CHUNK_LOADS = 2**18


@dataclass(frozen=True)
class SyntheticBank:
    """Scenes that are generated from a key on demand, and never stored."""

    population: Law
    environment_key: bytes
    context: int
    key: bytes
    scenes: int
    shifted: bool
    host_size: int  # the most VMs that a host can hold

    def chunks(self, size: int | None = None) -> Iterator[Array]:
        """The scenes in order, by default few enough at a time to stay in the processor's cache."""
        world = law.environment(self.population, self.environment_key, self.context)
        vms, horizon = world.centre.shape
        # 32 bits double the speed, where no host's excess over the horizon can overflow them.
        narrow = self.host_size * horizon * max(world.ceiling, 1 << law.GRID) < 2**31
        size = min(self.scenes, size or max(2 * law.GROUP, _CHUNK_LOADS // (vms * horizon)))
        size = -(-size // law.GROUP) * law.GROUP
        loads = np.empty((vms, horizon, size), np.int32 if narrow else np.int64)
        stream = Stream(self.key)
        for first in range(0, self.scenes, size):
            law.fill(world, stream, self.shifted, loads)
            yield np.ascontiguousarray(loads[:, :, : self.scenes - first])

    def whole(self) -> Array:
        return next(self.chunks(self.scenes))


@dataclass(frozen=True)
class StoredBank:
    """Scenes cut from a user's data."""

    loads: Array

    def chunks(self) -> Iterator[Array]:
        yield self.whole()

    def whole(self) -> Array:
        # Kernels are compiled anew for read-only arrays, which is how Dask delivers them.
        return np.require(self.loads, requirements=("C", "W"))


Bank = SyntheticBank | StoredBank
