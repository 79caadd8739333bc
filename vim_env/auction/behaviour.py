"""How a mechanism behaves, as a digest that tells whether a saved result is still about it.

Reading a user's code and files can never show all that a mechanism depends on. So it is also built
afresh, and asked a few thousand seeded questions: whole episodes of true, extreme, tied and round
bids, which fill its memory, and then single rounds from far later.
"""

import hashlib
from typing import cast

import numpy as np

from vim_env.auction.episodes import Episodes
from vim_env.auction.odd_reports import OddReports
from vim_env.auction.simulator import Simulator
from vim_env.base.errors import InputError, MechanismError
from vim_env.mechanisms.guard.guarded import Guarded
from vim_env.mechanisms.identity import Identity
from vim_env.mechanisms.interface import MechanismLike
from vim_env.mechanisms.loading.fingerprint import Fingerprint
from vim_env.mechanisms.registry import is_builtin, make_mechanism
from vim_env.model.scenario import Scenario
from vim_env.probability import streams

_QUESTIONS = 2000  # of each kind: in short episodes, in long ones, and in late rounds
# A mechanism is played for so many rounds.
_SHORT = 12
_LONG = 130
_LATE_HORIZONS = 14  # A millionth of an episode's weight lies beyond.


def with_behaviour(
    identity: Identity, mechanism: MechanismLike, scenario: Scenario, monitoring: bool
) -> Identity:
    """Return the identity with the behaviour of a user's mechanism. A built-in one needs none."""
    if is_builtin(mechanism):
        return identity
    try:
        with identity.noting_data():
            return identity.with_behaviour(*_behaviour(mechanism, scenario, monitoring))
    except (InputError, MechanismError):  # If the real run meets the same, it will say so.
        return identity.with_behaviour("it raised an error", is_identified=False)


def _behaviour(mechanism: MechanismLike, scenario: Scenario, monitoring: bool) -> tuple[str, bool]:
    """Digest its answers, and the attributes that it is built with. Say if all of those count."""
    with np.errstate(all="ignore"):
        built = make_mechanism(mechanism, scenario)
        attributes = Fingerprint(vars(cast(Guarded, built).inner), skips_our_objects=True)
        answers = hashlib.sha256(attributes.exact_digest.encode())
        simulator = Simulator(scenario, built, monitoring)
        random = np.random.default_rng(0)
        for rounds in dict.fromkeys(map(scenario.cut_to_last, (_SHORT, _LONG))):
            episodes = _start(simulator, _QUESTIONS // rounds, rounds)
            reports = OddReports(simulator, episodes.size, random)
            for step in range(1 + rounds):
                if step == rounds:
                    before_last = episodes.copy()
                simulator.step(episodes, reports(episodes))
                answers.update(_answer(episodes))
        late = _in_late_rounds(scenario, before_last, random)
        simulator.step(late, OddReports(simulator, late.size, random)(late))
        answers.update(_answer(late))
    return answers.hexdigest()[:24], attributes.is_complete


def _start(simulator: Simulator, count: int, seed: int) -> Episodes:
    return simulator.start(streams.first_keys(streams.root_key(seed), 0, count))


def _in_late_rounds(
    scenario: Scenario, episodes: Episodes, random: np.random.Generator
) -> Episodes:
    """Copy these episodes into rounds from theirs up to the last, with their memories."""
    late = episodes.take(random.integers(episodes.size, size=_QUESTIONS))
    first = int(episodes.step[0])
    last = scenario.rounds or max(int(_LATE_HORIZONS * scenario.horizon), first)
    late.step[:] = np.linspace(first, last, _QUESTIONS).round()
    late.step[-_QUESTIONS // 20 :] = last
    return late


def _answer(episodes: Episodes) -> bytes:
    tables = episodes.owed, episodes.shares, episodes.paid, episodes.memory
    return b"".join(table.tobytes() for table in tables)
