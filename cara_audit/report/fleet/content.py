"""A fleet's page, part by part."""

from cara_audit.account import lead, moves, terms
from cara_audit.account.advice import advice
from cara_audit.account.phrases import ends
from cara_audit.account.studies import rivals
from cara_audit.account.terms import worded
from cara_audit.facts.consolidation import Consolidation
from cara_audit.facts.fleet import Fleet, Repair
from cara_audit.facts.ledger import Facts
from cara_audit.facts.pictures import Pictures
from cara_audit.facts.study import Study
from cara_audit.report.fleet.certification import overload_table, test_tables
from cara_audit.report.fleet.hosts import hosts_table, limits_table, load_figures
from cara_audit.report.fleet.ladder import ladder_figures, ladder_tables
from cara_audit.report.formats import Table, Term
from cara_audit.report.page import LAYOUTS, Content, draw, table
from cara_audit.report.study import analysis_tables

_LATER_USES = {"certification": "the one test", "evaluation": "a later look"}
_REPAIR_USES = LAYOUTS["periods"]["repair"]


def _moves(fleet: Fleet) -> Table:
    """Or the placement itself, if there was none to move from."""
    if fleet.today is None:
        return table("placement", list(fleet.plan.placement.items()))
    if fleet.rules is None:
        steps = [(move.vm, move.source, move.target) for move in fleet.plan.moves]
        return table("moves", steps, {"vm": "VM", "from": "From", "to": "To"}, said=None)
    rows = [
        (k, move.vm, move.source or Term("", moves.source(move)), move.target, moves.remark(move, fleet))
        for k, move in enumerate(fleet.plan.moves, 1)
    ]
    said = [moves.order(fleet), *moves.parted(fleet)]
    return table("moves", rows, title=moves.title(fleet), said=said).without_blanks()


def _supplied(fleet: Fleet) -> Table:
    rows = [
        (vm, "later" if part.later else "history", like)
        for part in fleet.supplied
        for vm, like in (*part.stand_ins.items(), *dict.fromkeys(part.strays).items())
    ]
    return table("supplied", rows)


def _rules(fleet: Fleet) -> Table:
    rows = []
    for rule in fleet.rules.named if fleet.rules else ():
        kind = terms.RULES[rule.kind].partition("{label}")[0]
        rows.append((kind, rule.label, ", ".join(rule.vms), ", ".join(rule.hosts)))
    return table("rules", rows)


def _periods(study: Study, fleet: Fleet) -> Table:
    uses = (_REPAIR_USES if isinstance(fleet, Repair) else {study.learnt: "finding the rungs"}) | _LATER_USES
    learnt_from = (*_REPAIR_USES, "learning") if study.settings.learning_scenes else ("fit", "search")
    rows = [
        (role.capitalize(), uses[role], role not in learnt_from, study.scenes[role], *ends(study, *span))
        for role, span in study.banks.items()
        if role in uses
    ]
    return table("periods", rows, study=study, repair=isinstance(fleet, Repair))


def fleet_content(facts: Facts, fleet: Repair | Consolidation, pictures: Pictures) -> Content:
    study = facts.study
    tables = [hosts_table(study, fleet, pictures), limits_table(study, fleet, pictures)]
    tables += [overload_table(fleet), _moves(fleet), _rules(fleet), _periods(study, fleet), _supplied(fleet)]
    figures = list(load_figures(study, pictures))
    if isinstance(fleet, Repair):
        template = "fleet.html"
        tables += [*test_tables(study, fleet), *analysis_tables(facts)]
    else:
        template = "consolidation.html"
        tables += ladder_tables(study, fleet)
        figures += ladder_figures(study, fleet)
    if pictures.wealth:
        figures.append(draw("wealth", study, paths=pictures.wealth))
    return Content(
        template,
        tables,
        figures,
        findings=[*lead.findings(facts), *terms.departed(study)],
        advice=list(advice(facts)),
        held_to=terms.held_to(study, fleet),
        broken=list(map(worded, fleet.already_broken)),
        rivals=list(rivals(facts)),
    )
