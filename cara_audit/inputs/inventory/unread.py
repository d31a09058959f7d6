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
from cara_audit.inputs.inventory.sheets import NO, YES, Sheet
from cara_audit.inputs.inventory.sources import Sources
from cara_audit.inputs.names import natural
from cara_audit.inputs.tables.conditions import column_of
from cara_audit.words import quoted, shell_word

Flag = Literal["--pin", "--close"]
Rows = Sequence[tuple[str, int]]  # A host, and a row that has it.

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


def refuse_rules(sheet: Sheet, rows: Sequence[int], flag: Flag, sources: Sources) -> None:
    """No column that can only be a rule, and says anything, is passed over unless an option names it."""
    if sources.alone:
        return
    _refuse_nested_rules(sheet, flag)
    settled = {column_of(sheet.table, column) for column in sources.named_columns(flag)}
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
                f"in a plain table, {_columns_for(flag)}"
            )
        if last in unseen and last.casefold() in ("capacity", "memory"):
            sheet.notes.warn(f"{quoted(path)} in {sheet.file} is not read: it is in no row.")


def unread_columns(
    placement: Sheet, vms: Rows, hosts: Sheet | None, host_rows: Rows, apart: bool
) -> list[Unread]:
    """Those of both files, over the rows that take part. `apart` is whether any VMs must stay apart."""
    if hosts is None:
        return _unread(placement, vms, "--pin", (), apart)
    sizes = _sizes(placement, vms) & _sizes(hosts, host_rows)
    return _unread(placement, vms, "--pin", sizes, apart) + _unread(hosts, host_rows, "--close", sizes, apart)


def _sizes(sheet: Sheet, rows: Rows) -> set[str]:
    """The keys of the columns that could be limits."""
    numbers = [row for _, row in rows]
    found = set()
    for index, key in enumerate(sheet.keys):
        values = set(sheet.values(index, numbers))
        if all(map(looks_like_data, values)) and not values <= YES | NO:
            found.add(key)
    return found


def _unread(sheet: Sheet, rows: Rows, flag: Flag, sizes: Collection[str], apart: bool) -> list[Unread]:
    found = []
    for index, header in enumerate(sheet.table.headers):
        if index in sheet.used:
            continue
        values = sheet.values(index, [row for _, row in rows])
        if not any(values) and sheet.kinds:  # A column of the table's other kind of row.
            continue
        name = header if sheet.table.has_header and header else str(index + 1)
        different = len(set(values))
        if different not in _FEW or sheet.keys[index] in _KNOWN_SIZES:
            options = []
        elif sheet.keys[index] in sizes:
            options = [f"--limit {shell_word(name)}"]
        else:
            options = _options(name, rows, values, flag, apart)
        found.append(
            Unread(sheet.file, "VMs" if flag == "--pin" else "hosts", name, different, tuple(options))
        )
    return found


def _options(header: str, rows: Rows, values: Sequence[str], flag: Flag, apart: bool) -> list[str]:
    counts = Counter(filter(None, values))
    rarest = min(natural(counts), key=lambda value: (counts[value], value.casefold() in NO))
    options = [option_for(flag, header, rarest)]
    hosts = [host for host, _ in rows]
    one_a_host = len(set(zip(hosts, values, strict=True))) == len(set(hosts))
    is_switch = all(value.casefold() in YES | NO for value in counts)
    if one_a_host and not is_switch:
        options.append(f"--within {shell_word(header)}")
        if apart:
            options.append(f"--apart-by {shell_word(header)}")
    return options


def warning_on(unread: Sequence[Unread]) -> str | None:
    doubtful = [one for one in unread if one.options]
    if not doubtful:
        return None
    is_long = len(doubtful) > _MOST_WITH_OPTIONS
    parts: dict[str, list[str]] = {}
    for one in doubtful:
        item = quoted(one.column) if is_long else f"{quoted(one.column)} ({', '.join(one.options)})"
        parts.setdefault(f"of the {one.of} in {one.file}", []).append(item)
    listing = "; ".join(f"{place}, {', '.join(items)}" for place, items in parts.items())
    how = _ANY_OPTION if is_long else "an option like one beside it"
    return f"These columns are not read. If one is a rule, enforce it with {how}: {listing}."
