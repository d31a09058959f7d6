"""The burdens before and after, and the tests of the repair."""

import functools
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import pairwise

from cara_audit.report import figures
from cara_audit.report.content import Figure, Part
from cara_audit.report.fleet.lead import baseline
from cara_audit.report.fleet.periods import moment, stretch
from cara_audit.report.fleet.wealth import wealth_path
from cara_audit.report.reading import VerifiedReading
from cara_audit.report.table import Bounded, Real, ReportTable, Share, Value, tabulate
from cara_audit.report.words import PLAIN, TESTED, statistics, threshold
from cara_audit.verify.account.facts import Facts
from cara_audit.verify.account.fleet import Fleet
from cara_audit.verify.decision.outcome import MEASURES, CellOutcome, Comparison
from cara_audit.verify.record.entries import Certificate, Decision, Plans
from cara_audit.verify.record.registration import Data
from cara_audit.words import counted


def _standing(cell: CellOutcome, measure: str) -> str:
    if measure not in cell.claims or cell.certification is None:
        return "only observed"
    return "certified" if cell.outcome == "released" else "claimed, not certified"


def overload_table(cell: CellOutcome, fleet: Fleet) -> ReportTable | None:
    banks = {"Test": cell.certification, "Later": cell.evaluation}
    columns: dict[str, str | None] = {"endpoint": None, "meaning": "Burden", "standing": "Standing"}
    shown: list[tuple[tuple[int, ...], Comparison]] = []
    for title, sums in banks.items():
        if sums:
            sides = {"before": sums.before, "after": sums.after}
            if title == "Later" and cell.outcome != "released":
                del sides["after"]
            columns |= {f"{title.lower()}_{side}": f"{title}, {side}" for side in sides}
            shown += [(values, sums) for values in sides.values()]
    rows: Iterator[tuple[Value, ...]] = (
        (
            name,
            f"{PLAIN[name].removeprefix('the ').capitalize()} ({name})",
            _standing(cell, name),
            *(Share.of(Fraction(values[k], sums.units[k])) for values, sums in shown),
        )
        for k, name in enumerate(MEASURES)
    )
    caption = f"Lower is better. Before is {baseline(fleet)}, and after is the repair. "
    caption += "The test is Certification; later is Evaluation, which decides nothing."
    return tabulate("overload", "Overload before and after", caption, columns, rows) if shown else None


def _tests(facts: Facts, test: Certificate, plans: Plans) -> ReportTable:
    settings, cell = facts.study.settings, facts.cells[0]
    rules = [f"p at most {settings.level:f}", *[f"wealth at least {threshold(settings.level)}"] * 3]
    bets, found = (
        [None, *(Real(str(plan / 256), 3) for plan in plans)],
        statistics(test.cells, settings.level),
    )
    columns = {
        "endpoint": "Burden",
        "rule": "Passes with",
        "bet": "Bet",
        "value": "Found",
        "passes": "Passes",
    }
    caption = (
        f"The one test of the repair, on {counted(settings.certification_scenes, 'scene')}: "
        f"{test.incumbent_only:,} overloaded only without it, and {test.candidate_only:,} only with it; "
        "its level holds only if the scenes are independent."
    )
    if facts.study.format == 1:
        rows = zip(TESTED, rules, bets, found, test.passes, strict=True)
        return tabulate("certification", "The four tests", caption, columns, rows)
    # What decides comes first, since a phone shows only a few columns.
    by_column: dict[str, Sequence[Value]] = {
        "endpoint": TESTED,
        "claimed": [name in cell.claims for name in TESTED],
        "passes": test.passes,
    }
    caption += " Each claimed burden must pass"
    if test.block_passes:
        by_column["block_passes"] = test.block_passes
        caption += ", and pass the block test too"
    if settings.claims == "projected":
        by_column["no_worse"] = [gain >= 0 for gain in test.gains[:4]]
        raw = "rose" if test.gains[4] < 0 else "did not rise"
        caption += f". No burden may be worse in total, nor the full size of overloads, which {raw}"
    by_column |= {"value": [Bounded(real.text, real.digits) for real in found], "rule": rules, "bet": bets}
    columns |= {"claimed": "Claimed", "block_passes": "Passes blocks", "no_worse": "No worse"}
    table = zip(*by_column.values(), strict=True)
    return tabulate(
        "certification", "The four tests", f"{caption}.", {k: columns[k] for k in by_column}, table
    )


def _blocks(facts: Facts, source: Data, test: Certificate) -> ReportTable | None:
    cell, start = facts.cells[0], stretch(facts.study, "certification").start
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
    cell, rows = reading.facts.cells[0], reading.burdens(decision)
    # A rejected action is in the entry too, but the terminal does not point to it.
    before, after = (cell.scale.profile(rows[k]) for k in (0, decision.actions.index(cell.committed())))
    paths = {
        TESTED[k]: wealth_path(cell.scale.gains(k, before, after), plan) for k, plan in enumerate(plans, 1)
    }
    caption = (
        "A wealth starts at 1, grows in scenes where the repair does better, and shrinks in others. "
        "Only its last value is tested."
    )
    draw = functools.partial(figures.wealth_paths, paths, 1 / reading.study.settings.level)
    return Figure("wealth", "Wealth paths", caption, draw)


def test_parts(reading: VerifiedReading, source: Data) -> Iterator[Part | None]:
    facts, cell = reading.facts, reading.facts.cells[0]
    plans = cell.commit.policies["cara"].plans
    if cell.decision and plans and (test := cell.decision.policies["cara"].test):
        yield _tests(facts, test, plans)
        yield _blocks(facts, source, test)
        yield _wealths(reading, cell.decision, plans)
