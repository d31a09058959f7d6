"""Samples from a file, or from a folder of files."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from cara_audit.errors import InputError
from cara_audit.inputs.flaws import Flaw, flags
from cara_audit.inputs.headers import header_unit
from cara_audit.inputs.names import in_parts, natural, ranks
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.series.columns import FEW_VALUES, MOST_TAGS, Tag
from cara_audit.inputs.series.layouts import read_table
from cara_audit.inputs.series.long import by_row
from cara_audit.inputs.series.samples import Samples, Wanted, constant
from cara_audit.inputs.series.sizes import Sizes
from cara_audit.inputs.series.times import UNIT
from cara_audit.inputs.tables.cells import MANY_ROWS, release_memory
from cara_audit.inputs.tables.formats import open_table
from cara_audit.inputs.tables.numeric import Amounts, rescaled
from cara_audit.inputs.tables.table import Table
from cara_audit.protocol.limits import MAX_FILES, check_size
from cara_audit.units import CORES, COUNT, ratio
from cara_audit.words import quoted, some

_EXTENSION = re.compile(
    r"(\.(csv|tsv|txt|dat|(nd)?json|jsonl|xls[xmb]?|ods|parquet|arrow|feather|ipc))?(\.gz)?$", re.IGNORECASE
)
_NOT_DATA = re.compile(
    r"\..*|~\$.*|_success|thumbs\.db|desktop\.ini|(readme|license)(\.\w+)?|dataset_info\.json|state\.json",
    re.IGNORECASE,
)
# The options that have no part in making samples.
_LATER_STAGES = ("gaps", "repeats", "negatives", "partial", "unplaced", "counter")


class Files:
    """Gives the samples again under other options, such as another load column, without parsing anew."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._table: tuple[object, Table, Notes] | None = None
        self._samples: tuple[Wanted, Samples, Notes] | None = None

    def samples(self, wanted: Wanted, notes: Notes) -> Samples:
        defaults = {name: getattr(ReadOptions, name) for name in _LATER_STAGES}
        key = replace(wanted, options=replace(wanted.options, **defaults))
        if self._samples is None or self._samples[0] != key:
            self._samples = None  # Its memory is needed for the next.
            own = Notes()
            found = _read_folder(self._path, key, own) if os.path.isdir(self._path) else self._read(key, own)
            self._samples = key, found, own
            has_more = key.options.memory_column not in (None, key.options.load_column)
            if len(found.load) > MANY_ROWS and not has_more:  # Few flaws need it again, and memory is dear.
                self._table = None
                release_memory(len(found.load))
        notes.add(self._samples[2])
        return self._samples[1]

    def _read(self, wanted: Wanted, notes: Notes) -> Samples:
        options = wanted.options
        key = options.encoding, options.header, options.sheet
        if self._table is None or self._table[0] != key:
            own = Notes()
            self._table = key, _open(self._path, options, own), own
        _, table, said = self._table
        notes.add(said)
        if table.kind == "snapshot":
            cause = f"{self._path}: this answers an instant query; loads need a range query (query_range)"
            raise InputError(cause, code="instant-query")
        samples = read_table(table, wanted, notes)
        last_vm = None if np.isnan(samples.load[-1]) else samples.vms[samples.vm[-1]]
        return replace(samples, is_text=table.kind == "text", last_vm=last_vm)


def _open(path: Path, options: ReadOptions, notes: Notes, last: bool = True) -> Table:
    """Of a workbook's sheets, the first that has times."""
    return open_table(
        path, options, notes, lambda one: one.find("time", options.time_column) is not None, last
    )


def _read_folder(path: Path, wanted: Wanted, notes: Notes) -> Samples:
    options = wanted.options
    files = _data_files(path)
    notes.count("Files read from the folder", len(files))
    parts: list[Samples] = []
    pieces = []
    timeless = False
    loads = 0
    vms: set[str] = set()
    for file in files:
        label, piece = _label(file, options.vm_pattern)
        table = _open(file, options, notes, last=file == files[-1])
        try:
            part = read_table(table, replace(wanted, label=label), notes)
        except InputError as error:
            if error.code != "nothing-selected" or (file == files[-1] and not parts):
                raise
            notes.count("Files in which --where leaves no row", 1)
            continue
        parts.append(part)
        pieces.append(piece)
        part.require_kind(parts[0].kind, parts[0].name)
        timeless |= by_row(table, options)
        loads += len(part.load)
        vms.update(part.vms)
        check_size(str(path), vms=len(vms), loads=loads)
    if timeless and not wanted.scenes:
        if options.vm_pattern is None:
            _refuse_numbered_pieces(path, natural(vms))
        parts = _end_to_end(parts, pieces, notes)
    return _joined(str(path), parts)


def _data_files(path: Path) -> list[Path]:
    try:
        files = [path / name for name in natural(os.listdir(path)) if not _NOT_DATA.fullmatch(name)]
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}", code="folder") from None
    if not 0 < len(files) <= MAX_FILES:
        cause = f"{path}: the folder holds {len(files):,} data files; from 1 to {MAX_FILES:,} are read"
        raise InputError(cause, code="folder")
    for inner in filter(os.path.isdir, files):
        raise Flaw(f"{inner}: a folder inside the folder", "name the one that holds the files", code="folder")
    return files


def _label(path: Path, pattern: str | None) -> tuple[str, str]:
    """The VM in a file's name, and the rest of the name, which tells the files of one VM apart."""
    stem = _EXTENSION.sub("", path.name, count=1)
    if pattern is None:
        return stem, ""
    found = re.fullmatch(pattern, stem) or re.fullmatch(pattern, path.name)
    if not found or not found[1]:
        cause = f"{path}: --vm-pattern does not match the whole of {quoted(stem)}"
        raise InputError(cause, code="vm-pattern")
    return found[1], stem[: found.start(1)] + stem[found.end(1) :]


def _refuse_numbered_pieces(path: Path, names: tuple[str, ...]) -> None:
    """Without times, nothing shows whether a_1 and a_2 are two VMs or two days of one."""
    split = [re.fullmatch(r"(.+)([-_.])[0-9]+", name) for name in names]
    stems = Counter(found[1] for found in split if found)
    if all(split) and sum(count > 1 for count in stems.values()) > 1 and split[0]:
        joining = flags(vm_pattern=f"(.+){re.escape(split[0][2])}[0-9]+")
        choice = f'use {joining} to join the pieces, or "(.+)" to read each file as a VM'
        raise Flaw(f"{path}: {some(names, 2)} may be VMs, or pieces of VMs", choice, code="vm-pattern")


def _end_to_end(parts: list[Samples], pieces: list[str], notes: Notes) -> list[Samples]:
    """Give each piece the same steps for every VM, so that a missing file is a gap and shifts nothing."""
    order = natural(pieces)
    if len(order) == 1:
        return parts
    lengths: dict[str, int] = {}
    for part, piece in zip(parts, pieces, strict=True):
        steps = int(part.time.max()) // UNIT + 1
        if lengths.setdefault(piece, steps) != steps:
            other = f"{parts[pieces.index(piece)].name} has {lengths[piece]:,}"
            cause = f"{part.name}: {steps:,} rows, but {other}; without times they cannot be aligned"
            raise InputError(cause, code="uneven-pieces")
    starts = np.cumsum([0, *(lengths[piece] for piece in order)])[ranks(pieces, order)]
    notes.say(f"The files of a VM are joined end to end, in the order {some(order, 12)}.")
    return [replace(part, time=part.time + start * UNIT) for part, start in zip(parts, starts, strict=True)]


def _joined(name: str, parts: list[Samples]) -> Samples:
    places = [part.where for part in parts]
    where = in_parts((len(part.load) for part in parts), lambda part, row: places[part](row))
    headed = len({header_unit(part.load_header) for part in parts}) > 1
    loads = [Amounts(p.load, p.unit or (header_unit(p.load_header) if headed else None)) for p in parts]
    load = _joined_amounts(parts, loads, "loads")
    vms, vm = _merged([(part.vms, part.vm) for part in parts])
    scenes, scene = _merged([(part.scenes, part.scene) for part in parts])
    seen: dict[str, dict[str, float]] = {}
    for sizes in (sizes for part in parts for sizes in part.seen_sizes):
        seen.setdefault(sizes.name, {}).update(sizes.of)
    capacities = [part.capacity for part in parts]
    own_sizes = [part.size for part in parts]
    time = np.concatenate([part.time for part in parts])
    return replace(
        Samples(name, vms, vm, scenes, scene, parts[0].kind, time, load.values, where),
        unit=load.unit,
        capacity=_joined_amounts(parts, capacities, "capacities") if any(capacities) else None,
        size=_joined_amounts(parts, own_sizes, "sizes") if any(own_sizes) else None,
        seen_sizes=tuple(Sizes(name, of) for name, of in seen.items()),
        vm_header=parts[0].vm_header,
        load_header=parts[0].load_header,
        tags=_joined_tags(parts),
    )


def _merged(coded: list[tuple[tuple[str, ...], np.ndarray]]) -> tuple[tuple[str, ...], np.ndarray]:
    ordered = natural(name for names, _ in coded for name in names)
    if len(ordered) == 1:
        return ordered, constant(sum(len(codes) for _, codes in coded))
    rank = {name: index for index, name in enumerate(ordered)}
    each = [np.array([rank[name] for name in names], np.int32)[codes] for names, codes in coded]
    return ordered, np.concatenate(each)


def _joined_tags(parts: list[Samples]) -> tuple[Tag, ...]:
    """A file that lacks a column has the empty value in it."""
    tags = []
    own = [{tag.name: tag for tag in part.tags} for part in parts]
    blanks = [Tag("", ("",), constant(len(part.load))) for part in parts]
    for name in list(dict.fromkeys(name for found in own for name in found))[:MOST_TAGS]:
        each = [found.get(name, blank) for found, blank in zip(own, blanks, strict=True)]
        if sum(len(tag.values) for tag in each) <= 2**20:
            values, codes = _merged([(tag.values, tag.codes) for tag in each])
            tags.append(Tag(name, values, codes, any(tag.is_number for tag in each)))
    return tuple(tag for tag in tags if not tag.is_number or len(tag.values) <= FEW_VALUES)


def _joined_amounts(parts: list[Samples], columns: Sequence[Amounts | None], what: str) -> Amounts:
    """In the largest of the files' units."""
    units = [column.unit if column else None for column in columns]
    target = max(filter(None, units), key=lambda unit: (unit.factor, unit.name), default=None)
    joined = []
    for part, column, unit in zip(parts, columns, units, strict=True):
        values = column.values if column else np.full(len(part.load), np.nan)
        if target and unit != target:
            may_be_bare = target in (CORES, COUNT) or not (values > 0).any()
            if (factor := ratio(unit or target, target)) is None or not (unit or may_be_bare):
                found = f"{part.name}: its {what} {f'are in {unit.name}' if unit else 'state no unit'}"
                other = parts[units.index(target)].name
                raise InputError(f"{found}, but those of {other} are in {target.name}", code="units")
            values = rescaled(values, factor)
        joined.append(values)
    return Amounts(np.concatenate(joined), target)
