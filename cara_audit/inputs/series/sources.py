"""Samples from a file, or from a folder of files."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

from cara_audit.errors import InputError
from cara_audit.inputs.names import natural
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.series.layouts import Request, by_row, read_layout
from cara_audit.inputs.series.samples import Samples, join
from cara_audit.inputs.series.times import UNIT
from cara_audit.inputs.tables.formats import open_table
from cara_audit.protocol.limits import MAX_FILES, check_size
from cara_audit.words import quoted, some

_EXTENSION = re.compile(r"(\.(csv|tsv|txt|dat|json|parquet|arrow|feather|ipc))?(\.gz)?$", re.IGNORECASE)
_NOT_DATA = re.compile(
    r"\..*|~\$.*|_success|thumbs\.db|desktop\.ini|(readme|license)(\.\w+)?|dataset_info\.json|state\.json",
    re.IGNORECASE,
)


def read_samples(path: Path, request: Request, notes: Notes) -> Samples:
    try:
        is_folder = path.is_dir()
        entries = natural(entry.name for entry in path.iterdir()) if is_folder else ()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if not is_folder:
        return _read_file(path, request, notes)[0]
    files = [name for name in entries if not _NOT_DATA.fullmatch(name)]
    if not 0 < len(files) <= MAX_FILES:
        raise InputError(
            f"{path}: the folder holds {len(files):,} data files; from 1 to {MAX_FILES:,} are read"
        )
    notes.count("Files read from the folder", len(files))
    parts, pieces, timeless, loads = [], [], False, 0
    vms: set[str] = set()
    for name in files:
        if (path / name).is_dir():
            raise InputError(f"{path / name}: a folder inside the folder; name the one that holds the files")
        label, piece = _label(path / name, request.options.vm_pattern)
        part, rows_only = _read_file(path / name, replace(request, label=label), notes)
        parts.append(part)
        pieces.append(piece)
        timeless, loads = timeless or rows_only, loads + len(part.load)
        vms.update(part.vms)
        check_size(str(path), vms=len(vms), loads=loads)
    if timeless and not request.scenes:
        if request.options.vm_pattern is None:
            _refuse_numbered_pieces(path, natural(vms))
        parts = _end_to_end(parts, pieces, notes)
    return join(str(path), parts)


def _read_file(path: Path, request: Request, notes: Notes) -> tuple[Samples, bool]:
    """The file's samples, and whether their only clock is the order of the rows."""
    table = open_table(path, request.options, notes)
    if table.kind == "prometheus":
        request = replace(request, options=replace(request.options, decimal="point", time_unit="s"))
    return read_layout(table, request, notes), by_row(table, request.options)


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
        raise InputError(
            f"{path}: {some(names, 2)} may be VMs, or pieces of VMs; use --vm-pattern "
            f"'(.+){re.escape(split[0][2])}[0-9]+' to join the pieces, or '(.+)' to read each file as a VM"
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
    starts, total = {}, 0
    for piece in order:
        starts[piece], total = total, total + lengths[piece][0] * UNIT
    notes.say(f"The files of a VM are joined end to end, in the order {some(order, 12)}.")
    return [replace(part, time=part.time + starts[piece]) for part, piece in zip(parts, pieces, strict=True)]
