"""Small builders that many tests share."""

import json
from pathlib import Path

import numpy as np

import vim_env
from vim_env.auction.examination import examine
from vim_env.auction.simulator import Simulator
from vim_env.mechanisms.interface import Round, without_history
from vim_env.model.files.loading import BUILTIN_SCENARIOS, parse_scenario
from vim_env.probability import streams

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
SCENARIOS = ROOT / "scripts" / "benchmarks" / "scenarios"
AUCTIONS = SCENARIOS.parent / "auctions.py"
EXPECTED = json.loads((DATA / "expected.json").read_text())
INDEXABLE = [name for name in BUILTIN_SCENARIOS if name != "advertisers"]
TINY = 1_000_000  # The smallest budget of an audit.


def variant(name, **changes):
    """Return a built-in scenario with some `key = value` lines changed."""
    lines = []
    for line in vim_env.load_scenario(name).source.splitlines():
        key = line.partition(" = ")[0]
        lines.append(f"{key} = {changes[key]}" if key in changes else line)
    return parse_scenario("\n".join(lines), name)


def one_round(scenario, mechanism, first_reports, theta, states):
    """Ask a mechanism about these joint states, (n, k), with the same reports in each."""
    simulator, states = vim_env.make_mechanism(mechanism, scenario), np.array(states)
    first, theta = (np.zeros(states.shape) + each for each in (first_reports, theta))
    tables, states = scenario.tables, states + scenario.tables.start
    everyone, history = np.ones(states.shape[1], bool), without_history(len(states))
    told = tables.experience[states], tables.public[states]
    return simulator.allocate(
        Round(first, simulator.terms(first), *history, everyone, theta, *told)
    )


def start(scenario, mechanism, count, theta=None, seed=0, **options):
    scenario = vim_env.load_scenario(scenario)
    built = vim_env.make_mechanism(mechanism, scenario)
    simulator = Simulator(scenario, built, known=examine(built), **options)
    return simulator, simulator.start(streams.first_keys(streams.root_key(seed), 0, count), theta)


def assert_mean(samples, expected, slack=1e-9):
    """Allow 4.5 standard errors, which a right answer exceeds once in 150,000 tries."""
    samples = np.asarray(samples)
    error = samples.std(axis=0) / np.sqrt(len(samples))
    assert (np.abs(samples.mean(axis=0) - expected) <= 4.5 * error + slack).all(), samples.mean(
        axis=0
    )
