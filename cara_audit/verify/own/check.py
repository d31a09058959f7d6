"""Which of the auditor's files is held against which part of the ledger."""

import numpy as np

from cara_audit.errors import InputError
from cara_audit.verify.account.facts import Facts
from cara_audit.verify.account.fleet import Fleet
from cara_audit.verify.own.comparison import FileCheck
from cara_audit.verify.own.facts import Compared
from cara_audit.verify.own.files import OwnFiles
from cara_audit.verify.own.hosts import check_hosts
from cara_audit.verify.own.loads import Decided, check_loads
from cara_audit.verify.own.placement import check_vms, renamed
from cara_audit.verify.own.rules import check_rules, too_wide, unheld_rules
from cara_audit.verify.record.registration import Data
from cara_audit.verify.tally import Tally
from cara_audit.words import quoted


def _check_inventory(
    source: Data, fleet: Fleet, files: OwnFiles, tally: Tally, result: Compared, version: int
) -> None:
    own = files.stated(source)
    placement = FileCheck("placement", tally, result)
    # Some exports list the hosts in the placement's file.
    hosts = FileCheck("hosts", tally, result) if "hosts" in files.given else placement
    if "placement" in files.given:
        today = fleet.today or renamed(fleet.incumbent.placement, own.host_of)
        check_vms(today, own.host_of, files.drops_strangers, placement)
    if source.placement and source.inventory:
        if "placement" in files.given:
            check_rules(source, source.placement, source.inventory, own, placement, version)
        check_hosts(source, source.placement, source.inventory, own, hosts)
        if own.vm_widths and own.host_widths and not source.inventory.widths:
            plan = fleet.terminal or fleet.incumbent
            placement.compare("vCPUs", too_wide(fleet.today or {}, plan.placement, own))
    elif "hosts" in files.given:
        raise InputError(
            "--hosts: this ledger has nothing to compare them with, since it is of format 1 or its run had "
            "no placement"
        )
    else:
        placement.compare("rules", unheld_rules(own))
        placement.skip("sizes and hosts, of which the ledger has none")
    either = placement if "placement" in files.given else hosts
    for column in own.unread_rules:
        either.skip(f"the column {quoted(column)}, which was not read")


def _check_released(source: Data, fleet: Fleet, files: OwnFiles, check: FileCheck) -> None:
    own = files.released(source)
    if fleet.terminal is None:
        check.skip("each VM's host, since nothing is decided yet")
        return
    after = renamed(fleet.terminal.placement, own) if fleet.alike else fleet.terminal.placement
    check_vms(after, own, files.drops_strangers, check)


def _decided(facts: Facts, table: np.ndarray | None) -> Decided:
    """The ledger, if it holds enough for `--loads`."""
    if "fleet" not in facts.roster or facts.data is None or table is None:
        raise InputError(
            f"--loads needs the ledger of one fleet, and this is a {facts.study.source.kind} study"
        )
    if facts.study.format == 1:
        raise InputError("--loads: a ledger of format 1 holds no times and no capacity to read your loads by")
    if facts.fleet is None or facts.cells[0].decision is None:
        raise InputError("--loads: this run has not reached its decision, so there is no test to run again")
    return Decided(
        facts.study, facts.data, facts.cells[0], table, facts.fleet.hosts, facts.certification_period
    )


def check_own(facts: Facts, table: np.ndarray | None, files: OwnFiles, tally: Tally) -> Compared:
    """`table` is the ledger's loads, as [vm, step]."""
    result = Compared()
    if "loads" in files.given:
        result.loads = check_loads(_decided(facts, table), files, tally)
    checks = [check for check in files.given if check != "loads"]
    if "fleet" not in facts.roster:
        for check in checks:
            tally.fail(check, "source", "one fleet", f"a {facts.study.source.kind} study", 0)
    elif facts.fleet is None or facts.data is None:
        for check in checks:
            FileCheck(check, tally, result).skip("anything, since nothing is committed yet")
    else:
        if "placement" in checks or "hosts" in checks:
            _check_inventory(facts.data, facts.fleet, files, tally, result, facts.study.format)
        if "released" in checks:
            _check_released(facts.data, facts.fleet, files, FileCheck("released", tally, result))
    return result
