"""The pair of matrices that the certificate works on, U and E = L_H - L_G, with a preconditioner for U.

Rounding is counted as an `allowance`, taken off the bound and off the estimate. It grows with the graph's condition,
and with what H leaves unbalanced across weak cuts. Where it is too large, `Unresolvable` says why.
"""

import math
from abc import ABC, abstractmethod

from dsgpu_kernels import blocks

from ..core.adjacency import Adjacency, exact_shifts
from ..core.arrays import Floats, Indices
from ..core.backend import to_host
from ..core.blocks import empty_block
from ..core.components import Components, weak_components
from ..core.float32_products import Float32Products
from ..core.operator import GraphOperator
from ..core.progress import log_route
from ..core.rounding import rounding_of_degrees, rounding_of_differences
from ..core.segments import inverse
from ..errors import ConvergenceError
from ..linalg.conditioning import condition, weak_cut
from ..linalg.preconditioners import chebyshev
from ..linalg.preconditioners.cliques import cycle_for
from ..linalg.preconditioners.multigrid import Diagonal, Level, SparseLaplacian

NEGLIGIBLE_ALLOWANCE = 1e-9  # rounding below this is not worth a second look at the degrees or at the estimate
LARGEST_ALLOWANCE = 1e-3  # beyond this, an estimate of rounding is not to be trusted
DRIFT_SAFETY = 4  # the drift's energy comes from one cycle, which may fall short of a solve


class Unresolvable(ConvergenceError):
    """Rounding is too large on this graph for any bound to be trusted."""


class Unbalanced(Unresolvable):
    """H changes the net flow across a weak cut, so its error is infinite."""


class Pencil(ABC):
    """In some coordinates, of which there is one for each vertex."""

    diagonal: Floats  # the preconditioner's inverse M is at most `equivalence` times this
    equivalence: float
    condition: float  # see `conditioning`
    allowance: float
    by_choice: float = 0.0  # the part of the allowance that buys quicker products

    @abstractmethod
    def images(self, z: Floats) -> tuple[Floats, Floats]:
        """As `blocks.images`."""

    @abstractmethod
    def precondition(self, residual: Floats, out: Floats) -> Floats: ...

    @abstractmethod
    def balance(self, currents: Floats) -> Floats:
        """Project on the range of U."""

    @abstractmethod
    def spread(self) -> float:
        """An estimate of the most that sum(degree x^2) can be, at unit energy and with x = 0 at a heaviest vertex."""

    def potentials(self, z: Floats) -> Floats:
        """Rows whose differences are the drops along edges. The first n are the vertices' own potentials."""
        return z

    def ends(self, graph: Adjacency) -> tuple[Indices, Indices]:
        """The rows of `potentials` at each edge's ends."""
        return graph.src, graph.dst


def energy_and_change(g: GraphOperator, h: GraphOperator, z: Floats, drift: Floats) -> tuple[Floats, Floats]:
    energy = empty_block(z, *z.shape)
    change = empty_block(z, *z.shape)
    blocks.images(len(z), z, *g.laplacian_products(z), *h.laplacian_products(z), drift, energy, change)
    return energy, change


class VertexPencil(Pencil):
    """In the vertices' own potentials. `support` is a graph with G's components and about its spectrum.

    `allowed` is the allowance that may be spent on lower precision.
    """

    def __init__(
        self, g: GraphOperator, h: Adjacency, support: Adjacency, *, jacobi: bool, allowed: float = 0.0
    ) -> None:
        self._h: GraphOperator = h
        self._cycle: Level | Diagonal
        if jacobi:
            self.diagonal = support.degree
            self._cycle = Diagonal(inverse(self.diagonal))
        else:
            operator = SparseLaplacian(support.symmetric(), symmetric=True)
            self.diagonal = operator.diagonal
            self._cycle = cycle_for(operator, g.cliques)
        self._product = operator.product if g.costly_sweeps and not jacobi else None
        self.equivalence = self._cycle.equivalence / (1 if self._product is None else chebyshev.LEAST)
        self._components = Components(*weak_components(support.rows), self.diagonal)
        self.condition = condition(self._cycle, self._components, self.diagonal)
        self.allowance = rounding_of_differences(self.condition)
        if not self.allowance <= LARGEST_ALLOWANCE:
            raise Unresolvable(weak_cut(self.condition))
        self._g, of_g = g.approximation(self.condition, allowed)
        self._drift = h.xp.zeros(0)
        if g.directed:
            self._drift, rounding = self._drift_and_its_rounding()
            self.allowance += self._ambiguity(rounding) + rounding
        if not self.allowance <= LARGEST_ALLOWANCE:
            raise Unresolvable(weak_cut(self.condition))
        self._h, of_h = h.approximation(self.condition, allowed - of_g)
        self.by_choice = of_g + of_h
        self.allowance += self.by_choice
        log_route("certificate by the diagonal" if jacobi else "certificate by multigrid")
        if isinstance(self._g, Float32Products) or isinstance(self._h, Float32Products):
            log_route("float32 products")

    def _drift_and_its_rounding(self) -> tuple[Floats, float]:
        """What H adds to each out-degree minus in-degree. Across weak cuts, that needs twice the precision."""
        g = self._g
        h = self._h
        rounding = rounding_of_degrees(self.condition)
        if rounding > NEGLIGIBLE_ALLOWANCE:
            shift = exact_shifts(g.degree + h.degree)
            exact = g.split_degrees(shift, shift)
            if exact is not None:
                out, into = h.whole().split_degrees(shift, shift)
                leading, rest = (out - exact[0]) - (into - exact[1])
                return leading + rest, 0.0
        return (h.out_degree - g.out_degree) - (h.in_degree - g.in_degree), rounding

    def _ambiguity(self, rounding: float) -> float:
        """The drift is not quite 0, so the error depends a little on where the potentials' 0 is put."""
        xp = self._h.xp
        components = self._components
        currents = xp.zeros((self._g.n, 2))
        currents[:, 0] = self._drift
        currents[components.heaviest(self.diagonal), 1] = 1
        currents = components.balance(currents)
        potentials = components.centre(self._cycle.relax(currents))
        of_drift, of_ground = abs(components.totals(currents * potentials)).T
        crossing, product = to_host(xp.stack([abs(potentials[:, 0]).max(), (of_drift * of_ground).max()]))
        if crossing > LARGEST_ALLOWANCE + DRIFT_SAFETY * rounding and rounding < LARGEST_ALLOWANCE:
            raise Unbalanced("the second graph changes the net flow across a weak cut")
        return DRIFT_SAFETY * math.sqrt(product)

    def spread(self) -> float:
        """The condition is that for a mean of 0. Moving the 0 to a vertex adds the volume times its resistance."""
        components = self._components
        currents = self._h.xp.zeros((self._g.n, 1))
        currents[components.heaviest(self.diagonal)] = 1
        currents = components.balance(currents)
        resistance = abs(components.totals((currents * components.centre(self._cycle.relax(currents)))[:, 0]))
        return self.condition + float((resistance * components.totals(self.diagonal)).max())

    def images(self, z: Floats) -> tuple[Floats, Floats]:
        return energy_and_change(self._g, self._h, z, self._drift)

    def precondition(self, residual: Floats, out: Floats) -> Floats:
        if isinstance(self._cycle, Diagonal):  # it takes balanced currents to centred potentials
            return self._cycle.relax(residual, out=out)
        if self._product is None:
            return self._components.centre(self._cycle.relax(residual), out=out)
        return self._components.centre(chebyshev.accelerated(self._centred_cycle, self._product, residual), out=out)

    def _centred_cycle(self, currents: Floats) -> Floats:
        return self._components.centre(self._cycle.relax(self.balance(currents)))

    def balance(self, currents: Floats) -> Floats:
        return self._components.balance(currents)
