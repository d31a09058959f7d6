"""The three tests of a rung, and the order in which a ladder is tested. docs/ladder.md defines them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

import numpy as np

from cara_audit.verify.decision import lattice
from cara_audit.verify.decision.banks import members
from cara_audit.verify.decision.certification import block_passes, blocks_on
from cara_audit.verify.decision.endpoints import Scale, c53
from cara_audit.verify.record.ladders import PooledRung as Rung
from cara_audit.verify.record.ladders import PooledTest as TestedRung
from cara_audit.verify.record.shapes import Action

HOT = 3  # a host may be overloaded for this many times the budget


@dataclass(frozen=True)
class Overloads:
    """How often an action's hosts are overloaded on one bank."""

    by_scene: np.ndarray  # L
    by_host: dict[int, int]  # the count of each host in use


def overloads_of(bank: np.ndarray, actions: Iterable[Action], scale: Scale) -> Iterator[Overloads]:
    """Each action's overloads on a bank [scene, vm, time].

    Most hosts have the same VMs as in the action before, and are not added up again.
    """
    loads = bank.transpose(1, 0, 2)

    def violations(host: int, vms: tuple[int, ...]) -> np.ndarray:
        over = loads[list(vms)].sum(axis=0) - scale.capacity_of(host)
        return (over > scale.tolerance).sum(axis=1, dtype=np.int16)

    known: dict[tuple[int, tuple[int, ...]], np.ndarray] = {}  # by a host and its VMs
    for action in actions:
        known = {key: known[key] if key in known else violations(*key) for key in members(action).items()}
        counts = np.array(list(known.values()))  # [host in use, scene]
        totals = counts.sum(axis=1, dtype=np.int64).tolist()
        by_host = {host: total for (host, _), total in zip(known, totals, strict=True)}
        yield Overloads(counts.sum(axis=0, dtype=np.int64), by_host)


@dataclass(frozen=True)
class RungRule:
    budget: Fraction
    scale: Scale
    blocked: bool  # a history, which has the block test

    def _host_steps(self, action: Action) -> int:
        """H x T."""
        return len(set(action)) * self.scale.horizon

    def gains(self, action: Action, by_scene: np.ndarray) -> np.ndarray:
        """(M + 1) X of the bet, on each scene."""
        return int(lattice.M * self.budget) - c53(by_scene / float(self._host_steps(action))) - 1

    def hot(self, rung: Overloads, today: Overloads) -> tuple[int, ...]:
        most = HOT * self.budget * len(rung.by_scene) * self.scale.horizon
        worse = (host for host, count in rung.by_host.items() if count > today.by_host.get(host, 0))
        return tuple(host for host in worse if rung.by_host[host] > most)

    def block_test(self, action: Action, by_scene: np.ndarray) -> tuple[tuple[int, ...], bool]:
        blocks = blocks_on(len(by_scene), self.scale.level)
        allowance = self.budget.numerator * self._host_steps(action)
        gains = tuple(
            allowance * (stop - start) - 2 * self.budget.denominator * int(by_scene[start:stop].sum())
            for start, stop in pairwise(blocks.edges)
        )
        return gains, block_passes(gains, blocks.bar)

    def test(self, rung: Rung, by_scene: np.ndarray, hot: tuple[int, ...]) -> TestedRung:
        """A rung's tests, from its L in each scene and its hot hosts."""
        wealth = lattice.wealth(self.gains(rung.action, by_scene), rung.plan)
        bet_passes = lattice.wealth_passes(wealth, len(by_scene), self.scale.level)
        block_gains, steady = self.block_test(rung.action, by_scene) if self.blocked else (None, None)
        return TestedRung(
            overloads=int(by_scene.sum()),
            cell=lattice.wealth_cell(wealth, len(by_scene), 1, self.scale.level),
            bet_passes=bet_passes,
            block_gains=block_gains,
            block_passes=steady,
            hot=hot,
            passes=bet_passes and steady is not False and not hot,
        )

    def released(self, rungs: Sequence[Rung], placement: Action, bank: np.ndarray) -> Action | None:
        """Test the rungs on a bank, in order. The last before the first that fails is released."""
        replayed = overloads_of(bank, [placement, *(rung.action for rung in rungs)], self.scale)
        today = next(replayed)
        released = None
        for rung, overloads in zip(rungs, replayed, strict=True):
            if not self.test(rung, overloads.by_scene, self.hot(overloads, today)).passes:
                break
            released = rung.action
        return released
