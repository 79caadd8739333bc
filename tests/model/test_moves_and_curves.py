"""Bad input to `moves`, the model `iid` and lists of curves."""

import re

import numpy as np
import pytest
from scipy import stats

import vim_env
from vim_env.model.curves import LINEAR, power_curve
from vim_env.model.files.loading import parse_scenario

DRAW = 'draw = { kind = "uniform", high = 1.0 }'


def edited(name, old, new):
    return parse_scenario(vim_env.load_scenario(name).source.replace(old, new), name)


def test_iid_values_are_quantiles_of_any_distribution():
    scenario = edited("fresh", '"uniform"', '"Beta", a = 0.5, b = 2, low = 0.5')
    due = stats.beta(0.5, 2, loc=0.5, scale=0.5).ppf((np.arange(16) + 0.5) / 16)
    assert scenario.bidders[0].values(0.0) == pytest.approx(due)


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("fresh", "points = 16", "points = 0", "bidders[0].points is 0; it must be at least 1"),
        ("fresh", "points = 16", "points = 9999", "bidders[0].points is 9999; the limit is 2,000"),
        ("fresh", "points = 16", 'moves = "on_win"', "always moves in every round"),
        ("fresh", "draw =", "prior =", "the distribution of its values is `draw`"),
        ("fresh", DRAW, "", "bidders[0].draw is missing; add it, as in draw = {"),
        ("fresh", DRAW, 'draw = "uniform"', "it must be a table, as in draw = {"),
        ("fresh", "high", "hihg", "bidders[0].draw.hihg is not a known key. Did you mean 'high'?"),
        ("fresh", "1.0 }", "1.0, low = 2 }", "bidders[0].draw runs from low = 2 to high = 1"),
        ("fresh", "1.0 }", "1e200 }", "bidders[0].draw.high is 1e+200"),
        ("handicap", "every_round", "each_round", "bidders[0].moves is 'each_round'; it must be"),
        ("duel", "depth", 'moves = "every_round"\ndepth', "It belongs to the model markov"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_names_its_key(name, old, new, words):
    with pytest.raises(vim_env.InputError, match=re.escape(words)):
        edited(name, old, new)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"moves": "always"}, "moves is 'always'"),
        ({"curve": [LINEAR]}, "curve has 1 entries; it needs 2"),
        ({"curve": [LINEAR, np.sqrt]}, "give a vim_env.Curve"),
        ({"form": "multiplicative"}, "A cannot depend on the public state"),
        ({"curve": [LINEAR, power_curve(-1)]}, "curve[1] gives A(0) = inf"),
        ({"curve": [LINEAR, power_curve(2)]}, "in public state 1. The theorem needs it"),
    ],
)
def test_a_mistake_in_python_names_its_parameter(changes, words):
    arguments = {"form": "additive", "curve": [LINEAR, power_curve(0.5)]} | changes
    chain = vim_env.Chain(np.eye(2), [1, 1])
    with pytest.raises(vim_env.InputError, match=re.escape(words)):
        vim_env.Scenario(0.9, [vim_env.Bidder(stats.uniform(0, 1), chain, 0, **arguments)])
