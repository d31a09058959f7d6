"""Why an operator's incumbent stays, and what would help."""

import math
from collections.abc import Sequence

import numpy as np

from cara_audit.engine.account.wording import burdens, figure, percent
from cara_audit.engine.exact.lattice import LATTICE, M
from cara_audit.engine.placement.burdens import ENDPOINTS, counts_of, replay
from cara_audit.engine.placement.feasibility import solo_pressures
from cara_audit.engine.placement.model import CAPACITY
from cara_audit.engine.placement.rules import Occupancy
from cara_audit.engine.run.study import Study
from cara_audit.engine.stages.cell_record import CellRecord
from cara_audit.engine.stages.certification import shortfall
from cara_audit.protocol.settings import decimal_text

_FRESH = "These Certification scenes are spent: another attempt needs data collected after them."
_AHEAD = "--ahead learns from the whole history, and certifies on the load that comes next"


def oversized(recorded: CellRecord, vms: Sequence[str]) -> list[str]:
    large = [vms[vm] for vm in np.flatnonzero(solo_pressures(recorded.problem.demand) > CAPACITY).tolist()]
    if not large:
        return []
    named = ", ".join(large[:20]) + (f" and {len(large) - 20} more" if len(large) > 20 else "")
    return [f"Too large for any host, even alone, by the fitted model: {named}. No placement can cure that."]


def _no_candidate(recorded: CellRecord) -> str:
    settings, proposal, rules = recorded.cell.settings, recorded.proposals["cara"], recorded.cell.rules
    if proposal.status == "capped":
        return "The search reached its work cap. Raise node_cap and bound_cap, or lower blocks_per_seed."
    if proposal.status == "unresolved":
        return "A margin could not be resolved at the highest precision, so the search proposed nothing."
    if recorded.cell.candidate:
        return (
            "The candidate cannot be tested: it is the incumbent, or needs more hosts or moves than allowed."
        )
    if recorded.model.hosts == 1:
        return "No eligible block: there is only one host."
    if rules:
        state, vms = Occupancy(rules, np.array(recorded.incumbent.action)), np.arange(len(rules.homes))
        if not state.legal(vms[:, None], np.arange(rules.hosts)).any():
            return "No VM may move: pins, clusters, limits and apart labels close every other host to it."
    if proposal.work and proposal.work.blocks == 0:
        return (
            f"No eligible block: every two hosts hold more than {settings.block_size} VMs. "
            "--preset fleet, or subsets in a study file, recomposes parts of large hosts."
        )
    limit = ", or allow more moves" if settings.max_moves else ""
    if settings.ranking == "headroom":
        return f"No move that the rules allow frees enough headroom to pay for itself. Add capacity{limit}."
    return f"No other placement in the neighbourhood is valid by the model. Lower z, or add a host{limit}."


def _too_few(recorded: CellRecord, cells: dict[str, int], seen_on: str) -> list[str]:
    """From margins at n_C that must all pass, the size at which the same growth would."""
    settings = recorded.cell.settings
    threshold = -math.log(settings.level)
    growth = {name: cell / 2**LATTICE + threshold for name, cell in cells.items() if cell < 0}
    # J's margin grows from log 2 at a tie, not from 0.
    flat = [name for name, value in growth.items() if value <= (math.log(2) if name == "J" else 1e-6)]
    if flat:
        return [f"On {seen_on}, the repair does not lower {burdens(flat)}; more scenes alone would not help."]
    if not growth:
        return []
    needed = math.ceil(settings.certification_scenes * threshold / min(growth.values()))
    in_all = math.ceil(needed * (2.5 if settings.learning_scenes else 2))
    return [
        f"Too few scenes: at the gain seen on {seen_on}, the evidence on {burdens(growth)} cannot reach the "
        f"threshold of {figure(1 / float(settings.level), 4)} in "
        f"{settings.certification_scenes:,} Certification "
        f"scenes. About {needed:,} would do, which is about {in_all:,} "
        "scenes in all, or that span with --ahead."
    ]


def _nothing_overloads(study: Study, recorded: CellRecord) -> str:
    """Later scenes are looked at only once they can no longer be a test."""
    quiet, cell = "Nothing overloads in the scenes that were learnt from", recorded.cell
    if "decision" not in recorded or study.design.ahead:
        return f"{quiet}, so there is no gain to certify."
    overloaded = {
        part: replay(bank.whole(), recorded.incumbent.action, recorded.scale)[0] > 0
        for part, bank in study.parts(cell).items()
    }
    later = [scenes for part, scenes in overloaded.items() if part not in ("learning", "fit", "search")]
    if not any(scenes.any() for scenes in overloaded.values()):
        if study.design.data.warnings:
            return "Nothing overloads as the files were read. Settle the warnings before you rely on that."
        return "Nothing overloads in any scene, so there is nothing to improve. Fewer hosts may do."
    if not (share := float(np.concatenate(later).mean())):
        return "Only the earliest scenes overload, so there is no gain to certify."
    remedy = f"Load has changed, and {_AHEAD}" if study.design.kind == "history" else "More scenes would help"
    return f"{quiet}, but {percent(share)} of the later ones do overload. {remedy}."


def before_certification(study: Study, recorded: CellRecord) -> list[str]:
    """What the scenes before Certification already show."""
    said, settings = oversized(recorded, study.design.data.vms), study.settings
    if recorded.structural:
        return [
            *said,
            f"No generator found a feasible placement on fewer hosts than first fit's "
            f"{recorded.scale.hosts}. "
            "Give --placement to repair a placement at its own host count.",
        ]
    scale, prefix = recorded.scale, recorded.prefixes.get("cara")
    search = study.data_bank(recorded.cell, "search").whole()
    rows = replay(search, recorded.incumbent.action, scale)
    ours = counts_of(rows, scale)
    if not ours[0].any():
        return [*said, _nothing_overloads(study, recorded)]
    theirs = counts_of(replay(search, prefix[0].action, scale), scale) if prefix else ours
    if not prefix:
        said.append(_no_candidate(recorded))
    if settings.claims == "all" and ours[0].all() and theirs[0].all():
        said.append(
            f"J is 1 in every Search scene{', with the best repair too' if prefix else ''}, "
            "and its test needs "
            "scenes that a repair frees of overload. --preset fleet certifies the other burdens without it; "
            "a shorter --horizon, more hosts or more capacity would help too."
        )
    overloaded, claims = ours[0] > 0, recorded.commit.policies["cara"].claims
    if np.mean((ours[3] == M)[overloaded] & (theirs[3] == M)[overloaded]) > 0.5 and (
        settings.claims == "all" or (prefix and not claims)
    ):
        worst = rows[2].max() / scale.capacity / (scale.hosts * scale.horizon)
        said.append(
            f"S saturates at kappa = {decimal_text(settings.kappa)} in most overloaded scenes, "
            f"which hides any gain. Set kappa to about {figure(worst)} in a study file."
        )
    if prefix and settings.claims == "all":
        said += _too_few(recorded, dict(zip(ENDPOINTS, prefix[0].cells, strict=True)), "Search")
    return [*said, *_stopped(study, recorded)]


def _stopped(study: Study, recorded: CellRecord) -> list[str]:
    """Why a routed repair was not forwarded."""
    commitment, unspent = recorded.commit.policies["cara"], "Certification was not spent."
    longer = "A longer or more recent history would help."
    if study.design.kind == "history" and not study.design.ahead:
        longer = f"A longer history would help, and {_AHEAD}."
    if commitment.outcome == "raw_direction":
        return [f"On the Guard scenes the repair's total overload was no lower. {longer} {unspent}"]
    if commitment.outcome == "vetoed":
        return [
            f"The Guard scenes show the repair raising {burdens(commitment.vetoes or ())}. {longer} {unspent}"
        ]
    if commitment.outcome != "unpromising" or not commitment.projection:
        return []
    best, name = max(zip(commitment.projection[1:], ENDPOINTS[1:], strict=True))
    return [*_too_few(recorded, {name: best}, "the scenes that were learnt from"), unspent]


def after_decision(recorded: CellRecord) -> list[str]:
    """What the fresh scenes add, when the incumbent stays."""
    terminal = recorded.decision.policies["cara"]
    if terminal.outcome == "recovered":
        return [f"The run was interrupted with the Certification bank open. {_FRESH}"]
    if terminal.outcome != "rejected" or terminal.test is None:
        return []
    claims = recorded.commit.policies["cara"].claims or ENDPOINTS
    failed, said = shortfall(terminal.test, claims, recorded.cell.settings.claims == "projected"), []
    if failed.unproven:
        cells = {name: terminal.test.cells[ENDPOINTS.index(name)] for name in failed.unproven}
        said += [
            f"Certification failed on {burdens(failed.unproven)}.",
            *_too_few(recorded, {**cells}, "Certification"),
        ]
    if failed.unsteady:
        said.append(
            f"The gain in {burdens(failed.unsteady)} was not steady over the "
            "eight stretches of the Certification "
            "period, so it could be luck. A longer period would help."
        )
    if failed.worse:
        said.append(f"On Certification the repair was worse in {burdens(failed.worse)}.")
    return [*said, _FRESH]
