"""A published verdict.json, held to all that the ledger can refute."""

import json
import re
from collections.abc import Iterator
from typing import Any

from msgspec.structs import replace

from cara_audit.account.grounds import rests_on, unchanged
from cara_audit.account.warnings import warnings_at, warnings_on
from cara_audit.differing import differences
from cara_audit.facts.ledger import Facts, Grounds
from cara_audit.report.mismatch import ABSENT, Mismatch, excerpts
from cara_audit.verify.checks import OWN_CHECKS, SKIPPED_WHEN_QUICK
from cara_audit.words import listed

VERDICT = "verdict.json"
Difference = tuple[str, Any, Any]  # where, what the ledger gives, and what was published

# Each of these has a rule of its own below. Every other key depends on the results alone.
_OF_THE_COPY = ("signer", "head", "commitment", "cosigned_at", "stamped_at")
_OF_THE_CHECK = (
    *("depth", "pinned", "own_key", "stamp_pinned", "checks", "not_recomputed", "own"),
    *("findings", "warnings", "rests_on", *_OF_THE_COPY),
)
_OF_THE_COMMAND = ("page", "files", "matches", "mismatch", "claims", "passed_over", "written_by")
_ASKED_FOR = ("signer", "checkpoint", *OWN_CHECKS)  # these run only on files that the author had
_FORMS = {"depth": "full|quick", "signer": "sha256:[0-9a-f]{64}", "head": "[0-9a-f]{64}"}


def _once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A reader sees the first of two equal keys, and a program the last."""
    if len(found := dict(pairs)) < len(pairs):
        raise ValueError
    return found


class PublishedVerdict:
    """`ours` is the JSON of the check at hand."""

    def __init__(self, facts: Facts, ours: dict[str, Any]) -> None:
        self.facts = facts
        self.ours: dict[str, Any] = json.loads(json.dumps(ours))
        self.theirs: dict[str, Any] = {}
        self.not_compared: list[str] = []

    def held_to(self, text: str) -> list[Mismatch | str]:
        """The first false claim or, if there is none, what was not compared."""
        rules = self._results, self._author, self._copy, self._checks, self._sentences, self._grounds
        try:
            self.theirs = json.loads(text, object_pairs_hook=_once)
            for rule in rules:
                for path, expected, published in rule():
                    return [Mismatch(VERDICT, path, *excerpts(str(published), str(expected)))]
        except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
            return [Mismatch(VERDICT, "text", "something else", "the JSON of `verify` or `report`")]
        return [f"{VERDICT}: {what}" for what in self.not_compared]

    def _same(self, key: str) -> bool:
        return bool(self.theirs[key] == self.ours[key])

    def _differences(self, key: str) -> Iterator[Difference]:
        return differences(self.ours[key], self.theirs.get(key, ABSENT), key)

    def _passed(self, check: str) -> bool:
        return any(item["id"] == check and item["status"] == "passed" for item in self.theirs["checks"])

    def _results(self) -> Iterator[Difference]:
        for key in self.ours:
            if key not in _OF_THE_CHECK or key not in self.theirs:
                yield from self._differences(key)
        for key in sorted(self.theirs.keys() - {*self.ours, *_OF_THE_COMMAND}):
            yield key, ABSENT, self.theirs[key]
        if told := [key for key in _OF_THE_COMMAND if key in self.theirs]:
            self.not_compared.append(f"{listed(told)}, which tell of its author's folder")

    def _copy(self) -> Iterator[Difference]:
        """A replication has another key and clock, but it is witnessed and stamped only if ours is."""
        for key in _OF_THE_COPY:
            if self._same("head") or type(self.ours[key]) is not type(self.theirs[key]):
                yield from self._differences(key)
        if others := [key for key in _OF_THE_COPY if not self._same(key)]:
            self.not_compared.append(f"{listed(others)}, which name another ledger with these results")

    def _author(self) -> Iterator[Difference]:
        theirs = self.theirs
        for key, form in _FORMS.items():
            if not re.fullmatch(form, theirs[key]):
                yield key, f"a value such as {self.ours[key]}", theirs[key]
        yield from differences(self._passed("signer"), theirs["pinned"], "pinned")
        yield from differences(theirs["pinned"] and theirs["own_key"] is True, theirs["own_key"], "own_key")
        stamp_pinned = theirs["stamp_pinned"]
        possible = stamp_pinned is True and self.ours["stamped_at"] is not None
        yield from differences(possible, stamp_pinned, "stamp_pinned")
        self.not_compared.append(f"that its author's check was {theirs['depth']}, and which keys were pinned")
        if asked := [check for check in ("checkpoint", *OWN_CHECKS) if self._passed(check)]:
            self.not_compared.append(f"what its author's own files showed: {listed(asked)}")
        if not any(map(self._passed, OWN_CHECKS)):
            yield from differences(None, theirs["own"], "own")

    def _could_pass(self, ours: dict[str, Any]) -> bool:
        if ours["id"] in OWN_CHECKS:
            return self.facts.fleet is not None
        if ours["id"] in SKIPPED_WHEN_QUICK and "quick" in (self.theirs["depth"], self.ours["depth"]):
            return bool(self.theirs["depth"] == "full")
        return ours["id"] in _ASKED_FOR or ours["status"] == "passed"

    def _checks(self) -> Iterator[Difference]:
        counts = self._same("head") and self._same("depth")
        for ours, item in zip(self.ours["checks"], self.theirs["checks"], strict=True):
            passed = item["status"] == "passed" and item["checked"] > 0 and self._could_pass(ours)
            status = "passed" if passed else "not_checked"
            expected = ours | {"status": status, "checked": int(item["checked"])}
            # A root gives the time stamp more to check.
            if counts and not (passed and ours["id"] in (*_ASKED_FOR, "timestamp")):
                expected = ours
            yield from differences(expected, item, f"checks.{ours['id']}")
        if not counts:
            self.not_compared.append("the counts in checks, since yours was not the same check")
        if self._same("depth"):
            yield from self._differences("not_recomputed")
        else:
            self.not_compared.append("not_recomputed, and whether the checks that --quick skips passed")

    def _sentences(self) -> Iterator[Difference]:
        """The author's own files add findings, and its own loads any warning. Its clock may add one."""
        ours = self.ours["findings"]
        given = self.theirs["findings"]
        if own := self.theirs["own"]:
            since = own["loads"] and own["loads"]["since"]
            first = bool(since and since["over"] and since["clusters"])  # a budget passed is told first
            given = given[first : first + len(ours)]
        yield from differences(ours, given, "findings")
        due = list(warnings_on(self.facts))
        for warning in due:
            if warning not in list(self.theirs["warnings"]):
                yield "warnings", warning, ABSENT
        for warning in self.theirs["warnings"]:
            if warning not in (*due, *warnings_at(self.facts, 0)) and not self._passed("loads"):
                yield "warnings", ABSENT, warning

    def _grounds(self) -> Iterator[Difference]:
        """They must be the sentences of some check that the rest of the file describes."""
        if not self._same("head") and (self.facts.cosigned_at, self.facts.stamped_at) != (None, None):
            self.not_compared.append("rests_on, which names another ledger's witness or clock")
            return
        given = self.theirs["rests_on"]
        entries = next(item["checked"] for item in self.ours["checks"] if item["id"] == "chain")
        sizes = range(1, entries + 1) if self._passed("checkpoint") else ()
        grounds = Grounds(
            signer=self.theirs["pinned"],
            authority=self.theirs["stamp_pinned"],
            covered=next((size for size in sizes if unchanged(size) in given), None),
            own=frozenset(filter(self._passed, OWN_CHECKS)),
            quick=self.theirs["depth"] == "quick",
        )
        # The JSON does not say whether the witness was pinned.
        possible = (rests_on(self.facts, replace(grounds, witness=pinned)) for pinned in (False, True))
        yield from min(
            (list(differences(list(map(str, each)), given, "rests_on")) for each in possible), key=len
        )
