"""What a plan rests on in place of a measurement or a limit, and the agents that it ends."""

from collections.abc import Iterator

from cara_audit.account.figures import percent
from cara_audit.account.said import Said, said
from cara_audit.facts.fleet import Fleet, Supplied
from cara_audit.words import counted, quoted, some

NAMED = 20  # VMs


def _stand_ins(part: Supplied, where: str) -> Said:
    takers: dict[str, list[str]] = {}
    for vm, like in list(part.stand_ins.items())[:NAMED]:
        takers.setdefault(like, []).append(vm)
    named = "; ".join(f"{some(vms, NAMED)} took those of {quoted(like)}" for like, vms in takers.items())
    more = " `cara-audit report` lists them all." if len(part.stand_ins) > NAMED else ""
    text = f"For {counted(len(part.stand_ins), 'VM')}, stand-ins supply loads that {where} lacks: {named}."
    return said("stand-ins", text + more, vms=part.stand_ins, later=part.later)


def _strays(part: Supplied, where: str) -> Said:
    vms = f"{counted(len(part.strays), 'VM')} that the placement lacks"
    text = f"In {where} are loads of {vms}: {some(part.strays, NAMED)}."
    if part.spread:
        text += f" They were spread over the others, and are {percent(part.spread)} of the test's load."
    elif part.spread is not None:
        text += " The test has none of them: they had ended by then, or --unplaced drop left them out."
    return said("strays", text, vms=part.strays, spread=part.spread, later=part.later)


def supplied(fleet: Fleet) -> Iterator[Said]:
    for part in fleet.supplied:
        where = "the later file" if part.later else "the history"
        if part.stand_ins:
            yield _stand_ins(part, where)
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
