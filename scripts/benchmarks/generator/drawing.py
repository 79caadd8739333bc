"""Draw a market and a programme from a seed, until the programme has a flaw worth a tenth."""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np

import vim_env
from generator.contracts import Days, Goal, Programme, ProgrammeAuction
from generator.witnesses import Witness, witness
from vim_env.auction.simulator import Simulator
from vim_env.model.files.loading import parse_scenario
from vim_env.probability import streams

LEAST_GAIN = 0.1  # of the truthful utility

_PERKS = {"fee": 0.25, "floor": 0.2, "cash": 0.25, "discount": 0.1, "cap": 0.1, "exclusive": 0.1}
TRIGGERS = {
    "calendar": (0.2, {"discount": 0.5, "cap": 0.4, "surcharge": 0.1}),
    "band": (0.1, _PERKS),
    "volume": (0.15, _PERKS),
    "review": (0.1, _PERKS),
    "absence": (0.15, _PERKS),
    "high bids": (0.1, {"surcharge": 0.2, "fee": 0.4, "floor": 0.4}),
    "rival": (0.05, _PERKS),
    "pattern": (0.15, _PERKS),
}
"""The chance of each, and of each effect with it. High bids bring a penalty."""
_DISCOUNTS = {0.8: 0.05, 0.9: 0.1, 0.95: 0.2, 0.97: 0.2, 0.98: 0.25, 0.99: 0.2}
_FULL = {"calendar": 0.1, "review": 0.1}
"""The chance of full information, if not a half. It lets a bidder overbid daily at little risk."""
_PATIENCE = 25  # attempts with one effect and discount


class Case(NamedTuple):
    scenario: vim_env.Scenario
    seat: int
    information: str
    trigger: str
    programme: Programme
    witness: Witness

    @property
    def mechanism(self) -> Any:
        return functools.partial(ProgrammeAuction, programme=self.programme)


def flawed(seed: int) -> Case:
    """The trigger, effect and discount outlast an attempt, lest easy flaws crowd out the rest."""
    random = np.random.default_rng(seed)
    trigger = draw(random, {name: chance for name, (chance, _) in TRIGGERS.items()})
    for attempt in itertools.count():
        if attempt % _PATIENCE == 0:
            effect, discount = draw(random, TRIGGERS[trigger][1]), draw(random, _DISCOUNTS)
        # The pivot mechanism, which learning bidders need, lets only the payments be changed.
        may_learn = effect not in ("fee", "floor", "exclusive")
        scenario = _market(random, f"market {seed}", discount, may_learn)
        seat = int(random.integers(len(scenario.bidders)))
        information = (
            "full" if trigger == "rival" or random.random() < _FULL.get(trigger, 0.5) else "private"
        )
        programme = Designer(random, scenario).programme(trigger, effect)
        found = witness(ProgrammeAuction(scenario, programme), seat, 1000 * seed + attempt)
        if found.gain - 2 * found.error > LEAST_GAIN * abs(found.truthful_utility) > 0:
            break
    return Case(scenario, seat, information, trigger, programme, found)


def sibling(case: Case, seed: int) -> Case:
    """The same parts as the flawed case, wired so that no bidder moves its own terms.

    A bidder moves its rivals' wins and spending too, so those goals become goals on bids. A floor,
    a fee and cash keep an auction truthful. The other effects do not, and become one of those.
    One kind is not truthful after all. With slots, a neighbour's fee lowers its bid, so a bidder
    who decides that fee moves its own price.
    """
    programme, designer = case.programme, Designer(np.random.default_rng(seed), case.scenario)
    middle = designer.bid(0.5)
    stand_ins: dict[str, dict[str, Any]] = {
        "win": {"signal": "bid", "low": middle},
        "loss": {"signal": "bid", "high": middle},
        "spending": {"signal": "amount"},
        "rival's spending": {"signal": "amount"},
    }
    goals = tuple(goal._replace(**stand_ins.get(goal.signal, {})) for goal in programme.goals)
    harmless = ["cash"] if case.scenario.has_clicks else ["cash", "fee", "floor"]
    harmless = harmless[:2] if case.scenario.has_slots else harmless
    if programme.effect not in harmless:
        effect = str(designer.random.choice(harmless))
        size = designer.size(effect, 1)
        programme = programme._replace(effect=effect, size=size, waives=effect != "cash")
    programme = programme._replace(goals=goals, is_sibling=True)
    return case._replace(programme=programme, witness=case.witness._replace(gain=0.0, error=0.0))


def draw(random: np.random.Generator, weights: dict[Any, float]) -> Any:
    chances = np.array(list(weights.values()))
    return list(weights)[random.choice(len(chances), p=chances / chances.sum())]


def _market(
    random: np.random.Generator, name: str, discount: float, may_learn: bool
) -> vim_env.Scenario:
    unit = float(f"{10 ** random.uniform(-2, 3):.2g}")
    shape = random.choice(
        ['"uniform"', '"beta", a = 2.0, b = 3.0', f'"exponential", rate = {3 / unit}']
    )
    spread, row = f"{{ kind = {shape}, high = {unit} }}", "[0.4, 0.4, 0.2]"
    models = [
        f'model = "markov"\nprior = {spread}\nprivate_transitions = [[[1.0]]]\nb = [[1.0]]',
        f'model = "iid"\ndraw = {spread}',
        f'model = "markov"\nmoves = "every_round"\nprior = {spread}\n'
        f"private_transitions = [[{row}, {row}, {row}]]\nb = [[0.6, 1.0, 1.5]]",
        f'model = "sponsored_search"\nprior = {spread}\n'
        "click_prior = [1, 1]\npurchase_prior = [1, 1]\ndepth = 3",
    ]
    model = draw(random, dict(zip(models, (0.2, 0.55, 0.1, 0.15 * may_learn), strict=True)))
    text = f"discount = {discount}\n[[bidders]]\ncount = {random.integers(2, 9)}\n{model}"
    return parse_scenario(text, name)


class Designer:
    """Draws a programme whose lengths suit the horizon, and whose amounts suit the bids."""

    def __init__(self, random: np.random.Generator, scenario: vim_env.Scenario) -> None:
        self.random, self._scenario = random, scenario
        simulator = Simulator(scenario, vim_env.make_mechanism("vcg", scenario))
        episodes = simulator.start(streams.first_keys(streams.root_key(0), 0, 2048))
        simulator.step(episodes, simulator.truth(episodes))
        self._bids = np.sort(simulator.next_round(episodes, simulator.truth(episodes)).bids, axis=1)
        self._price, self._top = self._bids[:, -2:].mean(axis=0).tolist()

    def bid(self, least: float, most: float | None = None) -> float:
        """Return a quantile of the truthful bids, drawn from between these two."""
        return float(np.quantile(self._bids, self.random.uniform(least, most or least)))

    def rounds(self, least: float, most: float) -> int:
        """Return a length from between these two numbers of horizons."""
        return max(round(self.random.uniform(least, most) * self._scenario.horizon), 2)

    def size(self, effect: str, rounds: int) -> float:
        """Cash is in proportion to the `rounds` that it takes to earn it."""
        share = self.random.random()
        sizes = {
            "discount": 0.2 + 0.4 * share,
            "surcharge": 0.2 + 0.4 * share,
            "next bid": 0.5 + 0.5 * share,
            "cap": (0.4 + 0.4 * share) * self._price,
            "fee": (0.15 + 0.35 * share) * self._top,
            "floor": (0.8 + 0.4 * share) * self._top,
            "cash": (0.05 + 0.45 * share) * rounds * self._price,
        }
        return float(sizes.get(effect, 0.0))

    def programme(self, trigger: str, effect: str) -> Programme:
        random, length = self.random, self.rounds(0.15, 0.8)
        goals, days = self._goals(trigger, length)
        at_once = trigger in ("calendar", "band")
        duration = self.rounds(0.2, 1.0) * (random.random() < 0.5)
        return Programme(
            goals,
            days,
            effect,
            self.size(effect, 1 if at_once else length),
            waives=effect in ("fee", "floor") and trigger != "high bids",
            delay=self.rounds(0.1, 0.5) * (random.random() < 0.3),
            duration=1 if effect == "cash" else duration,
            chance=random.uniform(0.5, 0.9) if random.random() < 0.2 else 1.0,
            billing_period=self.rounds(0.2, 0.6) * (random.random() < 0.15),
        )

    def _goals(self, trigger: str, length: int) -> tuple[tuple[Goal, ...], Days | None]:
        random, period = self.random, self.rounds(0.15, 0.8) + 1
        day = int(random.integers(1, period + 1))
        one_day, season = Days(day, day, period), Days(period, period + self.rounds(0.05, 0.3))
        if trigger == "calendar":
            return (), one_day if random.random() < 0.75 else season
        if trigger == "band":
            return (self._band(),), self._pick(None, None, one_day, season)
        if trigger == "review":  # Only a later season counts, as when a contract is renewed.
            first, brief = self.rounds(0.3, 0.9), max(length // 3, 1)
            goal = self._pick(self._volume(brief), self._absence(brief))
            return (goal,), Days(first, first + round(brief * random.uniform(1.0, 1.5)) - 1)
        window = round(length * random.uniform(1.0, 1.5))
        days = self._pick(None, Days(1, window), Days(1, window), Days(1, window, window))
        if trigger == "pattern":  # A lapsed customer, or a newcomer who then commits.
            goals = [self._volume(max(length // 3, 1)), self._absence(max(2 * length // 3, 1))]
            return tuple(goals[:: self._pick(1, 1, -1)]), None
        if trigger == "rival":  # The seller courts a bidder whose rival has been paying dearly.
            return (Goal("rival's spending", "sum", 0.5 * length * self._price),), days
        if trigger == "high bids":
            statistic, level = self._pick("sum", "run"), self.bid(0.7, 0.97)
            return (Goal("bid", statistic, max(length // 3, 1), low=level),), days
        return (self._volume(length) if trigger == "volume" else self._absence(length),), days

    def _band(self) -> Goal:
        bidder = self._scenario.bidders[0]
        if bidder.has_type and bidder.every_round and self.random.random() < 0.6:
            category = int(self.random.integers(3))
            return Goal("category", "now", 1, category, category)
        if bidder.has_type and self.random.random() < 0.5:
            low = self.random.uniform(0.05, 0.9) * bidder.prior.high
            width = self.random.uniform(0.02, 0.1) * bidder.prior.high
            return Goal("first report", "now", 1, low, low + width)
        low = self.bid(0.3, 0.95)
        return Goal("bid", "now", 1, low, low + self.random.uniform(0.03, 0.12) * self._top)

    def _volume(self, length: int) -> Goal:
        reach = 1 - (1 - 1 / (length + 1)) ** length  # of an average, after that many rounds
        return self._pick(
            Goal("win", "sum", length),
            Goal("win", "run", length),
            Goal("spending", "sum", length * self._price),
            Goal("spending", "average", reach * self._price, weight=1 / (length + 1)),
            Goal("amount", "sum", length * self._top),
        )

    def _absence(self, length: int) -> Goal:
        return self._pick(
            Goal("loss", "run", length),
            Goal("bid", "run", length, high=self.bid(0.07, 0.3)),
            Goal("bid", "sum", length, high=self.bid(0.07, 0.3)),
        )

    def _pick(self, *options: Any) -> Any:
        return options[self.random.integers(len(options))]
