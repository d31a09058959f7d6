"""What the search layer adds to a cell's audit: safe access to pools, the model and validity."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from cara_audit.verify.decision.audit import Audit, named, need
from cara_audit.verify.record.entries import Direct, Incumbent, Model, Proposal, Search
from cara_audit.verify.record.shapes import Action
from cara_audit.verify.search import validity


class SearchAudit(Audit):
    def pool(self, body: Direct | Incumbent, name: str) -> list[Action]:
        what, pool = f"{body.kind}.pools.{name}", named(body.pools, name, f"{body.kind}.pools")
        need(len(pool) <= 1024, f"length of {what}", "at most 1024", len(pool))
        return [self.action(action, f"{what}[{i}]") for i, action in enumerate(pool)]

    def proposal(self, proposer: str) -> Proposal:
        return named(self.body(Search).policies, proposer, "search.policies")

    def _matrix(
        self, name: str, rows: Sequence[Sequence[int]], shape: tuple[int, int], low: int, high: int
    ) -> np.ndarray:
        lengths = sorted({len(row) for row in rows})
        fits = len(rows) == shape[0] and lengths in ([], [shape[1]])
        need(fits, f"shape of model.{name}", f"{shape[0]} x {shape[1]}", f"{len(rows)} x {lengths}")
        for value in (min(map(min, rows), default=low), max(map(max, rows), default=low)):
            need(low <= value <= high, f"a value of model.{name}", f"{low}..{high}", value)
        return np.array(rows, np.int64).reshape(shape)

    @cached_property
    def model(self) -> validity.Model:
        """The recorded model. Residuals are at most 2^22, which gives these ranges."""
        body, vms = self.body(Model), self.vms
        mean = self._matrix("mean", body.mean, (vms, self.horizon), 0, 2**22)
        variance = self._matrix("variance", [body.variance], (1, vms), 0, 2**46)[0]
        factors = self._matrix("factors", body.factors, (self.settings.factors, vms), -(2**23), 2**23)
        short = np.flatnonzero(variance < (factors * factors).sum(axis=0))
        need(
            not len(short),
            "model.variance",
            "at least the factors' share",
            f"less at VMs {short[:8].tolist()}",
        )
        covariance = validity.covariance(variance, factors, float(self.settings.shrinkage))
        most = self.settings.max_vms_per_host or vms
        return validity.Model(mean, covariance, float(self.settings.z), most)

    @cached_property
    def validity(self) -> validity.Validity:
        target = self.scale.hosts - (self.given("placement") is None)
        return validity.Validity(self.model, self.reference, target, self.settings.max_moves)
