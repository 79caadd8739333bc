"""A compiled rule is kept on disk, and is never taken for another."""

import logging

import numpy as np
import pytest

import vim_env
from vim_env.mechanisms.interface import Round, without_history
from vim_env.mechanisms.rules import loop_cache, runner

STATIC = vim_env.load_scenario("static")


@pytest.fixture
def price_in_new_process(tmp_path, monkeypatch, caplog):
    """Return a posted price and whether it was compiled, with all forgotten but the files."""
    monkeypatch.setattr(loop_cache, "_folder", lambda _: tmp_path)
    caplog.set_level(logging.DEBUG, "vim_env.base.jit")

    def price(constant, helper=None):
        scope = {"__name__": "in_no_file", "PRICE": constant, "helper": helper}
        exec(f"def posted(round): return 0, PRICE{' * helper(1.0)' * bool(helper)}", scope)
        monkeypatch.setattr(runner, "_LOOPS", {})
        caplog.clear()
        theta, states = np.full((1, 2), 0.5), np.zeros((1, 2), np.int64)
        round = Round(theta, theta[:, :0], *without_history(1), theta[0] > 0, theta, states, states)
        payments = vim_env.rule(scope["posted"])(STATIC).allocate(round)[1]
        return payments[0, 0], "posted" in caplog.text

    return price


@pytest.mark.slow
def test_only_a_changed_or_damaged_rule_is_compiled_again(price_in_new_process, tmp_path):
    assert price_in_new_process(0.25) == (0.25, True)
    (file,) = tmp_path.iterdir()
    assert price_in_new_process(0.5) == (0.5, True)
    assert price_in_new_process(0.25) == (0.25, False)
    assert price_in_new_process(0.5) == (0.5, False)
    file.write_bytes(file.read_bytes()[:-9])
    assert price_in_new_process(0.25) == (0.25, True)


@pytest.mark.slow
def test_a_rule_that_calls_another_library_is_not_kept(price_in_new_process, tmp_path):
    import numba

    doubled = numba.njit("float64(float64)")(lambda x: 2 * x)
    assert price_in_new_process(0.25, doubled) == (0.5, True)
    assert not list(tmp_path.iterdir())


def test_a_wrapper_draws_on_from_where_its_rule_stopped():
    @vim_env.rule
    def three_draws(round):
        return 0, round.random.uniform(3).sum()

    mechanism, theta = three_draws(STATIC), np.full((1, 2), 0.5)
    states, draws = np.zeros((1, 2), np.int64), without_history(1)[1].uniform(5)[0]
    for _ in range(3):  # From the second round on, the draws are made ahead.
        round = Round(theta, theta[:, :0], *without_history(1), theta[0] > 0, theta, states, states)
        assert mechanism.allocate(round)[1][0, 0] == pytest.approx(draws[:3].sum())
        assert round.random.uniform() == draws[4]  # Draws are taken in powers of two.
