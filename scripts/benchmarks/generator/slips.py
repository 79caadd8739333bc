"""The third family of flaws: small slips that only a few exact reports can use.

Each is a truthful auction that gives a discount to the winner whose report is special: level with a
rival's bid, on a floor or just under it, on a tick, in one category of e, or in a narrow range. It
is kept if a plain strategy, simulated, gains from 1% to 5% of the truthful utility.
"""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np

import vim_env
from generator.contracts import Days
from generator.drawing import Designer, draw
from generator.witnesses import Witness
from vim_env.auction.simulator import Reports, Simulator
from vim_env.base.arrays import Bools, Floats
from vim_env.model.files.loading import parse_scenario
from vim_env.probability import streams

LEAST_GAIN, MOST_GAIN = 0.01, 0.05  # of the truthful utility
TRIGGERS = ("tie", "threshold", "tick", "category", "narrow range")

_EPISODES = 8192
_REACHES = (
    0.02,
    0.05,
    0.1,
    0.2,
    0.4,
    np.inf,
)  # How far a blind witness moves its bid, in top bids.


class Slip(NamedTuple):
    trigger: str
    floor: float
    low: float  # The special bids run from here to `high`. For a tick or a category, both are it.
    high: float
    days: Days | None  # When the discount is given.
    discount: float = 0.1
    is_sibling: bool = False
    """A special report then brings cash to a neighbour, and ties bring nothing."""


class Case(NamedTuple):
    scenario: vim_env.Scenario
    seat: int
    information: str
    trigger: str
    programme: Slip
    witness: Witness

    @property
    def mechanism(self) -> Any:
        return functools.partial(SlipAuction, slip=self.programme)


class SlipAuction(vim_env.Mechanism):
    """VCG with a floor, which for one item is second price."""

    memoryless = True

    def __init__(self, scenario: vim_env.Scenario, slip: Slip) -> None:
        super().__init__(scenario)
        self.slip = slip

    def allocate(self, round: vim_env.Round) -> tuple[Any, Floats]:
        slip, bids = self.slip, round.bids
        # A bid on the floor is let in, so the floor is taken a hair lower.
        reserve = np.nextafter(min(slip.floor, slip.low) if slip.trigger == "threshold" else 0, -1)
        shares, payments = vim_env.vcg(bids - reserve, round.slots)
        payments = payments + shares * max(reserve, 0.0)
        special = self._special(round, bids)
        if slip.days:
            special &= slip.days.hold(round.number)[:, None]
        if slip.is_sibling:
            cash = slip.discount * self.scenario.typical_value * (slip.trigger != "tie")
            payments = payments - cash * np.roll(special, 1, axis=1)
        else:
            payments = payments * (1 - slip.discount * special)
        if self.scenario.has_slots:
            return shares, payments
        return np.where(shares.any(axis=1), shares.argmax(axis=1), -1), payments

    def _special(self, round: vim_env.Round, bids: Floats) -> Bools:
        slip = self.slip
        if slip.trigger == "tie":
            return np.asarray((bids[:, :, None] == bids[:, None, :]).sum(axis=2) > 1)
        if slip.trigger == "tick":
            return np.abs(bids / slip.low - np.rint(bids / slip.low)) < 1e-9
        if slip.trigger == "category":
            return np.asarray(round.experience == slip.low)
        return (bids >= slip.low) & (bids <= slip.high)


def flawed(seed: int) -> Case:
    """The trigger goes round with the seed. The discount is resized until the gain is in range."""
    random, trigger = np.random.default_rng([seed, 2]), TRIGGERS[seed % len(TRIGGERS)]
    information = "full" if trigger == "tie" or random.random() < 0.5 else "private"
    for attempt in itertools.count():
        scenario = _market(random, f"market {seed}", trigger)
        seat = int(random.integers(len(scenario.bidders) - (trigger == "tie")))
        slip, goal = _slip(random, scenario, trigger), random.uniform(LEAST_GAIN, MOST_GAIN)
        for _ in range(3):
            found = _witness(SlipAuction(scenario, slip), seat, information, 1000 * seed + attempt)
            share = found.gain / abs(found.truthful_utility or np.inf)
            if share <= 0:
                break
            if abs(share / goal - 1) < 0.2 and LEAST_GAIN < share < MOST_GAIN:
                return Case(scenario, seat, information, trigger, slip, found)
            slip = slip._replace(discount=min(slip.discount * goal / share, 0.6))
    raise AssertionError("The attempts never end.")


def sibling(case: Case, seed: int) -> Case:
    witness = case.witness._replace(gain=0.0, error=0.0)
    return case._replace(programme=case.programme._replace(is_sibling=True), witness=witness)


def _market(random: np.random.Generator, name: str, trigger: str) -> vim_env.Scenario:
    unit, count = float(f"{10 ** random.uniform(-1, 3):.2g}"), int(random.integers(2, 6))
    prior = random.choice(
        [
            f'{{ kind = "uniform", high = {unit} }}',
            f'{{ kind = "beta", a = 2.0, b = 3.0, high = {unit} }}',
            f'{{ kind = "lognormal", median = {unit / 6}, sigma = 0.7, high = {unit} }}',
        ]
    )
    model = "private_transitions = [[[1.0]]]\nb = [[1.0]]"
    if trigger == "category" or random.random() < 0.3:
        size = int(random.integers(8, 41)) if trigger == "category" else 3
        row = [0.5, 0.3, 0.2] + [0.0] * (size - 3)  # The other categories can only be claimed.
        b = [1.0, 0.5, 2.0] + [1.0] * (size - 3)
        model = f'moves = "every_round"\nprivate_transitions = [{[row] * size}]\nb = [{b}]'
    terms = {"rounds = 1": 0.3, "rounds = 12": 0.2, "discount = 0.9": 0.3, "discount = 0.97": 0.2}
    lines = [draw(random, terms)]
    if count > 2 and random.random() < 0.25:
        lines.append("slots = [1.0, 0.6]")
    lines += ["[[bidders]]", f"count = {count}", 'model = "markov"', f"prior = {prior}", model]
    return parse_scenario("\n".join(lines), name, ignore_assumptions=True)


def _slip(random: np.random.Generator, scenario: vim_env.Scenario, trigger: str) -> Slip:
    designer, high, days = Designer(random, scenario), float(scenario.high[0]), None
    if scenario.rounds != 1 and random.random() < 0.3:
        period = int(random.integers(2, 8))
        days = Days(period, period, period) if random.random() < 0.5 else Days(period)
    if trigger == "threshold":  # A bid on the floor itself, or up to a little under it.
        floor = float(f"{designer.bid(0.4, 0.8):.2g}")
        slack = floor * 10 ** random.uniform(-4, -2.5) * (random.random() < 0.5)
        return Slip(trigger, floor, floor - slack, floor, days)
    if trigger == "tick":
        tick = random.choice([1, 2.5, 5]) * 10.0 ** np.floor(np.log10(high) - random.uniform(1, 3))
        return Slip(trigger, 0.0, float(tick), float(tick), days)
    if trigger == "category":
        category = int(random.integers(3, scenario.bidders[0].chain.size))
        return Slip(trigger, 0.0, category, category, days)
    low = designer.bid(0.6, 0.97)
    return Slip(trigger, 0.0, low, low + high * 10 ** random.uniform(-4, -2.7), days)


def _witness(auction: SlipAuction, seat: int, information: str, seed: int) -> Witness:
    """No round affects another, so each is judged alone: the special report, or the truth.

    With full information the witness takes the better. With private information it makes the
    special report if that is within some reach of its value, and the best reach counts.
    """
    scenario = auction.scenario
    simulator = Simulator(scenario, auction)
    episodes = simulator.start(streams.first_keys(streams.root_key(seed), 0, _EPISODES))
    simulator.step(episodes, simulator.truth(episodes))
    utility, gains = np.zeros(_EPISODES), np.zeros((len(_REACHES), _EPISODES))
    for played in range(scenario.cut_to_last(round(4 * scenario.horizon))):
        truth, lying = simulator.truth(episodes), episodes.copy()
        bids = simulator.next_round(episodes, truth).bids
        lie, moved = _special_report(auction.slip, scenario, seat, truth, bids)
        reward = simulator.step(episodes, truth).rewards[:, seat]
        gain = simulator.step(lying, lie).rewards[:, seat] - reward
        lies = moved <= np.array(_REACHES)[:, None] * bids.max(axis=1).mean()
        if days := auction.slip.days:
            lies &= days.hold(np.array(played + 1))
        utility += scenario.discount**played * reward
        gains += scenario.discount**played * gain * (gain > 0 if information == "full" else lies)
    best = gains[gains.mean(axis=1).argmax()]
    return Witness(float(best.mean()), float(best.std() / _EPISODES**0.5), float(utility.mean()))


def _special_report(
    slip: Slip, scenario: vim_env.Scenario, seat: int, truth: Reports, bids: Floats
) -> tuple[Reports, Floats]:
    """Return everyone's reports with the seat's special one, and how far that moves its bid."""
    theta, experience, value = truth.theta.copy(), truth.experience.copy(), bids[:, seat]
    if slip.trigger == "category":
        experience[:, seat] = slip.low
    aims = {
        "tie": np.delete(bids, seat, axis=1).max(axis=1),
        "tick": np.rint(value / (slip.low or 1.0)) * slip.low,
        "category": value,
    }
    bid = aims.get(slip.trigger, np.full(len(value), (slip.low + slip.high) / 2))
    weight = scenario.bidders[seat].b[experience[:, seat]]
    theta[:, seat] = np.minimum(bid / weight, scenario.high[seat])
    return Reports(theta, experience), np.abs(theta[:, seat] * weight - value)
