"""Change each field of each kind of entry, sign again, and expect a failure."""

import functools
import re

import numpy as np
import pytest
from msgspec import structs

from cara_audit.verify import tally
from cara_audit.verify.record import entries, history, ladders, registration
from cara_audit.verify.record.entries import BODIES
from cara_audit.verify.record.shapes import Record
from cara_audit.verify.record.study import register
from cara_audit.verify.record.upgrade import read_entry

# "Fields that may vary" in docs/format.md. First, those that vary freely.
MAY_VARY = {
    ("register", "time", "changed"),
    ("resume", "time", "changed"),
    ("close", "time", "changed"),
    ("register", "software", "changed"),
    ("close", "seed", "null"),
    ("later", "notes", "changed"),
    ("later", "accepted.message", "changed"),
    ("later", "supplied.strays", "changed"),
    ("later", "supplied.spread", "changed"),
    ("later", "supplied.filled", "changed"),
    ("later", "supplied.stand_ins", "changed"),
    ("later", "added", "changed"),
    ("later", "added.name", "changed"),
    ("later", "added.load", "changed"),
    ("later", "filled", "changed"),
    ("later", "gone", "changed"),
    ("later", "gone.step", "changed"),  # from 0 to 1, which is later
}
# Then those that vary as long as they keep the rules. The catalogue has forgeries that do not.
WITHIN_THE_RULES = re.compile(
    r"pools\.(global96|evacuation|ils|alns|recomposition)"
    r"|(ladder\.rungs\.\d+\.)?restarts\.[\d.]+(hosts\.\d+)?"
    r"|ladders\.\d+\.rungs(\.\d+\.losses\.\d+\.hosts\.\d+)?"
    r"|ladders\.\d+\.today\.\d+\.hosts\.\d+"
    r"|ladder(s\.\d+)?\.stop\.(host|reason|lost(\.\d+)?)"
    r"|accepted|supplied\.stand_ins\.(first|end)"
)
SWEEPS = {
    "single": "register open model incumbent search cover route commit decision evaluation shifted close",
    "development": "model direct evaluation freeze",
    "witnessed": "witness",
    "recovered": "resume decision analysis",
    "placement": "commit decision",
    "guarded": "register open model incumbent search commit decision evaluation analysis close",
    "drained": "model",
    "clustered": "register open commit later decision close",
    "format3/consolidated": "incumbent commit decision analysis",
    "stamped": "start timestamp later",
    "format3/stamped": "later",
    "trace": "register incumbent",
    "format1/fleet": "commit decision",
}
NULLABLE = {
    *("witness", "max_moves", "placement", "candidate", "origins", "cohort", "generator", "work", "rows"),
    *("bank", "action", "plans", "raw", "vetoes", "test", "secret", "seed", "cara", "evacuation", "upper"),
    *("correlation", "inventory", "stamps", "full_load", "reading", "moves", "blocks", "claims"),
    *("projection", "block_gains", "block_passes", "authority", "budget", "zones", "memory", "sites"),
    *("restarts", "ladder", "rungs", "host", "limit", "memory_use", "vms", "newest", "reserve"),
    *("memory_reserve", "released", "today", "condition"),
}
# One policy of each sort: tree search, no proposal, pool.
POLICIES = ("cara", "incumbent", "ils")


def fields(value, path=()):
    """The path of every value. A long list of like things is sampled at its ends, but not the clusters."""
    if path:
        yield path
    if isinstance(value, dict):
        keys = {("banks",): [max(value, default=0)], ("policies",): POLICIES}.get(path, value)
        for key in filter(value.__contains__, keys):
            yield from fields(value[key], (*path, key))
    elif isinstance(value, list) and value:
        nested = isinstance(value[0], (list, dict)) and path not in (("ladders",), ("clusters",))
        for index in (
            [len(value) - 1] if nested else range(len(value)) if len(value) < 5 else [0, len(value) - 1]
        ):
            yield from fields(value[index], (*path, index))


def nearest_change(value):
    """Another value of the same form, so that the schema alone seldom catches it."""
    if value is None:
        return 0
    if isinstance(value, bool):
        return not value
    if isinstance(value, int):
        return value - 1 if value > 0 else value + 1
    if isinstance(value, list):
        return value[:-1] if value else ["J"]
    if isinstance(value, dict):
        return dict(list(value.items())[:-1]) if value else {"cara": None}
    if re.fullmatch("[0-9a-f]{64}", value):
        return value[:-1] + ("0" if value[-1] != "0" else "1")
    if re.fullmatch(r"-?\d\.\d{16}e[+-]\d+", value):
        return f"{np.nextafter(float(value), np.inf):.16e}"
    if re.fullmatch(r"-?\d+", value):
        return str(int(value) + 1)
    if re.fullmatch(r"\d+\.\d+", value):
        return value + "1"
    if re.fullmatch(r"\d{4}-.*Z", value):
        return "2001" + value[4:]
    return OTHER_WORD.get(value, value + "x")


_WORDS = (
    ("complete", "capped"),
    ("forwarded", "vetoed"),
    ("released", "rejected"),
    ("incumbent", "structural"),
    ("recovered", "empty"),
    ("evacuation", "ils"),
    ("global96", "projblind"),
    ("placement", "alns"),
    ("tight", "paper"),
    ("history", "scenes"),
    ("load", "rule"),
)
OTHER_WORD = {a: b for pair in _WORDS for a, b in (pair, pair[::-1])}


def target(f, ledger, kind):
    """The entry of this kind with most in it."""
    if ledger == "recovered" and kind == "decision":
        return f.find(kind, f.cell_where("recovered"))
    items = [i for i in f.every(kind) if ledger != "development" or (i.cell or "d").startswith("d")]
    return max(items, key=lambda item: len(item.written()))


@pytest.mark.parametrize(("ledger", "kind"), [(n, k) for n, kinds in SWEEPS.items() for k in kinds.split()])
def test_no_field_can_change(ledger, kind, honest, judge, monkeypatch):
    monkeypatch.setattr(tally, "SMALL_EFFORT", 0)  # the first failure is enough
    for name in ("is_signed", "parse_body"):  # both are pure, and most entries stay as they were
        monkeypatch.setattr(history, name, functools.cache(getattr(history, name)))
    f = honest(ledger)
    item, survivors, tried = target(f, ledger, kind), set(), set()
    for path in list(fields(item.body)):
        holder = item.body
        for step in path[:-1]:
            holder = holder[step]
        original = holder[path[-1]]
        changes = {"changed": nearest_change(original)}
        if original is not None and path[-1] in NULLABLE:
            changes["null"] = None
        for how, value in changes.items():
            holder[path[-1]] = value
            if path != ("results_digest",):
                f.repair_results_digest()
            named = [step for step in path if kind != "later" or isinstance(step, str)]
            case = (kind, ".".join(map(str, named)), how)
            tried.add(case)
            if all(judge(f, repair=False, quick=quick).verdict != "failed" for quick in (True, False)):
                survivors.add(case)
        holder[path[-1]] = original
    f.repair_results_digest()
    assert judge(f, repair=False).verdict == "verified"
    assert tried
    assert {case for case in survivors if not WITHIN_THE_RULES.fullmatch(case[1])} == MAY_VARY & tried


def test_the_sweep_reaches_every_kind():
    assert {kind for kinds in SWEEPS.values() for kind in kinds.split()} == set(BODIES)


def test_the_sweep_reaches_every_field_of_every_record(honest):
    reached = set()
    for ledger, kinds in SWEEPS.items():
        f = honest(ledger)
        study = register(read_entry("register", f.registration), tally.Tally())
        for kind in kinds.split():
            body = target(f, ledger, kind).body
            typed = read_entry(kind, body, study.conventions)
            if kind == "register":
                typed = structs.replace(typed, settings=study.settings, source=study.source)
            for *steps, last in fields(body):
                holder = typed
                for step in steps:
                    holder = getattr(holder, step) if isinstance(holder, Record) else holder[step]
                reached.update((record, last) for record in type(holder).__mro__)
    records = {
        x
        for module in (entries, ladders, registration)
        for x in vars(module).values()
        if type(x) is type(Record)
    }
    every = {(record, name) for record in records for name in record.__struct_fields__}
    assert not sorted(f"{record.__name__}.{name}" for record, name in every - reached)
