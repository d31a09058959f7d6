"""What a verdict rests on, in plain sentences."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal

from cara_audit.ledger.keys import fingerprint
from cara_audit.verify.account.facts import Facts
from cara_audit.verify.account.wording import figure, named, percent
from cara_audit.verify.record.entries import BURDENS
from cara_audit.verify.record.registration import Data
from cara_audit.words import counted

_NOT_TODAY = {
    "evacuation": "the plain evacuation, and not with the placement before the drain",
    "built": "an incumbent that the run built, and not with a placement in use",
}


@dataclass(frozen=True)
class Grounds:
    """What the auditor brought, and how far the check went."""

    signer: bool  # pinned by --key
    witness: bool  # pinned by --witness
    covered: int | None  # entries under --checkpoint
    placement: bool  # compared by --placement
    released: bool  # compared by --released
    quick: bool


def _order(facts: Facts, pinned: bool) -> Iterator[str]:
    study = facts.study
    if facts.cosigned_at is None or study.witness is None:
        yield (
            "Order is only the signer's word: with no witness, the signer could have seen Certification "
            "before committing, or run the study again until it passed."
        )
        return
    if not pinned:
        yield (
            f"The commitments are cosigned by a witness that was not pinned ({fingerprint(study.witness)}). "
            "The signer could hold that key too: pin it with --witness."
        )
    elif study.synthetic:
        yield (
            "Order is witnessed: the witness that you named cosigned every commitment before Certification "
            "opened. This rests on that witness keeping its key and signing only once for a study."
        )
    else:
        yield "The witness that you named cosigned every commitment, so none has changed since."
    if study.synthetic:
        yield (
            "The signer could still have picked the environments, by trying secrets beforehand. And a change "
            "to any setting makes another study, with another cosignature: ask the witness how many it gave."
        )
    elif not study.source.ahead:
        yield (
            "The signer held the Certification scenes from the start, and could have tried runs in private "
            "and sent the witness only the one that passed."
        )


def freshness(facts: Facts) -> Iterator[str]:
    """For later loads: whether they are stamped after the cosignature, and who chose their end."""
    stamps = facts.data.stamps if facts.data else None
    if facts.stamped_after_cosignature is None or stamps is None:
        return
    if facts.stamped_after_cosignature:
        yield "The Certification loads are stamped after the cosignature. Stamps are the signer's word."
        if stamps.kind == "wall":
            yield "Those stamps state no time zone and were read as UTC, which can be 14 hours out."
    else:
        why = "there is no witness" if facts.cosigned_at is None else "their stamps are not dates"
        yield (
            f"The Certification loads are stamped after the history, but not after a cosignature: {why}. "
            "Stamps are the signer's word."
        )
    if facts.outcomes.get("released"):
        yield (
            f"The signer chose where the later loads end, {counted(facts.scenes['evaluation'], 'scene')} "
            "after Certification, and could have left out a period in which the repair did harm."
        )


def _an_eighth(facts: Facts, source: Data) -> str:
    steps = Decimal(facts.scenes["certification"] * source.horizon) / 8
    if source.stamps is None or source.stamps.kind == "step":
        return f"{figure(steps)} steps"
    hours = steps * source.stamps.length / 3_600_000_000
    return f"{figure(hours)} hours by the signer's stamps ({figure(steps)} steps)"


def guarantee(facts: Facts) -> Iterator[str]:
    """For a fleet whose repair went to Certification: which burdens are covered, and how surely."""
    source, settings = facts.data, facts.study.settings
    if not (source and facts.fleet and (claims := facts.cells[0].claims)):
        return
    others, level = [name for name in (*BURDENS, "raw") if name not in claims], percent(settings.level)
    rest = "only required to be no worse" if settings.claims == "projected" else "only observed"
    if (outcome := facts.cells[0].outcome) in ("released", "forwarded"):
        yield f"The guarantee {'covers' if outcome == 'released' else 'would cover'}: {named(claims)}."
        yield f"Outside it, and {rest}: {named(others)}."
    else:
        yield f"No guarantee holds, since the repair was not released. It had claimed: {named(claims)}."
    if facts.fleet.baseline in _NOT_TODAY:
        yield f"The repair is compared with {_NOT_TODAY[facts.fleet.baseline]}. It may be worse than today's."
    false = "The chance of a false release, in which a covered burden does not truly fall,"
    if source.kind == "scenes":
        yield f"{false} is at most {level}, if the scenes are independent and were unseen."
    elif facts.study.format == 1:
        yield f"{false} can be far above {level}: this is a history, and format 1 has no block test."
    else:
        yield (
            f"{false} is about {level}, if load is stationary and forgets its past well within an eighth of "
            f"the Certification period, which is {_an_eighth(facts, source)}."
        )


def _data(source: Data) -> Iterator[str]:
    yield "The loads are the signer's word. A witness fixes order, but cannot make data fresh."
    yield source.caveat
    if source.ahead:
        yield (
            "The heuristics' pools are the signer's word. If the later loads were known beforehand, an "
            "action fitted to them could be planted in a pool: `cara-audit replicate` would show it."
        )
    else:
        yield (
            "The heuristics' pools are the signer's word, and the signer held the Certification scenes. An "
            "action fitted to those scenes and planted in a pool would be released. Run `cara-audit "
            "replicate`, which checks the pools, or ask for a run with --ahead."
        )
    if source.candidate:
        yield "The candidate came from outside: nothing shows that its maker had not seen Certification."


def of_ledger(facts: Facts) -> Iterator[str]:
    """The sentences that depend on no flag of `verify`, and name no key or clock."""
    study = facts.study
    if recovered := facts.outcomes.get("recovered"):
        yield (
            f"Recoveries ({recovered:,}) are the signer's word, even with a witness. The signer could have "
            "seen those cells' results and withheld them, which can move every table and gate."
        )
    if facts.data:
        yield from _data(facts.data)
    else:
        yield (
            "The heuristics' pools are the signer's word: leaving good actions out would weaken what CARA is "
            "compared with. `cara-audit replicate` checks them."
        )
    if str(study.settings.level) != "0.05":
        yield f"The level of Certification is {study.settings.level:f}, not 0.05."
    if study.synthetic and str(study.settings.gate_level) != "0.05":
        yield f"The level of the cluster gates is {study.settings.gate_level:f}, not 0.05."


def _production(facts: Facts, grounds: Grounds) -> Iterator[str]:
    if facts.fleet is None:
        return
    if not grounds.placement:
        yield "The placement is the signer's word: compare it with your own file by --placement."
    if not grounds.released:
        yield "Nothing ties the outcome to production: compare it with your own file by --released."
    if facts.data and facts.data.inventory:
        unread = " Only the VMs and hosts of your files were compared." * (
            grounds.placement or grounds.released
        )
        yield f"The hosts' capacities, limits and rules are the signer's word.{unread}"
    elif grounds.released or (grounds.placement and facts.fleet.today is None):
        yield "This ledger's hosts are alike, so its actions were compared only by which VMs share a host."


def rests_on(facts: Facts | None, grounds: Grounds) -> Iterator[str]:
    if grounds.signer:
        yield "The signer is pinned: the ledger names the key that you gave."
    else:
        yield "The signer was not pinned: anyone with a key of their own could have written this ledger."
    if facts is None:
        return
    yield from _order(facts, grounds.witness)
    yield from freshness(facts)
    if grounds.covered:
        yield f"The first {grounds.covered} entries are unchanged since the checkpoint that you gave."
    if grounds.quick:
        yield "The check was quick: the rows, the models and the searches are the signer's word."
    yield from _production(facts, grounds)
    yield from guarantee(facts)
    yield from of_ledger(facts)
