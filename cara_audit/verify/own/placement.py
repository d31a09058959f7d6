"""The auditor's own record of each VM's host."""

from collections.abc import Mapping

from cara_audit.verify.account.fleet import best_labels
from cara_audit.verify.own.comparison import FileCheck
from cara_audit.words import quoted, some

Hosts = Mapping[str, str]  # each VM's host


def _numbers(hosts: Hosts, vms: list[str]) -> dict[str, int]:
    return {host: number for number, host in enumerate(dict.fromkeys(hosts[vm] for vm in vms))}


def renamed(ledger: Hosts, own: Hosts) -> Hosts:
    """A placement on hosts that are alike, with each named after the auditor's that it most resembles."""
    vms = [vm for vm in ledger if vm in own]
    if not vms:
        return ledger
    ours = _numbers(ledger, vms)
    theirs = _numbers(own, vms)
    labels = best_labels([ours[ledger[vm]] for vm in vms], [theirs[own[vm]] for vm in vms])
    names = dict(enumerate(theirs))
    twins = {vm: names.get(labels[ours[ledger[vm]]], f"a host other than {own[vm]}") for vm in vms}
    return {**ledger, **twins}


def check_vms(ledger: Hosts, own: Hosts, drop_strangers: bool, check: FileCheck) -> None:
    """A VM that only one side has is a difference, unless it is the auditor's and may be dropped."""
    strangers = [vm for vm in own if vm not in ledger]
    if strangers and drop_strangers:
        check.skip(f"the VMs that the ledger left out ({some(strangers)})")
        strangers = []
    differences = (
        (f"host of VM {quoted(vm)}", own.get(vm, "no such VM"), ledger.get(vm, "no such VM"))
        for vm in (*ledger, *strangers)
        if ledger.get(vm) != own.get(vm)
    )
    check.compare("each VM's host", differences)
