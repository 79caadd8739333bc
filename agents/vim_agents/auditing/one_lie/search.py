"""From many candidates to the one lie that is worth a proof, with its history cut short."""

import numpy as np

from vim_agents.adversaries.arena import Arena
from vim_agents.auditing.one_lie.futures import Gauge
from vim_agents.auditing.one_lie.histories import LAST_PRICE, Lies, reports_of_last_price
from vim_agents.auditing.one_lie.racing import Winner, race
from vim_agents.auditing.one_lie.scan import Candidates
from vim_agents.auditing.one_lie.shortening import Shortener
from vim_env.base.arrays import Floats, Ints
from vim_env.mechanisms.guard.known import ROUND_DRAWS

_WORTH_SHORTENING = 2.5  # standard errors, in the race's last heat
_SAME_PRICE = 1e-4  # Relative, as a price may be a bid that was rounded.
_FOR_SHORTENING = 0.5  # of the test's steps. They come on top, but only where a lie seems to pay.
_FUTURES_OF_A_DECLARATION = 16  # Its gain holds the luck of a whole episode, so it needs many.


class LieSearch:
    """A gain counts from `least` up."""

    def __init__(self, arena: Arena, least: float) -> None:
        self.arena = arena
        self.least = least
        self.has_paid = False
        """Whether any lie has come out ahead on any path."""
        self.luck = 0.0
        self._declares_limit = any(member.spending.private_limit for member in arena.game.members)

    def best(self, gauge: Gauge, candidates: Candidates, steps: float) -> Shortener | None:
        """Return the first winner of a race that still pays when its history is cut short."""
        if self.arena.game.has_hidden_rivals and not self.arena.game.is_ring:
            candidates = self._with_last_prices(candidates)
        for pool, pool_steps in self._races(gauge, candidates, steps):
            winner = self._race(gauge, pool, pool_steps)
            if not winner or winner.mean - _WORTH_SHORTENING * winner.error <= self.least:
                continue
            history = pool.histories.history(winner.candidate, len(self.arena.seats))
            if not gauge.knows_state:
                history = history._replace(told=Lies.none(*history.told.theta.shape))
            lie = pool.lies.take(np.array([winner.candidate]))
            found = Shortener(
                gauge, history, lie, self.least, _FOR_SHORTENING * self.arena.allowance
            )
            if found.pays:
                found.shorten()
                found.round_off()
                return found
        return None

    def _races(
        self, gauge: Gauge, candidates: Candidates, steps: float
    ) -> list[tuple[Candidates, float]]:
        """Split the candidates into races, each with its steps, so that none drowns another.

        Settled candidates race apart from the rest, whose gains hold much more luck. A budget or a
        target is declared only in the first report. Those few candidates get a race of their own,
        on top of the others, since thousands from the rounds would crowd them out.
        """
        pools = [candidates.where(candidates.are_settled == each) for each in (True, False)]
        pools = [self._in_order(gauge, pool) for pool in pools if pool.size]
        races = [(pool, steps / len(pools)) for pool in pools]
        if self._declares_limit:
            declarations = candidates.where(candidates.histories.steps == 0)
            if declarations.size:
                races.insert(0, (self._in_order(gauge, declarations), steps))
        return races

    def _with_last_prices(self, candidates: Candidates) -> Candidates:
        """A lie that bids the last price is restated so. It then fits any rival's type."""
        if not self.arena.game.members[0].has_type:
            return candidates
        echo = reports_of_last_price(self.arena, candidates.histories.position, self.arena.bidder)
        is_echo = np.isclose(candidates.lies.theta, echo[:, None], rtol=_SAME_PRICE, atol=0)
        theta = np.where(is_echo, LAST_PRICE, candidates.lies.theta)
        return candidates._replace(lies=candidates.lies._replace(theta=theta))

    def _in_order(self, gauge: Gauge, pool: Candidates) -> Candidates:
        """Put first those that a race should not miss, if it cannot afford them all."""
        steps = pool.histories.steps
        random = np.random.default_rng(self.arena.keys(1))
        is_exact = gauge.knows_state and self.arena.simulator.known.ignores(ROUND_DRAWS)
        if is_exact and pool.are_settled.all():  # The earliest of the large gains is the best.
            large = pool.gain >= pool.gain.max() / 4
            rows = np.flatnonzero(large & (steps == steps[large].min()))
            return pool.take(rows[np.argsort(-pool.gain[rows])])
        # A lie that costs nothing now is the likelier to pay. A redrawn history costs its length.
        delay = random.exponential(size=pool.size) * np.where(pool.gain >= 0, 1, 3)
        return pool.take(np.argsort(delay * (1 if gauge.knows_state else 4 + steps)))

    def _race(self, gauge: Gauge, pool: Candidates, steps: float) -> Winner | None:
        def measure(rows: Ints, futures: int) -> Floats:
            gains = gauge.gains(pool.histories.position.take(rows), pool.lies.take(rows), futures)
            self.has_paid |= bool((gains > self.least).any())
            return gains

        futures = (1 if gauge.knows_state else 4) * (3 if pool.are_settled.all() else 1)
        if self._declares_limit and not pool.histories.steps.any():
            futures *= _FUTURES_OF_A_DECLARATION
        winner = race(self.arena, measure, pool.size, steps, futures, self.least)
        if winner and not pool.are_settled.any():
            self.luck = max(self.luck, winner.luck)
        return winner
