"""What passes every check, and should still make a reader pause."""

from collections.abc import Iterator

from cara_audit.account.figures import percent
from cara_audit.account.glossary import in_words
from cara_audit.account.harm import harms
from cara_audit.account.periods import duration
from cara_audit.verify.account.case import Case, case_of
from cara_audit.verify.account.facts import Facts
from cara_audit.verify.decision.outcome import CellOutcome
from cara_audit.verify.record import spans
from cara_audit.verify.record.entries import Later
from cara_audit.words import counted, listed, some

_MILLION = 10**6  # stamps count millionths of a second
_WEEK = 7 * 86400
_WIDEST_ZONE = 14 * 3600


def _of(cells: list[CellOutcome], released: list[CellOutcome]) -> str:
    names = some([cell.name for cell in cells], 3)
    return f"In {len(cells):,} of the {counted(len(released), 'released cell')} ({names})"


def _harm_in_cells(facts: Facts) -> Iterator[str]:
    released = [cell for cell in facts.cells if cell.outcome == "released"]
    if heavier := [cell for cell in released if cell.certification and "raw" in cell.certification.worse]:
        yield f"{_of(heavier, released)}, the release has more raw overload on Certification."
    if worse := [cell for cell in released if cell.evaluation and cell.evaluation.worse]:
        yield f"{_of(worse, released)}, the release is worse on Evaluation in some burden."


def _escaped(case: Case) -> Iterator[str]:
    """The signer chooses the kind of source and the format, and with them which tests a release faces."""
    if case.study.format == 1 and case.today:
        yield "This ledger takes all hosts as alike, and its moves keep no limit, rule or order."
    if not case.released:
        return
    if case.cell.uneven:
        why = "it is in format 1" if case.source.kind == "history" else "it calls its scenes independent"
        yield (
            "The release would fail the block test that a history must pass, on "
            f"{in_words(case.cell.uneven)}. This ledger is spared that test because {why}."
        )
    if case.study.format == 1:
        yield (
            "This release is in format 1, which has no block test, and no names in its digest. New runs "
            "write a later format, and nothing in a ledger shows that it is old."
        )
    if case.cell.evaluation is None and case.study.scenes("evaluation"):
        yield "The ledger stops before its Evaluation, which may show that the release did harm."


def _withheld(facts: Facts) -> Iterator[str]:
    recovered = [cell for cell in facts.cells if cell.withheld]
    for outcome in ("released", "rejected"):
        cells = [c.name for c in recovered if "cara" in c.withheld and c.withheld["cara"].outcome == outcome]
        if cells:
            yield (
                f"A recovery withheld CARA's test in {counted(len(cells), 'cell')} ({some(cells)}). "
                f"Computed now from the opened bank, it would have {outcome} what was committed."
            )
    if others := [t.outcome for cell in recovered for name, t in cell.withheld.items() if name != "cara"]:
        yield (
            f"Recoveries withheld {counted(len(others), 'test')} of other policies. Computed now, "
            f"{others.count('released'):,} would have released and {others.count('rejected'):,} rejected."
        )


def repeated_scenes(facts: Facts) -> Iterator[str]:
    if not (total := sum(facts.repeats.values())):
        return
    where = "None of those is in Certification."
    if tested := facts.repeats.get("certification"):
        where = f"The test counts the {tested:,} in Certification as fresh evidence, and so overstates it."
    yield f"{total:,} of the scenes repeat an earlier one, in its loads or its time. {where}"


def _stale_steps(case: Case) -> Iterator[str]:
    if case.source.kind != "history" or not case.tested:
        return
    stale = case.stale("certification")
    found = []
    if stale.repeated:
        found.append(f"{stale.repeated:,} repeat an earlier step in every VM")
    if stale.idle:
        found.append(f"{stale.idle:,} have no load at all")
    if found:
        yield (
            f"Of the test's {counted(stale.steps, 'step')}, {listed(found)}. Steps that were copied or "
            "filled in are no evidence, and can hide overloads: `verify --loads` tests again on your own "
            "record."
        )


def _changed_fleet(case: Case, later: Later) -> Iterator[str]:
    if later.gone:
        history = range(case.source.steps)
        vms = [gone.vm for gone in later.gone]
        share = case.observed.total(history, vms) / max(case.observed.total(history), 1)
        yield (
            f"Gone from the later loads, so counted as idle: {counted(len(vms), 'VM')} with "
            f"{percent(share)} of the history's load ({some([case.source.vms[vm] for vm in vms])})."
        )
    if later.added:
        added = sum(vm.load for vm in later.added)
        share = added / max(added + case.observed.total(case.steps("certification")), 1)
        heaviest = sorted(later.added, key=lambda vm: -vm.load)
        yield (
            f"New in the later loads, and left out of the test: {counted(len(heaviest), 'VM')} with "
            f"{percent(share)} of that period's load, by the signer's word "
            f"({some([vm.name for vm in heaviest])})."
        )
    if later.filled:
        yield (
            f"The later file lacked {later.filled:,} of its {later.steps * len(case.source.vms):,} loads, by "
            "the signer's count, and a rule for reading it supplied them."
        )


def _short_span(case: Case) -> Iterator[str]:
    stamps = case.source.stamps
    if not (case.source.ahead and case.cell.commit.bank and stamps and stamps.kind != "step"):
        return
    steps = case.settings.certification_scenes * case.source.horizon
    # A week need not be a whole number of scenes.
    if (steps + case.source.horizon) * stamps.length <= _WEEK * _MILLION:
        yield (
            f"The test's span is {duration(case.source, steps)}, shorter than a week. It says nothing of the "
            "other hours and days, when load may differ: --ahead 7d covers them."
        )


def _unused(facts: Facts) -> Iterator[str]:
    """Cutting a history into windows leaves a few steps over. More than that is the signer's choice."""
    if facts.data is None or facts.steps is None:
        return
    used, stored = facts.steps
    study = facts.study
    last = max(span.stop for cell in study.cells.values() for span in spans.spans(study, cell).values())
    if stored - last >= facts.data.horizon or stored - used >= max(stored / 10, 2 * facts.data.horizon):
        yield f"The study uses {used:,} of its {stored:,} stored steps. The verdict says nothing of the rest."


def _stamped_after(facts: Facts, seconds: int) -> bool:
    """Whether the last of the later loads is stamped after this time."""
    stamps = facts.data.stamps if facts.data else None
    later = facts.study.later
    if not (stamps and stamps.dated and later):
        return False
    if stamps.kind == "wall":
        seconds += _WIDEST_ZONE
    return stamps.origin + (later.first + later.steps - 1) * stamps.length > seconds * _MILLION


def _closed_early(facts: Facts) -> Iterator[str]:
    if facts.closed_at is not None and _stamped_after(facts, facts.closed_at):
        yield (
            "Some later loads were stamped in the future when the ledger was closed, by its own clock: they "
            "were not measured at the times that they bear."
        )


def warnings_on(facts: Facts) -> tuple[str, ...]:
    """Those that depend on the ledger alone."""
    found = []
    if case := case_of(facts):
        found += [*harms(case), *_escaped(case), *_short_span(case), *_stale_steps(case)]
        if case.study.later:
            found += _changed_fleet(case, case.study.later)
    else:
        found += _harm_in_cells(facts)
    return (*found, *_closed_early(facts), *_withheld(facts), *repeated_scenes(facts), *_unused(facts))


def warnings_at(facts: Facts, now: int) -> tuple[str, ...]:
    """The closing time is the signer's word, so the reader's clock is asked too."""
    if any(_closed_early(facts)) or not _stamped_after(facts, now):
        return ()
    return ("By your clock, some later loads are stamped in the future: they were not measured then.",)
