"""A fleet's page, part by part."""

from cara_audit.account import lead, moves, terms
from cara_audit.account.advice import advice
from cara_audit.account.breaches import worded
from cara_audit.account.glossary import defined
from cara_audit.account.periods import duration, ends
from cara_audit.account.studies import rivals
from cara_audit.facts.consolidation import Consolidation
from cara_audit.facts.fleet import Fleet, Repair
from cara_audit.facts.ledger import Facts
from cara_audit.facts.pictures import Pictures
from cara_audit.facts.study import MEASURES, Study
from cara_audit.report.analysis import analysis_tables
from cara_audit.report.content import Content, Sections, Statements, Table, opening, trust
from cara_audit.report.fleet.certification import overload_table, test_parts
from cara_audit.report.fleet.hosts import hosts_table, limits_table
from cara_audit.report.fleet.ladder import ladder_parts
from cara_audit.report.fleet.timeline import load_figures
from cara_audit.words import counted

_SCOPE = (
    "Every placement is replayed on the same recorded loads; no VM had to move for that.",
    "A release promises no service level, and says nothing of other loads or of the cost of migrating.",
    "The ledger holds these loads and names, and this report the names: share both as such.",
)
_LATER_USES = {"certification": "the one test", "evaluation": "a later look"}
_REPAIR_USES = {
    "fit": "fitting the model",
    "search": "finding repairs",
    "cover": "shortlisting them",
    "route": "choosing one",
    "guard": "looking for harm",
}


def _moves(fleet: Fleet) -> Table:
    """Or the placement itself, if there was none to move from."""
    if fleet.today is None:
        caption = "The host of each VM in the final placement."
        homes = list(fleet.plan.placement.items())
        return Table("placement", "Final placement", caption, {"vm": "VM", "host": "Host"}, homes)
    columns = {"vm": "VM", "from": "From", "to": "To"}
    steps = [(move.vm, move.source, move.target, moves.remark(move, fleet)) for move in fleet.plan.moves]
    if fleet.rules is None:
        caption = "The moves from your placement to the repair, tested as a whole and in no particular order."
        return Table("moves", "Moves", caption, columns, [step[:3] for step in steps])
    said = [moves.order(fleet), *moves.parted(fleet), "Only the final placement was tested."]
    headings = {"step": "Step", **columns, "note": "Note" if any(step[3] for step in steps) else None}
    rows = [(k, *step) for k, step in enumerate(steps, 1)]
    return Table("moves", f"{moves.title(fleet)}, in order", " ".join(said), headings, rows)


def _supplied(fleet: Fleet) -> Table:
    rows = [
        (vm, "later" if part.later else "history", like)
        for part in fleet.supplied
        for vm, like in (*part.stand_ins.items(), *dict.fromkeys(part.strays).items())
    ]
    caption = "The VMs that took a stand-in. Those with none have loads, but are not in the placement."
    return Table("supplied", "Stand-ins", caption, {"vm": "VM", "loads": "In", "like": "Stand-in"}, rows)


def _rules(fleet: Fleet) -> Table:
    rows = [
        (
            terms.RULES[rule.kind].partition("{label}")[0],
            rule.label,
            ", ".join(rule.vms),
            ", ".join(rule.hosts),
        )
        for rule in (fleet.rules.named if fleet.rules else ())
    ]
    caption = "A label says, in the signer's words, where a rule came from."
    columns = {"rule": "Rule", "origin": "Label", "vms": "VMs", "hosts": "Hosts"}
    return Table("rules", "What each rule names", caption, columns, rows)


def _periods(study: Study, fleet: Fleet) -> Table:
    uses = (_REPAIR_USES if isinstance(fleet, Repair) else {study.learnt: "finding the rungs"}) | _LATER_USES
    learnt_from = (*_REPAIR_USES, "learning") if study.settings.learning_scenes else ("fit", "search")
    rows = [
        (role.capitalize(), uses[role], role not in learnt_from, study.scenes[role], *ends(study, *span))
        for role, span in study.banks.items()
        if role in uses
    ]
    caption = f"The study uses {study.steps_used:,} of its {study.steps_stored:,} stored steps."
    if study.settings.learning_scenes and isinstance(fleet, Repair):
        caption += " The stages before the test all read the same scenes, so not even Guard is held out."
    if study.stamps and study.stamps.dated:
        zone = ", in no stated zone" if study.stamps.kind == "wall" else ""
        caption += f" Times are the signer's word{zone}."
    columns = {"stage": "Stage", "use": "Used for", "held_out": "Held out", "scenes": "Scenes"}
    columns |= {"from": "From", "until": "Until"}
    return Table("periods", "Which loads were used for what", caption, columns, rows)


def fleet_content(facts: Facts, fleet: Repair | Consolidation, pictures: Pictures) -> Content:
    study = facts.study
    findings = [*lead.findings(facts), *terms.departed(study)]
    if isinstance(fleet, Repair):
        title, words = "CARA fleet report", ["incumbent", "claimed", "cell"]
        ladder, tests, tables = [], list(test_parts(study, fleet, pictures)), analysis_tables(facts)
    else:
        title, words = "CARA consolidation report", ["budget", "rung"]
        ladder, tests, tables = list(ladder_parts(study, fleet)), [], {}
    sections: Sections = {
        "Decision": [
            *opening(facts, findings),
            Statements("advice", "Why, and the next step", list(advice(facts))),
        ],
        "Ladder": ladder,
        "Hosts": [
            *load_figures(study, pictures),
            hosts_table(study, fleet, pictures),
            limits_table(study, fleet, pictures),
        ],
        "Overload": [overload_table(fleet)],
        "Moves" if fleet.plan.moves else "Placement": [_moves(fleet)],
        "Rules": [
            Statements("held", "", [f"Held to: {terms.held_to(study, fleet)}."]),
            _rules(fleet),
            Statements(
                "broken", "Rules that were already broken", list(map(worded, fleet.already_broken)), "warning"
            ),
        ],
        "Test": [*tests, _periods(study, fleet), _supplied(fleet), Statements("caveats", "Scope", _SCOPE)],
        "Trust": trust(facts),
        "Details": [
            Statements("rivals", "Other policies", list(rivals(facts))),
            *map(tables.get, ("policies", "flow", "search", "geometry", "saturation")),
        ],
    }
    if fleet.necessary:
        words.append("necessary moves")
    glossary = defined(
        "overload", "scene", "Certification", "Evaluation", *words, "burden", *MEASURES, "kappa"
    )
    size = f"{counted(study.vms, 'VM')} on {counted(len(fleet.hosts), 'host')}"
    subtitle = f"{size}. Load is judged in scenes of {duration(study, study.horizon)} each."
    return Content(title, subtitle, sections, glossary)
