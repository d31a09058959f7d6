"""Check one cell. Start reading here.

| File | Holds |
|---|---|
| audit | safe access to recorded values; findings |
| proposals, release | the checks that need no scene: up to `search`, and after it |
| recompute | the checks that read scenes |
| law, banks, fit | scenes, burdens and the model |
| validity, endpoints, lattice, selection | the definitions, exactly |
| search, leaves, scan, ranking, work | the enumeration of a neighbourhood |
| filters | the floating-point bounds that it uses |
"""

from cara_audit.verify.cell.audit import Audit
from cara_audit.verify.cell.record import BANK_READ, CellRecord, CellResult
from cara_audit.verify.decision import release
from cara_audit.verify.search import proposals


def check_cell(record: CellRecord, quick: bool) -> CellResult:
    """Recompute the entries that a cell has. `quick` skips the checks in `SKIPPED_WHEN_QUICK`.

    Raises `UndecidedError` for a search past the format's limits, unless the cell has already failed.
    """
    audit = Audit(record, quick)
    _check_recorded(audit)
    if not quick:
        _check_scenes(audit)
    audit.result.findings.sort(key=lambda finding: finding.entry or 0)
    return audit.result


def _check_recorded(audit: Audit) -> None:
    entries = audit.record.entries
    for kind, check in (
        ("model", proposals.check_reference),
        ("direct", proposals.check_direct),
        ("incumbent", proposals.check_incumbent),
        ("search", proposals.check_proposals),
        ("cover", release.check_cover),
        ("route", release.check_route),
        ("commit", release.check_commit),
        ("decision", release.check_decision),
    ):
        if kind in entries:
            check(audit)
    for kind in entries:
        if kind in ("direct", "incumbent"):
            proposals.check_pools(audit, kind)
        if kind in ("evaluation", "shifted"):
            release.check_evaluation(audit, kind)


def _check_scenes(audit: Audit) -> None:
    from cara_audit.verify.cell import recompute  # loads numba

    search = recompute.SearchChecks(audit)
    for kind in audit.record.entries:
        if kind == "model":
            recompute.check_model(audit)
        elif kind in ("direct", "incumbent"):
            search.check_rerank(kind)
        elif kind == "search":
            search.check_search()
        elif kind in ("cover", "route"):
            recompute.check_scores(audit, kind)
        elif kind in audit.record.rows:
            recompute.check_rows(audit, kind, BANK_READ[kind])
