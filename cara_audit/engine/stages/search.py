"""Search: every proposer's top P on the Search bank."""

import functools
from collections.abc import Iterable
from fractions import Fraction

from cara_audit.engine.exact.lattice import UnresolvedError
from cara_audit.engine.kernel import Array
from cara_audit.engine.placement.actions import Action, host_count
from cara_audit.engine.placement.burdens import replay
from cara_audit.engine.placement.soundness import insured_hosts, is_sound
from cara_audit.engine.placement.strain import aim_of
from cara_audit.engine.scenes.banks import Bank
from cara_audit.engine.search.blocks import BlockList, list_blocks
from cara_audit.engine.search.headroom import HeadroomRanking
from cara_audit.engine.search.orders import CertificateRanking, DirectionalRanking
from cara_audit.engine.search.top import Outcome, Ranking, tie_break, top_actions
from cara_audit.engine.stages.cell_record import CellRecord
from cara_audit.engine.stages.entries import Proposal, Record, Search, record
from cara_audit.engine.stages.incumbent import POOL_POLICIES, scorer_of


class _Searcher:
    def __init__(self, recorded: CellRecord, loads: Array) -> None:
        self._cell, self._settings, self._problem = recorded.cell, recorded.cell.settings, recorded.problem
        self._incumbent, self._pools = recorded.incumbent.action, recorded.incumbent.pools
        self._seeds = sorted({*self._pools[self._settings.seeds], self._incumbent})
        self._scorer = scorer_of(self._settings, loads, recorded.scale, self._incumbent)

    @functools.cached_property
    def _block_list(self) -> BlockList:
        return list_blocks(self._seeds, self._problem, self._settings)

    def _order(self, policy: str) -> Ranking:
        settings, scorer, rules = self._settings, self._scorer, self._cell.rules
        if policy == "projblind":
            return DirectionalRanking(self._block_list, scorer.loads, scorer.scale, settings.exact_level)
        if settings.ranking == "headroom" and rules:
            aim = aim_of(rules, self._problem.reference, scorer.loads, settings, Fraction(settings.knee))
            return HeadroomRanking(self._block_list, rules, aim)
        return CertificateRanking(self._block_list, scorer, settings.bound)

    def _rivals(self, actions: Iterable[Action]) -> list[Action]:
        """Those that are not the incumbent, the winner of a tie first."""
        return sorted({*actions} - {self._incumbent}, key=lambda action: tie_break(self._problem, action))

    def _sound(self, actions: Iterable[Action]) -> tuple[Action, ...]:
        rules = self._cell.rules
        if rules is None:
            return tuple(actions)
        insured = insured_hosts(rules, self._problem.reference)
        return tuple(
            action for action in actions if is_sound(rules, action, self._settings.max_moves, insured)
        )

    def _worth_their_price(self, actions: list[Action], order: HeadroomRanking) -> list[Action]:
        """Once one of them ends all overload, those whose moves have a higher price buy too little."""
        scorer = self._scorer
        for action in sorted(actions, key=order.price_of):
            if not replay(scorer.loads, action, scorer.scale)[0].any():
                return [other for other in actions if order.price_of(other) <= order.price_of(action)]
        return actions

    def _tree_search(self, order: Ranking) -> Outcome:
        outcome = top_actions(order, self._incumbent, self._settings)
        if outcome.status != "complete" or not self._cell.rules:
            return outcome
        # The seeds stand by in case the best leaves cannot be carried out.
        sound = self._sound(self._rivals([*outcome.prefix, *self._seeds]))
        keys = {action: order.key_of(action) for action in sound}
        ranked = sorted(keys, key=keys.__getitem__, reverse=True)
        size = self._settings.prefix_size
        sure = []
        if isinstance(order, HeadroomRanking):
            staying = order.key_of(self._incumbent)
            ranked = [action for action in ranked if keys[action] > staying]
            ranked = self._worth_their_price(ranked, order)
            # Seeds differ in more than strain shows, so Cover and Route get to compare them.
            sure = [action for action in ranked if action in self._seeds][: size // 2]
        chosen = list(dict.fromkeys([*sure, *ranked]))[:size]
        return Outcome("complete", tuple(action for action in ranked if action in chosen), outcome.work)

    def _outcome(self, policy: str) -> Outcome:
        if policy in POOL_POLICIES:
            best = self._scorer.best(self._rivals(self._pools[policy]), self._settings.prefix_size)
            return Outcome("complete", self._sound(candidate.action for candidate in best))
        if policy == "cara" and (candidate := self._cell.candidate):
            admissible = self._cell.rules or host_count(candidate) <= host_count(self._incumbent)
            return Outcome("complete", self._sound(self._rivals([candidate] if admissible else [])))
        return self._tree_search(self._order(policy))

    def proposal(self, policy: str) -> Proposal:
        try:
            outcome = self._outcome(policy)
            return Proposal(outcome.status, tuple(map(self._scorer.score, outcome.prefix)), outcome.work)
        except UnresolvedError:
            return Proposal("unresolved", (), None)


def search(recorded: CellRecord, bank: Bank) -> list[Record]:
    searcher = _Searcher(recorded, bank.whole())
    proposals = {policy: searcher.proposal(policy) for policy in recorded.cell.settings.proposers}
    return [record("search", Search(recorded.cell.name, proposals))]
