"""Solve L x = b for undirected, Eulerian and general strongly connected graphs."""

from typing import Any

import numpy as np

from ..core.adjacency import Adjacency
from ..core.backend import Array, as_array, generator, like
from ..core.components import Components
from ..core.rows import inverse
from ..core.validation import real_array
from ..errors import ConvergenceError, InputError, check_choice, check_fraction
from ..graph import adjacency_of
from ..linalg.eulerian import eulerian_scale, irreducible_parts
from ..linalg.krylov import Solution, conjugate_gradient, dots, gmres
from ..linalg.multigrid import DENSE_VERTICES, Level, Operator, multigrid
from ..sparsifiers.methods.balanced import Balanced

_PRECONDITIONERS = ("auto", "diagonal", "multigrid", "sparsifier")
_SPARSIFIER_DEGREE = 32
_DENSE_DEGREE = 400  # from here on, a cycle on a sparsifier saves more than the sparsifier costs
_PLAIN_STEPS = 50
_MAX_STEPS = 2000
_REFINEMENTS = 6
_BLOCK = 16


class LaplacianSolver:
    """Build once, then call with any number of right-hand sides: `solver(b)` is `solve(g, b)`.

    `preconditioner` is "diagonal", "multigrid", or "sparsifier": multigrid on a sparsifier of the graph, drawn with
    `rng`. "auto" starts with the diagonal, and builds one of the others only once that has proved slow.
    """

    def __init__(self, g: Any, *, preconditioner: str = "auto", rng: Any = 0) -> None:
        check_choice("preconditioner", preconditioner, _PRECONDITIONERS)
        self._graph, self._unit = adjacency_of(g).normalised()
        graph, self._kind, self._rng = self._graph, preconditioner, generator(rng)
        parts = irreducible_parts(graph, "solve")
        self._null = eulerian_scale(graph, parts, 1e-8) if graph.n else graph.xp.zeros(0)
        self._components = Components(parts.label, parts.count, graph.out_degree * self._null)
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
        self._cycle = multigrid(Operator(flows.incoming, symmetric=not graph.directed))

    def _laplacian(self, x: Array) -> Array:
        if self._graph.directed:
            return self._graph.columns.differences(x) + self._imbalance * x
        return self._graph.laplacian_products(x)[0]

    def _iterate(self, b: Array, rtol: float) -> Solution:
        """The cycle solves for x / null, in which a directed system is Eulerian."""
        graph, components, cycle = self._graph, self._components, self._cycle
        scale = self._null if graph.directed else 1.0
        weights = inverse(graph.out_degree)

        def precondition(residual: Array) -> Array:
            if cycle is None:
                return weights * residual
            return scale * components.centre(cycle.apply(components.balance(residual)))

        trying = cycle is None and self._kind == "auto"
        steps = _PLAIN_STEPS if trying else _MAX_STEPS
        if not graph.directed:
            return conjugate_gradient(self._laplacian, precondition, b, rtol, steps)
        return gmres(self._laplacian, precondition, b, rtol, steps, impatient=trying)

    def _refined(self, b: Array, rtol: float) -> Array:
        xp, size = self._graph.xp, abs(b).max(axis=1, keepdims=True)
        b = b * inverse(size)
        x, residual, norms, reached = xp.zeros_like(b), b, xp.sqrt(dots(b, b)), 1.0
        for _ in range(_REFINEMENTS):
            correction, reduction = self._iterate(
                self._components.balance(residual), 0.3 * rtol / max(reached, 100 * rtol)
            )
            x += correction
            x -= self._null * (self._components.totals(x * self._null) / self._components.totals(self._null**2))
            residual = b - self._laplacian(x)
            left, rounding = xp.sqrt(dots(residual, residual)), self._graph.degree * x
            previous, reached = reached, float((left * inverse(norms)).max())
            at_floor = reached > 0.25 * previous and bool(
                (left <= 1e-15 * xp.sqrt(dots(rounding, rounding)) + rtol * norms).all()
            )
            if reached <= rtol or at_floor:
                return x * size
            if self._cycle is None and self._kind == "auto" and reduction > 0.3 * rtol / max(previous, 100 * rtol):
                self._build()
        raise ConvergenceError(f"the solver reached a relative residual of {reached:.1e}, not {rtol:.1e}")

    def __call__(self, b: Any, *, rtol: float = 1e-8) -> Array:
        graph, rtol, given = self._graph, check_fraction("rtol", rtol), as_array(b, "b")
        b = like(real_array(given, "b"), graph.weight)
        if b.ndim not in (1, 2) or len(b) != graph.n:
            raise InputError(f"b must have shape ({graph.n},) or ({graph.n}, count), not {b.shape}")
        if b.size == 0:
            return b
        xp, components = graph.xp, self._components
        block = xp.ascontiguousarray(b.reshape(graph.n, -1).T)
        precision = max(1e-9, 8 * float(np.finfo(given.dtype).eps) if given.dtype.kind == "f" else 0)
        sums = components.totals(block)
        outside = abs(sums) > precision * components.totals(abs(block))
        if bool(outside.any()):
            raise InputError(
                f"b is outside the range of L: it must sum to 0 on each connected component, but on one it sums to "
                f"{float(sums[outside][0]):.6g}. Subtract each component's mean"
            )
        block = components.balance(block)
        x = xp.concatenate([self._refined(block[k : k + _BLOCK], rtol) for k in range(0, len(block), _BLOCK)])
        return x.T.reshape(b.shape) / self._unit


def solve(g: Any, b: Any, *, rtol: float = 1e-8) -> Array:
    """The x of least norm with L x = b, where L = D_out - A^T. `b` has shape (n,) or (n, count).

    It stops when |b - L x| <= rtol |b|, or when the residual is down to the rounding of x itself. b must sum to 0 on
    each component, and each component must be strongly connected. `LaplacianSolver` keeps the setup between calls.

    >>> from dsgpu import generators
    >>> solve(generators.grid(2), [1.0, -1.0]).tolist()
    [0.5, -0.5]
    """
    return LaplacianSolver(g)(b, rtol=rtol)
