"""The burdens before and after, and the tests of the repair."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import pairwise

from cara_audit.account.glossary import baseline, label, standing
from cara_audit.account.phrases import Real, moment, statistics, threshold
from cara_audit.facts.fleet import Certificate, Fleet, Means, Repair
from cara_audit.facts.study import BURDENS, MEASURES, Study
from cara_audit.report.formats import Bounded, Share, Table, Value
from cara_audit.report.page import table


def _sides(fleet: Fleet) -> Iterator[tuple[str, str, Means]]:
    """The key, the heading and the mean burdens of each placement that was replayed, bank by bank."""
    for role, name in (("certification", "test"), ("evaluation", "later")):
        if not ((seen := fleet.periods.get(role)) and seen.after):
            continue
        period = name.capitalize()
        if seen.today and fleet.necessary:
            yield f"{name}_today", f"{period}, today", seen.today
        before = "necessary moves" if fleet.necessary else "before"
        yield f"{name}_before", f"{period}, {before}", seen.baseline
        if role == "certification" or fleet.released:
            yield f"{name}_after", f"{period}, after", seen.after


def overload_table(fleet: Fleet) -> Table | None:
    if not (sides := list(_sides(fleet))):
        return None
    repair = isinstance(fleet, Repair)
    columns = {"endpoint": None, "meaning": "Burden", "standing": "Standing" if repair else None}
    columns |= {key: heading for key, heading, _ in sides}
    rows: list[list[Value]] = [
        [name, label(name), standing(fleet, name), *(Share.of(means[name]) for _, _, means in sides)]
        for name in MEASURES
    ]
    return table("overload", rows, columns, fleet=fleet, repair=repair, baseline=baseline(fleet))


def _tests(study: Study, fleet: Repair, test: Certificate) -> Table:
    level = study.settings.level
    # What decides comes first, since a phone shows only a few columns.
    values: dict[tuple[str, str], Sequence[Value]] = {
        ("endpoint", "Burden"): BURDENS,
        ("claimed", "Claimed"): [name in fleet.cell.claims for name in BURDENS],
        ("passes", "Passes"): test.passes,
    }
    if test.block_passes:
        values["block_passes", "Passes blocks"] = test.block_passes
    if study.settings.claims == "projected":
        values["no_worse", "No worse"] = [gain >= 0 for gain in test.gains[:4]]
    values["value", "Found"] = [Bounded(real.text, real.digits) for real in statistics(test.cells, level)]
    values["rule", "Passes with"] = [f"p at most {level:f}", *[f"wealth at least {threshold(level)}"] * 3]
    values["bet", "Bet"] = [None, *(Real(str(bet / 256), 3) for bet in fleet.bets)]
    rows = list(zip(*values.values(), strict=True))
    return table("certification", rows, dict(values.keys()), study=study, test=test)


def _blocks(study: Study, edges: Sequence[int], gains: Sequence[Sequence[int]]) -> Table:
    rows: list[tuple[Value, ...]] = []
    for k, (first, stop) in enumerate(pairwise(edges)):
        j, v, r, s = (burden[k] for burden in gains)
        when = moment(study, study.banks["certification"][0] + first * study.horizon)
        rows.append((k + 1, when, stop - first, j, v, r, Real.of(Fraction(s, 2**53))))
    return table("blocks", rows)


def test_tables(study: Study, fleet: Repair) -> Iterator[Table]:
    if test := fleet.test:
        yield _tests(study, fleet, test)
        yield _blocks(study, fleet.edges, test.block_gains or ())
