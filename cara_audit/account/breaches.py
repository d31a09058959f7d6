"""A rule that a placement breaks, in words."""

from cara_audit.facts.fleet import Breach
from cara_audit.words import quoted, some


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
