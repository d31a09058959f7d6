"""A verdict in words: the decision first, then the study, the checks, and what it all rests on."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path

from cara_audit.cli.output import say, table, wrap
from cara_audit.verify.account.assumptions import freshness, guarantee
from cara_audit.verify.account.facts import Facts
from cara_audit.verify.account.fleet import Fleet
from cara_audit.verify.account.wording import MEANINGS, percent
from cara_audit.verify.checks import Check
from cara_audit.verify.decision.outcome import CellOutcome
from cara_audit.verify.record.registration import Data
from cara_audit.verify.verdict import Verdict
from cara_audit.words import counted, plain, quoted, some

FAILURES_SHOWN = 5
MOVES_SHOWN = 40
# The signer writes these, so they must not be able to push the decision off the screen.
NOTES_SHOWN, NOTE_LENGTH = 10, 400
WHY_KEPT = {
    "structural": "no placement on fewer hosts was found",
    "capped": "the search reached its cap on work",
    "unresolved": "the search could not rank its candidates",
    "empty": "the search found no repair to propose",
    "raw_direction": "the best repair did not lower raw overload on the Guard scenes",
    "vetoed": "the Guard scenes showed that the best repair does harm",
    "unpromising": "the best repair was unlikely to pass, so Certification was not spent",
    "recovered": "the test was interrupted, and its result withheld",
    "rejected": "the repair failed Certification",
}
SOURCES = {"synthetic": "a synthetic study", "history": "a history", "scenes": "scenes", "trace": "a trace"}


def _section(title: str, sentences: Iterable[str], mark: str = "  - ", rest: str | None = None) -> None:
    if sentences := list(sentences):
        say()
        say(title)
    for sentence in sentences:
        wrap(sentence, mark, rest)


def _fleet_headline(cell: CellOutcome, fleet: Fleet) -> str:
    vms, hosts = len(cell.incumbent), cell.scale.hosts
    if cell.outcome == "forwarded":
        return "NOT DECIDED: a repair is committed, and awaits Certification."
    if cell.outcome == "released" and fleet.terminal:
        if fleet.today is None:
            used = counted(len(set(fleet.terminal.placement.values())), "host")
            return f"RELEASED: a placement of {counted(vms, 'VM')} on {used} passed Certification."
        emptied = f" and empties {some(fleet.drained)}" if fleet.drained else ""
        return (
            f"RELEASED: a repair that moves {fleet.terminal.vms_moved:,} of {counted(vms, 'VM')} among "
            f"{counted(hosts, 'host')}{emptied} passed Certification."
        )
    kept = "today's placement stays" if fleet.today else "the incumbent stays"
    if fleet.incumbent.moves:
        kept = f"the plain evacuation of {some(fleet.drained)}, which no test certifies, stands"
    return f"KEPT: {kept}, because {WHY_KEPT[cell.outcome]}."


def _headline(facts: Facts) -> str:
    if facts.fleet:
        return _fleet_headline(facts.cells[0], facts.fleet)
    cells, decided = counted(len(facts.roster), "cell"), sum(facts.outcomes.values())
    outcomes = ", ".join(f"{outcome} {count:,}" for outcome, count in sorted(facts.outcomes.items()))
    if decided < len(facts.roster):
        return f"NOT DECIDED: of {cells}, {len(facts.cells):,} have a commitment and {decided:,} a decision."
    released = facts.outcomes.get("released", 0)
    return f"CARA released a repair in {released:,} of {cells}. Outcomes: {outcomes}."


def _standing(cell: CellOutcome, measure: str) -> str:
    test = cell.decision.policies["cara"].test if cell.decision else None
    worse = cell.certification is not None and measure in cell.certification.worse
    if test is None or measure not in cell.claims:
        return "observed: worse" if worse else "observed"
    burden = "JVRS".index(measure)
    if not test.passes[burden]:
        return "claimed: failed its exact test"
    if test.block_passes and not test.block_passes[burden]:
        return "claimed: failed the block test"
    return "certified" if cell.outcome == "released" else "claimed: passed"


def _print_burdens(cell: CellOutcome) -> None:
    banks = {"Certification": cell.certification, "Evaluation": cell.evaluation}
    if cell.outcome != "released" or not cell.evaluation:
        del banks["Evaluation"]
    if cell.certification is None:
        return
    rows = [
        (
            words.capitalize() + ("" if measure == "raw" else f" ({measure})"),
            *(" -> ".join(map(percent, bank.means[measure])) for bank in banks.values() if bank),
            _standing(cell, measure),
        )
        for measure, words in MEANINGS.items()
    ]
    say()
    table(("Incumbent -> repair", *banks, ""), rows)


def _name(text: str) -> str:
    """A name with spaces could read as another move or, padded to the screen's width, as a line of ours."""
    return text if len(text) <= 63 and text.split() == [text] else quoted(text)


def _print_moves(facts: Facts, fleet: Fleet) -> None:
    waiting = facts.cells[0].outcome == "forwarded"
    plan = fleet.committed if waiting else fleet.terminal or fleet.incumbent
    if plan is None or not plan.moves:
        return
    say()
    order = "in no checked order" if fleet.alike else "in an order that keeps every registered limit and rule"
    title = "Uncertified moves of the plain evacuation" if plan == fleet.incumbent else "Moves"
    say(f"{'Committed moves, not yet tested' if waiting else title}, {order}:")
    for number, move in enumerate(plan.moves[:MOVES_SHOWN], 1):
        say(f"  {number:>3}. {_name(move.vm)}: {_name(move.source)} -> {_name(move.target)}")
    if len(plan.moves) > MOVES_SHOWN:
        say(f"  and {len(plan.moves) - MOVES_SHOWN:,} more, which `cara-audit report` lists")


def _terms(source: Data, max_moves: int | None) -> Iterator[str]:
    """What the signer says a placement is held to. A rule that was left out shows only by its absence."""
    if source.full_load:
        yield f"capacity {plain(float(source.full_load))} on the largest host"
    if max_moves:
        yield f"at most {counted(max_moves, 'VM')} may move"
    if (rules := source.inventory) is None:
        yield "no limits or rules"
        return
    yield f"limits on {some([limit.name for limit in rules.limits])}" if rules.limits else "no limits"
    yield counted(len(set(rules.clusters)), "cluster")
    yield counted(len(rules.pinned), "pinned VM")
    yield f"{counted(len(rules.apart), 'group')} kept apart and {len(rules.together):,} together"


def _print_study(facts: Facts) -> None:
    study = facts.study
    what = f"{SOURCES[study.source.kind]} of {counted(study.source.cell_vms, 'VM')}, in format {study.format}"
    say()
    wrap(f"{study.id[:16]}: {what}", "Study       ")
    wrap(", ".join(f"{role.capitalize()} {size:,}" for role, size in facts.scenes.items()), "Scenes      ")
    used = "; {:,} used of {:,} stored".format(*facts.steps) if facts.steps else ""
    wrap(f"{' or '.join(map(str, facts.horizons))} in a scene{used}", "Steps       ")
    if facts.data and facts.fleet:
        wrap("; ".join(_terms(facts.data, study.settings.max_moves)), "Rules       ")
    if facts.certification_period:
        wrap("Certification is stamped from {} to {}".format(*facts.certification_period), "Period      ")
    if not facts.departures:
        wrap(f"those of the preset {facts.preset}", "Constants   ")
        return
    wrap(f"{counted(len(facts.departures), 'departure')} from the preset {facts.preset}:", "Constants   ")
    for key, values in facts.departures.items():
        found, usual = (json.dumps(value).replace('"', "") for value in (values.registered, values.preset))
        wrap(f"{key} is {found}, not {usual}", " " * 12 + "- ")


def _print_signers_words(facts: Facts) -> None:
    for kind, texts in zip(("warnings", "notes"), facts.signers_words, strict=True):
        shown = [text[:NOTE_LENGTH] + "..." * (len(text) > NOTE_LENGTH) for text in texts[:NOTES_SHOWN]]
        _section(
            f"The signer's {kind}, in the signer's own words, which nothing checks:", shown, "  > ", "  >   "
        )
        if len(texts) > NOTES_SHOWN:
            say(f"  and {len(texts) - NOTES_SHOWN:,} more, which --json lists")


def _promises(facts: Facts | None) -> list[str]:
    return [*guarantee(facts), *freshness(facts)] if facts else []


def print_decision(verdict: Verdict) -> None:
    """What a ledger decided or committed, and under which study. Nothing, if it failed."""
    if (facts := verdict.facts) is None:
        return
    wrap(_headline(facts), "", "  ")
    if verdict.verdict == "incomplete" and facts.outcomes:
        say("The ledger is unfinished, so this is not verified.")
    if verdict.depth == "quick":
        say("This is from the recorded rows: a quick check replays no scene.")
    for warning in verdict.warnings:
        wrap(warning, "Warning: ", "  ")
    if facts.departures:
        say("Some constants are not the preset's, which can change the result: they are listed below.")
    if facts.fleet:
        _print_burdens(facts.cells[0])
        if promises := _promises(facts):
            say()
            for sentence in promises:
                wrap(sentence, "", "  ")
        _print_moves(facts, facts.fleet)
    _print_study(facts)
    _print_signers_words(facts)
    say()


def _print_failures(check: Check) -> None:
    say(f"Failed: {check.id} ({check.failed:,})")
    for failure in check.failures[:FAILURES_SHOWN]:
        entry = "" if failure.entry is None else f"entry {failure.entry}, "
        cell = "" if failure.cell is None else f"cell {failure.cell}, "
        say(f"  {entry}{cell}{failure.what}")
        say(f"    expected  {failure.expected}")
        say(f"    found     {failure.found}")
    if check.failed > FAILURES_SHOWN:
        say(f"  and {check.failed - FAILURES_SHOWN:,} more")
    say()


def _last_line(verdict: Verdict, ledger: Path) -> str:
    if verdict.verdict == "failed":
        return f"FAILED ({', '.join(c.id for c in verdict.checks if c.status == 'failed')}): {ledger}"
    if verdict.verdict == "incomplete":
        line = f"INCOMPLETE: {ledger} has no closing entry. Nothing in it failed a check"
        return line + ("." if verdict.pinned else ", but the signer is not pinned.")
    line = f"VERIFIED ({verdict.depth}): {ledger}"
    return line if verdict.pinned else f"{line}, but the signer is not pinned: give --key"


def print_verdict(verdict: Verdict, ledger: Path) -> None:
    print_decision(verdict)
    said = _promises(verdict.facts)
    for check in verdict.checks:
        if check.status == "failed":
            _print_failures(check)
    wrap(
        ", ".join(f"{c.id}({c.checked:,})" for c in verdict.checks if c.status == "passed"), "Passed:       "
    )
    wrap(", ".join(c.id for c in verdict.checks if c.status == "not_checked"), "Not checked:  ")
    if verdict.verdict != "failed":
        claims = (f"{claim}: {count:,}" for claim, count in verdict.not_recomputed.items())
        _section("Taken as recorded, not recomputed:", claims)
        _section("This rests on:", (sentence for sentence in verdict.rests_on if sentence not in said))
    say()
    if verdict.signer:
        say(f"Signer          {verdict.signer} ({'pinned' if verdict.pinned else 'not pinned'})")
    if verdict.results_digest:
        say(f"Results digest  {verdict.results_digest}")
    say(_last_line(verdict, ledger))
