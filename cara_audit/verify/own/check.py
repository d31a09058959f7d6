"""Which of the auditor's files is held against which part of the ledger."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from cara_audit.compared import Compared
from cara_audit.errors import Doubt, InputError
from cara_audit.inventory import Amounts, Guest, Inventory
from cara_audit.verify.own import recorded
from cara_audit.verify.own.comparison import (
    Subject,
    compare,
    overfilled,
    placed,
    refuse_far_capacities,
    trusted,
)
from cara_audit.verify.own.files import OwnFiles
from cara_audit.verify.own.granted import as_then, granted, signers_word
from cara_audit.verify.own.loads import Decided, check_loads
from cara_audit.verify.own.recorded import HostOf
from cara_audit.verify.record.earlier_rules import EarlierInventory
from cara_audit.verify.record.registration import Data
from cara_audit.verify.records import Records
from cara_audit.verify.tally import Tally
from cara_audit.words import quoted, some

# What a failure is of, for each code of a difference.
_WHAT = {
    **dict.fromkeys(("vm-gone", "vm-new", "vm-host", "vm-like"), "{what} of VM {name}"),
    **dict.fromkeys(("vm-size", "vm-state", "vm-allowed"), "{what} of VM {name}"),
    **dict.fromkeys(("host-size", "host-state", "capacity", "measure"), "{what} of host {name}"),
    **dict.fromkeys(("host-gone", "host-new"), "host {name}"),
    **dict.fromkeys(("pin", "agent"), "VM {name}"),
    "quorum": "least hosts of the cluster of {name}",
    "label": "VMs of {what} {name}",
    **dict.fromkeys(("no-limit", "ceiling"), "{what}"),
    "partition": "hosts in one {what} with {name}",
    "group": "hosts of {name}",
    "overfilled": "{what} on host {name} after the moves",
    "too-wide": "host of VM {name} after the moves",
}

_FAINT = 100
_Record = Callable[[str, Iterable[Subject]], None]  # takes a check, and its subjects


def check_own(records: Records, files: OwnFiles, tally: Tally) -> Compared:
    study = records.study
    source = study.source
    checks = [check for check in files.given if check != "loads"]
    decided = _decided(records) if "loads" in files.given else None
    if not isinstance(source, Data) or "fleet" not in study.cells:
        for check in checks:
            tally.fail(check, "source", "one fleet", f"a {source.kind} study", 0)
        return Compared({}, {}, None)
    if not (records.consolidation or records.fleet):
        return Compared({}, {check: ["anything, since nothing is committed yet"] for check in checks}, None)
    if "hosts" in checks and not source.inventory:
        message = "--hosts: this ledger has no hosts, since it is of format 1 or its run had no placement"
        raise InputError(message, code="no-inventory")
    ledger = recorded.recorded_inventory(source, records)
    final = recorded.final_action(records)
    after = recorded.by_name(source, final) if final else None
    stated = files.inventory(ledger) if "placement" in checks or "hosts" in checks else None
    result = Compared({}, {}, None)
    refusals: list[InputError] = []
    if decided:
        with _held_back(refusals):
            result = check_loads(decided, files, tally)
    # Since format 4 no VM is left out, whatever --unplaced says.
    drops = files.drops_strangers and not study.conventions.records_doubts
    record = partial(_record, drops, tally, result)
    if stated:
        own, unread, doubts = stated
        if "placement" in checks:
            record("placement", map(trusted, signers_word(own, ledger)))
        own = as_then(granted(own, ledger), ledger, study.conventions)
        if "placement" in checks and source.placement and after:
            record("placement", overfilled(own, ledger.host_of, after))
        # An invented `allowed` would take a VM out of the test of a loss, so silence on that counts as "any".
        if after and "placement" in checks and not isinstance(source.inventory, EarlierInventory):
            parts = recorded.parts_of(records, recorded.host_names(source) or list(ledger.hosts), after)
            down = recorded.staying_down(parts, len(ledger.hosts))
            own = replace(own, rules={"allowed": (), **own.rules}) if down - ledger.vms_with("agent") else own
        with _held_back(refusals):
            own = replace(own, capacities=_capacities(source, records.table, ledger, files))
        with _held_back(refusals):
            _inventories(source, ledger, own, files, record)
            record("placement" if "placement" in checks else "hosts", _unread(source, unread, doubts))
    if "released" in checks:
        with _held_back(refusals):
            own = as_then(granted(files.released(ledger), ledger), ledger, study.conventions)
            record("released", _released(source, after, ledger, own))
    if refusals and not tally.failed.total():
        raise refusals[0]
    return result


@contextmanager
def _held_back(refusals: list[InputError]) -> Iterator[None]:
    """A difference in another file is the better answer, and may be the refusal's cause."""
    try:
        yield
    except InputError as error:
        refusals.append(error)


def _decided(records: Records) -> Decided:
    """The ledger, if it holds enough for `--loads`."""
    study = records.study
    source = study.source
    cell = records.consolidation or records.fleet
    if not isinstance(source, Data) or "fleet" not in study.cells or records.table is None:
        message = f"--loads needs the ledger of one fleet, and this is a {source.kind} study"
        raise InputError(message, code="no-fleet")
    if not study.conventions.format_has_inventory:
        message = "--loads: a ledger of format 1 holds no times and no capacity to read your loads by"
        raise InputError(message, code="no-inventory")
    if cell is None or (final := recorded.final_action(records)) is None:
        message = "--loads: this run has not reached its decision, so there is no test to run again"
        raise InputError(message, code="undecided")
    built = records.fleet.incumbent if records.fleet else final
    hosts = source.placement.hosts if source.placement else recorded.numbered_hosts(built)
    return Decided(study, source, cell, records.table, hosts, recorded.certification_period(study))


def _record(drops: bool, tally: Tally, result: Compared, check: str, subjects: Iterable[Subject]) -> None:
    """`drops` is whether the auditor accepts that running VMs were left out."""
    for subject in subjects:
        if subject.differences is None:
            result.not_compared.setdefault(check, []).append(subject.title)
            if subject.trusted:
                result.trusted.append(subject.title)
            continue
        result.compared.setdefault(check, []).append(subject.title)
        tally.checked[check] += 1
        if dropped := [one.name for one in subject.differences if drops and one.code == "vm-new"]:
            title = f"the VMs that the ledger left out ({some(dropped)})"
            _record(False, tally, result, check, [trusted(title)])
        for one in subject.differences:
            if not (drops and one.code == "vm-new"):
                what = _WHAT[one.code].format(what=one.what, name=quoted(one.name))
                tally.fail(check, what, f"{one.own}, as in your file", f"{one.recorded} in the ledger")


def _unread(source: Data, columns: list[str], doubts: Iterable[Doubt]) -> Iterator[Subject]:
    """A signer is spared a doubt by deleting the column that raises it."""
    yield from (Subject(f"the column {column}, which was not read") for column in columns)
    unsigned = {"rules", "host-columns"}.difference(doubt.code for doubt in source.accepted)
    for doubt in doubts:
        if doubt.code in unsigned or not any(column in doubt.message for column in columns):
            title = f"what is in doubt ({doubt.message.partition('. ')[0]})"
            yield Subject(title, trusted=doubt.code in unsigned)


def _inventories(source: Data, ledger: Inventory, own: Inventory, files: OwnFiles, record: _Record) -> None:
    # Some exports list the hosts in the placement's file.
    of_hosts = "hosts" if "hosts" in files.given else "placement"
    if own.capacities and not source.full_load:
        record(of_hosts, [Subject("the size of the largest host, which the ledger lacks")])
    if own.capacities and source.unit and "loads" not in files.given:
        taken = f"for which {quoted(own.capacities.header)} is the capacity"
        record(of_hosts, [Subject(f"that the loads are in {quoted(source.unit)}, {taken}")])
    if source.placement is None:
        guests = {vm: Guest(host) for vm, host in recorded.renamed(ledger.host_of, own.host_of).items()}
        ledger = replace(ledger, guests=guests)
    comparison = compare(own, ledger)
    if "placement" in files.given:
        record("placement", comparison.of_vms)
    no_hosts = [Subject("hosts, of which the ledger has none")]
    # With no file of hosts, the verdict says already that they are the signer's word.
    found = (replace(one, trusted=one.trusted and own.lists_hosts) for one in comparison.of_hosts)
    record(of_hosts, found if source.inventory else no_hosts)


def _capacities(source: Data, table: np.ndarray | None, ledger: Inventory, files: OwnFiles) -> Amounts | None:
    """Where the ledger has only their ratios, ours are shares of the largest too."""
    found = files.capacities(ledger.capacities.unit) if ledger.capacities else None
    if found is None or ledger.capacities is None:
        return None
    if source.full_load:
        refuse_far_capacities(found, ledger.capacities)
        if "loads" not in files.given and table is not None:
            _refuse_faint(source, table, found)
        return found
    if "hosts" in files.given:  # Ratios alone would pass hosts that were all made larger.
        message = "--hosts cannot confirm the size of the largest host, which the ledger lacks"
        raise InputError(message, code="no-capacity")
    largest = max(found.of.get(host, 0) for host in ledger.hosts) or 1
    return replace(found, unit=None, of={host: size / largest for host, size in found.of.items()})


def _refuse_faint(source: Data, table: np.ndarray, found: Amounts) -> None:
    """Loads in cores that a signer calls MHz would fit on any host's cores times their speed."""
    is_clock = found.ceiling < 1 and found.unit and found.unit.dimension == "frequency"
    peak = table[: len(source.vms)].sum(axis=0, dtype=np.float64).max()
    if is_clock and source.inventory and peak * _FAINT < sum(source.inventory.capacities):
        message = "the ledger's loads never reach 1 % of your hosts' clock, so their unit is in doubt"
        raise InputError(f"{message}; give your own with --loads", code="units", limit="capacity")


def _released(source: Data, after: HostOf | None, ledger: Inventory, own: Inventory) -> list[Subject]:
    if after is None:
        return [Subject("each VM's host, since nothing is decided yet")]
    ended = ledger.vms_with("agent").difference(own.guests)  # with their hosts
    after = {vm: host for vm, host in after.items() if vm not in ended}
    if not source.inventory:
        return [placed(own, recorded.renamed(after, own.host_of))]
    return [placed(own, after), *overfilled(own, ledger.host_of, after)]
