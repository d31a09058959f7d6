"""Why a placement was kept, and what would help. For reading only: nothing here decides."""

import math
from collections.abc import Iterator, Sequence
from decimal import Context, Decimal

import numpy as np

from cara_audit.account import ladder
from cara_audit.account.figures import figure, percent
from cara_audit.account.glossary import in_words
from cara_audit.account.periods import duration, extent
from cara_audit.verify.account.case import Case, case_of
from cara_audit.verify.account.facts import Facts
from cara_audit.verify.decision.outcome import MEASURES
from cara_audit.verify.decision.rules import Layout
from cara_audit.verify.record.entries import BURDENS, Certificate, Proposal
from cara_audit.words import counted, quoted, some

_LOGS = Context(prec=20)  # the same digits on every machine
_LATTICE = 2**40  # cells in a unit of a margin
_MODEL_CAPACITY = 2**20
_NO_GROWTH = Decimal("0.000001")
_GIANTS_NAMED = 20
_SPENT = "These Certification scenes are spent: another attempt needs data collected after them."
_UNSPENT = "Certification was not spent."
_AHEAD = "--ahead learns from the whole history, and certifies on the load that comes next"


def _oversized(case: Case) -> Iterator[str]:
    if (model := case.cell.model) is None:
        return
    alone = np.max(model.mean, axis=1) + float(case.settings.z) * np.sqrt(model.variance)
    if large := [case.source.vms[vm] for vm in np.flatnonzero(alone > _MODEL_CAPACITY).tolist()]:
        names = some(large, _GIANTS_NAMED)
        yield f"Too large for any host, even alone, by the fitted model: {names}. No move can cure that."


def _overloaded(case: Case, steps: range) -> np.ndarray:
    """Whether the incumbent overloads, in each scene of these steps."""
    return case.observed.replay(case.cell.incumbent, steps).rows[:, 0] > 0


def _one_to_spare(case: Case) -> bool:
    """False where the limits alone need every host that is in use."""
    used = set(case.cell.incumbent)
    if case.today is None or len(used) == 1:
        return False
    for limit in case.source.inventory.limits if case.source.inventory else ():
        sizes = [limit.hosts[host] for host in used]
        if sum(limit.vms) > sum(sizes) - min(sizes):
            return False
    return True


def _nothing_overloads(case: Case) -> str:
    if case.source.warnings:
        return "Nothing overloads as the files were read. Settle the warnings before you rely on that."
    calm = "Nothing overloads in any scene, so there is nothing to improve."
    return f"{calm} Fewer hosts may do: --consolidate says which can go." if _one_to_spare(case) else calm


def _calm(case: Case) -> str:
    """Later scenes are looked at only once they can no longer be a test."""
    quiet = "Nothing overloads in the scenes that were learnt from"
    if case.cell.decision is None:
        return f"{quiet}, so there is no gain to certify."
    overloaded = _overloaded(case, range(case.observed.table.shape[1]))
    if not overloaded.any():
        return _nothing_overloads(case)
    later = overloaded[case.steps("search").stop // case.source.horizon :]
    if not later.any():
        return "Only the earliest scenes overload, so there is no gain to certify."
    remedy = f"Load has changed, and {_AHEAD}" if case.source.kind == "history" else "More scenes would help"
    return f"{quiet}, but {percent(int(later.sum()) / len(later))} of the later ones do overload. {remedy}."


def _barred(case: Case) -> Iterator[str]:
    """The rule, if there is one, that keeps every VM of the most overloaded host off the least loaded."""
    if (rules := case.fleet.rules) is None:
        return
    incumbent = case.cell.incumbent
    busiest = int(case.replay(incumbent, "search").counts.argmax())
    peaks = case.observed.host_loads(incumbent, case.steps("search")).max(axis=1)
    idlest = int(np.argmin(np.where(rules.drained, np.inf, peaks / rules.capacities)))
    vms = [vm for vm, host in enumerate(incumbent) if host == busiest]
    layout = Layout(rules, incumbent)
    if idlest == busiest or any(layout.legal(vm, idlest) for vm in vms):
        return
    layout.move(vms[0], idlest)
    source, target = map(quoted, case.fleet.names((busiest, idlest)))
    yield (
        f"No VM of {source}, the most overloaded host, may go to {target}, the least loaded. After such a "
        f"move, {layout.refusal(vms[0])}."
    )


def _no_block(case: Case) -> str:
    if case.settings.subsets:
        return "No two hosts can exchange VMs: the rules keep each to itself."
    return (
        "No eligible block: every two hosts that may exchange VMs hold more than "
        f"{case.settings.block_size}. --preset fleet, or subsets in a study file, recomposes parts of large "
        "hosts."
    )


def _no_candidate(case: Case, proposal: Proposal) -> str:
    if proposal.status == "capped":
        return "To lift the work cap, raise node_cap and bound_cap, or lower blocks_per_seed."
    if proposal.status == "unresolved":
        return "A margin could not be resolved at the highest precision, so the search proposed nothing."
    if case.source.candidate:
        return (
            "The candidate cannot be tested: it is the incumbent, breaks a rule, or needs more hosts or "
            "moves than allowed."
        )
    if case.cell.scale.hosts == 1:
        return "There is only one host, so no VM can move."
    if case.fleet.rules and Layout(case.fleet.rules, case.cell.incumbent).frozen():
        return "No VM may move: pins, limits and other rules close every other host to it. Relax one of them."
    if proposal.work and proposal.work.blocks == 0:
        return _no_block(case)
    more = ", or allow more moves" if case.settings.max_moves else ""
    if case.settings.ranking == "headroom":
        return f"No move within the rules gains enough to pay for itself. Add capacity or relax a rule{more}."
    return f"No other placement in the neighbourhood is valid by the model. Lower z, or add a host{more}."


def _enough(case: Case, scenes: int) -> str:
    """The data that gives Certification this many scenes."""
    if case.source.ahead:
        return f"--ahead for {duration(case.source, scenes * case.source.horizon)}"
    whole = math.ceil(scenes * 5 / 2) if case.settings.learning_scenes else scenes * 2
    return f"about {extent(case.source, whole)} in all"


def _too_few(case: Case, cells: Sequence[int], wanted: Sequence[str], seen: str) -> Iterator[str]:
    """From the margins at Certification's size, the size at which the same growth would pass."""
    size = case.settings.certification_scenes
    threshold = -_LOGS.ln(case.settings.level)
    margins = dict(zip(BURDENS, cells, strict=True))
    growth = {name: _LOGS.divide(margins[name], _LATTICE) + threshold for name in wanted if margins[name] < 0}
    # J's margin grows from log 2 at a tie, not from 0.
    flat = [name for name, value in growth.items() if value <= (_LOGS.ln(2) if name == "J" else _NO_GROWTH)]
    if flat:
        yield f"{seen.capitalize()}, the repair does not lower {in_words(flat)}. More scenes would not help."
    elif growth:
        needed = math.ceil(size * threshold / min(growth.values()))
        yield (
            f"Too few scenes: at the gain seen {seen}, the evidence on {in_words(growth)} cannot reach the "
            f"threshold of {figure(1 / case.settings.level, 4)} in {counted(size, 'scene')}. About "
            f"{needed:,} would do, which is {_enough(case, needed)}."
        )


def _saturation(case: Case, before: np.ndarray, after: np.ndarray) -> Iterator[str]:
    """From the rows of the incumbent and of the best repair on the Search bank."""
    scale = case.cell.scale
    saturated = (scale.severity(before) == 1) & (scale.severity(after) == 1)
    overloaded = before[:, 0] > 0
    if 2 * saturated[overloaded].sum() > overloaded.sum():
        yield (
            f"The size of overloads is capped: S saturates at kappa = {case.settings.kappa:f} in most "
            f"overloaded scenes, which hides any gain. Set kappa to about "
            f"{figure(float(scale.raw(before).max()), 2)} in a study file."
        )


def _on_search(case: Case, proposal: Proposal) -> Iterator[str]:
    before = case.replay(case.cell.incumbent, "search").rows
    best = proposal.prefix[0] if proposal.prefix else None
    after = case.replay(best.action, "search").rows if best else before
    if best is None:
        yield _no_candidate(case, proposal)
    if best is None and proposal.status == "complete" and not case.source.candidate:
        yield from _barred(case)
    if case.settings.claims != "all":
        if best and not case.cell.commit.policies["cara"].claims:
            yield from _saturation(case, before, after)
        return
    if before[:, 0].all() and after[:, 0].all():
        too = ", with the best repair too" if best else ""
        yield (
            f"Some host always overloads: J is 1 in every Search scene{too}, and its test needs scenes that "
            "a repair frees of all overload. A shorter --horizon, more capacity, or --preset fleet, which "
            "need not claim J, would help."
        )
    yield from _saturation(case, before, after)
    if best and not case.tested:
        yield from _too_few(case, best.cells, BURDENS, "in the search")


def _rejected(case: Case, test: Certificate) -> Iterator[str]:
    claimed = [(k, name) for k, name in enumerate(BURDENS) if name in case.cell.claims]
    if failed := [name for k, name in claimed if not test.passes[k]]:
        yield f"The exact test failed on {in_words(failed)}."
        yield from _too_few(case, test.cells, failed, "in the test")
    if uneven := [name for k, name in claimed if test.block_passes and not test.block_passes[k]]:
        yield (
            f"The block test failed on {in_words(uneven)}: the gain was not steady over time, so it could be "
            "luck. A longer period would help."
        )
    if case.settings.claims == "projected" and min(test.gains) < 0:
        worse = [name for name, gain in zip(MEASURES, test.gains, strict=True) if gain < 0]
        yield f"No burden may be worse in total, and the repair raised {in_words(worse)}."
    yield _SPENT


def _after_search(case: Case) -> Iterator[str]:
    commitment = case.cell.commit.policies["cara"]
    longer = "A longer or more recent history would help."
    if case.source.kind == "history" and not case.source.ahead:
        longer = f"A longer history would help, and {_AHEAD}."
    if case.cell.outcome == "raw_direction":
        yield f"{longer} {_UNSPENT}"
    elif case.cell.outcome == "vetoed":
        yield f"It raised {in_words(commitment.vetoes or ())}. {longer} {_UNSPENT}"
    elif case.cell.outcome == "unpromising" and (projection := commitment.projection):
        best = max(BURDENS[1:], key=lambda name: projection[BURDENS.index(name)])
        yield from _too_few(case, projection, [best], "before the test")
        yield _UNSPENT
    elif case.cell.decision and (test := case.cell.decision.policies["cara"].test):
        yield from _rejected(case, test)


def _on_a_repair(case: Case) -> Iterator[str]:
    if case.cell.outcome == "structural":
        yield "Give --placement to repair a placement on the hosts that it has."
        return
    if not _overloaded(case, case.steps("search")).any():
        yield _calm(case)
        if not case.tested:
            return  # calm scenes leave nothing to lower
    elif case.cell.search:
        yield from _on_search(case, case.cell.search.policies["cara"])
    yield from _after_search(case)


def advice(facts: Facts) -> Iterator[str]:
    case = case_of(facts)
    if case is None:
        return
    yield from _oversized(case)
    if case.cell.outcome == "recovered":
        yield _SPENT
    elif case.ladder:
        yield from ladder.remedies(case, case.ladder)
    elif not case.released:
        yield from _on_a_repair(case)
