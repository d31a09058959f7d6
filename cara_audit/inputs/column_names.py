"""Every column name that means something, as `headers.key_of` gives it. The most trusted come first."""

from collections.abc import Sequence
from typing import Literal

# The roles of a table's columns. The role's own name outranks the others.
ROLES = {
    "vm": ("vm", "vmid", "vmname", "virtualmachine", "itemid", "instance", "name"),
    "time": ("time", "timestamp", "datetime", "date", "step", "t", "ts"),
    "load": ("load", "cpu", "cpuusage", "usage", "utilization", "utilisation", "demand", "value", "target"),
    "scene": ("scene", "sceneid", "scenario"),
    "host": ("host", "hostid", "hostname", "hypervisor", "node", "server"),
    "capacity": ("capacity",),
}
# These count only where no name above is present.
ALSO = {
    "vm": ("entity", "guest", "pod", "podname", "domain", "instancename", "instanceid", "vms"),
    "time": (
        *("clock", "_time", "times", "timestamps", "epoch", "sampletime", "timegenerated", "endtime"),
        *("recordedat", "collectedat"),
    ),
    "load": (
        *("_value", "values", "loads", "valueavg", "average", "avg", "mean", "doublevalue", "int64value"),
        *("cpuutil", "cpuutilization", "cpupercent", "cpumhz", "cpuusagemhz"),
        *("cpucores", "cpuusagecores", "coresused", "usedcores"),
    ),
    "host": ("nodename", "vmhost", "hypervisorhostname", "esxihost"),
}
# In many exports these name something else: the measurement, the exporter, or one CPU of the VM.
WEAK = ("name", "instance")
# A line that holds these is a table's header.
KNOWN = frozenset(name for names in ROLES.values() for name in names) | {"_time", "_value", "clock"}


def names_of(role: str) -> tuple[str, ...]:
    return *ROLES[role], *ALSO.get(role, ())


# What the other columns of a table of loads tell apart. A "twin" is a VM of the same name elsewhere,
# and a "number" any other numeric column with few values.
Sort = Literal["metric", "unit", "part", "vm", "host", "twin", "replica", "number", "other"]
SORTS: dict[Sort, tuple[str, ...]] = {
    "metric": (
        *("metric", "metricid", "metricname", "metrictype", "field", "measurement", "counter", "counterid"),
        *("countername", "stat", "statid", "statname", "statistic", "item", "itemname", "le", "quantile"),
        *("resource", "rolluptype", "aggregation", "meter", "sensor", "kpi"),
    ),
    "unit": ("unit", "units", "counterunit", "metricunit", "uom"),
    "part": ("container", "containername", "cpu", "vcpu", "core", "cpuid", "process", "device", "thread"),
    "vm": (*names_of("vm"), "id", "entityid", "uuid", "label", "key", "target", "resourceid"),
    "host": (*names_of("host"), "agenthost", "computer", "machine"),
    "twin": ("namespace", "cluster", "project", "tenant", "vcenter", "datacenter"),
    "replica": ("replica", "prometheusreplica", "job"),
}
ITEM_NUMBER = "itemnumber"  # A number for each VM and metric.
OBJECT_KINDS = ("type", "kind", "object", "entityid", "entitytype", "moid")  # These may mark a host's series.
SUMMARIES = ("total", "grandtotal", "sum", "average", "mean")  # In a wide table, these are seldom VMs.

# The keys of a JSON document that give it its shape.
WRAPPERS = ("data", "result", "results", "items", "series", "meta", "metadata", "links", "status", "hosts")
STRUCTURE = ("metric", "labels", "tags", "columns")
MAPPINGS = ("data", "result", "placement", "vms", "hosts", "sizes")
HEADER_LISTS = ("columns", "labels", "fields", "header", "headers")
MEMBER_LISTS = ("vms", "guests", "instances", "pods", "domains", "virtualmachines", "hosts", "nodes")
GUESTS_OR_HOSTS = "servers"


def _qualified(nouns: Sequence[str], words: Sequence[str]) -> tuple[str, ...]:
    return _once(*(key for word in words for noun in nouns for key in (word + noun, noun + word)))


def _once(*keys: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys(keys))


# Sizes. What is allocated is a VM's size, but only a host's use.
_CPUS = ("cores", "cpucores", "vcores", "cpus", "vcpus", "vcpu", "pcpus", "logicalcpus", "logicalprocessors")
_ONE_CPU = ("core", "cpu", "logicalcpu", "logicalprocessor")
_COUNTS = ("count", "num", "number", "numberof", "n")
_MEMORY = ("memory", "mem", "ram")
_CPU_COUNTS = (
    *("cores", "cpucores", "numcores", "maxcpu", "numcpu"),
    *_CPUS,
    *_qualified((*_CPUS, *_ONE_CPU), _COUNTS),
    *_qualified(_CPUS, ("total", "max", "physical")),
)
CORES = _once(*_CPU_COUNTS, "threads", "cputhreads", "allocatablecpu", "capacitycpu")
VM_SIZE = _once(
    *("vcpus", "vcpu", "cpus", "maxcpu", "numcpu", "numcpus", "cpucount"),
    *_CPU_COUNTS,
    *("processors", *_qualified(("processor", "processors"), _COUNTS)),
    *_qualified(_CPUS, ("guest", "vm", "flavor", "allocated", "assigned", "configured", "provisioned")),
)
NET_MEMORY = _qualified(_MEMORY, ("allocatable", "usable", "schedulable"))
MEMORY = _once(
    *NET_MEMORY,
    *("memory", "memorysize", "memorytotal", "totalmemory", "memorycapacity", "allocatedmemory"),
    *("maxmemory", "maxmem", "memsize", "memtotal", "ram"),
    *_qualified(_MEMORY, ("size", "total", "capacity", "max", "physical", "installed")),
    *_qualified(_MEMORY, ("configured", "flavor", "vm")),
    "mem",  # Beside `maxmem` it is only the use.
    "vram",
)

# Placements and hosts.
VM = (
    "vm",
    "vmname",
    "virtualmachine",
    "name",
    "vmid",
    "id",
    "itemid",
    ITEM_NUMBER,
    "instance",
    "guest",
    "pod",
    "key",
)
HOST = (  # beside those that any table may have
    *("osextsrvattrhost", "nodesname", "hostsname", "hostname", "nodename", "esxhost", "computehost"),
    *("ownernode", "computername", "residenton", "key"),
)
ANY_NAME = ("name", "id")  # Of a VM or of a host, as the row may be.
HOST_SHEETS = ("vhost", "tabvhost", "hosts")  # The names of a workbook's sheet of hosts.
THREADS = ("threads", "cputhreads", "logicalcpus", "logicalprocessors", "logicalprocessorcount")
SOCKETS = ("sockets", "socketcount", "cpusockets", "numsockets", "numberofsockets", "numcpupackages")
CORES_PER_SOCKET = ("corespersocket", "corepersocket", "corespercpu", "coressocket", "corescpu")
THREADS_PER_CORE = (
    *("threadspercore", "threadpercore", "cputhreadspercore", "threadscore", "tpc", "smtlevel"),
    *("threadspercpu", "siblingspercore", "logicalpercore", "logicalprocessorspercore"),
)
HYPERTHREADING = _qualified(
    ("ht", "hyperthreading", "hyperthreaded", "smt"), ("active", "enabled", "on", "status", "is", "has", "")
)
_GUESTS = _qualified(
    ("vms", "vm", "instances", "instance", "guests", "guest", "pods", "pod", "domains", "virtualmachines"),
    ("", "count", "num", "running"),
)
MOST_VMS = (
    *_qualified(_GUESTS, ("max", "maximum", "limit", "maxnumberof", "allocatable", "capacity", "slots")),
    *_qualified(_GUESTS, ("cap", "quota")),
    *(f"max{noun}per{host}" for noun in _GUESTS for host in ("host", "node")),
)
CAPACITY = ("capacity", "cpucapacity", "hostcapacity", "nodecapacity")
CLOCK_TOTAL = ("cputotal", "totalcpu")
SPEED = ("speed", "cpuspeed")
PERHAPS_VM_SIZE = ("cpu", "size", "vmsize")
CLUSTER = ("cluster", "clustername", "clusterid", "clustersname", "hostcluster", "computecluster")
DATACENTER = ("datacenter", "datacentre")
STATE = (
    "powerstate",
    "powerstatus",
    "vmstate",
    "vmstatus",
    "status",
    "state",
    "phase",
    "connectionstate",
    "hastate",
)
HOST_STATE = (*STATE, "health", *_qualified(("status", "state"), ("host", "node", "health")), "availability")
TEMPLATE = ("template", "istemplate", "isatemplate", "srmplaceholder")
KIND = ("type", "kind")
GUEST_KIND = (
    *(*KIND, "virt", "vtype", "virtualization", "technology"),
    *_qualified(KIND, ("vm", "guest", "instance", "virt", "virtualization", "hypervisor")),
)
CONTAINER = ("iscontainer", "container", "islxc", "lxc")
OWNER = ("ownerkind", "createdbykind", "controllerkind", "controlledby", "controller", "workloadkind", *KIND)
CONNECTION = ("connectionstate",)
LIKE = ("like",)
PINNED = ("pinned", "pin", "ispinned", "locked", "donotmove", "nomigrate", "immovable")
LOCK = ("lock",)
APART = ("apart", "keepapart", "antiaffinity", "antiaffinitygroup")
TOGETHER = ("together", "keeptogether")
ALLOWED = ("allowed",)
GROUP = ("group", "groups")
RULE_KINDS = ("clusterrule", "clusterrules", "ruletype")
RULE_NAMES = ("clusterrulename", "clusterrulenames", "rulename")
TAGS = ("tags", "tag")
DRAIN = ("drain", "drained", "maintenance", "inmaintenance", "maintenancemode", "inmaintenancemode")
_CLOSED = ("offline", "down", "forceddown", "cordoned", "unschedulable", "disabled", "unavailable")
CLOSED = (*_CLOSED, *(f"is{key}" for key in _CLOSED), "quarantine", "inquarantinemode", "outofservice")
_OPEN = ("enabled", "online", "schedulable", "up", "ready", "healthy", "connected", "vmcapable")
OPEN = (*_OPEN, *(f"is{key}" for key in _OPEN))

VM_RULES = (*PINNED, *LOCK, *APART, *TOGETHER, *RULE_KINDS, *RULE_NAMES)
HOST_RULES = (*DRAIN, *CLOSED)

# These may differ between hosts, and yet say nothing of where a VM may go.
SIZES = frozenset((*MEMORY, *VM_SIZE, *CORES, *SPEED, *CLOCK_TOTAL, *THREADS_PER_CORE, *HYPERTHREADING)) | {
    *SOCKETS,
    *CORES_PER_SOCKET,
}
OF_ASSETS = (
    *("uptime", "uptimedays", "uptimehours", "uptimeseconds", "boottime", "lastboot"),
    *("serial", "serialnumber", "servicetag", "assettag", "vendor", "manufacturer", "model", "biosversion"),
)
OF_PROXMOX = ("cpu", "disk", "maxdisk", "uptime", "level", "cgroupmode", "sslfingerprint")
RVTOOLS_SIGNS = ("# Cores", "# CPU", "# Memory", "HT Active", "Powerstate")  # as written
OF_RVTOOLS = (  # All of vHost's, but for "vSAN Fault Domain Name" and "VMotion support".
    *("configstatus", "compliancecheckstate", "cpumodel", "htavailable", "cpu", "cpuusage", "console"),
    *("memorytieringtype", "memoryusage", "nics", "hbas", "vmstotal", "vms", "vmspercore", "vcpuspercore"),
    *("vmusedmemory", "vmmemoryswapped", "vmmemoryballooned", "storagevmotionsupport", "currentevc"),
    *("maxevc", "assignedlicense", "atsheartbeat", "atslocking", "currentcpupowermanpolicy", "dhcp"),
    *("supportedcpupowerman", "hostpowerpolicy", "esxversion", "boottime", "dnsservers", "domain"),
    *("domainlist", "dnssearchorder", "ntpserver", "ntpdrunning", "timezone", "timezonename", "gmtoffset"),
    *("vendor", "model", "serialnumber", "servicetag", "oemspecificstring", "biosvendor", "biosversion"),
    *("biosdate", "certificateissuer", "certificatestartdate", "certificateexpirydate", "certificatestatus"),
    *("certificatesubject", "objectid", "autodeploymachineidentity", "uuid", "visdkserver", "visdkuuid"),
)
