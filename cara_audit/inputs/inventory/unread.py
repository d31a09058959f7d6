"""The columns that were given no meaning. One that is plainly a rule is refused, and the others are named."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal

from cara_audit.errors import InputError
from cara_audit.inputs import column_names as names
from cara_audit.inputs.flaws import Flaw, Remedy
from cara_audit.inputs.headers import looks_like_data
from cara_audit.inputs.inventory import columns
from cara_audit.inputs.inventory.asked import named_columns
from cara_audit.inputs.inventory.sheets import NO, YES, Rows, Sheet
from cara_audit.inputs.names import natural
from cara_audit.inputs.options import InventoryOptions
from cara_audit.inputs.tables.conditions import column_of
from cara_audit.words import quoted, shell_word

Flag = Literal["--pin", "--close"]

VM_COLUMNS = (
    "say it in the columns pinned (yes or no), allowed (hosts), apart and together (labels that VMs share) "
    "or cluster"
)
_HOST_COLUMNS = "say it in the columns group, cluster or maintenance (rules on VMs go in the placement)"
_EFFECTS = {"--pin": "keep such VMs where they are", "--close": "send such hosts no VM"}
_FEW = (2, 3)  # different values, in a column that may be a rule
_MOST_WITH_OPTIONS = 10  # columns. A longer warning names each option once, so that a ledger holds all of it.
_ANY_OPTION = (
    "--pin COLUMN=VALUE for VMs, or --close COLUMN=VALUE, --within COLUMN or --apart-by COLUMN for hosts"
)
_KNOWN_SIZES = frozenset((*names.MEMORY, *names.VM_SIZE, *names.CORES))  # These are no rules.
_LONGEST_VALUE = 40  # that is worth printing in an option


@dataclass(frozen=True)
class Unread:
    """A column, how many different values it has, and the options that would make it a rule."""

    file: str
    of: Literal["VMs", "hosts"]
    column: str
    values: int
    options: tuple[str, ...]


def option_for(flag: str, header: str, value: str, sign: str = "=") -> str:
    if len(value) > _LONGEST_VALUE:
        value = f"{value[:_LONGEST_VALUE]}*"
    return f"{flag} {shell_word(header + sign + value)}"


def refuse_rules(sheet: Sheet, rows: Sequence[int], flag: Flag, options: InventoryOptions) -> None:
    """No column that can only be a rule, and says anything, is passed over unless an option names it."""
    _refuse_nested_rules(sheet, flag)
    settled = {column_of(sheet.table, column) for column in named_columns(options, flag)}
    for index, header in enumerate(sheet.table.headers):
        if index in sheet.used or index in settled or not columns.is_rule(header):
            continue
        quiet = {"", *(YES if columns.is_permission(sheet.keys[index]) else NO)}
        values = sheet.values(index, rows)
        binding = [row for row, value in zip(rows, values, strict=True) if value.casefold() not in quiet]
        if binding:
            raise Flaw(
                f"{sheet.cell_at(index, binding[0])}, which looks like a rule that would not be kept",
                *_remedies(header, set(values), quiet, flag),
                code="unread-rule",
                column=header,
            )


def _remedies(header: str, values: set[str], quiet: set[str], flag: Flag) -> list[Remedy | str]:
    binding = natural(value for value in values if value.casefold() not in quiet)
    if len(binding) <= max(_FEW):
        option = " ".join(option_for(flag, header, value) for value in binding)
    else:
        others = natural(values.difference(binding)) or ("",)
        option = " ".join(option_for(flag, header, value, "!=") for value in others)
    meant = columns.misspelt(header)
    return [
        f"if it means {meant}, call it so" if meant else _columns_for(flag),
        Remedy(f"{_EFFECTS[flag]} with {option}", (flag,)),
        "if it is no rule, remove or rename the column",
    ]


def _columns_for(flag: Flag) -> str:
    return VM_COLUMNS if flag == "--pin" else _HOST_COLUMNS


def _refuse_nested_rules(sheet: Sheet, flag: Flag) -> None:
    """Not every branch of a JSON document becomes a column."""
    table = sheet.table
    # The keys of an object that is keyed by names.
    own = {part for index in sheet.every(["key"]) for cell in sheet.cells(index) for part in cell.split(".")}
    harmless = {"tolerations", "clusters"} if sheet.every(names.CLUSTER) else {"tolerations"}
    for path in table.paths:
        *parents, last = path.split(".")
        is_column = last in table.headers or path in table.headers
        unseen = [part for part in (parents if is_column else [*parents, last]) if part not in own]
        if any(part not in harmless and columns.is_rule(part) for part in unseen):
            raise InputError(
                f"{table.name}: {quoted(path)} looks like a rule that would not be kept; "
                f"in a plain table, {_columns_for(flag)}",
                code="unread-rule",
                column=path,
            )
        if last in unseen and last.casefold() in ("capacity", "memory"):
            sheet.notes.warn(f"{quoted(path)} in {sheet.file} is not read: it is in no row.")


def name_unread(vms: Rows, hosts: Rows | None, apart: bool) -> tuple[Unread, ...]:
    """The columns that nothing has read so far. Those that may be rules get one warning.

    Both files' rows come after the names of their hosts. `apart` is whether any VMs must stay apart.
    """
    sizes = _sizes(vms) & _sizes(hosts) if hosts else set()
    found = _unread(vms, "--pin", sizes, apart) + (_unread(hosts, "--close", sizes, apart) if hosts else [])
    if doubtful := [one for one in found if one.options]:
        vms.sheet.notes.warn(_warning(doubtful))
    return tuple(found)


def _sizes(rows: Rows) -> set[str]:
    """The keys of the columns that could be limits."""
    found = set()
    for index, key in enumerate(rows.sheet.keys):
        values = set(rows.sheet.values(index, rows.numbers))
        if all(map(looks_like_data, values)) and not values <= YES | NO:
            found.add(key)
    return found


def _unread(rows: Rows, flag: Flag, sizes: Collection[str], apart: bool) -> list[Unread]:
    sheet = rows.sheet
    found = []
    for index, header in enumerate(sheet.table.headers):
        if index in sheet.used:
            continue
        values = sheet.values(index, rows.numbers)
        if not any(values) and sheet.kinds:  # A column of the table's other kind of row.
            continue
        name = header if sheet.table.has_header and header else str(index + 1)
        different = len(set(values))
        if different not in _FEW or sheet.keys[index] in _KNOWN_SIZES:
            options = []
        elif sheet.keys[index] in sizes:
            options = [f"--limit {shell_word(name)}"]
        else:
            options = _options(name, rows.names, values, flag, apart)
        found.append(
            Unread(sheet.file, "VMs" if flag == "--pin" else "hosts", name, different, tuple(options))
        )
    return found


def _options(header: str, hosts: Sequence[str], values: Sequence[str], flag: Flag, apart: bool) -> list[str]:
    counts = Counter(filter(None, values))
    rarest = min(natural(counts), key=lambda value: (counts[value], value.casefold() in NO))
    options = [option_for(flag, header, rarest)]
    one_a_host = len(set(zip(hosts, values, strict=True))) == len(set(hosts))
    is_switch = all(value.casefold() in YES | NO for value in counts)
    if one_a_host and not is_switch:
        options.append(f"--within {shell_word(header)}")
        if apart:
            options.append(f"--apart-by {shell_word(header)}")
    return options


def _warning(doubtful: Sequence[Unread]) -> str:
    is_long = len(doubtful) > _MOST_WITH_OPTIONS
    parts: dict[str, list[str]] = {}
    for one in doubtful:
        item = quoted(one.column) if is_long else f"{quoted(one.column)} ({', '.join(one.options)})"
        parts.setdefault(f"of the {one.of} in {one.file}", []).append(item)
    listing = "; ".join(f"{place}, {', '.join(items)}" for place, items in parts.items())
    how = _ANY_OPTION if is_long else "an option like one beside it"
    return f"These columns are not read. If one is a rule, enforce it with {how}: {listing}."
