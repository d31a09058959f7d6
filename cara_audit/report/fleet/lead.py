"""A fleet's decision in an operator's words: the first lines of its page, and of `show`."""

from collections.abc import Iterable, Iterator

from cara_audit.report.fleet.periods import duration, ends, extent, stretch
from cara_audit.report.words import OUTCOMES, PLAIN
from cara_audit.verify.account.assumptions import guarantee
from cara_audit.verify.account.facts import Facts
from cara_audit.verify.account.fleet import Fleet
from cara_audit.verify.account.wording import percent
from cara_audit.verify.decision.outcome import MEASURES, CellOutcome, Comparison
from cara_audit.verify.record.registration import Data
from cara_audit.words import counted, listed, some


def in_words(measures: Iterable[str]) -> str:
    named = [f"{PLAIN[name]} ({name})" for name in measures]
    return "all five measures of overload" if len(named) == len(MEASURES) else listed(named)


def baseline(fleet: Fleet) -> str:
    """What a repair is compared with."""
    if fleet.incumbent.moves:
        return "the plain evacuation"
    return "your placement" if fleet.today else "the incumbent"


def subtitle(source: Data, fleet: Fleet) -> str:
    fleet_size = f"{counted(len(source.vms), 'VM')} on {counted(len(fleet.hosts), 'host')}"
    return f"{fleet_size}. Load is judged in scenes of {duration(source, source.horizon)} each."


def _headline(cell: CellOutcome, fleet: Fleet) -> Iterator[str]:
    vms, drained = counted(len(cell.incumbent), "VM"), some(fleet.drained)
    if cell.decision is None:
        waits = "a repair is committed, and awaits its test" if cell.claims else OUTCOMES[cell.outcome]
        yield f"Not decided yet: {waits}."
    elif cell.outcome == "released" and fleet.terminal:
        what = f"a repair that moves {fleet.terminal.vms_moved:,} of {vms}"
        if fleet.today is None:
            what = f"a placement of {vms} on {counted(len(set(fleet.terminal.placement.values())), 'host')}"
        what += f" and empties {drained}" if fleet.incumbent.moves else ""
        if cell.evaluation and cell.evaluation.worse:
            yield f"Released, but worse afterwards: {what} passed its test, then did worse on later loads."
            yield f"On Evaluation, the period after the test, it raised {in_words(cell.evaluation.worse)}."
        else:
            yield f"Released: {what} passed its test."
    elif fleet.incumbent.moves:
        moved = fleet.incumbent.vms_moved
        yield f"The plain evacuation is kept: it empties {drained} by moving {moved:,} of {vms}."
        yield f"No test certifies it. No repair replaced it, because {OUTCOMES[cell.outcome]}."
    else:
        yield f"{baseline(fleet).capitalize()} is kept: {OUTCOMES[cell.outcome]}."
    if fleet.incumbent.moves and cell.claims:
        moves = counted(fleet.incumbent.vms_moved, "VM")
        yield f"The repair is compared with the plain evacuation, which only moves {moves} off {drained}."
    if fleet.today is None:
        yield "No placement was given, so the incumbent is one that the run built, and there are no moves."


def _overloads(facts: Facts, source: Data, fleet: Fleet) -> Iterator[str]:
    cell = facts.cells[0]

    def told(period: str, role: str, sums: Comparison, repaired: bool) -> str:
        before, after = map(percent, sums.means["R"])
        length = extent(source, facts.study.scenes(role))
        text = f"{period} ({role.capitalize()}, {length}), hosts were overloaded {before} of the time"
        text += f" with {baseline(fleet)}"
        return f"{text}, and {after} with the repair." if repaired else f"{text}."

    if cell.certification:
        yield told("In the test", "certification", cell.certification, True)
    if cell.evaluation:
        period = "After the test" if cell.certification else "In the last period"
        yield told(period, "evaluation", cell.evaluation, cell.outcome == "released")
    elif cell.decision and not facts.study.scenes("evaluation"):
        yield "There is no Evaluation: the ledger holds no later loads on which to look again."


def _certified(facts: Facts) -> Iterator[str]:
    cell = facts.cells[0]
    if cell.outcome != "released":
        return
    yield f"Certified to fall, and so covered by a guarantee: {in_words(cell.claims)}."
    others = [name for name in MEASURES if name not in cell.claims]
    yield f"Only observed, with no guarantee: {in_words(others)}."
    *_, honest = guarantee(facts)
    yield honest


def _ahead(facts: Facts, source: Data) -> Iterator[str]:
    if not source.ahead:
        return
    study = facts.study
    if span := stretch(study, "certification"):
        first, last = ends(study, source, span)
        yield f"The test's loads, from {first} to {last}, were added after the repair was committed."
    elif facts.cells[0].claims:
        yield f"The test needs {extent(source, study.settings.certification_scenes)} of later loads."


def lead(facts: Facts, source: Data, fleet: Fleet) -> Iterator[str]:
    yield from _headline(facts.cells[0], fleet)
    yield from _overloads(facts, source, fleet)
    yield from _certified(facts)
    yield from _ahead(facts, source)
