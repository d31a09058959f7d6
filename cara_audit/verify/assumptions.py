"""What a verdict rests on, in plain sentences."""

from collections.abc import Iterator

from cara_audit.ledger.keys import fingerprint
from cara_audit.verify.record.registration import Data
from cara_audit.verify.record.study import Study


def _order(study: Study, witnessed: bool, witness_pinned: bool) -> Iterator[str]:
    if not (witnessed and study.witness):
        yield (
            "Order is only the signer's word: with no witness, the signer could have seen Certification "
            "before committing, or run the study again until it passed."
        )
        return
    if not witness_pinned:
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
    else:
        yield (
            "The signer held the Certification scenes from the start, and could have tried runs in private "
            "and sent the witness only the one that passed."
        )


def _pools(study: Study) -> Iterator[str]:
    """With a placement and no rival, a thinned pool can only cost the signer a repair."""
    if not study.source.placement or len(study.settings.policies) > 2:
        yield (
            "The heuristics' pools are the signer's word: leaving good actions out would weaken what CARA is "
            "compared with. `cara-audit replicate` checks them."
        )


def _data(source: Data) -> Iterator[str]:
    yield "The loads are the signer's word. A witness fixes order, but cannot make data fresh."
    yield source.caveat
    if source.repeats:
        yield f"{source.repeats} scenes repeat a scene of an earlier role, so they are not held out."
    if source.candidate:
        yield "The candidate came from outside: nothing shows that its maker had not seen Certification."


def rests_on(
    study: Study | None,
    *,
    pinned: bool,
    witnessed: bool,
    witness_pinned: bool,
    covered: int | None,
    quick: bool,
    recovered: int,
) -> Iterator[str]:
    if pinned:
        yield "The signer is pinned: the ledger names the key that you gave."
    else:
        yield "The signer was not pinned: anyone with a key of their own could have written this ledger."
    if study is None:
        return
    yield from _order(study, witnessed, witness_pinned)
    if recovered:
        yield (
            f"Recoveries ({recovered:,}) are the signer's word, even with a witness. The signer could have "
            "seen those cells' results and withheld them, which can move every table and gate."
        )
    yield from _pools(study)
    if covered:
        yield f"The first {covered} entries are unchanged since the checkpoint that you gave."
    if quick:
        yield "The check was quick: the rows, the models and the searches are the signer's word."
    if isinstance(study.source, Data):
        yield from _data(study.source)
    for name, of in (("level", "Certification"), ("gate_level", "the cluster gates")):
        if str(getattr(study.settings, name)) != "0.05" and (study.synthetic or name == "level"):
            yield f"The level of {of} is {getattr(study.settings, name)}, not 0.05."
