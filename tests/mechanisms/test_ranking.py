import numpy as np
import pytest

import vim_env


@pytest.mark.parametrize("bidders", [1, 2, 5])
def test_one_auction_and_a_batch_agree_with_sorting(bidders):
    bids, reserves = np.random.default_rng(0).integers(-1, 4, (2, 60, bidders))
    winners, payments = vim_env.second_price(bids, reserves)
    orders, tops = vim_env.ranking(bids), vim_env.highest(bids)
    rivals = vim_env.best_rival(bids, tops, floor=-9)
    for at, (row, reserve) in enumerate(zip(bids.tolist(), reserves.tolist(), strict=True)):
        top, *rest = order = sorted(range(bidders), key=lambda bidder: -row[bidder])
        rival = row[rest[0]] if rest else -9
        sale = (top, max(rival, reserve[top])) if row[top] >= reserve[top] else (-1, 0)
        assert orders[at].tolist() == vim_env.ranking(row).tolist() == order
        assert tops[at] == vim_env.highest(row) == top
        assert rivals[at] == vim_env.best_rival(row, top, -9) == rival
        assert (winners[at], payments[at, top]) == vim_env.second_price(row, reserve) == sale
        assert np.count_nonzero(payments[at]) <= 1


def test_a_draw_shares_a_tie_equally():
    winners = vim_env.highest(np.tile([2, 1, 2, 0, 2], (30, 1)), (np.arange(30) + 0.5) / 30)
    assert np.bincount(winners).tolist() == [10, 0, 10, 0, 10]
    assert vim_env.second_price([2, 1, 2], draw=1.0) == (2, 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0.5,), "bids has shape"),
        (([1, 2], [1, 2, 3]), "reserve has shape"),
        (([1, np.nan],), "NaN"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(vim_env.InputError, match=message):
        vim_env.second_price(*arguments)
