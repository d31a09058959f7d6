"""What the page of a synthetic study or of a trace finds."""

from collections.abc import Iterator
from decimal import Decimal

from cara_audit.account.glossary import NAMES, OUTCOMES
from cara_audit.account.phrases import Real, Said, said
from cara_audit.account.terms import departed
from cara_audit.facts.ledger import Facts, Row
from cara_audit.facts.study import MEASURES, Law
from cara_audit.words import counted, listed


def rivals(facts: Facts) -> Iterator[Said]:
    """A sentence for each policy with a lower mean than CARA's on any burden."""
    rows = facts.rows("policies")
    for row in sorted(rows[1:], key=lambda row: Decimal(row["J"])):
        if lower := [key for key in MEASURES if Decimal(row[key]) < Decimal(rows[0][key])]:
            name = "The incumbent" if row["policy"] == "incumbent" else NAMES[row["policy"]]
            where = "all five burdens" if len(lower) == len(MEASURES) else listed(lower)
            theirs, ours = row[lower[0]], rows[0][lower[0]]
            digits = next((n for n in range(4, 17) if str(Real(theirs, n)) != str(Real(ours, n))), 17)
            text = (
                f"{name} beats CARA on {where} in the Evaluation means (descriptive): "
                f"{lower[0]} is {Real(theirs, digits)} against CARA's {Real(ours, digits)}."
            )
            yield said("beaten", text, policy=row["policy"], burdens=lower)


def _rule(facts: Facts) -> Said:
    (rule,) = facts.rows("advancement")
    if rule["advances"]:
        text = (
            "CARA met the registered rule (confirmatory): under this synthetic law, it lowers all five "
            "burdens against the incumbent."
        )
        return said("advances", text)
    causes = [
        f"the {name} gate fails on {listed(failed)}"
        for key, name in (("student", "Student"), ("sign", "sign"))
        if (failed := [row["endpoint"] for row in facts.rows("primary") if not row[key]])
    ]
    if not rule["safeguard"]:
        causes.append(f"mean J did not fall by {facts.study.settings.safeguard:f} or more")
    text = f"CARA did not meet the registered rule (confirmatory): {'; '.join(causes)}."
    return said("does-not-advance", text)


def of_synthetic(facts: Facts, law: Law) -> Iterator[Said]:
    yield _rule(facts)
    if 0.5**law.environments > facts.study.settings.gate_level:
        text = f"With {counted(law.environments, 'environment')}, no result could pass the sign gate."
        yield said("too-few-environments", text)
    yield from rivals(facts)
    j = facts.rows("primary")[0]
    released = facts.outcomes.get("released", 0)
    text = (
        f"Mean J is {Real(j['cara'])} with CARA and {Real(j['other'])} with the incumbent. CARA released a "
        f"repair in {released:,} of {counted(facts.study.cells, 'cell')}; every cell counts."
    )
    yield said("mean-j", text, released=released)
    if recovered := facts.outcomes.get("recovered"):
        text = (
            f"The signer reports an interruption in {counted(recovered, 'cell')}, where every policy kept "
            "the incumbent. Nothing shows that these were not picked for their results."
        )
        yield said("interrupted", text, cells=recovered)
    yield from departed(facts.study)
    yield said("synthetic", "The loads are synthetic: these results say nothing about any real fleet.")


def of_trace(facts: Facts, attempts: int, bearing: int, screened: int, released: int) -> Iterator[Said]:
    screen = counted(facts.study.scenes["certification"], "scene")
    text = (
        f"Of {counted(attempts, 'attempt')}, {bearing} had a candidate, {screened} reached the short screen "
        f"of {screen}, and {released} released a repair."
    )
    yield said("coverage", text, attempts=attempts, released=released)
    text = (
        "This is a case study of coverage, and it inherits no guarantee: the attempts share one history, and "
        "a short screen of dependent windows is no Certification."
    )
    yield said("no-guarantee", text)
    yield from rivals(facts)
    yield from departed(facts.study)


def why_empty(row: Row, block_size: int, outcome: str) -> str:
    """`row` is of the geometry table, and `outcome` that of the commitment."""
    if outcome != "empty":
        return f"no search ran: {OUTCOMES[outcome]}" if outcome == "structural" else OUTCOMES[outcome]
    if row["smallest_pair"] is None:
        return "the incumbent has only one host"
    if row["blocks"] == 0:
        return (
            f"no eligible block: the two emptiest hosts hold {row['smallest_pair']} VMs, and a block takes "
            f"at most {block_size}"
        )
    return f"no leaf of the {counted(row['blocks'], 'block')} is both valid and other than the incumbent"
