"""The burdens before and after, and the tests of the repair."""

from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise

from cara_audit.account.figures import Real, statistics, threshold
from cara_audit.account.glossary import baseline, label, standing
from cara_audit.account.periods import moment
from cara_audit.facts.fleet import Certificate, Fleet, Means, Repair
from cara_audit.facts.pictures import Pictures, Point
from cara_audit.facts.study import BURDENS, MEASURES, Study
from cara_audit.report.content import Bounded, Figure, Part, Share, Table, Value
from cara_audit.report.drawing import BLUE, GREEN, ORANGE, RIGHT, RULE, Axis, Canvas, Pen, numbered
from cara_audit.words import counted

_PENS = {"V": Pen(BLUE), "R": Pen(GREEN, 1.6, "7 2 2 2"), "S": Pen(ORANGE, 1.6, "5 3")}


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
    before = f"Before is {baseline(fleet)}"
    if fleet.necessary:
        before = "Today is today's placement, the necessary moves lead from it to the baseline"
    after = "the repair. The test is Certification; later is Evaluation, the newest loads."
    columns = {"endpoint": None, "meaning": "Burden", "standing": "Standing"}
    if not isinstance(fleet, Repair):
        after = "what is released" if fleet.released else "each ladder's first rung, which failed"
        after += (
            ". Shares are of the whole fleet's hosts in use, on the loads as they were, and only observed."
        )
        columns["standing"] = None
    columns |= {key: heading for key, heading, _ in sides}
    rows: list[list[Value]] = [
        [name, label(name), standing(fleet, name), *(Share.of(means[name]) for _, _, means in sides)]
        for name in MEASURES
    ]
    caption = f"Lower is better. {before}, and after is {after}"
    return Table("overload", "Overload before and after", caption, columns, rows)


def _tests(study: Study, fleet: Repair, test: Certificate) -> Table:
    level = study.settings.level
    caption = (
        f"The one test of the repair, on {counted(study.scenes['certification'], 'scene')}: "
        f"{test.incumbent_only:,} overloaded only without it, and {test.candidate_only:,} only with it; "
        "its level holds only if the scenes are independent. Each claimed burden must pass"
    )
    # What decides comes first, since a phone shows only a few columns.
    values: dict[tuple[str, str], Sequence[Value]] = {
        ("endpoint", "Burden"): BURDENS,
        ("claimed", "Claimed"): [name in fleet.cell.claims for name in BURDENS],
        ("passes", "Passes"): test.passes,
    }
    if test.block_passes:
        values["block_passes", "Passes blocks"] = test.block_passes
        caption += ", and pass the block test too"
    if study.settings.claims == "projected":
        values["no_worse", "No worse"] = [gain >= 0 for gain in test.gains[:4]]
        raw = "rose" if test.gains[4] < 0 else "did not rise"
        caption += f". No burden may be worse in total, nor the full size of overloads, which {raw}"
    values["value", "Found"] = [Bounded(real.text, real.digits) for real in statistics(test.cells, level)]
    values["rule", "Passes with"] = [f"p at most {level:f}", *[f"wealth at least {threshold(level)}"] * 3]
    values["bet", "Bet"] = [None, *(Real(str(bet / 256), 3) for bet in fleet.bets)]
    rows = list(zip(*values.values(), strict=True))
    return Table("certification", "The four tests", f"{caption}.", dict(values.keys()), rows)


def _blocks(study: Study, edges: Sequence[int], gains: Sequence[Sequence[int]]) -> Table:
    rows: list[tuple[Value, ...]] = []
    for k, (first, stop) in enumerate(pairwise(edges)):
        j, v, r, s = (burden[k] for burden in gains)
        when = moment(study, study.banks["certification"][0] + first * study.horizon)
        rows.append((k + 1, when, stop - first, j, v, r, Real.of(Fraction(s, 2**53))))
    caption = (
        "Neighbouring scenes of a history are alike, so one lucky stretch could carry the tests above. The "
        "test period is therefore cut in eight, and a claimed burden's gains must be steady enough to pass a "
        "t test across the eight. Each number is what the repair spared; below zero it did harm."
    )
    columns = {"block": "Block", "from": "From", "scenes": "Scenes", "J": "Scenes spared (J)"}
    columns |= {"V": "Host scenes spared (V)", "R": "Host steps spared (R)", "S": "Severity spared (S)"}
    return Table("blocks", "The block test", caption, columns, rows)


def _power_of_ten(exponent: Decimal) -> str:
    if abs(exponent) <= 4:
        return f"{Decimal(1).scaleb(exponent):,f}"
    return "10" + f"{exponent:f}".translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))


def _wealth(paths: Mapping[str, Sequence[Point]], level: Decimal) -> Figure:
    points = [point for path in paths.values() for point in path]
    needed = float((1 / level).log10())
    x = Axis(0, max(scenes for scenes, _ in points), 52, RIGHT - 6)
    y = Axis.around([needed, *(wealth for _, wealth in points)], 230, 50)
    canvas = Canvas(272)
    canvas.legend([*_PENS.items(), ("Needed to pass", RULE)])
    ticks = ((tick, _power_of_ten(tick)) for tick in y.ticks(6, whole=True))
    canvas.side_axis(x, y, ticks, "Wealth (log scale)")
    canvas.bottom_axis(x, y, numbered(x.ticks(whole=True)), "Certification scenes seen")
    canvas.level(x, y.at(needed), RULE)
    for name, path in paths.items():
        drawn = [(x.at(scenes), y.at(wealth)) for scenes, wealth in path]
        canvas.line(drawn, _PENS[name])
        canvas.dot(drawn[-1], _PENS[name].colour)
    caption = (
        "A wealth starts at 1, grows in scenes where the repair does better, and shrinks in others. "
        "Only its last value is tested."
    )
    return Figure("wealth", "Wealth paths", caption, canvas)


def test_parts(study: Study, fleet: Repair, pictures: Pictures) -> Iterator[Part]:
    if test := fleet.test:
        yield _tests(study, fleet, test)
        yield _blocks(study, fleet.edges, test.block_gains or ())
        yield _wealth(pictures.wealth, study.settings.level)
