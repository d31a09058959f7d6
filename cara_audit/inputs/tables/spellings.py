"""The ways in which exports spell a number of CPUs and a size of memory, without case or punctuation."""

from collections.abc import Sequence


def _qualified(nouns: Sequence[str], words: Sequence[str]) -> tuple[str, ...]:
    return tuple(key for word in words for noun in nouns for key in (word + noun, noun + word))


_CPUS = ("cores", "cpucores", "vcores", "cpus", "vcpus", "vcpu", "pcpus", "logicalcpus", "logicalprocessors")
_ONE = ("core", "cpu", "logicalcpu", "logicalprocessor")
_COUNTS = ("count", "num", "number", "numberof", "n")
_MEMORY = ("memory", "mem", "ram")

# In each list the most trusted come first. What is allocated is a VM's size, but only a host's use.
CPU_COUNTS = (
    *("cores", "cpucores", "numcores", "maxcpu", "numcpu"),
    *_CPUS,
    *_qualified((*_CPUS, *_ONE), _COUNTS),
    *_qualified(_CPUS, ("total", "max", "physical")),
)
HOST_CPUS = (*CPU_COUNTS, "threads", "cputhreads", "allocatablecpu", "capacitycpu")
VM_CPUS = (
    *("vcpus", "vcpu", "cpus", "maxcpu", "numcpu", "numcpus", "cpucount"),
    *CPU_COUNTS,
    *("processors", *_qualified(("processor", "processors"), _COUNTS)),
    *_qualified(_CPUS, ("guest", "vm", "flavor", "allocated", "assigned", "configured", "provisioned")),
)
MEMORY = (
    *("memory", "memorysize", "memorytotal", "totalmemory", "memorycapacity", "allocatedmemory"),
    *("maxmemory", "maxmem", "memsize", "memtotal", "ram"),
    *_qualified(_MEMORY, ("allocatable", "size", "total", "capacity", "max", "physical", "installed")),
    *_qualified(_MEMORY, ("configured", "flavor", "vm")),
    "mem",  # Beside `maxmem` it is only the use.
    "vram",
)
