"""A candidate on the hosts of the placement."""

from collections.abc import Sequence

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.inventory.labels import read_marks
from cara_audit.inputs.inventory.matching import HOST_LIKENESSES, match
from cara_audit.inputs.inventory.placement import Placement as Listed
from cara_audit.inputs.inventory.unread import doubt_rules
from cara_audit.inputs.names import natural
from cara_audit.inputs.options import InventoryOptions
from cara_audit.protocol.fleet import Inventory, Placement
from cara_audit.words import quoted, some


def check_marks(candidate: Listed, today: Listed | None, wanted: set[str], options: InventoryOptions) -> None:
    """A candidate may repeat the placement's rules, as a copy of that file does, but it adds none."""
    known = {(mark.kind, mark.label.casefold(), mark.vm) for mark in (read_marks(today) if today else ())}
    for kind, label, vm, _ in read_marks(candidate):
        if vm in wanted and kind != "agent" and (kind, label.casefold(), vm) not in known:
            cause = f"only the candidate marks {quoted(vm)} as {kind.replace('pin', 'pinned')}"
            message = f"{candidate.vms.place(vm)}: {cause}; rules are read from --placement, so put it there"
            raise InputError(message, code="candidate-rule", vm=vm)
    doubt_rules(candidate.sheet, candidate.vms.only(wanted).numbers, "--pin", options)


def on_own_hosts(candidate: Listed, vms: Sequence[str]) -> Placement:
    number: dict[str, int] = {}
    action = tuple(number.setdefault(candidate.guests[vm].host, len(number)) for vm in vms)
    return Placement(tuple(number), action)


def on_hosts_of(candidate: Listed, vms: Sequence[str], now: Placement, inventory: Inventory) -> Placement:
    own = on_own_hosts(candidate, vms)
    real = [host for number, host in enumerate(now.hosts) if number not in inventory.nowhere]
    twins = match(own.hosts, real, HOST_LIKENESSES)
    position = {host: index for index, host in enumerate(now.hosts)}
    labels = [position[twins[host][0]] if host in twins else -1 for host in own.hosts]
    if _interchangeable(inventory) and not candidate.sheet.options.memory_column:
        if len(own.hosts) > len(now.hosts):
            cause = f"the candidate uses {len(own.hosts)} hosts and the placement {len(now.hosts)}"
            raise InputError(f"{cause}: a candidate may not win by adding hosts", code="candidate-hosts")
        matched = _fewest_moves(own, now, labels)
        if renamed := [host for host, old, new in zip(own.hosts, labels, matched, strict=True) if old != new]:
            whose = f"the candidate's {some(natural(renamed))} are matched to the placement's"
            candidate.sheet.notes.say(f"The hosts are alike, so {whose} for the fewest moves.")
        labels = matched
    elif unknown := natural(host for host in own.hosts if host not in twins):
        held = [vm for vm, host in zip(vms, own.action, strict=True) if own.hosts[host] in unknown]
        raise InputError(
            f"{candidate.sheet.table.name}: the candidate puts {some(held)} on {some(unknown)}, and the "
            f"hosts are {some(natural(real), 12)}; they differ or have rules, so use their own names",
            code="unknown-host",
            hosts=unknown,
        )
    return Placement(now.hosts, tuple(labels[host] for host in own.action))


def _interchangeable(inventory: Inventory) -> bool:
    binding = (one.kind == "allowed" or len(one.hosts) < len(inventory.clusters) for one in inventory.rules)
    if inventory.drained or inventory.zones or inventory.sites or any(binding):
        return False
    traits: list[Sequence[object]] = [inventory.capacities, inventory.clusters]
    traits += [limit.hosts for limit in inventory.limits]
    return all(len(set(trait)) == 1 for trait in traits)


def _fewest_moves(own: Placement, now: Placement, named: list[int]) -> list[int]:
    """A host of the placement for each of the candidate's. Among equals, names keep their meaning."""
    from scipy.optimize import linear_sum_assignment

    worth = np.zeros((len(own.hosts), len(now.hosts)), np.int64)
    np.add.at(worth, (own.action, now.action), len(own.hosts) + 1)
    for host, label in enumerate(named):
        worth[host, label] += label >= 0
    return [int(label) for label in linear_sum_assignment(worth, maximize=True)[1]]
