"""Small jobs run as Python and later ones compiled, so the two must agree to the bit."""

import pytest

import vim_env
from vim_env.bandit import acyclic, bandit, cyclic
from vim_env.mechanisms.index import rent, virtual_index
from vim_env.mechanisms.index.solvers import one_curve
from vim_env.model.files.loading import parse_scenario

TIERED = [
    *(acyclic._backward_order, acyclic._backward_pass, cyclic._laws, bandit._hold),
    *(rent.contributions_and_rents, one_curve.settle_rounds, virtual_index.write_terms),
]


@pytest.mark.parametrize("name", ["static", "duel", "trio", "mixed", "autoregressive"])
def test_python_and_compiled_kernels_give_the_same_solution(name, monkeypatch):
    monkeypatch.setattr("vim_env.base.subroutines.loads_quickly", lambda *_: False)
    solutions = []
    for steps_left in 10**12, -1:
        for kernel in TIERED:
            monkeypatch.setattr(kernel, "steps_left", steps_left)
        scenario = parse_scenario(vim_env.load_scenario(name).source, name)  # With no tables yet.
        scenario = vim_env.Scenario(scenario.discount, scenario.bidders * 2)
        shares = [0.9, 0.6, 0.8, 0.9, 0.1, 1.0][: len(scenario.bidders)]
        theta = scenario.low + (scenario.high - scenario.low) * shares
        solutions.append([vim_env.solve(scenario, each) for each in (theta, scenario.low)])
    assert solutions[0] == solutions[1]
