"""Loads for a ledger that exists: those that --ahead waits for, and an auditor's own."""

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import Flaw, all_at_once, flags, offering
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import READING_OPTIONS, SECONDS, ReadOptions, chosen, flag_of
from cara_audit.inputs.registered import Registered
from cara_audit.inputs.rereading import Frame, OwnLoads, Rereading
from cara_audit.inputs.series.sizes import Sizes, sizes_in_file
from cara_audit.inputs.series.sources import Files
from cara_audit.inputs.series.times import show_length
from cara_audit.protocol.fleet import Added, Fleet, Later, Stamps
from cara_audit.protocol.limits import MAX_LOADS
from cara_audit.words import quoted

__all__ = ["Frame", "OwnLoads", "ahead_steps", "read_later", "read_own"]

StrPath = str | os.PathLike[str]
_SHOWN_BY_FILES = ("decimal", "date_order")
_FIXED = "the rules for reading were fixed in the ledger"


def ahead_steps(length: str, stamps: Stamps) -> int:
    """The steps in a span such as 7d, 36h, 90min or 2w. A bare number counts steps."""
    found = re.fullmatch(r"([0-9]{1,9})(?:\.([0-9]{1,6}))? ?(s|min|m|h|d|w|)", str(length).strip().lower())
    if not found or not int(found[1] + (found[2] or "")) or (found[2] and not found[3]):
        raise InputError(
            f"--ahead is {quoted(length)}; use a length such as 7d, 36h, 90min or 2w, or a number of steps"
        )
    steps = int(found[1])
    if found[3]:
        if stamps.kind == "step":
            raise InputError(
                f"--ahead {length} needs times with a unit, and the history's are step numbers; "
                "give a number of steps, or say what the times count with --time-unit"
            )
        steps, rest = divmod(
            int(found[1] + (found[2] or "").ljust(6, "0")) * SECONDS[found[3]], stamps.length
        )
        if rest:
            nearest = f"{steps} or {steps + 1}" if steps else "1"
            raise InputError(
                f"--ahead {length} is no whole number of the history's steps of "
                f"{show_length(stamps.length)}; use a multiple of that, or a number of steps such as "
                f"{nearest}"
            )
    if steps > MAX_LOADS:
        raise InputError(f"--ahead {length} is {steps:,} steps, and the limit is {MAX_LOADS:,} loads")
    return steps


def read_later(
    path: StrPath, options: ReadOptions | None, fleet: Fleet, first: int, steps: int, ledger_format: int = 3
) -> Later:
    """Every step from step `first` of the history's clock on, read by the registered rules.

    There must be `steps` of them. `options` may only repeat those rules.
    """
    stamps = fleet.stamps
    if fleet.reading is None or stamps is None:
        raise InputError("this ledger does not say how to read later loads")
    registered = Registered.parse(fleet.reading)
    frame = Frame(fleet.vms, stamps, fleet.horizon, None, None, float(fleet.loads.mean(dtype=np.float64)))
    files = Files(Path(path))
    said = Notes()
    _check_repeated(options or ReadOptions(), registered, said)

    def sizes() -> Sizes | None:
        of = dict(zip(fleet.vms, registered.sizes, strict=False))
        return Sizes("its registered size", of, registered.loads_unit) if of else None

    def read(rules: ReadOptions) -> OwnLoads:
        notes = Notes()
        notes.add(said)
        # Format 2 ended the loads where the first VM stopped, and must give the digest that it gave.
        whole = ledger_format < 3
        running = fleet.loads[:, -1] > 0
        return Rereading(frame, registered, first, steps, sizes, running, rules, notes, whole).history(
            files, stamps
        )

    with offering(otherwise=f"{_FIXED}, so mend the file"):
        found = _as_settled(read, registered.rules(), registered.settled)
    added = tuple(Added(name, load) for name, load in found.added.items())
    return Later(found.loads, found.notes, found.gone, added, found.filled)


def read_own(
    path: StrPath, options: ReadOptions, frame: Frame, first: int, placement: object = None
) -> OwnLoads:
    """An auditor's loads, from step `first` or as soon after as they start. No rule of the signer's applies.

    --share-of may name a column of the file `placement`.
    """
    registered = Registered([frame.capacity] if frame.capacity else [])
    if frame.reading is not None:
        signed = Registered.parse(frame.reading)
        # Not its capacity, which `--hosts` does not compare.
        registered = Registered(registered.capacity, settled=signed.settled, unit=signed.unit)
    files = Files(Path(path))

    def read(rules: ReadOptions) -> OwnLoads:
        notes = Notes()

        def sizes() -> Sizes | None:
            return _own_sizes(rules, placement, frame.vms, notes)

        running = np.zeros(len(frame.vms), bool)  # Under --partial zero, the auditor expects none.
        rereading = Rereading(frame, registered, first, 0, sizes, running, rules, notes)
        return rereading.scenes(files) if frame.stamps is None else rereading.history(files, frame.stamps)

    def offered(rules: ReadOptions) -> OwnLoads:
        with offering(*READING_OPTIONS):
            return _as_settled(read, rules, registered.settled)

    can_be_read_again = os.path.isfile(path) or os.path.isdir(path)
    return all_at_once(offered, options) if can_be_read_again else offered(options)


def _check_repeated(given: ReadOptions, registered: Registered, notes: Notes) -> None:
    """Refuse an option that is not among the registered ones."""
    rules = registered.settled | chosen(registered.rules())
    for name, value in chosen(given).items():
        fixed = rules.get(name)
        if name == "share_of" and fixed is None and registered.sizes:
            notes.warn("--share-of is not read again: the sizes are those that the ledger holds.")
        elif not _same(value, fixed):
            instead = f"without {flag_of(name)}" if fixed is None else f"with {flags(**{name: fixed})}"
            raise InputError(
                f"{flags(**{name: value})} cannot apply to --later: {_FIXED}, {instead}; leave it out, and "
                "export the loads as the history was"
            )


def _same(value: object, other: object) -> bool:
    if isinstance(value, tuple) and isinstance(other, tuple):
        return set(value) == set(other)
    return value == other


def _as_settled(
    read: Callable[[ReadOptions], OwnLoads], options: ReadOptions, settled: Mapping[str, str]
) -> OwnLoads:
    """A week may be too short to show the decimal mark or the order of dates that the history showed."""
    while True:
        try:
            return read(options)
        except Flaw as flaw:
            asked = set(flaw.fix.changes if flaw.fix else ()) - set(chosen(options))
            known = {
                name: settled[name]
                for name in _SHOWN_BY_FILES
                if name in asked and settled.get(name, "auto") != "auto"
            }
            if not known:
                raise
            options = replace(options, **known)  # type: ignore[arg-type]


def _own_sizes(options: ReadOptions, placement: object, vms: tuple[str, ...], notes: Notes) -> Sizes | None:
    name = options.share_of
    if name is None:
        return None
    if os.path.exists(name) and not os.path.isdir(name):
        return sizes_in_file(Path(name), vms, options, notes)
    if not isinstance(placement, str | os.PathLike):
        raise InputError(
            f"--share-of {quoted(name)} is no column of the loads or of a --placement file, and no file"
        )
    return sizes_in_file(Path(placement), vms, options, notes, name)
