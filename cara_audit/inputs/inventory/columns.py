"""What the header of a placement or a hosts file says beyond its key: a limit, a host's fact, a rule."""

import re
from difflib import SequenceMatcher

from cara_audit.inputs import column_names as names
from cara_audit.inputs.headers import key_of, split_header, words
from cara_audit.units import find_unit
from cara_audit.words import shell_word

# These can only be rules. One that we cannot read is a doubt.
_RULE = re.compile(
    "affinit|colocat|toleration|nodeselector|antigroup|^(ha|failover)(pair|partner|peer)s?$"
    "|^(ha|drs|server|placement|failover|host)(group|rule|polic(y|ie))s?$"
    "|^(allowed|preferred|required|forbidden|excluded|pinned|pin)(to|(to)?(host|node)s?)$"
    "|^(is|can|not?|non|dont|donot)?(move?able|migratable|migrate|move|evictable)$"
    "|^(rules?|constraints?|taints?|separate[d]?|spread|sticky|fixed|exclude[d]?|ignore[d]?|evacuate)$"
    "|^(apart(?!ment)|together|pinned|pinning|keep(apart|with|on|away)|separatefrom|samehost|differenthost)"
    "|^(must|should|never|only|not)(not)?(runs?)?(on|with)(hosts?|nodes?)?$|^conflicts?with$|^immobile$"
    "|^(separat(e|ion)|spread|availability)(group|set)s?$|^(preferred|possible|fixed)(owner|host|node)s?$"
    "|^(is|can)?livemigrat(e|able)$"
)
_PERMISSION = re.compile("(is|can)?(live)?(mov|migrat|evict).*")
_SPELT = (
    *("pinned", "apart", "together", "allowed", "antiaffinity"),
    *("cluster", "memory", "capacity", "maintenance"),
)
_SLIP = 0.82  # How like a word its misspelling is. One wrong letter in six gives .83.
_MEMORY_WORDS = frozenset(("memory", "mem", "ram"))
_USE_WORDS = frozenset(("%", "used", "use", "usage", "free", "active", "consumed", "percent"))
_RATIO = re.compile("(host|node)?(v?cpus?|mem|memory|ram)((allocation|overcommit)?ratio|overcommit)")
_LONGEST_VALUE = 40  # that is worth printing in an option
_RESERVE = re.compile("(?<!un)reserv|overhead|dom0|headroom|minfree")
_HOSTS_OWN = re.compile("^(hypervisor|system|os)(mem|ram)|arcmax|(mem|ram).*for(vm|guest)")
_NO_LIMIT = re.compile("disk|storage|datastore|net|^ip|ip$|by$|for$|until|id$")  # as in reserved_by
SAY_IT = "Give such rules in the placement's columns pinned, allowed, apart and together."


def limit_name(header: str) -> str:
    """A header in lower case and without its unit: "Disk IOPS" gives disk_iops."""
    key = split_header(header)[0]
    if key in names.MEMORY:
        return "memory"
    parts = _lower_words(header)
    while parts and "".join(parts) != key:
        parts.pop()
    return "_".join(parts)


def is_rule(header: str) -> bool:
    """Whether the header, or a slip of the hand from it, can only be a rule on placements."""
    key = split_header(header)[0]
    return key in names.VM_RULES or key in names.HOST_RULES or bool(_RULE.search(key) or misspelt(header))


def is_permission(key: str) -> bool:
    """Whether it is "no" that binds in this column, as in `movable`."""
    return bool(_PERMISSION.fullmatch(key))


def speaks_of_memory(header: str) -> bool:
    return split_header(header)[0] in names.MEMORY or not _MEMORY_WORDS.isdisjoint(_lower_words(header))


def may_be_memory_size(header: str) -> bool:
    return speaks_of_memory(header) and _USE_WORDS.isdisjoint(_lower_words(header))


def is_reserve(header: str) -> bool:
    """Whether it is memory that a host keeps for itself, as in memory_mb_reserved or "Reserved (GiB)"."""
    key, unit = split_header(header)
    is_bare = (
        unit and re.fullmatch("(host|system|os|hypervisor)?reserved?", key) and not _speaks_of_cpu(header)
    )
    return bool(("mem" in key or speaks_of_memory(header) or is_bare) and _RESERVE.search(key))


def is_cpu_reserve(header: str) -> bool:
    return _speaks_of_cpu(header) and not is_reserve(header) and bool(_RESERVE.search(key_of(header)))


def takes_room(header: str, number: float) -> bool:
    """Whether a host with this cell offers less than its size: by a reserve, or a ratio under 1."""
    key = split_header(header)[0]
    reserves = (_RESERVE.search(key) or _HOSTS_OWN.search(key)) and not _NO_LIMIT.search(key)
    return number > 0 and bool(
        (reserves and not is_reserve(header)) or (_RATIO.fullmatch(key) and number < 1)
    )


def _speaks_of_cpu(header: str) -> bool:
    key, written = split_header(header)
    unit = find_unit(written)
    return bool(re.search("cpu|core|thread", key) or (unit and unit.dimension in ("cores", "frequency")))


def hosts_own(key: str) -> str | None:
    """What a key such as hostcores or nodememory says of a host."""
    fact = re.sub("^(host|node|hypervisor)(s(?!peed))?", "", key)
    facts = (*names.CLOCK_TOTAL, *names.CORES, *names.SPEED, *names.MEMORY, *names.MOST_VMS)
    facts += (*names.THREADS_PER_CORE, *names.HYPERTHREADING)
    return fact if fact != key and fact in facts else None


def misspelt(header: str) -> str | None:
    key = split_header(header)[0]
    for word in _SPELT:
        near = abs(len(key) - len(word)) <= 1 and SequenceMatcher(None, key, word).ratio() > _SLIP
        if key != word and (near or sorted(key) == sorted(word)):
            return word
    return None


def _lower_words(header: str) -> list[str]:
    return [word.casefold() for word in words(header)]


def option_for(flag: str, header: str, value: str, sign: str = "=") -> str:
    if len(value) > _LONGEST_VALUE:
        value = f"{value[:_LONGEST_VALUE]}*"
    return f"{flag} {shell_word(header + sign + value)}"
