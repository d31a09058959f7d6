"""One cell's story in plain words. It repeats what the ledger says, and verifies nothing."""

import functools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

from cara_audit.account.figures import figure, percent
from cara_audit.account.glossary import OUTCOMES
from cara_audit.account.periods import ends, stretch
from cara_audit.errors import InputError, MalformedError
from cara_audit.ledger.reader import open_ledger
from cara_audit.report.reading import B, Reading
from cara_audit.report.summary import moves_of, recorded_facts, summary_of
from cara_audit.report.table import Real
from cara_audit.report.words import NAMES, statistics, threshold
from cara_audit.verify.account.case import case_of
from cara_audit.verify.account.facts import Facts, gather
from cara_audit.verify.account.fleet import best_labels
from cara_audit.verify.decision.endpoints import Scale
from cara_audit.verify.decision.outcome import MEASURES
from cara_audit.verify.record.entries import (
    BURDENS,
    Commit,
    Cover,
    Decision,
    Direct,
    Evaluation,
    Incumbent,
    Later,
    Model,
    Route,
    Search,
    Shifted,
)
from cara_audit.verify.record.registration import Data, Synthetic
from cara_audit.words import counted, listed


@dataclass(frozen=True)
class Stage:
    """`opened` lists the entries that opened the banks that the stage read."""

    stage: str
    entry: int
    opened: tuple[int, ...]
    text: tuple[str, ...]


@dataclass(frozen=True)
class Told:
    cell: str
    outcome: str
    summary: tuple[str, ...]
    moves_title: str
    moves: tuple[str, ...]
    stages: tuple[Stage, ...]
    signers_words: tuple[str, ...]


@contextmanager
def unverified(path: Path) -> Iterator[Reading]:
    """Within this, entries that contradict the format or each other are a MalformedError."""
    with open_ledger(path) as ledger:
        try:
            yield Reading(ledger)
        except (LookupError, TypeError, ValueError, ArithmeticError, AttributeError, RecursionError) as error:
            cause = f"{type(error).__name__}: {str(error)[:80]}"
            raise MalformedError(f"{path} is malformed ({cause}); `cara-audit verify` says where") from None


def outcome_of(reading: Reading, cell: str, policy: str) -> str:
    if policy not in (policies := reading.study.settings.policies):
        raise InputError(f"this ledger has no policy {policy!r}: choose from {', '.join(policies)}")
    if reading.study.cells[cell].development:
        return "development"
    if decision := reading.optional(Decision, cell):
        return decision.policies[policy].outcome
    if ("commit", cell) in reading.seqs:
        return "committed"
    return "started" if ("open", f"{cell}/fit") in reading.seqs else "not started"


def _margins(cells: Sequence[int]) -> str:
    signed = (f"{'-' if cell < 0 else '+'}{figure(abs(cell) / 2**40)}" for cell in cells)
    return ", ".join(f"{name} {margin}" for name, margin in zip(BURDENS, signed, strict=True))


class Story:
    def __init__(self, reading: Reading, name: str, policy: str) -> None:
        self.reading = reading
        self.name = name
        self.policy = policy
        self.study = reading.study
        self.source = reading.study.source
        self.settings = reading.study.settings
        self.cell = self.study.cells[name]

    @functools.cached_property
    def _scale(self) -> Scale:
        capacity = 1 << self.source.grid
        return Scale(
            capacity=capacity,
            tolerance=int(self.settings.tolerance * capacity),
            hosts=self.reading.body(Model, self.name).hosts,
            horizon=self.cell.horizon,
            kappa=float(self.settings.kappa),
            level=Fraction(self.settings.level),
            capacities=self.source.inventory.capacities if self.source.inventory else None,
        )

    @functools.cached_property
    def _facts(self) -> Facts:
        committed = ("commit", "fleet") in self.reading.seqs
        if isinstance(self.source, Data) and committed and self.policy == "cara":
            return recorded_facts(self.reading, self.source, self._scale)
        return gather(self.study, [], {}, None)

    def told(self) -> Told:
        outcome = outcome_of(self.reading, self.name, self.policy)
        doubts, notes = self._facts.signers_words
        summary = tuple(summary_of(self._facts))
        stages = tuple(self._stages())
        return Told(self.name, outcome, summary, *moves_of(self._facts), stages, doubts + notes)

    def _stages(self) -> list[Stage]:
        stages = (
            self._stage("Model", Model, "fit", self._model),
            self._stage("Generators", Direct, "search", self._direct),
            self._stage("Incumbent", Incumbent, "search", self._incumbent),
            self._stage("Search", Search, None, self._search),
            self._stage("Cover", Cover, "cover", self._cover),
            self._stage("Route", Route, "route", self._route),
            self._stage("Guard", Commit, "guard", self._guard),
            self._stage("Commitment", Commit, None, self._commitment),
            self._stage("Later loads", Later, None, self._later),
            self._stage("Certification", Decision, "certification", self._certification),
            self._stage("Decision", Decision, None, self._decision),
            self._stage("Evaluation", Evaluation, "evaluation", self._evaluation),
            self._stage("Shifted Evaluation", Shifted, "shifted", self._evaluation),
        )
        return [stage for stage in stages if stage]

    def _stage(
        self, title: str, kind: type[B], role: str | None, tell: Callable[[B], Iterator[str]]
    ) -> Stage | None:
        about = "" if kind is Later else self.name
        seqs = self.reading.seqs
        if (body := self.reading.optional(kind, about)) is None or not (text := tuple(tell(body))):
            return None
        opened = seqs.get(("open", f"{self.name}/{role}"))
        return Stage(title, seqs[kind.kind, about], () if opened is None else (opened,), text)

    def _scenes(self, role: str) -> str:
        return counted(self.study.scenes(role), f"{role.capitalize()} scene")

    def _model(self, body: Model) -> Iterator[str]:
        context = f"horizon {self.cell.horizon}"
        hosts = counted(body.hosts, "host")
        if isinstance(self.source, Synthetic):
            gammas = self.source.correlations
            context += f" and gamma {gammas[(self.cell.context or 0) % len(gammas)]:f}"
        usable = f"VMs may run on {hosts}" if self.source.placement else f"First fit uses {hosts}"
        vms = counted(len(body.reference), "VM")
        yield f"Fitted to {vms} at {context}, on {self._scenes('fit')}. {usable}."

    def _direct(self, body: Direct) -> Iterator[str]:
        yield "A development cell only ranks the generators: it releases nothing."
        for name, pool in body.pools.items():
            yield f"{NAMES[name]} found {counted(len(pool), 'placement')}."

    def _incumbent(self, body: Incumbent) -> Iterator[str]:
        hosts = counted(body.hosts, "host")
        given = self.source.placement
        if body.generator is None:
            yield f"No generator saved a host, so every policy keeps first fit's {hosts}."
        elif body.generator != "placement":
            pool = counted(len(body.pools[body.generator]), "placement")
            yield f"The best of {pool} that {NAMES[body.generator]} found on {hosts}."
        elif given and given.action != body.action:
            yield f"The given placement after its necessary moves, on {hosts}."
        else:
            yield f"The given placement, on {hosts}."

    def _search(self, body: Search) -> Iterator[str]:
        if (proposal := body.policies.get(self.policy)) is None:
            return
        if proposal.status != "complete":
            yield f"No candidate: {OUTCOMES[proposal.status]}."
            return
        if work := proposal.work:
            yield (
                f"Opened {work.opened:,} of {counted(work.blocks, 'two-host block')}, which is "
                f"{work.nodes:,} of {counted(work.inventory, 'node')}."
            )
        yield f"Kept {counted(len(proposal.prefix), 'candidate')}, ranked on {self._scenes('search')}."
        if proposal.prefix:
            margins = _margins(proposal.prefix[0].cells)
            yield f"The first one's projected margins, which pass from 0: {margins}."

    def _cover(self, body: Cover) -> Iterator[str]:
        if cover := body.policies.get(self.policy):
            kept = [str(position + 1) for position in cover.portfolio]
            which = f"{'candidates' if len(kept) > 1 else 'candidate'} {listed(kept)}"
            yield f"On {self._scenes('cover')} in {counted(self.settings.folds, 'fold')}, kept {which}."
        elif self.policy in body.policies:
            yield f"No portfolio: {OUTCOMES['unresolved']}."

    def _route(self, body: Route) -> Iterator[str]:
        if route := body.policies.get(self.policy):
            cover = self.reading.body(Cover, self.name).policies[self.policy]
            margins = _margins(route.scores[(cover.portfolio if cover else ()).index(route.choice)])
            yield f"On {self._scenes('route')}, chose candidate {route.choice + 1}. Margins: {margins}."
        elif self.policy in body.policies:
            yield f"No choice: {OUTCOMES['unresolved']}."

    def _guard(self, body: Commit) -> Iterator[str]:
        if (commitment := body.policies.get(self.policy)) and commitment.raw is not None:
            verb = "did not lower" if commitment.raw < 0 else "lowered"
            vetoes = f"Vetoed on {listed(commitment.vetoes)}" if commitment.vetoes else "No veto"
            yield f"On {self._scenes('guard')}, the candidate {verb} the mean overload. {vetoes}."
            if self.settings.learning_scenes:
                yield "These are the scenes that every stage above read: they are not held out."
            if commitment.projection:
                yield f"Margins projected for the test, which pass from 0: {_margins(commitment.projection)}."

    def _commitment(self, body: Commit) -> Iterator[str]:
        commitment = body.policies.get(self.policy)
        if commitment and body.ladder:
            sizes = [f"{len(set(rung.action)):,}" for rung in body.ladder.rungs]
            yield f"A ladder, on {listed(sizes)} hosts." if sizes else "No rung was found."
            return
        if not (commitment and commitment.outcome == "forwarded" and commitment.action and commitment.plans):
            reason = OUTCOMES[commitment.outcome if commitment else "incumbent"]
            yield f"Nothing goes to Certification: {reason}."
            return
        incumbent = body.actions[0]
        action = body.actions[commitment.action]
        if not len(action) == len(incumbent) == self.source.cell_vms:
            raise ValueError("an action has the wrong number of VMs")
        if body.moves is None:
            labels = best_labels(action, incumbent)
            action = tuple(labels[host] for host in action)
        moved = counted(sum(a != b for a, b in zip(action, incumbent, strict=True)), "move")
        bets = [f"{plan}/256 on {name}" for name, plan in zip(BURDENS[1:], commitment.plans, strict=True)]
        yield f"One repair, {moved} from the incumbent, with bets of {listed(bets)}."
        if commitment.claims is not None:
            yield f"It claims {listed(commitment.claims)}."

    def _later(self, body: Later) -> Iterator[str]:
        if isinstance(self.source, Data):
            first, last = ends(self.study, self.source, stretch(self.study, "certification"))
            yield f"{counted(body.steps, 'step')} were added. Certification runs from {first} to {last}."
            yield "Their stamps are the signer's word."

    def _rungs(self) -> Iterator[str]:
        case = case_of(self._facts)
        for number, rung in enumerate(case.rungs() if case else (), 1):
            if rung.overload is not None:
                hosts = counted(rung.hosts, "host")
                share = percent(rung.overload)
                yield f"Rung {number} {rung.result}: its {hosts} overloaded {share} of the time."

    def _certification(self, body: Decision) -> Iterator[str]:
        yield from self._rungs()
        if (test := body.policies[self.policy].test) is None:
            return
        level = self.settings.level
        claimed = self.reading.body(Commit, self.name).policies[self.policy].claimed
        yield (
            f"Of {self._scenes('certification')}, {test.incumbent_only:,} overloaded only with the "
            f"incumbent, and {test.candidate_only:,} only with the repair."
        )
        for k, (name, value) in enumerate(zip(BURDENS, statistics(test.cells, level), strict=True)):
            found = f"wealth {value}, needs at least {threshold(level)}"
            if name == "J":
                found = f"McNemar p {value}, needs at most {level:f}"
            text = f"{name}: {found}: {'passes' if test.passes[k] else 'fails'}."
            if test.block_passes and test.block_gains:
                better = sum(gain > 0 for gain in test.block_gains[k])
                verb = "passes" if test.block_passes[k] else "fails"
                text += f" Better in {better} of 8 blocks: the block test {verb}."
            yield text if name in claimed else f"{text} Not claimed."
        if worse := [name for name, gain in zip(MEASURES, test.gains, strict=False) if gain < 0]:
            yield f"Worse in total: {listed(worse)}."

    def _decision(self, body: Decision) -> Iterator[str]:
        outcome = body.policies[self.policy].outcome
        result = "Released" if outcome == "released" else "The incumbent is kept"
        yield f"{result}." if self.settings.consolidates else f"{result}: {OUTCOMES[outcome]}."
        if isinstance(self.source, Data):
            trace = self.source.kind == "trace"
            yield "A trace's short screen inherits no guarantee." if trace else self.source.caveat

    def _evaluation(self, body: Evaluation) -> Iterator[str]:
        scenes = self.study.scenes(body.role)
        scale = self._scale
        units = (*scale.units[:3], 2**53, scale.units[2] * scale.capacity)
        yield f"Means over {counted(scenes, 'scene')}; lower is better."
        if self.settings.consolidates:
            yield f"The ledger's totals are shares of all {counted(scale.hosts, 'host')}, the freed ones too."
        for name in dict.fromkeys(body.policies if self.cell.development else ("incumbent", self.policy)):
            totals = body.totals[body.policies[name]]
            sums = zip(MEASURES, (totals.J, totals.D, totals.L, totals.S, totals.E), units, strict=True)
            means = (f"{key} {Real.of(Fraction(total, scenes * unit))}" for key, total, unit in sums)
            yield f"{NAMES[name]}: {', '.join(means)}."
