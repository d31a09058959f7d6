"""What was decided: the first lines of `run`, of a verdict and of a page."""

from collections.abc import Iterator
from decimal import Decimal

from cara_audit.account import ladder, moves
from cara_audit.account.figures import percent
from cara_audit.account.glossary import BURDENS, OUTCOMES, baseline, in_words, tally
from cara_audit.account.periods import duration, ends, extent, period
from cara_audit.verify.account.case import Case, case_of
from cara_audit.verify.account.facts import Facts
from cara_audit.verify.account.fleet import Fleet
from cara_audit.verify.record.registration import Data
from cara_audit.words import counted, listed, quoted, some

_CHANGED = "The fleet may have changed since: `cara-audit moves` gives the moves that fit it today."
_BLOCKS = 8  # of the block test


def subtitle(source: Data, fleet: Fleet) -> str:
    size = f"{counted(len(source.vms), 'VM')} on {counted(len(fleet.hosts), 'host')}"
    return f"{size}. Load is judged in scenes of {duration(source, source.horizon)} each."


def _purposes(case: Case) -> list[str]:
    """What must be done, whatever the test says."""
    inventory = case.source.inventory
    purposes = [f"empties {some(case.fleet.drained)}"] if case.fleet.drained else []
    if inventory and inventory.mend and case.fleet.already_broken:
        purposes.append("mends what was broken")
    elif inventory and inventory.mend and not purposes and case.fleet.incumbent.moves:
        purposes.append("makes room for failover")
    return purposes


def _released(case: Case) -> str:
    plan = case.fleet.standing
    vms = counted(len(plan.action), "VM")
    if case.today is None:
        what = f"a placement of {vms} on {counted(plan.hosts, 'host')}"
    else:
        what = "a repair that " + listed([f"moves {plan.vms_moved:,} of {vms}", *_purposes(case)])
    if case.cell.evaluation and case.cell.evaluation.worse:
        return f"RELEASED: {what} passed Certification, and then did worse on later loads."
    return f"RELEASED: {what} passed Certification."


def _repair_headline(case: Case) -> str:
    reason = OUTCOMES[case.cell.outcome]
    if case.cell.decision is None:
        return f"NOT DECIDED: {reason}."
    if case.released:
        return _released(case)
    if case.fleet.incumbent.moves:
        return f"KEPT: only the necessary moves are to be made, because {reason}."
    return f"KEPT: {baseline(case.fleet)} stays, because {reason}."


def _study_headline(facts: Facts) -> str:
    cells = counted(len(facts.roster), "cell")
    decided = sum(facts.outcomes.values())
    if decided < len(facts.roster):
        return f"NOT DECIDED: of {cells}, {len(facts.cells):,} have a commitment and {decided:,} a decision."
    return tally(facts.outcomes)


def _opening(case: Case) -> Iterator[str]:
    headline, *rest = ladder.opening(case, case.ladder) if case.ladder else [_repair_headline(case)]
    if case.worse_than_today():
        headline += " After the moves, hosts overload more than today."
    yield headline
    yield from rest


def _baseline(case: Case) -> Iterator[str]:
    """What a repair is compared with, unless that is today's placement."""
    fleet = case.fleet
    if case.today is None:
        yield "No placement was given, so the incumbent is one that the run built, and there are no moves."
    if not fleet.incumbent.moves or (case.ladder and case.released):
        return
    does = listed([f"moves {counted(fleet.incumbent.vms_moved, 'VM')}", *_purposes(case)])
    chosen = fleet.baseline == "chosen"
    what = "a plan of necessary moves" if chosen else "the plain evacuation"
    if case.cell.claims and (case.released or case.waiting):
        yield f"The repair is compared with {what}, which {does}, and not with today's placement."
    else:
        yield f"No test certifies {what}, which {does}. It keeps the rules."
    if chosen:
        yield "That baseline is the signer's choice, not a fixed rule's: another might overload less."


def _shares(case: Case, role: str) -> Iterator[tuple[float, str]]:
    """The overload of each placement that there is to compare, with its name."""
    fleet = case.fleet
    if case.today and fleet.incumbent.moves:
        yield case.overload(case.today, role), "today's placement"
    if not (case.ladder and case.released and fleet.incumbent.moves):
        yield case.overload(fleet.incumbent.action, role), baseline(fleet)
    if case.released:
        yield case.overload(fleet.standing.action, role), "the moves" if case.ladder else "the repair"
    elif role == "certification" and not case.ladder and (tried := case.tried()):
        yield case.overload(tried, role), "the repair"


def overloads(case: Case) -> Iterator[str]:
    """A sentence for each period, in order."""
    hosts = "the hosts in use" if case.ladder else "hosts"
    for role in case.roles:
        if case.ladder and case.released and role == "certification":
            continue  # the opening has it
        (first, name), *others = _shares(case, role)
        parts = [f"{percent(first)} of the time with {name}"]
        parts += [f"{percent(share)} with {name}" for share, name in others]
        length = extent(case.source, case.study.scenes(role))
        bank = length if role == "search" else f"{role.capitalize()}, {length}"
        yield f"{period(case, role).capitalize()} ({bank}), {hosts} were overloaded {listed(parts)}."


def _failover(case: Case) -> Iterator[str]:
    if (loss := case.worst_loss()) is None:
        return
    lost, worst = map(quoted, case.fleet.names((loss.host, loss.worst)))
    after = "after any one loss, no other host would have been overloaded"
    if loss.overload:
        after = (
            f"after the worst single loss, of {lost}, the other hosts would have been overloaded "
            f"{percent(loss.overload)} of the time, and {worst} {percent(loss.worst_share)}"
        )
    down = case.staying_down()
    but = f", but for those that cannot move and stay down: {some(down)}" if down else ""
    yield f"If one host is lost, the limits leave room to restart its VMs{but}. Only observed: {after}."


def _false_release(case: Case) -> str:
    chance = "The chance of a false release"
    level = percent(case.settings.level, 6)
    if case.source.kind == "scenes":
        return f"{chance} is at most {level}, if the scenes are independent and were unseen."
    if case.study.format == 1:
        return f"{chance} can be far above {level}: this is a history, and format 1 has no block test."
    steps = case.settings.certification_scenes * case.source.horizon
    return (
        f"{chance} is about {level}, if load is stationary and forgets its past well within "
        f"{duration(case.source, Decimal(steps) / _BLOCKS)} (an eighth of the test's "
        f"{duration(case.source, steps)})."
    )


def _claims(case: Case) -> Iterator[str]:
    claims = case.cell.claims
    if case.waiting:
        yield f"The test would certify a fall in {in_words(claims)}. Move no VM until it has."
        return
    others = in_words(name for name in BURDENS if name not in claims)
    observed = "Only observed to be no worse" if case.settings.claims == "projected" else "Only observed"
    against = "" if case.fleet.baseline == "placement" else f", against {baseline(case.fleet)}"
    yield f"Certified to fall{against}: {in_words(claims)}. {observed}, with no guarantee: {others}."


def guarantee(facts: Facts) -> Iterator[str]:
    """What a fleet's release promises, or would, and how surely."""
    case = case_of(facts)
    if case is None or not (case.released or case.waiting):
        return
    yield from ladder.promise(case, case.ladder) if case.ladder else _claims(case)
    yield _false_release(case)


def _ahead(case: Case) -> Iterator[str]:
    if not case.source.ahead:
        return
    if span := case.steps("certification"):
        first, last = ends(case.study, case.source, span)
        yield f"The test's loads, stamped from {first} to {last}, were added after the commitment."
    elif case.waiting:
        yield f"The test needs {extent(case.source, case.settings.certification_scenes)} of later loads."


def details(case: Case) -> Iterator[str]:
    """The findings that a short account can do without."""
    yield from _failover(case)
    yield from _ahead(case)
    if case.released and case.source.ahead and not case.study.scenes("evaluation"):
        yield "There is no Evaluation: the ledger holds no later loads on which to look again."
    yield from moves.parted(case)
    yield from moves.for_headroom(case)


def findings(facts: Facts) -> Iterator[str]:
    """The headline, and then the figures and the guarantee.

    A fleet's headline starts with RELEASED, KEPT or NOT DECIDED.
    """
    case = case_of(facts)
    if case is None:
        yield _study_headline(facts)
        return
    yield from _opening(case)
    yield from _baseline(case)
    yield from overloads(case)
    yield from guarantee(facts)
    yield from details(case)
    if case.released and case.source.inventory:
        yield _CHANGED


def headline(facts: Facts) -> str:
    return next(findings(facts))
