"""What the headers of a placement or a hosts file mean, and which of them look like rules."""

import re
from difflib import SequenceMatcher

from cara_audit.inputs.tables import spellings
from cara_audit.inputs.tables.units import find_unit

# Keys of each role, the most trusted first.
VM = ("vm", "vmname", "virtualmachine", "name", "vmid", "id", "itemid", "instance", "guest", "pod", "key")
HOST = (  # beside those that any table may have
    *("osextsrvattrhost", "nodesname", "hostsname", "hostname", "nodename", "esxhost", "computehost"),
    *("ownernode", "computername", "residenton", "key"),
)
CAPACITY = ("capacity", "cpucapacity", "hostcapacity", "nodecapacity")
CLOCK_TOTAL = ("cputotal", "totalcpu")
CORES = tuple(dict.fromkeys(spellings.HOST_CPUS))
SPEED = ("speed", "cpuspeed")
VM_SIZE = tuple(dict.fromkeys(spellings.VM_CPUS))
PERHAPS_VM_SIZE = ("cpu", "size", "vmsize")
MEMORY = tuple(dict.fromkeys(spellings.MEMORY))
CLUSTER = ("cluster", "clustername", "clusterid", "clustersname", "hostcluster", "computecluster")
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
OPEN = ("enabled", "online", "schedulable")

VM_RULES = (*PINNED, *LOCK, *APART, *TOGETHER, *RULE_KINDS, *RULE_NAMES)
HOST_RULES = (*DRAIN, *CLOSED)

_SURE = re.compile(
    "affinit|colocat|toleration|nodeselector|antigroup"
    "|^(ha|drs|server|placement|failover|host)(group|rule|polic(y|ie))s?$"
    "|^(allowed|preferred|required|forbidden|excluded|pinned|pin)(to|(to)?(host|node)s?)$"
    "|^(is|can|not?|non|dont|donot)?(move?able|migratable|migrate|move|evictable)$"
    "|^(rules?|constraints?|taints?|separate[d]?|spread|sticky|fixed|exclude[d]?|ignore[d]?|evacuate)$"
    "|^(apart(?!ment)|together|pinned|pinning|keep(apart|with|on|away)|separatefrom|samehost|differenthost)"
    "|^(must|should|never|only|not)(not)?(runs?)?(on|with)(hosts?|nodes?)?$|^conflicts?with$|^immobile$"
    "|^(separat(e|ion)|spread|availability)(group|set)s?$|^(preferred|possible|fixed)(owner|host|node)s?$"
    "|^(is|can)?livemigrat(e|able)$"
)
_PERHAPS = frozenset(
    (
        *("rule", "rules", "pin", "pinned", "pinning", "lock", "locked", "maintenance", "drs", "apart"),
        *("together", "separation", "separate", "conflict", "conflicts", "avoid", "isolated"),
        *("exclusive", "dedicated", "frozen", "stay", "keep", "allowed", "passthrough"),
    )
)
_PERHAPS_WHOLE = re.compile(
    "(live)?migration|placement|policy|isolation|runs?on|colo|local(disk|storage)s?|max(vms|guests)"
)
_BOUNDARIES = (
    *("zone", "availabilityzone", "az", "site", "region", "aggregate", "faultdomain", "vsanfaultdomainname"),
    *("pool", "hostpool", "nodepool", "group", "groups", "ha"),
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
    key = split_header(header)[0]
    return key in _BOUNDARIES or (key not in CLUSTER and bool(re.search("cluster(name|label)?$", key)))


def may_be_rule(header: str) -> bool:
    whole = _PERHAPS_WHOLE.fullmatch(split_header(header)[0])
    return is_boundary(header) or bool(whole) or not _PERHAPS.isdisjoint(map(str.lower, _words(header)))


def may_be_memory(header: str) -> bool:
    words = {word.casefold() for word in _words(header)}
    in_use = words & {"%", "used", "use", "usage", "free", "active", "consumed", "percent"}
    return bool(words & {"memory", "mem", "ram"}) and not in_use


def hosts_own(key: str) -> str | None:
    """What a key such as hostcores or nodememory says of a host."""
    fact = re.sub("^(host|node|hypervisor)(s(?!peed))?", "", key)
    return fact if fact != key and fact in (*CLOCK_TOTAL, *CORES, *SPEED, *MEMORY) else None


def misspelt(header: str) -> str | None:
    key = split_header(header)[0]
    for word in _SPELT:
        near = abs(len(key) - len(word)) <= 1 and SequenceMatcher(None, key, word).ratio() > 0.82
        if key != word and (near or sorted(key) == sorted(word)):
            return word
    return None
