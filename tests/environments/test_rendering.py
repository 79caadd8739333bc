import pytest

import vim_env
from vim_env.base import figures
from vim_env.model.files.loading import parse_scenario

BIDDER = """
[[bidders]]
name = "Shop ${}"
prior = {{kind = "uniform", high = 1.0}}
model = "markov"
private_transitions = [[[1.0]]]
b = [[1.0]]
"""


def after_a_round(count, render_mode):
    text = "discount = 0.9\n" + "".join(BIDDER.format(number) for number in range(count))
    shops = parse_scenario(text, "shops")
    env = vim_env.parallel_env(shops, "second-price", horizon="fixed", render_mode=render_mode)
    env.reset(seed=0, options={"theta": [0.5] * (count - 1) + [0.9]})
    for _ in range(2):
        env.step({agent: env.truthful_action(agent) for agent in env.agents})
    return env


def test_text_names_the_columns_and_the_winner():
    lines = after_a_round(2, "ansi").render().splitlines()
    assert lines[0].endswith("bidder_0 (Shop $0), bidder_1 (Shop $1)")
    assert "bidder_1 (Shop $1) wins" in lines[-1]


@pytest.mark.parametrize(("count", "listed"), [(15, 15), (25, 20)])
def test_the_legend_tells_bidders_apart_and_always_has_the_winner(count, listed, monkeypatch):
    monkeypatch.setattr(figures, "as_pixels", lambda figure: figure.legends[0])
    legend = after_a_round(count, "rgb_array").render()
    assert legend.get_texts()[-1].get_text() == rf"bidder_{count - 1} (Shop \${count - 1})"
    assert len({(line.get_color(), line.get_marker()) for line in legend.get_lines()}) == listed
