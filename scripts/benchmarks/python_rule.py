"""A rule that is not compiled, for the benchmark of an audit's forecast."""

import vim_env


@vim_env.rule(compiled=False)
def Reserve(round: vim_env.OneAuction) -> tuple[int, float]:
    """A second-price auction with a reserve of 0.3."""
    return vim_env.second_price(round.bids, reserve=0.3)
