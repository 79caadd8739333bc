"""Every public name explains its arguments and its result, and shows an example."""

import inspect
import re

import pytest

import vim_agents
import vim_env
from vim_agents import testing

PUBLIC = {
    name: getattr(module, name)
    for module in (vim_env, vim_agents, testing)
    for name in module.__all__
    if name != "testing"
}
NEVER_CALLED_BY_USERS = {"Adversary", "InputError", "MechanismError", "OneAuction"}


def explained(docstring):
    """Return the names that open an entry, as in `seed: …`, `**options: …` or `low, high: …`."""
    entries = re.findall(r"^    ((?:\*{0,2}\w+, )*\*{0,2}\w+): \S", docstring, re.MULTILINE)
    return {name.lstrip("*") for entry in entries for name in entry.split(", ")}


@pytest.mark.parametrize("name", sorted(PUBLIC.keys() - NEVER_CALLED_BY_USERS))
def test_every_argument_is_explained(name):
    arguments = set(inspect.signature(PUBLIC[name]).parameters)
    assert arguments - explained(inspect.getdoc(PUBLIC[name])) == set()


@pytest.mark.parametrize("name", sorted(PUBLIC))
def test_there_is_an_example(name):
    assert "\nExample:\n" in inspect.getdoc(PUBLIC[name])


@pytest.mark.parametrize("name", [name for name in PUBLIC if inspect.isfunction(PUBLIC[name])])
def test_a_function_states_its_result_and_its_errors(name):
    docstring = inspect.getdoc(PUBLIC[name])
    assert "\nRaises:\n" in docstring
    assert "\nReturns:\n" in docstring or inspect.signature(PUBLIC[name]).return_annotation is None
