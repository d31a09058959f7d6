"""The analysis entry: intention-to-treat tables over every formal cell, whatever became of it."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

from cara_audit.engine.analysis.contrasts import Clusters, Row, contrast_tables, real
from cara_audit.engine.analysis.gates import square_root
from cara_audit.engine.placement.actions import host_count
from cara_audit.engine.run.study import Study
from cara_audit.engine.stages.dossier import Dossier
from cara_audit.engine.stages.evaluation import REPORTED, Means
from cara_audit.errors import UndecidedError

KINDS = ("model", "incumbent", "search", "route", "decision", "evaluation", "shifted")
_FLOW = (
    "structural", "capped", "unresolved", "empty", "raw_direction", "vetoed", "recovered", "rejected",
    "released", "rerouted",
)  # fmt: skip
_SEARCH = ("complete", "candidates", "blocks", "inventory", "opened", "nodes", "bounds", "largest")
_AGREEMENT = ("same_action", "both_released", "both_same", "cara_only", "projblind_only", "neither")


def _tally(dossier: Dossier, tallies: Mapping[str, Counter[str]]) -> None:
    for policy, total in dossier.totals("evaluation").items():
        tally = tallies[policy]
        tally.update(total)
        tally[dossier["decision"]["policies"][policy]["outcome"]] += 1
        tally["hosts"] += host_count(dossier.terminal(policy))
        tally["rerouted"] += dossier.choices.get(policy, 0) != 0
    for policy, proposal in dossier["search"]["policies"].items() if "search" in dossier else ():
        if work := proposal["work"]:
            tallies[policy].update(work, complete=1, candidates=len(proposal["prefix"]))
            tallies[policy]["largest"] = max(tallies[policy]["largest"], work["inventory"])


def _agreement(dossier: Dossier) -> dict[str, int]:
    ours, theirs = (
        dossier["decision"]["policies"][p]["outcome"] == "released" for p in ("cara", "projblind")
    )
    same, both = dossier.terminal("cara") == dossier.terminal("projblind"), ours and theirs
    facts = (same, both, both and same, ours and not theirs, theirs and not ours, not (ours or theirs))
    return dict(zip(_AGREEMENT, map(int, facts), strict=True))


def _geometry(dossier: Dossier) -> Row:
    sizes = sorted(Counter(dossier.incumbent).values())
    proposal = dossier["search"]["policies"]["cara"] if "search" in dossier else {"work": None, "prefix": []}
    return {
        "cell": dossier.cell.name,
        **{key: dossier["incumbent"][key] for key in ("generator", "hosts")},
        "smallest_pair": sizes[0] + sizes[1] if len(sizes) > 1 else None,
        **{key: proposal["work"] and proposal["work"][key] for key in ("blocks", "nodes")},
        "candidates": len(proposal["prefix"]),
        "outcome": dossier["decision"]["policies"]["cara"]["outcome"],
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


def analyse(study: Study, dossiers: Iterable[Dossier]) -> dict[str, Any]:
    """The body of the analysis entry. The dossiers must be the formal roster, in order."""
    settings, law = study.settings, study.design.law
    tallies: dict[str, Counter[str]] = defaultdict(Counter)
    agreement = Counter(dict.fromkeys(_AGREEMENT, 0))
    names, plain, shifted, geometry = [], [], [], []
    for dossier in dossiers:
        names.append(dossier.cell.name)
        _tally(dossier, tallies)
        plain.append(dossier.means())
        if law is None:
            geometry.append(_geometry(dossier))
            continue
        stressed = dossier.means("shifted")
        shifted.append({policy: stressed[policy] for policy in ("cara", "incumbent")})
        if "projblind" in settings.policies:
            agreement.update(_agreement(dossier))
    if names != [cell.name for cell in study.formal]:
        raise UndecidedError("a cell is missing or repeated, which blocks the whole analysis")
    searchers = [policy for policy in ("cara", "projblind") if policy in settings.policies]
    scenes = len(names) * settings.evaluation_scenes
    tables = {
        "policies": [_policy(policy, tallies[policy], plain) for policy in settings.policies],
        "flow": [{"policy": p, **{key: tallies[p][key] for key in _FLOW}} for p in settings.proposers],
        "search": [{"policy": p, **{key: tallies[p][key] for key in _SEARCH}} for p in searchers],
        "saturation": [_saturation(policy, tallies[policy], scenes) for policy in settings.policies],
    }
    if law is None:
        tables["geometry"] = geometry
    else:
        contexts = len(law.contexts)
        tables |= contrast_tables(Clusters(plain, contexts), Clusters(shifted, contexts), contexts, settings)
        tables["agreement"] = [dict(agreement)] if "projblind" in settings.policies else []
    labels = dict.fromkeys(("primary", "advancement"), "confirmatory")
    return {
        "tables": {
            name: {"label": labels.get(name, "descriptive"), "rows": rows} for name, rows in tables.items()
        }
    }
