"""The cluster gates and the resampling, against hand values and SciPy."""

import hashlib
from fractions import Fraction as F

import mpmath
import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from scipy import stats

from cara_audit.verify.decision import reals
from cara_audit.verify.synthetic import gates

LEVEL = F(1, 20)


def contrast(differences, level=LEVEL):
    return gates.contrast([F(d) for d in differences], [F(0)] * len(differences), level)


@pytest.mark.parametrize("freedom", [1, 2, 3, 4, 7, 31, 127, 1000])
@pytest.mark.parametrize("level", [F(1, 5), LEVEL, F(1, 400), F(1, 80_000_000)])
def test_student_quantile(level, freedom):
    t = reals.student_quantile(level, freedom)
    assert float(t) == pytest.approx(stats.t.isf(float(level), freedom), rel=1e-8)
    with mpmath.workprec(400):
        x = freedom / (freedom + (mpmath.mpf(t.numerator) / t.denominator) ** 2)
        tail = mpmath.betainc(mpmath.mpf(freedom) / 2, 0.5, 0, x, regularized=True) / 2
        assert abs(tail * level.denominator / level.numerator - 1) < mpmath.ldexp(1, -250)


def test_an_ordinary_contrast():
    differences = [-3, -1, -4, 1, -5, 0, -2]
    row = contrast(differences)
    upper = stats.ttest_1samp(differences, 0, alternative="less").confidence_interval(0.95).high
    assert float(row["upper"]) == pytest.approx(upper, rel=1e-9)
    assert (row["negative"], row["positive"], row["tied"]) == (5, 1, 1)
    assert (row["delta"], row["sign_p"]) == ("-2.0000000000000000e+00", "1.0937500000000000e-01")
    assert (row["student"], row["sign"]) == (True, False)


def test_all_zero_differences_pass_nothing():
    row = contrast([0] * 128)
    assert (row["upper"], row["sign_p"]) == ("0.0000000000000000e+00", "1.0000000000000000e+00")
    assert (row["tied"], row["student"], row["sign"]) == (128, False, False)


@pytest.mark.parametrize(("n", "sign"), [(4, False), (5, True)])
def test_constant_favourable_differences(n, sign):
    row = contrast([F(-1, 8)] * n)
    assert row["upper"] == row["delta"] == "-1.2500000000000000e-01"
    assert (row["student"], row["sign"]) == (True, sign)


def test_constant_harmful_differences():
    row = contrast([F(1, 8)] * 20)
    assert (row["student"], row["sign"], row["positive"]) == (False, False, 20)


def test_one_environment_has_no_bound():
    row = contrast([-1])
    assert (row["upper"], row["student"]) == (None, False)


def test_a_sign_tail_equal_to_the_level_passes():
    assert contrast([-1] * 5, F(1, 32))["sign"]
    assert not contrast([-1] * 5, F(1, 32) - F(1, 10**30))["sign"]


def test_a_student_bound_equal_to_zero_fails():
    # Mean -2 and variance 3 give the statistic -2, whose tail with 2 degrees of freedom is (1 - 2/sqrt 6)/2.
    differences = [-1, -1, -4]
    with mpmath.workprec(700):
        level = F(int(mpmath.ldexp((1 - 2 / mpmath.sqrt(6)) / 2, 600)), 2**600)
    assert contrast(differences, level)["upper"] == "0.0000000000000000e+00"
    assert not contrast(differences, level)["student"]
    assert contrast(differences, level + F(1, 10**60))["student"]
    assert not contrast(differences, level - F(1, 10**60))["student"]


def test_a_fall_equal_to_the_safeguard_passes():
    rows, fall = [contrast([F(-1, 200)] * 8)] * 5, F(1, 200)
    assert gates.advancement(rows, -fall, fall) == {"gates": True, "safeguard": True, "advances": True}
    short = gates.advancement(rows, -fall + F(1, 10**40), fall)
    assert short == {"gates": True, "safeguard": False, "advances": False}


@pytest.mark.parametrize("position", range(5))
@pytest.mark.parametrize("gate", ["student", "sign"])
def test_one_failed_gate_stops_advancement(position, gate):
    rows = [contrast([-1] * 8) for _ in range(5)]
    rows[position][gate] = False
    assert gates.advancement(rows, F(-1), F(0)) == {"gates": False, "safeguard": True, "advances": False}


def test_reals_round_once_and_zero_has_no_sign():
    assert reals.real(F(-1, 2**2000)) == "0.0000000000000000e+00"
    assert reals.real(1 + F(1, 2**53)) == "1.0000000000000000e+00"
    assert reals.real(1 + F(1, 2**53) + F(1, 2**200)) == "1.0000000000000002e+00"


@pytest.mark.parametrize("scale", [1, 2**30])
def test_resampling_follows_its_definition(scale, monkeypatch):
    monkeypatch.setattr(gates, "WORDS_AT_ONCE", 37)
    x, n, count = [scale * k * 2**37 for k in (-9, 4, -3, 0, -1)], 5, 200
    key = hashlib.sha256(b"cara-audit/1 resampling").digest()
    stream = Cipher(algorithms.AES(key), modes.CTR(bytes(16))).encryptor()
    words = [[int.from_bytes(stream.update(bytes(4)), "little") for _ in range(n)] for _ in range(count)]
    sums = sorted(sum(x[w * n >> 32] for w in row) for row in words)
    low = sum(sum(-v if w % 2 else v for v, w in zip(x, row, strict=True)) <= sum(x) for row in words)
    assert gates.resample([F(v, 2**40) for v in x], count, LEVEL) == {
        "bootstrap_upper": f"{sums[189] / (n * 2**40):.16e}",
        "sign_flip_p": f"{(1 + low) / 201:.16e}",
    }
