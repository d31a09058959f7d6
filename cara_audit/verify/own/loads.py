"""The auditor's own loads: the committed test again, and the time since the ledger's end."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from functools import cached_property

import numpy as np

from cara_audit.compared import ClusterSince, Compared, Distance, Measured, OwnLoads, Retest, Since
from cara_audit.errors import InputError
from cara_audit.verify.consolidation.check import outcome_of, tolerated, tolerated_memory
from cara_audit.verify.consolidation.conditions import Overloads
from cara_audit.verify.consolidation.outcome import Cluster, Consolidation, Rung
from cara_audit.verify.consolidation.rungs import oversize_vms
from cara_audit.verify.consolidation.trials import Banks, Bench, decide
from cara_audit.verify.decision.banks import host_loads, replay
from cara_audit.verify.decision.certification import ReleaseRule, summed_gains
from cara_audit.verify.decision.endpoints import Scale
from cara_audit.verify.decision.outcome import CellOutcome
from cara_audit.verify.decision.release import vetoes
from cara_audit.verify.own.files import OwnFiles
from cara_audit.verify.own.recorded import models
from cara_audit.verify.record.registration import Data
from cara_audit.verify.record.shapes import Action
from cara_audit.verify.record.spans import spans
from cara_audit.verify.record.study import Study
from cara_audit.verify.tally import Tally
from cara_audit.words import counted, quoted, some

ROUNDING = 2**14  # on the grid: a billionth of the largest host
FAINTER = 2  # times the auditor's total, past which the ledger's is no record of the same loads
LAST_TIME = 2**62  # in millionths of a second or of a step


@dataclass(frozen=True, eq=False)
class Decided:
    """One fleet's decision, with the ledger's loads [row, stored step]."""

    study: Study
    source: Data
    cell: CellOutcome | Consolidation
    table: np.ndarray
    hosts: Sequence[str]
    period: tuple[str, str] | None  # of Certification, as dates

    def stored(self, role: str) -> range:
        """Where a bank lies in the table. It is empty if there is none, or later loads were never needed."""
        return spans(self.study, self.study.cells["fleet"]).get(role, range(0))

    def bank(self, role: str, table: np.ndarray | None = None) -> np.ndarray:
        """Of the loads, or of another table like them."""
        steps = self.stored(role)
        return (self.table if table is None else table)[:, steps.start : steps.stop]

    def clocked(self, role: str) -> range:
        """Certification or Evaluation on the clock, where later loads may start some time after the rest."""
        steps = self.stored(role)
        gap = self.study.later.first - self.source.steps if self.study.later else 0
        return range(steps.start + gap, steps.stop + gap)

    @cached_property
    def stood(self) -> np.ndarray:
        """Which loads of the table are stand-ins."""
        vms = len(self.source.vms)
        stood = np.zeros_like(self.table, bool)
        parts = np.split(stood, [self.source.steps], axis=1)
        later = self.study.later.supplied.stand_ins if self.study.later else ()
        for part, stand_ins in zip(parts, (self.source.supplied.stand_ins, later), strict=True):
            for one in stand_ins:
                part[one.vm :: vms, : one.first] = part[one.vm :: vms, one.end :] = True
        return stood

    @property
    def nowhere(self) -> Collection[int]:
        return self.source.inventory.nowhere if self.source.inventory else ()

    def existing(self, rung: Rung) -> Rung:
        """Without the VMs that it leaves unmade."""
        return replace(rung, action={vm: one for vm, one in rung.action.items() if one not in self.nowhere})

    @property
    def deciding(self) -> tuple[str, ...]:
        """The banks that had a say in the decision."""
        conventions = self.study.conventions
        newest = self.stored("evaluation") and (conventions.by_cluster or conventions.vetoes)
        return ("certification", "evaluation") if newest else ("certification",)

    @cached_property
    def excused(self) -> list[int]:
        """The oversize VMs that a release leaves out of its test."""
        clusters = self.cell.clusters if isinstance(self.cell, Consolidation) else ()
        return [vm for one in clusters for vm in one.oversize if one.final.action[vm] in one.final.aside]

    @property
    def end(self) -> int:
        """The first step on the clock that is past the ledger's loads."""
        later = self.study.later
        return later.first + later.steps if later else self.source.steps


@dataclass(frozen=True)
class _Again:
    """A decision on the auditor's loads."""

    outcome: str
    hosts: int | None  # in use on the rungs that it releases
    differences: list[tuple[str, str, str]]  # what, on the auditor's loads, and in the ledger
    holds: bool = True  # These loads release all that the ledger does, if not more.


def _worst(ledger: Decided, counts: dict[int, int], steps: range) -> tuple[str, float] | None:
    worst = max(sorted(counts), key=counts.__getitem__, default=None)
    return None if worst is None or not counts[worst] else (ledger.hosts[worst], counts[worst] / len(steps))


@dataclass(frozen=True, eq=False)
class _Repair:
    ledger: Decided
    cell: CellOutcome
    scale: Scale

    def _overloads(self, action: Action, loads: np.ndarray) -> tuple[float, dict[int, int]]:
        """R, and each host's count."""
        scale = self.scale
        counts = {
            host: int(np.count_nonzero(total > scale.capacity_of(host) + scale.tolerance_of(host)))
            for host, total in host_loads(loads, action)
            if host not in self.ledger.nowhere
        }
        inventory = self.ledger.source.inventory
        hosts = scale.hosts + len(set(counts).intersection(inventory.drained if inventory else ()))
        return sum(counts.values()) / (hosts * loads.shape[1]), counts

    def observed(self, steps: range, loads: np.ndarray) -> Since:
        placement = self.ledger.source.placement
        before, _ = self._overloads(placement.action if placement else self.cell.incumbent, loads)
        after, counts = self._overloads(self.cell.terminal or self.cell.incumbent, loads)
        worst = _worst(self.ledger, counts, steps)
        return Since(steps.start, len(steps), before, after, None, after > before, worst)

    def again(self, banks: Banks) -> _Again:
        study = self.ledger.study
        commitment = self.cell.commit.policies["cara"]
        actions = self.cell.incumbent, self.cell.commit.actions[commitment.action or 0]
        scenes = {role: bank.reshape(len(bank), -1, self.scale.horizon) for role, bank in banks.items()}
        rows = {role: replay(bank.transpose(0, 2, 1), actions, self.scale) for role, bank in scenes.items()}
        rule = ReleaseRule(study.settings, self.scale, study.source.kind == "history", summed=True)
        before, after = rows["certification"]
        released = rule.releases(rule.test(before, after, commitment.plans or ()), commitment.claimed)
        if "evaluation" in rows and vetoes(summed_gains(self.scale, *rows["evaluation"])):
            released = False
        outcome = "released" if released else "rejected"
        differences = [] if outcome == self.cell.outcome else [("the decision", outcome, self.cell.outcome)]
        return _Again(outcome, None, differences, released or not differences)


def _reach(cluster: Cluster) -> int:
    return -1 if cluster.tested.released is None else cluster.tested.released


def _decision(cluster: Cluster) -> str:
    if cluster.tested.released is None:
        return "rejected"
    return f"released on {counted(len(cluster.hosts) - len(cluster.final.freed), 'host')}"


@dataclass(frozen=True, eq=False)
class _Ladders:
    ledger: Decided
    plan: Consolidation  # with the auditor's hosts in its terms

    def _watched(self, loads: np.ndarray) -> Iterator[tuple[ClusterSince, Overloads, Overloads]]:
        """Each cluster that has a VM, with its overloads today and after the moves."""
        terms = replace(self.plan.terms, growth=Decimal(0), horizon=1)
        if len(loads) == len(self.ledger.source.vms):
            terms = replace(terms, memory=None)
        for cluster in self.plan.clusters:
            final = self.ledger.existing(cluster.final)
            if not final.action:
                continue
            bench = Bench(terms, cluster, loads)
            today = next(bench.load.replay(self.ledger.existing(cluster.today)))
            all_up, *losses = results = list(bench.observe(final))
            worst = max(range(len(losses)), key=lambda number: losses[number].share, default=None)
            lost = () if worst is None else final.losses[worst].lost
            released = cluster.tested.released is not None
            since = ClusterSince(
                name=cluster.name,
                released=released,
                before=today.share if today.hosts else 0.0,
                after=all_up.share,
                lost=tuple(self.ledger.hosts[host] for host in lost),
                after_loss=None if worst is None else losses[worst].share,
                memory_over=any("memory" in result.failed for result in results) if terms.memory else None,
                over=released and any(result.failed for result in results),
            )
            yield since, today, next(bench.load.replay(final))

    def observed(self, steps: range, loads: np.ndarray) -> Since:
        clusters, today, final = zip(*self._watched(loads), strict=True)
        before, after = (
            sum(found.total for found in parts) / sum(found.hosts * found.steps for found in parts)
            for parts in (today, final)
        )
        counts = {host: strain.times for found in final for host, strain in found.by_host.items()}
        over = any(cluster.over for cluster in clusters)
        worst = _worst(self.ledger, counts, steps)
        budget = float(self.plan.terms.budget)
        return Since(steps.start, len(steps), before, after, budget, over, worst, clusters)

    def _falsely_excused(self, learning: np.ndarray) -> list[str]:
        source = self.ledger.source
        drained = set(source.inventory.drained if source.inventory else ())
        oversize: set[int] = set()
        for cluster in self.plan.clusters:
            hosts = set(cluster.hosts) - drained
            oversize.update(oversize_vms(self.plan.terms, hosts, cluster.today, learning))
        return [source.vms[vm] for vm in self.ledger.excused if vm not in oversize]

    def again(self, banks: Banks) -> _Again:
        terms = self.plan.terms
        banks = {"learning": self.ledger.bank("learning"), **banks}
        own = [replace(cluster, tested=decide(terms, cluster, banks)) for cluster in self.plan.clusters]
        excused = self._falsely_excused(banks["learning"])
        holds = not excused
        differences = []
        for ours, its in zip(own, self.plan.clusters, strict=True):
            holds &= _reach(ours) >= _reach(its)
            if _reach(ours) != _reach(its):
                what = f"the decision on {quoted(ours.name)}" if ours.name else "the decision"
                differences.append((what, _decision(ours), _decision(its)))
        differences += [(f"VM {quoted(name)}", "one that a host could carry", "oversize") for name in excused]
        outcome = outcome_of(own)
        hosts = {host for cluster in own for host in self.ledger.existing(cluster.final).action.values()}
        return _Again(outcome, len(hosts) if outcome == "released" else None, differences, holds)


def _plan(ledger: Decided, own: Measured) -> _Repair | _Ladders:
    """The hosts' capacities are the auditor's, where they give any, under the ledger's ceiling."""
    scale, inventory = ledger.cell.scale, ledger.source.inventory
    share = Fraction(ledger.study.settings.tolerance)
    if own.capacities:
        ceiling = Fraction(inventory.ceiling if inventory else 1)
        capacities = tuple(
            int(ceiling * own.capacities[name]) if name in own.capacities else scale.capacity_of(host)
            for host, name in enumerate(ledger.hosts)
        )
        tolerances = scale.tolerances and tuple(int(share * size) for size in capacities)
        scale = replace(scale, capacities=capacities, tolerances=tolerances)
    if isinstance(ledger.cell, CellOutcome):
        return _Repair(ledger, ledger.cell, scale)
    terms = replace(ledger.cell.terms, capacities=tolerated(scale))
    if inventory and inventory.memory_use:
        sizes = map(own.memory.get, ledger.hosts, inventory.memory_use.capacities)
        terms = replace(terms, memory=tolerated_memory(sizes, share))
    return _Ladders(ledger, replace(ledger.cell, terms=terms))


def _own_banks(ledger: Decided, own: Measured, loads: np.ndarray) -> Banks:
    """What the auditor's file lacks, of Evaluation or of memory in use, is the ledger's.

    So is a stand-in of the ledger's, but only where that file has no load either.
    """
    steps = {role: ledger.clocked(role) for role in ledger.deciding}
    if ledger.excused and own.steps.start == 0:
        steps["learning"] = ledger.stored("learning")
    banks = {}
    for role in steps:
        given, measured = (own.during(steps[role], table) for table in (loads, own.measured))
        banks[role] = ledger.bank(role).copy()
        covered = np.s_[: len(given), : given.shape[1]]
        stood = ledger.bank(role, ledger.stood)[covered]
        banks[role][covered] = np.where(stood, np.where(measured > 0, measured, banks[role][covered]), given)
        vms = len(ledger.source.vms)
        for vm, like in models(ledger.source).items():  # It follows the auditor's loads of its `like`.
            bank = banks[role][covered]
            bank[vm::vms] = np.maximum(measured[vm::vms], bank[like::vms])
    return banks


def _beside_stand_ins(ledger: Decided, own: Measured) -> Iterator[tuple[str, float | None]]:
    """The auditor's load over each stand-in, at those steps of Certification at which they have one."""
    measured = own.during(ledger.clocked("certification"), own.measured)
    rows = ledger.bank("certification", ledger.stood), measured, ledger.bank("certification")
    new = {ledger.source.vms[vm] for vm in ledger.source.to_be_made}
    for name, stood, real, taken in zip(ledger.source.vms, *rows, strict=False):
        if stood.any() and (name not in new or real.any()):
            met = stood & (real > 0)
            yield name, sum(real[met].tolist()) / max(sum(taken[met].tolist()), 1) if met.any() else None


def _distance(ledger: Decided, own: np.ndarray, first: int) -> Distance:
    """Of the loads or of memory in use, whichever has its rows from `first` on."""
    vms = ledger.source.vms
    own, recorded = (table[first : first + len(vms)] for table in (own, ledger.bank("certification")))
    apart = np.abs(own - recorded)
    apart[apart <= ROUNDING] = 0
    by_vm = apart.sum(axis=1, dtype=np.float64)
    own_total, recorded_total = (float(loads.sum(dtype=np.float64)) for loads in (own, recorded))
    return Distance(
        total_ratio=own_total / recorded_total if recorded_total else None,
        absolute=float(by_vm.sum()) / max(own_total, recorded_total, 1),
        differing=int(np.count_nonzero(apart)) / apart.size,
        worst_vm=vms[int(by_vm.argmax())] if by_vm.any() else None,
    )


def _refuse_faint(what: str, own: np.ndarray, recorded: np.ndarray) -> None:
    """Any plan holds on loads that are small enough, so a pass on them shows nothing."""
    own_total, recorded_total = (float(loads.sum(dtype=np.float64)) for loads in (own, recorded))
    if own_total * FAINTER < recorded_total:
        raise InputError(
            f"{what}: over Certification they add up to {own_total / recorded_total:.3g} times the ledger's, "
            "so they are another measure or in another unit, and cannot bear it out; export the same "
            "measure, and state its unit",
            code="scale",
        )


def _refuse_blame_for_gaps(ledger: Decided, plan: _Repair | _Ladders, own: Measured) -> None:
    """A stand-in for what only the auditor lacks is no evidence against the ledger."""
    lacking = (own.loads != own.measured).any(axis=1).reshape(-1, len(ledger.source.vms)).any(axis=0)
    lacking[ledger.source.to_be_made] = False
    if lacking.any() and plan.again(_own_banks(ledger, own, own.measured)).holds:
        names = [ledger.source.vms[vm] for vm in np.flatnonzero(lacking)]
        cause = f"--loads: the decision turns on loads of {some(names)} that your file lacks"
        raise InputError(f"{cause}; export theirs too", code="no-loads", vms=tuple(names))


def _retest(ledger: Decided, plan: _Repair | _Ladders, own: Measured, tally: Tally) -> Retest:
    banks = _own_banks(ledger, own, own.loads)
    loads = banks["certification"]
    tested = ledger.cell.outcome in ("released", "rejected")
    if isinstance(ledger.cell, Consolidation):  # That today's hosts are enough is a claim too.
        tested |= any(cluster.tested.trials for cluster in ledger.cell.clusters)
    again = plan.again(banks) if tested else _Again(ledger.cell.outcome, None, [])
    supplied = (ledger.study.later or ledger.source).supplied  # of the part that holds Certification
    # Loads that were supplied are meant to err on the safe side, so real ones may well release more.
    cautious = again.holds and bool(supplied.stand_ins or supplied.spread or supplied.filled)
    vms = len(ledger.source.vms)
    if not again.differences or cautious:
        recorded = ledger.bank("certification") * ~ledger.bank("certification", ledger.stood)
        _refuse_faint("--loads", loads[:vms], recorded[:vms])
        _refuse_faint("--memory-column", loads[vms:], recorded[vms:])
    else:
        if not again.holds:
            _refuse_blame_for_gaps(ledger, plan, own)
        for what, ours, its in again.differences:
            tally.fail("loads", what, f"{ours}, as on your loads", f"{its} in the ledger")
    tally.checked["loads"] += 1
    seen = plan.observed(ledger.clocked("certification"), loads)
    same = not again.differences
    apart, stand_ins = _distance(ledger, loads, 0), tuple(_beside_stand_ins(ledger, own))
    memory = _distance(ledger, loads, vms) if len(own.loads) > vms else None
    return Retest(tested, again.outcome, again.hosts, same, seen.before, seen.after, apart, stand_ins, memory)


def _covers_certification(ledger: Decided, own: Measured) -> bool:
    """False if the file holds only later steps. A part is refused, since it could look like a pass."""
    wanted = ledger.clocked("certification")
    held = len(range(max(wanted.start, own.steps.start), min(wanted.stop, own.steps.stop)))
    if held == len(wanted) > 0 or (not held and own.steps.stop > ledger.end):
        return held > 0
    period = " ({} to {})".format(*ledger.period) if ledger.period else ""
    cause = f"--loads: the file holds {held:,} of the {counted(len(wanted), 'step')} of Certification{period}"
    raise InputError(f"{cause}; export them all, or only time past the ledger's end", code="span", held=held)


def check_loads(ledger: Decided, files: OwnFiles, tally: Tally) -> Compared:
    """The check passes only if Certification was compared. What came since fails no check."""
    stamps = ledger.source.stamps
    if stamps and abs(stamps.origin) + stamps.length * ledger.end >= LAST_TIME:
        raise InputError("--loads: the ledger's stamps are off the calendar, so none can match", code="clock")
    wanted = ledger.clocked("certification")
    vms = ledger.source.vms
    totals = ledger.table[: len(vms)].sum(axis=1, dtype=np.float64)
    mean = float(totals.mean()) / ledger.table.shape[1]
    first = wanted.start if wanted else ledger.end
    unmeasured = np.flatnonzero(ledger.stood[: len(vms)].any(axis=1)).tolist()
    former = ledger.study.conventions.format < 4
    own = files.measured(ledger.source, 0 if ledger.excused else first, mean, None if former else unmeasured)
    plan = _plan(ledger, own)
    retest = _retest(ledger, plan, own, tally) if _covers_certification(ledger, own) else None
    notes = own.notes
    if retest and (lacking := ledger.clocked(ledger.deciding[-1]).stop - own.steps.stop) > 0:
        last = counted(lacking, "step")
        notes += (f"Your file lacks the last {last} of Evaluation, so the ledger's stood in.",)
    trusted = []
    if ledger.excused and own.steps.start:
        names = some([vms[vm] for vm in ledger.excused])
        trusted.append(f"the signer's word that {names} fit no host, which needs the learning steps")
    if len(ledger.table) > len(own.loads):
        trusted.append("memory in use, which needs --memory-column")
    later = range(max(own.steps.start, ledger.end), own.steps.stop)
    since = plan.observed(later, own.during(later, own.loads)) if later else None
    gone = tuple((vms[vm], float(totals[vm] / max(totals.sum(), 1))) for vm in own.gone)
    loads = OwnLoads(ledger.period, retest, since, gone, tuple(own.added.items()), notes)
    if not trusted:
        return Compared({}, {}, loads)
    return Compared({"loads": ["the loads"]}, {"loads": [*trusted]}, loads, trusted)
