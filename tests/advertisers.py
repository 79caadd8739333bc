"""Scenarios and auctions for bidders who have budgets and targets."""

from tests.helpers import SCENARIOS
from vim_env.model.files.loading import parse_scenario

RULES = SCENARIOS.parent / "autobidding_auctions.py"
SECOND_PRICE = f"{RULES}:Autobidding"
FIRST_PRICE = f"{RULES}:Autobidding(pay_as_bid=True)"
UNTIL_SPENT = f"{RULES}:UntilSpent"
TARGETS, WALLET = SCENARIOS / "targets.toml", SCENARIOS / "wallet.toml"

FRESH = 'model = "iid"\ndraw = { kind = "uniform", high = 1.0 }\npoints = 4'
FIXED = 'model = "markov"\nprivate_transitions = [[[1.0]]]\nb = [[1.0]]'
LEARNING = 'model = "sponsored_search"\nclick_prior = [1, 1]\npurchase_prior = [1, 1]\ndepth = 2'
DRIFTING = 'model = "autoregressive"\ncoefficients = [0.5]\nshocks = [-0.9, 0.4]\ndepth = 2'
PRIOR = 'prior = { kind = "uniform", high = 1.0 }'
PRIVATE_BUDGET = 'budget = { kind = "uniform", low = 0.5, high = 2.0 }'
PRIVATE_TARGET = 'target = { kind = "uniform", low = 1.0, high = 4.0 }'


def market(*bidders, top="rounds = 4"):
    """Each bidder is a list of lines."""
    tables = ["[[bidders]]\n" + "\n".join(lines) for lines in bidders]
    return parse_scenario("\n".join([top, *tables]), "market.toml")


def known_values(first, second, *limits):
    """Return a value maximiser whose values in two rounds are known."""
    return [
        'model = "markov"\nmoves = "every_round"\ncost_of_money = 0',
        "private_transitions = [[[0, 1, 0], [0, 0, 1], [0, 0, 1]]]",
        f"b = [[0, {first}, {second}]]",
        *limits,
    ]
