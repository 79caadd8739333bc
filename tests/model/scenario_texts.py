"""Small scenario files to vary in tests."""

from vim_env.model.files.loading import parse_scenario

SHOP = """\
discount = 0.9

[[bidders]]
name = "Café Müller"
model = "sponsored_search"
prior = { kind = "uniform", high = 1.0 }
click_prior = [1, 3]
purchase_prior = [2, 5]
depth = 3
"""


def table(model, prior='{ kind = "uniform", high = 1.0 }', **keys):
    lines = [f"{key} = {value!r}" for key, value in keys.items()]
    return "\n".join(["[[bidders]]", f'model = "{model}"', f"prior = {prior}", *lines, ""])


def scenario_text(model, **keys):
    return "discount = 0.9\n" + table(model, **keys)


def bidder(model, **keys):
    return parse_scenario(scenario_text(model, **keys), "test.toml").bidders[0]
