"""What a plan rests on in place of a measurement or a limit, and the agents that it ends."""

from collections.abc import Iterator

from cara_audit.account.phrases import Said, percent, said
from cara_audit.facts.fleet import Fleet, Supplied
from cara_audit.words import counted, quoted, some

NAMED = 20  # VMs


def _stand_ins(stand_ins: dict[str, str], where: str, later: bool) -> Said:
    takers: dict[str, list[str]] = {}
    for vm, like in list(stand_ins.items())[:NAMED]:
        takers.setdefault(like, []).append(vm)
    named = "; ".join(f"{some(vms, NAMED)} took those of {quoted(like)}" for like, vms in takers.items())
    more = " `cara-audit report` lists them all." if len(stand_ins) > NAMED else ""
    text = f"For {counted(len(stand_ins), 'VM')}, stand-ins supply loads that {where} lacks: {named}."
    return said("stand-ins", text + more, vms=stand_ins, later=later)


def _new(fleet: Fleet) -> Said:
    """A signer could call a busy VM new, and so swap its loads for another's."""
    likes = {vm: fleet.supplied[0].stand_ins[vm] for vm in fleet.new}
    vms = "1 VM does" if len(likes) == 1 else f"{len(likes):,} VMs do"
    text = f"{vms} not exist yet, so the loads are copied from {some(list(dict.fromkeys(likes.values())))}."
    return said("new-vms", f"{text} New: {some(fleet.new)}.", vms=likes)


def _strays(part: Supplied, where: str) -> Said:
    vms = f"{counted(len(part.strays), 'VM')} that the placement lacks"
    text = f"In {where} are loads of {vms}: {some(part.strays, NAMED)}."
    if part.spread:
        text += f" They were spread over the others, and are {percent(part.spread)} of the test's load."
    elif part.spread is not None:
        text += " The test has none of them: they had ended by then, or --unplaced drop left them out."
    return said("strays", text, vms=part.strays, spread=part.spread, later=part.later)


def supplied(fleet: Fleet) -> Iterator[Said]:
    if new := set(fleet.new):
        yield _new(fleet)
    for part in fleet.supplied:
        where = "the later file" if part.later else "the history"
        if stand_ins := {vm: like for vm, like in part.stand_ins.items() if vm not in new}:
            yield _stand_ins(stand_ins, where, part.later)
        if part.strays:
            yield _strays(part, where)
        if part.filled:
            text = f"{percent(part.filled)} of the test's loads were missing, and were filled in."
            yield said("filled", text, share=part.filled)
    if fleet.rules and (limits := fleet.rules.lifted):
        text = f"Lifted by --overcommit, so that no host is held to it: the limit on {some(limits)}."
        yield said("lifted", text, limits=limits)
    if agents := fleet.agents:
        ending = [vm for vm in agents.vms if fleet.plan.placement[vm] in fleet.plan.ended]
        text = (
            f"Agents neither move nor restart: {counted(len(agents.vms), 'VM')} with "
            f"{percent(agents.share)} of the load."
        )
        if ending:
            text += f" These end when their hosts are switched off: {some(ending, NAMED)}."
        yield said("agents", text, vms=agents.vms, share=agents.share, ending=ending)
