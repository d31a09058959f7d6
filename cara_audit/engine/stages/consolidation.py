"""A consolidation's two entries: every cluster's ladder before any is tested, and then their results."""

import functools
from collections.abc import Iterator
from concurrent.futures import Executor

import numpy as np

from cara_audit.engine.ladder import trimming
from cara_audit.engine.ladder.cluster import Cluster, clusters_of
from cara_audit.engine.ladder.conditions import Loads, Terms
from cara_audit.engine.ladder.entries import Ladder, Result, Rung, Saved
from cara_audit.engine.ladder.planning import ladder_of
from cara_audit.engine.ladder.testing import decided
from cara_audit.engine.scenes.banks import Bank
from cara_audit.engine.stages.cell import Cell
from cara_audit.engine.stages.cell_record import CellRecord
from cara_audit.engine.stages.entries import Blocks, Body, Promise, Record, record
from cara_audit.protocol.records import parse

_TASKS = 64  # into which the clusters are dealt


class Commit(Promise, frozen=True):
    scenes: int
    blocks: Blocks | None
    budget: str
    growth: str
    ceiling: str
    ladders: list[Ladder]


class Decision(Body, frozen=True):
    recovered: bool
    outcome: str
    clusters: list[Result]
    saved: Saved


def _parts(cell: Cell) -> tuple[list[Cluster], Terms]:
    if cell.inventory is None or cell.placement is None:
        raise ValueError("a consolidation needs an inventory")
    clusters = clusters_of(cell.inventory, cell.placement, cell.settings.max_vms_per_host, cell.candidate)
    return clusters, Terms(cell.settings, cell.block_test, cell.inventory.failover != "none", cell.ahead)


def _ladders_of(terms: Terms, share: list[tuple[Cluster, Loads]]) -> list[Ladder]:
    return [ladder_of(cluster, terms, loads) for cluster, loads in share]


def _shares(clusters: list[Cluster], learning: Bank) -> Iterator[list[tuple[Cluster, Loads]]]:
    for positions in np.array_split(np.arange(len(clusters)), min(len(clusters), _TASKS)):
        yield [(clusters[k], Loads.of(clusters[k], learning.whole())) for k in positions]


def commit(recorded: CellRecord, pool: Executor, learning: Bank) -> list[Record]:
    cell = recorded.cell
    settings = cell.settings
    clusters, terms = _parts(cell)
    found = pool.map(functools.partial(_ladders_of, terms), _shares(clusters, learning))
    ladders = [ladder for share in found for ladder in share]
    if settings.max_moves is not None:
        needed = [bool(cluster.inventory.drained) or cluster.inventory.mend for cluster in clusters]
        ladders = trimming.within_moves(ladders, needed, settings.max_moves)
    rows, horizon, scenes = learning.whole().shape
    steps = horizon * (scenes + 2 * settings.certification_scenes) * rows // len(cell.placement or ())
    ladders = trimming.within_size(ladders, [len(cluster.vms) for cluster in clusters], steps)
    ladders = list(map(trimming.with_true_stop, ladders, clusters))
    opens = any(ladder.rungs for ladder in ladders) or not cell.ahead
    written = settings.to_json()
    body = Commit(
        cell=cell.name,
        bank=f"{cell.name}/certification" if opens else None,
        scenes=settings.certification_scenes,
        blocks=cell.blocks,
        budget=written["budget"],
        growth=written["growth"],
        ceiling=clusters[0].inventory.ceiling,
        ladders=ladders,
    )
    return [record("commit", body)]


def decide(recorded: CellRecord, *banks: Bank) -> list[Record]:
    """`banks` are for learning, Certification and, if there is one, Evaluation. A recovered cell has none."""
    clusters, terms = _parts(recorded.cell)
    committed = parse(Commit, recorded.texts["commit"])
    results = []
    for cluster, ladder in zip(clusters, committed.ladders, strict=True):
        if banks and (ladder.rungs or ladder.today is not None):
            results.append(
                decided(cluster, terms, ladder, *(Loads.of(cluster, bank.whole()) for bank in banks))
            )
        else:
            results.append(Result(cluster.name))
    recovered = committed.bank is not None and not banks
    released = [
        ladder.rungs[result.released]
        for ladder, result in zip(committed.ladders, results, strict=True)
        if result.released is not None
    ]
    if recovered or not any(ladder.acts for ladder in committed.ladders):
        outcome = "recovered" if recovered else "empty"
    else:
        outcome = "released" if any(rung.acts for rung in released) else "rejected"
    saved = _saved(recorded.cell, released)
    return [record("decision", Decision(recorded.cell.name, recovered, outcome, results, saved))]


def _saved(cell: Cell, released: list[Rung]) -> Saved:
    assert cell.inventory is not None
    freed = {host for rung in released for host in rung.freed}.difference(cell.inventory.nowhere)
    return Saved(len(freed), [sum(one.hosts[host] for host in freed) for one in cell.inventory.measures])
