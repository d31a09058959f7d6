"""What passes every check, and should still make a reader pause."""

from collections.abc import Iterator

from cara_audit.account.glossary import in_words
from cara_audit.account.harm import harms, over_budget
from cara_audit.account.phrases import Said, duration, percent, said
from cara_audit.facts.consolidation import Consolidation
from cara_audit.facts.fleet import Fleet
from cara_audit.facts.ledger import Facts
from cara_audit.facts.study import MILLION, Study
from cara_audit.words import counted, some

_TIES = 0.01  # the share of steps or scenes that may repeat unremarked
_WEEK = 7 * 86400
_WIDEST_ZONE = 14 * 3600


def _harm_in_cells(facts: Facts) -> Iterator[Said]:
    released = [cell for cell in facts.cells if cell.outcome == "released"]
    heavier = [cell.name for cell in released if "raw" in cell.worse_in_test]
    worse = [cell.name for cell in released if cell.worse_later]
    for code, cells, harm in (
        ("heavier", heavier, "has more raw overload on Certification"),
        ("worse-later", worse, "is worse on Evaluation in some burden"),
    ):
        if cells:
            where = f"In {len(cells):,} of the {counted(len(released), 'released cell')} ({some(cells, 3)})"
            yield said(code, f"{where}, the release {harm}.", cells=cells)


def _escaped(study: Study, fleet: Fleet, uneven: tuple[str, ...]) -> Iterator[Said]:
    """The signer chooses the kind of source and the format, and with them which tests a release faces."""
    if study.format == 1 and fleet.today:
        text = "This ledger takes all hosts as alike, and its moves keep no limit, rule or order."
        yield said("no-rules", text)
    if not fleet.released:
        return
    if study.format == 3 and isinstance(fleet, Consolidation):
        yield from over_budget(fleet)
    if uneven:
        why = "it is in format 1" if study.kind == "history" else "it calls its scenes independent"
        text = (
            f"The release would fail the block test that a history must pass, on {in_words(uneven)}. This "
            f"ledger is spared that test because {why}."
        )
        yield said("spared-blocks", text, burdens=uneven)
    if study.format == 1:
        text = (
            "This release is in format 1, which has no block test, and no names in its digest. New runs "
            "write a later format, and nothing in a ledger shows that it is old."
        )
        yield said("format-1", text)
    if study.scenes["evaluation"] and "evaluation" not in fleet.periods:
        text = "The ledger stops before its Evaluation, which may show that the release did harm."
        yield said("evaluation-cut", text)


def _withheld(facts: Facts) -> Iterator[Said]:
    for outcome in ("released", "rejected"):
        if cells := [cell.name for cell in facts.cells if cell.withheld.get("cara") == outcome]:
            text = (
                f"A recovery withheld CARA's test in {counted(len(cells), 'cell')} ({some(cells)}). "
                f"Computed now from the opened bank, it would have {outcome} what was committed."
            )
            yield said("withheld", text, cells=cells, outcome=outcome)
    if others := [found for cell in facts.cells for name, found in cell.withheld.items() if name != "cara"]:
        text = (
            f"Recoveries withheld {counted(len(others), 'test')} of other policies. Computed now, "
            f"{others.count('released'):,} would have released and {others.count('rejected'):,} rejected."
        )
        yield said("withheld-others", text, outcomes=others)


def _beyond_chance(count: int, total: int) -> bool:
    """Rounded loads of a few VMs tie now and then."""
    return count > max(1, total * _TIES)


def _repeats(facts: Facts) -> Iterator[Said]:
    """Whole scenes that repeat or, failing that, steps of the test."""
    study = facts.study
    tested = facts.repeats.get("certification", 0)
    size = study.scenes["certification"]
    total = sum(facts.repeats.values())
    if scenes := _beyond_chance(tested, size) or _beyond_chance(total, sum(study.scenes.values())):
        where = f"The test counts the {tested:,} in Certification as fresh evidence, and so overstates it."
        text = f"{total:,} of the scenes repeat an earlier one, in its loads or its time. "
        text += where if tested else "None of those is in Certification."
        yield said("repeated-scenes", text, scenes=total, tested=tested)
    if (fleet := facts.fleet) is None:
        return
    untold = fleet.repeated_steps + fleet.idle_steps - (tested * study.horizon if scenes else 0)
    if _beyond_chance(untold, size * study.horizon):
        text = (
            f"Of the test's {counted(size * study.horizon, 'step')}, {fleet.repeated_steps:,} repeat an "
            f"earlier step in every VM and {fleet.idle_steps:,} have no load at all. Such steps are no "
            "evidence, and can hide overloads: `verify --loads` tests again on your own record."
        )
        yield said("stale-steps", text, repeated=fleet.repeated_steps, idle=fleet.idle_steps)


def _changed_fleet(study: Study, fleet: Fleet) -> Iterator[Said]:
    """Of format 3, which had no stand-ins."""
    if gone := fleet.gone:
        text = (
            f"Gone from the later loads, so counted as idle: {counted(len(gone.vms), 'VM')} with "
            f"{percent(gone.share)} of the history's load ({some(gone.vms)})."
        )
        yield said("gone", text, vms=gone.vms, share=gone.share)
    if added := fleet.added:
        text = (
            f"New in the later loads, and left out of the test: {counted(len(added.vms), 'VM')} with "
            f"{percent(added.share)} of that period's load, by the signer's word ({some(added.vms)})."
        )
        yield said("added", text, vms=added.vms, share=added.share)
    if (later := study.later) and later.filled:
        text = (
            f"The later file lacked {later.filled:,} of its {later.steps * study.vms:,} loads, by the "
            "signer's count, and a rule for reading it supplied them."
        )
        yield said("filled", text, loads=later.filled)


def _restless(study: Study, fleet: Fleet) -> Iterator[Said]:
    if (vms := fleet.restless) and study.kind == "history":
        text = (
            f"The ledger has {counted(len(vms), 'VM')} as stopped, yet with load in the last step of its "
            f"history: {some(vms)}. Make sure that they are stopped before you move them offline."
        )
        yield said("stopped-with-load", text, vms=vms)


def _short_span(study: Study, fleet: Fleet) -> Iterator[Said]:
    if not (study.ahead and (fleet.waiting or fleet.tested) and study.stamps and study.stamps.kind != "step"):
        return
    if study.format >= 4 and isinstance(fleet, Consolidation):
        return  # there it is the doubt short-history
    steps = study.scenes["certification"] * study.horizon
    # A week need not be a whole number of scenes.
    if (steps + study.horizon) * study.stamps.length <= _WEEK * MILLION:
        text = (
            f"The test's span is {duration(study, steps)}, shorter than a week. It says nothing of the other "
            "hours and days, when load may differ: --ahead 7d covers them."
        )
        yield said("short-span", text, steps=steps)


def _unused(study: Study) -> Iterator[Said]:
    """Cutting a history into windows leaves a few steps over. More than that is the signer's choice."""
    used = study.steps_used
    stored = study.steps_stored
    if stored - study.steps_reached >= study.horizon or stored - used >= max(stored / 10, 2 * study.horizon):
        text = (
            f"The study uses {used:,} of its {stored:,} stored steps. The verdict says nothing of the rest."
        )
        yield said("unused-steps", text, used=used, stored=stored)


def _stamped_after(study: Study, seconds: int | None) -> bool:
    """Whether the last of the later loads is stamped after this time."""
    if not (study.stamps and study.stamps.dated and study.later) or seconds is None:
        return False
    if study.stamps.kind == "wall":
        seconds += _WIDEST_ZONE
    return study.stamps.at(study.later.first + study.later.steps - 1) > seconds * MILLION


def warnings_on(facts: Facts) -> Iterator[Said]:
    """Those that depend on the ledger alone."""
    study = facts.study
    if fleet := facts.fleet:
        yield from harms(fleet)
        yield from _escaped(study, fleet, facts.cells[0].uneven)
        yield from _restless(study, fleet)
        yield from _short_span(study, fleet)
        yield from _changed_fleet(study, fleet)
    else:
        yield from _harm_in_cells(facts)
    if _stamped_after(study, facts.closed_at):
        text = (
            "Some later loads were stamped in the future when the ledger was closed, by its own clock: they "
            "were not measured at the times that they bear."
        )
        yield said("future-loads", text, clock="signer")
    yield from _withheld(facts)
    yield from _repeats(facts)
    yield from _unused(study)


def warnings_at(facts: Facts, now: int) -> Iterator[Said]:
    """The closing time is the signer's word, so the reader's clock is asked too."""
    if _stamped_after(facts.study, now) and not _stamped_after(facts.study, facts.closed_at):
        text = "By your clock, some later loads are stamped in the future: they were not measured then."
        yield said("future-loads", text, clock="reader")
