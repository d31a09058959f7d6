"""`cara-audit inspect`."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from cara_audit.arguments import DesignOptions
from cara_audit.cli.options import with_options
from cara_audit.cli.output import JsonFlag, emit, filled, more, say, say_all, table, wrap
from cara_audit.words import counted, quoted

if TYPE_CHECKING:
    from cara_audit.inputs.inspection import Inspection

_SHOWN = 10
_RULES_SHOWN = 40


def _print_loads(found: "Inspection") -> None:
    say(f"The first loads{f', in {found.unit}' if found.unit else ''}:")
    shown = list(found.first.items())[:_SHOWN]
    header = ["VM", *(f"step {step + 1}" for step in range(len(shown[0][1])))]
    table(header, ([vm, *(f"{load:.6g}" for load in loads)] for vm, loads in shown))
    say_all(more(found.vms, _SHOWN))


def _print_hosts(found: "Inspection") -> None:
    steps = counted(found.steps_before_certification, "step")
    say(f"Each host's mean load over the first {steps}, the part before Certification:")
    hosts = found.hosts
    columns = {
        "host": [f"{host.host} (drained)" if host.drained else host.host for host in hosts],
        "cluster": [host.cluster for host in hosts],
        "VMs": [str(host.vms) for host in hosts],
        "mean load": [format(host.mean_load, ".4g" if host.mean_load < 1e4 else ".0f") for host in hosts],
        "capacity": [f"{host.capacity:g}" if host.capacity else "" for host in hosts],
        "used": [f"{host.mean_load / host.capacity:.0%}" if host.capacity else "" for host in hosts],
    }
    say_all(filled(columns))


def _print_rules(rules: Sequence[str]) -> None:
    say("What each rule names:" if rules else "No rule says where a VM may run.")
    for rule in rules[:_RULES_SHOWN]:
        wrap(rule, "  - ")
    say_all(more(len(rules), _RULES_SHOWN))


def _print_unread(found: "Inspection") -> None:
    columns: dict[str, list[str]] = {}
    for one in found.unread_columns:
        columns.setdefault(f"{one.of} in {one.file}", []).append(quoted(one.column))
    for place, names in columns.items():
        wrap(f"Columns of the {place} that are not read: {', '.join(names)}.", rest="  ")


@with_options(DesignOptions)
def command(given: dict[str, Any], as_json: JsonFlag = False) -> None:
    """Show how your files are read, and any doubts. It needs no capacity, and writes nothing."""
    from cara_audit.account import terms
    from cara_audit.gathering.rules import named_rules
    from cara_audit.inputs.inspection import inspect_data
    from cara_audit.request import inspected

    intake, doubts, refusal = inspected(DesignOptions(**given))
    found = inspect_data(intake)
    placement, inventory = intake.settled.placement, intake.settled.inventory
    rules = (
        list(named_rules(intake.series.vms, placement.hosts, inventory)) if placement and inventory else []
    )
    if as_json:
        beside = {"rules": list(map(asdict, rules)), "doubts": list(map(asdict, doubts)), "refusal": refusal}
        emit(asdict(found) | beside)
        return
    say_all(found.notes)
    say()
    _print_loads(found)
    if found.hosts:
        say()
        _print_hosts(found)
        say()
        _print_rules([terms.rule(rule) for rule in rules])
        _print_unread(found)
    say()
    say_all(f"Warning: {warning}" for warning in found.warnings)
    for doubt in doubts:
        wrap(f"Doubt {doubt.code}: {doubt.message}", rest="  ")
    if refusal:
        wrap(f"A run would be refused: {refusal}", rest="  ")
