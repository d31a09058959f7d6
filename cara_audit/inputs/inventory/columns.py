"""What the headers of a placement or a hosts file mean, and which of them look like rules."""

import re
from difflib import SequenceMatcher

from cara_audit.inputs.tables.units import find_unit

# Keys of each role, the most trusted first. Where `maxmem` is the allocation, `mem` is only the use.
VM = ("vm", "vmname", "virtualmachine", "name", "vmid", "id", "itemid", "instance", "guest", "pod", "key")
HOST = ("osextsrvattrhost", "nodesname", "hostsname", "key")  # beside those that any table may have
CAPACITY = ("capacity", "cpucapacity", "hostcapacity")
CLOCK_TOTAL = ("cputotal", "totalcpu")
CORES = ("cores", "cpucores", "numcores", "maxcpu", "numcpu", "cpus", "vcpus")
SPEED = ("speed", "cpuspeed")
VM_SIZE = ("vcpus", "vcpu", "cpus", "maxcpu", "numcpu", "numcpus", "cpucount", "cores", "cpucores")
MEMORY = (
    *("memory", "memorysize", "memorytotal", "totalmemory", "memorycapacity", "allocatedmemory"),
    *("maxmemory", "maxmem", "memsize", "memtotal", "ram", "mem"),
)
CLUSTER = ("cluster", "clustername", "clusterid")
DATACENTER = ("datacenter", "datacentre")
STATE = ("powerstate", "status", "state", "phase", "connectionstate", "hastate")
TEMPLATE = ("template", "istemplate", "srmplaceholder")
KIND = ("type", "kind")
PINNED = ("pinned", "pin", "ispinned", "locked", "donotmove", "nomigrate", "immovable")
LOCK = ("lock",)
APART = ("apart", "keepapart", "antiaffinity", "antiaffinitygroup")
TOGETHER = ("together", "keeptogether")
RULE_KINDS = ("clusterrule", "clusterrules", "ruletype")
RULE_NAMES = ("clusterrulename", "clusterrulenames", "rulename")
TAGS = ("tags", "tag")
DRAIN = ("drain", "drained", "maintenance", "inmaintenance", "maintenancemode", "inmaintenancemode")
CLOSED = ("cordoned", "unschedulable", "disabled", "quarantine", "inquarantinemode")

VM_RULES = (*PINNED, *LOCK, *APART, *TOGETHER, *RULE_KINDS, *RULE_NAMES)
HOST_RULES = (*DRAIN, *CLOSED)

_SURE = re.compile(
    "affinit|colocat|toleration|nodeselector|antigroup"
    "|^(ha|drs|server|placement|failover|host)(group|rule|polic(y|ie))s?$"
    "|^(allowed|preferred|required|forbidden|excluded|pinned|pin)(to|(to)?(host|node)s?)$"
    "|^(is|can|not?|non|dont|donot)?(move?able|migratable|migrate|move|evictable)$"
    "|^(rules?|constraints?|taints?|separate[d]?|spread|sticky|fixed|exclude[d]?|ignore[d]?|evacuate)$"
    "|^(apart(?!ment)|together|pinned|pinning|keep(apart|with|on|away)|separatefrom|samehost|differenthost)"
)
_PERHAPS = frozenset(
    ("rule", "rules", "pin", "pinned", "pinning", "lock", "locked", "maintenance", "drs", "apart", "together")
)
_BOUNDARIES = (
    "zone",
    "availabilityzone",
    "az",
    "site",
    "region",
    "aggregate",
    "faultdomain",
    "vsanfaultdomainname",
)
_SPELT = ("pinned", "apart", "together", "cluster", "memory", "capacity", "maintenance", "antiaffinity")
_BRACKETS = re.compile(r"\[([^\[\]]*)\]\s*$|\(([^()]*)\)\s*$")


def _words(header: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", header)
    return re.findall(r"[^\W_]+|%", spaced)


def split_header(header: str) -> tuple[str, str]:
    """A header's key and its unit: "Memory (MiB)", "memory_mib" and "MemoryMiB" give ("memory", "MiB")."""
    if found := _BRACKETS.search(header):
        unit = (found[1] or found[2] or "").strip()
        if not re.search("use|usage|free|active|consumed", unit, re.IGNORECASE):
            return "".join(_words(header[: found.start()])).casefold(), unit
    words = _words(header)
    unit = words.pop() if len(words) > 1 and _is_suffix(words[-1]) else ""
    return "".join(words).casefold(), unit


def limit_name(header: str) -> str:
    """A header in lower case and without its unit: "Disk IOPS" gives disk_iops."""
    key, words = split_header(header)[0], [word.casefold() for word in _words(header)]
    while words and "".join(words) != key:
        words.pop()
    return "memory" if key in MEMORY else "_".join(words)


def _is_suffix(word: str) -> bool:
    unit = find_unit(word)
    return len(word) > 1 and unit is not None and unit.dimension in ("bytes", "frequency")


def is_rule(header: str) -> bool:
    """Whether the header, or a slip of the hand from it, can only be a rule on placements."""
    key = split_header(header)[0]
    return key in VM_RULES or key in HOST_RULES or bool(_SURE.search(key)) or bool(misspelt(header))


def is_boundary(header: str) -> bool:
    return split_header(header)[0] in _BOUNDARIES


def may_be_rule(header: str) -> bool:
    return is_boundary(header) or not _PERHAPS.isdisjoint(map(str.lower, _words(header)))


def misspelt(header: str) -> str | None:
    key = split_header(header)[0]
    for word in _SPELT:
        near = abs(len(key) - len(word)) <= 1 and SequenceMatcher(None, key, word).ratio() > 0.82
        if key != word and (near or sorted(key) == sorted(word)):
            return word
    return None
