"""The analysis entry: intention-to-treat tables over every formal cell, whatever became of it."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction

from msgspec.structs import asdict

from cara_audit.engine.analysis.contrasts import Clusters, Row, contrast_tables, real
from cara_audit.engine.exact.student import square_root
from cara_audit.engine.stages.cell import Cell
from cara_audit.engine.stages.cell_record import CellRecord
from cara_audit.engine.stages.evaluation import REPORTED, Means, means_by_policy, totals_by_policy
from cara_audit.errors import UndecidedError
from cara_audit.protocol.records import Frozen
from cara_audit.protocol.settings import Law

KINDS = ("model", "incumbent", "search", "route", "decision", "evaluation", "shifted")
_UNTESTED = ("structural", "capped", "unresolved", "empty", "raw_direction", "vetoed", "recovered")
_FLOW = (*_UNTESTED, "rejected", "released", "rerouted")
_SEARCH = ("complete", "candidates", "blocks", "inventory", "opened", "nodes", "bounds", "largest")
_AGREEMENT = ("same_action", "both_released", "both_same", "cara_only", "projblind_only", "neither")


class ResultTable(Frozen, frozen=True):
    label: str
    rows: list[Row]


class Analysis(Frozen, frozen=True):
    tables: dict[str, ResultTable]


def _tally(recorded: CellRecord, tallies: Mapping[str, Counter[str]]) -> None:
    totals = totals_by_policy(recorded)
    for policy, terminal in recorded.decision.policies.items():
        tally = tallies[policy]
        tally.update({key: int(total) for key, total in totals.get(policy, {}).items()})
        tally[terminal.outcome] += 1
        tally["hosts"] += len(set(recorded.terminal(policy)))
        tally["rerouted"] += recorded.choices.get(policy, 0) != 0
    for policy, proposal in recorded.proposals.items():
        if work := proposal.work:
            tallies[policy].update(asdict(work), complete=1, candidates=len(proposal.prefix))
            tallies[policy]["largest"] = max(tallies[policy]["largest"], work.inventory)


def _agreement(recorded: CellRecord) -> dict[str, int]:
    ours, theirs = (recorded.decision.policies[p].outcome == "released" for p in ("cara", "projblind"))
    same, both = recorded.terminal("cara") == recorded.terminal("projblind"), ours and theirs
    facts = (same, both, both and same, ours and not theirs, theirs and not ours, not (ours or theirs))
    return dict(zip(_AGREEMENT, map(int, facts), strict=True))


def _geometry(recorded: CellRecord) -> Row:
    incumbent, proposal = recorded.incumbent, recorded.proposals.get("cara")
    sizes, work = sorted(Counter(incumbent.action).values()), proposal.work if proposal else None
    return {
        "cell": recorded.cell.name,
        "generator": incumbent.generator,
        "hosts": incumbent.hosts,
        "smallest_pair": sizes[0] + sizes[1] if len(sizes) > 1 else None,
        "blocks": work and work.blocks,
        "nodes": work and work.nodes,
        "candidates": len(proposal.prefix) if proposal else 0,
        "outcome": recorded.decision.policies["cara"].outcome,
    }


def _saturation(policy: str, tally: Counter[str], scenes: int) -> Row:
    spread = (scenes * tally["SS"] - tally["S"] ** 2) * (scenes * tally["UU"] - tally["U"] ** 2)
    together = scenes * tally["SU"] - tally["S"] * tally["U"]
    correlation = real(together / square_root(Fraction(spread))) if spread else None
    return {"policy": policy, "scenes": scenes, "saturated": tally["saturated"], "correlation": correlation}


def _policy(policy: str, tally: Counter[str], cells: list[dict[str, Means]]) -> Row:
    count = len(cells)
    return {
        "policy": policy,
        **{
            name: real(Fraction(sum(cell[policy][e] for cell in cells), count))
            for e, name in enumerate(REPORTED)
        },
        "hosts": real(Fraction(tally["hosts"], count)),
        "fallback": real(Fraction(count - tally["released"] - tally["incumbent"], count)),
    }


def analyse(roster: Sequence[Cell], law: Law | None, cell_records: Iterable[CellRecord]) -> Analysis:
    """The records must be those of the formal roster, in order."""
    settings = roster[0].settings
    tallies: dict[str, Counter[str]] = defaultdict(Counter)
    agreement = Counter(dict.fromkeys(_AGREEMENT, 0))
    names, plain, shifted, geometry = [], [], [], []
    for recorded in cell_records:
        names.append(recorded.cell.name)
        _tally(recorded, tallies)
        plain.append(means_by_policy(recorded))
        if law is None:
            geometry.append(_geometry(recorded))
            continue
        stressed = means_by_policy(recorded, "shifted")
        shifted.append({policy: stressed[policy] for policy in ("cara", "incumbent")})
        if "projblind" in settings.policies:
            agreement.update(_agreement(recorded))
    if names != [cell.name for cell in roster]:
        raise UndecidedError("a cell is missing or repeated, which blocks the whole analysis")
    searchers = [policy for policy in ("cara", "projblind") if policy in settings.policies]
    scenes = len(names) * settings.evaluation_scenes
    flow = _FLOW if law else (*_FLOW, "unpromising")
    tables: dict[str, list[Row]] = {
        "flow": [{"policy": p, **{key: tallies[p][key] for key in flow}} for p in settings.proposers],
        "search": [{"policy": p, **{key: tallies[p][key] for key in _SEARCH}} for p in searchers],
    }
    if scenes:
        tables["policies"] = [_policy(policy, tallies[policy], plain) for policy in settings.policies]
        tables["saturation"] = [_saturation(policy, tallies[policy], scenes) for policy in settings.policies]
    if law is None:
        tables["geometry"] = geometry
    else:
        contexts = len(law.contexts)
        tables |= contrast_tables(Clusters(plain, contexts), Clusters(shifted, contexts), contexts, settings)
        tables["agreement"] = [dict(agreement)] if "projblind" in settings.policies else []
    labels = dict.fromkeys(("primary", "advancement"), "confirmatory")
    return Analysis(
        {name: ResultTable(labels.get(name, "descriptive"), rows) for name, rows in tables.items()}
    )
