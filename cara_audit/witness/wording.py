"""What a witness is told of its own act: what it starts, what came before, and what it could not check.

What the ledger commits to is worded in `account/`.
"""

import json
from collections.abc import Iterator

from cara_audit.account.periods import duration
from cara_audit.witness.commitment import Commitment
from cara_audit.witness.memory import Answer
from cara_audit.words import counted, quoted

RULES_SHOWN = 30
# Each of these, unless it is `refuse`, lets rows that are missing or odd become loads.
_LENIENT = ("gaps", "partial", "negatives", "repeats")


def reading_rules(commitment: Commitment) -> dict[str, object] | None:
    """The options by which later loads are to be read. None if their text is not as `run` writes it."""
    data = commitment.facts.data
    try:
        reading = json.loads(data.reading if data and data.reading else "")
        rules = {**reading.get("settled", {}), **reading.get("options", {})}
        json.dumps(rules, allow_nan=False)  # Python reads NaN, which --json could not write
        return rules
    except (ValueError, TypeError, AttributeError, RecursionError):
        return None


def _rule(name: str, value: object) -> str:
    words = name.replace("_", "-")
    if value is True:
        return words
    return f"{words} {value if isinstance(value, str) else json.dumps(value)}"


def _rules(rules: dict[str, object]) -> str:
    """The signer writes them, so those that matter most come first, and none can fill the screen."""
    names = sorted(rules, key=lambda name: name not in _LENIENT)
    text = ", ".join(quoted(_rule(name, rules[name])) for name in names[:RULES_SHOWN])
    if len(names) > RULES_SHOWN:
        text += f" and {len(names) - RULES_SHOWN:,} more"
    return text


def started(commitment: Commitment, cosigned_at: int) -> Iterator[str]:
    """What the cosignature sets going, for a run that is ahead."""
    data = commitment.facts.data
    span = commitment.span
    if not (data and data.ahead):
        return
    if span is None:
        yield "This run is ahead, but commits to no test, so your cosignature starts no span."
        return
    length = counted(span.steps, "step")
    if span.stamps.kind != "step":
        length = f"{duration(data, span.steps)} ({length})"
    yield f"This run is ahead: it will be tested on the span of {length} {span.in_words(cosigned_at)}."
    rules = reading_rules(commitment)
    if rules is not None:
        yield f"Reading rules for those loads: {_rules(rules) or 'the defaults, which refuse any gap'}."


def _span_warnings(commitment: Commitment) -> Iterator[str]:
    span = commitment.span
    if span is None:
        return
    if not span.stamps.dated:
        times = "step numbers" if span.stamps.kind == "step" else "seconds from an unknown start"
        yield (
            f"The history's times are {times}, which start no clock: nothing ties the span to your "
            "cosignature, and the operator may have those loads already. Ask for a history with dates."
        )
    elif span.stamps.kind == "wall":
        yield (
            "The history's times state no zone, and are read as UTC. If they are local times east of it, "
            "the first hours of the span have passed already."
        )
    rules = reading_rules(commitment)
    if rules is None:
        yield "The reading rules for the later loads are not in a form that this version knows."
    elif lenient := {name: rules[name] for name in _LENIENT if rules.get(name, "refuse") != "refuse"}:
        yield (
            f"By the reading rules {_rules(lenient)}, the operator can change the later loads by leaving "
            "rows out or adding some. Compare those loads with your own."
        )


def warnings_on(commitment: Commitment, answer: Answer) -> Iterator[str]:
    yield from _span_warnings(commitment)
    chance = "Each test is another chance of a false release: ask how that one ended."
    for overlap in answer.overlaps:
        yield f"The span overlaps that of {overlap}. {chance}"
    told = {overlap.earlier for overlap in answer.overlaps}
    for repeat in answer.repeats:
        earlier = repeat.earlier
        if earlier in told:
            continue
        text = f"The same action (cell {repeat.cell}) was also cosigned as commitment {earlier.id}"
        text += f" of {earlier.checkpoint.origin}"
        if commitment.span and repeat.growth > 0:
            text += f", on a history that ended {counted(repeat.growth, 'step')} earlier"
            if repeat.growth < commitment.span.steps and not earlier.has("span"):
                text += f". Certification takes {commitment.span.steps:,} steps, so the two may share loads"
        yield f"{text}. {chance}"


def not_checked(commitment: Commitment, answer: Answer) -> Iterator[str]:
    if not commitment.verdict.pinned:
        yield "Who signed: the ledger names its own signer. Give --signer, with the operator's own key."
    if commitment.facts.stamped_at is not None:
        yield "Who made the time stamp: its authority is not pinned. Your cosignature does not rest on it."
    for claim, count in commitment.verdict.not_recomputed.items():
        yield f"Taken as recorded: {claim} ({count:,})."
    if answer.unknown_tests:
        earlier = counted(answer.unknown_tests, "commitment")
        yield f"Whether these actions repeat those of {earlier} cosigned without a ledger."
    if commitment.span and answer.unknown_spans:
        earlier = counted(answer.unknown_spans, "commitment")
        yield (
            f"Whether the span overlaps those of {earlier} whose spans were not recorded. Giving such a "
            "ledger to --ledger again records its span."
        )
