import numpy as np
import pytest

import vim_env
from tests.helpers import one_round, variant
from vim_env.bandit import acyclic
from vim_env.mechanisms.index import error_bounds


@pytest.mark.slow
@pytest.mark.parametrize("coarseness", [None, 1e-3], ids=["as shipped", "merged hard"])
def test_error_bounds_hold_against_unmerged_laws(monkeypatch, coarseness):
    if coarseness:
        monkeypatch.setattr(error_bounds, "_USEFUL", np.inf)
        monkeypatch.setattr(acyclic, "_KEPT_COARSENESS", coarseness)
        monkeypatch.setattr(acyclic, "_START_COARSENESS", coarseness)
        monkeypatch.setattr(acyclic, "_PASS_COARSENESS", coarseness / 10)
    merged = variant("keywords")
    bound = vim_env.make_mechanism("virtual-index", merged).error_bound
    monkeypatch.setattr(acyclic, "EXACT_UP_TO", 10**6)
    exact = variant("keywords")

    random, largest_gap = np.random.default_rng(0), 0.0
    for theta in 45 + 45 * random.random((30, 3)) ** 2:
        rough, true = vim_env.solve(merged, theta), vim_env.solve(exact, theta)
        gaps = [rough.virtual_surplus - true.virtual_surplus, rough.first_price - true.first_price]
        for a, b in zip(rough.bidders, true.bidders, strict=True):
            gaps += [a.index - b.index, a.entry_fee - b.entry_fee, a.utility - b.utility]
        assert np.abs(gaps).max() <= rough.error_bound <= bound
        largest_gap = max(largest_gap, np.abs(gaps).max())

        states = random.integers(merged.bidders[0].chain.size, size=(50, 3))
        (won, paid), (truly_won, truly_paid) = (
            one_round(each, "virtual-index", theta, theta, states) for each in (merged, exact)
        )
        assert np.abs(paid - truly_paid)[won == truly_won].max() <= bound * (1 - 0.98)
    assert largest_gap > 1e-9  # So the laws really were merged.


def test_a_bound_too_loose_to_be_a_tolerance_is_not_stated():
    """A bidder without costs can win at any α, against a rival whose cost hides a larger error."""
    bidders = [variant("duel", depth=depth).bidders[0] for depth in ("1", "25\ncost = 0.1")]
    scenario = vim_env.Scenario(0.9, bidders)
    assert vim_env.make_mechanism("virtual-index", scenario).error_bound is None
