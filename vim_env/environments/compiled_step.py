"""A whole step of a lone auction in one compiled call.

In a batch of one, the time goes on Python between the kernels and on handing them their arrays.
So under the built-in index mechanisms, the kernels here call the same kernels that a batch calls,
in the same order. They add no rule, and the tests hold them to the batch's exact results.
"""

import copy
from typing import Any

import numpy as np

from vim_env.auction.actions import decode, write_reports
from vim_env.auction.episodes import Episodes
from vim_env.auction.observations import write_observations
from vim_env.auction.simulator import advance, draw_ends
from vim_env.base.arrays import Floats, Floats32
from vim_env.base.compilation.api import IS_OFF, structref, types
from vim_env.base.jit import allocating_kernel, code_for
from vim_env.environments.batch import AuctionBatch
from vim_env.mechanisms.index import rent, virtual_index
from vim_env.mechanisms.index.doubts import DOUBTFUL
from vim_env.mechanisms.index.dynamic_pivot import DynamicPivot
from vim_env.mechanisms.index.solvers import one_curve
from vim_env.mechanisms.index.solvers.tabulated import TabulatedSolver
from vim_env.mechanisms.index.virtual_index import VirtualIndex, entry_fee
from vim_env.mechanisms.index.weights import ALPHA
from vim_env.mechanisms.shares import give_first_slot
from vim_env.model.curves import LINEAR
from vim_env.model.priors import Uniform, uniform_inverse_hazard

_settle = one_curve.settle_rounds.compiled
_terms = virtual_index.write_terms.compiled
_rents = rent.contributions_and_rents.compiled

_GOES_ON, _ENDS, _NOT_PLAYED = range(3)  # What `_play` returns.


@structref.register
class _BundleType(types.StructRef):
    pass


class _Bundle(structref.StructRefProxy):
    """Arrays that are unpacked once, and then enter a kernel as one pointer."""


structref.define_proxy(_Bundle, _BundleType, ["parts"])


@allocating_kernel
def _bundle(parts: tuple[Any, ...]) -> Any:
    return _Bundle(parts)


class CompiledStep:
    """Plays the steps of a batch of one, if that `fits`."""

    @staticmethod
    def fits(batch: AuctionBatch) -> bool:
        mechanism: Any = batch.simulator.mechanism
        return (
            type(mechanism) in (VirtualIndex, DynamicPivot)
            and type(mechanism.solver) in (one_curve.OneCurveSolver, TabulatedSolver)
            and all(bidder.curve == LINEAR for bidder, _ in batch.scenario.kinds)  # A(θ) is θ.
            and not (batch.scenario.curves_vary or batch.calls_back)
            and not batch.scenario.reports_beyond_priors
            and not IS_OFF
        )

    def __init__(self, batch: AuctionBatch) -> None:
        scenario = batch.scenario
        simulator = batch.simulator
        tables = batch.scenario.tables
        solver = simulator.mechanism.solver  # type: ignore[attr-defined]
        self._simulator = simulator
        self._seats = batch.seats
        self._entry: Any = None
        self._opening_entry: Any = None
        self._opening = _opening_constants(batch)
        self._held: tuple[Episodes | None, Any] = None, None
        self._rewards = np.zeros((1, len(scenario.bidders)))
        self._shape = 1, len(batch.seats), batch.observer.size
        self._constants = _bundle(
            (
                (batch.seats, simulator.wanted, bool(simulator.monitoring), scenario.discount),
                batch.observer.scales,
                (tables.reportable, tables.experience, tables.public),
                (solver.bandit.packed, tables.first_state, tables.public_start, solver.limits),
                simulator.chains,
            )
        )

    def __deepcopy__(self, _: object) -> "CompiledStep":
        twin = copy.copy(self)  # The constants are shared.
        twin._held = (None, None)
        twin._rewards = self._rewards.copy()
        return twin

    def play(self, episodes: Episodes, actions: Floats32) -> tuple[Floats32, Floats, bool] | None:
        """Return the observations, the undiscounted rewards, and whether the draw ends it.

        `actions` must be a C-contiguous float32 array, (1, seats, 2). The next call overwrites
        the rewards. A round that the solver's tables cannot settle is left unplayed, and gives
        None.
        """
        if episodes is not self._held[0]:
            self._held = episodes, _bundle((*episodes, self._rewards))
            if not episodes.step.item():
                self._open(episodes, actions)
        seen = np.empty(self._shape, np.float32)
        rewards = self._rewards
        arguments = self._constants, self._held[1], actions, seen
        if self._entry is None:
            self._entry = code_for(_play, arguments)
        outcome = self._entry(*arguments)
        return None if outcome == _NOT_PLAYED else (seen, rewards, outcome == _ENDS)

    def _open(self, episodes: Episodes, actions: Floats32) -> None:
        if self._opening is None:
            self._simulator.open(
                episodes, None, decode(self._simulator, episodes, self._seats, actions)
            )
            return
        arguments = self._opening, self._held[1], actions
        if self._opening_entry is None:
            self._opening_entry = code_for(_open, arguments)
        self._opening_entry(*arguments)


def _opening_constants(batch: AuctionBatch) -> Any:
    """Return what `_open` reads, or None where it does not apply. Tables of rents are not read."""
    scenario = batch.scenario
    mechanism = batch.simulator.mechanism
    uniform = all(type(bidder.prior) is Uniform for bidder, _ in scenario.kinds)
    if not (uniform and isinstance(mechanism, VirtualIndex)):
        return None
    solver: Any = mechanism.solver
    if isinstance(solver, TabulatedSolver) and solver.rents:
        return None
    return _bundle(
        (
            (scenario.low, scenario.high, scenario.tables.reportable, batch.seats),
            (mechanism.multiplicative, batch.simulator.wanted, solver.rent_tolerances[False]),
            (solver.bandit.packed, solver.starts_and_lines, solver.space),
        )
    )


@allocating_kernel
def _open(constants: Any, changing: Any, actions: Floats32) -> None:
    """Do what `Simulator.open` does under `VirtualIndex`."""
    decoding, (multiplicative, wanted, tolerance), (packed, plain, space) = constants.parts
    low, high, reportable, seats = decoding
    e = Episodes(*changing.parts[:-1])
    theta = e.theta.copy()
    write_reports(low, high, reportable, e.state, seats, actions, theta, e.state.copy())
    hazard_term = uniform_inverse_hazard(theta, high).reshape(1, -1, 1)  # A′ is 1.
    terms = np.zeros_like(e.terms)
    _terms(theta.reshape(hazard_term.shape), hazard_term, multiplicative, terms)
    contributions = np.zeros(theta.shape)
    rents = np.zeros(theta.shape)
    _rents(packed, plain, (theta, theta, terms), wanted, tolerance, space, (contributions, rents))
    for i in range(len(low)):
        e.owed[0, i] = entry_fee(contributions[0, i], terms[0, i, ALPHA], rents[0, i])
        e.first_reports[0, i] = theta[0, i]
        for column in range(terms.shape[2]):
            e.terms[0, i, column] = terms[0, i, column]


@allocating_kernel
def _play(constants: Any, changing: Any, actions: Floats32, seen: Floats32) -> int:
    settings, scales, by_state, bandit, chains = constants.parts
    seats, wanted, monitoring, discount = settings
    _, low, high, _, _ = scales
    reportable, true_experience, true_public = by_state
    e = Episodes(*changing.parts[:-1])
    rewards = changing.parts[-1]

    theta = e.theta.copy()
    experience = e.state.copy()
    public = e.state.copy()
    for bidder, state in enumerate(e.state[0]):
        experience[0, bidder], public[0, bidder] = true_experience[state], true_public[state]
    reported = experience.copy() if monitoring else experience
    write_reports(low, high, reportable, e.state, seats, actions, theta, reported)

    winner = np.full(1, -1)
    payments = np.zeros(theta.shape)
    flag = np.empty(1, np.bool_)
    settlement = winner, payments, np.empty(theta.shape)
    by_index = len(winner) > 0  # A literal True would have `_settle` compiled once more.
    packed, first_state, public_start, limits = bandit
    reports = theta, experience, public
    if e.step[0]:
        _settle(
            packed,
            first_state,
            public_start,
            e.terms,
            reports,
            wanted,
            by_index,
            limits,
            settlement,
        )
    if winner[0] == DOUBTFUL:
        return _NOT_PLAYED

    shares = np.zeros(theta.shape)
    values = np.zeros(theta.shape)
    arrays = changing.parts[:-1]
    give_first_slot(winner, 1.0, shares)
    advance(chains, arrays, shares, payments, values, flag)
    for bidder in range(len(low)):
        rewards[0, bidder] = values[0, bidder] - e.paid[0, bidder]
    write_observations(scales, arrays, seats, seen)
    draw_ends(e.key, e.step, discount, flag)
    return _ENDS if flag[0] else _GOES_ON
