"""A ledger's largest search, run by the engine and by the plain NumPy search."""

import time

from benchmarks.plain_search import plain_search
from cara_audit.engine.exact import tails
from cara_audit.engine.run.ahead import recorded_study
from cara_audit.engine.run.entries import Close
from cara_audit.engine.run.journal import Index
from cara_audit.engine.search.blocks import list_blocks
from cara_audit.engine.search.orders import CertificateRanking
from cara_audit.engine.search.top import top_actions
from cara_audit.engine.stages.cell_record import CellRecord
from cara_audit.engine.stages.incumbent import scorer_of
from cara_audit.ledger.reader import open_ledger


def _largest(path):
    with open_ledger(path) as ledger:
        index = Index(ledger)
        study = recorded_study(index, bytes.fromhex(index.body("close", Close).secret))

        def size(cell):
            proposal = CellRecord(cell, index.texts(["search"], cell.name)).proposals.get("cara")
            return proposal.work.inventory if proposal and proposal.work else 0

        cell = max(study.formal, key=size)
        recorded = CellRecord(cell, index.texts(["model", "incumbent"], cell.name))
    keys = (bytes.fromhex(study.seed(cell, role)) for role in ("search", "environment"))
    return recorded, study.bank(cell, "search", *keys).whole()


def compare(path):
    """(the engine's work, its CPU seconds, the plain search's nodes, its CPU seconds)."""
    recorded, loads = _largest(path)
    settings, problem, scale, incumbent = (
        recorded.cell.settings,
        recorded.problem,
        recorded.scale,
        recorded.incumbent.action,
    )
    seeds = sorted({incumbent, *recorded.incumbent.pools[settings.seeds]})
    for _ in range(2):  # the first pass loads the kernels
        tails.tail_cell.cache_clear()
        start = time.process_time()
        scorer, block_list = (
            scorer_of(settings, loads, scale, incumbent),
            list_blocks(seeds, problem, settings),
        )
        outcome = top_actions(CertificateRanking(block_list, scorer, settings.bound), incumbent, settings)
        middle = time.process_time()
    prefix, visited = plain_search(loads, problem.demand, scale, seeds, incumbent, settings)
    if prefix != outcome.prefix:
        raise SystemExit("the two searches disagree")
    return outcome.work, middle - start, visited, time.process_time() - middle
