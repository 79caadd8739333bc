"""Utilities and revenue under learned policies, beside the truthful ones on the same episodes."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from vim_env.analysis.simulate import CONFIDENCE
from vim_env.auction.actions import decode
from vim_env.auction.episodes import Episodes
from vim_env.auction.observations import Observer
from vim_env.auction.playout import Liar, play_out
from vim_env.auction.policies import Policy
from vim_env.auction.rules import Reports, Rules
from vim_env.base.arrays import Floats32
from vim_env.base.records import Record
from vim_env.mechanisms.interface import Mechanism
from vim_env.probability import streams
from vim_env.probability.intervals import Estimate, Sample

_BIDDER_EPISODES = 120_000
_BATCHES = 8
_LABEL = 2**31  # Keeps these episodes apart from those of training.


@dataclass(frozen=True)
class BidderFigures(Record):
    bidder: int
    learned: bool
    utility: Estimate
    truthful_utility: Estimate
    """When everyone tells the truth."""
    gain: Estimate


def evaluate(
    mechanism: Mechanism, policies: Mapping[int, Policy], monitoring: bool, seed: int
) -> tuple[list[BidderFigures], Estimate, Estimate]:
    """Return the bidders' figures, the revenue, and the revenue under truth."""
    rules, seats = Rules(mechanism.scenario, mechanism, monitoring), np.array(list(policies))
    observer = Observer(rules.scenario, "full")

    def observe(episodes: Episodes) -> Floats32:
        return observer.observe(episodes, seats).reshape(episodes.size, -1)

    def reports(episodes: Episodes, seen: Floats32) -> Reports:
        views = map(np.ascontiguousarray, np.split(seen, len(seats), axis=1))
        actions = [policy(view) for policy, view in zip(policies.values(), views, strict=True)]
        return decode(rules, episodes, seats, np.stack(actions, axis=1))

    size, root = (
        max(_BIDDER_EPISODES // _BATCHES // rules.bidders, 32),
        streams.root_key(seed, _LABEL),
    )
    batches = [streams.first_keys(root, at * size, size) for at in range(_BATCHES)]
    utilities, revenues = [], []
    for liar in Liar(observe, reports, steady=True), None:
        totals = [play_out(rules, rules.start(keys), liar) for keys in batches]
        utilities.append(np.concatenate([each.utility for each in totals]))
        revenues.append(np.concatenate([each.payment.sum(axis=1) for each in totals]))
    tables = (*utilities, utilities[0] - utilities[1])
    bidders = [
        BidderFigures(i, i in policies, *(Sample(t[:, i]).estimate(CONFIDENCE) for t in tables))
        for i in range(rules.bidders)
    ]
    return (
        bidders,
        Sample(revenues[0]).estimate(CONFIDENCE),
        Sample(revenues[1]).estimate(CONFIDENCE),
    )
