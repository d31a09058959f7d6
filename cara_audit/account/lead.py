"""What was decided: the first lines of `run`, of a verdict and of a page."""

from collections.abc import Iterator
from decimal import Decimal

from cara_audit.account import ladder, moves, planning
from cara_audit.account.glossary import BURDENS, OUTCOMES, baseline, in_words, tally
from cara_audit.account.harm import rises, worse_than_today
from cara_audit.account.phrases import Said, duration, extent, percent, period, said
from cara_audit.account.supplied import supplied
from cara_audit.facts.consolidation import Consolidation
from cara_audit.facts.fleet import Fleet, Loss, Repair
from cara_audit.facts.ledger import Facts
from cara_audit.facts.study import Study
from cara_audit.words import counted, listed, quoted, some

_BLOCKS = 8  # of the block test


def _purposes(fleet: Repair) -> list[str]:
    """What must be done, whatever the test says."""
    purposes = [f"empties {some(fleet.drained)}"] if fleet.drained else []
    if fleet.new:
        purposes.append(f"places {counted(len(fleet.new), 'new VM')}")
    mends = fleet.rules and fleet.rules.mend
    if mends and fleet.already_broken:
        purposes.append("mends what was broken")
    elif mends and not purposes and fleet.incumbent.moves:
        purposes.append("makes room for failover")
    return purposes


def _necessary(fleet: Repair) -> str:
    moved = fleet.incumbent.vms_moved
    return listed([f"moves {counted(moved, 'VM') if moved else 'no VM'}", *_purposes(fleet)])


def _not_released(study: Study, fleet: Repair) -> Said:
    code, start = "kept", f"KEPT: {baseline(fleet)} stays"
    if fleet.necessary:
        code = "necessary"
        start = f"{moves.NECESSARY}: an untested plan that {_necessary(fleet)}. No repair is added to it"
    if (veto := fleet.veto) is None:
        return said(code, f"{start}, because {OUTCOMES[fleet.outcome]}.", outcome=fleet.outcome)
    told = ["R"] if "R" in veto.burdens else veto.burdens[:1]
    text = (
        f"{start}, because the repair did harm on the newest loads. It passed its test, but in the last "
        f"{extent(study, study.scenes['evaluation'])}, {rises(told, veto.before, veto.after)}."
    )
    return said(code, text, outcome=fleet.outcome, newest=veto.burdens)


def _repair_headline(study: Study, fleet: Repair) -> Said:
    if not fleet.decided:
        return said("undecided", f"NOT DECIDED: {OUTCOMES[fleet.outcome]}.", outcome=fleet.outcome)
    if not fleet.released:
        return _not_released(study, fleet)
    vms = counted(study.vms - len(fleet.new), "VM")
    moved = fleet.plan.vms_moved
    what = f"a placement of {vms} on {counted(len(fleet.plan.hosts), 'host')}"
    if fleet.today:
        what = "a repair that " + listed([f"moves {moved:,} of {vms}", *_purposes(fleet)])
    later = ", and then did worse on later loads" if fleet.cell.worse_later else ""
    text = f"RELEASED: {what} passed Certification{later}."
    return said("released", text, moved=moved, worse_later=fleet.cell.worse_later)


def _study_headline(facts: Facts) -> Said:
    decided = sum(facts.outcomes.values())
    if decided == facts.study.cells:
        return tally(facts.outcomes)
    cells = counted(facts.study.cells, "cell")
    text = f"NOT DECIDED: of {cells}, {len(facts.cells):,} have a commitment and {decided:,} a decision."
    return said("undecided", text, committed=len(facts.cells), decided=decided)


def _headlines(study: Study, fleet: Repair | Consolidation) -> list[Said]:
    first, *rest = (
        [_repair_headline(study, fleet)] if isinstance(fleet, Repair) else planning.headlines(study, fleet)
    )
    if worse_than_today(fleet):
        text = f"{first} After the moves, hosts overload more than today."
        first = said(first.code, text, **first.fields, worse_than_today=True)
    return [first, *rest]


def _baseline(fleet: Repair) -> Iterator[Said]:
    """What a repair is compared with, unless that is today's placement."""
    if fleet.today is None:
        text = "No placement was given, so the incumbent is one that the run built, and there are no moves."
        yield said("no-placement", text)
    if fleet.necessary and (fleet.released or fleet.waiting):
        what = "the plain evacuation"
        if fleet.baseline == "chosen":  # others might overload less, and be harder to beat
            what = "a plan of necessary moves that the signer chose"
        text = f"The repair is compared with {what}, which {_necessary(fleet)}, not with today's placement."
        yield said("compared-with", text, baseline=fleet.baseline)


def _shares(fleet: Repair, role: str) -> Iterator[tuple[str, float]]:
    """Each placement that there is to compare, with its overload."""
    seen = fleet.periods[role]
    if seen.today and fleet.necessary:
        yield "today's placement", seen.today["R"]
    yield baseline(fleet), seen.baseline["R"]
    if seen.after and (fleet.released or role == "certification"):
        yield "the repair", seen.after["R"]


def _overloads(study: Study, fleet: Repair) -> Iterator[Said]:
    for role in fleet.periods:
        (name, first), *others = shares = list(_shares(fleet, role))
        parts = [f"{percent(first)} of the time with {name}"]
        parts += [f"{percent(share)} with {name}" for name, share in others]
        length = extent(study, study.scenes[role])
        bank = length if role == "search" else f"{role.capitalize()}, {length}"
        text = f"{period(fleet, role).capitalize()} ({bank}), hosts were overloaded {listed(parts)}."
        yield said("overload", text, role=role, shares=[share for _, share in shares])


def _failover(loss: Loss) -> Said:
    after = "after any one loss, no other host would have been overloaded"
    if loss.overload:
        after = (
            f"after the worst single loss, of {quoted(loss.host)}, the other hosts would have been "
            f"overloaded {percent(loss.overload)} of the time, and {quoted(loss.worst)} "
            f"{percent(loss.worst_share)}"
        )
    but = f", but for those that cannot move and stay down: {some(loss.down)}" if loss.down else ""
    text = f"If one host is lost, the limits leave room to restart its VMs{but}. Only observed: {after}."
    return said("worst-loss", text, host=loss.host, overload=loss.overload, down=loss.down)


def _false_release(study: Study, fleet: Fleet) -> Said:
    level = percent(study.settings.level, 6)
    steps = study.scenes["certification"] * study.horizon
    if study.kind == "scenes":
        chance = f"is at most {level}, if the scenes are independent and were unseen"
    elif study.format == 1:
        chance = f"can be far above {level}: this is a history, and format 1 has no block test"
    else:
        chance = (
            f"is about {level}, if load is stable and forgets its past well within "
            f"{duration(study, Decimal(steps) / _BLOCKS)}"
        )
    text = f"The chance of a false release {chance}."
    if each := isinstance(fleet, Consolidation) and len(fleet.clusters) > 1:
        text += " Each cluster runs that chance for itself, so the chance that some cluster errs is greater."
    return said("false-release", text, kind=study.kind, steps=steps, each_cluster=each)


def _claims(study: Study, fleet: Repair) -> Said:
    claims = fleet.cell.claims
    if fleet.waiting:
        text = f"The test would certify a fall in {in_words(claims)}. Move no VM until it has."
        return said("would-certify", text, burdens=claims)
    others = in_words(name for name in BURDENS if name not in claims)
    observed = "Only observed to be no worse" if study.settings.claims == "projected" else "Only observed"
    against = "" if fleet.baseline == "placement" else f", against {baseline(fleet)}"
    text = f"Certified to fall{against}: {in_words(claims)}. {observed}, with no guarantee: {others}."
    return said("certified", text, burdens=claims)


def guarantee(study: Study, fleet: Repair | Consolidation) -> Iterator[Said]:
    """What a fleet's release promises, or would, and how surely."""
    # A cluster's plan that passed may be only today's placement, which releases nothing.
    clusters = fleet.clusters if isinstance(fleet, Consolidation) else ()
    if fleet.released or fleet.waiting or any(cluster.released for cluster in clusters):
        yield ladder.promise(study, fleet) if isinstance(fleet, Consolidation) else _claims(study, fleet)
        yield _false_release(study, fleet)


def _ahead(study: Study, fleet: Fleet) -> Iterator[Said]:
    if fleet.waiting and study.later is None:
        length = extent(study, study.scenes["certification"])
        yield said("needs-loads", f"The test needs {length} of later loads.")
    if fleet.released and fleet.rules:
        text = "The placement is from before the wait: `cara-audit moves` gives the moves that fit today's."
        yield said("waited", text)
    if fleet.released and not study.scenes["evaluation"]:
        text = "The ledger holds no loads from after the test, on which to look again."
        yield said("no-evaluation", text)


def _for_headroom(fleet: Repair) -> Iterator[Said]:
    """What the last moves of a repair buy, if the first ones remove as much overload."""
    if early := fleet.early:
        first = "move alone removes" if early.moves == 1 else f"{early.moves:,} moves remove"
        text = (
            f"Only observed: in the test, the first {first} as much overload. The rest is for headroom: the "
            f"fullest host peaks at {percent(early.final_peak)} of its capacity, against "
            f"{percent(early.peak)} without it."
        )
        yield said("for-headroom", text, moves=early.moves, peak=early.peak, final_peak=early.final_peak)


def findings(facts: Facts) -> Iterator[Said]:
    """The headline, and then the figures and the guarantee.

    A fleet's headline starts with RELEASED, KEPT, ENOUGH, NOT ENOUGH, NECESSARY MOVES or NOT DECIDED.
    """
    study = facts.study
    if (fleet := facts.fleet) is None:
        yield _study_headline(facts)
        return
    yield from _headlines(study, fleet)
    if isinstance(fleet, Consolidation):
        yield from planning.opening(study, fleet)
        yield from ladder.limits(fleet)
    else:
        yield from _baseline(fleet)
        yield from _overloads(study, fleet)
    yield from supplied(fleet)
    yield from guarantee(study, fleet)
    if fleet.loss:
        yield _failover(fleet.loss)
    if study.ahead:
        yield from _ahead(study, fleet)
    yield from moves.parted(fleet)
    if isinstance(fleet, Repair):
        yield from _for_headroom(fleet)
