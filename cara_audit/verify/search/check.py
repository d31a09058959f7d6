"""The search layer's checks of one cell: is the committed action the one that the method finds?"""

from cara_audit.verify.record.entries import Cover, Direct, Incumbent, Model, Route, Search
from cara_audit.verify.search import fit, held_out, prefixes, proposals
from cara_audit.verify.search.audit import SearchAudit


def check_recorded(audit: SearchAudit) -> None:
    """The checks that need no scene."""
    for _, body in audit.record.entries.values():
        if audit.gives_up():
            return
        match body:
            case Model():
                proposals.check_reference(audit)
            case Direct():
                proposals.check_direct(audit)
                proposals.check_pools(audit, body)
            case Incumbent():
                proposals.check_incumbent(audit)
                proposals.check_pools(audit, body)
            case Search():
                proposals.check_proposals(audit)
            case Cover():
                held_out.check_cover(audit)
            case Route():
                held_out.check_route(audit)


def check_scenes(audit: SearchAudit) -> None:
    search = prefixes.SearchChecks(audit)
    for _, body in audit.record.entries.values():
        if audit.gives_up():
            return
        match body:
            case Model():
                fit.check_model(audit)
            case Direct() | Incumbent():
                search.check_rerank(body)
            case Search():
                search.check_search()
            case Cover() | Route():
                held_out.check_scores(audit, body)
