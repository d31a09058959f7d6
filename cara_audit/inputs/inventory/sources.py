"""The arguments that describe an inventory, checked before any file is read."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from cara_audit.errors import InputError
from cara_audit.inputs.inventory.columns import limit_name
from cara_audit.inputs.names import clean_name, natural
from cara_audit.inputs.options import InventoryOptions
from cara_audit.inputs.tables.conditions import conditions
from cara_audit.words import listed, quoted

Source = str | os.PathLike[str] | Mapping[str, Any]
MAX_PARTITIONS = 16
_RULES_FORMAT = 3  # The first format of ledger that holds the rules which options give.
_RATIO = re.compile(r"[0-9]{1,6}(\.[0-9]{0,17})?|\.[0-9]{1,17}")
_REPEATABLE = (
    ("limits", "--limit", "column"),
    ("drain", "--drain", "host"),
    ("pin", "--pin", "condition"),
    ("close", "--close", "condition"),
    ("within", "--within", "column"),
    ("overcommit", "--overcommit", "limit"),
)


@dataclass(frozen=True)
class Sources:
    """The arguments of the same names. One value of a repeatable one may stand without a list around it.

    With `alone` the files are only compared with a ledger. The hosts then need no placement, and a rule that
    cannot be read is not refused, since no move follows from them.
    """

    placement: Source | None = None
    candidate: Source | None = None
    hosts: Source | None = None
    limits: Sequence[str] = ()
    drain: Sequence[str] = ()
    pin: Sequence[str] = ()
    close: Sequence[str] = ()
    within: Sequence[str] = ()
    apart_by: str | None = None
    overcommit: Sequence[str] = ()
    mend: bool = False
    failover: bool = False
    ledger_format: int = _RULES_FORMAT
    alone: bool = False

    def __post_init__(self) -> None:
        for field, flag, noun in _REPEATABLE:
            object.__setattr__(self, field, _texts(getattr(self, field), noun, flag))
        if self.apart_by is not None:
            object.__setattr__(self, "apart_by", clean_name(self.apart_by, "column", "--apart-by"))
        for flag, switch in (("--mend", self.mend), ("--failover", self.failover)):
            if not isinstance(switch, bool):
                raise InputError(f"{flag} is {switch!r}; use True or False")
        if len(self.within) > MAX_PARTITIONS:
            raise InputError(f"--within names {len(self.within)} columns, and the limit is {MAX_PARTITIONS}")
        self.named_columns("--pin")  # A malformed condition is refused before a large file is read.
        if self.placement is None and not (self.alone and self.hosts is not None):
            self._require_placement()

    @classmethod
    def of(cls, options: InventoryOptions) -> "Sources":
        names = (
            "placement",
            "candidate",
            "hosts",
            "drain",
            "pin",
            "close",
            "within",
            "apart_by",
            "overcommit",
            "mend",
        )
        return cls(
            **{name: getattr(options, name) for name in names},
            limits=options.limit,
            failover=bool(options.failover),
        )

    def _require_placement(self) -> None:
        asked = {
            "--hosts": self.hosts is not None,
            "--limit": self.limits,
            "--drain": self.drain,
            "--pin": self.pin,
            "--close": self.close,
            "--within": self.within,
            "--apart-by": self.apart_by,
            "--overcommit": self.overcommit,
            "--mend": self.mend,
            "--failover": self.failover,
        }
        if flags := [flag for flag, given in asked.items() if given]:
            raise InputError(
                f"{listed(flags)} cannot be used without --placement, which says where each VM is now"
            )

    @property
    def is_old(self) -> bool:
        """Whether the files are read for a ledger that was begun with fewer kinds of rule."""
        return self.ledger_format < _RULES_FORMAT

    def named_columns(self, flag: str) -> tuple[str, ...]:
        """The columns whose meaning an option states, in the file that `flag` is for."""
        chosen = conditions(self.close, "--close")  # The hosts' columns may stand in either file.
        if flag == "--pin":
            chosen += conditions(self.pin, "--pin")
        names = [condition.column for condition in chosen]
        return *names, *self.within, *filter(None, [self.apart_by]), *self.limits, *self.ratios()

    def ratios(self) -> dict[str, Fraction | None]:
        """What --overcommit multiplies each limit by. None lifts it."""
        found: dict[str, Fraction | None] = {}
        for text in self.overcommit:
            name, ratio = _ratio(text)
            if found.setdefault(name, ratio) != ratio:
                raise InputError(f"--overcommit gives two ratios for {name}; keep one")
        return found


def _texts(given: object, noun: str, flag: str) -> tuple[str, ...]:
    if given is None:
        return ()
    if isinstance(given, Mapping):
        given = [f"{column}={value}" for column, value in given.items()]
    items = given if isinstance(given, list | tuple | set | frozenset) else [given]
    return natural(clean_name(item, noun, flag) for item in items)


def _ratio(text: str) -> tuple[str, Fraction | None]:
    column, _, number = text.rpartition("=")
    name = limit_name(column)
    number = number.strip()
    if name and number.casefold() in ("inf", "infinity"):
        return name, None
    if name and _RATIO.fullmatch(number) and Fraction(number):
        return name, Fraction(number)
    raise InputError(
        f"--overcommit is {quoted(text)}; write COLUMN=RATIO, with a number above 0 or inf, as in memory=1.5"
    )
