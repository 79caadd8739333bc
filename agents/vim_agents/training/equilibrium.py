"""Whether self-play has ended near an equilibrium, judged by what best responses still gain."""

import dataclasses

from vim_agents.auditing.results import Audit
from vim_agents.training.results import Training
from vim_env.base.wording import with_interval, written

NEAR = 0.05  # of the bidders' summed utility


def judged(training: Training, responses: Audit) -> Training:
    """Add the outcome of an audit of the learned profile."""
    gain = responses.nash_conv
    assert gain
    utility = sum(abs(each.utility.mean) for each in training.bidders)
    allowed = NEAR * utility + responses.tolerance
    share = gain.mean / utility if utility else None
    amount = with_interval(gain.mean, gain.low, gain.high, "per episode")
    can_gain = "At least one bidder could still gain by changing how it bids."
    found = f"{can_gain} The bidders' possible gains add up to {amount}."
    if not gain.mean:
        found = "A search found no better way to bid for any bidder."
    elif share is not None:
        found = (
            f"{can_gain} The bidders' possible gains add up to {written(100 * share, 2)}% of "
            f"their utility. That is {amount}."
        )
    doubts = [doubt for each in responses.bidders for doubt in each.doubts]

    near: bool | None
    if gain.mean > allowed:
        near = False
        note = f"This is no equilibrium, so do not rely on this revenue. {found}"
    elif doubts or gain.high > allowed:
        near = None
        cause = doubts[0] if doubts else f"the interval reaches past {NEAR:.0%}"
        note = (
            f"It is not known whether this is near an equilibrium, because {cause}. {found} To "
            "measure that better, repeat the command with a larger --budget. It will not train "
            "again."
        )
    else:
        near = True
        limit = (
            f" We count a gain of up to {NEAR:.0%} of their utility as small." if gain.mean else ""
        )
        note = (
            f"{found}{limit} So the bidders seem to be near an equilibrium, though a longer search "
            "may find more. Even so, the revenue in an exact equilibrium can differ from this one "
            "by several percent."
        )
    return dataclasses.replace(
        training, nash_conv=gain, nash_conv_share=share, near_equilibrium=near, note=note
    )
