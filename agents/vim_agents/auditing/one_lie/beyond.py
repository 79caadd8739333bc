"""Bids that the scenario does not allow, but that the real auction may well take.

One that pays is a warning and no violation, since the scenario says what may be reported. A
mechanism that raises on such a bid has refused it, which is no fault.
"""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise

import numpy as np

from vim_agents.auditing.one_lie.futures import Gauge, knows_the_state
from vim_agents.auditing.one_lie.proof import prove_gain
from vim_agents.auditing.one_lie.results import OneLie
from vim_agents.auditing.one_lie.scan import Candidates
from vim_agents.auditing.one_lie.search import LieSearch
from vim_agents.auditing.one_lie.survey import Survey
from vim_agents.auditing.one_lie.words import record_of
from vim_agents.auditing.setting import Setting
from vim_env.base.arrays import Floats
from vim_env.base.errors import MechanismError
from vim_env.model.bidder import ReportRange

_BANDS = (1.0, 1.15, 1.4, 2.0, 3.0, 10.0, 100.0)  # Of the highest report that is allowed.
_TRIES = 3  # A band that is refused is tried again in its nearer half, and is the last.


def lie_beyond_reports(
    setting: Setting, survey: Survey, search: LieSearch, steps: float
) -> OneLie | None:
    game = search.arena.game
    if game.is_ring or not game.members[0].has_type:
        return None
    allowed = game.members[0].reports
    gauge = Gauge(search.arena, knows_the_state(game))
    with warnings.catch_warnings(), suppress(MechanismError):
        warnings.simplefilter("ignore")  # Of overflows, or of a rule that often raises.
        parts = [*_bands(survey, allowed, steps / 2)]
        found = search.best(gauge, Candidates.join(parts), steps / 2) if parts else None
        if found is None or allowed.low <= found.lie.theta[0, 0] <= allowed.high:
            return None
        found.report_first_of(0, _round_numbers(allowed, found.lie.theta[0, 0]))
        proof = prove_gain(setting, gauge, found.history, found.lie, search.least)
        if proof and proof.is_sure:
            return record_of(gauge, found.history, found.lie, proof)
    return None


def _bands(survey: Survey, allowed: ReportRange, steps: float) -> Iterator[Candidates]:
    above = [allowed.high * factor for factor in _BANDS]
    below = [allowed.low, allowed.low / 2, 0.0] if allowed.low else []
    for edges in above, below:
        for near, far in pairwise(edges):
            found = None
            halvings = 0
            while found is None and halvings < _TRIES:
                band = sorted([np.nextafter(near, far), near + (far - near) / 2**halvings])
                try:
                    found = survey.within(ReportRange(*band), steps / len(above + below))
                except MechanismError:
                    halvings += 1
            if found is not None:
                yield found
            if halvings:
                break


def _round_numbers(allowed: ReportRange, report: float) -> Floats:
    """Return numbers of two digits from the allowed range out to the report, the nearest first."""
    edge = allowed.high if report > allowed.high else allowed.low
    between = np.geomspace(edge, max(report, edge / 1000), 200)
    numbers = np.array(list(dict.fromkeys(float(f"{each:.2g}") for each in between)))
    return numbers[(numbers - edge) * (report - numbers) > 0]
