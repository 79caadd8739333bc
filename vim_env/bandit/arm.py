"""One arm, whose reward in state x is s × slope(x) + intercept(x) for any number s."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from vim_env.bandit import acyclic, cyclic
from vim_env.bandit.atoms import Graph, LawTable
from vim_env.bandit.indices import as_graph, require_dense_size
from vim_env.bandit.laws import SurrogateLaw
from vim_env.base.arrays import Bools, Floats, Ints

_LARGEST_CYCLIC_ARM = 2_000  # States. Its table takes 24 n² bytes, and n³ steps to make.


@dataclass(frozen=True, eq=False)
class Arm:
    """The arm starts in state 0. A free arm's states fall into groups, with an s for each."""

    transitions: sparse.csr_array
    slope: Floats
    intercept: Floats
    signed: bool  # Whether s can be negative.
    group: Ints  # By state, from 0: which of the arm's numbers s holds there.
    discount: float

    @property
    def size(self) -> int:
        return len(self.slope)

    @property
    def free(self) -> bool:
        return bool(self.group.any())

    @cached_property
    def is_shifted(self) -> bool:
        """Whether s adds the same to every reward, and so to every index."""
        return bool(np.ptp(self.slope) == 0) and not self.free

    @cached_property
    def is_scaled(self) -> bool:
        """Whether s multiplies every reward by the same positive number, but for a constant."""
        if self.is_shifted or self.signed or self.free:
            return False
        return bool(np.ptp(self.intercept) == 0)

    @property
    def needs_tabulating(self) -> bool:
        """Whether a single s decides its laws, but changes their shape."""
        return not (self.is_shifted or self.is_scaled or self.free)

    @cached_property
    def graph(self) -> Graph:
        return as_graph(self.transitions)

    @cached_property
    def order(self) -> Ints:
        """The states with successors first. If there is a cycle, some are missing."""
        order = acyclic.backward_order(self.graph)
        if len(order) < self.size:
            require_dense_size(self.size, _LARGEST_CYCLIC_ARM)
        return order

    @property
    def has_cycles(self) -> bool:
        return len(self.order) < self.size

    @property
    def work(self) -> float:
        """Roughly how many nanoseconds it takes to solve the chain once."""
        if self.has_cycles:
            return self.size**3 / 2
        return self.transitions.nnz * min(self.size, acyclic.EXACT_UP_TO) / 3

    def laws(self, rewards: Floats, whole: Bools | None = None) -> LawTable:
        """Solve the chain for these rewards. A state that is not `whole` keeps only its index."""
        whole = np.ones(self.size, np.bool_) if whole is None else whole
        if self.has_cycles:
            return cyclic.law_table(self.graph, rewards, self.slope, self.discount, whole)
        return acyclic.law_table(self.graph, self.order, rewards, self.slope, self.discount, whole)

    def laws_at(self, s: float, whole: Bools | None = None) -> LawTable:
        return self.laws(s * self.slope + self.intercept, whole)

    def law_at(self, s: float, state: int) -> tuple[SurrogateLaw, float, float]:
        """Solve the chain for one state's law. Return it, its error and its index's error."""
        if self.has_cycles:
            rewards = s * self.slope + self.intercept
            atoms = cyclic.state_law(self.graph, rewards, self.slope, self.discount, state)
            return SurrogateLaw.of_atoms(atoms), 0.0, 0.0
        table = self.laws_at(s, np.arange(self.size) == state)
        law = SurrogateLaw.of_atoms(table.atoms[slice(*table.spans[state])])
        return law, float(table.law_error[state]), float(table.index_error[state])
