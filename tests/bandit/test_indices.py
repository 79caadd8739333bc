import csv

import numpy as np
import pytest
from scipy import sparse

import vim_env
from tests.brute_force import restart_indices
from tests.helpers import DATA


@pytest.mark.parametrize(("discount", "depth"), [(0.8, 80), (0.9, 150)])
def test_bernoulli_arms_match_the_published_tables(discount, depth):
    """The tables are from Christian and Griffiths (0.9), and Baas, Boucherie and Braaksma (0.8)."""
    last = depth + 20
    states = [(a, total - a) for total in range(2, last + 1) for a in range(1, total)]
    number = {state: at for at, state in enumerate(states)}
    moves = sparse.dok_array((len(states), len(states)))
    for (a, b), at in number.items():
        if a + b == last:
            moves[at, at] = 1
        else:
            moves[at, number[a + 1, b]], moves[at, number[a, b + 1]] = a / (a + b), b / (a + b)
    indices = vim_env.gittins_indices(moves, [a / (a + b) for a, b in states], discount)
    with (DATA / "gittins_bernoulli.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if float(row["discount"]) == discount]
    assert len(rows) >= 5
    for row in rows:
        found = indices[number[int(row["a"]), int(row["b"])]]
        assert found == pytest.approx(float(row["index"]), abs=float(row["tolerance"]))


@pytest.mark.parametrize("shape", ["cycles", "no cycles", "self-loops"])
@pytest.mark.parametrize("size", [1, 7, 60])
@pytest.mark.parametrize("storage", [np.array, sparse.csr_matrix])
def test_indices_are_the_values_of_restarting(shape, size, storage):
    random = np.random.default_rng(size)
    moves = random.random((size, size)) * (random.random((size, size)) < 0.5)
    if shape != "cycles":
        moves = np.triu(moves, int(shape == "no cycles"))
    moves[:, -1] += 0.01
    shuffle = random.permutation(size)
    moves = (moves / moves.sum(axis=1, keepdims=True))[shuffle][:, shuffle]
    rewards = random.normal(size=size)
    given = storage(moves)
    found = vim_env.gittins_indices(given, rewards, 0.93)
    assert found == pytest.approx(restart_indices(moves, rewards, 0.93), abs=1e-11)
    assert (sparse.coo_array(given).toarray() == moves).all()


@pytest.mark.parametrize(
    ("transitions", "rewards", "discount", "message"),
    [
        ([[0.5, 0.4], [0, 1]], [1, 2], 0.9, r"transitions\[0\] sums to 0.9"),
        ([[1.5, -0.5], [0, 1]], [1, 2], 0.9, r"transitions\[0\]\[1\] is -0.5"),
        ([[np.nan, 1], [0, 1]], [1, 2], 0.9, "is nan"),
        ([[1, 0]], [1], 0.9, "must be square"),
        ([[1]], [1, 2], 0.9, "rewards must be 1 finite"),
        ([[1]], [1], 1.0, "discount is 1.0"),
    ],
)
def test_bad_input_names_its_cause(transitions, rewards, discount, message):
    with pytest.raises(vim_env.InputError, match=message):
        vim_env.gittins_indices(transitions, rewards, discount)
