"""Where a data source's scenes lie in the stored table, and which of them repeat."""

import hashlib
from collections import Counter
from collections.abc import Iterator

import numpy as np

from cara_audit.verify.record.registration import Data
from cara_audit.verify.record.study import HELD_OUT, ROLES, Cell, Study

COHORT_STEPS = 24


def start_of(study: Study, cell: Cell) -> int:
    """The first step of a cell's scenes. A trace's Evaluation starts at its origin."""
    return 0 if cell.origin is None else cell.origin - cell.horizon * sum(map(study.scenes, ROLES[:-1]))


def spans(study: Study, cell: Cell) -> dict[str, range]:
    """The stored steps of each bank that exists so far. Later loads follow the registered ones."""
    shared = study.settings.learning_scenes
    step = start_of(study, cell)
    result = {}
    for role in cell.roles:
        length = study.scenes(role) * cell.horizon
        if shared and role not in HELD_OUT:
            step = shared * cell.horizon - length
        elif role == "certification" and isinstance(study.source, Data) and study.source.ahead:
            if study.later is None:
                break
            step = study.source.steps
        result[role] = range(step, step := step + length)
    return {role: span for role, span in result.items() if span}


def _scenes(study: Study, cell: Cell, table: np.ndarray, span: range) -> np.ndarray:
    """Loads [scene, vm, time]. They are a view of the table, unless a trace picks its busiest VMs."""
    steps = table[:, span.start : span.stop]
    if cell.origin is not None:
        start = start_of(study, cell)
        totals = [sum(loads) for loads in table[:, start - COHORT_STEPS : start].tolist()]
        busiest = sorted(range(len(totals)), key=lambda vm: (-totals[vm], vm))
        steps = steps[sorted(busiest[: study.source.cell_vms])]
    return steps.reshape(len(steps), -1, cell.horizon).transpose(1, 0, 2)


def banks_of(study: Study, cell: Cell, table: np.ndarray) -> dict[str, np.ndarray]:
    """Each role's loads as [scene, vm, time]."""
    return {role: _scenes(study, cell, table, span) for role, span in spans(study, cell).items()}


def _stretches(study: Study, cell: Cell) -> Iterator[tuple[str, range]]:
    """A cell's steps in order, each once. Scenes that the learning roles share are one stretch."""
    shared = study.settings.learning_scenes
    if shared:
        yield "learning", range(shared * cell.horizon)
    yield from (pair for pair in spans(study, cell).items() if not shared or pair[0] in HELD_OUT)


def count_repeats(study: Study, table: np.ndarray) -> tuple[Counter[str], int]:
    """By role, the scenes that repeat any earlier one; and those that repeat one of an earlier role."""
    by_role: Counter[str] = Counter()
    between_roles = 0
    seen = set[bytes | int]()
    for cell in study.cells.values():
        earlier_roles: set[bytes] = set()
        for role, span in _stretches(study, cell):
            digests = [hashlib.sha256(x.tobytes()).digest() for x in _scenes(study, cell, table, span)]
            for step, digest in zip(span[:: cell.horizon], digests, strict=True):
                by_role[role] += step in seen or digest in seen
                seen.update((step, digest))
            between_roles += sum(digest in earlier_roles for digest in digests)
            earlier_roles.update(digests)
    return +by_role, between_roles


def steps_used(study: Study) -> int:
    """How many stored steps lie in some bank."""
    used = end = 0
    every = (span for cell in study.cells.values() for span in spans(study, cell).values())
    for span in sorted(every, key=lambda span: span.start):
        used += max(span.stop - max(span.start, end), 0)
        end = max(end, span.stop)
    return used
