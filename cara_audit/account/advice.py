"""Why a placement was kept, and the one next step. For reading only: nothing here decides."""

import math
from collections.abc import Iterator, Sequence
from decimal import Context, Decimal

from cara_audit.account import ladder
from cara_audit.account.glossary import in_words
from cara_audit.account.phrases import Said, duration, extent, figure, percent, said
from cara_audit.facts.consolidation import Consolidation
from cara_audit.facts.fleet import Calm, Certificate, Repair, Search
from cara_audit.facts.ledger import Facts
from cara_audit.facts.study import BURDENS, LATTICE, MEASURES, Study
from cara_audit.words import counted, quoted, some

_LOGS = Context(prec=20)  # the same digits on every machine
_NO_GROWTH = Decimal("0.000001")
_GIANTS_NAMED = 20
_FULL = 0.9  # of a cluster's capacity. Past it, no placement leaves room for peaks
_SPENT = "These Certification scenes are spent: another attempt needs"
_UNSPENT = "Certification was not spent."
_AHEAD = "--ahead learns from the whole history, and certifies on the load that comes next"


def _calm(study: Study, calm: Calm, decided: bool) -> Said:
    quiet = "Nothing overloads in the scenes that were learnt from"
    if not decided:
        return said("calm", f"{quiet}, so there is no gain to certify.")
    if calm.later:
        remedy = f"Load has changed, and {_AHEAD}" if study.kind == "history" else "More scenes would help"
        text = f"{quiet}, but {percent(calm.later)} of the later ones do overload. {remedy}."
        return said("load-changed", text, share=calm.later)
    if calm.ever:
        return said("calm", "Only the earliest scenes overload, so there is no gain to certify.")
    if any(doubt.code == "units" for doubt in study.accepted) or (study.warnings and study.format < 4):
        text = "Nothing overloads as the files were read. Check their units before you rely on that."
        return said("calm-as-read", text)
    fewer = " Fewer hosts may do: --consolidate says which can go." if calm.spare else ""
    text = f"Nothing overloads in any scene, so there is nothing to improve.{fewer}"
    return said("nothing-overloads", text, spare=calm.spare)


def _lacking(fleet: Repair) -> Said:
    text = (
        "Capacity is lacking: while a host overloads, its cluster as a whole is typically at "
        f"{percent(fleet.fullness)} of its capacity. Add a host."
    )
    return said("capacity", text, fullness=fleet.fullness)


def _no_candidate(study: Study, search: Search) -> Said:
    settings = study.settings
    if search.status == "capped":
        return said("capped", "To lift the work cap, raise node_cap and bound_cap in a study file.")
    if search.status == "unresolved":
        text = "A margin could not be resolved at the highest precision, so the search proposed nothing."
        return said("unresolved", text)
    if study.candidate:
        text = (
            "The candidate cannot be tested: it is the incumbent, breaks a rule, or needs more hosts or "
            "moves than allowed."
        )
        return said("unfit-candidate", text)
    if search.hosts == 1:
        return said("one-host", "There is only one host, so no VM can move.")
    if search.frozen:
        text = "No VM may move: pins, limits and other rules close every other host to it."
        return said("frozen", text)
    if barred := search.barred:
        text = (
            f"No VM of {quoted(barred.source)}, the most overloaded host, may go to {quoted(barred.target)}, "
            f"the least loaded. After such a move, {barred.refusal}. Add a host that they may use."
        )
        return said("barred", text, source=barred.source, target=barred.target)
    if search.no_block and settings.subsets:
        return said("no-block", "No two hosts can exchange VMs: the rules keep each to itself.")
    if search.no_block:
        text = (
            f"No eligible block: every two hosts that may exchange VMs hold more than {settings.block_size}. "
            "--preset fleet recomposes parts of large hosts."
        )
        return said("no-block", text)
    if settings.ranking == "headroom":
        return said("no-gain", "No move within the rules gains enough to pay for itself. Add a host.")
    return said("none-valid", "No other placement in the neighbourhood is valid by the model. Add a host.")


def _enough(study: Study, scenes: int) -> str:
    """The data that gives Certification this many scenes."""
    if study.ahead:
        return f"--ahead for {duration(study, scenes * study.horizon)}"
    whole = math.ceil(scenes * 5 / 2) if study.settings.learning_scenes else scenes * 2
    return f"about {extent(study, whole)} in all"


def _too_few(study: Study, cells: Sequence[int], wanted: Sequence[str], seen: str) -> Said | None:
    """From the margins at Certification's size, the size at which the same growth would pass."""
    size = study.scenes["certification"]
    threshold = -_LOGS.ln(study.settings.level)
    margins = dict(zip(BURDENS, cells, strict=True))
    growth = {name: _LOGS.divide(margins[name], LATTICE) + threshold for name in wanted if margins[name] < 0}
    # J's margin grows from log 2 at a tie, not from 0.
    flat = [name for name, value in growth.items() if value <= (_LOGS.ln(2) if name == "J" else _NO_GROWTH)]
    if flat:
        text = f"{seen.capitalize()}, the repair does not lower {in_words(flat)}. More scenes would not help."
        return said("not-lowered", text, burdens=flat)
    if not growth:
        return None
    needed = math.ceil(size * threshold / min(growth.values()))
    text = (
        f"Too few scenes: at the gain seen {seen}, the evidence on {in_words(growth)} cannot reach the "
        f"threshold of {figure(1 / study.settings.level, 4)} in {counted(size, 'scene')}. About "
        f"{needed:,} would do, which is {_enough(study, needed)}."
    )
    return said("too-few-scenes", text, needed=needed)


def _unfit_rule(study: Study, search: Search) -> Said | None:
    """Where the settings could show no gain, whatever the repair."""
    claims_all = study.settings.claims == "all"
    if claims_all and search.always:
        text = (
            "Some host always overloads: J is 1 in every Search scene, and its test needs scenes that a "
            "repair frees of all overload. --preset fleet certifies the other burdens without J."
        )
        return said("always-overloads", text)
    if search.kappa and (claims_all or search.unclaimed):
        text = (
            f"The size of overloads is capped: S saturates at kappa = {study.settings.kappa:f} in most "
            f"overloaded scenes, which hides any gain. Set kappa to about {figure(search.kappa, 2)} in a "
            "study file."
        )
        return said("saturated", text, kappa=search.kappa)
    return None


def _before_test(study: Study, fleet: Repair) -> Said | None:
    """The first cause that applies, since no remedy of a later one would get past it."""
    search = fleet.search
    if fleet.calm:
        return _calm(study, fleet.calm, fleet.decided)
    if fleet.fullness >= _FULL and not fleet.waiting:
        return _lacking(fleet)
    if search and search.margins is None:
        return _no_candidate(study, search)
    if search and (unfit := _unfit_rule(study, search)):
        return unfit
    if fleet.outcome in ("raw_direction", "vetoed"):
        raised = f"It raised {in_words(fleet.vetoes)}. " if fleet.outcome == "vetoed" else ""
        step = _AHEAD if study.kind == "history" and not study.ahead else "More recent loads would help"
        return said("held-back", f"{raised}{_UNSPENT} {step}.", vetoes=fleet.vetoes)
    if fleet.outcome == "unpromising" and (projection := fleet.projection):
        best = max(BURDENS[1:], key=lambda name: projection[BURDENS.index(name)])
        found = _too_few(study, projection, [best], "before the test")
        return found and said(found.code, f"{_UNSPENT} {found}", **found.fields)
    if study.settings.claims == "all" and search and search.margins:
        return _too_few(study, search.margins, BURDENS, "in the search")
    return None


def _rejected(study: Study, fleet: Repair, test: Certificate) -> Iterator[Said]:
    """What failed, and then the next step."""
    claimed = [(k, name) for k, name in enumerate(BURDENS) if name in fleet.cell.claims]
    if failed := [name for k, name in claimed if not test.passes[k]]:
        yield said("test-failed", f"The exact test failed on {in_words(failed)}.", burdens=failed)
    if uneven := [name for k, name in claimed if test.block_passes and not test.block_passes[k]]:
        text = f"The block test failed on {in_words(uneven)}: the gain was not steady, so it could be luck."
        yield said("blocks-failed", text, burdens=uneven)
    worse = [name for name, gain in zip(MEASURES, test.gains, strict=False) if gain < 0]
    if worse and study.settings.claims == "projected":
        text = f"No burden may be worse in total, and the repair raised {in_words(worse)}."
        yield said("raised", text, burdens=worse)
    if fleet.fullness >= _FULL:
        yield _lacking(fleet)
        return
    unfit = _unfit_rule(study, fleet.search) if fleet.search else None
    found = unfit or _too_few(study, test.cells, failed, "in the test")
    futile = bool(worse) or (found is not None and found.code == "not-lowered")
    if found and (unfit or not futile):
        yield found
    longer = bool(uneven) and not (found or futile)
    yield said("spent", f"{_SPENT} {'a longer period of ' * longer}later loads.", longer=longer)


def advice(facts: Facts) -> Iterator[Said]:
    study = facts.study
    if (fleet := facts.fleet) is None:
        return
    if isinstance(fleet, Repair) and fleet.oversized:
        names = some(fleet.oversized, _GIANTS_NAMED)
        text = f"Too large for any host, even alone, by the fitted model: {names}. No move can cure that."
        yield said("oversized", text, vms=fleet.oversized)
    if fleet.outcome == "recovered":
        yield said("spent", f"{_SPENT} later loads.")
    elif isinstance(fleet, Consolidation):
        yield from ladder.remedies(fleet)
    elif fleet.outcome == "structural":
        yield said("structural", "Give --placement to repair a placement on the hosts that it has.")
    elif fleet.outcome == "rejected" and fleet.test:
        yield from _rejected(study, fleet, fleet.test)
    elif not fleet.released and (cause := _before_test(study, fleet)):
        yield cause
