"""The rules by name: from each VM's marks, from the hosts' groups, and from options such as --pin."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from cara_audit.errors import InputError
from cara_audit.inputs import column_names as names
from cara_audit.inputs.flaws import Flaw
from cara_audit.inputs.inventory.files import Files
from cara_audit.inputs.inventory.labels import COLUMNS, Mark
from cara_audit.inputs.inventory.matching import host_finder
from cara_audit.inputs.inventory.sheets import CONTAINERS, Rows, at_most
from cara_audit.inputs.names import is_empty, natural
from cara_audit.inputs.tables.conditions import Condition, column_of, conditions
from cara_audit.inventory import AS_CONTAINER, Kind, Names, Rule, grouped, vms_of
from cara_audit.words import quoted, some

_MAX_LISTED = 2**22  # hosts, over all different lists: a ledger's entry must hold them


class Closure(NamedTuple):
    """The hosts that one --close or --keep names."""

    column: str
    label: str
    hosts: Names


def read_rules(files: Files, marks: Sequence[Mark]) -> dict[Kind, tuple[Rule, ...]]:
    """The rules on VMs, of each kind that the files or the options speak of."""
    allowed = [mark for mark in marks if mark.kind == "allowed"]
    groups = _groups(files.hosts) if files.hosts and (allowed or files.asked.hosts) else {}
    vms = files.placement.vms
    containers = vms.matching(names.GUEST_KIND, f"({'|'.join(CONTAINERS)})( .*)?")
    containers |= vms.matching(["id"], "lxc/.*") | vms.matching(names.CONTAINER, "yes|y|true|1|x")
    staying = [Rule(AS_CONTAINER, containers)] if containers and not files.options.move_containers else []
    found: dict[Kind, tuple[Rule, ...]] = {
        "pin": (*_by_origin(marks, "pin"), *_chosen(files, files.options.pin, "--pin"), *staying),
        "agent": (*_by_origin(marks, "agent"), *_chosen(files, files.options.agent, "--agent")),
        "apart": _labelled(marks, "apart"),
        "together": _labelled(marks, "together"),
        "allowed": tuple(_permits(files, allowed, groups)) if allowed else (),
        "group": tuple(Rule(label, hosts=hosts) for label, hosts in groups.items()),
    }
    sheet = files.placement.sheet
    return {kind: rules for kind, rules in found.items() if rules or sheet.every(COLUMNS.get(kind, ()))}


def agents_by(files: Files, label: str) -> Rule | None:
    """The VMs that a ledger's label of agents picks from these files. None if they lack its column."""
    if not label.startswith("--agent "):  # The reader has found all that it knows by itself.
        is_silent = label == "DaemonSet" and not files.placement.sheet.every(names.OWNER)
        return None if is_silent else Rule(label)
    try:
        return Rule(label, vms_of(_chosen(files, f" {label}".split(" --agent ")[1:], "--agent")))
    except InputError as error:
        return Rule(label) if error.code == "no-match" else None


def _by_origin(marks: Sequence[Mark], kind: Kind) -> list[Rule]:
    return [Rule(*one) for one in grouped((one.vm, one.origin) for one in marks if one.kind == kind).items()]


def _labelled(marks: Sequence[Mark], kind: Kind) -> tuple[Rule, ...]:
    return by_label(Rule(one.label, frozenset([one.vm])) for one in sorted(marks) if one.kind == kind)


def by_label(rules: Iterable[Rule]) -> tuple[Rule, ...]:
    """Labels that differ only in case are one, in its first spelling."""
    found = defaultdict(list)
    for rule in rules:
        found[rule.label.casefold()].append(rule)
    return tuple(Rule(same[0].label, vms_of(same)) for same in found.values())


def _groups(hosts: Rows) -> dict[str, Names]:
    """The hosts of each value of the column `group`, which is in lower case."""
    sheet = hosts.sheet
    cells = ((host, sheet.labels(i, row)) for i in sheet.use(names.GROUP) for host, row in hosts.named)
    return grouped((host, label.casefold()) for host, labels in cells for label in labels)


def _permits(files: Files, marks: Sequence[Mark], groups: Mapping[str, Names]) -> Iterator[Rule]:
    """One for each different list. A VM that has both a cell and tags is bound by both."""
    find = host_finder(files.known)
    members: dict[str, Names | None] = {}

    def refusal(mark: Mark, word: str, why: str) -> InputError:
        vms = natural(one.vm for one in marks if one.label == mark.label)
        place = files.placement.vms.place(mark.vm)
        message = f"{place}: {some(vms)} may use {quoted(word)} ({mark.origin}), which is {why}"
        return InputError(message, code="unknown-host", hosts=(word,))

    def spelt(mark: Mark, word: str) -> str:
        host = find(word)
        group = groups.get(word.casefold())
        if host and group not in (None, {host}):
            raise refusal(mark, word, "both a host and a group of hosts; rename the group")
        # Beside a ledger a placement may come without the hosts, and so without their groups.
        if not (host or group) and (files.hosts or not files.asked.hosts):
            others = f", and the groups {some(natural(groups), 12)}" if groups else ""
            why = "no host and no value of the hosts' column group; correct the name, or list that host"
            raise refusal(mark, word, f"{why}; the hosts are {some(files.known, 12)}{others}")
        members[host or word.casefold()] = frozenset([host]) if host else group
        return host or word.casefold()

    meanings: dict[str, list[str]] = {}
    lists: dict[tuple[str, str], set[str]] = defaultdict(set)
    for mark in marks:
        if mark.label not in meanings:
            is_name = find(mark.label) or mark.label.casefold() in groups  # If not, spaces part the names.
            words = [mark.label] if is_name else mark.label.split()
            meanings[mark.label] = [spelt(mark, word) for word in words]
        lists[mark.origin, mark.vm].update(meanings[mark.label])
    sharing = grouped((vm, (origin, frozenset(words))) for (origin, vm), words in lists.items())
    listed = sum(len(members[word] or ()) for _, words in sharing for word in words)
    at_most(_MAX_LISTED, listed, "the hosts in all the different lists of allowed hosts")
    for (origin, named), vms in sharing.items():
        parts = [part for word in named if (part := members[word])]
        hosts = frozenset[str]().union(*parts) if len(parts) == len(named) else None
        yield Rule(f"{origin}: {', '.join(natural(named))}", vms, hosts)


def _chosen(files: Files, texts: Sequence[str], flag: str) -> Iterator[Rule]:
    placement = files.placement
    sheet = placement.sheet
    vms = placement.vms.names
    for condition in conditions(natural(texts), flag):
        if (index := column_of(sheet.table, condition.column)) is not None:
            sheet.used.add(index)
            values = sheet.values(index, placement.vms.numbers)
        elif condition.column.casefold() in ("vm", "name"):
            values = vms
        elif condition.column.casefold() == "host":
            values = [placement.guests[vm].host for vm in vms]
        else:
            cause = f"{sheet.table.name}: no column {quoted(condition.column)} ({flag})"
            raise Flaw(cause, listing=sheet.table.listing, code="no-column", column=condition.column)
        yield from (Rule(*one) for one in _matches(condition, vms, values, flag))


def closures(files: Files, texts: Sequence[str], flag: str) -> Iterator[Closure]:
    for condition in conditions(natural(texts), flag):
        trait = files.trait(condition.column)
        if trait is None and condition.column.casefold() not in ("host", "name"):
            raise files.no_trait(condition.column, flag)
        header, value_of = trait or ("", {host: host for host in files.known})
        values = [value_of.get(host, "") for host in files.known]
        yield from (Closure(header, *one) for one in _matches(condition, files.known, values, flag))


def _matches(
    condition: Condition, things: Sequence[str], values: Sequence[str], flag: str
) -> Iterator[tuple[str, Names]]:
    """Each value that is asked for is a rule of its own, less what != takes out. It comes with its label."""
    cells = tuple(map(_comparable, values))
    unwanted = tuple(map(_comparable, condition.unwanted))
    exceptions = [f"{flag} {condition.column}!={value}" for value in condition.unwanted]
    each: list[tuple[str, ...]] = [(value,) for value in condition.wanted]
    for wanted in each or [()]:
        label = " ".join([*(f"{flag} {condition.column}={value}" for value in wanted), *exceptions])
        one = replace(condition, wanted=tuple(map(_comparable, wanted)), unwanted=unwanted)
        chosen = frozenset(thing for thing, holds in zip(things, one.holds(cells), strict=True) if holds)
        if not chosen:
            message = f"{label} matches nothing: {quoted(condition.column)} holds {some(natural(values), 12)}"
            raise InputError(message, code="no-match", option=flag, column=condition.column)
        yield label, chosen


def _comparable(text: str) -> str:
    """Each tool has its own way to write an empty cell."""
    return "" if is_empty(text) else text.casefold()
