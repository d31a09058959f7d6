"""What the data is, what was found on it, and what the guarantee rests on."""

from collections.abc import Mapping

from cara_audit.engine.account.wording import burdens, figure, percent
from cara_audit.engine.placement.burdens import ENDPOINTS
from cara_audit.engine.run.study import Study
from cara_audit.protocol.registration import caveat
from cara_audit.protocol.settings import DATA_ROLES
from cara_audit.words import counted

# By policy, the mean of each burden.
Means = Mapping[str, Mapping[str, float]]


def _length(study: Study, scenes: float) -> str:
    fleet = study.design.data
    if fleet.stamps is None or fleet.stamps.kind == "step":
        return f"{figure(scenes * fleet.horizon)} steps"
    return f"{figure(scenes * fleet.horizon * fleet.stamps.length / 3.6e9)} hours"


def guarantee(study: Study) -> str:
    level = f"{figure(100 * float(study.settings.level), 6)} %"
    if study.design.trace:
        return (
            "This short screen describes what the search can reach, and carries "
            f"no guarantee. {caveat(study.design)}"
        )
    if not study.cells[0].block_test:
        return f"The guarantee is a false release in at most {level} of runs. {caveat(study.design)}"
    return (
        "Windows of one history are dependent. The chance of releasing "
        "a repair that does not truly lower its "
        f"certified burdens is about {level}, if load is stationary and "
        "forgets its past well within an eighth of "
        f"the Certification period, which is {_length(study, study.settings.certification_scenes / 8)}."
    )


def _split(study: Study) -> str:
    settings = study.settings
    if not settings.learning_scenes:
        sizes = ", ".join(f"{role.capitalize()} {settings.scenes(role):,}" for role in DATA_ROLES)
        return f"Scenes, in order: {sizes}."
    start = (
        f"Scenes, in order: {settings.learning_scenes:,} to learn from, "
        f"Certification {settings.certification_scenes:,}"
    )
    if study.design.ahead and study.later is None:
        return f"{start} from loads yet to come."
    return f"{start}, Evaluation {settings.evaluation_scenes:,}."


def repeats(study: Study) -> list[str]:
    repeated = [f"{count:,} in {part.capitalize()}" for part, count in study.repeats.items() if count]
    doubt = "A repeated scene is not fresh evidence, and the guarantee does not cover it."
    return [f"Some scenes repeat an earlier one ({', '.join(repeated)}). {doubt}"] if repeated else []


def notes_on(study: Study) -> list[str]:
    if study.design.fleet is None:
        return []
    sharing = "The ledger holds these loads and names: share it as such."
    return [*study.design.fleet.notes, _split(study), *repeats(study), guarantee(study), sharing]


def comparison(study: Study, role: str, means: Means) -> str:
    """How often hosts overload, before and after, on one bank."""
    scenes, before, after = study.settings.scenes(role), means["incumbent"], means["cara"]
    unit = "window" if study.design.kind == "history" else "scene"
    extent = f" ({_length(study, scenes)})" if unit == "window" else ""
    drained = study.design.data.inventory and study.design.data.inventory.drained
    without = "after the plain evacuation alone" if drained else "without the repair"
    return (
        f"In {counted(scenes, f'{role.capitalize()} {unit}')}{extent}, some host overloads in "
        f"{percent(before['J'])} {without} and in {percent(after['J'])} "
        f"with {'the repair' if drained else 'it'}. "
        "The share of time that the average host is overloaded goes from "
        f"{percent(before['R'])} to {percent(after['R'])}."
    )


def baseline(study: Study) -> list[str]:
    """What the repair was compared with, unless that is the operator's own placement."""
    fleet = study.design.data
    if fleet.placement is None:
        return ["With no --placement, the repair is compared with a placement that this run built."]
    if fleet.inventory and fleet.inventory.drained:
        return [
            "The repair is compared with a plain evacuation, not with today's "
            "placement, which may overload less."
        ]
    return []


def certified(claims: tuple[str, ...]) -> list[str]:
    observed = [name for name in ENDPOINTS if name not in claims]
    rest = [f"Only observed to be no worse, with no guarantee: {burdens(observed)}."] if observed else []
    return [f"Certified to fall: {burdens(claims)}.", *rest]


def worse(means: Means, role: str) -> list[str]:
    """A warning, if a released repair does harm on a bank."""
    names = [name for name, value in means.get("cara", {}).items() if value > means["incumbent"][name]]
    return [f"On {role} the repair is WORSE than the incumbent in {burdens(names)}."] if names else []
