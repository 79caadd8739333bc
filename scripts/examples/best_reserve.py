"""Choose a first-price auction's reserve by what bidders learn to do under each one."""

import functools
import tempfile

import vim_agents
import vim_env
from vim_env import OneAuction

# One sale, to two bidders whose values are uniform from 0 to 1.
MARKET = vim_env.Scenario(1.0, vim_env.load_scenario("static").bidders, rounds=1)


@vim_env.rule
def first_price(round: OneAuction, reserve: float = 0.0) -> tuple[int, float]:
    winner = vim_env.highest(round.bids)
    if winner < 0 or round.bids[winner] < reserve:
        return -1, 0.0
    return winner, round.bids[winner]


def revenues(reserve: float) -> tuple[float, float]:
    """Return the revenue from bidders who tell the truth, and from bidders who have learned."""
    auction = functools.partial(first_price, reserve=reserve)
    with tempfile.TemporaryDirectory() as folder:
        trained = vim_agents.train(MARKET, auction, out=folder, learners="shared")
        print(f"With a reserve of {reserve}: {trained.note}")
        truthful, learned = (vim_env.simulate(MARKET, auction, against=x) for x in (None, folder))
    return truthful.mechanisms[0].revenue.mean, learned.mechanisms[0].revenue.mean


if __name__ == "__main__":
    found = {reserve: revenues(reserve) for reserve in (0.0, 0.5, 0.75)}
    for reserve, (truthful, learned) in found.items():
        print(
            f"Reserve {reserve}: {truthful:.3f} from truthful bidders, {learned:.3f} from learners"
        )
    print("The best reserve is", max(found, key=lambda reserve: found[reserve][1]))
