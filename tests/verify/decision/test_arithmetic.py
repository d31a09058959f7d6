"""Fast exact routes, against plain Fractions."""

from fractions import Fraction

import numpy as np
from msgspec.structs import astuple

from cara_audit.verify.decision import endpoints, lattice
from cara_audit.verify.decision.endpoints import Scale
from tests.verify.search import naive
from tests.verify.search.naive import M, random_gains

LEVEL = Fraction(1, 20)
SCALE = Scale(2**44, 17, 7, 3, 0.01, LEVEL)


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


def test_beta_cells():
    rng = np.random.default_rng(2)
    for _ in range(150):
        unit = int(rng.choice([1, 26, 624, 2**40]))
        a, b = (int(unit * 2 ** rng.uniform(-12, 10)) for _ in range(2))
        assert lattice.beta_cell(a, b, unit, LEVEL) == naive.beta_cell(
            Fraction(a, unit), Fraction(b, unit), LEVEL
        )


def test_plans_are_the_first_maximum():
    rng = np.random.default_rng(3)
    for gains in [np.zeros(3, np.int64), *(random_gains(rng, rng.choice([1, 5, 70])) for _ in range(100))]:
        plan, product = lattice.fit_plan(gains)
        assert plan == naive.best_plan(tuple(gains.tolist()))
        best = naive.wealth(gains.tolist(), plan)
        assert Fraction(int(product), lattice.STAKE ** len(gains)) == best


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
    assert s == SCALE.profile(rows)[3].tolist()
    products = [sum(a * b for a, b in zip(x, y, strict=True)) for x, y in ((s, s), (w, w), (s, w))]
    sums = [400, 400, 800, sum(excess), sum(s), sum(w), *products, s.count(M)]
    assert list(astuple(endpoints.totals(SCALE, rows))) == sums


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
        assert endpoints.guard(SCALE, rows[0], rows[1], Fraction(20)) == (-sum(rise["u"]) - 24, tuple(vetoes))

        wealths = [
            naive.wealth([-x - 1 for x in rise[e]], j) for e, j in (("V", 255), ("R", 100), ("S", 201))
        ]
        ratios = [1 / naive.tail(harms["J"].count(M + 1), harms["J"].count(-M - 1)), *wealths]
        certificate = endpoints.certify(SCALE, rows[0], rows[1], [255, 100, 201])
        assert list(certificate.passes) == [ratio * LEVEL >= 1 for ratio in ratios]
        assert list(certificate.cells) == [naive.cell(naive.log(ratio * LEVEL)) for ratio in ratios]
        seen |= {*vetoes, *certificate.passes}
    assert seen == {"J", "V", "R", "S", "rho", True, False}
