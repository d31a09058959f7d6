"""A user's loads or scenes, capacity and placements, as validated integer arrays."""

import csv
import io
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Protocol

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.text import read_text
from cara_audit.ledger.errors import InputError

FilePath = str | os.PathLike[str]


class SceneSource(Protocol):
    @property
    def vms(self) -> Sequence[str]: ...
    @property
    def scene_count(self) -> int: ...
    def scene(self, index: int, /) -> Any: ...


@dataclass(frozen=True)
class Placement:
    hosts: tuple[str, ...]
    action: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Fleet:
    kind: Literal["history", "scenes"]
    vms: tuple[str, ...]
    loads: np.ndarray
    horizon: int
    placement: Placement | None
    candidate: Placement | None
    notes: tuple[str, ...]


def _natural(name: str) -> Any:
    return [int(p) if i % 2 else p for i, p in enumerate(re.split("([0-9]+)", name))], name


def _placement(source: Any, vms: tuple[str, ...]) -> Placement | None:
    if source is None:
        return None
    if not isinstance(source, Mapping):
        source = {row["vm"]: row["host"] for row in csv.DictReader(io.StringIO(read_text(source)))}
    hosts = tuple(dict.fromkeys(source[vm] for vm in vms))
    return Placement(hosts, tuple(hosts.index(source[vm]) for vm in vms))


def load_fleet(
    *,
    loads: FilePath | None = None,
    scenes: FilePath | SceneSource | None = None,
    capacity: float | str | Sequence[float] | Path | None = None,
    horizon: int | None = None,
    placement: FilePath | Mapping[str, str] | None = None,
    candidate: FilePath | Mapping[str, str] | None = None,
    options: ReadOptions = ReadOptions(),  # noqa: B008
) -> Fleet:
    path = str(loads or scenes)
    if not isinstance(capacity, float | int | str) or not Path(path).is_file():
        raise InputError("give a file of loads and --capacity")
    if path.endswith(".parquet"):
        table = pyarrow.parquet.read_table(path)
    else:
        text = pyarrow.csv.ConvertOptions(column_types={"vm": pa.string()})
        table = pyarrow.csv.read_csv(io.BytesIO(read_text(path).encode()), convert_options=text)
    names = table["vm"].combine_chunks().dictionary_encode()
    vms = tuple(sorted(names.dictionary.to_pylist(), key=_natural))
    row = np.array([vms.index(v) for v in names.dictionary.to_pylist()])[names.indices.to_numpy()]
    step = np.unique(table["time"].to_numpy(), return_inverse=True)[1]
    if scenes:
        horizon = int(step.max()) + 1
        step = step + horizon * np.unique(table["scene"].to_numpy(), return_inverse=True)[1]
    values = np.full((len(vms), step.max() + 1), np.nan)
    values[row, step] = table["load"].to_numpy()
    if not (values >= 0).all():
        raise InputError(f"{path}: a load is missing or negative")
    grid = np.floor(values / float(capacity) * 2.0**44).astype(np.int64)
    notes = (f"Read {len(vms)} VMs over {grid.shape[1]} steps.", f"Capacity {capacity}.")
    kind: Any = "scenes" if scenes else "history"
    return Fleet(kind, vms, grid, horizon or 4, _placement(placement, vms), _placement(candidate, vms), notes)
