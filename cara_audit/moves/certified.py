"""What a verified ledger leaves: the placement to reach, and the inventory on which it was found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeVar, cast

from cara_audit.errors import InputError
from cara_audit.protocol.fleet import Inventory, Limit
from cara_audit.verify.account.facts import Facts
from cara_audit.verify.record.registration import Data, Settings

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Certified:
    """`before` and `after` have each VM's host. The hosts `to_empty` were drained or freed."""

    source: Data
    settings: Settings
    hosts: tuple[str, ...]
    inventory: Inventory
    before: Mapping[str, str]
    after: Mapping[str, str]
    to_empty: tuple[str, ...]

    @staticmethod
    def of(facts: Facts) -> "Certified":
        source = facts.data
        fleet = facts.fleet
        if source is None or fleet is None or fleet.terminal is None:
            raise InputError("this ledger is a study of many fleets, and has no moves for any one of them")
        if fleet.today is None:
            raise InputError("this ledger started from no placement, so its hosts are not hosts of yours")
        # The verifier's record has the same fields as the engine's.
        inventory = cast(Inventory, source.inventory) or Inventory.alike(len(fleet.hosts))
        return Certified(
            source,
            facts.study.settings,
            fleet.hosts,
            inventory,
            fleet.today,
            fleet.terminal.placement,
            fleet.freed,
        )

    def vm_names(self, vms: Sequence[int]) -> set[str]:
        return {self.source.vms[vm] for vm in vms}

    def host_names(self, hosts: Sequence[int]) -> set[str]:
        return {self.hosts[host] for host in hosts}

    def by_vm(self, values: Sequence[_Value]) -> dict[str, _Value]:
        return dict(zip(self.source.vms, values, strict=True))

    def by_host(self, values: Sequence[_Value]) -> dict[str, _Value]:
        return dict(zip(self.hosts, values, strict=True))

    def vm_sizes(self, limit: Limit) -> dict[str, Fraction]:
        return self.by_vm([Fraction(size, 10**limit.places) for size in limit.vms])

    def host_sizes(self, limit: Limit) -> dict[str, Fraction]:
        return self.by_host([Fraction(size, 10**limit.places) for size in limit.hosts])
