"""What a header says: a name, comparable with those in `column_names`, and perhaps a unit."""

import re
from functools import lru_cache

from cara_audit.units import Unit, find_unit

_BRACKETS = re.compile(r"\[([^\[\]]*)\]\s*$|\(([^()]*)\)\s*$")
_IN_USE = re.compile("use|usage|free|active|consumed", re.IGNORECASE)
# Only their punctuation tells these from `name`, `key`, `time`, `value` and `item_id`.
_AS_WRITTEN = {
    "__name__": "metricname",
    "key_": "metricname",
    "_time": "_time",
    "_value": "_value",
    "itemid": "itemnumber",
}


def words(header: str) -> list[str]:
    """Split at punctuation and in camel case. A percent sign is a word."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", header)
    return re.findall(r"[^\W_]+|%", spaced)


def squeezed(text: str) -> str:
    """All its words in lower case, run together."""
    return _AS_WRITTEN.get(text.strip()) or "".join(words(text)).casefold()


@lru_cache(2**15)
def key_of(header: str) -> str:
    """What a header names: "CPU usage [MHZ]", "cpu_usage" and "CpuUsage %" are all cpuusage."""
    return squeezed(_BRACKETS.sub("", header.strip()).removesuffix("%"))


def split_header(header: str) -> tuple[str, str]:
    """The key and unit of an amount: "Memory (MiB)", "memory_mib" and "MemoryMiB" give ("memory", "MiB")."""
    if found := _BRACKETS.search(header):
        unit = (found[1] or found[2] or "").strip()
        if not _IN_USE.search(unit):  # "Memory (used)" is no size.
            return squeezed(header[: found.start()]), unit
    parts = words(header)
    if len(parts) > 1 and _is_unit(parts[-1]):
        return squeezed(" ".join(parts[:-1])), parts[-1]
    return squeezed(header), ""


def header_unit(header: str) -> Unit | None:
    """The unit that ends a header, as in "CPU usage [MHZ]", "Memory (GiB)", "cpu_mhz" or "CPU %"."""
    found = re.search(
        r"(?:[\[(]([^\[\]()]+)[\])]|[\s_.-]([A-Za-z]{2,})|(%|(?<=[a-z])P(?:pm|PM|ermille)))$",
        header.strip()[-64:],
    )
    if not found or (found[2] or "").lower() in ("cpu", "vcpu", "core"):  # These say what, not how much.
        return None
    return find_unit(found[1] or found[2] or found[3])


def looks_like_data(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+.]?[0-9][-+0-9.,:/ TZeE%]*", cell))


def _is_unit(word: str) -> bool:
    unit = find_unit(word)
    return len(word) > 1 and unit is not None and unit.dimension in ("bytes", "frequency")
