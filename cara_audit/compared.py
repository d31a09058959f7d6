"""What the auditor's own files held and showed, beside the checks that they passed or failed."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # `--help` should not wait for NumPy.
    from numpy import ndarray


@dataclass(frozen=True, eq=False)
class Measured:
    """The auditor's loads of the ledger's VMs, on its grid and its clock."""

    steps: range
    loads: "ndarray"  # [vm, step], with as many rows again if the auditor gave memory in use
    measured: "ndarray"  # the same before any stand-in, with zero where the file has no load
    gone: tuple[int, ...]  # VMs that the file lacks from some step on
    added: Mapping[str, float]  # the share of all load of each VM that the ledger lacks
    notes: tuple[str, ...]
    capacities: Mapping[str, int]  # the auditor's own, by host, if their files give any
    memory: Mapping[str, int]  # likewise, on the grid of memory in use

    def during(self, steps: range, table: "ndarray") -> "ndarray":
        return table[:, steps.start - self.steps.start : steps.stop - self.steps.start]


@dataclass(frozen=True)
class Distance:
    """How far the auditor's loads are from the ledger's, over the Certification period."""

    total_ratio: float | None  # the auditor's total over the ledger's; None if the ledger's is 0
    absolute: float  # the sum of the absolute differences, over the greater of the two totals
    differing: float  # the share of the loads that differ by more than rounding
    worst_vm: str | None  # whose loads differ most


@dataclass(frozen=True)
class Retest:
    """The committed test, run again on the auditor's loads.

    `before` and `after` are R under the old placement and under the one that the ledger's decision leaves.
    """

    tested: bool  # False if the ledger tested nothing, so that no loads could change its decision
    outcome: str
    hosts: int | None  # in use on the rung that these loads release
    same: bool  # as the ledger's decision
    before: float
    after: float
    distance: Distance
    # Each VM with a stand-in, and the auditor's load of it over that; None if they have none either.
    stand_ins: tuple[tuple[str, float | None], ...] = ()
    memory: Distance | None = None  # of memory in use, if both sides have it


@dataclass(frozen=True)
class ClusterSince:
    """One cluster of a consolidation in those steps, on the loads as they were: no growth, no reserve."""

    name: str
    released: bool
    before: float
    after: float
    lost: tuple[str, ...]  # the worst of the losses that were tested, if any were
    after_loss: float | None
    memory_over: bool | None  # on some host, in some condition; None if memory in use was not compared
    over: bool  # it was released, and has passed its budget or its memory in some condition


@dataclass(frozen=True)
class Since:
    """The auditor's steps past the ledger's end. `before` and `after` are as in a `Retest`."""

    first: int  # on the ledger's clock
    steps: int
    before: float
    after: float
    budget: float | None
    over: bool  # some cluster is `over` or, in a repair, `after` is above `before`
    worst_host: tuple[str, float] | None  # the most often overloaded, and its share of the time
    clusters: tuple[ClusterSince, ...] = ()


@dataclass(frozen=True)
class OwnLoads:
    period: tuple[str, str] | None  # when Certification starts and ends, if the ledger's stamps are dates
    certification: Retest | None  # None if the file holds only later steps
    since: Since | None
    gone: tuple[tuple[str, float], ...]  # each VM, and its share of the ledger's load
    added: tuple[tuple[str, float], ...]  # each VM, and its share of the file's load
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Compared:
    """By check, such as `hosts`: what was compared, and what was not, in a word or two each."""

    compared: dict[str, list[str]]
    not_compared: dict[str, list[str]]
    loads: OwnLoads | None
    trusted: list[str] = field(default_factory=list)  # of `not_compared`, what the plan rests on

    def to_json(self) -> dict[str, Any]:
        return dict(json.loads(json.dumps(asdict(self))))  # with lists for its tuples
