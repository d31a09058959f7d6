"""The checks on the Search bank: the incumbent's rank in its pool, and each proposer's prefix."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache, cached_property
from itertools import islice

import numpy as np

from cara_audit.verify.decision.audit import UnusableError, need
from cara_audit.verify.decision.endpoints import J
from cara_audit.verify.decision.necessary import unsound
from cara_audit.verify.record.entries import Direct, Incumbent, Member, Work
from cara_audit.verify.record.registration import GENERATORS
from cara_audit.verify.record.shapes import Action
from cara_audit.verify.search.audit import SearchAudit
from cara_audit.verify.search.bank import SearchBank
from cara_audit.verify.search.fast.scan import race
from cara_audit.verify.search.headroom import HeadroomKey, Tariff
from cara_audit.verify.search.leaves import Judge
from cara_audit.verify.search.margins import MarginKey
from cara_audit.verify.search.neighbourhood import Geometry, Neighbourhood
from cara_audit.verify.search.proposals import candidate_prefix, is_tree_search
from cara_audit.verify.search.ranking import Key, Ranked, Ranking
from cara_audit.verify.search.tree import Found, Goal, TreeSearch

POOL_BATCH = 128  # actions replayed at a time


class SearchChecks:
    def __init__(self, audit: SearchAudit) -> None:
        self.audit = audit
        self.settings = audit.settings
        self._keys: dict[tuple[Action, bool], MarginKey] = {}

    @cached_property
    def bank(self) -> SearchBank:
        audit = self.audit
        banks = self.audit.banks("search")
        anchors = [audit.reference, audit.incumbent] if audit.has(Incumbent) else [audit.reference]
        return SearchBank(banks.whole("search"), audit.scale, banks.replay, anchors)

    def margin_key(self, anchor: Action, directional: bool = False) -> MarginKey:
        if (anchor, directional) not in self._keys:
            ratio = max(1, self.settings.certification_scenes // self.settings.search_scenes)
            self._keys[anchor, directional] = MarginKey(self.bank, anchor, None if directional else ratio)
        return self._keys[anchor, directional]

    def key_of(self, proposer: str) -> Key:
        audit = self.audit
        settings = self.settings
        if proposer == "projblind":
            return self.margin_key(audit.reference, directional=True)
        if proposer == "cara" and settings.ranking == "headroom" and audit.rules:
            tariff = Tariff(Fraction(settings.knee), settings.overload_cost, Fraction(settings.move_price))
            return HeadroomKey(self.bank.loads, audit.scale, audit.incumbent, tariff, audit.rules)
        return self.margin_key(audit.incumbent)

    def ranked(self, key: Key, action: Action) -> Ranked:
        moves = self.audit.validity.moves(action)
        return Ranked.of(key, action, key.of_actions([action]).profiles[0], moves)

    def best_of(self, pool: Sequence[Action], ranking: Ranking) -> list[Ranked]:
        for start in range(0, len(pool), POOL_BATCH):
            part = pool[start : start + POOL_BATCH]
            moves = np.array([self.audit.validity.moves(action) for action in part])
            race(ranking, ranking.key.of_actions(part), moves, np.array(part, np.int16))
        return ranking.best

    def judge(self, seeds: Sequence[Action]) -> Judge:
        settings = self.settings
        validity = self.audit.validity
        for seed in seeds:
            fault = validity.misshapen(seed)
            need(fault is None, "a seed", "a valid action", fault)
        geometry = Geometry(settings.block_size, settings.subsets, settings.blocks_per_seed)
        return Judge(Neighbourhood(validity, geometry, seeds))

    def search(self, judge: Judge, key: Key, goal: Goal, claimed: Sequence[Action]) -> Found | None:
        """The worst of the claimed actions is a guess at the last place."""
        try:
            usable = [self.audit.action(action, "") for action in claimed]
        except UnusableError:
            usable = []  # another check has said so
        guess = max(self.ranked(key, action) for action in usable) if len(usable) == goal.size else None
        return TreeSearch(judge, key, goal).run(guess)

    def check_rerank(self, body: Direct | Incumbent) -> None:
        audit = self.audit
        kind = body.kind
        if isinstance(body, Direct):
            claims = {name: body.actions[name] for name in GENERATORS}
        else:
            claims = {name: body.action for name in GENERATORS if name == body.generator}
        for name, claim in claims.items():
            with audit.checking("rerank", kind):
                best = self.best_of(
                    audit.pool(body, name), Ranking(self.margin_key(audit.reference), 1, None)
                )
                audit.expect(f"best action of {kind}.pools.{name}", best[0].action if best else None, claim)
        if "projblind" in body.pools and not audit.gives_up():
            with audit.checking("rerank", kind):
                pool = body.pools["projblind"]
                judge = self.judge(audit.pool(body, "global96"))
                found = self.search(
                    judge, self.key_of("projblind"), Goal(self.settings.prefix_size, None), pool
                )
                audit.expect(
                    f"{kind}.pools.projblind", found and tuple(sorted(x.action for x in found.top)), pool
                )

    @cached_property
    def seeds_judge(self) -> Judge:
        """Both tree searches have one neighbourhood."""
        audit = self.audit
        return self.judge([*audit.pool(audit.body(Incumbent), self.settings.seeds), audit.incumbent])

    def _cheap_enough(
        self, key: HeadroomKey, actions: list[Action], sound: Callable[[Action], bool]
    ) -> list[Action]:
        """Once a sound action never overloads, none may pay more for its moves than the cheapest such."""
        profiles = self.bank.profiles(actions)
        clear = [action for action, profile in zip(actions, profiles, strict=True) if not profile[J].any()]
        cheapest = next(filter(sound, sorted(clear, key=key.price)), None)
        if cheapest is None:
            return actions
        most = key.price(cheapest)
        return [action for action in actions if key.price(action) <= most]

    def finalists(self, key: Key, top: list[Ranked], seeds: Sequence[Action]) -> list[Action]:
        """With an inventory, only what can be carried out and, under the headroom key, only what pays."""
        audit = self.audit
        rules = audit.rules
        size = self.settings.prefix_size
        if rules is None:
            return [entry.action for entry in top]
        sound = cache(lambda action: not unsound(rules, action, audit.excused))
        others = set(seeds) - {audit.incumbent, *(entry.action for entry in top)}
        entries = sorted([*top, *(self.ranked(key, seed) for seed in others)])
        actions = [entry.action for entry in entries]
        sure = []
        if isinstance(key, HeadroomKey):
            to_beat = self.ranked(key, audit.incumbent).order
            actions = [entry.action for entry in entries if entry.order < to_beat]
            if audit.record.conventions.prices_finalists:
                actions = self._cheap_enough(key, actions, sound)
            sure = list(islice((x for x in actions if x in seeds and sound(x)), size // 2))
        rest = islice((x for x in actions if x not in sure and sound(x)), size - len(sure))
        return sorted([*sure, *rest], key=actions.index)

    def proposal(self, proposer: str) -> tuple[str, list[Action], Work | None]:
        """The status, the prefix and the work."""
        audit = self.audit
        settings = self.settings
        if proposer == "cara" and not is_tree_search(audit, proposer):
            return "complete", candidate_prefix(audit), None
        key = self.key_of(proposer)
        if not is_tree_search(audit, proposer):
            pool = audit.pool(audit.body(Incumbent), proposer)
            top = self.best_of(pool, Ranking(key, settings.prefix_size, audit.incumbent))
            return "complete", self.finalists(key, top, ()), None
        goal = Goal(
            settings.prefix_size, audit.incumbent, settings.bound, settings.node_cap, settings.bound_cap
        )
        found = self.search(self.seeds_judge, key, goal, [x.action for x in audit.proposal(proposer).prefix])
        if found is None:
            return "capped", [], None
        return "complete", self.finalists(key, found.top, self.seeds_judge.neighbourhood.seeds), found.work

    def check_search(self) -> None:
        audit = self.audit
        for proposer in audit.proposers:
            if audit.gives_up():
                return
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
                expected = list(map(self.member, actions, self.bank.profiles(actions)))
                audit.expect(f"{what}.prefix", expected, list(entries))

    def member(self, action: Action, profile: np.ndarray) -> Member:
        key = self.margin_key(self.audit.incumbent)
        cells, plans = zip(*(key.cell(endpoint, profile) for endpoint in range(4)), strict=True)
        return Member(action, plans[1:], cells)
