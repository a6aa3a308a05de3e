"""Solve L x = b for a graph in memory: undirected, Eulerian, or any with strongly connected components."""

import numpy as np

from ..core.adjacency import Adjacency
from ..core.arrays import Array
from ..core.backend import like, to_host
from ..core.blocks import as_block
from ..core.components import Components
from ..core.rows import Csr
from ..core.segments import inverse
from ..errors import ConvergenceError, warn
from ..linalg.conditioning import ROUNDOFF, condition, weak_cut
from ..linalg.elimination import DENSE_STATES, TooLarge, rooted
from ..linalg.eulerian import eulerian_scale, irreducible_parts
from ..linalg.krylov.conjugate_gradient import conjugate_gradient
from ..linalg.krylov.gmres import gmres
from ..linalg.krylov.vectors import Iterated, dots
from ..linalg.preconditioners.multigrid import DENSE_VERTICES, Level, SparseLaplacian, multigrid
from ..sparsifiers.methods.balanced import Balanced

_SPARSIFIER_DEGREE = 32
_DENSE_DEGREE = 400  # from here on, a cycle on a sparsifier saves more than the sparsifier costs
_PLAIN_STEPS = 50
_MAX_STEPS = 2000
_REFINEMENTS = 6
_BLOCK = 16
_STIFF = 1e10  # from here on, rounding in the residual alone moves x by a part in a million
_SENSITIVE = 1e6  # from here on, the residual that rtol allows can show in x, so a small graph is eliminated too
_FORWARD_RTOL = 1e-6


class HeldSolver:
    """Vectors have shape (vectors, n)."""

    def __init__(self, graph: Adjacency, preconditioner: str, rng: np.random.Generator) -> None:
        self._graph = graph
        self._kind = preconditioner
        self._rng = rng
        self._stiffness = 1.0
        parts = irreducible_parts(graph, "solve")
        self._null = eulerian_scale(graph, parts, 1e-8) if graph.n else graph.xp.zeros(0)
        self._components = Components(parts.label, parts.count, graph.out_degree * self._null)
        self.parts = parts
        self.is_singular = graph.xp.ones(graph.n, bool)
        self._imbalance = graph.out_degree - graph.in_degree
        self._cycle: Level | None = None
        if preconditioner in ("multigrid", "sparsifier") or (preconditioner == "auto" and graph.n <= DENSE_VERTICES):
            self._build()

    def _build(self) -> None:
        graph = self._graph
        flows = Adjacency(graph.rows.scaled(by_row=self._null), True) if graph.directed else graph
        budget = _SPARSIFIER_DEGREE * graph.n // (1 if graph.directed else 2)
        dense = graph.m * (1 if graph.directed else 2) > _DENSE_DEGREE * graph.n
        if graph.m > budget and (self._kind == "sparsifier" or (self._kind == "auto" and dense)):
            sample = Balanced(flows, self._rng).sample(budget)
            flows = flows if sample is None else sample.graph
        self._cycle = multigrid(SparseLaplacian(flows.incoming, symmetric=not graph.directed))
        if graph.m:
            self._stiffness = condition(self._cycle, self._components, flows.out_degree)

    def _laplacian(self, x: Array) -> Array:
        if self._graph.directed:
            return self._graph.columns.differences(x) + self._imbalance * x
        return self._graph.laplacian_products(as_block(x))[0].T

    def _iterate(self, b: Array, rtol: float) -> Iterated:
        """The cycle solves for x / null, in which a directed system is Eulerian."""
        graph, components, cycle = self._graph, self._components, self._cycle
        weights = Csr.diagonal(inverse(graph.out_degree))

        def precondition(block: Array) -> Array:
            return weights.apply(block) if cycle is None else components.centre(cycle.relax(components.balance(block)))

        trying = cycle is None and self._kind == "auto"
        steps, block = _PLAIN_STEPS if trying else _MAX_STEPS, components.balance(as_block(b))
        if graph.directed:
            scale = 1.0 if cycle is None else self._null
            return gmres(
                self._laplacian, lambda r: scale * precondition(as_block(r)).T, block.T, rtol, steps, impatient=trying
            )
        x, reduction = conjugate_gradient(
            lambda x: graph.laplacian_products(x)[0], precondition, block, rtol, steps, through_cupyx=True
        )
        return Iterated(x.T, reduction)

    def _least_norm(self, x: Array) -> Array:
        return x - self._null * (self._components.totals(x * self._null) / self._components.totals(self._null**2))

    def _eliminated(self, b: Array) -> Array | None:
        """Sources and sinks are solved for apart, exactly. None if too much cancels when they are put together."""
        graph, xp = self._graph, self._graph.xp
        host = graph.outgoing.to("cpu")
        for size in (graph.out_degree * self._null, abs(b).max(axis=0)):
            roots = self._components.heaviest(size)
            free = b.copy()
            free[:, roots] = 0
            parts = to_host(as_block(xp.concatenate([xp.maximum(free, 0), xp.maximum(-free, 0)])))
            try:
                solved = like(rooted(host, to_host(roots)).solve(parts, transposed=True).T, b)
            except TooLarge:
                return None
            x = self._least_norm(solved[: len(b)] - solved[len(b) :])
            rounding = graph.n * ROUNDOFF * (solved[: len(b)] + solved[len(b) :]).max(axis=1)
            if bool((rounding <= _FORWARD_RTOL * abs(x).max(axis=1)).all()) and bool(xp.isfinite(x).all()):
                return x
        return None

    def _solved(self, b: Array, rtol: float) -> Array:
        x, failure = b, None
        if self._stiffness <= _STIFF:
            try:
                x = self._refined(b, rtol)
            except ConvergenceError as error:
                failure = error
        if self._stiffness <= _STIFF:  # refining may have built the cycle that tells
            if failure is not None:
                raise failure
            sensitive = self._stiffness > _SENSITIVE and self._graph.n <= DENSE_STATES
            return exact if sensitive and (exact := self._eliminated(b)) is not None else x
        if (exact := self._eliminated(b)) is not None:
            return exact
        cause = weak_cut(self._stiffness)
        try:
            x = self._refined(b, rtol)
        except ConvergenceError as error:
            raise ConvergenceError(f"{error}: {cause}") from None
        warn(f"the residual is small, but x may be far from the exact solution: {cause}")
        return x

    def _refined(self, b: Array, rtol: float) -> Array:
        xp, size = self._graph.xp, abs(b).max(axis=1, keepdims=True)
        b = b * inverse(size)
        x, residual, norms, reached = xp.zeros_like(b), b, xp.sqrt(dots(b, b)), 1.0
        for _ in range(_REFINEMENTS):
            correction, reduction = self._iterate(residual, 0.3 * rtol / max(reached, 100 * rtol))
            x = self._least_norm(x + correction)
            residual = b - self._laplacian(x)
            left, rounding = xp.sqrt(dots(residual, residual)), self._graph.degree * x
            previous, reached = reached, float((left * inverse(norms)).max())
            at_floor = reached > 0.25 * previous and bool(
                (left <= 1e-15 * xp.sqrt(dots(rounding, rounding)) + rtol * norms).all()
            )
            if reached <= rtol or (at_floor and self._stiffness <= _STIFF):
                return x * size
            if self._cycle is None and self._kind == "auto" and reduction > 0.3 * rtol / max(previous, 100 * rtol):
                self._build()
        raise ConvergenceError(f"the solver reached a relative residual of {reached:.1e}, not {rtol:.1e}")

    def solve(self, b: Array, rtol: float) -> Array:
        b = b - self._components.share * self._components.totals(b)
        with np.errstate(all="ignore"):
            return self._graph.xp.concatenate([self._solved(b[k : k + _BLOCK], rtol) for k in range(0, len(b), _BLOCK)])
