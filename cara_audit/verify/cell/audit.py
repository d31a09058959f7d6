"""The state that one cell's checks share, and how they report."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from cara_audit.errors import UndecidedError
from cara_audit.verify.cell.record import CellRecord, CellResult, Finding
from cara_audit.verify.decision.endpoints import Scale
from cara_audit.verify.search import validity
from cara_audit.verify.search.validity import Action, host_count, is_action

if TYPE_CHECKING:
    from cara_audit.verify.decision.banks import Banks


class UnusableError(Exception):
    """A recorded value is too malformed to compute with. The arguments are what, expected and found."""


def need(condition: Any, what: str, expected: str, found: Any) -> None:
    if not condition:
        raise UnusableError(what, expected, found)


def item(container: Any, index: Any, what: str) -> Any:
    """An element that a recorded key or position names."""
    if isinstance(container, dict):
        need(index in container, what, f"the key {index}", sorted(container))
    else:
        need(isinstance(index, int) and 0 <= index < len(container), what, f"below {len(container)}", index)
    return container[index]


def shown(value: Any) -> str:
    text = "null" if value is None else str(value).lower() if isinstance(value, bool) else str(value)
    return text if len(text) <= 100 else text[:97] + "..."


def difference(what: str, expected: Any, found: Any) -> tuple[str, Any, Any]:
    """The first place where two unequal JSON values differ."""
    if isinstance(expected, dict) and isinstance(found, dict):
        if expected.keys() != found.keys():
            return f"keys of {what}", sorted(expected), sorted(found)
        key = next(key for key in expected if expected[key] != found[key])
        return difference(f"{what}.{key}", expected[key], found[key])
    if isinstance(expected, list) and isinstance(found, list):
        for index, (ours, theirs) in enumerate(zip(expected, found, strict=False)):
            if ours != theirs:
                return difference(f"{what}[{index}]", ours, theirs)
        return f"length of {what}", len(expected), len(found)
    return what, expected, found


def listed(actions: Sequence[Action]) -> list[list[int]]:
    """Actions as an entry lists them, without repeats."""
    return [list(action) for action in dict.fromkeys(actions)]


class Audit:
    """Each check reads the entries before its own as recorded, so a fault shows where it is made.

    Recorded values are reached through methods that raise `UnusableError` for anything unsafe.
    """

    def __init__(self, record: CellRecord, quick: bool) -> None:
        self.record, self.quick, self.result = record, quick, CellResult()
        self.settings, self.source = record.settings, record.source
        self.proposers = [policy for policy in self.settings["policies"] if policy != "incumbent"]
        if record.context is None:
            self.grid, self.horizon = 44, self.source["horizon"]
            self.vms = self.source["cohort"] or len(self.source["vms"])
        else:
            self.grid, self.vms = 20, self.source["vms"]
            self.horizon = self.source["horizons"][record.context // len(self.source["correlations"])]
        self._check, self._kind = "", ""
        self._plausible: set[str] = set()

    @contextmanager
    def checking(self, check: str, kind: str) -> Iterator[None]:
        """Check one record of an entry. A check that cannot be evaluated fails."""
        outer = self._check, self._kind
        self._check, self._kind = check, kind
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
        finding = Finding(self._check, seq, self.record.name, shown(what), shown(expected), shown(found))
        if finding not in self.result.findings:
            self.result.findings.append(finding)

    def expect(self, what: str, expected: Any, found: Any) -> None:
        if expected != found:
            self.fail(*difference(what, expected, found))

    def expect_keys(self, what: str, expected: Sequence[str], found: dict[str, Any]) -> None:
        self.expect(what, dict.fromkeys(expected), dict.fromkeys(found))

    def body(self, kind: str) -> dict[str, Any]:
        need(kind in self.record.entries, "entries", f"a {kind} entry", "none")
        return self.record.entries[kind][1]

    def policy(self, kind: str, name: str) -> Any:
        return item(self.body(kind)["policies"], name, f"{kind}.policies")

    def _action(self, labels: list[int], what: str) -> Action:
        need(is_action(labels, self.vms), what, f"{self.vms} hosts numbered by first appearance", labels)
        return tuple(labels)

    def action(self, labels: list[int], what: str) -> Action:
        """A recorded action. With more than H0 hosts its burdens could pass 1."""
        action = self._action(labels, what)
        need(
            max(action) < self.scale.hosts,
            f"hosts of {what}",
            f"at most {self.scale.hosts}",
            host_count(action),
        )
        return action

    def given(self, name: str) -> Action | None:
        """The source's `placement` or `candidate`."""
        value = self.source.get(name)
        return None if value is None else self._action(value["action"], f"source.{name}")

    def plans(self, plans: list[int] | None, what: str) -> list[int]:
        if plans is None or len(plans) != 3 or not all(0 <= plan <= 255 for plan in plans):
            raise UnusableError(what, "three plans in 0..255", plans)
        return plans

    def pool(self, kind: str, name: str) -> list[Action]:
        what = f"{kind}.pools.{name}"
        pool = item(self.body(kind)["pools"], name, f"{kind}.pools")
        need(len(pool) <= 1024, f"length of {what}", "at most 1024", len(pool))
        return [self.action(labels, f"{what}[{i}]") for i, labels in enumerate(pool)]

    def prefix(self, proposer: str) -> list[dict[str, Any]]:
        prefix, size = self.policy("search", proposer)["prefix"], self.settings["prefix_size"]
        need(len(prefix) <= size, f"length of {proposer}'s prefix", f"at most {size}", len(prefix))
        return list(prefix)

    def actions(self, kind: str) -> list[Action]:
        actions = self.body(kind)["actions"]
        need(1 <= len(actions) <= 6, f"length of {kind}.actions", "1 to 6", len(actions))
        return [self.action(labels, f"{kind}.actions[{i}]") for i, labels in enumerate(actions)]

    def rows(self, kind: str, role: str) -> np.ndarray:
        """An entry's recorded rows, if some loads could have given them."""
        need(kind in self.record.rows, f"{kind}.rows", "a digest", None)
        if kind in self._plausible:
            return self.record.rows[kind]
        rows, actions = self.record.rows[kind], self.actions(kind)
        shape = len(actions), self.settings[("evaluation" if role == "shifted" else role) + "_scenes"], 3
        need(rows.shape == shape, f"shape of {kind}'s rows", str(shape), rows.shape)
        hosts, tolerance = np.array([[host_count(action)] for action in actions]), self.scale.tolerance
        d, steps, excess = rows[..., 0], rows[..., 1], rows[..., 2]
        possible = (d >= 0) & (d <= hosts) & (d <= steps) & (steps <= d * self.horizon)
        possible &= (excess >= steps * (tolerance + 1)) & (excess < 2**62)
        possible &= (d > 0) | (excess <= hosts * self.horizon * tolerance)
        if not possible.all():
            action, scene = np.argwhere(~possible)[0]
            what = f"{kind}'s row of action {action}, scene {scene}"
            raise UnusableError(what, "D, L and E that loads could give", rows[action, scene].tolist())
        self._plausible.add(kind)
        return rows

    @cached_property
    def reference(self) -> Action:
        return self._action(self.body("model")["reference"], "model.reference")

    @cached_property
    def incumbent(self) -> Action:
        return self.action(self.body("incumbent")["action"], "incumbent.action")

    @cached_property
    def scale(self) -> Scale:
        capacity = 1 << self.grid
        return Scale(
            capacity=capacity,
            tolerance=int(Fraction(self.settings["tolerance"]) * capacity),
            hosts=host_count(self.reference),
            horizon=self.horizon,
            kappa=float(self.settings["kappa"]),
            level=Fraction(self.settings["level"]),
        )

    def _matrix(
        self, name: str, rows: list[list[int]], shape: tuple[int, int], low: int, high: int
    ) -> np.ndarray:
        lengths = sorted({len(row) for row in rows})
        fits = len(rows) == shape[0] and lengths in ([], [shape[1]])
        need(fits, f"shape of model.{name}", f"{shape[0]} x {shape[1]}", f"{len(rows)} x {lengths}")
        for value in (min(map(min, rows), default=low), max(map(max, rows), default=low)):
            need(low <= value <= high, f"a value of model.{name}", f"{low}..{high}", value)
        return np.array(rows, np.int64).reshape(shape)

    @cached_property
    def model(self) -> validity.Model:
        """The recorded model. Residuals are at most 2^22, which gives these ranges."""
        body, vms = self.body("model"), self.vms
        mean = self._matrix("mean", body["mean"], (vms, self.horizon), 0, 2**22)
        variance = self._matrix("variance", [body["variance"]], (1, vms), 0, 2**46)[0]
        factors = self._matrix("factors", body["factors"], (self.settings["factors"], vms), -(2**23), 2**23)
        short = np.flatnonzero(variance < (factors * factors).sum(axis=0))
        need(
            not len(short),
            "model.variance",
            "at least the factors' share",
            f"less at VMs {short[:8].tolist()}",
        )
        covariance = validity.covariance(variance, factors, float(self.settings["shrinkage"]))
        most = self.settings["max_vms_per_host"] or vms
        return validity.Model(mean, covariance, float(self.settings["z"]), most)

    @cached_property
    def validity(self) -> validity.Validity:
        target = self.scale.hosts - (self.given("placement") is None)
        return validity.Validity(self.model, self.reference, target, self.settings["max_moves"])

    @cached_property
    def _banks(self) -> "Banks":
        from cara_audit.verify.decision.banks import Banks  # compiled, so not loaded by a quick check

        return Banks(self.record)

    def banks(self, role: str) -> "Banks":
        """The cell's banks, if the one of this role was opened."""
        opened = self.record.loads if self.record.context is None else self.record.keys
        need(role in opened, "banks", f"an opened {role} bank", "none")
        return self._banks
