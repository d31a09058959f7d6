"""What a witness is told of its own act: what it starts, what came before, and what it could not check."""

import json
from collections.abc import Iterator, Mapping

from cara_audit.account.phrases import Said, duration, said, utc
from cara_audit.facts.cosigning import Cosigning, Overlap, Window
from cara_audit.facts.ledger import Facts
from cara_audit.facts.study import MILLION, Stamps, Study
from cara_audit.words import counted, some

WITHOUT_LEDGER = (
    "What the checkpoint commits to: its study, constants and actions, and whether they verify.",
    "Whether it starts a span of later loads, and which.",
    "Whether the same actions or span were cosigned before. Give --ledger to check all three.",
)
RULES_SHOWN = 30
# Each of these, unless it is `refuse`, lets rows that are missing or odd become loads.
_LENIENT = ("gaps", "partial", "negatives", "repeats")


def moment(stamps: Stamps, millionths: int) -> str:
    if stamps.dated:
        return utc(millionths // MILLION)
    return f"{'step' if stamps.kind == 'step' else 'second'} {millionths // MILLION:,}"


def from_to(window: Window) -> str:
    return f"from {moment(window.stamps, window.start)} to {moment(window.stamps, window.end)}"


def overlapped(overlap: Overlap) -> str:
    return (
        f"commitment {overlap.earlier}, {from_to(overlap.window)}, which you cosigned for a fleet with the "
        f"same {overlap.shared}"
    )


def reading_rules(text: str | None) -> dict[str, object] | None:
    """The options by which later loads are to be read. None if their text is not as `run` writes it."""
    try:
        reading = json.loads(text or "")
        rules = {**reading.get("settled", {}), **reading.get("options", {})}
        json.dumps(rules, allow_nan=False)  # Python reads NaN, which --json could not write
        return rules
    except (ValueError, TypeError, AttributeError, RecursionError):
        return None


def _rules(rules: dict[str, object]) -> str:
    """The signer writes them, so those that matter most come first, and none can fill the screen."""
    worded = []
    for name in sorted(rules, key=lambda name: name not in _LENIENT):
        value = rules[name]
        shown = "" if value is True else f" {value if isinstance(value, str) else json.dumps(value)}"
        worded.append(name.replace("_", "-") + shown)
    return some(worded, RULES_SHOWN)


def started(study: Study, cosigning: Cosigning, again: bool) -> Iterator[str]:
    """What the cosignature sets going, for a run that is ahead."""
    if (window := cosigning.window) is None:
        if study.ahead:
            yield "This run is ahead, but commits to no test, so your cosignature starts no span."
        return
    length = counted(window.steps, "step")
    if window.stamps.kind != "step":
        length = f"{duration(study, window.steps)} ({length})"
    yield f"This run is ahead: it will be tested on the span of {length} {from_to(window)}."
    if (rules := reading_rules(study.reading)) is not None:
        yield f"Reading rules for those loads: {_rules(rules) or 'the defaults, which refuse any gap'}."
    if again and not (cosigning.overlaps or cosigning.repeats):
        yield "--again was not needed: no span that you cosigned for this fleet overlaps this one."


def _span_warnings(study: Study, stamps: Stamps) -> Iterator[Said]:
    if not stamps.dated:
        times = "step numbers" if stamps.kind == "step" else "seconds from an unknown start"
        text = (
            f"The history's times are {times}, which start no clock: nothing ties the span to your "
            "cosignature, and the operator may have those loads already. Ask for a history with dates."
        )
        yield said("no-clock", text, kind=stamps.kind)
    elif stamps.kind == "wall":
        text = (
            "The history's times state no zone, and are read as UTC. If they are local times east of it, "
            "the first hours of the span have passed already."
        )
        yield said("no-zone", text)
    if (rules := reading_rules(study.reading)) is None:
        text = "The reading rules for the later loads are not in a form that this version knows."
        yield said("unknown-reading", text)
    elif lenient := {name: rules[name] for name in _LENIENT if rules.get(name, "refuse") != "refuse"}:
        text = (
            f"By the reading rules {_rules(lenient)}, the operator can change the later loads by leaving "
            "rows out or adding some. Compare those loads with your own."
        )
        yield said("lenient-reading", text, rules=lenient)


def warnings_on(study: Study, cosigning: Cosigning) -> Iterator[Said]:
    if window := cosigning.window:
        yield from _span_warnings(study, window.stamps)
    chance = "Each test is another chance of a false release: ask how that one ended."
    for overlap in cosigning.overlaps:
        text = f"The span overlaps that of {overlapped(overlap)}. {chance}"
        yield said("overlap", text, earlier=overlap.earlier)
    told = {overlap.earlier for overlap in cosigning.overlaps}
    for repeat in cosigning.repeats:
        if repeat.earlier in told:
            continue
        text = f"The same action (cell {repeat.cell}) was also cosigned as commitment {repeat.earlier}"
        text += f" of {repeat.origin}"
        if window and repeat.growth > 0:
            text += f", on a history that ended {counted(repeat.growth, 'step')} earlier"
            if repeat.growth < window.steps and not repeat.span_recorded:
                text += f". Certification takes {window.steps:,} steps, so the two may share loads"
        yield said("repeat", f"{text}. {chance}", earlier=repeat.earlier, growth=repeat.growth)


def not_checked(
    facts: Facts, cosigning: Cosigning, pinned: bool, trusted: Mapping[str, int]
) -> Iterator[str]:
    if not pinned:
        yield "Who signed: the ledger names its own signer. Give --signer, with the operator's own key."
    if facts.stamped_at is not None:
        yield "Who made the time stamp: its authority is not pinned. Your cosignature does not rest on it."
    for claim, count in trusted.items():
        yield f"Taken as recorded: {claim} ({count:,})."
    if cosigning.unknown_tests:
        earlier = counted(cosigning.unknown_tests, "commitment")
        yield f"Whether these actions repeat those of {earlier} cosigned without a ledger."
    if cosigning.window and cosigning.unknown_spans:
        yield (
            f"Whether the span overlaps those of {counted(cosigning.unknown_spans, 'commitment')} whose "
            "spans were not recorded. Giving such a ledger to --ledger again records its span."
        )
