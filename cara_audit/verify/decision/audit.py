"""The state that one cell's checks share, and how they report."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from cara_audit.differing import differences
from cara_audit.errors import UndecidedError
from cara_audit.ledger.limits import within
from cara_audit.verify.checks import Failure
from cara_audit.verify.decision.banks import Banks
from cara_audit.verify.decision.certification import ReleaseRule
from cara_audit.verify.decision.endpoints import Scale
from cara_audit.verify.decision.failover import stranded
from cara_audit.verify.decision.rules import Rulebook, rules_of
from cara_audit.verify.record.cells import CellRecord, most_actions
from cara_audit.verify.record.entries import Body, Incumbent, Member, Model, Search, WithRows
from cara_audit.verify.record.shapes import Action
from cara_audit.verify.tally import LINE

B = TypeVar("B", bound=Body)
T = TypeVar("T")


@dataclass(frozen=True)
class Finding(Failure):
    """One failure of one check."""

    check: str


@dataclass(frozen=True)
class CellResult:
    """Failures, the records checked by check id, and the claims not recomputed by phrase."""

    findings: list[Finding] = field(default_factory=list)
    checked: Counter[str] = field(default_factory=Counter)
    trusted: Counter[str] = field(default_factory=Counter)
    unfinished: set[str] = field(default_factory=set)  # checks cut short, which can fail but not pass


class UnusableError(Exception):
    """A recorded value is too malformed to compute with. The arguments are what, expected and found."""


def need(condition: Any, what: str, expected: str, found: Any) -> None:
    if not condition:
        raise UnusableError(what, expected, found)


def present(value: T | None, what: str, expected: str) -> T:
    if value is None:
        raise UnusableError(what, expected, None)
    return value


def named(container: Mapping[str, T], key: str, what: str) -> T:
    need(key in container, what, f"the key {key}", sorted(container))
    return container[key]


def item(container: Sequence[T], position: int | None, what: str) -> T:
    """The element that a recorded position names."""
    if position is None or not 0 <= position < len(container):
        raise UnusableError(what, f"below {len(container)}", position)
    return container[position]


def shown(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return json.dumps(value)
    return str(value)[: LINE + 1]  # the tally marks the cut


def listed(actions: Iterable[Action]) -> tuple[Action, ...]:
    """Actions as an entry lists them, without repeats."""
    return tuple(dict.fromkeys(actions))


def host_count(action: Sequence[int]) -> int:
    return len(set(action))


class Audit:
    """Each check reads the entries before its own as recorded, so a fault shows where it is made.

    Recorded values are reached through methods that raise `UnusableError` for anything unsafe.
    """

    def __init__(self, record: CellRecord, banks: Banks, quick: bool) -> None:
        self.record = record
        self.quick = quick
        self.result = CellResult()
        self.settings = record.settings
        self.proposers = record.settings.proposers
        self.source = record.source
        self.grid = record.source.grid
        self.vms = record.source.cell_vms
        self.horizon = record.cell.horizon
        self._banks = banks
        self._check = ""  # the check under way
        self._kind = ""  # and the kind of entry that it is about
        self._plausible: set[str] = set()

    @contextmanager
    def checking(self, check: str, kind: str) -> Iterator[None]:
        """Check one record of an entry. A check that cannot be evaluated fails."""
        outer = self._check, self._kind
        self._check = check
        self._kind = kind
        self.result.checked[check] += 1
        try:
            yield
        except UnusableError as error:
            self.fail(*error.args)
        except UndecidedError as error:
            if not self.result.findings:
                raise
            self.fail(kind, "an entry that can be checked", error)  # the cell has failed already
        finally:
            self._check, self._kind = outer

    def fail(self, what: str, expected: Any, found: Any) -> None:
        seq = self.record.entries[self._kind][0]
        finding = Finding(seq, self.record.cell.name, shown(what), shown(expected), shown(found), self._check)
        if finding not in self.result.findings:
            self.result.findings.append(finding)

    def expect(self, what: str, expected: Any, found: Any) -> None:
        if expected != found:
            self.fail(*next(differences(expected, found, what), (what, expected, found)))

    def expect_next(self, check: str, what: str, expected: Any, found: Any) -> None:
        """For a value that follows from those before it: it is compared only if nothing is wrong so far."""
        if not self.result.findings:
            with self.checking(check, self._kind):
                self.expect(what, expected, found)

    def expect_keys(self, what: str, expected: Iterable[str], found: Mapping[str, Any]) -> None:
        self.expect(what, dict.fromkeys(expected), dict.fromkeys(found))

    @property
    def failed(self) -> bool:
        """Whether the verdict is settled already, by this cell or by anything before it."""
        return self.record.failed or bool(self.result.findings)

    def has(self, kind: type[Body]) -> bool:
        return kind.kind in self.record.entries

    def body(self, kind: type[B]) -> B:
        need(self.has(kind), "entries", f"a {kind.kind} entry", "none")
        return cast(B, self.record.entries[kind.kind][1])

    def _sized(self, action: Action, what: str) -> Action:
        need(len(action) == self.vms, f"length of {what}", str(self.vms), len(action))
        if inventory := self.source.inventory:
            hosts = len(inventory.capacities)
            need(0 <= min(action) <= max(action) < hosts, what, f"hosts from 0 to {hosts - 1}", action)
        return action

    def action(self, action: Action, what: str) -> Action:
        """A recorded action. It has at most H0 hosts, besides those on which only agents stay."""
        hosts = host_count(self._sized(action, what))
        most = self.scale.hosts + (self.rules.drained_with_agents if self.rules else 0)
        need(hosts <= most, f"hosts of {what}", f"at most {most}", hosts)
        return action

    def given(self, name: str) -> Action | None:
        """The source's `placement` or `candidate`."""
        value = getattr(self.source, name)
        return None if value is None else self._sized(value.action, f"source.{name}")

    def plans(self, plans: tuple[int, ...] | None, what: str) -> tuple[int, ...]:
        if plans is None or len(plans) != 3 or not all(0 <= plan <= 255 for plan in plans):
            raise UnusableError(what, "three plans in 0..255", plans)
        return plans

    def prefix(self, proposer: str) -> tuple[Member, ...]:
        prefix = named(self.body(Search).policies, proposer, "search.policies").prefix
        size = self.settings.prefix_size
        need(len(prefix) <= size, f"length of {proposer}'s prefix", f"at most {size}", len(prefix))
        return prefix

    def actions(self, body: WithRows) -> list[Action]:
        what = f"{body.kind}.actions"
        most = most_actions(self.settings)
        need(1 <= len(body.actions) <= most, f"length of {what}", f"1 to {most}", len(body.actions))
        return [self.action(action, f"{what}[{i}]") for i, action in enumerate(body.actions)]

    def rows(self, body: WithRows) -> np.ndarray:
        """An entry's recorded rows, if some loads could have given them."""
        kind = body.kind
        need(kind in self.record.rows, f"{kind}.rows", "a digest", None)
        if kind in self._plausible:
            return self.record.rows[kind]
        rows = self.record.rows[kind]
        actions = self.actions(body)
        shape = len(actions), self.record.scenes(body.role), 3
        need(rows.shape == shape, f"shape of {kind}'s rows", str(shape), rows.shape)
        hosts = np.array([[host_count(action)] for action in actions])
        tolerances = self.scale.tolerances or (self.scale.tolerance,)
        d = rows[..., 0]
        steps = rows[..., 1]
        excess = rows[..., 2]
        possible = (d >= 0) & (d <= hosts) & (d <= steps) & (steps <= d * self.horizon)
        possible &= (excess >= steps * (min(tolerances) + 1)) & (excess < 2**62)
        possible &= (d > 0) | (excess <= hosts * self.horizon * max(tolerances))
        if not possible.all():
            action, scene = np.argwhere(~possible)[0]
            what = f"{kind}'s row of action {action}, scene {scene}"
            raise UnusableError(what, "D, L and E that loads could give", rows[action, scene].tolist())
        within(int(d.max()), 64 * self.scale.hosts, "overloaded hosts, drained ones included")
        self._plausible.add(kind)
        return rows

    @cached_property
    def reference(self) -> Action:
        return self._sized(self.body(Model).reference, "model.reference")

    @cached_property
    def incumbent(self) -> Action:
        return self.action(self.body(Incumbent).action, "incumbent.action")

    @cached_property
    def scale(self) -> Scale:
        capacity = 1 << self.grid
        inventory = self.source.inventory
        share = Fraction(self.settings.tolerance)
        capacities = inventory.usable_capacities if inventory else None
        own = capacities if self.record.conventions.own_tolerance else None
        return Scale(
            capacity=capacity,
            tolerance=int(share * capacity),
            hosts=inventory.usable_hosts if inventory else host_count(self.reference),
            horizon=self.horizon,
            kappa=float(self.settings.kappa),
            level=Fraction(self.settings.level),
            capacities=capacities,
            tolerances=own and tuple(int(share * c) for c in own),
        )

    @cached_property
    def release_rule(self) -> ReleaseRule:
        summed = self.record.conventions.states_claims
        blocked = summed and self.source.kind == "history"
        return ReleaseRule(self.settings, self.scale, blocked, summed)

    @cached_property
    def rules(self) -> Rulebook | None:
        """The inventory's rules, if there is one."""
        return rules_of(self.settings, self.source)

    @cached_property
    def excused(self) -> frozenset[int]:
        """The hosts that need no restarts in a sound action, if there is failover."""
        if self.rules and self.rules.inventory.failover == "kept":
            return frozenset(stranded(self.rules, self.reference))
        return frozenset()

    def banks(self, role: str) -> Banks:
        """The cell's banks, if the one of this role was opened."""
        need(role in self.record.loads or role in self.record.keys, "banks", f"an opened {role} bank", "none")
        return self._banks
