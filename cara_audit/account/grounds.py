"""What a result rests on: all that no check can show."""

from collections.abc import Iterator

from cara_audit.account.lead import guarantee
from cara_audit.account.phrases import extent, utc
from cara_audit.facts.ledger import Facts, Grounds
from cara_audit.words import listed

_USUAL_LEVEL = "0.05"
_ALIKE = "This ledger's hosts are alike, so its actions were compared only by which VMs share a host."


def _test(facts: Facts) -> str:
    """A consolidation's reader is never told of Certification."""
    return "the test" if facts.study.settings.budget else "Certification"


def _witness(facts: Facts, grounds: Grounds) -> Iterator[str]:
    if facts.cosigned_at is None:
        return
    when = utc(facts.cosigned_at)
    if not grounds.witness:
        yield (
            f"A witness that was not pinned ({facts.study.witness}) cosigned every commitment "
            f"at {when}. The signer could hold that key too: pin it with --witness."
        )
    elif facts.study.synthetic:
        yield (
            f"Order is witnessed: the witness that you named cosigned every commitment at {when}, before "
            "Certification opened. This rests on that witness keeping its key and signing only once for a "
            "study."
        )
    else:
        yield f"The witness that you named cosigned every commitment at {when}, so none has changed since."


def _stamp(facts: Facts, grounds: Grounds) -> Iterator[str]:
    if facts.stamped_at is None:
        return
    stamped = f"stamped the commitment at {utc(facts.stamped_at)}, before the test's span began"
    if grounds.authority:
        yield f"The authority that you pinned {stamped}."
    else:
        yield (
            f"An authority {stamped}. It is not pinned, so the signer could have made the stamp: give "
            "--timestamp-root."
        )


def _tries(facts: Facts) -> Iterator[str]:
    """Nothing in one ledger shows how many others its signer made."""
    if facts.cosigned_at is None and facts.stamped_at is None:
        yield (
            f"Order is only the signer's word: with no witness, the signer could have seen {_test(facts)} "
            "before committing, or run the study again until it passed."
        )
    elif facts.cosigned_at is None:
        yield (
            "A time stamp does not count attempts, as a witness does: the signer could have stamped other "
            "plans for the same span, and shown the one that passed."
        )
    elif facts.study.synthetic:
        yield (
            "The signer could still have picked the environments, by trying secrets beforehand. And a change "
            "to any setting makes another study, with another cosignature: ask the witness how many it gave."
        )
    elif facts.study.ahead:
        yield (
            "The signer could have made other tries, with this witness or another, and shown the one that "
            "passed: ask for `witness --list`."
        )
    else:
        yield (
            f"The signer held the loads of {_test(facts)} from the start, and could have tried runs in "
            "private and sent the witness only the one that passed."
        )


def _signers_word(facts: Facts, grounds: Grounds) -> Iterator[str]:
    if facts.study.synthetic:
        return
    if facts.fleet is None:
        yield "The loads are the signer's word."
        return
    taken = [f"the loads outside {_test(facts)}" if "loads" in grounds.own else "the loads (--loads)"]
    if "placement" not in grounds.own:
        taken.append("the placement and its rules (--placement)")
    if facts.fleet.rules and "hosts" not in grounds.own:
        taken.append("the hosts (--hosts)")
    if facts.fleet.decided and "released" not in grounds.own:
        taken.append("what was moved (--released)")
    yield f"The signer's word, where `verify` was given no file of your own: {listed(taken)}."


def _pools(facts: Facts) -> str:
    found = "the plans" if facts.study.settings.budget else "the heuristics' pools"
    if facts.study.synthetic:
        risk = "leaving good actions out would weaken what CARA is compared with"
    elif facts.study.ahead:
        risk = "one who knew the later loads could have planted a placement fitted to them"
    else:
        held = "loads" if facts.study.settings.budget else "scenes"
        risk = f"a placement fitted to the test's {held}, which the signer held, could be planted there"
    return f"{found.capitalize()} are the signer's word: {risk}. `cara-audit replicate` checks them."


def _choices(facts: Facts) -> Iterator[str]:
    settings = facts.study.settings
    if recovered := facts.outcomes.get("recovered"):
        yield (
            f"Recoveries ({recovered:,}) are the signer's word, even with a witness. The signer could have "
            "seen those cells' results and withheld them, which can move every table and gate."
        )
    if facts.study.candidate:
        yield f"The candidate came from outside: nothing shows that its maker had not seen {_test(facts)}."
    if str(settings.level) != _USUAL_LEVEL:
        yield f"The level of {_test(facts)} is {settings.level:f}, not {_USUAL_LEVEL}."
    if facts.study.synthetic and str(settings.gate_level) != _USUAL_LEVEL:
        yield f"The level of the cluster gates is {settings.gate_level:f}, not {_USUAL_LEVEL}."


def _later_loads(facts: Facts) -> Iterator[str]:
    stamps = facts.study.stamps
    if facts.study.later is None or stamps is None:
        return
    if facts.stamped_after_cosignature:
        yield "The later loads are stamped after the cosignature. Stamps are the signer's word."
    elif facts.stamped_at is None:
        why = "there is no witness" if facts.cosigned_at is None else "their stamps are not dates"
        yield (
            f"The later loads are stamped after the history, but not after a cosignature: {why}. "
            "Stamps are the signer's word."
        )
    if stamps.kind == "wall":
        yield "The loads' stamps state no time zone and were read as UTC, which can be 14 hours out."
    if facts.outcomes.get("released"):
        after = extent(facts.study, facts.study.scenes["evaluation"])
        yield (
            f"The signer chose where the later loads end, {after} after {_test(facts)}, and "
            "could have left out a period in which the moves did harm."
        )


def _data(facts: Facts) -> Iterator[str]:
    if facts.study.synthetic:
        return
    if facts.cosigned_at is not None or facts.stamped_at is not None:
        yield "A witness or a time stamp fixes order, but cannot make data fresh."
    if facts.fleet and facts.study.format < 4:
        yield f"Format {facts.study.format} records no doubts, such as a short test or no limit on memory."
    elif facts.study.kind == "scenes":
        yield "Scenes have no clock, so nothing checks that they cover a week, in short steps, as measured."
    yield from _later_loads(facts)
    # `guarantee` says a history's caveat with its own hours, which the stored text lacks.
    if facts.study.kind != "history" or facts.study.format == 1:
        yield facts.study.caveat


def unchanged(entries: int) -> str:
    return f"The first {entries} entries are unchanged since the checkpoint that you gave."


def rests_on(facts: Facts | None, grounds: Grounds) -> Iterator[str]:
    if grounds.signer:
        yield "The signer is pinned: the ledger names your own key, or the one that you gave."
    else:
        yield "The signer was not pinned: anyone with a key of their own could have written this ledger."
    if facts is None:
        return
    yield from _witness(facts, grounds)
    yield from _stamp(facts, grounds)
    yield from _tries(facts)
    if grounds.quick:
        yield "The check was quick: the rows, the models and the searches are the signer's word."
    yield from _choices(facts)
    yield from _signers_word(facts, grounds)
    yield _pools(facts)
    if grounds.covered:
        yield unchanged(grounds.covered)
    if fleet := facts.fleet:
        by_shape = "released" in grounds.own or ("placement" in grounds.own and not fleet.today)
        if by_shape and not fleet.rules:
            yield _ALIKE
        yield from guarantee(facts.study, fleet)
    yield from _data(facts)


def of_ledger(facts: Facts) -> Iterator[str]:
    """For a page: the sentences that depend on no flag of `verify`, and name no key or clock."""
    if facts.cosigned_at is not None:
        yield f"A witness cosigned every commitment before {_test(facts)} opened."
    if facts.stamped_at is not None:
        yield "The commitment has a time stamp from before the test's span. `verify` can pin its authority."
    yield from _tries(facts)
    yield from _choices(facts)
    yield from _signers_word(facts, Grounds())
    yield _pools(facts)
    yield from _data(facts)
