"""Units as exports write them: after a number, or in a header."""

import re
from fractions import Fraction

from cara_audit.units import Unit, find_unit

_AMOUNT = re.compile(r"\s*([-+]?(?:[0-9]{1,30}\.?[0-9]{0,30}|\.[0-9]{1,30})(?:[eE][-+]?[0-9]{1,2})?)\s*(.*)")


def header_unit(header: str) -> Unit | None:
    """The unit that ends a header, as in "CPU usage [MHZ]", "Memory (GiB)", "cpu_mhz" or "CPU %"."""
    found = re.search(
        r"(?:[\[(]([^\[\]()]+)[\])]|[\s_.-]([A-Za-z]{2,})|(%|(?<=[a-z])P(?:pm|PM|ermille)))$",
        header.strip()[-64:],
    )
    if not found or (found[2] or "").lower() in ("cpu", "vcpu", "core"):  # These say what, not how much.
        return None
    return find_unit(found[1] or found[2] or found[3])


def split_amount(text: str) -> tuple[Fraction, Unit | None] | None:
    """The exact number and the unit of "512Mi", "14.98 GHz" or "8". None if the text is anything else."""
    found = _AMOUNT.fullmatch(text.rstrip())
    if not found or (found[2] and not find_unit(found[2])):
        return None
    return Fraction(found[1]), find_unit(found[2])
