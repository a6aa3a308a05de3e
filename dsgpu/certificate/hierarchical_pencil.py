"""The certificate's matrices in the hierarchical basis, for any range of weights."""

import math

from ..core.adjacency import Adjacency, exact_shifts
from ..core.arrays import Floats, Indices
from ..core.backend import to_host
from ..core.exact_sums import is_balanced_alike
from ..core.operator import GraphOperator
from ..core.rounding import rounding_of_differences
from ..core.scales import has_high_contrast
from ..linalg.conditioning import weak_cut
from ..linalg.preconditioners.hierarchical_basis import HierarchicalBasis
from ..linalg.resistance import random_currents
from .pencil import LARGEST_ALLOWANCE, Pencil, Unbalanced, Unresolvable, VertexPencil, energy_and_change

_PROBES = 4


class HierarchicalPencil(Pencil):
    """Digraphs must be in memory, and give each vertex exactly the same out-degree minus in-degree."""

    def __init__(self, g: GraphOperator, h: Adjacency, support: Adjacency, allowed: float = 0.0) -> None:
        self._xp = h.xp
        self._degree = support.degree
        self._basis = basis = HierarchicalBasis(support, cliques=g.cliques)
        g, self.by_choice = g.approximation(math.inf, allowed)
        self._g = g.layered(basis.levels)
        self._h = basis.layered if h is support else h.layered(basis.levels)
        self.diagonal = basis.diagonal
        self.equivalence = basis.equivalence
        potentials = self._random_potentials()
        self.condition = float(to_host((basis.layered.degree[:, None] * potentials * potentials).sum(axis=0)).max())
        self.allowance = rounding_of_differences(self.condition) if self.condition < math.inf else math.inf
        if not self.allowance <= LARGEST_ALLOWANCE:
            raise Unresolvable(weak_cut(self.condition))
        self.allowance += self.by_choice
        self._drift = self._level_drifts() if g.directed else h.xp.zeros(0)

    def _random_potentials(self) -> Floats:
        """At the copies, with about the inverse of U as their covariance."""
        basis = self._basis
        currents = basis.currents(random_currents(basis.layered.symmetric(), _PROBES, 0))
        return basis.potentials(basis.precondition(currents))

    def spread(self) -> float:
        """The last level has the potentials themselves, from each component's heaviest vertex."""
        own = self._random_potentials()[-len(self._degree) :]
        return float(to_host((self._degree[:, None] * own * own).sum(axis=0)).max())

    def _level_drifts(self) -> Floats:
        """What H adds to each copy's out-degree minus in-degree. A vertex's copies add up to 0."""
        shift = exact_shifts(self._g.degree + self._h.degree)
        exact = self._g.split_degrees(shift, shift)
        assert exact is not None
        out, into = self._h.split_degrees(shift, shift)
        leading, rest = (out - exact[0]) - (into - exact[1])
        return leading + rest

    def _across_levels(self, z: Floats, potentials: Floats) -> Floats:
        """What E has beyond the sum of its levels, for each pair of columns (x, y).

        y^T E x sums x[u] (y[u] - y[v]) over the arcs, and the copies' potentials leave out of x[u] the steps of later
        levels. Each such step meets the drift of all the levels before it, which is minus that of the others.
        """
        xp = self._xp
        count = self._basis.levels.depth
        onward = self._drift.reshape(count, -1).copy()
        for level in reversed(range(count - 1)):
            onward[level] += onward[level + 1]
        n = onward.shape[1]
        earlier_drift = -onward.reshape(-1, 1)[n:]
        at_copies, at_steps = xp.zeros((2, *potentials.shape))
        at_copies[:-n, 1::2] = earlier_drift * self._basis.steps(z)[n:, ::2]
        at_steps[n:, ::2] = earlier_drift * potentials[:-n, 1::2]
        return self._basis.currents(at_copies) + self._basis.from_steps(at_steps)

    def images(self, z: Floats) -> tuple[Floats, Floats]:
        potentials = self._basis.potentials(z)
        energy, change = map(self._basis.currents, energy_and_change(self._g, self._h, potentials, self._drift))
        if self._g.directed:
            change += self._across_levels(z, potentials)
        return energy, change

    def precondition(self, residual: Floats, out: Floats) -> Floats:
        return self._basis.precondition(residual, out)

    def balance(self, currents: Floats) -> Floats:
        return currents  # each component is grounded

    def potentials(self, z: Floats) -> Floats:
        return self._basis.potentials(z)

    def ends(self, graph: Adjacency) -> tuple[Indices, Indices]:
        return self._basis.levels.copies(graph.src, graph.dst)


def pencil_for(g: GraphOperator, h: Adjacency, support: Adjacency, *, jacobi: bool, allowed: float = 0.0) -> Pencil:
    """In the vertices' own potentials wherever those will do, since that is cheaper."""
    if not has_high_contrast(support):
        return VertexPencil(g, h, support, jacobi=jacobi, allowed=allowed)
    if not g.directed:
        return HierarchicalPencil(g, h, support, allowed)
    if isinstance(g, Adjacency) and is_balanced_alike(g, h):
        return HierarchicalPencil(g, h, support)
    try:
        return VertexPencil(g, h, support, jacobi=False)  # which counts a drift of the size of rounding, while it can
    except Unbalanced:
        raise
    except Unresolvable:
        if not isinstance(g, Adjacency):
            return pencil_for(g.whole(), h, support, jacobi=False)
        raise Unbalanced(
            "the second graph changes a vertex's out-degree minus in-degree, if only by rounding, and that outweighs "
            "a very weak cut"
        ) from None
