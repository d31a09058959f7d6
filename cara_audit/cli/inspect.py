"""`cara-audit inspect`."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from cara_audit.arguments import DesignOptions
from cara_audit.cli.options import with_options
from cara_audit.cli.output import JsonFlag, emit, say, table, wrap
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
    if found.vms > _SHOWN:
        say(f"  and {found.vms - _SHOWN:,} more, which --json lists")


def _print_hosts(found: "Inspection") -> None:
    steps = counted(found.steps_before_certification, "step")
    say(f"Each host's mean load over the first {steps}, the part before Certification:")
    rows = [
        {
            "host": f"{host.host} (drained)" if host.drained else host.host,
            "cluster": host.cluster,
            "VMs": str(host.vms),
            "mean load": f"{host.mean_load:.4g}" if host.mean_load < 1e4 else f"{host.mean_load:.0f}",
            "capacity": f"{host.capacity:g}" if host.capacity else "",
            "used": f"{host.mean_load / host.capacity:.0%}" if host.capacity else "",
        }
        for host in found.hosts
    ]
    header = [name for name in rows[0] if any(row[name] for row in rows)]
    table(header, ([row[name] for name in header] for row in rows))


def _print_rules(rules: Sequence[str]) -> None:
    say("What each rule names:" if rules else "No rule says where a VM may run.")
    for rule in rules[:_RULES_SHOWN]:
        wrap(rule, "  - ")
    if len(rules) > _RULES_SHOWN:
        say(f"  and {len(rules) - _RULES_SHOWN:,} more, which --json lists")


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
        more = {"rules": list(map(asdict, rules)), "doubts": list(map(asdict, doubts)), "refusal": refusal}
        emit(asdict(found) | more)
        return
    for note in found.notes:
        say(note)
    say()
    _print_loads(found)
    if found.hosts:
        say()
        _print_hosts(found)
        say()
        _print_rules([terms.rule(rule) for rule in rules])
        _print_unread(found)
    say()
    for warning in found.warnings:
        say(f"Warning: {warning}")
    for doubt in doubts:
        wrap(f"Doubt {doubt.code}: {doubt.message}", rest="  ")
    if refusal:
        wrap(f"A run would be refused: {refusal}", rest="  ")
