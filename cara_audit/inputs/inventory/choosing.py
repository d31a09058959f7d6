"""The VMs that --pin names, and the hosts that --close names."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from cara_audit.inputs.flaws import Flaw
from cara_audit.inputs.inventory.hosts import Hosts
from cara_audit.inputs.inventory.labels import Mark
from cara_audit.inputs.inventory.placement import Assignment
from cara_audit.inputs.inventory.traits import find_trait, no_such_column
from cara_audit.inputs.names import is_empty, natural
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.tables.conditions import Condition, column_of, conditions
from cara_audit.words import quoted, some

_Thing = TypeVar("_Thing")


@dataclass(frozen=True)
class Closure:
    """The hosts that one --close names, and the header of its column."""

    label: str
    header: str
    hosts: frozenset[str]


def pin_marks(placement: Assignment, texts: Sequence[str]) -> list[Mark]:
    sheet = placement.sheet
    marks = []
    for condition in conditions(texts, "--pin"):
        index = column_of(sheet.table, condition.column)
        if index is not None:
            sheet.used.add(index)
            values = {guest: sheet.cells(index)[guest.row] for guest in placement.guests}
        elif condition.column.casefold() in ("vm", "name"):
            values = {guest: guest.name for guest in placement.guests}
        elif condition.column.casefold() == "host":
            values = {guest: guest.host for guest in placement.guests}
        else:
            cause = f"{sheet.table.name}: no column {quoted(condition.column)} (--pin)"
            raise Flaw(cause, listing=sheet.table.listing)
        for label, guests in _matches(condition, values, "--pin", "VM", sheet.notes):
            marks += [Mark("pinned", "", guest, label) for guest in guests]
    return marks


def closures(
    placement: Assignment, hosts: Hosts | None, texts: Sequence[str], known: Collection[str]
) -> list[Closure]:
    found = []
    for condition in conditions(texts, "--close"):
        trait = find_trait(placement, hosts, condition.column, known)
        if trait is None and condition.column.casefold() not in ("host", "name"):
            raise no_such_column(placement, hosts, condition.column, "--close")
        values = trait.of if trait else {host: host for host in known}
        for label, names in _matches(condition, values, "--close", "host", placement.sheet.notes):
            found.append(Closure(label, trait.header if trait else "", frozenset(names)))
    return found


def _matches(
    condition: Condition, values: Mapping[_Thing, str], flag: str, noun: str, notes: Notes
) -> Iterator[tuple[str, list[_Thing]]]:
    """Each value that is asked for is a rule of its own, less what != takes out. It comes with its label."""
    things = list(values)
    cells = tuple(_comparable(value) for value in values.values())
    exceptions = [f"{flag} {condition.column}!={value}" for value in condition.unwanted]
    each: list[tuple[str, ...]] = [(value,) for value in condition.wanted]
    for wanted in each or [()]:
        label = " ".join([*(f"{flag} {condition.column}={value}" for value in wanted), *exceptions])
        one = replace(
            condition,
            wanted=tuple(map(_comparable, wanted)),
            unwanted=tuple(map(_comparable, condition.unwanted)),
        )
        if chosen := [thing for thing, holds in zip(things, one.holds(cells), strict=True) if holds]:
            yield label, chosen
        else:
            notes.warn(
                f"{label} matches no {noun}, so it binds nothing: "
                f"{quoted(condition.column)} holds {some(natural(values.values()), 12)}."
            )


def _comparable(text: str) -> str:
    """Each tool has its own way to write an empty cell, and true and false."""
    if is_empty(text):
        return ""
    return text.lower() if text.lower() in ("true", "false") else text
