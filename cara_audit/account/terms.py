"""The terms of a run, as its signer registered them: the scenes, the rules and the settings."""

import json
from collections import Counter
from collections.abc import Iterator

from cara_audit.account.figures import percent
from cara_audit.verify.account.facts import Facts
from cara_audit.verify.account.rules import NamedRule, named_rules
from cara_audit.verify.record.registration import Data, Inventory
from cara_audit.words import counted, listed, plain, quoted, some

NAMES_SHOWN = 20
RULES = {
    "drained": "To be emptied{label}: {hosts}.",
    "pinned": "Pinned{label}: {vms}.",
    "held": "Closed to other VMs, and keeping their own{label}: {hosts}.",
    "closed": "Closed to other VMs{label}: {hosts}.",
    "allowed": "Allowed hosts{label}: {vms} may use only {hosts}.",
    "within": "No VM leaves or joins this group of hosts{label}: {hosts}.",
    "apart": "Kept apart{label}: {vms}.",
    "zone": "One place, for VMs that are kept apart{label}: {hosts}.",
    "together": "Together again after the last move{label}: {vms}.",
    "wide": "With more vCPUs than a host has CPUs{label}: {vms} cannot go to {hosts}.",
}
_SOURCES = {"synthetic": "a synthetic study", "history": "a history", "scenes": "scenes", "trace": "a trace"}


def study(facts: Facts) -> str:
    source = facts.study.source
    what = f"{_SOURCES[source.kind]} of {counted(source.cell_vms, 'VM')}"
    if source.placement:
        what += f" on {counted(len(source.placement.hosts), 'host')}"
    return f"{what}, in format {facts.study.format}"


def scenes(facts: Facts) -> str:
    """The stages before the test often share their scenes, and are then not listed as if each had its own."""
    steps = " or ".join(map(str, facts.horizons))
    start = "Scenes of 1 step" if steps == "1" else f"Scenes of {steps} steps"
    sizes = facts.scenes
    if not facts.study.settings.learning_scenes:
        return f"{start}: {', '.join(f'{role.capitalize()} {size:,}' for role, size in sizes.items())}."
    learning = max(sizes["fit"], sizes["search"])
    start += f": {learning:,} to learn from, then Certification {sizes['certification']:,}"
    if facts.study.source.ahead and facts.study.later is None:
        return f"{start} from loads yet to come."
    if not sizes.get("evaluation"):
        return f"{start}."
    return f"{start} and Evaluation {sizes['evaluation']:,}."


def _counts(source: Data, inventory: Inventory) -> Iterator[str]:
    kinds = Counter(rule.kind for rule in named_rules(source))
    closed = {host for item in inventory.closed for host in item.hosts}
    counts = {
        "{} that no VM leaves": (kinds["within"], "host group"),
        "{} pinned": (len(inventory.pinned), "VM"),
        "{} drained": (len(inventory.drained), "host"),
        "{} closed": (len(closed), "host"),
        "{} of allowed hosts": (kinds["allowed"], "list"),
        "{} kept apart": (kinds["apart"], "group"),
        "{} kept together": (kinds["together"], "group"),
    }
    for text, (number, noun) in counts.items():
        if number:
            yield text.format(counted(number, noun))
    if inventory.zones:
        yield f"apart by {quoted(inventory.zones.label)}"
    if kinds["wide"]:
        yield "no VM wider than its host"
    if inventory.mend:
        yield "broken rules mended"
    if inventory.failover:
        yield "room to lose a host"


def held_to(facts: Facts, source: Data) -> str:
    """The limits and rules in brief. One that was left out shows only by its absence."""
    settings = facts.study.settings
    terms = []
    if source.full_load:
        terms.append(f"capacity {plain(float(source.full_load))} on the largest host")
    if settings.budget:
        terms.append(f"a budget of {percent(settings.budget, 6)}")
    if settings.max_moves:
        terms.append(f"at most {counted(settings.max_moves, 'VM')} may move")
    if (inventory := source.inventory) is None:
        return "; ".join([*terms, "no limits or rules"])
    limits = [limit.name for limit in inventory.limits]
    terms.append(f"limits on {some(limits)}" if limits else "no limit on memory or any other size")
    terms += list(_counts(source, inventory)) or ["no rule on where a VM may run"]
    return "; ".join(terms)


def rule(named: NamedRule) -> str:
    return RULES[named.kind].format(
        label=f" ({quoted(named.label)})" if named.label else "",
        vms=some(named.vms, NAMES_SHOWN),
        hosts=some(named.hosts, NAMES_SHOWN) or "no other host",
    )


def rules(source: Data) -> Iterator[str]:
    """Which VMs and hosts each rule names."""
    return map(rule, named_rules(source))


def departed(facts: Facts) -> Iterator[str]:
    """One line, since a constant can decide a result."""
    if keys := list(facts.departures):
        yield f"Not as in the preset {facts.preset}, which can change the result: {listed(keys)}."


def _setting(value: object) -> str:
    return json.dumps(value).replace('"', "")


def departures(facts: Facts) -> Iterator[str]:
    if not facts.departures:
        yield f"Every setting is that of the preset {facts.preset}."
    for key, values in facts.departures.items():
        usual = _setting(values.preset)
        yield f"{key} is {_setting(values.registered)}, where the preset {facts.preset} has {usual}."
