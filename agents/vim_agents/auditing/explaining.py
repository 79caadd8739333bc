"""Say what a profitable lie consists of, on episodes of its own."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from vim_agents.adversaries.arena import Arena
from vim_agents.auditing.results import AdversaryResult, ExampleStep, Explanation, Play
from vim_env.auction.deviations import Traits, traits_of
from vim_env.auction.episodes import Episodes
from vim_env.auction.observations import PHASE, TRUTHFUL_ACTION
from vim_env.auction.policies import Policy
from vim_env.base.arrays import Floats, Floats32

_ROUNDS_SHOWN = 8
_PARTS = ("the first report", "later reports of θ", "reports of e")


@dataclass(frozen=True)
class _Parts:
    """A policy that tells only some parts of its lie."""

    policy: Policy
    told: tuple[bool, ...]  # as in _PARTS

    @property
    def traits(self) -> Traits:
        traits = traits_of(self.policy)
        return traits._replace(lies_in_rounds=any(self.told[1:]) and traits.lies_in_rounds)

    def __call__(self, seen: Floats32) -> Floats32:
        told = (self.told[0], False) if seen[0, PHASE] else self.told[1:]
        return np.where(told, self.policy(seen), seen[:, TRUTHFUL_ACTION])


def sample_reports(arena: Arena, policy: Policy) -> list[tuple[float, float, float]]:
    episodes, bidder = arena.start(400), arena.bidder
    arena.open(episodes, policy(arena.observe(episodes)))
    later = arena.reports(episodes, policy(arena.observe(episodes))).theta
    columns = (
        table[:, bidder].tolist() for table in (episodes.theta, episodes.first_reports, later)
    )
    return list(zip(*columns, strict=True))


def explain(arena: Arena, result: AdversaryResult, policy: Policy, by_type: Floats) -> Explanation:
    """Split the gain among the lie's three parts by Shapley's rule, as they can need each other."""
    subsets = list(itertools.product((False, True), repeat=len(_PARTS)))
    policies = [_Parts(policy, told) for told in subsets[1:]]
    tables = []
    while arena.progress < 0.9:
        episodes = arena.start(min(arena.batch_size, 4096))
        truthful = arena.utility(episodes)
        tables.append(np.array([arena.utility(episodes, each) - truthful for each in policies]))
    gains = np.hstack(tables)
    parts = _shapley(dict(zip(subsets, [0.0, *gains.mean(axis=1)], strict=True)))
    # A small gain can drown in this smaller sample; the parts' sizes then still rank them.
    shares = parts / parts.sum() if parts.sum() > 0 else np.abs(parts) / (np.abs(parts).sum() or 1)
    low, high = _paying_types(arena, by_type)

    latest, theta = tables[-1][-1], episodes.theta[:, arena.bidder]
    paying = (latest != 0) & (theta >= low) & (theta <= high)
    rows = np.flatnonzero(paying) if paying.any() else np.arange(episodes.size)
    ranked = rows[np.argsort(-latest[rows])]
    shown = ranked[np.count_nonzero(latest[rows] > 0) // 3]  # Clear, yet no freak.
    habits = _habits(arena, policy, episodes.take(rows))
    helping = np.maximum(shares, 0) / (np.maximum(shares, 0).sum() or 1)
    told = [
        f"{habit} ({share:.0%} of the gain)"
        for habit, share in zip(habits, helping, strict=True)
        if share >= 0.05
    ]
    label = arena.scenario.label(arena.bidder)
    sentence = (
        f"{label[0].upper()}{label[1:]} gains {result.gain:.3g} an episode ({result.low:.3g} to "
        f"{result.high:.3g}), mostly with types from {low:.3g} to {high:.3g}: it "
        f"{'; and it '.join(told or habits[:1])}."
    )
    first, later, experience = (shares.round(12) * result.gain + 0.0).tolist()
    return Explanation(
        kind=result.kind,
        sentence=sentence,
        types=(low, high),
        from_first_report=first,
        from_later_theta=later,
        from_experience=experience,
        example_types=episodes.theta[shown].tolist(),
        example_gain=float(latest[shown]),
        example=_example(arena, policy, episodes.take(np.array([shown]))),
    )


def _shapley(gains: dict[tuple[bool, ...], float]) -> Floats:
    count, parts = len(_PARTS), np.zeros(len(_PARTS))
    for told, gain in gains.items():
        for part in np.flatnonzero(told):
            without = tuple(each and at != part for at, each in enumerate(told))
            parts[part] += (gain - gains[without]) / count / math.comb(count - 1, sum(without))
    return parts


def _paying_types(arena: Arena, by_type: Floats) -> tuple[float, float]:
    prior = arena.scenario.bidders[arena.bidder].prior
    edges = np.linspace(prior.low, prior.high, len(by_type) + 1)
    totals = np.append(0, np.cumsum(by_type))
    held = totals - totals[:, None]  # [from, to]
    starts, stops = np.nonzero(np.triu(held >= 0.9 * np.triu(held).max(), 1))
    if not len(starts):
        return prior.low, prior.high
    narrowest = np.argmin(stops - starts)
    return float(edges[starts[narrowest]]), float(edges[stops[narrowest]])


def _habits(arena: Arena, policy: Policy, episodes: Episodes) -> list[str]:
    """Describe how the first report, later reports of θ and reports of e depart from the truth."""
    bidder, later, experience = arena.bidder, [], []
    arena.open(episodes, policy(arena.observe(episodes)))
    first = (episodes.first_reports - episodes.theta)[:, bidder]
    for _ in range(int(np.clip(1 / (1 - arena.scenario.discount), _ROUNDS_SHOWN, 50))):
        actions, truth = policy(arena.observe(episodes)), arena.reports(episodes)
        reports = arena.reports(episodes, actions)
        later.append((reports.theta - truth.theta)[:, bidder])
        experience.append((reports.experience - truth.experience)[:, bidder])
        arena.step(episodes, actions)
    return [
        f"first reports θ {_departure(first)}",
        f"later reports θ {_departure(np.concatenate(later))}",
        f"reports e {_departure(np.concatenate(experience))}",
    ]


def _departure(errors: np.ndarray) -> str:
    """Give the median size of the errors in each common direction, the commoner first."""
    sides = [(errors[errors > 0], "too high"), (-errors[errors < 0], "too low")]
    sides.sort(key=lambda side: -len(side[0]))
    common = [side for side in sides if len(side[0]) > 0.2 * np.count_nonzero(errors)]
    words = [f"about {np.median(sizes):.2g} {direction}" for sizes, direction in common]
    return ", or else ".join(words) or "truthfully"


def _example(arena: Arena, policy: Policy, episode: Episodes) -> list[ExampleStep]:
    def play(episodes: Episodes, actions: Floats32 | None) -> Play:
        reports, bidder = arena.reports(episodes, actions), arena.bidder
        opening = not episodes.step[0]
        reward = arena.rules.step(episodes, reports).rewards[0, bidder]
        return Play(
            float(reports.theta[0, bidder]),
            0 if opening else int(reports.experience[0, bidder]),
            int(episodes.winner[0]) if episodes.winner[0] >= 0 else None,
            float(episodes.paid[0, bidder]),
            float(reward),
        )

    twin = episode.copy()
    return [
        ExampleStep(step, play(episode, policy(arena.observe(episode))), play(twin, None))
        for step in range(_ROUNDS_SHOWN + 1)
    ]
