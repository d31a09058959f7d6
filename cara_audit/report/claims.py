"""A published verdict.json, held to all that the ledger can refute."""

import json
import re
from collections.abc import Iterator
from typing import Any

from cara_audit.account.grounds import rests_on
from cara_audit.account.warnings import warnings_at, warnings_on
from cara_audit.differing import differences
from cara_audit.report.published import ABSENT, Mismatch, excerpts
from cara_audit.report.releases import RELEASES
from cara_audit.report.table import Source
from cara_audit.verify.checks import CHECKS, OWN_CHECKS, SKIPPED_WHEN_QUICK
from cara_audit.verify.verdict import Grounds, Verdict
from cara_audit.words import listed

VERDICT = "verdict.json"
Difference = tuple[str, Any, Any]  # where, what the ledger gives, and what was published

# Each of these has a rule of its own below. Every other key depends on the results alone.
_OF_THE_COPY = ("signer", "head", "commitment", "cosigned_at", "stamped_at")
_OF_THE_CHECK = (
    *("depth", "pinned", "stamp_pinned", "checks", "not_recomputed", "own"),
    *("findings", "warnings", "rests_on", *_OF_THE_COPY),
)
_OF_THE_COMMAND = ("page", "files", "matches", "mismatch", "claims", "passed_over", "written_by")
_ADDED_KEYS = frozenset(
    {"findings", "advice", "own", "commitment", "cosigned_at", "stamped_at", "stamp_pinned"}
)
_SENTENCES = ("findings", "advice", "warnings", "rests_on")
_ASKED_FOR = ("signer", "checkpoint", *OWN_CHECKS)  # these run only on files that the author had
_FORMS = {"depth": "full|quick", "signer": "sha256:[0-9a-f]{64}", "head": "[0-9a-f]{64}"}
_KEY_OR_CLOCK = re.compile(r"sha256:[0-9a-f]{64}|\d{4}-\d\d-\d\d \d\d:\d\d:\d\d")
_COVERED = re.compile(r"The first (\d{1,18}) entries")


def _once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A reader sees the first of two equal keys, and a program the last."""
    if len(found := dict(pairs)) < len(pairs):
        raise ValueError
    return found


def _without_added_keys(ours: Any, theirs: Any) -> Any:
    """An earlier version lacks some keys."""
    if not (isinstance(ours, dict) and isinstance(theirs, dict)):
        return ours
    return {key: value for key, value in ours.items() if key in theirs}


class PublishedVerdict:
    """`version` wrote the page, and is None for this one. `not_compared` fills as `refuted` runs."""

    def __init__(self, verdict: Verdict, source: Source, version: str | None) -> None:
        self.verdict = verdict
        self.source = source
        self.version = version
        self.ours: dict[str, Any] = json.loads(json.dumps(verdict.to_json()))
        self.theirs: dict[str, Any] = {}
        self.not_compared: list[str] = []

    def refuted(self, text: str) -> list[Mismatch]:
        """The first false claim, if there is one."""
        try:
            self.theirs = json.loads(text, object_pairs_hook=_once)
            self.version = self._own_version() or self.version
            found = next(self._differences(), None)
        except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
            return [Mismatch(VERDICT, "text", "something else", "the JSON of `verify` or `report`")]
        if found is None:
            return []
        path, expected, published = found
        return [Mismatch(VERDICT, path, *excerpts(str(published), str(expected)))]

    def _own_version(self) -> str | None:
        """A page that was written again may have an earlier version's verdict beside it."""
        if not _ADDED_KEYS.isdisjoint(self.theirs):
            return None
        version = "0.2.0" if "warnings" in self.theirs else "0.1.0"
        return version if version in self.source.earlier_studies else None

    def _differences(self) -> Iterator[Difference]:
        yield from self._results()
        yield from self._author()
        yield from self._copy()
        yield from self._checks()
        if self.version:
            sentences = [key for key in (*_SENTENCES, "not_recomputed") if key in self.theirs]
            self.not_compared.append(f"the sentences of {listed(sentences)}, in another version's words")
        else:
            yield from self._not_recomputed()
            yield from self._findings()
            yield from self._warnings()
            yield from self._grounds()

    @property
    def _same_ledger(self) -> bool:
        return self.theirs["head"] == self.ours["head"]

    @property
    def _same_depth(self) -> bool:
        return self.theirs["depth"] == self.ours["depth"]

    def _passed(self, check: str) -> bool:
        return any(item["id"] == check and item["status"] == "passed" for item in self.theirs["checks"])

    def _expected_results(self) -> dict[str, Any]:
        expected = {key: value for key, value in self.ours.items() if key not in _OF_THE_CHECK}
        study = expected["study"]
        earlier_id = self.source.earlier_studies.get(self.version or "", study["id"])
        if self.version and earlier_id != study["id"]:
            study = study | {"id": earlier_id, "format": RELEASES[self.version].format}
            expected["study"] = study
        if isinstance(self.theirs.get("study"), str):  # as `report --json` writes it
            expected |= {"study": study["id"], "study_details": study}
        if self.version is None:
            return expected
        kept = [key for key in expected if key in self.theirs and key not in _SENTENCES]
        for key in {"study", "study_details", "fleet"}.intersection(kept):
            expected[key] = _without_added_keys(expected[key], self.theirs[key])
        return {key: expected[key] for key in kept}

    def _results(self) -> Iterator[Difference]:
        expected = self._expected_results()
        for key, value in expected.items():
            yield from differences(value, self.theirs.get(key, ABSENT), key)
        known = {*expected, *_OF_THE_CHECK, *_OF_THE_COMMAND, *_SENTENCES}
        for key in sorted(self.theirs.keys() - known):
            yield key, ABSENT, self.theirs[key]
        if told := [key for key in _OF_THE_COMMAND if key in self.theirs]:
            self.not_compared.append(f"{listed(told)}, which tell of its author's folder")

    def _copy(self) -> Iterator[Difference]:
        """A replication has another key and clock, but it is witnessed and stamped only if ours is."""
        keys = [key for key in _OF_THE_COPY if key in self.theirs or self.version is None]
        for key in keys:
            if self._same_ledger or type(self.ours[key]) is not type(self.theirs[key]):
                yield from differences(self.ours[key], self.theirs[key], key)
        if not self._same_ledger:
            others = [key for key in keys if self.ours[key] != self.theirs[key]]
            self.not_compared.append(f"{listed(others)}, which name another ledger with these results")

    def _author(self) -> Iterator[Difference]:
        theirs = self.theirs
        for key, form in _FORMS.items():
            if not re.fullmatch(form, theirs[key]):
                yield key, f"a value such as {self.ours[key]}", theirs[key]
        yield from differences(self._passed("signer"), theirs["pinned"], "pinned")
        stamp_pinned = theirs.get("stamp_pinned", False)
        possible = stamp_pinned is True and self.ours["stamped_at"] is not None
        yield from differences(possible, stamp_pinned, "stamp_pinned")
        self.not_compared.append(f"that its author's check was {theirs['depth']}, and which keys were pinned")
        if asked := [check for check in ("checkpoint", *OWN_CHECKS) if self._passed(check)]:
            self.not_compared.append(f"what its author's own files showed: {listed(asked)}")
        if not any(map(self._passed, OWN_CHECKS)):
            yield from differences(None, theirs.get("own"), "own")

    def _could_pass(self, check: str) -> bool:
        if check in OWN_CHECKS:
            return self.ours["fleet"] is not None
        if check in _ASKED_FOR:
            return True
        if check in SKIPPED_WHEN_QUICK and self.theirs["depth"] == "quick":
            return False
        if check in SKIPPED_WHEN_QUICK and self.ours["depth"] == "quick":
            return True
        return any(own.id == check and own.status == "passed" for own in self.verdict.checks)

    def _checks(self) -> Iterator[Difference]:
        ours = {item["id"]: item for item in self.ours["checks"]}
        counts = self.version is None and self._same_ledger and self._same_depth
        if self.version is None:
            yield from differences(list(CHECKS), [item["id"] for item in self.theirs["checks"]], "checks")
        for item in self.theirs["checks"]:
            check = item["id"]
            passed = item["status"] == "passed" and item["checked"] > 0 and self._could_pass(check)
            status = "passed" if passed else "not_checked"
            expected = {"id": check, "status": status, "checked": int(item["checked"]), "failed": 0}
            # A root gives the time stamp more to check.
            if counts and not (passed and check in (*_ASKED_FOR, "timestamp")):
                expected = ours[check]
            yield from differences(expected, item, f"checks.{check}")
        if not counts:
            self.not_compared.append("the counts in checks, since yours was not the same check")
        if self.ours["depth"] == "quick" and not self._same_depth:
            self.not_compared.append("the checks that --quick skips")

    def _not_recomputed(self) -> Iterator[Difference]:
        key = "not_recomputed"
        if self._same_depth:
            yield from differences(self.ours[key], self.theirs[key], key)
        else:
            self.not_compared.append("not_recomputed, which depends on the depth")

    def _findings(self) -> Iterator[Difference]:
        """Those on the author's own files come last."""
        ours = self.ours["findings"]
        given = self.theirs["findings"]
        yield from differences(ours, given[: len(ours)] if self.theirs["own"] else given, "findings")

    def _warnings(self) -> Iterator[Difference]:
        """The author's clock may add one, and the author's own loads may add any."""
        facts = self.verdict.facts
        due = warnings_on(facts) if facts else ()
        by_clock = warnings_at(facts, 0) if facts else ()
        given = list(self.theirs["warnings"])
        for warning in due:
            if warning not in given:
                yield "warnings", warning, ABSENT
        for warning in given:
            if warning not in (*due, *by_clock) and not self._passed("loads"):
                yield "warnings", ABSENT, warning

    def _possible_grounds(self) -> Iterator[Grounds]:
        """The JSON does not say whether the witness was pinned."""
        covered = None
        if self._passed("checkpoint") and (found := _COVERED.search(" ".join(self.theirs["rests_on"]))):
            entries = next(item["checked"] for item in self.theirs["checks"] if item["id"] == "chain")
            covered = min(int(found[1]), entries)
        for witness in (False, True):
            yield Grounds(
                signer=self.theirs["pinned"],
                witness=witness,
                authority=self.theirs["stamp_pinned"],
                stamped_by="",  # no sentence has it
                covered=covered,
                quick=self.theirs["depth"] == "quick",
                **{check: self._passed(check) for check in OWN_CHECKS},
            )

    def _grounds(self) -> Iterator[Difference]:
        """They must be the sentences of some check that the rest of the file describes."""

        def masked(sentence: str) -> str:
            return sentence if self._same_ledger else _KEY_OR_CLOCK.sub("...", sentence)

        given = list(map(masked, self.theirs["rests_on"]))
        possible = (map(masked, rests_on(self.verdict.facts, each)) for each in self._possible_grounds())
        yield from min((list(differences(list(each), given, "rests_on")) for each in possible), key=len)
