"""What the search layer adds to a cell's audit: safe access to pools, the model and validity."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from cara_audit.verify.checks import SEARCH_CHECKS
from cara_audit.verify.decision.audit import Audit, named, need
from cara_audit.verify.record.cells import effort
from cara_audit.verify.record.entries import Direct, Incumbent, Model, Proposal, Search
from cara_audit.verify.record.shapes import Action
from cara_audit.verify.search import pressure
from cara_audit.verify.search.validity import Validity
from cara_audit.verify.tally import SMALL_EFFORT


class SearchAudit(Audit):
    def pool(self, body: Direct | Incumbent, name: str) -> list[Action]:
        what = f"{body.kind}.pools.{name}"
        pool = named(body.pools, name, f"{body.kind}.pools")
        need(len(pool) <= 1024, f"length of {what}", "at most 1024", len(pool))
        return [self.action(action, f"{what}[{i}]") for i, action in enumerate(pool)]

    def proposal(self, proposer: str) -> Proposal:
        return named(self.body(Search).policies, proposer, "search.policies")

    def gives_up(self) -> bool:
        """Whether to leave the search's checks unfinished: something has failed, and they are long."""
        if self.failed and self._large:
            self.result.unfinished.update(SEARCH_CHECKS)
        return self.failed and self._large

    @cached_property
    def _large(self) -> bool:
        """Judged by sizes alone, since the entries may be anything."""
        record = self.record
        settings = self.settings
        seeds = 1
        hosts = 1
        for _, body in record.entries.values():
            if isinstance(body, Model):
                hosts = len(self.rules.capacities) if self.rules else len(set(body.reference))
            elif isinstance(body, Direct | Incumbent):
                seeds += max(map(len, body.pools.values()), default=0)
        blocks = min(hosts * hosts // 2 * max(settings.subsets, 1), settings.blocks_per_seed or 2**62)
        loads = (seeds * blocks << settings.block_size) * (self.horizon * settings.search_scenes + 256)
        return max(effort(record.source, record.cell, record.scenes), loads // 64) > SMALL_EFFORT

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
    def model(self) -> pressure.Model:
        """The recorded model. Residuals are at most 2^22, which gives these ranges."""
        body = self.body(Model)
        vms = self.vms
        mean = self._matrix("mean", body.mean, (vms, self.horizon), 0, 2**22)
        variance = self._matrix("variance", [body.variance], (1, vms), 0, 2**46)[0]
        factors = self._matrix("factors", body.factors, (self.settings.factors, vms), -(2**23), 2**23)
        short = np.flatnonzero(variance < (factors * factors).sum(axis=0))
        found = f"less at VMs {short[:8].tolist()}"
        need(not len(short), "model.variance", "at least the factors' share", found)
        if self.settings.ranking == "headroom" and not self.settings.factors:
            covariance = variance  # the diagonal is all that this key needs
        else:
            covariance = pressure.covariance(variance, factors, float(self.settings.shrinkage))
        most = self.settings.max_vms_per_host or vms
        tightness = None if self.rules is None else self.scale.capacity / self.rules.capacities
        return pressure.Model(mean, covariance, float(self.settings.z), most, tightness)

    @cached_property
    def validity(self) -> Validity:
        target = self.scale.hosts - (self.given("placement") is None)
        by_model = self.settings.ranking != "headroom"
        return Validity(self.model, self.reference, target, self.settings.max_moves, self.rules, by_model)
