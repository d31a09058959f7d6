"""The tests of a rung, the order in which a ladder is tested, and the rung that is released."""

from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from itertools import islice, pairwise, repeat
from math import ceil, log

import numpy as np

from cara_audit.verify.consolidation.conditions import Gauge, Overloads, exact_sum
from cara_audit.verify.consolidation.outcome import NO_RESERVE, Cluster, Result, Rung, Terms, Tested, Trial
from cara_audit.verify.decision import lattice
from cara_audit.verify.decision.certification import block_passes
from cara_audit.verify.decision.endpoints import c53
from cara_audit.verify.record.entries import Blocks

HOT = 3  # a host may be overloaded for this many times the budget
MOST_RESERVE = 10**6

Banks = Mapping[str, np.ndarray]  # the fleet's [row, step] by role: learning, certification, any evaluation


def gains(terms: Terms, found: Overloads) -> np.ndarray:
    """(M + 1) X of the bet, on each scene."""
    allowed = int(lattice.M * Fraction(terms.budget))
    return allowed - c53(found.by_scene / float(found.hosts * terms.horizon)) - 1


def bet_passes(terms: Terms, found: Overloads, stake: int) -> bool:
    """A factor is at least 1/256, so in floats its logarithm is within 2^-40. Near ties go to integers."""
    scenes = len(found.by_scene)
    shares = np.append(found.by_scene[found.by_scene > 0], 0) / (found.hosts * terms.horizon)
    logs = np.log1p(stake / 256 * (float(terms.budget) - shares))
    margin = float(logs.sum() + (scenes - len(logs)) * logs[-1]) + log(terms.level)
    if abs(margin) > scenes * 2.0**-36:
        return margin > 0
    return lattice.wealth_test(gains(terms, found), stake, terms.level)[1]


def block_gains(terms: Terms, found: Overloads, blocks: Blocks) -> tuple[int, ...]:
    p, q = terms.budget.as_integer_ratio()
    sums = np.append(0, found.by_scene.cumsum())[list(blocks.edges)].tolist()
    return tuple(
        p * found.hosts * terms.horizon * (stop - start) - 2 * q * (after - before)
        for (start, before), (stop, after) in pairwise(zip(blocks.edges, sums, strict=True))
    )


def is_steady(terms: Terms, found: Overloads, blocks: Blocks) -> bool:
    return block_passes(block_gains(terms, found, blocks), blocks.bar)


def _hot(terms: Terms, gauge: Gauge, found: Overloads, reserve: int) -> Iterator[int]:
    p, q = terms.budget.as_integer_ratio()
    most = HOT * p * found.steps // q
    for host, strain in found.by_host.items():
        if strain.times > most:
            today = gauge.today(host, NO_RESERVE if found.lost else reserve)
            if not today or strain.times > today.times or (not terms.pooled and strain.excess > today.excess):
                yield host


def reserve_of(terms: Terms, banks: Banks, rows: list[int]) -> int:
    if terms.least_reserve == NO_RESERVE:
        return terms.least_reserve
    before, after = (
        Fraction(sum(exact_sum(banks[role][row]) for row in rows), banks[role].shape[1])
        for role in ("learning", "certification")
    )
    if not before:
        return MOST_RESERVE if after else terms.least_reserve
    return min(max(ceil(NO_RESERVE * after / before), terms.least_reserve), MOST_RESERVE)


class Bench:
    """One cluster on one bank, with both of its resources."""

    def __init__(self, terms: Terms, cluster: Cluster, loads: np.ndarray) -> None:
        self.terms = terms
        self.load = Gauge(terms, cluster, loads)
        self.memory = Gauge(terms, cluster, loads, memory=True) if terms.memory else None

    def conditions(
        self, rung: Rung, reserve: int = NO_RESERVE, memory_reserve: int = NO_RESERVE
    ) -> Iterator[tuple[Overloads, bool]]:
        """For each condition that is tested: its overloads, and whether memory is over on any host."""
        short: Iterator[bool] = repeat(False)
        if self.memory:
            short = (bool(found.by_host) for found in self.memory.replay(rung, memory_reserve))
        return islice(
            zip(self.load.replay(rung, reserve), short, strict=False), 1 if self.terms.pooled else None
        )

    def certify(self, rung: Rung, reserve: int, memory_reserve: int) -> Iterator[Result]:
        terms = self.terms
        for found, short in self.conditions(rung, reserve, memory_reserve):
            hot = tuple(sorted(_hot(terms, self.load, found, reserve)))
            yield _result(
                found,
                hot,
                bet=not bet_passes(terms, found, rung.stake),
                blocks=terms.blocks is not None and not is_steady(terms, found, terms.blocks),
                hosts=bool(hot),
                memory=short,
            )

    def observe(self, rung: Rung) -> Iterator[Result]:
        """Whether a rung holds, with no reserve and no statistics."""
        for found, short in self.conditions(rung):
            yield _result(found, (), budget=_is_over_budget(self.terms, found), memory=short)

    def fails_at(self, rung: Rung, percent: int) -> Callable[[int], bool]:
        """Tells of any condition whether it does not carry this much of the loads."""
        factor = Fraction(percent, 100)
        load = self.load.at(rung, factor)
        memory = self.memory and self.memory.at(rung, factor)
        return lambda k: bool(memory and memory(k).by_host) or _is_over_budget(self.terms, load(k))


def _is_over_budget(terms: Terms, found: Overloads) -> bool:
    p, q = terms.budget.as_integer_ratio()
    return found.total * q > p * found.hosts * found.steps


def _result(found: Overloads, hot: tuple[int, ...], **fails: bool) -> Result:
    return Result(found.hosts, found.total, found.share, tuple(test for test in fails if fails[test]), hot)


def decide(terms: Terms, cluster: Cluster, banks: Banks) -> Tested:
    """Test a cluster's rungs up to the first that fails, and step back until the newest loads agree."""
    if not cluster.rungs:
        return Tested()
    reserve = reserve_of(terms, banks, cluster.vms)
    memory_reserve = None
    if terms.memory:
        memory_reserve = reserve_of(terms, banks, [vm + len(banks["learning"]) // 2 for vm in cluster.vms])
    bench = Bench(terms, cluster, banks["certification"])
    trials = []
    for number, rung in enumerate(cluster.rungs):
        trials.append(Trial(number, tuple(bench.certify(rung, reserve, memory_reserve or NO_RESERVE))))
        if not trials[-1].passes:
            break
    passed = [trial.rung for trial in trials if trial.passes]
    newest = []
    if passed and "evaluation" in banks:
        bench = Bench(terms, cluster, banks["evaluation"])
        while passed:
            newest.append(Trial(passed[-1], tuple(bench.observe(cluster.rungs[passed[-1]]))))
            if newest[-1].passes:
                break
            passed.pop()
    return Tested(reserve, memory_reserve, tuple(trials), tuple(newest), passed[-1] if passed else None)
