"""The checks that read scenes. A quick verification skips this file, and the compiled kernels with it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from cara_audit.verify.decision.audit import need
from cara_audit.verify.record.entries import Direct, Incumbent, Member, Model, Search, Work
from cara_audit.verify.record.registration import GENERATORS
from cara_audit.verify.search.audit import SearchAudit
from cara_audit.verify.search.fit import fit_model
from cara_audit.verify.search.leaves import Geometry
from cara_audit.verify.search.neighbourhood import Neighbourhood
from cara_audit.verify.search.proposals import candidate_prefix, is_tree_search
from cara_audit.verify.search.ranking import Key, Ranked, Ranking, best_of
from cara_audit.verify.search.validity import Action, host_count, is_action
from cara_audit.verify.search.work import count_work


def check_model(audit: SearchAudit) -> None:
    with audit.checking("model", "model"):
        fitted = fit_model(audit.banks("fit").whole("fit"), audit.grid, audit.settings.factors)
        for name, value in fitted.items():
            rows = tuple(value if name == "variance" else map(tuple, value))
            audit.expect(f"model.{name}", rows, getattr(audit.body(Model), name))


class SearchChecks:
    """The checks on the Search bank."""

    def __init__(self, audit: SearchAudit) -> None:
        self.audit, self.settings = audit, audit.settings
        self._keys: dict[tuple[Action, bool], Key] = {}

    @cached_property
    def bank(self) -> np.ndarray:
        return self.audit.banks("search").whole("search")

    def profiles(self, actions: Sequence[Action]) -> np.ndarray:
        scale = self.audit.scale
        return scale.profile(self.audit.banks("search").replay(self.bank, actions, scale))

    def key(self, anchor: Action, directional: bool = False) -> Key:
        if (anchor, directional) not in self._keys:
            ratio = self.settings.certification_scenes // self.settings.search_scenes
            self._keys[anchor, directional] = Key(
                self.audit.scale, self.profiles([anchor])[0], ratio, directional
            )
        return self._keys[anchor, directional]

    def best(self, pool: list[Action], anchor: Action, size: int, excluded: Action | None) -> list[Action]:
        ranking = Ranking(self.key(anchor), size, excluded)
        return [entry.action for entry in best_of(pool, self.profiles(pool), ranking)]

    def neighbourhood(self, seeds: list[Action]) -> Neighbourhood:
        validity = self.audit.validity
        for seed in seeds:
            need(
                host_count(seed) == validity.target, "hosts of a seed", str(validity.target), host_count(seed)
            )
        geometry = Geometry(self.settings.block_size, self.settings.subsets, self.settings.blocks_per_seed)
        return Neighbourhood(self.bank, self.audit.scale, validity, geometry, seeds)

    def ranking(self, key: Key, excluded: Action | None, claimed: Sequence[Action]) -> Ranking:
        """An empty ranking. The worst of the claimed actions is its guess at the last place."""
        size, guess = self.settings.prefix_size, None
        usable = [a for a in claimed if is_action(a, self.audit.vms) and max(a) < key.scale.hosts]
        if len(usable) == size:
            pairs = zip(usable, self.profiles(usable), strict=True)
            guess = max(Ranked(key.order(profile), action, profile) for action, profile in pairs)
        return Ranking(key, size, excluded, guess)

    def check_rerank(self, body: Direct | Incumbent) -> None:
        audit, kind = self.audit, body.kind
        if isinstance(body, Direct):
            claims = {name: body.actions[name] for name in GENERATORS}
        else:
            claims = {name: body.action for name in GENERATORS if name == body.generator}
        for name, claim in claims.items():
            with audit.checking("rerank", kind):
                best = self.best(audit.pool(body, name), audit.reference, 1, None)
                audit.expect(f"best action of {kind}.pools.{name}", best[0] if best else None, claim)
        if "projblind" in body.pools:
            with audit.checking("rerank", kind):
                pool, seeds = body.pools["projblind"], audit.pool(body, "global96")
                ranking = self.ranking(self.key(audit.reference, directional=True), None, pool)
                self.neighbourhood(seeds).rank([ranking])
                audit.expect(f"{kind}.pools.projblind", tuple(sorted({x.action for x in ranking.best})), pool)

    @cached_property
    def tree_searches(self) -> dict[str, tuple[list[Action], Work]]:
        """Each tree search's prefix and work, from one enumeration."""
        audit, rankings = self.audit, {}
        neighbourhood = self.neighbourhood(
            [*audit.pool(audit.body(Incumbent), self.settings.seeds), audit.incumbent]
        )
        for name in (name for name in audit.proposers if is_tree_search(audit, name)):
            key = self.key(audit.incumbent) if name == "cara" else self.key(audit.reference, directional=True)
            claimed = claim.prefix if (claim := audit.body(Search).policies.get(name)) else ()
            rankings[name] = self.ranking(key, audit.incumbent, [entry.action for entry in claimed])
        counts = neighbourhood.rank(list(rankings.values()))
        works = count_work(neighbourhood, list(rankings.values()), counts, self.settings.bound)
        return {
            name: ([entry.action for entry in ranking.best], Work(**work))
            for (name, ranking), work in zip(rankings.items(), works, strict=True)
        }

    def proposal(self, proposer: str) -> tuple[str, list[Action], Work | None]:
        audit = self.audit
        if is_tree_search(audit, proposer):
            prefix, work = self.tree_searches[proposer]
            if work.nodes > self.settings.node_cap or work.bounds > self.settings.bound_cap:
                return "capped", [], None
            return "complete", prefix, work
        if proposer == "cara":
            return "complete", candidate_prefix(audit), None
        pool = audit.pool(audit.body(Incumbent), proposer)
        return (
            "complete",
            self.best(pool, audit.incumbent, self.settings.prefix_size, audit.incumbent),
            None,
        )

    def check_search(self) -> None:
        audit = self.audit
        for proposer in audit.proposers:
            what = f"search.policies.{proposer}"
            with audit.checking("prefix", "search"):
                claim = audit.proposal(proposer)
                status, prefix, work = self.proposal(proposer)
                audit.expect(f"{what}.status", status, claim.status)
                audit.expect(f"{what}.prefix", prefix, [entry.action for entry in claim.prefix])
                if work is not None or claim.work is not None:
                    with audit.checking("work", "search"):
                        audit.expect(f"{what}.work", work, claim.work)
            with audit.checking("plans", "search"):
                entries = audit.prefix(proposer)
                actions = [audit.action(entry.action, f"{what}.prefix") for entry in entries]
                expected = [
                    self.measured(*pair) for pair in zip(actions, self.profiles(actions), strict=True)
                ]
                audit.expect(f"{what}.prefix", expected, list(entries))

    def measured(self, action: Action, profile: np.ndarray) -> Member:
        key = self.key(self.audit.incumbent)
        cells, plans = zip(*(key.measure(endpoint, profile) for endpoint in range(4)), strict=True)
        return Member(action, plans[1:], cells)
