"""The backward pass of `acyclic`, for a large chain whose states have many successors.

The range of rewards is cut into narrow bins, and a law has at most one atom in each, at the mean of
what falls there. Laws then mix by adding to one tally for each bin. Each bin keeps its mass and its
mean, so E[(Z − g)⁺] stays exact at the edges of the bins, and errors do not add up from state to
state.
"""

from typing import NamedTuple

import numpy as np

from vim_env.bandit.atoms import (
    MASS,
    MOMENT,
    VALUE,
    Graph,
    chance_of_staying,
    keep_law,
    predecessor_counts,
    room_for_laws,
    stop_at_index,
    with_room,
)
from vim_env.base.arrays import Bools, Floats, Ints
from vim_env.base.jit import allocating_kernel
from vim_env.base.subroutines import allocating_subroutine, inline_subroutine, subroutine

_WORK = 1e10  # Moves × bins, which takes a few seconds. A law has atoms in few of the bins.
_FEWEST_BINS = 2_000
_MOST_BINS = 20_000
_WIDEST_RATIO = 1e4  # Between the widths of the highest bin and the lowest.


class _Bins(NamedTuple):
    """Each array is by bin."""

    lowest: Floats  # The lowest index that has fallen in it.
    highest: Floats
    tallies: Floats  # The sums of mass × value, of mass and of moment, in the columns of an atom.


def bin_edges(rewards: Floats, moves: int) -> Floats:
    """Return as many bins as time allows. They widen with the rewards, if all are above 0."""
    low = float(rewards.min())
    high = float(rewards.max())
    steps = np.linspace(0, 1, int(np.clip(_WORK / moves, _FEWEST_BINS, _MOST_BINS)))
    if not 0 < low < high:
        return low + (high - low) * steps
    growth = np.log(min(high / low, _WIDEST_RATIO))
    return low + (high - low) * np.expm1(growth * steps) / np.expm1(growth)


@allocating_kernel
def backward_pass(
    graph: Graph,
    order: Ints,
    rewards: Floats,
    slopes: Floats,
    discount: float,
    edges: Floats,
    coarse: Floats,
    whole: Bools,
) -> tuple[Floats, Ints, Floats, Floats, Floats]:
    """Return the fields of a `LawTable`."""
    size = len(order)
    count = len(edges) + 1
    bins = _Bins(np.full(count, np.inf), np.full(count, -np.inf), np.zeros((count, 3)))
    mixture = np.empty((count, 3))
    mixture_bins = np.empty(count, np.uint32)
    law = np.empty((count + 1, 3))
    # A state's terms of the tallies, and their bins, are held while a predecessor needs them.
    no_terms = np.empty((0, 3))
    no_bins = np.empty(0, np.uint32)
    terms = [no_terms] * size
    bins_of_terms = [no_bins] * size
    readers = predecessor_counts(graph)
    index = np.empty(size)
    law_error = np.zeros(size)
    index_error = np.zeros(size)
    kept = room_for_laws(whole)
    spans = np.zeros((size, 2), np.int64)
    stored = 0

    for state in order:
        leaving = 1 - discount * chance_of_staying(graph, state)
        bottom = count
        top = -1
        for move in range(graph.move_start[state], graph.move_start[state + 1]):
            target = graph.successor[move]
            if target != state:
                target_bins = bins_of_terms[target]
                _add(terms[target], target_bins, discount * graph.probability[move] / leaving, bins)
                bottom = min(bottom, int(target_bins[-1]))
                top = max(top, int(target_bins[0]))
                readers[target] -= 1
                if not readers[target]:
                    terms[target] = no_terms
                    bins_of_terms[target] = no_bins
        mixed = _collect(bins, bottom, top, mixture, mixture_bins)

        own_mass = (1 - discount) / leaving
        length = stop_at_index(mixture[:mixed], rewards[state], slopes[state], own_mass, law)
        index[state] = law[0, VALUE]
        law_error[state], index_error[state] = _errors(
            bins, mixture[:mixed], mixture_bins, index[state], own_mass
        )
        own_bin = np.searchsorted(edges, index[state])
        bins.lowest[own_bin] = min(bins.lowest[own_bin], index[state])
        bins.highest[own_bin] = max(bins.highest[own_bin], index[state])
        terms[state], bins_of_terms[state] = _as_terms(law[:length], own_bin, mixture_bins[:mixed])

        length = length if whole[state] else 1
        kept = with_room(kept, stored, stored + length)
        length, error = keep_law(law[:length], coarse[state], kept[stored:])
        law_error[state] += error
        spans[state, 0] = stored
        spans[state, 1] = stored + length
        stored += length
    return index, spans, kept[:stored], law_error, index_error


@inline_subroutine
def _add(terms: Floats, bins_of_terms: np.ndarray, weight: float, bins: _Bins) -> None:
    for atom in range(len(terms)):
        for column in range(3):
            bins.tallies[bins_of_terms[atom], column] += weight * terms[atom, column]


@subroutine
def _collect(bins: _Bins, bottom: int, top: int, mixture: Floats, mixture_bins: np.ndarray) -> int:
    """Move these bins' tallies into the `mixture`, the highest first, and return its length."""
    tallies = bins.tallies
    length = 0
    for at in range(top, bottom - 1, -1):
        mass = tallies[at, MASS]
        if mass > 0:
            mean = tallies[at, VALUE] / mass
            mixture[length, VALUE] = min(max(mean, bins.lowest[at]), bins.highest[at])
            mixture[length, MASS], mixture[length, MOMENT] = mass, tallies[at, MOMENT]
            mixture_bins[length] = at
            length += 1
            tallies[at, VALUE] = tallies[at, MASS] = tallies[at, MOMENT] = 0.0
    return length


@subroutine
def _errors(
    bins: _Bins, mixture: Floats, mixture_bins: np.ndarray, index: float, own_mass: float
) -> tuple[float, float]:
    """Return how far the bins may have lowered a state's E[(Z − g)⁺], and its index.

    The worst case is that a bin's true atoms lie at its lowest and its highest index.
    """
    law_error = index_error = 0.0
    mass_above = own_mass
    for atom in range(len(mixture)):
        lowest = bins.lowest[mixture_bins[atom]]
        highest = bins.highest[mixture_bins[atom]]
        value = mixture[atom, VALUE]
        mass = mixture[atom, MASS]
        if lowest < min(highest, index):
            error = mass * (highest - value) * (value - lowest) / (highest - lowest)
            law_error = max(law_error, error)
            if index < highest:
                index_error = min(error / mass_above, highest - index)
        mass_above += mass
    return law_error, index_error


@allocating_subroutine
def _as_terms(law: Floats, own_bin: int, mixture_bins: np.ndarray) -> tuple[Floats, np.ndarray]:
    """Return a law's terms of the tallies, and their bins. Below its index, it is the mixture."""
    terms = np.empty((len(law), 3))
    bins_of_terms = np.empty(len(law), np.uint32)
    pooled = len(mixture_bins) - len(law)
    for atom in range(len(law)):
        terms[atom, VALUE] = law[atom, MASS] * law[atom, VALUE]
        terms[atom, MASS], terms[atom, MOMENT] = law[atom, MASS], law[atom, MOMENT]
        bins_of_terms[atom] = mixture_bins[pooled + atom] if atom else own_bin
    return terms, bins_of_terms
