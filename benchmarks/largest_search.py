"""A ledger's largest search, run by the engine and by the plain NumPy search."""

import json
import time

from benchmarks.plain_search import plain_search
from cara_audit.engine.exact import tails
from cara_audit.engine.run.journal import Index
from cara_audit.engine.run.study import Study
from cara_audit.engine.search.blocks import inventory
from cara_audit.engine.search.certificate import Scorer
from cara_audit.engine.search.orders import CertificateOrder
from cara_audit.engine.search.top import top_actions
from cara_audit.engine.stages.dossier import Dossier
from cara_audit.ledger.reader import open_ledger
from cara_audit.protocol.design import registered_design


def _largest(path):
    with open_ledger(path) as ledger:
        index = Index(ledger)
        ends = {kind: json.loads(text) for kind, text in index.texts(["register", "close"]).items()}
        study = Study(registered_design(ends["register"], ledger), bytes.fromhex(ends["close"]["secret"]))

        def size(cell):
            dossier = Dossier(cell, index.texts(["search"], cell.name))
            work = "search" in dossier and dossier["search"]["policies"]["cara"]["work"]
            return work["inventory"] if work else 0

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
        dossier.incumbent,
    )
    seeds = sorted({incumbent, *map(tuple, dossier["incumbent"]["pools"][settings.seeds])})
    for _ in range(2):  # the first pass loads the kernels
        tails.tail_cell.cache_clear()
        start = time.process_time()
        scorer = Scorer(loads, scale, incumbent, settings.ratio(loads.shape[2]), settings.exact_level)
        stock = inventory(seeds, problem, loads, scale, settings)
        outcome = top_actions(stock, CertificateOrder(scorer, settings.bound), incumbent, settings)
        middle = time.process_time()
    prefix, visited = plain_search(loads, problem.demand, scale, seeds, incumbent, settings)
    if prefix != outcome.prefix:
        raise SystemExit("the two searches disagree")
    return outcome.work, middle - start, visited, time.process_time() - middle
