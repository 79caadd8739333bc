import dataclasses
import warnings

import pytest

from vim_env import simulate
from vim_env.analysis.simulation_plot import plot_simulation
from vim_env.base import figures


@pytest.mark.parametrize("kind", ["png", "svg", "pdf"])
def test_text_in_any_script_gives_no_font_warnings(kind):
    figure = figures.new_figure(3, 2)
    figure.suptitle("広告 광고 विज्ञापन")
    figure.subplots().set_yticks([0], ["靴"])
    with warnings.catch_warnings(action="error"):
        assert figures.as_bytes(figure, kind)
        assert figures.as_pixels(figure).shape == (200, 300, 3)


def test_a_letter_that_the_usual_font_lacks_comes_from_another(caplog):
    figure = figures.new_figure(3, 2)
    title = figure.suptitle("\N{SCRIPT SMALL G}")  # In the STIX fonts that Matplotlib ships.
    figures.as_pixels(figure)
    assert len(title.get_fontfamily()) == 2
    assert not caplog.records


def test_letters_that_no_font_has_get_one_sentence(caplog):
    figure = figures.new_figure(3, 2)
    figure.suptitle("\U00017000\U00018a00\U0001b170\U00016fe1")  # Tangut and Nüshu.
    for _ in range(2):
        figures.as_pixels(figure)
    assert len(caplog.records) <= 1  # None, on a machine that has even these.


def test_long_names_stay_apart_and_inside_the_picture_of_a_simulation():
    result = simulate("static", ["second-price"], 100)
    folder = "/home/team" + "/a_long_folder" * 12
    names = [f"{folder}/{each}/auction.py:Reserve" for each in ("v1", "v2")] + ["x" * 300]
    rows = [dataclasses.replace(result.mechanisms[0], mechanism=name) for name in names]
    figure = plot_simulation(dataclasses.replace(result, mechanisms=rows, scenario=folder))
    figures.as_pixels(figure)
    labels = [each.get_text() for each in figure.axes[0].get_yticklabels()]
    assert labels[:2] == ["v1/auction.py:Reserve", "v2/auction.py:Reserve"]
    drawn = figure.get_tightbbox()
    assert 0 <= drawn.x0 < drawn.x1 <= figure.get_figwidth()
    assert figure.axes[0].get_position().width > 0.25
