"""Why an operator's incumbent stays, and what would help. For reading only: nothing here decides."""

import math
from collections.abc import Sequence

import numpy as np

from cara_audit.engine.exact.lattice import LATTICE
from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.burdens import ENDPOINTS, M, counts_of, replay
from cara_audit.engine.placement.feasibility import solo_pressures
from cara_audit.engine.placement.model import CAPACITY
from cara_audit.engine.search.certificate import Cells
from cara_audit.engine.stages.dossier import Dossier

_FRESH = "These Certification scenes are spent: another attempt needs data collected after them."
_HELD_OUT = (
    "Either the load drifts, so that a fit to its start does not carry over, or these scenes are too few "
    "to hold an overload: a longer or more recent history would help. Certification was not spent."
)


def oversized(dossier: Dossier, vms: Sequence[str]) -> list[str]:
    large = [vms[vm] for vm in np.flatnonzero(solo_pressures(dossier.problem.demand) > CAPACITY).tolist()]
    if not large:
        return []
    named = ", ".join(large[:20]) + (f" and {len(large) - 20} more" if len(large) > 20 else "")
    return [f"Too large for any host, even alone, by the fitted model: {named}. No placement can cure that."]


def _no_candidate(dossier: Dossier) -> str:
    settings, proposal = dossier.cell.settings, dossier["search"]["policies"]["cara"]
    if proposal["status"] == "capped":
        return "The search reached its work cap. Raise node_cap and bound_cap, or lower blocks_per_seed."
    if proposal["status"] == "unresolved":
        return "A margin could not be resolved at the highest precision, so the search proposed nothing."
    if dossier.cell.candidate:
        return (
            "The candidate cannot be tested: it is the incumbent, or needs more hosts or moves than allowed."
        )
    if dossier["incumbent"]["hosts"] == 1:
        return "No eligible block: there is only one host."
    if proposal["work"]["blocks"] == 0:
        return (
            f"No eligible block: every two hosts hold more than {settings.block_size} VMs. "
            "--preset strong, or subsets in a study file, recomposes parts of large hosts."
        )
    limit = ", or allow more moves" if settings.max_moves else ""
    return f"No other placement in the neighbourhood is valid by the model. Lower z, or add a host{limit}."


def _too_few(dossier: Dossier, cells: Cells, seen_on: str) -> list[str]:
    """From the margins at n_C, the size at which the same growth would pass."""
    settings = dossier.cell.settings
    threshold = -math.log(settings.level)
    growth = {
        name: cell / 2**LATTICE + threshold for name, cell in zip(ENDPOINTS, cells, strict=True) if cell < 0
    }
    # J's margin grows from log 2 at a tie, not from 0.
    flat = [name for name, value in growth.items() if value <= (math.log(2) if name == "J" else 1e-6)]
    if flat:
        return [
            f"On {seen_on}, the repair does not improve {', '.join(flat)}; more scenes alone would not help."
        ]
    if not growth:
        return []
    needed = math.ceil(settings.certification_scenes * threshold / min(growth.values()))
    return [
        f"Too few scenes: at the gain seen on {seen_on}, {', '.join(growth)} cannot reach the threshold of "
        f"{1 / settings.level:.4g} in {settings.certification_scenes:,} Certification scenes. "
        f"About {needed:,} would do, which is about {2 * needed:,} scenes in all."
    ]


def before_certification(dossier: Dossier, search: Array, vms: Sequence[str]) -> list[str]:
    """What Fit and Search already show."""
    said = oversized(dossier, vms)
    if dossier.structural:
        return [
            *said,
            f"No generator found a feasible placement on fewer hosts than first fit's {dossier.scale.hosts}. "
            "Give --placement to repair a placement at its own host count.",
        ]
    scale, prefix = dossier.scale, dossier.prefixes.get("cara")
    rows = replay(search, dossier.incumbent, scale)
    ours = counts_of(rows, scale)
    if not ours[0].any():
        return [
            *said,
            "Nothing overloads in any Search scene, so there is nothing to improve. Fewer hosts may do.",
        ]
    theirs = counts_of(replay(search, prefix[0].action, scale), scale) if prefix else ours
    if not prefix:
        said.append(_no_candidate(dossier))
    if ours[0].all() and theirs[0].all():
        said.append(
            f"J is 1 in every Search scene{', with the best repair too' if prefix else ''}, and its test "
            "needs scenes that a repair frees of overload. A shorter --horizon, more hosts or more "
            "capacity would help."
        )
    overloaded = ours[0] > 0
    if np.mean((ours[3] == M)[overloaded] & (theirs[3] == M)[overloaded]) > 0.5:
        worst = rows[2].max() / scale.capacity / (scale.hosts * scale.horizon)
        said.append(
            f"S saturates at kappa = {dossier.cell.settings.kappa} in most overloaded scenes, "
            f"which hides any gain. Set kappa to about {worst:.2g} in a study file."
        )
    return [*said, *(_too_few(dossier, prefix[0].cells, "Search") if prefix else [])]


def after_decision(dossier: Dossier) -> list[str]:
    """What the held-out and the fresh scenes add, when the incumbent stays."""
    terminal = dossier["decision"]["policies"]["cara"]
    if terminal["outcome"] == "raw_direction":
        return [f"On the Guard scenes the repair's total overload was no lower. {_HELD_OUT}"]
    if terminal["outcome"] == "vetoed":
        harmed = ", ".join(dossier["commit"]["policies"]["cara"]["vetoes"])
        return [f"The Guard scenes show the repair harming {harmed}. {_HELD_OUT}"]
    if terminal["outcome"] == "recovered":
        return [f"The run was interrupted with the Certification bank open. {_FRESH}"]
    if terminal["outcome"] != "rejected":
        return []
    test = terminal["test"]
    failed = ", ".join(name for name, passes in zip(ENDPOINTS, test["passes"], strict=True) if not passes)
    sizes = _too_few(dossier, tuple(map(int, test["cells"])), "Certification")
    return [f"Certification failed on {failed}.", *sizes, _FRESH]
