"""A small fleet with known loads, and ways to write and read it."""

import gzip
import re
from pathlib import Path

import pytest

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import Flaw
from cara_audit.inputs.fleet import fleet_of
from cara_audit.inputs.intake import take_in
from cara_audit.inputs.options import FleetOptions, ReadOptions
from cara_audit.options import flag_of

VMS = ("007", "7", "NA", "web-2", "web-10", "zürich")
LOADS = [[1000 * vm + 10 * step + 0.5 for step in range(4)] for vm in range(6)]
ROWS = [(vm, step, LOADS[index][step]) for index, vm in enumerate(VMS) for step in range(4)]
CAPACITY = 2**14  # A power of two, so that the grid loses nothing.


def long_text(separator=",", number=str, header=("vm", "time", "load")):
    rows = [header, *((vm, str(step), number(load)) for vm, step, load in ROWS)]
    return "".join(separator.join(row) + "\n" for row in rows if row)


def zipped(data):
    """Gzip with no time in its header, so that the bytes are the same in every run."""
    return gzip.compress(data, mtime=0)


def write(folder, content, name="loads.csv"):
    if isinstance(content, Path):
        return content
    path = folder / name
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def load(reading=None, **options):
    given = FleetOptions(**options, reading=reading)
    return fleet_of(take_in(given), given)


def read(folder, content, *, kind="loads", capacity=CAPACITY, horizon=None, **more):
    placements = {key: more.pop(key) for key in ("placement", "candidate") if key in more}
    horizon = 1 if horizon is None and kind == "loads" else horizon
    source = {kind: write(folder, content)}
    return load(ReadOptions(**more), **source, capacity=capacity, horizon=horizon, **placements)


def as_loads(folder, content, **more):
    """For numbers that are made up to be told apart, and would pass for counters or shares."""
    return read(folder, content, absolute=True, counter=False, **more)


def error(folder, content, **more):
    with pytest.raises(InputError) as caught:
        read(folder, content, **more)
    assert_remedies_are_declared(caught.value, more)
    return caught.value


def refusal(folder, content, **more):
    return str(error(folder, content, **more)).replace(f"{folder}/", "")


def assert_remedies_are_declared(error, given):
    """An option that is named outside a remedy could not be hidden from a command that lacks it."""
    if isinstance(error, Flaw):
        plain = [error.cause, error.listing, *(one.text for one in error.remedies if not one.options)]
        assert set(re.findall("--[a-z-]+", " ".join(plain))) <= set(map(flag_of, given))


def values(fleet):
    return (fleet.loads / 2**44 * CAPACITY).tolist()


def series(times, vm="a", header="vm,time,load\n"):
    """One VM whose loads count 1, 2, 3 at these times."""
    return header + "".join(f'{vm},"{time}",{index + 1}\n' for index, time in enumerate(times))
