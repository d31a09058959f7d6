"""What passes every check, and should still make an auditor pause."""

from collections.abc import Iterator

from cara_audit.verify.account.facts import Facts
from cara_audit.verify.account.wording import figure, named, percent
from cara_audit.verify.decision.outcome import CellOutcome
from cara_audit.verify.record import spans
from cara_audit.words import counted, listed, some

RULES_LISTED = 5


def _of(cells: list[CellOutcome], released: list[CellOutcome]) -> str:
    names = some([cell.name for cell in cells], 3)
    return f"In {len(cells):,} of the {counted(len(released), 'released cell')} ({names})"


def _harm(facts: Facts) -> Iterator[str]:
    released = [cell for cell in facts.cells if cell.outcome == "released"]
    heavier = [cell for cell in released if cell.certification and "raw" in cell.certification.worse]
    worse = [cell for cell in released if cell.evaluation and cell.evaluation.worse]
    if heavier and facts.fleet and (sums := heavier[0].certification):
        before, after = sums.before[-1], sums.after[-1]
        times = f"{figure(after / before)} times the incumbent's" if before else "the incumbent has none"
        yield f"The release has more raw overload on Certification: {times}."
    elif heavier:
        yield f"{_of(heavier, released)}, the release has more raw overload on Certification."
    if worse and facts.fleet and (sums := worse[0].evaluation):
        changes = (f"{named([m])} rose from {' to '.join(map(percent, sums.means[m]))}" for m in sums.worse)
        yield f"The release is worse on Evaluation, the scenes after the test: {listed(changes)}."
    elif worse:
        yield f"{_of(worse, released)}, the release is worse on Evaluation in some burden."


def _escaped(facts: Facts) -> Iterator[str]:
    """The signer chooses the kind of source and the format, and with them which tests a release faces."""
    if not (facts.data and facts.fleet and (cell := facts.cells[0]).outcome == "released"):
        return
    if cell.uneven:
        why = "it is in format 1" if facts.data.kind == "history" else "it calls its scenes independent"
        yield (
            f"The release would fail the block test that a history must pass, on: {named(cell.uneven)}. "
            f"This ledger is spared that test because {why}."
        )
    if facts.study.format == 1:
        yield (
            "This release is in format 1, which has no block test, no limits or rules, and no names in its "
            "digest. New runs write format 2, and nothing in a ledger shows that it is old."
        )
    if cell.evaluation is None and facts.study.scenes("evaluation"):
        yield "The ledger stops before its Evaluation, which may show that the release did harm."


def _withheld(facts: Facts) -> Iterator[str]:
    recovered = [cell for cell in facts.cells if cell.withheld]
    for outcome in ("released", "rejected"):
        cells = [c.name for c in recovered if "cara" in c.withheld and c.withheld["cara"].outcome == outcome]
        if cells:
            yield (
                f"A recovery withheld CARA's test in {counted(len(cells), 'cell')} ({some(cells)}). "
                f"Computed now from the opened bank, it would have {outcome} the repair."
            )
    if others := [t.outcome for cell in recovered for name, t in cell.withheld.items() if name != "cara"]:
        yield (
            f"Recoveries withheld {counted(len(others), 'test')} of other policies. Computed now, "
            f"{others.count('released'):,} would have released and {others.count('rejected'):,} rejected."
        )


def _repeats(facts: Facts) -> Iterator[str]:
    if total := sum(facts.repeats.values()):
        tested = facts.repeats.get("certification", 0)
        yield (
            f"{total:,} of the scenes repeat an earlier one, in its loads or its time. {tested:,} of those "
            "are in Certification"
        ) + (", whose tests count each as fresh evidence, and so overstate it." if tested else ".")


def _unused(facts: Facts) -> Iterator[str]:
    """Cutting a history into windows leaves a few steps over. More than that is the signer's choice."""
    if facts.data is None or facts.steps is None:
        return
    (used, stored), study = facts.steps, facts.study
    after = stored - max(
        span.stop for cell in study.cells.values() for span in spans.spans(study, cell).values()
    )
    if after >= facts.data.horizon or stored - used >= max(stored / 10, 2 * facts.data.horizon):
        yield f"The study uses {used:,} of its {stored:,} stored steps. The verdict says nothing of the rest."


def _broken(facts: Facts) -> Iterator[str]:
    broken = facts.fleet.already_broken if facts.fleet else ()
    for sentence in broken[:RULES_LISTED]:
        yield f"The placement already broke a rule, and may still. {sentence}"
    if len(broken) > RULES_LISTED:
        yield f"The placement already broke {counted(len(broken) - RULES_LISTED, 'more rule')}."


def warnings_on(facts: Facts) -> tuple[str, ...]:
    kinds = _harm, _escaped, _withheld, _repeats, _unused, _broken
    return tuple(sentence for kind in kinds for sentence in kind(facts))


def warnings_at(facts: Facts, now: int) -> tuple[str, ...]:
    """Old loads can be stamped as new. Their signer must then wait them out, or be seen by your clock."""
    stamps, later = facts.data.stamps if facts.data else None, facts.study.later
    if not (stamps and stamps.dated and later):
        return ()
    zone = 14 * 3600 * (stamps.kind == "wall")
    if stamps.origin + (later.first + later.steps - 1) * stamps.length <= 10**6 * (now + zone):
        return ()
    return ("By your clock, some later loads are stamped in the future: they were not measured then.",)
