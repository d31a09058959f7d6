"""The auditor's own loads: the committed test again, and the time since the ledger's end."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from cara_audit.compared import Distance, OwnLoads, Retest, Since
from cara_audit.errors import InputError
from cara_audit.verify.decision.banks import replay
from cara_audit.verify.decision.certification import ReleaseRule
from cara_audit.verify.decision.endpoints import Scale
from cara_audit.verify.decision.outcome import CellOutcome
from cara_audit.verify.decision.rungs import Overloads, RungRule, overloads_of
from cara_audit.verify.own.files import Measured, OwnFiles
from cara_audit.verify.record.registration import Data
from cara_audit.verify.record.shapes import Action
from cara_audit.verify.record.spans import spans
from cara_audit.verify.record.study import Study
from cara_audit.verify.tally import Tally
from cara_audit.words import counted

ROUNDING = 2**14  # on the grid: a billionth of the largest host
FAINTER = 2  # times the auditor's total, past which the ledger's is no record of the same loads
LAST_TIME = 2**62  # in millionths of a second or of a step


@dataclass(frozen=True, eq=False)
class Decided:
    """One fleet's decision, with the ledger's loads [vm, stored step]."""

    study: Study
    source: Data
    cell: CellOutcome
    table: np.ndarray
    hosts: Sequence[str]
    period: tuple[str, str] | None  # of Certification, as dates

    @property
    def old(self) -> Action:
        return self.source.placement.action if self.source.placement else self.cell.incumbent

    @property
    def new(self) -> Action:
        return self.cell.terminal or self.cell.incumbent

    @property
    def stored(self) -> range:
        """Where Certification lies in the table. It is empty if later loads were never needed."""
        return spans(self.study, self.study.cells["fleet"]).get("certification", range(0))

    @property
    def certification(self) -> range:
        """The same steps on the clock, where later loads may start some time after the history."""
        later = self.study.later
        return range(later.first, later.first + len(self.stored)) if later else self.stored

    @property
    def end(self) -> int:
        """The first step on the clock that is past the ledger's loads."""
        later = self.study.later
        return later.first + later.steps if later else self.source.steps


def _replayed(ledger: Decided, scale: Scale, loads: np.ndarray) -> tuple[float, float, Overloads]:
    """R under the old placement and the new one, and the new one's overloads. Each step is a scene here."""
    old, new = overloads_of(loads.T[:, :, None], [ledger.old, ledger.new], scale)

    drained = ledger.source.inventory.drained if ledger.source.inventory else ()

    def share(action: Action, overloads: Overloads) -> float:
        hosts = scale.hosts + len(set(action).intersection(drained))
        if ledger.cell.commit.ladder:
            hosts = len(overloads.by_host)
        return int(overloads.by_scene.sum()) / (hosts * loads.shape[1])

    return share(ledger.old, old), share(ledger.new, new), new


def _released_by(ledger: Decided, scale: Scale, loads: np.ndarray) -> Action | None:
    """The action that the committed test releases on these loads."""
    cell = ledger.cell
    bank = loads.reshape(len(loads), -1, ledger.source.horizon).transpose(1, 0, 2)
    blocked = ledger.source.kind == "history"
    if ladder := cell.commit.ladder:
        return RungRule(Fraction(ladder.budget), scale, blocked).released(ladder.rungs, ledger.old, bank)
    commitment = cell.commit.policies["cara"]
    action = cell.commit.actions[commitment.action or 0]
    rule = ReleaseRule(ledger.study.settings, scale, blocked, summed=True)
    before, after = replay(bank.transpose(1, 2, 0), [cell.incumbent, action], scale)
    test = rule.test(before, after, commitment.plans or ())
    return action if rule.releases(test, commitment.claimed) else None


def _distance(ledger: Decided, own: np.ndarray) -> Distance:
    recorded = ledger.table[:, ledger.stored.start : ledger.stored.stop]
    apart = np.abs(own - recorded)
    apart[apart <= ROUNDING] = 0
    by_vm = apart.sum(axis=1, dtype=np.float64)
    own_total = float(own.sum(dtype=np.float64))
    recorded_total = float(recorded.sum(dtype=np.float64))
    return Distance(
        total_ratio=own_total / recorded_total if recorded_total else None,
        absolute=float(by_vm.sum()) / max(own_total, recorded_total, 1),
        differing=int(np.count_nonzero(apart)) / apart.size,
        worst_vm=ledger.source.vms[int(by_vm.argmax())] if by_vm.any() else None,
    )


def _retest(ledger: Decided, scale: Scale, own: np.ndarray) -> Retest:
    outcome = ledger.cell.outcome
    before, after, _ = _replayed(ledger, scale, own)
    distance = _distance(ledger, own)
    if outcome not in ("released", "rejected"):
        return Retest(False, outcome, None, True, before, after, distance)
    released = _released_by(ledger, scale, own)
    same = released == (ledger.new if outcome == "released" else None)
    hosts = len(set(released)) if released and ledger.cell.commit.ladder else None
    return Retest(True, "released" if released else "rejected", hosts, same, before, after, distance)


def _since(ledger: Decided, scale: Scale, steps: range, own: np.ndarray) -> Since:
    before, after, overloads = _replayed(ledger, scale, own)
    ladder = ledger.cell.commit.ladder
    budget = float(ladder.budget) if ladder else None
    worst, count = max(overloads.by_host.items(), key=lambda item: item[1])
    return Since(
        first=steps.start,
        steps=len(steps),
        before=before,
        after=after,
        budget=budget,
        over=after > (before if budget is None else budget),
        worst_host=(ledger.hosts[worst], count / len(steps)) if count else None,
    )


def _covers_certification(ledger: Decided, own: Measured) -> bool:
    """False if the file holds only later steps. A part is refused, since it could look like a pass."""
    wanted = ledger.certification
    held = len(range(max(wanted.start, own.steps.start), min(wanted.stop, own.steps.stop)))
    if held == len(wanted) > 0 or (not held and own.steps.stop > ledger.end):
        return held > 0
    period = " ({} to {})".format(*ledger.period) if ledger.period else ""
    raise InputError(
        f"--loads: the file holds {held:,} of the {counted(len(wanted), 'step')} of Certification{period}; "
        "export all of them, or only time past the ledger's end",
        code="span",
        held=held,
    )


def _gone(ledger: Decided, own: Measured) -> tuple[tuple[str, float], ...]:
    totals = ledger.table.sum(axis=1, dtype=np.float64)
    whole = max(float(totals.sum()), 1)
    return tuple((ledger.source.vms[vm], float(totals[vm]) / whole) for vm in own.gone)


def _added(own: Measured) -> tuple[tuple[str, float], ...]:
    whole = max(float(own.loads.sum(dtype=np.float64)) + sum(own.added.values()), 1)
    return tuple((name, load / whole) for name, load in own.added.items())


def _scale(ledger: Decided, own: Measured) -> Scale:
    """The hosts' capacities are the auditor's, where they give any."""
    scale = ledger.cell.scale
    if not own.capacities:
        return scale
    capacities = (own.capacities.get(name, scale.capacity_of(host)) for host, name in enumerate(ledger.hosts))
    return replace(scale, capacities=tuple(capacities))


def _refuse_faint(retest: Retest) -> None:
    """Any plan holds on loads that are small enough, so a pass on them shows nothing."""
    ratio = retest.distance.total_ratio
    if retest.same and ratio is not None and ratio * FAINTER < 1:
        raise InputError(
            f"--loads: over Certification they add up to {ratio:.3g} times the ledger's, so they are another "
            "measure or in another unit, and cannot bear it out; export the same measure, and state its unit",
            code="scale",
        )


def _decision(outcome: str, hosts: int | None) -> str:
    return outcome if hosts is None else f"{outcome} on {counted(hosts, 'host')}"


def check_loads(ledger: Decided, files: OwnFiles, tally: Tally) -> OwnLoads:
    """The check passes only if Certification was compared. What came since can warn, but not fail."""
    stamps = ledger.source.stamps
    if stamps and abs(stamps.origin) + stamps.length * ledger.end >= LAST_TIME:
        raise InputError(
            "--loads: the ledger's stamps are off the calendar, so no loads can match them", code="clock"
        )
    wanted = ledger.certification
    mean = float(ledger.table.mean(dtype=np.float64))
    own = files.measured(ledger.source, wanted.start if wanted else ledger.end, mean)
    scale = _scale(ledger, own)
    retest = None
    if _covers_certification(ledger, own):
        retest = _retest(ledger, scale, own.during(wanted))
        _refuse_faint(retest)
        on_a_rung = ledger.cell.commit.ladder and ledger.cell.outcome == "released"
        expected = f"{_decision(retest.outcome, retest.hosts)}, as on your loads"
        found = f"{_decision(ledger.cell.outcome, len(set(ledger.new)) if on_a_rung else None)} in the ledger"
        tally.require("loads", retest.same, "the decision", expected, found)
    later = range(max(own.steps.start, ledger.end), own.steps.stop)
    since = _since(ledger, scale, later, own.during(later)) if later else None
    return OwnLoads(ledger.period, retest, since, _gone(ledger, own), _added(own), own.notes)
