"""A search for lies that shift or scale the truth: a race among simple ones, and then among
changes to the winner. Such lies can be very small, so they find the subtlest flaws.
"""

from dataclasses import replace

from vim_agents.adversaries.arena import Arena
from vim_agents.adversaries.race import race
from vim_agents.adversaries.scripted.script import Script

_SIZES = {
    "first_shift": (0.008, 0.025, 0.07, 0.2, 0.6, 2.0),
    "first_scale": (0.02, 0.15),
    "first_lead": (0.06, 0.4),
    "later_shift": (0.03, 0.12, 0.4, 2.0),
    "later_scale": (0.1, 0.4),
    "later_lead": (0.6,),
    "experience_shift": (0.6, 2.0),
}
_STAGES = (0.5, 0.75, 1.0)  # Shares of the budget at which the races end.
_PARTNERS = 8  # runners-up to mix with the winner; more leave each lie fewer episodes


def search_shadings(arena: Arena, until: float) -> list[Script]:
    """Return the leaders of each race, once the arena's progress has reached `until`."""
    lies = _simple_lies(arena)
    partners = list[Script]()
    leaders = list[Script]()
    start = arena.progress
    for stage in _STAGES:
        ranking = race(arena, lies, start + stage * (until - start))
        ranked = [contender.policy for contender in ranking]
        partners = partners or ranked[1 : 1 + _PARTNERS]
        leaders += ranked[:2]
        lies = _changes(ranked[0], partners)
    return list(dict.fromkeys(leaders))


def _simple_lies(arena: Arena) -> list[Script]:
    lies = [
        Script().plus(name, sign * size)
        for name, sizes in _SIZES.items()
        for size in sizes
        for sign in (1, -1)
    ]
    lies += [Script(first_shift=size, later_shift=size) for size in (-2, -0.25, 0.25)]
    lies += [Script(later_shift=size, after="win") for size in (-2, -0.3)]
    lies += [Script(later_shift=0.3, after="loss")]
    for wins in (3, 6):
        lies += [Script(later_shift=size, from_wins=wins) for size in (-0.2, 0.2)]
        lies += [Script(experience_shift=size, from_wins=wins) for size in (-2, 2)]
    bidder = arena.game.members[0]
    if not bidder.has_type:
        return [Script(experience_shift=size) for size in (-0.6, -0.3, -0.13, 0.13, 0.3, 0.6)]
    if not arena.game.can_misreport_experience(bidder):
        return [lie for lie in lies if not lie.experience_shift]
    return lies


def _changes(best: Script, partners: list[Script]) -> list[Script]:
    """Resize the lie or one of its parts, add part of another, or change when it is told."""
    changes = [best, best.times(0.6), best.times(1.5)]
    for name, amount in best.amounts().items():
        if amount:
            changes += [best.plus(name, factor * amount) for factor in (-0.3, 0.3)]
    for partner in partners:
        changes += [best.plus(name, x / 2) for name, x in partner.amounts().items() if x]
    if size := best.first_shift + best.first_scale:
        changes += [best.plus("first_lead", factor * size) for factor in (-1.5, 1.5)]
    if best.lies_in_rounds:
        changes += [replace(best, from_wins=max(best.from_wins + more, 0)) for more in (-1, 1)]
    return list(dict.fromkeys(changes))
