"""Small random scenarios of every model, for seeded property tests."""

import numpy as np
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

import vim_env
from vim_env.model.schema import ScenarioSpec

MODELS = ("sponsored_search", "many_impressions", "multiplicative", "additive", "autoregressive")


def seeded(examples):
    return settings(
        max_examples=examples,
        derandomize=True,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )


def _rows(random, *shape):
    """Rows of chances, some of them 0."""
    rows = random.random(shape) * (random.random(shape) < 0.7)
    rows[..., -1] += 0.05
    return (rows / rows.sum(axis=-1, keepdims=True)).tolist()


def _prior(random):
    low = float(random.choice([0.0, 0.3]))
    shapes = [
        {"kind": "uniform"},
        {"kind": "beta", "a": random.uniform(1, 3), "b": random.uniform(1, 3)},
        {"kind": "exponential", "rate": random.uniform(0.3, 2)},
        {"kind": "normal", "mean": random.uniform(0.3, 1.2), "std": random.uniform(0.3, 1)},
    ]
    return {"low": low, "high": low + random.uniform(0.8, 1.5), **shapes[random.integers(4)]}


def _table(random, model):
    table = {"prior": _prior(random), "theta_power": float(random.choice([1.0, 1.0, 0.6]))}
    if model in ("sponsored_search", "many_impressions"):
        many = model == "many_impressions"
        return table | {
            "model": "sponsored_search",
            "click_prior": random.uniform(0.5, 3, 2).tolist(),
            "purchase_prior": random.uniform(0.5, 3, 2).tolist(),
            "depth": 1 if many else int(random.choice([0, 1, 1, 2])),
            "impressions_per_round": 2 if many else 1,
            "cost": float(random.choice([0.0, 0.03])),
        }
    if model == "autoregressive":
        return table | {
            "model": model,
            "coefficients": random.uniform(0.1, 0.5, random.integers(1, 4)).tolist(),
            "shocks": random.uniform(0, 0.4, 2).tolist(),
            "shock_transitions": _rows(random, 2, 2),
            "depth": int(random.integers(3)),
        }
    publics, privates = random.integers(1, 3), random.integers(1, 4)
    varying = "c" if model == "multiplicative" else "theta_weight"
    return table | {
        "model": "markov",
        "form": model,
        "public_transitions": _rows(random, publics, publics),
        "private_transitions": _rows(random, publics, privates, privates),
        "b": random.uniform(0, 0.8, (publics, privates)).tolist(),
        varying: random.uniform(0, 0.1 if varying == "c" else 0.8, publics).tolist(),
    }


@st.composite
def scenarios(draw, bidders=3):
    """Return a scenario and a type for each bidder, mostly high enough to take part."""
    models = draw(st.lists(st.sampled_from(MODELS), min_size=bidders, max_size=bidders))
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    discount = random.uniform(0.5, 0.95)
    tables = [_table(random, model) for model in models]
    spec = ScenarioSpec.model_validate({"discount": discount, "bidders": tables})
    scenario = vim_env.Scenario(discount, [table.build() for table in spec.bidders])
    return scenario, scenario.types_at(random.random((1, bidders)) ** 0.4)[0]


def in_other_money(scenario, factor):
    """Return the same scenario with all values multiplied by `factor`."""
    bidders = []
    for each in scenario.bidders:
        first = each.chain.first_state
        value = {"form": "additive", "theta_weight": factor * each.slope[first]}
        if each.multiplicative:
            value = {"c": -factor * each.intercept[first]}
        bidders.append(
            vim_env.Bidder(each.prior, each.chain, factor * each.b, curve=each.curve, **value)
        )
    return vim_env.Scenario(scenario.discount, bidders)
