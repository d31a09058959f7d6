"""The terms of a run, as its signer registered them: the scenes, the rules and the settings."""

import json
from collections.abc import Iterator

from cara_audit.account.phrases import Said, percent, said
from cara_audit.errors import Doubt
from cara_audit.facts.fleet import Breach, Fleet, NamedRule, Rules
from cara_audit.facts.study import Study
from cara_audit.words import counted, listed, plain, quoted, some

NAMES_SHOWN = 20
RULES = {
    "drained": "To be emptied{label}: {hosts}.",
    "pinned": "Pinned{label}: {vms}.",
    "agent": "Agents, which end with their host{label}: {vms}.",
    "kept": "Kept on{label}: {hosts}.",
    "closed": "Closed to other VMs{label}: {hosts}.",
    "allowed": "Allowed hosts{label}: {vms} may use only {hosts}.",
    "within": "No VM leaves or joins this group of hosts{label}: {hosts}.",
    "apart": "Kept apart{label}: {vms}.",
    "zone": "One place, for VMs that are kept apart{label}: {hosts}.",
    "site": "Lost together{label}: {hosts}.",
    "together": "Together again after the last move{label}: {vms}.",
    "wide": "With more vCPUs than a host has CPUs{label}: {vms} cannot go to {hosts}.",
}
SCREEN = "A trace's short screen describes what the search can reach, and carries no guarantee."
ACCEPTED = "Doubts that were accepted, in the signer's own words"
_SOURCES = {"synthetic": "a synthetic study", "history": "a history", "scenes": "scenes", "trace": "a trace"}


def subject(study: Study) -> str:
    hosts = f" on {counted(study.hosts, 'host')}" if study.hosts else ""
    return f"{_SOURCES[study.kind]} of {counted(study.vms, 'VM')}{hosts}, in format {study.format}"


def scenes(study: Study) -> str:
    """The stages before the test often share their scenes, and are then not listed as if each had its own."""
    steps = " or ".join(map(str, study.horizons))
    start = "Scenes of 1 step" if steps == "1" else f"Scenes of {steps} steps"
    sizes = study.scenes
    if not study.settings.learning_scenes:
        return f"{start}: {', '.join(f'{role.capitalize()} {size:,}' for role, size in sizes.items())}."
    learning = max(sizes.get("fit", 0), sizes[study.learnt])
    start += f": {learning:,} to learn from, then Certification {sizes['certification']:,}"
    if study.ahead and study.later is None:
        return f"{start} from loads yet to come."
    return f"{start} and Evaluation {sizes['evaluation']:,}." if sizes["evaluation"] else f"{start}."


def notes(study: Study) -> Iterator[str]:
    """How the files of a run were read and cut."""
    yield from study.notes
    if study.later:
        yield from (f"Later loads: {note}" for note in study.later.notes)
    yield scenes(study)


def _counts(rules: Rules) -> Iterator[str]:
    def of(*kinds: str) -> list[NamedRule]:
        return [rule for rule in rules.named if rule.kind in kinds]

    counts = {
        "{} that no VM leaves": (len(of("within")), "host group"),
        "{} pinned": (len({vm for rule in of("pinned") for vm in rule.vms}), "VM"),
        "{} kept with their hosts": (len({vm for rule in of("agent") for vm in rule.vms}), "agent"),
        "{} kept on": (sum(len(rule.hosts) for rule in of("kept")), "host"),
        "{} drained": (sum(len(rule.hosts) for rule in of("drained")), "host"),
        "{} closed": (len({host for rule in of("closed") for host in rule.hosts}), "host"),
        "{} of allowed hosts": (len(of("allowed")), "list"),
        "{} kept apart": (len(of("apart")), "group"),
        "{} kept together": (len(of("together")), "group"),
    }
    for text, (number, noun) in counts.items():
        if number:
            yield text.format(counted(number, noun))
    if rules.apart_by is not None:
        yield f"apart by {quoted(rules.apart_by)}"
    if of("wide"):
        yield "no VM wider than its host"
    if rules.mend:
        yield "broken rules mended"
    if rules.failover != "none":
        yield "room to lose a host" if rules.failover == "full" else "today's room to lose a host"


def held_to(study: Study, fleet: Fleet) -> str:
    """The limits and rules in brief. One that was left out shows only by its absence."""
    settings = study.settings
    terms = []
    if study.full_load:
        unit = f" in {quoted(study.unit)}" if study.unit else ""
        terms.append(f"capacity {plain(float(study.full_load))}{unit} on the largest host")
    if settings.budget:
        terms.append(f"a budget of {percent(settings.budget, 6)}")
    if settings.growth:
        terms.append(f"{percent(settings.growth, 6)} more load")
    if settings.max_moves:
        terms.append(f"at most {counted(settings.max_moves, 'VM')} may move")
    if (rules := fleet.rules) is None:
        return "; ".join([*terms, "no limits or rules"])
    if rules.ceiling < 1:
        terms.append(f"a host is overloaded above {percent(rules.ceiling, 6)} of its capacity")
    if rules.memory_use:
        terms.append("memory in use within each host's")
    limits = some(rules.limits)
    terms.append(f"limits on {limits}" if limits else "no limit on memory or any other size")
    terms += list(_counts(rules)) or ["no rule on where a VM may run"]
    return "; ".join(terms)


def rule(named: NamedRule) -> str:
    return RULES[named.kind].format(
        label=f" ({quoted(named.label)})" if named.label else "",
        vms=some(named.vms, NAMES_SHOWN),
        hosts=some(named.hosts, NAMES_SHOWN) or "no other host",
    )


def departed(study: Study) -> Iterator[Said]:
    """One line, since a constant can decide a result."""
    if keys := list(study.departures):
        text = f"Not as in the preset {study.preset}, which can change the result: {listed(keys)}."
        yield said("departed", text, keys=keys)


def doubt(accepted: Doubt) -> str:
    return f"[{accepted.code}] {accepted.message}"


def departures(study: Study) -> Iterator[str]:
    if not study.departures:
        yield f"Every setting is that of the preset {study.preset}."
    for key, values in study.departures.items():
        registered, usual = (json.dumps(values[side]).replace('"', "") for side in ("registered", "preset"))
        yield f"{key} is {registered}, where the preset {study.preset} has {usual}."


def worded(breach: Breach) -> str:
    label = quoted(breach.label)
    host = quoted(breach.hosts[0])
    match breach.code:
        case "limit":
            return f"Host {host} is over its {breach.label}: it holds {breach.held} of {breach.most}."
        case "apart":
            place = f"host {host}" if breach.zone is None else f"zone {quoted(breach.zone)}"
            return f"VMs {some(breach.vms)} share {place}, against apart {label}."
        case "together":
            return f"The VMs of together {label} are on {some(breach.hosts)}."
        case "allowed":
            return f"VM {quoted(breach.vms[0])} is on {host}, which is not one of its allowed hosts."
