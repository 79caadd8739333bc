"""The short ways to prices and fees must give the bits of the general way."""

import numpy as np
import pytest

import vim_env
from vim_env.auction.simulator import Simulator
from vim_env.bandit.maxima import Scan
from vim_env.bandit.starts import Starts
from vim_env.mechanisms.index.virtual_index import VirtualIndex
from vim_env.model.files.loading import parse_scenario
from vim_env.probability import streams


def crowd(scenario, copies):
    return vim_env.Scenario(scenario.discount, scenario.bidders * copies)


@pytest.mark.parametrize(("name", "copies"), [("market", 1), ("duel", 3), ("trio", 1)])
@pytest.mark.parametrize("power", [1, 2])  # With a power, the rents need a sweep after all.
def test_fees_among_few_arms_are_those_of_the_sweep(name, copies, power):
    source = vim_env.load_scenario(name).source
    if "theta_power" not in source:
        source = source.replace("[[bidders]]", f"[[bidders]]\ntheta_power = {power}")
    scenario = crowd(parse_scenario(source, name), copies)
    shares = np.random.default_rng(0).random((600, len(scenario.bidders)))
    shares[::2] = shares[::2].round(1)  # These have ties.
    reports = scenario.low + shares * (scenario.high - scenario.low)
    short, general = VirtualIndex(scenario), VirtualIndex(scenario)
    starts, lines = general.solver.starts_and_lines
    general.solver.starts_and_lines = tuple(Starts(starts[0][:0], *starts[1:])), lines
    for wanted in np.ones(shares.shape[1], bool), np.arange(shares.shape[1]) == 1:
        fees = [
            each.fees_and_rents(reports, each.terms(reports), wanted) for each in (short, general)
        ]
        assert np.count_nonzero(fees[0][0]) > 100
        np.testing.assert_array_equal(*fees)


@pytest.mark.parametrize("copies", [1, 4])
def test_remembered_prices_are_those_worked_out_afresh(copies):
    paid = []
    for rows in 0, 3, None:  # No memo, one whose rows are fought over, and the usual one.
        scenario = crowd(vim_env.load_scenario("market"), copies)
        simulator = Simulator(scenario, VirtualIndex(scenario))
        bandit = simulator.mechanism.solver.bandit
        *rest, work = bandit.packed
        work = Scan(*work)
        bandit.packed = (*rest, tuple(work._replace(memo=work.memo[:rows])))
        episodes = simulator.start(streams.first_keys(streams.root_key(0), 0, 200))
        paid.append(
            [simulator.step(episodes, simulator.truth(episodes)).rewards for _ in range(15)]
        )
        assert work.memo.any() == (rows != 0)
    np.testing.assert_array_equal(paid[0], paid[1])
    np.testing.assert_array_equal(paid[0], paid[2])
