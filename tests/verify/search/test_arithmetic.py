"""Filters and fast exact routes, against plain Fractions."""

from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest

from cara_audit.verify.decision import endpoints, lattice
from cara_audit.verify.decision.endpoints import Scale
from cara_audit.verify.search import selection
from cara_audit.verify.search.fast import filters, scan
from cara_audit.verify.search.ranking import Key
from cara_audit.verify.search.validity import fewest_moves, greedy_moves
from tests.verify.search import naive
from tests.verify.search.naive import M

LEVEL = Fraction(1, 20)
SCALE = Scale(2**44, 17, 7, 3, 0.01, LEVEL)


def random_gains(rng, scenes):
    x = rng.normal(rng.normal(0, 0.1), rng.choice([1e-9, 0.01, 0.3, 2]), scenes) * (rng.random(scenes) < 0.7)
    return (np.clip(x, -1, 1) * M).astype(np.int64) - 1


def test_an_enclosed_wealth_has_the_whole_products_cell():
    rng = np.random.default_rng(11)
    for _ in range(60):
        gains = np.repeat(random_gains(rng, rng.integers(1, 300)), rng.choice([1, 3, 50]))
        plan = int(rng.integers(256))
        whole = lattice.wealth_cell(lattice.wealth(gains, plan), len(gains), 1, LEVEL)
        assert lattice.enclosed_wealth_cell(gains, plan, LEVEL) == whole


def test_tails():
    for a, b in np.random.default_rng(1).integers(200, size=(100, 2)).tolist():
        assert Fraction(lattice.tail_count(a, b), 2 ** (a + b)) == naive.tail(a, b)
        assert lattice.tail_cell(a, b, LEVEL) == naive.cell(naive.log(LEVEL / naive.tail(a, b)))


def test_a_tail_equal_to_the_level_passes_in_cell_zero():
    assert lattice.tail_passes(1, 4, Fraction(3, 16))
    assert lattice.tail_cell(1, 4, Fraction(3, 16)) == 0


def test_beta_cells_lie_between_their_filters():
    rng, key = np.random.default_rng(2), Key(SCALE, np.zeros((4, 1), np.int64), 1, directional=True)
    for _ in range(150):
        unit = int(rng.choice([1, 26, 624, 2**40]))
        a, b = (int(unit * 2 ** rng.uniform(-12, 10)) for _ in range(2))
        exact = lattice.beta_cell(a, b, unit, LEVEL)
        assert exact == naive.beta_cell(Fraction(a, unit), Fraction(b, unit), LEVEL)
        y = filters.tail_evidence(a / unit, b / unit)
        low, high = (filters.height(y, key.phase, side) for side in (-1.0, 1.0))
        assert low <= exact - key.floor <= high <= low + 1 + (high >> 19)


@pytest.mark.parametrize(("a", "b"), [(0, 2**20), (2**20, 1), (30000, 31000), (31000, 30000), (5000, 60000)])
def test_the_tail_filter_holds_for_large_counts(a, b):
    exact = (lattice.tail_cell(a, b, LEVEL) - lattice.tail_cell(0, 0, LEVEL)) / 2**40
    assert filters.tail_evidence(float(a), float(b)) == pytest.approx(exact, rel=2**-22, abs=2**-39)


def test_plans_are_the_first_maximum_and_bounds_lie_above_them():
    rng = np.random.default_rng(3)
    for gains in [np.zeros(3, np.int64), *(random_gains(rng, rng.choice([1, 5, 70])) for _ in range(100))]:
        plan, product = lattice.fit_plan(gains)
        assert plan == naive.best_plan(tuple(gains.tolist()))
        best = naive.wealth(gains.tolist(), plan)
        assert Fraction(int(product), lattice.STAKE ** len(gains)) == best
        fall, rise = np.maximum(gains + 1, 0), np.maximum(-gains - 1, 0)
        assert naive.log(best) <= filters.tangent_wealth(fall, rise, float(M)) <= naive.log(best) + 0.02
        assert naive.log(best) <= filters.linear_wealth(rise.sum() / M, fall.sum() / M, len(gains))


def test_long_products_with_repeats():
    rng = np.random.default_rng(4)
    gains = np.concatenate([random_gains(rng, 500), np.repeat([M - 1, -M - 1, 12345], 40)])
    assert Fraction(int(lattice.wealth(gains, 255)), lattice.STAKE**620) == naive.wealth(gains.tolist(), 255)


def test_the_guard_is_exact_at_its_threshold():
    rng = np.random.default_rng(5)
    for _ in range(5):
        gains = random_gains(rng, 70)
        mean = sum(naive.wealth(gains.tolist(), plan) for plan in range(1, 256)) / 255
        for factor in (Fraction(9, 10), 1 - Fraction(1, 2**80), 1, 1 + Fraction(1, 2**80), Fraction(11, 10)):
            assert lattice.mixture_reaches(gains, mean * factor) is (factor <= 1)


def test_the_guard_survives_products_beyond_the_range_of_floats():
    assert lattice.mixture_reaches(np.repeat([-M - 1, M - 1], [300, 3796]), Fraction(100))
    assert not lattice.mixture_reaches(np.repeat([M - 1, -M - 1], [2000, 2096]), Fraction(100))


def test_severity_and_totals():
    excess = [int(2**x) for x in np.random.default_rng(6).uniform(0, 61.9, 400)]
    rows = np.array([[1, 2, e] for e in excess])
    raw = [float(e) / 2**44 / 21 for e in excess]
    s, w = [naive.c53(min(u / 0.01, 1.0)) for u in raw], [naive.c53(u) for u in raw]
    assert [scan.severity(e, 2**44, 21.0, 0.01) for e in excess] == s == SCALE.profile(rows)[3].tolist()
    products = [sum(a * b for a, b in zip(x, y, strict=True)) for x, y in ((s, s), (w, w), (s, w))]
    sums = [400, 400, 800, sum(excess), sum(s), sum(w), *products, s.count(M)]
    assert list(endpoints.totals(SCALE, rows).values()) == [str(x) for x in sums]


def test_the_guard_and_certification_match_plain_fractions():
    rng, seen = np.random.default_rng(8), set()

    def burdens(row):
        u = float(row[2]) / 2**44 / 21
        return {"V": row[0] / 7, "R": row[1] / 21, "S": min(u / 0.01, 1.0), "rho": u / (u + 0.01), "u": u}

    for _ in range(12):
        d = rng.integers(0, rng.choice([1, 2, 5, 8], (2, 1)), (2, 24))
        rows = np.stack([d, d * rng.integers(2, 4, d.shape), d * rng.integers(2**40, size=d.shape)], axis=2)
        old, new = ([burdens(row) for row in side] for side in rows.tolist())
        rise = {e: [naive.c53(b[e]) - naive.c53(a[e]) for a, b in zip(old, new, strict=True)] for e in old[0]}
        harms = {"J": [(int(b > 0) - int(a > 0)) * (M + 1) for a, b in d.T]}
        harms |= {e: [x - 1 for x in rise[e]] for e in ("V", "R", "S", "rho")}
        vetoes = [e for e, z in harms.items() if sum(naive.wealth(z, j) for j in range(1, 256)) >= 255 * 20]
        assert endpoints.guard(SCALE, rows[0], rows[1], Fraction(20)) == (-sum(rise["u"]) - 24, vetoes)

        wealths = [
            naive.wealth([-x - 1 for x in rise[e]], j) for e, j in (("V", 255), ("R", 100), ("S", 201))
        ]
        ratios = [1 / naive.tail(harms["J"].count(M + 1), harms["J"].count(-M - 1)), *wealths]
        certificate = endpoints.certify(SCALE, rows[0], rows[1], [255, 100, 201])
        assert certificate.passes == [ratio * LEVEL >= 1 for ratio in ratios]
        assert certificate.cells == [naive.cell(naive.log(ratio * LEVEL)) for ratio in ratios]
        assert endpoints.certify(SCALE, rows[0], rows[1], [255, 100, 201], quick=True) == certificate
        seen |= {*vetoes, *certificate.passes}
    assert seen == {"J", "V", "R", "S", "rho", True, False}


def midrank(value, values):
    return sum(x < value for x in values) + Fraction(values.count(value) + 1, 2)


def test_cover_matches_trying_every_set():
    rng = np.random.default_rng(7)
    for _ in range(60):
        count, folds, limit = rng.integers(1, 8), rng.integers(1, 5), rng.integers(1, 5)
        scores = rng.integers(-2, 3, (count, folds, 4))
        ranks = []
        for fold in scores.transpose(1, 0, 2):
            least = [min(midrank(four[e], fold[:, e].tolist()) for e in range(4)) for four in fold.tolist()]
            ranks.append([midrank(x, least) for x in least])
        sets = [list(x) for size in range(1, limit + 1) for x in combinations(range(count), size)]
        best = min(sets, key=lambda x: (-sum(max(rank[i] for i in x) for rank in ranks), len(x), x))
        assert selection.portfolio(scores.tolist(), limit) == best


def test_route_counts_ranks_away_from_zero():
    assert selection.choice([[9, 9, 9, -1], [0, 0, 0, 0]]) == 1
    assert selection.choice([[-5, 9, 9, 9], [-1, 1, 1, 1]]) == 1
    assert selection.choice([[1, 2, 1, 2], [2, 1, 2, 1]]) == 0
    assert selection.choice([[1, 2, 1, 1], [2, 1, 2, 1]]) == 1


def test_greedy_labels_can_need_more_moves_than_the_best():
    action, placement = (0, 0, 0, 0, 0, 1, 1), (0, 0, 0, 1, 1, 0, 0)
    assert (greedy_moves(action, placement), fewest_moves(action, placement)) == (4, 3)
