"""An action whose heights equal the bar's is not dropped while anything could still put it ahead."""

from fractions import Fraction

import numpy as np

from cara_audit.verify.decision.banks import replay
from cara_audit.verify.decision.endpoints import Scale
from cara_audit.verify.search.bank import SearchBank
from cara_audit.verify.search.fast.scan import race
from cara_audit.verify.search.margins import MarginKey
from cara_audit.verify.search.ranking import Ranking

ANCHOR = 0, 1, 2, 2  # which never overloads, so that no action helps and every height is 0


def winner(ratio, *entrants):
    """Of some (action, moves), raced one after another."""
    loads = (np.array([0.8, 0.7, 0.4, 0.35]) * 2**20).astype(np.int64).reshape(4, 1, 1)
    bank = SearchBank(loads, Scale(2**20, 0, 3, 1, 50.0, Fraction(1, 20)), replay, [ANCHOR])
    ranking = Ranking(MarginKey(bank, ANCHOR, ratio), 1, None)
    for action, moves in entrants:
        race(
            ranking,
            ranking.key.of_actions([action]),
            np.array([moves]),
            np.array([action]),
        )
        assert ranking.bar.heights == [0, 0, 0, 0]
    return ranking.bar.action


def test_less_harm_wins_on_the_later_rows_of_the_directional_key():
    assert winner(None, ((0, 0, 1, 2), 0), ((0, 1, 2, 1), 0)) == (0, 1, 2, 1)


def test_between_equal_keys_fewer_moves_win_and_then_the_smaller_action():
    small, great = (0, 0, 1, 2), (0, 1, 2, 1)
    assert winner(1, (small, 2), (great, 1)) == winner(1, (great, 1), (small, 2)) == great
    assert winner(1, (small, 1), (great, 1)) == winner(1, (great, 1), (small, 1)) == small
