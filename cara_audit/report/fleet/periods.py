"""Which of a fleet's loads were used for what."""

from cara_audit.account.periods import ends
from cara_audit.report.table import ReportTable, tabulate
from cara_audit.verify.account.case import Case
from cara_audit.verify.record.spans import spans
from cara_audit.verify.record.study import LEARNING

_USES = {
    "fit": "fitting the model",
    "search": "finding repairs",
    "cover": "shortlisting them",
    "route": "choosing one",
    "guard": "looking for harm",
    "certification": "the one test",
    "evaluation": "a later look",
}
_LADDER_USES = {"search": "finding the rungs"} | {
    role: _USES[role] for role in ("certification", "evaluation")
}


def _caption(case: Case) -> str:
    used, stored = case.facts.steps or (0, 0)
    caption = f"The study uses {used:,} of its {stored:,} stored steps."
    if case.settings.learning_scenes and not case.ladder:
        caption += " The stages before the test all read the same scenes, so not even Guard is held out."
    if (stamps := case.source.stamps) and stamps.dated:
        zone = ", in no stated zone" if stamps.kind == "wall" else ""
        caption += f" Times are the signer's word{zone}."
    return caption


def periods_table(case: Case) -> ReportTable:
    study = case.study
    uses = _LADDER_USES if case.ladder else _USES
    learnt_from = LEARNING if case.settings.learning_scenes else ("fit", "search")
    rows = [
        (
            role.capitalize(),
            uses[role],
            role not in learnt_from,
            study.scenes(role),
            *ends(study, case.source, span),
        )
        for role, span in spans(study, study.cells["fleet"]).items()
        if role in uses
    ]
    columns = {"stage": "Stage", "use": "Used for", "held_out": "Held out", "scenes": "Scenes"}
    columns |= {"from": "From", "until": "Until"}
    return tabulate("periods", "Which loads were used for what", _caption(case), columns, rows)
