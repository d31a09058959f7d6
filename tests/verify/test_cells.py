"""Whole cells: honest ones pass, and any change is a finding of the check meant for it."""

import copy
import json
from dataclasses import replace

import pytest
from msgspec import structs

import cara_audit
from cara_audit.verify import cells as checking
from cara_audit.verify.checks import CELL_CHECKS, SKIPPED_WHEN_QUICK
from cara_audit.verify.record.shapes import ShapeError
from cara_audit.verify.record.upgrade import read_entry
from tests import studies
from tests.verify.catalog import OF_A_FLEET, OF_A_LADDER


def records_of(folder, run):
    """Each cell's record, with its bodies as JSON, ready to edit."""
    records, check = [], checking.check_packed

    def keep(cell, quick):
        bodies = {kind: (seq, json.loads(text)) for kind, (seq, text) in cell.bodies.items()}
        records.append(replace(cell.record, entries=bodies))
        return check(cell, quick)

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CONFIG_HOME", str(folder))
        run(folder)
        patch.setattr(checking, "check_packed", keep)
        cara_audit.verify(folder / "ledger.db", quick=True, workers=1)
    return records


def check_cell(record, quick):
    typed = {
        kind: (seq, read_entry(kind, body, record.conventions))
        for kind, (seq, body) in record.entries.items()
    }
    return checking.check_cell(replace(record, entries=typed), quick)[0]


@pytest.fixture(scope="module")
def cells(tmp_path_factory):
    def outcome(record):
        return record.entries["decision"][1]["policies"]["cara"]["outcome"]

    study = records_of(tmp_path_factory.mktemp("study"), studies.synthetic)
    trial = records_of(tmp_path_factory.mktemp("trial"), lambda f: studies.synthetic(f, development=1))
    (fleet,) = records_of(tmp_path_factory.mktemp("fleet"), lambda f: studies.fleet(f, {"max_moves": 4}))
    released = next(r for r in study if outcome(r) == "released")
    return {"released": released, "development": next(r for r in trial if r.cell.development), "fleet": fleet}


def edited(record, path, change):
    kind, *inner, last = path
    seq, body = record.entries[kind]
    holder = body = copy.deepcopy(body)
    for step in inner:
        holder = holder[step]
    holder[last] = change(holder[last])
    return replace(record, entries=record.entries | {kind: (seq, body)})


def failed(record, quick=False):
    return {finding.check for finding in check_cell(record, quick).findings}


def test_honest_cells_pass_wherever_they_stop(cells):
    for record in cells.values():
        for count in range(len(record.entries) + 1):
            part = replace(record, entries=dict(list(record.entries.items())[:count]))
            assert failed(part) == failed(part, quick=True) == set()
    due = set(CELL_CHECKS) - OF_A_FLEET - OF_A_LADDER - {"sequence"}
    assert set(check_cell(cells["released"], False).checked) == due
    assert set(check_cell(cells["released"], True).checked) == due - SKIPPED_WHEN_QUICK


@pytest.mark.parametrize(("name", "own"), [("vetoed", True), ("format3/rules", False)])
def test_since_format_4_a_tolerance_is_a_share_of_the_hosts_own_capacity(name, own, ledger_path):
    records = cara_audit.verify(ledger_path(name), quick=True, workers=1).records
    inventory = records.study.source.inventory
    small = int(inventory.ceiling * inventory.capacities[3])
    assert records.fleet.scale.capacity_of(3) == small
    assert records.fleet.scale.tolerance_of(3) == int(
        records.study.settings.tolerance * (small if own else 2**44)
    )


def bump(value):
    return str(int(value) + 1) if isinstance(value, str) else value + 1


CARA = "policies", "cara"


@pytest.mark.parametrize(
    ("path", "change", "name"),
    [
        (("model", "variance", 0), bump, "model"),
        (("model", "hosts"), bump, "feasibility"),
        (("incumbent", "pools", "ils"), lambda pool: pool + pool[-1:], "feasibility"),
        (("incumbent", "generator"), lambda _: "alns", "incumbent"),
        (("search", *CARA, "prefix"), lambda prefix: prefix[::-1], "prefix"),
        (("search", "policies", "projblind", "prefix"), lambda prefix: prefix[1:], "prefix"),
        (("search", *CARA, "work", "opened"), bump, "work"),
        (("search", *CARA, "prefix", 1, "cells", 3), bump, "plans"),
        (("cover", *CARA, "scores", 0, 1, 2), bump, "scores"),
        (("cover", *CARA), lambda _: None, "scores"),
        (("cover", *CARA, "portfolio"), lambda members: members * 2, "cover"),
        (("route", *CARA, "choice"), bump, "route"),
        (("commit", *CARA, "plans", 0), lambda plan: plan ^ 1, "commitment"),
        (("commit", *CARA, "raw"), bump, "guard"),
        (("decision", *CARA, "test", "incumbent_only"), bump, "mcnemar"),
        (("decision", *CARA, "test", "cells", 2), bump, "wealth"),
        (("decision", *CARA, "outcome"), lambda _: "rejected", "terminal"),
        (("shifted", "totals", 1, "SU"), bump, "totals"),
    ],
)
def test_a_change_fails_its_own_check(cells, path, change, name):
    record = edited(cells["released"], path, change)
    findings = [finding for finding in check_cell(record, False).findings if finding.check == name]
    assert record.entries[path[0]][0] in {finding.entry for finding in findings}
    assert (name in failed(record, quick=True)) == (name not in SKIPPED_WHEN_QUICK)


def test_a_lesser_member_of_the_pool_fails_the_rerank(cells):
    record = cells["development"]
    body = record.entries["direct"][1]
    name = max(body["pools"], key=lambda name: len(body["pools"][name]))
    other = next(action for action in body["pools"][name] if action != body["actions"][name])
    assert "rerank" in failed(edited(record, ("direct", "actions", name), lambda _: other))


@pytest.mark.parametrize("status", ["capped", "unresolved"])
def test_a_false_claim_of_no_result_fails_in_full_and_is_counted_when_quick(cells, status):
    claim = {"status": status, "prefix": [], "work": None}
    record = edited(cells["released"], ("search", *CARA), lambda _: claim)
    record = replace(
        record, entries={kind: record.entries[kind] for kind in ("model", "incumbent", "search")}
    )
    assert failed(record) == {"prefix", "work"}
    assert failed(record, quick=True) == set()
    assert check_cell(record, True).trusted["claims that a search was capped or unresolved"] == 1


@pytest.mark.parametrize(("count", "cap"), [("nodes", "node_cap"), ("bounds", "bound_cap")])
def test_a_search_is_capped_one_past_its_cap(cells, count, cap):
    record = cells["released"]
    most = max(p["work"][count] for p in record.entries["search"][1]["policies"].values() if p["work"])
    assert failed(replace(record, settings=structs.replace(record.settings, **{cap: most}))) == set()
    assert "prefix" in failed(replace(record, settings=structs.replace(record.settings, **{cap: most - 1})))


@pytest.mark.parametrize("kind", ["commit", "decision", "evaluation"])
def test_edited_rows_fail_the_replay_and_impossible_ones_a_quick_check(cells, kind):
    for record in (cells["released"], cells["fleet"]):
        for column, value in ((2, record.rows[kind][-1, -1, 2] + 1), (0, -1), (1, 2**63 - 1), (2, -(2**63))):
            rows = record.rows[kind].copy()
            rows[-1, -1, column] = value
            forged = replace(record, rows=record.rows | {kind: rows})
            assert "replay" in failed(forged)
            assert failed(forged, quick=True) or 0 < value < 2**62


def changes(value, name):
    """Other values of the same type, ordinary and hostile."""
    if isinstance(value, bool):
        return [not value]
    if isinstance(value, int):
        return [value + 1, -1, 2**53 - 1]
    if isinstance(value, list):
        return [value[:-1], value + value[-1:], []] if value else [{"vetoes": ["J"]}.get(name, [[0]])]
    if isinstance(value, dict):
        emptied = [dict(list(value.items())[1:])] if name in ("policies", "pools") and value else []
        return emptied + ([None] if name in ("work", "test") else [])
    if value is None:
        return []
    if value.lstrip("-").isdigit():
        return [bump(value), "9" * 100]
    return {"status": ["capped"], "outcome": ["vetoed"], "generator": ["ils", None]}.get(name, [None])


def fields(value, path):
    """Every field, taking the last element of each list, and two of the policies."""
    yield path, value
    if isinstance(value, list) and value:
        yield from fields(value[-1], (*path, len(value) - 1))
    elif isinstance(value, dict):
        for key in value:
            if path[-1] != "policies" or key in ("cara", "incumbent", "ils"):
                yield from fields(value[key], (*path, key))


@pytest.mark.parametrize("which", ["released", "development", "fleet"])
def test_every_field_is_pinned_and_no_value_crashes(cells, which):
    record, missed, tried = cells[which], [], 0
    kinds = list(record.entries)
    for kind, (_, body) in record.entries.items():
        for path, value in fields(body, (kind,)):
            if len(path) == 1 or path[1] in ("cell", "recovered"):  # the order's to check
                continue
            for other in changes(value, path[-1]):
                forged = edited(record, path, lambda _, other=other: other)
                try:
                    read_entry(kind, forged.entries[kind][1], record.conventions)
                except ShapeError:
                    continue
                tried += 1
                # A change must show in its own entry. Every sixth also meets the entries after it.
                alone = replace(
                    forged, entries={k: forged.entries[k] for k in kinds[: kinds.index(kind) + 1]}
                )
                if tried % 6 == 0:
                    check_cell(forged, False)
                caught = failed(alone, quick=True) or failed(alone)
                heuristic = path[1] == "pools" and (len(path) == 3 or isinstance(value, int))
                if not caught and other != value and not heuristic and path[1] != "rows":
                    missed.append((path, other))
    assert tried > 100
    assert missed == []
