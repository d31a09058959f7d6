"""Four VMs, and ways to read a placement and hosts for them."""

import pytest

from cara_audit.errors import InputError
from cara_audit.inputs.options import ReadOptions
from tests.inputs.fleets import load, write

FULL = 2**44
LOADS = "time,a,b,c,d\n0,1,2,3,4\n1,2,3,4,1\n"
PLACEMENT = "vm,host\na,x\nb,x\nc,y\nd,y\n"
HOSTS = "host,capacity\nx,16\ny,16\n"
OPTIONS = ("limits", "drain", "pin", "close", "within", "apart_by", "overcommit", "mend", "failover")
OPTIONS += ("survive", "ceiling", "keep", "agent", "min_hosts", "move_containers", "ignore_stopped", "cost")


def with_column(table, header, *cells):
    lines = table.splitlines()
    return "".join(f"{line},{cell}\n" for line, cell in zip(lines, (header, *cells), strict=True))


def with_columns(table, **columns):
    for header, cells in columns.items():
        table = with_column(table, header, *cells)
    return table


def placed(**columns):
    return with_columns(PLACEMENT, **columns)


def read(folder, placement=PLACEMENT, hosts=None, *, candidate=None, loads=LOADS, **more):
    """Text is written to a file first. Without hosts, --capacity is 16 unless it is given."""
    arguments = {"placement": placement, "hosts": hosts, "candidate": candidate, "loads": loads}
    for name, value in arguments.items():
        if isinstance(value, str | bytes):
            arguments[name] = write(folder, value, f"{name}.csv")
    arguments["capacity"] = more.pop("capacity", 16 if hosts is None else None)
    arguments |= {name: more.pop(name) for name in OPTIONS if name in more}
    arguments["limit"] = arguments.pop("limits", ())
    return load(**arguments, horizon=1, reading=ReadOptions(**more))


def rules(fleet, kind):
    """The VMs and the hosts of each rule of a kind, by its label."""
    return {rule.label: (rule.vms, rule.hosts) for rule in fleet.inventory.rules if rule.kind == kind}


def pins(fleet):
    return tuple(sorted({vm for vms, _ in rules(fleet, "pin").values() for vm in vms}))


def refused(folder, *arguments, **more):
    with pytest.raises(InputError) as caught:
        read(folder, *arguments, **more)
    return caught.value


def is_for(error, cause):
    """Whether it has this code, and these among its fields."""
    fields = {key: list(one) if isinstance(one, tuple) else one for key, one in error.fields.items()}
    return cause.items() <= {"code": error.code, **fields}.items()


def refusal(folder, *arguments, **more):
    return str(refused(folder, *arguments, **more)).replace(f"{folder}/", "")


def doubted(fleet, code):
    """The messages of the doubts with this code."""
    return " ".join(doubt.message for doubt in fleet.doubts if doubt.code == code)


def warned(fleet, words):
    return any(words in warning for warning in fleet.warnings)
