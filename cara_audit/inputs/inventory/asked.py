"""What the options ask of an inventory."""

import re
from decimal import Decimal
from fractions import Fraction

from cara_audit.errors import InputError
from cara_audit.inputs.inventory.columns import limit_name
from cara_audit.inputs.options import InventoryOptions
from cara_audit.inputs.tables.conditions import conditions
from cara_audit.options import chosen, flag_of
from cara_audit.protocol.budget import parse_share
from cara_audit.protocol.limits import MAX_HOSTS
from cara_audit.words import listed, quoted

MOST_COLUMNS = 16  # for --within, and of limits
_RATIO = re.compile(r"[0-9]{1,6}(\.[0-9]{0,17})?|\.[0-9]{1,17}")


def _bad(flag: str, why: str) -> InputError:
    return InputError(f"{flag} {why}", code="bad-option", option=flag)


def check_options(options: InventoryOptions) -> None:
    """What can be refused before a large file is read."""
    named_columns(options, "--pin")
    stated_ceiling(options)
    for flag, columns in (("--within", options.within), ("--limit", {"memory", *asked_limits(options)})):
        if len(columns) > MOST_COLUMNS:
            raise _bad(flag, f"makes {len(columns)} columns in all, and the limit is {MOST_COLUMNS}")
    if options.min_hosts is not None and options.min_hosts not in range(1, MAX_HOSTS + 1):
        raise _bad("--min-hosts", f"is {quoted(options.min_hosts)}; give from 1 to {MAX_HOSTS:,}")
    if options.survive is not None and options.failover is False:
        raise _bad("--survive", "asks that a loss be survived, and --no-failover that none be tested")
    given = chosen(options, InventoryOptions)
    flags = [flag_of(name) for name, value in given.items() if name not in ("candidate", "reading") and value]
    if options.placement is None and flags:
        message = f"{listed(flags)} cannot be used without --placement, which says where each VM is now"
        raise InputError(message, code="missing-option", option="--placement")


def named_columns(options: InventoryOptions, flag: str) -> list[str]:
    """The columns whose meaning an option states, in the file that `flag` is for."""
    # The hosts' columns may stand in either file.
    found = conditions(options.close, "--close") + conditions(options.keep, "--keep")
    if flag == "--pin":
        found += conditions(options.pin, "--pin") + conditions(options.agent, "--agent")
    names = [condition.column for condition in found]
    names += filter(None, [options.apart_by, site_column(options)])
    return [*names, *options.within, *options.limit, *ratios(options)]


def stated_ceiling(options: InventoryOptions) -> Decimal | None:
    return None if options.ceiling is None else parse_share("--ceiling", options.ceiling)


def site_column(options: InventoryOptions) -> str | None:
    """What --survive names, unless that is a number of hosts."""
    text = str(options.survive)
    if options.survive is None or text in ("1", "2"):
        return None
    if not isinstance(options.survive, str) or re.fullmatch(r"[-+0-9.\s]*", text):
        raise _bad("--survive", f"is {quoted(text)}; give 1, 2, or a column of the hosts, such as room")
    return text


def ratios(options: InventoryOptions) -> dict[str, Fraction | None]:
    """What --overcommit multiplies each limit by. None lifts it."""
    found: dict[str, Fraction | None] = {}
    for text in options.overcommit:
        column, _, number = map(str.strip, text.rpartition("="))
        lifts = number.casefold() in ("inf", "infinity")
        if not ((name := limit_name(column)) and (lifts or (_RATIO.fullmatch(number) and Fraction(number)))):
            raise _bad("--overcommit", f"is {quoted(text)}; write COLUMN=RATIO, with a number above 0 or inf")
        ratio = None if lifts else Fraction(number)
        if found.setdefault(name, ratio) != ratio:
            raise _bad("--overcommit", f"gives two ratios for {name}; keep one")
    return found


def asked_limits(options: InventoryOptions) -> dict[str, tuple[str, str]]:
    """For each limit that an option names: the option, and the column as it was given."""
    found = {name: ("--overcommit", name) for name in ratios(options)}
    for column in options.limit:
        if not (name := limit_name(column)):
            raise _bad("--limit", f"{quoted(column)} names no column")
        found[name] = ("--limit", column)
    return found
