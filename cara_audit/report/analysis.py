"""The tables of the analysis and freeze entries, each with a caption."""

from decimal import Decimal

from cara_audit.account.figures import percent
from cara_audit.report.reading import Row, VerifiedReading
from cara_audit.report.table import Real, ReportTable, Term, Value, tabulate
from cara_audit.report.words import NAMES
from cara_audit.verify.record.entries import Freeze
from cara_audit.verify.record.registration import Settings, Synthetic
from cara_audit.verify.record.study import Study
from cara_audit.words import counted

Layout = tuple[str, str, dict[str, str | None]]  # title, caption, columns

_WORDS = frozenset({"policy", "against", "endpoint", "cell", "generator", "outcome"})
_OUTCOMES = {
    "structural": "Structural",
    "capped": "Capped",
    "unresolved": "Unresolved",
    "empty": "Empty",
    "raw_direction": "Raw gate",
    "vetoed": "Vetoed",
    "unpromising": "Unpromising",
    "recovered": "Recovered",
    "rejected": "Rejected",
    "released": "Released",
    "rerouted": "Rerouted",
}


def contexts(law: Synthetic) -> list[tuple[int, Decimal]]:
    """Each context's horizon and gamma."""
    return [(horizon, gamma) for horizon in law.horizons for gamma in law.correlations]


def _contrast(other: str | None, by_context: bool = False) -> dict[str, str | None]:
    return {
        "against": None if other else "Against",
        "context": None,
        **({"horizon": "Horizon", "gamma": "Gamma"} if by_context else {}),
        "endpoint": "Burden",
        "cara": "CARA",
        "other": other or "Other",
        "delta": "Delta",
        "upper": "Upper",
        "negative": "Better",
        "positive": "Worse",
        "tied": "Tied",
        "sign_p": "Sign p",
        "student": "Upper < 0",
        "sign": "Sign test",
    }


def _common(study: Study, cells: int) -> dict[str, Layout]:
    settings = study.settings
    return {
        "policies": (
            "All policies",
            f"Mean burdens of each policy's final placement over {counted(cells, 'cell')} with "
            f"{counted(study.scenes('evaluation'), 'Evaluation scene')} a cell, fallbacks included; "
            "lower is better.",
            {
                "policy": "Policy",
                "J": "J",
                "V": "V",
                "R": "R",
                "S": "S",
                "raw": "raw",
                "hosts": "Hosts",
                "fallback": "Fallback rate",
            },
        ),
        "flow": (
            "Stage flow",
            "Cells by where each policy stopped; the last column counts, across those outcomes, "
            "the cells where Route did not choose the first candidate.",
            {"policy": "Policy", **_OUTCOMES},
        ),
        "search": (
            "Search accounting",
            "Work of the complete tree searches, in counts that measure no time and give no cost ratio.",
            {
                "policy": "Policy",
                "complete": "Complete",
                "candidates": "Candidates",
                "blocks": "Blocks",
                "opened": "Opened",
                "inventory": "Inventory",
                "nodes": "Nodes",
                "bounds": "Bounds",
                "largest": "Largest inventory",
            },
        ),
        "saturation": (
            "Severity saturation",
            f"Evaluation scenes in which S is cut off at 1 (kappa = {settings.kappa:f}), and its correlation "
            "with the raw severity: near 1, the two are not separate evidence.",
            {"policy": "Policy", "scenes": "Scenes", "saturated": "Saturated", "correlation": "Correlation"},
        ),
        "geometry": (
            "Search geometry",
            "Each cell's incumbent, the VMs on its two emptiest hosts, and what the search had to work on.",
            {
                "cell": "Cell",
                "generator": "Incumbent from",
                "hosts": "Hosts",
                "smallest_pair": "Smallest pair",
                "blocks": "Blocks",
                "nodes": "Nodes",
                "candidates": "Candidates",
                "outcome": "Outcome",
            },
        ),
    }


def _synthetic(settings: Settings, law: Synthetic) -> dict[str, Layout]:
    over = f"over {counted(law.environments, 'environment')}"
    sure = percent(1 - settings.gate_level, 6)
    gate = f"{settings.gate_level:f}"
    shifted = f"with one-sided {percent(1 - settings.shifted_level, 6)} upper ends"
    return {
        "primary": (
            "Effect against the incumbent",
            f"CARA less the incumbent {over} of the registered synthetic law, with one-sided {sure} Student "
            f"upper ends and exact sign tests at {gate}; below zero favours CARA.",
            _contrast("Incumbent"),
        ),
        "advancement": (
            "The registered rule",
            "CARA advances only if both gates hold on all five burdens and mean J falls by at least "
            f"{settings.safeguard:f}: one joint claim, about this synthetic law alone.",
            {"gates": "All ten gates hold", "safeguard": "J safeguard holds", "advances": "Advances"},
        ),
        "contexts": (
            "Effect in each context",
            f"CARA less the incumbent {over}, each row at level {gate}/{5 * len(contexts(law))} "
            "(Bonferroni); no row can change the registered decision.",
            _contrast("Incumbent", True),
        ),
        "comparators": (
            "CARA against the other policies",
            f"CARA less each other policy {over}, each row at level "
            f"{gate}/{5 * (len(settings.proposers) - 1)} (Bonferroni); above zero favours the other policy, "
            "and the tests look only for an advantage of CARA.",
            _contrast(None),
        ),
        "forest": (
            "Delta J in each context",
            f"CARA less the incumbent {over}, with the upper end of a two-sided {sure} Student interval "
            "that is not adjusted for the number of contexts.",
            _contrast("Incumbent", True),
        ),
        "matched": (
            "Matched order sensitivity",
            f"CARA less ProjBlind-2H, which ranks the same neighbourhood by another key, with unadjusted "
            f"one-sided {sure} upper ends; neither superiority nor equivalence was registered.",
            _contrast("ProjBlind-2H"),
        ),
        "agreement": (
            "Agreement with ProjBlind-2H",
            "Cells in which the two policies ended on the same placement, and which of them released.",
            {
                "same_action": "Same placement",
                "both_released": "Both released",
                "both_same": "Both, the same",
                "cara_only": "CARA only",
                "projblind_only": "ProjBlind-2H only",
                "neither": "Neither",
            },
        ),
        "resampling": (
            "Resampling sensitivity",
            f"One-sided {sure} bootstrap upper ends and sign-flip p-values of CARA less the incumbent, from "
            f"{counted(settings.resamples, 'resample')} of the environments; they take no part in the rule.",
            {"endpoint": "Burden", "bootstrap_upper": "Bootstrap upper", "sign_flip_p": "Sign-flip p"},
        ),
        "shifted": (
            "Shifted Evaluation",
            f"The same final placements on loads shifted up by {law.shift:f} of the residual scale, "
            f"{shifted}; search and Certification were not repeated under the shift.",
            _contrast("Incumbent"),
        ),
        "shifted_contexts": (
            "Shifted Evaluation in each context",
            f"The shifted replay by context, {shifted} that are not adjusted for the number of rows.",
            _contrast("Incumbent", True),
        ),
    }


def _value(row: Row, key: str, law: Synthetic | None) -> Value:
    if law and key in ("horizon", "gamma"):
        horizon, gamma = contexts(law)[row.count("context")]
        return horizon if key == "horizon" else Real(f"{gamma:f}", None)
    value: Value = row.values[key]
    if isinstance(value, str) and key in ("policy", "against", "generator") and value in NAMES:
        return Term(value, NAMES[value])
    if isinstance(value, str) and key not in _WORDS:
        return Real(value, 6 if key == "correlation" else 4)
    return value


def analysis_tables(reading: VerifiedReading) -> dict[str, ReportTable]:
    study, tables = reading.study, {}
    law = study.source if isinstance(study.source, Synthetic) else None
    layouts = _common(study, len(reading.facts.roster)) | (_synthetic(study.settings, law) if law else {})
    for name, table in reading.analysis.items():
        title, caption, columns = layouts[name]
        if name == "flow":  # only users' data in format 2 can be unpromising
            columns = {key: heading for key, heading in columns.items() if key in table.rows[0].values}
        rows = ([_value(row, key, law) for key in columns] for row in table.rows)
        tables[name] = tabulate(name, title, caption, columns, rows, table.label)
    if law and (freeze := reading.optional(Freeze)):
        cells = law.development * len(contexts(law))
        tables["development"] = tabulate(
            "development",
            "Development-B",
            "The order in which generators were tried for the incumbent, frozen on separate environments by "
            f"eligibility and then by ranks, with {NAMES[freeze.order[0]]} first.",
            {"generator": "Generator", "position": "Position", "eligible": "Eligible cells", "cells": "Of"},
            (
                (Term(name, NAMES[name]), k, freeze.eligible[name], cells)
                for k, name in enumerate(freeze.order, 1)
            ),
        )
    return tables
