"""Say what a profitable lie consists of, on episodes of its own."""

import itertools
import math

import numpy as np

from vim_agents.adversaries.arena import Arena
from vim_agents.adversaries.estimator import paired_gain
from vim_agents.adversaries.menus.probing import first_report_matters
from vim_agents.adversaries.strata import edges_of
from vim_agents.auditing.bidder_results import AdversaryResult, ExampleStep, Explanation, Play
from vim_agents.auditing.explanation.edits import KEEP, TRUTH, gains_of_edits
from vim_agents.auditing.explanation.effects import Effect, effect_of
from vim_agents.auditing.explanation.occasions import occasions
from vim_agents.auditing.explanation.smallest_lie import SmallestLie, at_types, shrink
from vim_agents.auditing.explanation.spending import effect_on_advertiser
from vim_agents.auditing.explanation.transcripts import Transcript, transcribe
from vim_agents.auditing.explanation.words import Recipe, common_errors, departure, recipe
from vim_agents.auditing.findings import gain_in_words
from vim_env.analysis.lie_words import (
    name_shares,
    noun_for_type,
    noun_for_types,
    type_is_value,
    types_in_words,
)
from vim_env.analysis.seats import label_of
from vim_env.base.arrays import Floats
from vim_env.base.wording import written
from vim_env.policies.deviations import Deviation
from vim_env.policies.playout import Position

_PARTS = 3  # The first report, later reports of θ, and reports of e.
_CANDIDATES = 16  # profiles of types for the example; each costs a batch of futures
# An example shows at least the first number of rounds, or the second if its lie never ends.
_FEWEST_ROUNDS = 2
_ENDLESS_ROUNDS = 6

_BIDS = "bids {}"


def sample_reports(arena: Arena, deviation: Deviation) -> list[tuple[float, float, float]]:
    """Return the first seat's true θ, first report and report in round 1, in some episodes."""
    episodes = arena.start(400)
    told = transcribe(arena, episodes, deviation, 2).theta[:, :, 0]
    return list(zip(episodes.episodes.theta[:, arena.bidder].tolist(), *told.tolist(), strict=True))


def explain(
    arena: Arena, result: AdversaryResult, deviation: Deviation, by_type: Floats, utility: float
) -> Explanation:
    """Put a lie into words, beside the `utility` that the liar has without it.

    The gain is split among the lie's parts by Shapley's rule, since they can need each other.
    """
    subsets = list(itertools.product((False, True), repeat=_PARTS))
    told = np.array([[[[first, False]], [[later, e]]] for first, later, e in subsets])
    edits = np.where(told, KEEP, TRUTH).repeat(len(arena.seats), axis=2)
    tables: list[Floats] = []
    while not tables or arena.progress < 0.5:
        before = arena.spent
        episodes = arena.start(arena.batch_size // 8)
        tables.append(gains_of_edits(arena, deviation, edits, episodes) * arena.weights(episodes))
    episode_steps = (arena.spent - before) / tables[-1].size
    means = np.hstack(tables).mean(axis=1)
    # Over a baseline other than the truth, the truth itself brings a fourth part.
    parts = np.append(_shapley(dict(zip(subsets, means, strict=True))), means[0])
    # A small gain can drown in this smaller sample; the parts' sizes then still rank them.
    shares = parts / parts.sum() if parts.sum() > 0 else np.abs(parts) / (np.abs(parts).sum() or 1)

    low, high = _paying_types(arena, by_type)
    latest = tables[-1][-1]
    theta = episodes.episodes.theta[:, arena.bidder]
    paying = (latest != 0) & (theta >= low) & (theta <= high)
    rows = np.flatnonzero(paying) if paying.any() else np.arange(episodes.size)
    futures = int(np.clip(arena.allowance / episode_steps / 200, 32, 256))
    types = _example_types(arena, deviation, episodes.take(rows), latest[rows], futures)
    lie = shrink(arena, deviation, types, futures)
    smallest = recipe(arena.game, lie.tactics)

    is_advertiser = arena.scenario.has_advertiser(arena.seats)
    describe = effect_on_advertiser if is_advertiser else effect_of
    some_futures = lie.futures.take(np.arange(min(lie.futures.size, 256)))
    effect = describe(arena, lie.deviation, some_futures)

    behaviour = [
        *_departures(arena, deviation, episodes.take(rows), shares, lie),
        *_types_that_gain(arena, low, high),
    ]
    example = [
        _introduce_example(arena, types, effect, result.gain),
        *_what_the_example_does(arena, smallest, lie, some_futures, effect),
    ]
    label = label_of(arena.scenario, arena.seats)
    gain = gain_in_words(label, result, utility, in_profile=arena.game.baseline is not None)
    first, later, experience = (shares[:_PARTS].round(12) * result.gain + 0.0).tolist()
    return Explanation(
        kind=result.kind,
        sentence="\n".join([*gain, *behaviour, *example]),
        types=(low, high),
        from_first_report=first,
        from_later_theta=later,
        from_experience=experience,
        example_types=types.tolist(),
        example_gain=float(lie.gains[lie.shown]),
        example=_example(arena, lie, lie.futures.take(np.array([lie.shown]))),
        smallest_lie=smallest.words,
        effect=" ".join(effect.parts) or None,
        behaviour=behaviour,
        example_in_words=example,
    )


def _types_that_gain(arena: Arena, low: float, high: float) -> list[str]:
    """Name the range of types that holds most of the gain, if there is one."""
    if arena.game.is_ring or low == high:
        return []
    noun = noun_for_type(arena.game.members[0])
    span = f"between {written(low)} and {written(high)}"
    return [f"Most of the gain comes when its true {noun} is {span}."]


def _introduce_example(arena: Arena, types: Floats, effect: Effect, mean_gain: float) -> str:
    """Name the example's types, and keep its gain apart from the mean over all types."""
    if not arena.scenario.has_type.any():
        return "Here is how the lie works."
    words = f"As an example, suppose that {types_in_words(arena.scenario, types)}."
    if effect.gain is None:
        return words
    return (
        f"{words} The lie then gains {written(effect.gain)} per episode. (The {written(mean_gain)} "
        f"above is the average over all {noun_for_types(arena.scenario.bidders)}s.)"
    )


def _listed_changes(arena: Arena, effect: Effect) -> list[str]:
    """Give the changes with their amounts only where those add up to a gain that was named."""
    if effect.gain is None or len(effect.parts) < 2 or not arena.scenario.has_type.any():
        return effect.changes
    heading = f"The gain of {written(effect.gain)} has these parts:"
    return [heading, *(f"- {part}" for part in effect.parts)]


def _what_the_example_does(
    arena: Arena, smallest: Recipe, lie: SmallestLie, futures: Position, effect: Effect
) -> list[str]:
    if not smallest.says_when:
        played = transcribe(arena, futures, lie.deviation, 1 + lie.rounds)
        lines = list(occasions(played, arena.simulator.has_shares))
        # Those lines already say how the rounds change, but not what a declared limit brings.
        return lines if lines and effect.gain is not None else [*lines, *effect.changes]
    if lie.tactics and lie.gains.mean() > 0:
        lead = "In this example, the" if arena.scenario.has_type.any() else "The"
        return [f"{lead} lie is to {smallest.words}.", *_listed_changes(arena, effect)]
    return _listed_changes(arena, effect)


def _shapley(gains: dict[tuple[bool, ...], float]) -> Floats:
    parts = np.zeros(_PARTS)
    for told, gain in gains.items():
        for part in np.flatnonzero(told):
            without = tuple(each and at != part for at, each in enumerate(told))
            parts[part] += (gain - gains[without]) / _PARTS / math.comb(_PARTS - 1, sum(without))
    return parts


def _paying_types(arena: Arena, by_type: Floats) -> tuple[float, float]:
    """Return the fewest neighbouring strata that hold nine tenths of the gain."""
    edges = edges_of(arena.game.members[0].prior)
    totals = np.append(0, np.cumsum(by_type))
    held = totals - totals[:, None]  # [from, to]
    starts, stops = np.nonzero(np.triu(held >= 0.9 * np.triu(held).max(), 1))
    if arena.game.is_ring or not len(starts):
        return float(edges[0]), float(edges[-1])
    narrowest = np.argmin(stops - starts)
    return float(edges[starts[narrowest]]), float(edges[stops[narrowest]])


def _example_types(
    arena: Arena, deviation: Deviation, episodes: Position, gains: Floats, futures: int
) -> Floats:
    """Return types that gain well whatever their luck, from those that did in one episode."""
    ranked = np.argsort(-gains)[: max(np.count_nonzero(gains > 0) // 2, 1)]
    types = episodes.episodes.theta[ranked[:: math.ceil(len(ranked) / _CANDIDATES)]]
    again = paired_gain(arena, deviation, at_types(arena, types, futures)).gain
    return types[np.argsort(-again.reshape(len(types), -1).mean(axis=1))[len(types) // 5]]


def _departures(
    arena: Arena, deviation: Deviation, episodes: Position, shares: Floats, lie: SmallestLie
) -> list[str]:
    """Describe how the parts that bring the gain depart from the truth."""
    played = transcribe(arena, episodes, deviation, 1 + arena.rounds(2))
    if arena.game.baseline:
        return _departures_from_profile(arena, played.from_profile)
    errors = played.telling_errors
    later = [errors[1:, ..., part] for part in range(2)]
    truths = [played.bids[1:] - each for each in later]  # These are used only for bids.
    if arena.game.has_memory:  # A short set-up must not be outvoted by lies that add little.
        for part in range(2):
            if kept := [each for each in lie.tactics if each.part == part and each.steps[0]]:
                truths[part] = np.concatenate([each.truth for each in kept])
                later[part] = np.concatenate([each.told for each in kept]) - truths[part]
    told_e = played.experience[errors[..., 1] != 0]
    named: list[int] = np.unique(told_e).tolist() if arena.game.members[0].has_type else []
    first_report, *in_the_rounds = _parts_in_words(arena)
    tactics = [first_report.format(departure(errors[0, ..., 0]))]
    for words, sizes, truth in zip(in_the_rounds, later, truths, strict=True):
        is_a_bid = words == _BIDS
        tactics.append(_false_bids(sizes, truth) if is_a_bid else words.format(departure(sizes)))
    if len(named) == 1:
        tactics[2] = f"reports e = {named[0]}"
    helping = np.maximum(shares[:_PARTS], 0) / (np.maximum(shares[:_PARTS], 0).sum() or 1)
    told = {tactic: share for tactic, share in zip(tactics, helping, strict=True) if share >= 0.05}
    if len(told) < 2:
        return [f"When it lies, it typically {next(iter(told), tactics[0])}."]
    return [
        f"{'It also' if at else 'When it lies, it typically'} {tactic}. "
        f"That brings {share:.0%} of the gain."
        for at, (tactic, share) in enumerate(told.items())
    ]


def _false_bids(errors: Floats, values: Floats) -> str:
    """As in "bids about 20% below its value". Errors are amounts if a value is not positive."""
    is_lie = errors != 0
    if (values[is_lie] <= 0).any():
        return _BIDS.format(departure(errors))
    shares = common_errors(errors[is_lie] / values[is_lie])
    sizes = [
        f"about {written(100 * abs(share), 2)}% {'above' if share > 0 else 'below'}"
        for share in shares
    ]
    if len(shares) == 1 and round(shares[0], 2) == -1:
        return "bids little or nothing"
    if len(sizes) == 2:
        return f"bids {sizes[0]} its value in some rounds, and {sizes[1]} it in others"
    return f"bids {sizes[0]} its value" if sizes else "bids truthfully"


def _parts_in_words(arena: Arena) -> list[str]:
    """Return a phrase for each part of a lie, with a gap for its size and direction."""
    member = arena.game.members[0]
    limit = member.spending.private_limit
    first_report = f"declares a {limit} {{}}" if limit else "reports θ {} before round 1"
    theta = _BIDS if type_is_value(member) else "reports θ {}"
    if not (arena.game.is_one_shot or type_is_value(member)):
        theta += " in the rounds"
    experience = "reports e {}" if member.has_type else _BIDS
    return [first_report, theta, experience]


def _departures_from_profile(arena: Arena, differences: Floats) -> list[str]:
    """The gain is over the seats' own policies, so the reports are compared with theirs."""
    parts = [differences[0, ..., 0], differences[1:, ..., 0], differences[1:, ..., 1]]
    phrases = list(zip(_parts_in_words(arena), parts, strict=True))
    if not first_report_matters(arena):
        del phrases[0]
    told = []
    for phrase, sizes in phrases:
        if sizes.any():
            goes_both_ways = len(common_errors(sizes)) > 1
            words = phrase.format(departure(sizes, ("higher", "lower")))
            told.append(f"{words}, depending on the situation" if goes_both_ways else words)
    if not told:
        return ["It differs from its given policy only on rare occasions."]
    first = f"Compared with its given policy, it typically {told[0]}."
    return [first, *(f"It also {each}." for each in told[1:])]


def _example(arena: Arena, lie: SmallestLie, episode: Position) -> list[ExampleStep]:
    """Return the shortest start of the episode that shows the whole lie, and that it has paid."""
    most = lie.rounds  # The words have been held to so many of its rounds.
    liar, twin = (
        transcribe(arena, episode, side, 1 + most) for side in (lie.deviation, arena.game.baseline)
    )
    weights = arena.scenario.discount ** np.arange(most + 1)
    ahead = np.cumsum(weights * (liar.reward - twin.reward)[:, 0]) > arena.rounding
    told = [
        tactic.steps[0] + _ENDLESS_ROUNDS - 1 if tactic.for_ever else tactic.steps[-1] + 1
        for tactic in lie.tactics
    ]
    least = min(max([_FEWEST_ROUNDS, *told]), most)
    rounds = least + int(ahead[least:].argmax())
    return [
        ExampleStep(step, _play(arena, liar, step), _play(arena, twin, step))
        for step in range(rounds + 1)
    ]


def _play(arena: Arena, told: Transcript, step: int) -> Play:
    typed = any(member.has_type for member in arena.game.members)
    shares = told.shares[step, 0].tolist() if arena.simulator.has_shares else None
    reports = list(
        zip(told.theta[step, 0].tolist(), told.experience[step, 0].tolist(), strict=True)
    )
    winner = int(told.winner[step, 0])
    return Play(
        *reports[0],
        winner=winner if winner >= 0 else None,
        payment=float(told.payment[step, 0]),
        reward=float(told.reward[step, 0]),
        members=reports if len(reports) > 1 else None,
        bids=None if typed else told.bids[step, 0].tolist(),
        shares=shares,
        gets=shares and name_shares(arena.scenario, shares),
    )
