"""The confirmatory rule at its edges."""

from decimal import Decimal
from fractions import Fraction

import pytest
from scipy import stats

from cara_audit.engine.analysis import tables as analysis
from cara_audit.engine.analysis.contrasts import Clusters, contrast_tables
from cara_audit.engine.analysis.development import freeze
from cara_audit.engine.analysis.gates import gate, student_quantile
from cara_audit.engine.run.journal import Index
from cara_audit.engine.run.study import Study
from cara_audit.engine.stages.cell_record import CellRecord
from cara_audit.errors import UndecidedError
from cara_audit.ledger.reader import open_ledger
from cara_audit.protocol.design import design
from cara_audit.protocol.settings import Settings
from cara_audit.protocol.study import checked
from tests import studies

LEVEL = Fraction(1, 20)


def advancement(differences, **settings):
    half = Fraction(1, 2)
    clusters = Clusters([{"cara": (half + d,) * 5, "incumbent": (half,) * 5} for d in differences], 1)
    chosen = Settings(policies=("cara", "incumbent"), resamples=10, **settings)
    return contrast_tables(clusters, clusters, 1, chosen)["advancement"][0]


@pytest.mark.parametrize("freedom", [1, 2, 3, 8, 127, 5000])
@pytest.mark.parametrize("level", [Fraction(1, 5), LEVEL, Fraction(1, 80_000_000)])
def test_student_quantiles(freedom, level):
    assert float(student_quantile(level, freedom)) == pytest.approx(
        stats.t.isf(float(level), freedom), rel=1e-8
    )


def test_all_zero_differences_pass_nothing():
    result = gate([Fraction(0)] * 16, LEVEL)
    assert (result.upper, result.sign_p, result.tied, result.student, result.sign) == (0, 1, 16, False, False)
    assert advancement([Fraction(0)] * 16) == {"gates": False, "safeguard": False, "advances": False}


def test_constant_differences_pass_only_when_favourable():
    assert gate([Fraction(-1, 100)] * 8, LEVEL).upper == Fraction(-1, 100)
    assert advancement([Fraction(-1, 100)] * 8)["advances"]
    assert not advancement([Fraction(1, 100)] * 8)["gates"]


def test_equality_passes_the_safeguard():
    assert advancement([Fraction(-1, 200)] * 8)["advances"]
    short = advancement([Fraction(-1, 200) + Fraction(1, 10**30)] * 8)
    assert short == {"gates": True, "safeguard": False, "advances": False}


def test_equality_passes_the_sign_gate():
    five = [Fraction(-1, 10)] * 5
    assert advancement(five, gate_level=Decimal("0.03125"))["gates"]
    assert not advancement(five, gate_level=Decimal("0.031249999"))["gates"]


def test_equality_fails_the_student_gate():
    t = student_quantile(LEVEL, 1)  # two differences at -t - 1 and -t + 1 have a standard error of 1
    assert (gate([-t - 1, -t + 1], LEVEL).upper, gate([-t - 1, -t + 1], LEVEL).student) == (0, False)
    assert gate([-t - 1, -t + 1 - Fraction(1, 10**9)], LEVEL).student


def test_one_environment_has_no_upper_endpoint():
    assert gate([Fraction(-1)], LEVEL).upper is None
    assert not advancement([Fraction(-1, 4)])["advances"]


@pytest.mark.parametrize("roster", [[0, 1, 2], [0, 1, 0, 1]], ids=["missing cell", "duplicated environment"])
def test_an_incomplete_roster_blocks_the_analysis(tmp_path, roster):
    study = Study(design("demo", checked(studies.TINY), None))
    with open_ledger(studies.synthetic(tmp_path).ledger) as ledger:
        index = Index(ledger)
        cell_records = [CellRecord(cell, index.texts(analysis.KINDS, cell.name)) for cell in study.formal]
    assert (
        analysis.analyse(study.formal, study.design.law, cell_records).tables["primary"].label
        == "confirmatory"
    )
    with pytest.raises(UndecidedError, match="missing or repeated"):
        analysis.analyse(study.formal, study.design.law, [cell_records[k] for k in roster])


def test_development_ranks_by_eligibility_and_then_by_the_worst_rank():
    def cell(**means):
        return {name: (Fraction(value),) * 5 for name, value in means.items()}

    # ILS wins twice and is last once; ALNS is always second; Global96 wins its only cell.
    cells = [
        cell(ils=1, alns=2, evacuation=3),
        cell(ils=1, alns=2, evacuation=3),
        cell(ils=3, alns=2, evacuation=1),
    ]
    frozen = freeze([*cells, cell(global96=0)])
    assert frozen.eligible == {"global96": 1, "projblind": 0, "evacuation": 3, "ils": 3, "alns": 3}
    assert frozen.order == ("alns", "ils", "evacuation", "global96", "projblind")
