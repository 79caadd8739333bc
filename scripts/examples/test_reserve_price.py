"""A regression test of one's own mechanism. Run it with pytest."""

import pytest
from reserve_price import ReservePrice

from vim_agents.testing import assert_no_profitable_deviation


def test_truth_is_best_when_values_never_change() -> None:
    assert_no_profitable_deviation("static", ReservePrice, budget="quick", seed=0)


def test_overbidding_pays_when_a_win_teaches_something() -> None:
    with pytest.raises(AssertionError, match="violation"):
        assert_no_profitable_deviation("duel", ReservePrice, budget="quick", seed=0, bidder=0)
