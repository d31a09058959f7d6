"""The columns that were given no meaning. One that is plainly a rule, or tells hosts apart, is a doubt."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from cara_audit.inputs import column_names as names
from cara_audit.inputs.headers import key_of, looks_like_data
from cara_audit.inputs.inventory import columns
from cara_audit.inputs.inventory.asked import named_columns
from cara_audit.inputs.inventory.columns import option_for
from cara_audit.inputs.inventory.hosts import is_healthy
from cara_audit.inputs.inventory.measures import COST
from cara_audit.inputs.inventory.sheets import NO, YES, Rows, Sheet
from cara_audit.inputs.names import natural
from cara_audit.inputs.options import InventoryOptions
from cara_audit.inputs.tables.conditions import column_of
from cara_audit.inventory import Inventory, grouped
from cara_audit.words import quoted, shell_word, some

Flag = Literal["--pin", "--close"]

_EFFECTS = {"--pin": "Keep such VMs where they are", "--close": "Send such hosts no VM"}
_OF_COST = re.compile(
    r"watt|power|tdp|energy|cost|price|licen[cs]|[$€£¥]|\b(k?w|usd|eur|gbp|chf)\b", re.IGNORECASE
)
_OF_HEALTH = re.compile("status|state|health|condition|alarm|alert", re.IGNORECASE)
_FEW = (2, 3)  # different values, in a column that may be a rule
_SWITCH = YES | NO | {""}


@dataclass(frozen=True)
class Unread:
    """A column, how many different values it has, and the options that would make it a rule."""

    file: str
    of: Literal["VMs", "hosts"]
    column: str
    values: int
    options: tuple[str, ...]


def doubt_rules(sheet: Sheet, rows: Sequence[int], flag: Flag, options: InventoryOptions) -> None:
    """No column that can only be a rule, and says anything, is passed over unless an option names it."""
    _doubt_nested(sheet)
    settled = {column_of(sheet.table, column) for column in named_columns(options, flag)}
    for index, header in enumerate(sheet.table.headers):
        if index in sheet.used or index in settled or not columns.is_rule(header):
            continue
        quiet = {"", *(YES if columns.is_permission(sheet.keys[index]) else NO)}
        values = sheet.values(index, rows)
        binding = [row for row, value in zip(rows, values, strict=True) if value.casefold() not in quiet]
        if binding:
            cause = f"{sheet.cell_at(index, binding[0])}, which looks like a rule that would not be kept"
            sheet.notes.doubt("rules", f"{cause}. {_remedy(header, set(values), quiet, flag)}.")


def _remedy(header: str, values: set[str], quiet: set[str], flag: Flag) -> str:
    if meant := columns.misspelt(header):
        return f"If it means {meant}, call it so"
    binding = natural(value for value in values if value.casefold() not in quiet)
    if len(binding) <= max(_FEW):
        options = [option_for(flag, header, value) for value in binding]
    else:
        options = [option_for(flag, header, one, "!=") for one in natural(values.difference(binding)) or [""]]
    return f"{_EFFECTS[flag]} with {' '.join(options)}"


def _doubt_nested(sheet: Sheet) -> None:
    """Not every branch of a JSON document becomes a column."""
    table = sheet.table
    # The keys of an object that is keyed by names.
    own = {part for index in sheet.every(["key"]) for cell in sheet.cells(index) for part in cell.split(".")}
    harmless = {"tolerations", "clusters"} if sheet.every(names.CLUSTER) else {"tolerations"}
    rules = []
    for path in table.paths:
        *parents, last = path.split(".")
        is_column = last in table.headers or path in table.headers
        unseen = [part for part in (parents if is_column else [*parents, last]) if part not in own]
        if any(part not in harmless and columns.is_rule(part) for part in unseen):
            rules.append(path)
        if last in unseen and last.casefold() == "capacity":
            cause = f"{quoted(path)} in {sheet.file} is in no row, and is not read"
            sheet.notes.doubt("host-columns", f"{cause}. Give the hosts in a plain table.")
    if rules:
        cause = f"{table.name}: what looks like a rule would not be kept ({some(natural(rules))})"
        sheet.notes.doubt("rules", f"{cause}. {columns.SAY_IT}")


def name_unread(vms: Rows, hosts: Rows | None, inventory: Inventory) -> tuple[Unread, ...]:
    """The columns that nothing has read so far. Both files' rows come after the names of their hosts."""
    found = []
    parting = []
    shared = set(vms.sheet.keys).intersection(hosts.sheet.keys if hosts else ())
    for rows in filter(None, (vms, hosts)):
        for index, name, values in _unread(rows):
            if rows is hosts or name.casefold().startswith(("host", "node")):
                _doubt_reserve(rows.sheet, name, values)
            is_harmless = _is_harmless(rows.sheet, index)
            parts = not is_harmless and _parts_hosts(rows, values, inventory.clusters, rows is vms)
            options: tuple[str, ...]
            if is_harmless or not (parts or len(set(values)) in _FEW):
                options = ()
            elif rows.sheet.keys[index] in shared and all(map(looks_like_data, values)):
                options = (f"--limit {shell_word(name)}",)
            else:
                options = _options(name, values, parts or rows is hosts, bool(inventory.of_kind("apart")))
            one = Unread(rows.sheet.file, "VMs" if rows is vms else "hosts", name, len(set(values)), options)
            found.append(one)
            if parts:
                parting.append(one)
    if parting:
        vms.sheet.notes.doubt(
            "host-columns",
            "The wrong hosts may be emptied or filled: those of one cluster differ in what is not read "
            f"({some(natural(one.column for one in parting), 20)}). Say what it means, as with "
            f"{', or in a consolidation '.join(parting[0].options)}.",
        )
    return tuple(found)


def _doubt_reserve(sheet: Sheet, header: str, values: Sequence[str]) -> None:
    numbers = (re.search(r"[0-9]*[.,]?[0-9]+", value) for value in set(values))
    if any(columns.takes_room(header, float(found[0].replace(",", "."))) for found in numbers if found):
        cause = f"The hosts offer less than their size by {quoted(header)} ({sheet.file}), which is not read."
        sheet.notes.doubt("host-columns", f"{cause} Take it off their sizes, and remove the column.")


def _unread(rows: Rows) -> Iterator[tuple[int, str, list[str]]]:
    sheet = rows.sheet
    for index, header in enumerate(sheet.table.headers):
        if index not in sheet.used:
            values = sheet.values(index, rows.numbers)
            if any(values) or not sheet.kinds:  # If not, it is a column of the table's other kind of row.
                yield index, header if sheet.table.has_header and header else str(index + 1), values


def _is_harmless(sheet: Sheet, index: int) -> bool:
    header = sheet.table.headers[index]
    is_usual = key_of(header) in (*names.OF_ASSETS, *_usual(sheet))
    return is_usual or sheet.keys[index] in names.SIZES or columns.is_reserve(header)


def _usual(sheet: Sheet) -> Sequence[str]:
    """The harmless columns of Proxmox or RVTools, if this is an export of theirs."""
    is_rvtools = any(header in names.RVTOOLS_SIGNS for header in sheet.table.headers)
    return names.OF_PROXMOX if sheet.is_proxmox else names.OF_RVTOOLS if is_rvtools else ()


def _parts_hosts(rows: Rows, values: Sequence[str], clusters: Mapping[str, str], of_vms: bool) -> bool:
    """A column of the VMs does so too if the VMs of each host agree in it, and are too many for chance."""
    pairs = set(zip(rows.names, map(str.casefold, values), strict=True))
    value_of = dict(pairs)
    if of_vms and (_usual(rows.sheet) or len(pairs) > len(value_of) or len(values) < 2 * len(value_of)):
        return False
    different = set(value_of.values())
    if len(different) == len(value_of) and "" not in different and not different <= _SWITCH:
        return False  # an identifier
    groups = grouped((value, clusters.get(host, "")) for host, value in pairs)
    return any(len(found) in _FEW for found in groups.values())


def _options(header: str, values: Sequence[str], of_hosts: bool, has_apart: bool) -> tuple[str, ...]:
    """The likeliest one. A second is for a consolidation only."""
    counts = Counter(filter(None, values))
    rarest = min(natural(counts), key=lambda value: (counts[value], value.casefold() in NO))
    if not of_hosts:
        return (option_for("--pin", header, rarest),)
    if _OF_HEALTH.search(header) and (unwell := [one for one in natural(counts) if not is_healthy(one)]):
        return (" ".join(option_for("--close", header, one) for one in unwell),)
    if _SWITCH.issuperset(map(str.casefold, values)):
        return (option_for("--close", header, rarest),)
    if "" in values or "role" in header.casefold():
        return (option_for("--keep", header, rarest),)
    word = shell_word(header)
    if any(place in header.casefold() for place in ("site", "room", "rack", "zone", "domain")):
        return f"--apart-by {word}" if has_apart else f"--within {word}", f"--survive {word}"
    if _OF_COST.search(" ".join((header, *values))) and all(map(COST.fullmatch, values)):
        return (f"--cost {word}",)
    return f"--within {word}", *([f"--cost {word}"] if all(map(looks_like_data, values)) else [])
