"""Samples from a file, or from a folder of files."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import Flaw, Remedy, flags, hint
from cara_audit.inputs.names import natural
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.series.layouts import read_layout
from cara_audit.inputs.series.reader import Wanted, by_row
from cara_audit.inputs.series.samples import Samples, join
from cara_audit.inputs.series.selection import NothingSelectedError
from cara_audit.inputs.series.times import UNIT
from cara_audit.inputs.tables.cells import MANY_ROWS, release_memory
from cara_audit.inputs.tables.formats import open_table
from cara_audit.inputs.tables.table import Table
from cara_audit.protocol.limits import MAX_FILES, check_size
from cara_audit.words import quoted, some

_EXTENSION = re.compile(
    r"(\.(csv|tsv|txt|dat|(nd)?json|jsonl|xls[xmb]?|ods|parquet|arrow|feather|ipc))?(\.gz)?$", re.IGNORECASE
)
_NOT_DATA = re.compile(
    r"\..*|~\$.*|_success|thumbs\.db|desktop\.ini|(readme|license)(\.\w+)?|dataset_info\.json|state\.json",
    re.IGNORECASE,
)
# The options that have no part in making samples.
_LATER_STAGES: dict[str, Any] = {
    **dict.fromkeys(("gaps", "repeats", "negatives", "partial", "unplaced"), "refuse"),
    "counter": None,
}


class Files:
    """Reads the loads again under each remedy for a flaw, parsing no more than it must."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._table: tuple[object, Table, Notes] | None = None
        self._samples: tuple[Wanted, Samples, Notes] | None = None

    def samples(self, request: Wanted, notes: Notes) -> Samples:
        key = replace(request, options=replace(request.options, **_LATER_STAGES))
        if self._samples is None or self._samples[0] != key:
            self._samples = None  # Its memory is needed for the next.
            own = Notes()
            self._samples = key, self._read(key, own), own
            if len(self._samples[1].load) > MANY_ROWS:  # Few flaws need the table again, and memory is dear.
                self._table = None
                release_memory(len(self._samples[1].load))
        notes.add(self._samples[2])
        return self._samples[1]

    def _read(self, request: Wanted, notes: Notes) -> Samples:
        path = self._path
        options = request.options
        try:
            entries = natural(entry.name for entry in path.iterdir()) if path.is_dir() else None
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        if entries is not None:
            return _read_folder(path, entries, request, notes)
        key = options.encoding, options.header, options.sheet
        if self._table is None or self._table[0] != key:
            own = Notes()
            self._table = key, _open(path, options, own), own
        notes.add(self._table[2])
        if self._table[1].kind == "snapshot":
            raise InputError(f"{path}: this answers an instant query; loads need a range query (query_range)")
        samples = _read_table(self._table[1], request, notes)
        last_vm = None if np.isnan(samples.load[-1]) else samples.vms[samples.vm[-1]]
        return replace(samples, is_text=self._table[1].kind == "text", last_vm=last_vm)


def _read_folder(path: Path, entries: tuple[str, ...], request: Wanted, notes: Notes) -> Samples:
    files = [name for name in entries if not _NOT_DATA.fullmatch(name)]
    if not 0 < len(files) <= MAX_FILES:
        raise InputError(
            f"{path}: the folder holds {len(files):,} data files; from 1 to {MAX_FILES:,} are read"
        )
    notes.count("Files read from the folder", len(files))
    parts = []
    pieces = []
    timeless = False
    loads = 0
    vms: set[str] = set()
    for name in files:
        if (path / name).is_dir():
            raise InputError(f"{path / name}: a folder inside the folder; name the one that holds the files")
        label, piece = _label(path / name, request.options.vm_pattern)
        table = _open(path / name, request.options, notes)
        try:
            part = _read_table(table, replace(request, label=label), notes)
        except NothingSelectedError as error:
            notes.count("Files in which --where leaves no row", 1)
            nothing = error
            continue
        parts.append(part)
        pieces.append(piece)
        timeless |= by_row(table, request.options)
        loads += len(part.load)
        vms.update(part.vms)
        check_size(str(path), vms=len(vms), loads=loads)
    if not parts:
        raise nothing
    if timeless and not request.scenes:
        if request.options.vm_pattern is None:
            _refuse_numbered_pieces(path, natural(vms))
        parts = _end_to_end(parts, pieces, notes)
    return join(str(path), parts)


def _open(path: Path, options: ReadOptions, notes: Notes) -> Table:
    """Of a workbook's sheets, the first that has times."""
    return open_table(path, options, notes, lambda sheet: sheet.find("time", options.time_column) is not None)


def _read_table(table: Table, request: Wanted, notes: Notes) -> Samples:
    if table.kind in ("prometheus", "snapshot"):
        if request.scenes and request.label is None and not request.options.scene_column:
            raise Flaw(f"{table.name}: a Prometheus answer holds no scenes", hint("pass it as {}", "--loads"))
        fixed = replace(request.options, decimal="point", time_unit="s", time_column=None, load_column=None)
        request = replace(request, options=replace(fixed, layout="auto"))
    return read_layout(table, request, notes)


def _label(path: Path, pattern: str | None) -> tuple[str, str]:
    """The VM in a file's name, and the rest of the name, which tells the files of one VM apart."""
    stem = _EXTENSION.sub("", path.name, count=1)
    if pattern is None:
        return stem, ""
    found = re.fullmatch(pattern, stem) or re.fullmatch(pattern, path.name)
    if not found or not found[1]:
        raise InputError(f"{path}: --vm-pattern does not match the whole of {quoted(stem)}")
    return found[1], stem[: found.start(1)] + stem[found.end(1) :]


def _refuse_numbered_pieces(path: Path, names: tuple[str, ...]) -> None:
    """Without times, nothing shows whether a_1 and a_2 are two VMs or two days of one."""
    split = [re.fullmatch(r"(.+)([-_.])[0-9]+", name) for name in names]
    stems = Counter(found[1] for found in split if found)
    if all(split) and sum(count > 1 for count in stems.values()) > 1 and split[0]:
        joining = flags(vm_pattern=f"(.+){re.escape(split[0][2])}[0-9]+")
        choice = f'use {joining} to join the pieces, or "(.+)" to read each file as a VM'
        raise Flaw(
            f"{path}: {some(names, 2)} may be VMs, or pieces of VMs", Remedy(choice, ("--vm-pattern",))
        )


def _end_to_end(parts: list[Samples], pieces: list[str], notes: Notes) -> list[Samples]:
    """Give each piece the same steps for every VM, so that a missing file is a gap and shifts nothing."""
    order = natural(pieces)
    if len(order) == 1:
        return parts
    lengths: dict[str, tuple[int, str]] = {}
    for part, piece in zip(parts, pieces, strict=True):
        steps = int(part.time.max()) // UNIT + 1
        expected, other = lengths.setdefault(piece, (steps, part.name))
        if steps != expected:
            raise InputError(
                f"{part.name}: {steps:,} rows, but {other} has {expected:,}; "
                "without times they cannot be aligned"
            )
    starts = {}
    total = 0
    for piece in order:
        starts[piece] = total
        total += lengths[piece][0] * UNIT
    notes.say(f"The files of a VM are joined end to end, in the order {some(order, 12)}.")
    return [replace(part, time=part.time + starts[piece]) for part, piece in zip(parts, pieces, strict=True)]
