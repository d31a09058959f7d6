"""The tables of the analysis and freeze entries, each with a caption."""

from cara_audit.account.figures import Real, percent
from cara_audit.account.glossary import NAMES
from cara_audit.facts.ledger import Facts, Row
from cara_audit.facts.study import MEASURES, Law, Settings, Study
from cara_audit.report.content import Table, Term, Value
from cara_audit.words import counted

Layout = tuple[str, str, str]  # the title, the caption, and the keys of the columns

_WORDS = frozenset({"policy", "against", "endpoint", "cell", "generator", "outcome"})
_HEADINGS = {name: name for name in MEASURES} | {  # any other is its key, with a capital
    "endpoint": "Burden",
    "cara": "CARA",
    "negative": "Better",
    "positive": "Worse",
    "student": "Upper < 0",
    "sign": "Sign test",
    "fallback": "Fallback rate",
    "raw_direction": "Raw gate",
    "largest": "Largest inventory",
    "generator": "Incumbent from",
    "gates": "All ten gates hold",
    "safeguard": "J safeguard holds",
    "same_action": "Same placement",
    "both_same": "Both, the same",
    "cara_only": "CARA only",
    "projblind_only": "ProjBlind-2H only",
    "sign_flip_p": "Sign-flip p",
}
_GATES = "endpoint cara other delta upper negative positive tied sign_p student sign"
_CONTRAST = f"against context {_GATES}"
_BY_CONTEXT = f"against context horizon gamma {_GATES}"


def _common(study: Study) -> dict[str, Layout]:
    return {
        "policies": (
            "All policies",
            f"Mean burdens of each policy's final placement over {counted(study.cells, 'cell')} with "
            f"{counted(study.scenes['evaluation'], 'Evaluation scene')} a cell, fallbacks included; "
            "lower is better.",
            "policy J V R S raw hosts fallback",
        ),
        "flow": (
            "Stage flow",
            "Cells by where each policy stopped; the last column counts, across those outcomes, "
            "the cells where Route did not choose the first candidate.",
            "policy structural capped unresolved empty raw_direction vetoed unpromising recovered rejected "
            "released rerouted",
        ),
        "search": (
            "Search accounting",
            "Work of the complete tree searches, in counts that measure no time and give no cost ratio.",
            "policy complete candidates blocks opened inventory nodes bounds largest",
        ),
        "saturation": (
            "Severity saturation",
            f"Evaluation scenes in which S is cut off at 1 (kappa = {study.settings.kappa:f}), and its "
            "correlation with the raw severity: near 1, the two are not separate evidence.",
            "policy scenes saturated correlation",
        ),
        "geometry": (
            "Search geometry",
            "Each cell's incumbent, the VMs on its two emptiest hosts, and what the search had to work on.",
            "cell generator hosts smallest_pair blocks nodes candidates outcome",
        ),
    }


def _synthetic(settings: Settings, law: Law) -> dict[str, Layout]:
    over = f"over {counted(law.environments, 'environment')}"
    sure = percent(1 - settings.gate_level, 6)
    gate = f"{settings.gate_level:f}"
    shifted = f"with one-sided {percent(1 - settings.shifted_level, 6)} upper ends"
    return {
        "primary": (
            "Effect against the incumbent",
            f"CARA less the incumbent {over} of the registered synthetic law, with one-sided {sure} Student "
            f"upper ends and exact sign tests at {gate}; below zero favours CARA.",
            _CONTRAST,
        ),
        "advancement": (
            "The registered rule",
            "CARA advances only if both gates hold on all five burdens and mean J falls by at least "
            f"{settings.safeguard:f}: one joint claim, about this synthetic law alone.",
            "gates safeguard advances",
        ),
        "contexts": (
            "Effect in each context",
            f"CARA less the incumbent {over}, each row at level {gate}/{5 * len(law.contexts)} "
            "(Bonferroni); no row can change the registered decision.",
            _BY_CONTEXT,
        ),
        "comparators": (
            "CARA against the other policies",
            f"CARA less each other policy {over}, each row at level "
            f"{gate}/{5 * (len(settings.policies) - 2)} (Bonferroni); above zero favours the other policy, "
            "and the tests look only for an advantage of CARA.",
            _CONTRAST,
        ),
        "forest": (
            "Delta J in each context",
            f"CARA less the incumbent {over}, with the upper end of a two-sided {sure} Student interval "
            "that is not adjusted for the number of contexts.",
            _BY_CONTEXT,
        ),
        "matched": (
            "Matched order sensitivity",
            f"CARA less ProjBlind-2H, which ranks the same neighbourhood by another key, with unadjusted "
            f"one-sided {sure} upper ends; neither superiority nor equivalence was registered.",
            _CONTRAST,
        ),
        "agreement": (
            "Agreement with ProjBlind-2H",
            "Cells in which the two policies ended on the same placement, and which of them released.",
            "same_action both_released both_same cara_only projblind_only neither",
        ),
        "resampling": (
            "Resampling sensitivity",
            f"One-sided {sure} bootstrap upper ends and sign-flip p-values of CARA less the incumbent, from "
            f"{counted(settings.resamples, 'resample')} of the environments; they take no part in the rule.",
            "endpoint bootstrap_upper sign_flip_p",
        ),
        "shifted": (
            "Shifted Evaluation",
            f"The same final placements on loads shifted up by {law.shift:f} of the residual scale, "
            f"{shifted}; search and Certification were not repeated under the shift.",
            _CONTRAST,
        ),
        "shifted_contexts": (
            "Shifted Evaluation in each context",
            f"The shifted replay by context, {shifted} that are not adjusted for the number of rows.",
            _BY_CONTEXT,
        ),
    }


def _with_context(row: Row, law: Law | None) -> Row:
    if law is None or row.get("context") is None:
        return row
    horizon, gamma = law.contexts[row["context"]]
    return row | {"horizon": horizon, "gamma": Real(f"{gamma:f}", None)}


def _value(key: str, value: Value) -> Value:
    if not isinstance(value, str):
        return value
    if key not in _WORDS:
        return Real(value, 6 if key == "correlation" else 4)
    return (
        Term(value, NAMES[value]) if key in ("policy", "against", "generator") and value in NAMES else value
    )


def _columns(name: str, keys: str, first: Row) -> dict[str, str | None]:
    """Only users' data can be `unpromising`, so a key may be absent."""
    columns: dict[str, str | None] = {
        key: _HEADINGS.get(key, key.replace("_", " ").capitalize()) for key in keys.split() if key in first
    }
    if "against" in columns:
        columns["context"] = None
        if name != "comparators":
            columns |= {"against": None, "other": NAMES[first["against"]]}
    return columns


def analysis_tables(facts: Facts) -> dict[str, Table]:
    law = facts.study.law
    layouts = _common(facts.study) | (_synthetic(facts.study.settings, law) if law else {})
    tables = {}
    for name, table in facts.tables.items():
        if rows := [_with_context(row, law) for row in table.rows]:
            title, caption, keys = layouts[name]
            columns = _columns(name, keys, rows[0])
            values = [[_value(key, row[key]) for key in columns] for row in rows]
            tables[name] = Table(name, title, caption, columns, values, table.label)
    if law and facts.generators:
        tables["development"] = Table(
            "development",
            "Development-B",
            "The order in which generators were tried for the incumbent, frozen on separate environments by "
            f"eligibility and then by ranks, with {NAMES[next(iter(facts.generators))]} first.",
            {"generator": "Generator", "position": "Position", "eligible": "Eligible cells", "cells": "Of"},
            [
                (Term(name, NAMES[name]), k, eligible, law.development * len(law.contexts))
                for k, (name, eligible) in enumerate(facts.generators.items(), 1)
            ],
        )
    return tables
