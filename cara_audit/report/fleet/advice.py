"""Why the incumbent stayed, and what would help. For reading only: nothing here decides."""

import math
from collections.abc import Iterator, Sequence
from decimal import Context, Decimal

import numpy as np

from cara_audit.report.fleet.lead import in_words
from cara_audit.report.fleet.periods import duration, extent, stretch
from cara_audit.report.reading import VerifiedReading
from cara_audit.report.words import TESTED
from cara_audit.verify.account.wording import figure
from cara_audit.verify.decision.banks import replay
from cara_audit.verify.decision.outcome import MEASURES
from cara_audit.verify.record.entries import Certificate, Model, Proposal, Search
from cara_audit.verify.record.registration import Data
from cara_audit.verify.record.shapes import Action
from cara_audit.words import counted, listed, some

_LOGS = Context(prec=20)  # the same digits on every machine
_FRESH = "These Certification scenes are spent: another attempt needs data collected after them."
_DRIFT = (
    "Either the load drifts, or these scenes are too few to hold an overload: a longer or more recent "
    "history would help. Certification was not spent."
)


class Adviser:
    """`table` holds the stored loads, [vm, step]."""

    def __init__(self, reading: VerifiedReading, source: Data, table: np.ndarray) -> None:
        self.reading, self.source, self.table = reading, source, table
        self.cell, self.settings = reading.facts.cells[0], reading.study.settings

    def sentences(self) -> Iterator[str]:
        yield from self._oversized()
        if self.cell.outcome == "released":
            return
        if (search := self.reading.optional(Search, self.cell.name)) is None:
            yield (
                "No generator found a feasible placement on fewer hosts than first fit's "
                f"{self.cell.scale.hosts}. Give --placement to repair a placement at its own host count."
            )
            return
        rows = self._rows(stretch(self.reading.study, "search"), self.cell.incumbent)
        if rows[:, 0].any():
            yield from self._on_search(search.policies["cara"], rows)
        else:
            yield self._calm()
        if rows[:, 0].any() or self.cell.outcome != "raw_direction":  # calm scenes leave nothing to lower
            yield from self._after_search()

    def _rows(self, span: range, action: Action) -> np.ndarray:
        """[scene, (D, L, E)] on the whole windows of these steps."""
        horizon = self.source.horizon
        steps = self.table[:, span.start : span.stop - len(span) % horizon]
        return replay(steps.reshape(len(steps), -1, horizon).transpose(0, 2, 1), [action], self.cell.scale)[0]

    def _oversized(self) -> Iterator[str]:
        model = self.reading.body(Model, self.cell.name)
        alone = np.max(model.mean, axis=1) + float(self.settings.z) * np.sqrt(model.variance)
        if large := [self.source.vms[vm] for vm in np.flatnonzero(alone > 2**20).tolist()]:
            yield f"By the fitted model, too large for any host, whatever is moved: {some(large, 20)}."

    def _calm(self) -> str:
        if self._rows(range(self.table.shape[1]), self.cell.incumbent)[:, 0].any():
            return (
                "No host overloads in the scenes that the search learnt from, but hosts do overload in other "
                "scenes of this ledger. Run again on a history whose earlier part holds such overloads, or "
                "with --ahead, which learns from all of it."
            )
        if self.reading.facts.signers_words[0]:
            return "Nothing overloads as the files were read, but the signer's warnings put that in doubt."
        return "Nothing overloads in any stored scene, so there is nothing to improve. Fewer hosts may do."

    def _on_search(self, proposal: Proposal, ours: np.ndarray) -> Iterator[str]:
        """`ours` are the incumbent's rows on the Search bank."""
        span, scale, overloaded = stretch(self.reading.study, "search"), self.cell.scale, ours[:, 0] > 0
        theirs = self._rows(span, proposal.prefix[0].action) if proposal.prefix else ours
        if not proposal.prefix:
            yield self._no_candidate(proposal)
        if self.settings.claims != "all":
            return
        if overloaded.all() and theirs[:, 0].all():
            too = ", with the best repair too" if proposal.prefix else ""
            yield (
                f"Some host overloads in every Search scene{too}, and the test of J needs scenes that a "
                "repair frees of all overload. A shorter --horizon, more capacity, or --preset fleet, "
                "which need not claim J, would help."
            )
        saturated = (scale.severity(ours) == 1) & (scale.severity(theirs) == 1)
        if 2 * saturated[overloaded].sum() > overloaded.sum():
            yield (
                f"In most overloaded scenes the size of the overload (S) is cut off at kappa = "
                f"{self.settings.kappa:f}, which hides any gain. Set kappa to about "
                f"{figure(float(scale.raw(ours).max()))} in a study file."
            )
        if proposal.prefix and self.cell.certification is None:
            yield from self._too_few(proposal.prefix[0].cells, TESTED, "Search")

    def _no_candidate(self, proposal: Proposal) -> str:
        settings = self.settings
        if proposal.status == "capped":
            return "The search reached its work cap. Raise node_cap and bound_cap, or lower blocks_per_seed."
        if proposal.status == "unresolved":
            return "A margin could not be resolved at the highest precision, so the search proposed nothing."
        if self.source.candidate:
            faults = (
                "breaks a rule, has no safe order of moves," if self.source.inventory else "needs more hosts"
            )
            return f"The candidate cannot be tested: it is the incumbent, {faults} or needs too many moves."
        if self.cell.scale.hosts == 1:
            return "There is only one host, so no VM can move."
        if proposal.work and proposal.work.blocks == 0:
            if settings.subsets:
                return "No two hosts can exchange VMs: each is alone in its cluster, or drained."
            apart = ", or may not exchange any" if self.source.inventory else ""
            return (
                f"No eligible block: every two hosts hold more than {settings.block_size} VMs{apart}. "
                "--preset fleet, or subsets in a study file, recomposes parts of large hosts."
            )
        limit = ", or allow more moves" if settings.max_moves else ""
        if settings.ranking == "headroom":
            return (
                f"No move within the rules gains enough to be worth it. Add capacity or relax a rule{limit}."
            )
        return (
            f"No other placement in the neighbourhood is valid by the model. Lower z, or add a host{limit}."
        )

    def _too_few(self, cells: Sequence[int], wanted: Sequence[str], seen_on: str) -> Iterator[str]:
        """From the margins at Certification's size, the size at which the same growth would pass."""
        size, threshold = self.settings.certification_scenes, -_LOGS.ln(self.settings.level)
        margins = dict(zip(TESTED, cells, strict=True))
        growth = {
            name: _LOGS.divide(margins[name], 2**40) + threshold for name in wanted if margins[name] < 0
        }
        # J's margin grows from log 2 at a tie, not from 0.
        floors = {name: _LOGS.ln(2) if name == "J" else Decimal("0.000001") for name in growth}
        if flat := [name for name, value in growth.items() if value <= floors[name]]:
            yield f"On {seen_on}, the repair does not lower {in_words(flat)}. More scenes would not help."
        elif growth:
            needed = math.ceil(size * threshold / min(growth.values()))
            whole = needed * 5 // 2 if self.settings.learning_scenes else needed * 2
            remedy = f"about {extent(self.source, whole)} in all"
            if self.source.ahead:
                remedy = f"--ahead for {duration(self.source, needed * self.source.horizon)}"
            yield (
                f"Too few scenes: at the gain seen on {seen_on}, a test on {counted(size, 'scene')} cannot "
                f"certify {in_words(growth)}. About {needed:,} would do, which takes {remedy}."
            )

    def _unpromising(self, projection: Sequence[int]) -> Iterator[str]:
        best = max(TESTED[1:], key=lambda name: projection[TESTED.index(name)])
        yield from self._too_few(projection, [best], "Guard")
        yield "Certification was not spent."

    def _rejected(self, test: Certificate) -> Iterator[str]:
        claimed = [(k, name) for k, name in enumerate(TESTED) if name in self.cell.claims]
        if failed := [name for k, name in claimed if not test.passes[k]]:
            yield f"The exact test failed on {in_words(failed)}."
            yield from self._too_few(test.cells, failed, "Certification")
        if uneven := [name for k, name in claimed if test.block_passes and not test.block_passes[k]]:
            yield f"The block test failed on {in_words(uneven)}: the gain was not steady over time."
        if self.settings.claims == "projected" and min(test.gains) < 0:
            worse = [name for name, gain in zip(MEASURES, test.gains, strict=True) if gain < 0]
            yield f"No burden may be worse in total, and the repair raised {in_words(worse)}."
        yield _FRESH

    def _after_search(self) -> Iterator[str]:
        commitment, outcome = self.cell.commit.policies["cara"], self.cell.outcome
        if outcome == "raw_direction":
            yield f"On the Guard scenes the repair's total overload was no lower. {_DRIFT}"
        elif outcome == "vetoed":
            yield f"The Guard scenes show the repair harming {listed(commitment.vetoes or ())}. {_DRIFT}"
        elif outcome == "recovered":
            yield f"The run was interrupted with the Certification bank open. {_FRESH}"
        elif outcome == "unpromising" and commitment.projection:
            yield from self._unpromising(commitment.projection)
        elif self.cell.decision and (test := self.cell.decision.policies["cara"].test):
            yield from self._rejected(test)
