"""Tabulated laws and rents must stay within `error_bound` of the exact ones, for any reports.

Small scenarios are tabulated here by force, so that the exact solver and `check` can judge them.
"""

import dataclasses
import warnings
from contextlib import contextmanager

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vim_env
from tests.helpers import SCENARIOS, variant
from tests.random_scenarios import scenarios, seeded
from vim_env.analysis.tolerances import choose_tolerance
from vim_env.base.waiting import told_of_preparation
from vim_env.mechanisms.index import error_bounds
from vim_env.mechanisms.index.solvers import tabulated
from vim_env.mechanisms.index.solvers.row_by_row import RowByRowSolver
from vim_env.mechanisms.interface import Opening, Round, without_history
from vim_env.model.files.loading import parse_scenario

MODELS = (
    *("multiplicative", "additive", "autoregressive") * 2,
    *("sponsored_search", "lumpy multiplicative", "lumpy autoregressive"),
)


@contextmanager
def all_tabulated(looseness=1.0):
    """Treat every scenario as large. Loose tables make errors that a wrong bound would miss."""
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The index tables")
        patch.setattr(error_bounds, "_EXACT_UP_TO", 0)
        patch.setattr(tabulated, "_FOR_LAWS", looseness * tabulated._FOR_LAWS)
        patch.setattr(tabulated, "_FOR_RENTS", looseness * tabulated._FOR_RENTS)
        yield


def afresh(scenario):
    """Return an equal scenario that shares no tables with this one."""
    return vim_env.Scenario(scenario.discount, scenario.bidders, ignore_assumptions=True)


def random_round(mechanism, count, seed):
    """Return lies of all kinds in any states, with many first reports just above α = 0."""
    scenario, random = mechanism.scenario, np.random.default_rng(seed)
    shape = count, len(scenario.bidders)
    first, theta = scenario.low + random.random((2, *shape)) * (scenario.high - scenario.low)
    out, playing = scenario.low.copy(), scenario.high.copy()
    for _ in range(50):
        middle = (out + playing) / 2
        plays = ~np.isnan(mechanism.terms(middle[None])[0, :, 0])
        out, playing = np.where(plays, out, middle), np.where(plays, middle, playing)
    barely = playing + (scenario.high - playing) * 10 ** random.uniform(-6, -0.5, shape)
    first = np.where(random.random(shape) < 0.3, barely, first)
    theta = np.where(random.random(shape) < 0.3, first, theta)
    sizes = [bidder.chain.size for bidder in scenario.bidders]
    states = scenario.tables.start + random.integers(sizes, size=shape)
    told = scenario.tables.experience[states], scenario.tables.public[states]
    everyone = np.ones(shape[1], bool)
    return Round(first, mechanism.terms(first), *without_history(count), everyone, theta, *told)


def assert_close(fast, exact, round):
    """Compare fees and prices, and what the winner's index loses to the true leader's."""
    bound, horizon = fast.error_bound, fast.scenario.horizon
    opening = Opening(*dataclasses.astuple(dataclasses.replace(round, random=None))[:5])
    fees = fast.entry_fees(opening), exact.entry_fees(opening)
    assert np.abs(fees[0] - fees[1]).max() <= bound / 2 + 1e-8

    winner, paid, _ = fast.settle(round)
    _, truly_paid, indices = exact.settle(round, winner)
    assert np.abs(paid - truly_paid).max() <= bound / horizon + 1e-8
    leader = np.where(indices.max(axis=1) > 0, indices.argmax(axis=1), -1)
    rows = np.arange(len(winner))
    indices = np.column_stack([indices, np.zeros(len(rows))])  # Nobody has an index of 0.
    alphas = np.column_stack([round.terms[:, :, 0], np.ones(len(rows))])
    loss = indices[rows, leader] - indices[rows, winner]
    assert (loss / np.minimum(alphas[rows, leader], alphas[rows, winner])).max() <= bound / horizon


@seeded(40)
@given(st.integers(1, 4).flatmap(lambda k: scenarios(k, MODELS)), st.sampled_from([1, 100]))
def test_fees_prices_and_winners_are_within_the_bound_of_the_exact_ones(case, looseness):
    scenario, _ = case
    for name in "virtual-index", "dynamic-pivot":
        exact = vim_env.make_mechanism(name, scenario)
        with all_tabulated(looseness):
            fast = vim_env.make_mechanism(name, afresh(scenario))
        assert fast.error_bound <= looseness * 3e-4 * scenario.typical_value * scenario.horizon
        assert_close(fast, exact, random_round(exact, 300, seed=0))


@seeded(15)
@given(scenarios(3, MODELS))
def test_solving_row_by_row_gives_the_exact_solution(case):
    scenario, theta = case
    expected = vim_env.solve(scenario, theta)
    with all_tabulated():
        found = vim_env.solve(afresh(scenario), theta)
    assert found.first_winner == expected.first_winner
    assert found.error_bound < 1e-6
    close = {"abs": found.error_bound + expected.error_bound}
    assert found.virtual_surplus == pytest.approx(expected.virtual_surplus, **close)
    assert found.first_price == pytest.approx(expected.first_price, **close)
    for one, other in zip(found.bidders, expected.bidders, strict=True):
        assert dataclasses.astuple(one) == pytest.approx(dataclasses.astuple(other), **close)


@pytest.mark.slow
@seeded(6)
@given(scenarios(2, ("multiplicative", "autoregressive")))
def test_no_lie_gains_more_than_the_bound_of_loose_tables(case):
    scenario, theta = case
    with all_tabulated(looseness=300):
        result = vim_env.check(afresh(scenario), theta=theta)
    assert result.verdict == "no-violation-found"


def test_a_prior_whose_virtual_value_turns_back_stays_within_the_bound():
    lumps = '{ kind = "histogram", edges = [0, 0.3, 0.6, 1], weights = [5, 1, 4] }'
    text = vim_env.load_scenario("autoregressive").source
    text = "\n".join(f"prior = {lumps}" if x.startswith("prior") else x for x in text.splitlines())
    scenario = parse_scenario(text, "lumps", ignore_assumptions=True)
    assert scenario.broken_assumptions
    exact = vim_env.VirtualIndex(scenario)
    with all_tabulated():
        fast = vim_env.VirtualIndex(afresh(scenario))
    assert fast.error_bound < 1e-3 * scenario.typical_value * scenario.horizon
    assert_close(fast, exact, random_round(exact, 300, seed=0))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["drift", "gaussian", "rising_cost", "beta_prior"])
def test_the_papers_examples_at_full_size_have_close_tables(name):
    scenario = vim_env.load_scenario(name if name == "drift" else SCENARIOS / f"{name}.toml")
    fast, exact = vim_env.VirtualIndex(scenario), vim_env.VirtualIndex(scenario)
    exact.solver = RowByRowSolver(scenario, with_rents=True)
    assert fast.error_bound <= 1e-4 * scenario.typical_value * scenario.horizon
    assert_close(fast, exact, random_round(fast, 25, seed=0))


def test_shocks_of_mean_zero_match_an_independent_solution():
    solution = vim_env.solve(SCENARIOS / "gaussian.toml", [0.83, 0.72, 0.9])
    assert solution.virtual_surplus == pytest.approx(6.468629, abs=1e-6)
    fees = [bidder.entry_fee for bidder in solution.bidders]
    assert fees == pytest.approx([0.741780, 0.401196, 1.000217], abs=1e-6)
    assert solution.error_bound < 1e-7


def test_a_crowd_stays_within_the_bound_of_the_whole_sums():
    scenario = vim_env.Scenario(0.9, vim_env.load_scenario("market").bidders * 10)
    fast, exact = vim_env.VirtualIndex(scenario), vim_env.VirtualIndex(scenario)
    exact.solver = RowByRowSolver(scenario, with_rents=True)
    assert fast.error_bound <= 1e-4 * scenario.typical_value * scenario.horizon
    assert_close(fast, exact, random_round(fast, 20, seed=0))


def test_a_lone_environment_plays_the_rounds_that_the_tables_cannot_settle():
    """Bidder 0 has an α near 0, and wins against a rival whose index is smaller still."""
    scenario = variant("duel", depth=1).bidders[0]
    costly = vim_env.Bidder(scenario.prior, scenario.chain, scenario.b, c=[0, 0.1, 0.2])
    paid = []
    for context in all_tabulated(looseness=100), warnings.catch_warnings():
        with context:
            env = vim_env.parallel_env(vim_env.Scenario(0.9, [costly, costly]))
        for seed in range(40):  # A lone environment compiles its steps only after a while.
            env.reset(seed=seed, options={"theta": [0.501, 0.5005]})
            for _ in range(2):
                rewards = env.step({each: env.truthful_action(each) for each in env.agents})[1]
        paid.append(rewards["bidder_0"])
    assert paid[0] == pytest.approx(paid[1], abs=1e-5)
    assert paid[1] != 0


class Wrapper(vim_env.Mechanism):
    """It builds the mechanism inside it only when it is first asked."""

    memoryless = True
    inner = None

    def _inner(self):
        self.inner = self.inner or vim_env.VirtualIndex(self.scenario)
        return self.inner

    def terms(self, first_reports):
        return self._inner().terms(first_reports)

    def entry_fees(self, opening):
        return self._inner().entry_fees(opening)

    def allocate(self, round):
        return self._inner().allocate(round)


@pytest.mark.parametrize("is_built_before", [False, True])
def test_a_wrappers_default_tolerance_covers_the_mechanism_inside(is_built_before):
    with all_tabulated():
        scenario = afresh(vim_env.load_scenario("autoregressive"))
        inner = vim_env.VirtualIndex(scenario)
        factory = type("Wrapper", (Wrapper,), {"inner": inner if is_built_before else None})
        wrapped = vim_env.make_mechanism(factory, scenario)
        assert choose_tolerance(None, wrapped).amount == inner.error_bound
    assert inner.error_bound > 1e-6 * scenario.largest_value
    assert choose_tolerance(0.0, wrapped).amount < 1e-9


def test_building_tables_tells_how_far_it_has_come():
    heard = []
    with all_tabulated(), told_of_preparation(lambda stage, done: heard.append((stage, done))):
        vim_env.VirtualIndex(afresh(vim_env.load_scenario("autoregressive")))
    assert heard[0] == ("Building the index tables of bidder 0", 0.0)
    assert heard[-1][1] == 1.0


def test_tables_too_loose_for_a_useful_tolerance_give_a_warning():
    with all_tabulated(looseness=1000), pytest.warns(UserWarning, match="cannot convict a smaller"):
        vim_env.VirtualIndex(variant("autoregressive", depth=5))
