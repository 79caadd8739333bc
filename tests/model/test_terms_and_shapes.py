"""Slots, rounds, lumpy priors and continuous shocks, as a file gives them."""

import numpy as np
import pytest
from scipy import stats

import vim_env
from tests.helpers import assert_mean, start
from vim_env.model.files.loading import parse_scenario
from vim_env.policies.playout import play_out

FIXED = '[[bidders]]\ncount = 3\nmodel = "markov"\nprivate_transitions = [[[1]]]\nb = [[1]]\n'
UNIFORM = '{ kind = "uniform", high = 1 }'
LUMPY = '{ kind = "histogram", edges = [0, 3, 8], weights = [3, 1] }'
DRIFT = vim_env.load_scenario("drift").source
NORMAL = '{ kind = "normal", mean = 0.2, std = 0.15, high = 0.6 }'
SKEWED = '{ kind = "lognormal", median = 0.1, sigma = 1.0, high = 5 }'


def text(top="rounds = 1", prior=UNIFORM):
    return f"{top}\n{FIXED}prior = {prior}\n"


def histogram(edges, weights):
    return text(prior=f'{{ kind = "histogram", edges = {edges}, weights = {weights} }}')


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (text("rounds = 1\nslots = [0.5, 1.0]"), "slots has 1 after 0.5"),
        (text("rounds = 1\nslots = []"), r"slots is \[\]"),
        (text("rounds = 1\nslots = [100, 50]"), r"slots\[0\] is 100.*write 1"),
        (text("rounds = 1\nslots = [1,0,5]"), r"slots\[1\] is 0.*decimal comma"),
        (text("rounds = 1\nslots = [1, 0,5]"), "decimal comma"),
        (text("rounds = 1\nslots = 2"), r"slots is 2.*as in slots = \[1.0, 0.5\]"),
        (text("rounds = 0"), "rounds is 0"),
        (text("rounds = 2.5"), "rounds is 2.5"),
        (text("rounds = 1.000"), "could be 1 or 1000"),
        (text("rounds = 100001"), "rounds is 100001.*100,000"),
        (text("discount = 1"), "discount is 1.*needs a last round"),
        (text("slots = [1.0]"), "discount is missing"),
        (text() + "slots = [1.0]", "slots is not a known key. It belongs at the top"),
        (histogram([0, 3, 3], [1, 1]), r"prior.edges has 3 after 3"),
        (histogram([-1, 3], [1]), r"prior.edges start at -1"),
        (histogram([0, 3, 8], [3, -1]), r"prior.weights\[1\] is -1"),
        (histogram([0, 3, 8], [3]), r"prior.weights has 1 entries; it needs 2"),
        (histogram([0, 3], [0]), r"prior.weights are all 0"),
        (text(prior='{ kind = "lognormal", median = 1, sigma = 0, high = 9 }'), "prior.sigma is 0"),
        (DRIFT + "shocks = [0.1]", "shocks has no meaning beside shock"),
        (DRIFT.replace("[0.7]", "[0.5, 0.2]"), "coefficients has 2 entries"),
        (DRIFT.replace("high = 0.6", "high = -1"), r"bidders\[0\].shock runs from"),
        (DRIFT + "points = 1", "points is 1"),
        (DRIFT + "points = 2000", "depth is 40; the limit is 3"),
    ],
    ids=lambda each: each if "\n" not in each else "",
)
def test_bad_input_names_its_key(source, cause):
    with pytest.raises(vim_env.InputError, match=cause):
        parse_scenario(source, "shop.toml")


def test_the_keys_are_read_as_people_type_them():
    scenario = parse_scenario(text("Rounds = 30.0\r\nSLOTS = [1, 0.5,]"), "shop.toml")
    assert (scenario.rounds, scenario.discount, scenario.slots.tolist()) == (30, 1, [1, 0.5])


def test_a_broken_assumption_is_refused_only_by_what_rests_on_it(tmp_path, command):
    (path := tmp_path / "lumpy.toml").write_text(text(prior=LUMPY))
    assert_mean(play_out(*start_at(path)).payment.sum(axis=1), 2.21875)
    found = vim_env.simulate(path, episodes=10)
    assert [row.mechanism for row in found.mechanisms] == ["dynamic-pivot", "second-price"]
    assert found.revenue_bound is None
    assert command("check", path, "--mechanism", "second-price")[0] == 0

    class Own(vim_env.VirtualIndex):
        pass

    for name in "virtual-index", "myerson", "scaled-fee=0", Own:
        with pytest.raises(
            vim_env.InputError, match=r"hazard rate.*at θ = 3.*--ignore-assumptions"
        ):
            vim_env.parallel_env(path, name)
    with pytest.raises(vim_env.InputError, match="monotone hazard rate"):
        vim_env.load_scenario(path)
    assert command("solve", path, "--theta", "1,2,3", "--ignore-assumptions")[0] == 0


def start_at(path):
    return start(vim_env.load_scenario(path, ignore_assumptions=True), "second-price", 200_000)


def test_a_small_fall_of_a_histogram_is_noticed():
    with pytest.raises(vim_env.InputError, match="hazard rate"):
        parse_scenario(histogram([0, 0.5003, 1], [5003, 4996]), "shop.toml")


@pytest.mark.parametrize("coefficient", [0.9, -0.5, 0.0])
def test_a_grid_of_shocks_keeps_each_next_mean_and_nearly_the_variance(coefficient):
    shock = stats.truncnorm(-2, 4, -0.1, 0.2)
    source = DRIFT.replace(
        NORMAL, '{ kind = "normal", mean = -0.1, std = 0.2, low = -0.5, high = 0.7 }'
    )
    scenario = parse_scenario(
        source.replace("[0.7]", f"[{coefficient}]"), "x", ignore_assumptions=True
    )
    chain, b = scenario.bidders[0].chain, scenario.bidders[0].b
    live = chain.public < 40
    assert chain.private_counts.tolist() == [1] + [32] * 40
    assert (chain.transitions @ b)[live] == pytest.approx(
        coefficient * b[live] + shock.mean(), abs=1e-6
    )
    law = np.linalg.matrix_power(chain.transitions.toarray(), 40)[0]
    variance = shock.var() * sum(coefficient ** (2 * np.arange(40)))
    assert law @ b**2 - (law @ b) ** 2 == pytest.approx(variance, rel=0.15)


@pytest.mark.slow
def test_continuous_shocks_are_solved_to_within_a_five_hundredth():
    def surplus(source):
        return vim_env.solve(parse_scenario(source, "drift"), [0.83, 0.72]).virtual_surplus

    assert surplus(DRIFT) == pytest.approx(7.2866, rel=0.002)
    skewed = DRIFT.replace(NORMAL, SKEWED).replace("[0.7]", "[0.9]")
    assert surplus(skewed) == pytest.approx(surplus(skewed + "points = 64"), rel=0.002)
