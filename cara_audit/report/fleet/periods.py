"""When a fleet's scenes lie, by the signer's stamps."""

from datetime import datetime, timedelta
from decimal import Decimal

from cara_audit.report.table import ReportTable, tabulate
from cara_audit.verify.account.wording import figure
from cara_audit.verify.record.registration import Data
from cara_audit.verify.record.spans import spans
from cara_audit.verify.record.study import Study
from cara_audit.words import counted

_UNITS = (("day", 86400, 3), ("hour", 3600, 1), ("minute", 60, 1))  # each with the fewest that it is used for
_USES = {
    "fit": "fitting the model",
    "search": "finding repairs",
    "cover": "shortlisting them",
    "route": "choosing one",
    "guard": "looking for harm",
    "certification": "the one test",
    "evaluation": "a later look",
}


def duration(source: Data, steps: int) -> str:
    if source.stamps is None or source.stamps.kind == "step":
        return counted(steps, "step")
    seconds = Decimal(steps * source.stamps.length) / 10**6
    unit, size, _ = next((u for u in _UNITS if seconds >= u[1] * u[2]), ("second", 1, 0))
    number = figure(seconds / size)
    return f"{number} {unit}{'s' * (number != '1')}"


def moment(study: Study, source: Data, step: int, ending: bool = False) -> str:
    """When a stored step starts. Later loads follow the history in the table, but not on the clock."""
    if study.later and step - ending >= source.steps:
        step += study.later.first - source.steps
    if source.stamps and source.stamps.dated:
        try:
            time = datetime(1970, 1, 1) + timedelta(
                microseconds=source.stamps.origin + step * source.stamps.length
            )
        except OverflowError:
            return f"step {step:,}"
        text = time.isoformat(" ", "seconds" if time.second else "minutes")
        return text + " UTC" * (source.stamps.kind == "instant")
    return f"step {step:,}"


def stretch(study: Study, role: str) -> range:
    """A bank's stored steps. There are none if its later loads never came."""
    return spans(study, study.cells["fleet"]).get(role, range(0))


def extent(source: Data, scenes: int) -> str:
    """Such as "4 days", or "80 scenes" if the scenes are not on a clock."""
    if source.stamps is None or source.stamps.kind == "step":
        return counted(scenes, "scene")
    return duration(source, scenes * source.horizon)


def periods_table(study: Study, source: Data, used: tuple[int, int]) -> ReportTable:
    caption = "The study uses {:,} of its {:,} stored steps.".format(*used)
    if study.settings.learning_scenes:
        caption += " The first five stages share the scenes before the test."
    if source.stamps and source.stamps.dated:
        caption += " Times are the signer's word" + (
            ", in no stated zone." if source.stamps.kind == "wall" else "."
        )
    rows = (
        (role.capitalize(), _USES[role], study.scenes(role), *ends(study, source, span))
        for role, span in spans(study, study.cells["fleet"]).items()
    )
    columns = {"stage": "Stage", "use": "Used for", "scenes": "Scenes", "from": "From", "until": "Until"}
    return tabulate("periods", "Which loads were used for what", caption, columns, rows)


def ends(study: Study, source: Data, span: range) -> tuple[str, str]:
    return moment(study, source, span.start), moment(study, source, span.stop, ending=True)
