"""The report of an operator's one cell."""

import functools
from collections.abc import Iterator
from fractions import Fraction

from cara_audit.engine.placement.relabel import named_moves, named_placement
from cara_audit.engine.run.study import Study
from cara_audit.engine.run.summary import advice_on, notes_on
from cara_audit.engine.stages.dossier import Dossier
from cara_audit.report import figures
from cara_audit.report.analysis import analysis_tables
from cara_audit.report.content import Content, Figure, Part, Statements, section
from cara_audit.report.findings import grounds, rivals
from cara_audit.report.hosts import host_parts, hosts_before
from cara_audit.report.reading import VerifiedReading
from cara_audit.report.table import Real, Source, tabulate
from cara_audit.report.wealth import wealth_path
from cara_audit.report.words import OUTCOMES, TERMS, TESTED, statistics, threshold
from cara_audit.verify.decision.endpoints import Scale
from cara_audit.words import counted


def _certification(reading: VerifiedReading, dossier: Dossier) -> Iterator[Part]:
    terminal, settings = dossier["decision"]["policies"]["cara"], dossier.cell.settings
    if (test := terminal["test"]) is None:
        return
    commitment, level = dossier["commit"]["policies"]["cara"], settings.level
    rules = [f"p at most {level:f}", *[f"wealth at least {threshold(level)}"] * 3]
    bets = [None, *(Real(str(plan / 256), 3) for plan in commitment["plans"])]
    yield tabulate(
        "certification",
        "The four tests",
        f"The one test of the repair, on {counted(settings.certification_scenes, 'scene')}: "
        f"{test['incumbent_only']:,} overloaded only without it, "
        f"and {test['candidate_only']:,} only with it; its level holds only if the scenes are independent.",
        {"endpoint": "Burden", "rule": "Passes with", "bet": "Bet", "value": "Found", "passes": "Passes"},
        zip(TESTED, rules, bets, statistics(test["cells"], level), test["passes"], strict=True),
    )
    rows = reading.certification_rows(dossier.cell.name)
    # A rejected action is in the entry too, but the terminal does not point to it.
    tested = dossier["decision"]["actions"].index(dossier["commit"]["actions"][commitment["action"]])
    s = dossier.scale
    scale = Scale(s.capacity, s.tolerance, s.hosts, s.horizon, s.kappa, Fraction(level))
    before, after = scale.profile(rows[0]), scale.profile(rows[tested])
    plans = enumerate(commitment["plans"], 1)
    paths = {TESTED[k]: wealth_path(scale.gains(k, before, after), plan) for k, plan in plans}
    caption = "Each wealth grows in scenes where the repair does better; only its last value is tested."
    yield Figure("wealth", "Wealth paths", caption, functools.partial(figures.wealth_paths, paths, 1 / level))


def _decision(reading: VerifiedReading, dossier: Dossier, moves: int) -> Iterator[str]:
    outcome, source = dossier["decision"]["policies"]["cara"]["outcome"], reading.registration["source"]
    cara, incumbent = reading.rows("policies")[:2]
    scenes = counted(dossier.cell.settings.evaluation_scenes, "Evaluation scene")
    if outcome == "released":
        size = f" It moves {moves:,} of {counted(len(source['vms']), 'VM')}." if source["placement"] else ""
        yield f"Released: {OUTCOMES[outcome]}.{size}"
        changes = (f"{key} from {Real(incumbent[key], 3)} to {Real(cara[key], 3)}" for key in TESTED)
        yield f"On {scenes} (descriptive), the repair takes {', '.join(changes)}."
    else:
        yield f"{'Your placement' if source['placement'] else 'The incumbent'} is kept: {OUTCOMES[outcome]}."
        burdens = (f"{key} {Real(incumbent[key], 3)}" for key in TESTED)
        yield f"On {scenes} (descriptive), it has {', '.join(burdens)}."
    if not source["placement"]:
        yield "No placement was given, so the incumbent is one that the run built, and there are no moves."
    yield from rivals(reading)


def fleet_content(reading: VerifiedReading, source: Source) -> Content:
    study, fleet, tables = Study(reading.design), reading.design.data, analysis_tables(reading)
    (cell,) = study.cells
    dossier = Dossier(cell, reading.texts(("model", "incumbent", "commit", "decision"), cell.name))
    placement = named_placement(fleet, dossier.terminal("cara"))
    moves, after = named_moves(fleet, placement), list(placement.values())
    before = hosts_before(fleet, dossier.incumbent, dossier.terminal("cara"), after)
    if fleet.placement:
        caption = "The moves from your placement to the repair, tested as a whole and in no particular order."
        change = tabulate("moves", "Moves", caption, {"vm": "VM", "from": "From", "to": "To"}, moves)
    else:
        caption = "The host of each VM in the final placement."
        change = tabulate(
            "placement", "Final placement", caption, {"vm": "VM", "host": "Host"}, placement.items()
        )
    caveats = (
        *notes_on(study)[len(fleet.notes) :],
        "A release compares two placements on scenes like these. It promises no service level, "
        "nothing under other loads, and nothing about the cost of migrating.",
    )
    return Content(
        "CARA fleet report",
        f"{counted(len(fleet.vms), 'VM')} on {counted(len(set(before)), 'host')}, at horizon {fleet.horizon}",
        source,
        (
            section(
                "Decision",
                Statements("findings", "", tuple(_decision(reading, dossier, len(moves)))),
                Statements("advice", "Why, and what would help", tuple(advice_on(study, reading))),
                Statements("caveats", "Caveats", caveats),
            ),
            section(
                "Placement",
                change,
                *host_parts(study.stored(cell, "evaluation"), before, after, dossier.scale),
            ),
            section("Certification", *_certification(reading, dossier)),
            section("Details", *map(tables.get, ("policies", "flow", "search", "geometry", "saturation"))),
            section("Data", Statements("notes", "The signer's notes on the input", fleet.notes)),
            grounds(reading),
        ),
        TERMS,
    )
