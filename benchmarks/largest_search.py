"""A ledger's largest search, run by the engine and by the plain NumPy search."""

import time

from benchmarks.plain_search import plain_search
from cara_audit.engine.exact import tails
from cara_audit.engine.run.ahead import recorded_study
from cara_audit.engine.run.entries import Close
from cara_audit.engine.run.journal import Index
from cara_audit.engine.search.blocks import stock_of
from cara_audit.engine.search.orders import CertificateOrder
from cara_audit.engine.search.top import top_actions
from cara_audit.engine.stages.dossier import Dossier
from cara_audit.engine.stages.incumbent import scorer_of
from cara_audit.ledger.reader import open_ledger


def _largest(path):
    with open_ledger(path) as ledger:
        index = Index(ledger)
        study = recorded_study(index, bytes.fromhex(index.body("close", Close).secret))

        def size(cell):
            proposal = Dossier(cell, index.texts(["search"], cell.name)).proposals.get("cara")
            return proposal.work.inventory if proposal and proposal.work else 0

        cell = max(study.formal, key=size)
        dossier = Dossier(cell, index.texts(["model", "incumbent"], cell.name))
    keys = (bytes.fromhex(study.seed(cell, role)) for role in ("search", "environment"))
    return dossier, study.bank(cell, "search", *keys).whole()


def compare(path):
    """(the engine's work, its CPU seconds, the plain search's nodes, its CPU seconds)."""
    dossier, loads = _largest(path)
    settings, problem, scale, incumbent = (
        dossier.cell.settings,
        dossier.problem,
        dossier.scale,
        dossier.incumbent.action,
    )
    seeds = sorted({incumbent, *dossier.incumbent.pools[settings.seeds]})
    for _ in range(2):  # the first pass loads the kernels
        tails.tail_cell.cache_clear()
        start = time.process_time()
        scorer, stock = scorer_of(settings, loads, scale, incumbent), stock_of(seeds, problem, settings)
        outcome = top_actions(CertificateOrder(stock, scorer, settings.bound), incumbent, settings)
        middle = time.process_time()
    prefix, visited = plain_search(loads, problem.demand, scale, seeds, incumbent, settings)
    if prefix != outcome.prefix:
        raise SystemExit("the two searches disagree")
    return outcome.work, middle - start, visited, time.process_time() - middle
