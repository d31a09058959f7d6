"""The one meaning of each outcome, burden and term."""

from collections.abc import Iterable

from cara_audit.account.phrases import Said, said
from cara_audit.facts import study
from cara_audit.facts.fleet import Fleet, Repair
from cara_audit.words import counted, listed

OUTCOMES = {
    "released": "the repair passed Certification",
    "rejected": "the repair failed Certification",
    "unpromising": "the best repair was unlikely to pass Certification",
    "vetoed": "the best repair did harm before Certification",
    "raw_direction": "the best repair did not lower overload before Certification",
    "empty": "the search found no repair to propose",
    "capped": "the search reached its work cap",
    "unresolved": "the search could not rank its candidates",
    "structural": "no placement on fewer hosts than first fit's was found",
    "recovered": "the test was interrupted, and its result withheld",
    "forwarded": "a repair is committed, and awaits Certification",
    "incumbent": "this policy never proposes a change",
}
BURDENS = {
    "J": "the share of scenes with any overload",
    "V": "the share of hosts that overload in a scene",
    "R": "the time that hosts spend overloaded",
    "S": "the capped size of overloads",
    "raw": "the full size of overloads",
}
TERMS = {
    "overload": "a step in which the loads of a host's VMs add up to more than its capacity",
    "scene": "one draw, or one window, of every VM's load over the horizon",
    "incumbent": "what a repair must beat: today's placement, after any necessary moves",
    "necessary moves": "those that empty a drained host or mend a broken rule, whatever the test says",
    "Certification": "the one test, on loads that the repair was not fitted to",
    "Evaluation": "the newest loads, after Certification, which can take a release back but never make one",
    "burden": "one of the measures of overload J, V, R, S and raw",
    "J": BURDENS["J"],
    "V": BURDENS["V"],
    "R": f"{BURDENS['R']}, as a share of all their time",
    "S": f"{BURDENS['S']}: raw divided by kappa, and cut off at 1",
    "raw": f"{BURDENS['raw']}: the mean excess load of a host in a step, as a share of capacity",
    "kappa": "the setting that caps the size of an overload in S",
    "claimed": "named before the test as a burden that must pass it",
    "budget": "the share of time that the hosts left in use may spend overloaded",
    "rung": "one of a consolidation's placements on ever fewer hosts, which are tested in order",
    "cell": "one decision to keep a placement, the incumbent, or to release a repair of it",
    "confirmatory": "part of the one rule that was registered to decide the study",
    "descriptive": "for reading only: it supports no claim beyond these data",
}
NAMES = {
    "cara": "CARA",
    "incumbent": "Incumbent",
    "global96": "Global96",
    "projblind": "ProjBlind-2H",
    "ils": "ILS",
    "alns": "ALNS",
    "evacuation": "Evacuation",
}
CERTIFIED = "certified"
_MEASURES = BURDENS | {"rho": "the uncapped size of overloads"}  # the Guard watches one more
_BASELINES = {
    "placement": "today's placement",
    "evacuation": "the plain evacuation",
    "chosen": "the necessary moves alone",
    "built": "the incumbent",
}


def in_words(measures: Iterable[str]) -> str:
    """Burdens in words, each with its symbol."""
    names = list(measures)
    if names == list(BURDENS):
        return "all five measures of overload"
    return listed(f"{_MEASURES[name]} ({name})" for name in names)


def label(measure: str) -> str:
    """A burden at the head of a table's row."""
    return f"{BURDENS[measure].removeprefix('the ').capitalize()} ({measure})"


def tally(outcomes: dict[str, int]) -> Said:
    """The outcomes of a study's cells."""
    cells = counted(sum(outcomes.values()), "cell")
    released = f"CARA released a repair in {outcomes.get('released', 0):,} of {cells}."
    kept = [f"in {n:,}, {OUTCOMES[name]}" for name, n in sorted(outcomes.items()) if name != "released"]
    rest = f" It kept the incumbent in the rest: {'; '.join(kept)}." if kept else ""
    return said("tally", released + rest, **outcomes)


def baseline(fleet: Fleet) -> str:
    """What a repair is compared with."""
    return _BASELINES[fleet.baseline]


def standing(fleet: Fleet, measure: str) -> str:
    """Whether what is said of a burden is certified."""
    if not isinstance(fleet, Repair):
        return "only observed"  # the claim is of each cluster, and these figures are of the whole fleet
    test = fleet.test
    if test is None or measure not in fleet.cell.claims:
        return "only observed: worse" if measure in fleet.cell.worse_in_test else "only observed"
    burden = study.BURDENS.index(measure)
    if not test.passes[burden]:
        return "claimed: failed its exact test"
    if test.block_passes and not test.block_passes[burden]:
        return "claimed: failed the block test"
    return CERTIFIED if fleet.released else "claimed: passed"
