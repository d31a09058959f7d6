"""The public `verify`: an auditor's keys and own files, read and handed to the verifier.

Imports stand in the functions, since `--help` should not wait for NumPy.
"""

from __future__ import annotations

import functools
import os
from collections.abc import Collection, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING

from cara_audit.arguments import OwnOptions, VerifyOptions
from cara_audit.errors import Doubt, InputError, MalformedError
from cara_audit.inputs.options import READING_OPTIONS, InventoryOptions, Listing
from cara_audit.options import StrPath, chosen, flag_of, taking
from cara_audit.words import quoted

if TYPE_CHECKING:
    from cara_audit.compared import Measured
    from cara_audit.inputs.inventory.capacities import Demand
    from cara_audit.inputs.inventory.reader import Reading
    from cara_audit.inventory import Amounts, Inventory
    from cara_audit.units import Unit
    from cara_audit.verify.record.registration import Data
    from cara_audit.verify.verdict import Verdict

MOST_ROOT_BYTES = 2**22
_FILES = ("placement", "released", "hosts", "loads")
_OPTIONS = ("--loads", "--placement", "--hosts", "--overcommit", "--ceiling", *READING_OPTIONS)
# The files that each option describes. Any other describes the loads.
_DESCRIBES = {
    **dict.fromkeys(("vm_column", "encoding", "decimal"), _FILES),
    "host_column": ("placement", "released", "hosts"),
    "unplaced": ("placement", "released", "loads"),
    **dict.fromkeys(("overcommit", "ceiling"), ("hosts", "placement")),
    "load_column": ("loads", "hosts", "placement"),
}


class OwnReader:
    """The auditor's files, read for the verifier, which opens none itself. See `OwnFiles`."""

    def __init__(self, options: OwnOptions) -> None:
        """It refuses what it can before the ledger is verified, which may take minutes."""
        self.options = options
        self.given = [name for name in _FILES if getattr(options, name) is not None]
        self.drops_strangers = options.reading.unplaced == "drop"
        self._reading: Reading | None = None
        self._demand: Demand | None = None  # of the auditor's own loads
        for name in self.given:
            file = getattr(options, name)
            if isinstance(file, str | os.PathLike):
                if not os.path.exists(file):
                    raise InputError(f"--{name} {file}: no such file", code="no-file", option=f"--{name}")
            elif name == "loads" or not isinstance(file, Mapping):
                message = f"{name} must be a path, not a {type(file).__name__}"
                raise InputError(message, code="bad-option", option=f"--{name}")
        for name in (*chosen(options.reading), *sorted(chosen(options).keys() & {"overcommit", "ceiling"})):
            files = _DESCRIBES.get(name, ("loads",))
            if set(files).isdisjoint(self.given):
                wanted = " or ".join(map(flag_of, files))
                message = f"{flag_of(name)} describes a file of your own, so it needs {wanted}"
                raise InputError(message, code="missing-option", option=flag_of(files[0]))

    def _read(self, ledger: Inventory, options: InventoryOptions) -> Reading:
        from cara_audit.inputs.flaws import offering
        from cara_audit.inputs.inventory.files import Asked
        from cara_audit.inputs.inventory.reader import read_inventory
        from cara_audit.inputs.notes import Notes

        with offering(*_OPTIONS):
            return read_inventory(options, Asked.by(ledger), Notes())

    def _on_hosts(self, placement: Listing | None) -> InventoryOptions:
        own = self.options
        return InventoryOptions(
            placement=placement,
            hosts=own.hosts,
            overcommit=own.overcommit,
            ceiling=own.ceiling,
            reading=own.reading,
        )

    def inventory(self, ledger: Inventory) -> tuple[Inventory, list[str], Sequence[Doubt]]:
        from cara_audit.inputs.inventory.columns import is_rule

        self._reading = reading = self._read(ledger, self._on_hosts(self.options.placement))
        unread = reading.unread(reading.inventory.guests, reading.usable)
        columns = [quoted(one.column) for one in unread if one.options or is_rule(one.column)]
        return reading.with_agents(ledger.of_kind("agent")), columns, reading.files.notes.doubts()

    def released(self, ledger: Inventory) -> Inventory:
        own = self.options
        alone = InventoryOptions(placement=own.released, reading=own.reading)
        return self._read(
            ledger, alone if own.placement is not None else self._on_hosts(own.released)
        ).inventory

    def capacities(self, unit: Unit | None) -> Amounts | None:
        from cara_audit.inputs.headers import header_unit
        from cara_audit.inputs.inventory.columns import speaks_of_memory

        if self.options.loads is not None:
            return self._capacities(self._demand) if self._demand else None
        column = self.options.reading.load_column or ""
        unit = header_unit(column) or unit
        is_memory = speaks_of_memory(column) and (unit is None or unit.dimension == "bytes")
        return self._reading.for_unit(unit, is_memory) if self._reading else None

    def _capacities(self, demand: Demand) -> Amounts | None:
        return self._reading.capacities(demand) if self._reading else None

    def _for_loads(self, demand: Demand) -> dict[str, float]:
        from cara_audit.inputs.inventory.asked import ratios

        if demand.dimension == "bytes" and "memory" in ratios(self._on_hosts(None)):  # as in `run`
            demand = replace(demand, is_memory=True)
        self._demand = demand
        found = self._capacities(demand)
        return {host: float(size) for host, size in found.of.items()} if found else {}

    def measured(self, source: Data, first: int, mean: float, unmeasured: Collection[int] | None) -> Measured:
        import msgspec

        from cara_audit.inputs.audited import Recorded, read_own
        from cara_audit.protocol.fleet import Stamps
        from cara_audit.verify.own.recorded import host_names, models

        stamps = Stamps(**msgspec.structs.asdict(source.stamps)) if source.stamps else None
        hosts = tuple(filter(None, host_names(source)))
        capacity = float(source.full_load or 0)
        use = source.inventory.memory_use if source.inventory else None
        memory = (float(use.full), use.unit) if use else None
        recorded = Recorded(
            source.vms, hosts, stamps, source.horizon, capacity, source.reading, mean, source.unit, memory
        )
        if source.placement and source.inventory:
            clusters = tuple(source.inventory.clusters[host] for host in source.placement.action)
            recorded = replace(recorded, clusters=clusters, stopped=tuple(source.inventory.offline))
        recorded = replace(
            recorded, unmeasured=tuple(unmeasured or ()), new=models(source), former=unmeasured is None
        )
        options = self.options
        return read_own(options.loads or "", options.reading, recorded, first, self._reading, self._for_loads)


def _checkpoint(path: StrPath) -> str:
    from cara_audit.ledger import notes

    try:
        note = notes.read_note(path)
        notes.read_checkpoint(note)
    except MalformedError as error:
        # The wrong file says nothing about the ledger.
        raise InputError(f"--checkpoint {path}: {error}") from None
    return note


def _root(path: StrPath) -> bytes:
    from cara_audit.ledger.files import read_small

    text = read_small(path, MOST_ROOT_BYTES, "--timestamp-root")
    if len(text) > MOST_ROOT_BYTES:
        raise InputError(f"--timestamp-root {path}: too large to be a file of certificates")
    return text


@taking(VerifyOptions)
def verify(options: VerifyOptions) -> Verdict:
    """Check a ledger. A failed check is a verdict, not an exception: read `.verdict`.

    `placement`, `hosts` and `loads` are your own files, of any shape that `run` reads, and `overcommit` and
    `reading` mean what they do there. `released` is your record of each VM's host after the moves.
    `timestamp_root` is a file of the certificates that a time stamp must lead to.
    """
    from cara_audit.gathering.verdict import explained
    from cara_audit.ledger import keys
    from cara_audit.verify.verifier import verify_ledger
    from cara_audit.workers import executor

    own = OwnReader(options)
    expected = {
        "key": None if options.key is None else keys.load_public(options.key),
        "own_key": keys.own_public(),
        "witness": None if options.witness is None else keys.load_public(options.witness),
        "checkpoint": None if options.checkpoint is None else _checkpoint(options.checkpoint),
        "timestamp_root": None if options.timestamp_root is None else _root(options.timestamp_root),
    }
    workers = options.workers
    running = executor(workers, options.scheduler) if options.scheduler else nullcontext((None, workers))
    with running as (pool, width):
        verdict = verify_ledger(
            options.ledger,
            **expected,
            own=own if own.given else None,
            quick=options.quick,
            workers=width,
            executor=pool,
            progress=options.progress and functools.partial(options.progress, "Checking cells"),
        )
    return explained(verdict)
