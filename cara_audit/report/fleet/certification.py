"""The burdens before and after, and the tests of the repair."""

import functools
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import pairwise

from cara_audit.account.glossary import baseline, label, standing
from cara_audit.account.periods import moment, stretch
from cara_audit.report import figures
from cara_audit.report.content import Figure, Part
from cara_audit.report.fleet.wealth import wealth_path
from cara_audit.report.reading import VerifiedReading
from cara_audit.report.table import Bounded, Real, ReportTable, Share, Value, tabulate
from cara_audit.report.words import statistics, threshold
from cara_audit.verify.account.case import Case
from cara_audit.verify.account.facts import Facts
from cara_audit.verify.decision.outcome import MEASURES
from cara_audit.verify.record.entries import BURDENS, Certificate, Decision, Plans
from cara_audit.verify.record.registration import Data
from cara_audit.words import counted

_PERIODS = {"certification": "Test", "evaluation": "Later"}
_TEST_COLUMNS = {
    "endpoint": "Burden",
    "claimed": "Claimed",
    "passes": "Passes",
    "block_passes": "Passes blocks",
    "no_worse": "No worse",
    "value": "Found",
    "rule": "Passes with",
    "bet": "Bet",
}


def _sides(case: Case, role: str) -> Iterator[tuple[str, str, dict[str, float]]]:
    """The key, the heading and the mean burdens of each placement that was replayed on a bank."""
    if (pair := case.compared(role)) is None:
        return
    before, after = pair
    if case.today and case.fleet.incumbent.moves:
        yield "today", "today", case.means(case.today, role)
        yield "before", "necessary moves", before
    else:
        yield "before", "before", before
    if role == "certification" or case.released:
        yield "after", "after", after


def _overload_caption(case: Case) -> str:
    after = "the repair"
    if case.ladder:
        after = "the released rung" if case.released else "the first rung, which failed"
    before = f"Before is {baseline(case.fleet)}"
    if case.fleet.incumbent.moves:
        before = "Today is today's placement, the necessary moves lead from it to the baseline"
    ending = "The test is Certification; later is Evaluation, which decides nothing."
    if case.ladder:
        ending = "Shares are of the hosts in use, and every figure here is only observed."
    return f"Lower is better. {before}, and after is {after}. {ending}"


def overload_table(case: Case) -> ReportTable | None:
    columns = {"endpoint": None, "meaning": "Burden", "standing": None if case.ladder else "Standing"}
    shown = []
    for role, period in _PERIODS.items():
        for key, heading, means in _sides(case, role):
            columns[f"{period.lower()}_{key}"] = f"{period}, {heading}"
            shown.append(means)
    if not shown:
        return None
    rows: list[tuple[Value, ...]] = [
        (name, label(name), standing(case.cell, name), *(Share.of(means[name]) for means in shown))
        for name in MEASURES
    ]
    return tabulate("overload", "Overload before and after", _overload_caption(case), columns, rows)


def _tests(facts: Facts, test: Certificate, plans: Plans) -> ReportTable:
    settings = facts.study.settings
    rules = [f"p at most {settings.level:f}", *[f"wealth at least {threshold(settings.level)}"] * 3]
    bets = [None, *(Real(str(plan / 256), 3) for plan in plans)]
    found = statistics(test.cells, settings.level)
    caption = (
        f"The one test of the repair, on {counted(settings.certification_scenes, 'scene')}: "
        f"{test.incumbent_only:,} overloaded only without it, and {test.candidate_only:,} only with it; "
        "its level holds only if the scenes are independent."
    )
    values: dict[str, Sequence[Value]] = {"endpoint": BURDENS}
    if facts.study.format == 1:
        values |= {"rule": rules, "bet": bets, "value": found, "passes": test.passes}
    else:
        # What decides comes first, since a phone shows only a few columns.
        values |= {"claimed": [name in facts.cells[0].claims for name in BURDENS], "passes": test.passes}
        caption += " Each claimed burden must pass"
        if test.block_passes:
            values["block_passes"] = test.block_passes
            caption += ", and pass the block test too"
        if settings.claims == "projected":
            values["no_worse"] = [gain >= 0 for gain in test.gains[:4]]
            raw = "rose" if test.gains[4] < 0 else "did not rise"
            caption += f". No burden may be worse in total, nor the full size of overloads, which {raw}"
        caption += "."
        values |= {"value": [Bounded(real.text, real.digits) for real in found], "rule": rules, "bet": bets}
    columns = {key: _TEST_COLUMNS[key] for key in values}
    return tabulate("certification", "The four tests", caption, columns, zip(*values.values(), strict=True))


def _blocks(facts: Facts, source: Data, test: Certificate) -> ReportTable | None:
    cell = facts.cells[0]
    start = stretch(facts.study, "certification").start
    if not (test.block_gains and cell.commit.blocks):
        return None
    rows: list[tuple[Value, ...]] = []
    for k, (first, stop) in enumerate(pairwise(cell.commit.blocks.edges)):
        j, v, r, s = (gains[k] for gains in test.block_gains)
        when = moment(facts.study, source, start + first * source.horizon)
        rows.append((k + 1, when, stop - first, j, v, r, Real.of(Fraction(s, 2**53))))
    caption = (
        "Neighbouring scenes of a history are alike, so one lucky stretch could carry the tests above. The "
        "test period is therefore cut in eight, and a claimed burden's gains must be steady enough to pass a "
        "t test across the eight. Each number is what the repair spared; below zero it did harm."
    )
    columns = {"block": "Block", "from": "From", "scenes": "Scenes", "J": "Scenes spared (J)"}
    columns |= {"V": "Host scenes spared (V)", "R": "Host steps spared (R)", "S": "Severity spared (S)"}
    return tabulate("blocks", "The block test", caption, columns, rows)


def _wealths(reading: VerifiedReading, decision: Decision, plans: Plans) -> Figure:
    cell = reading.facts.cells[0]
    rows = reading.burdens(decision)
    # A rejected action is in the entry too, but the terminal does not point to it.
    before, after = (cell.scale.profile(rows[k]) for k in (0, decision.actions.index(cell.committed())))
    paths = {
        BURDENS[k]: wealth_path(cell.scale.gains(k, before, after), plan) for k, plan in enumerate(plans, 1)
    }
    caption = (
        "A wealth starts at 1, grows in scenes where the repair does better, and shrinks in others. "
        "Only its last value is tested."
    )
    draw = functools.partial(figures.wealth_paths, paths, 1 / reading.study.settings.level)
    return Figure("wealth", "Wealth paths", caption, draw)


def test_parts(reading: VerifiedReading, case: Case) -> Iterator[Part | None]:
    """A repair's tests. Those of a consolidation are in its ladder."""
    decision = case.cell.decision
    plans = case.cell.commit.policies["cara"].plans
    if decision and plans and (test := decision.policies["cara"].test):
        yield _tests(case.facts, test, plans)
        yield _blocks(case.facts, case.source, test)
        yield _wealths(reading, decision, plans)
