"""A newcomer's slips with `rule` get a message that names the fix."""

import pytest

import vim_env


def test_a_forgotten_decorator():
    with pytest.raises(vim_env.MechanismError, match=r"put @vim_env\.rule above it"):
        vim_env.make_mechanism(lambda round: vim_env.second_price(round.bids), "static")


def test_a_name_given_as_the_size_of_the_memory():
    with pytest.raises(vim_env.InputError, match="use per_bidder='last'"):
        vim_env.rule(memory="last")


def test_a_file_without_a_name_in_it():
    with pytest.raises(vim_env.InputError, match=r"as in Mine\.py:name"):
        vim_env.make_mechanism("Mine.py", "static")
