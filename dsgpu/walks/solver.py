"""Solve L x = b for undirected, Eulerian and general strongly connected graphs."""

from typing import Any

import numpy as np

from ..core.adjacency import Adjacency
from ..core.arrays import Array
from ..core.backend import as_array, as_block, generator, like, to_host
from ..core.components import Components
from ..core.placement import on_own_device
from ..core.rows import Csr
from ..core.segments import inverse
from ..core.validation import real_array
from ..errors import ConvergenceError, InputError, check_choice, check_fraction, warn
from ..graph import Graph, GraphLike, adjacency_of
from ..hints import ArrayLike, Floats, Seed
from ..linalg.conditioning import ROUNDOFF, stiffness, weak_cut
from ..linalg.elimination import DENSE_STATES, TooLarge, rooted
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
_STIFF = 1e10  # from here on, rounding in the residual alone moves x by a part in a million
_SENSITIVE = 1e6  # from here on, the residual that rtol allows can show in x, so a small graph is eliminated too
_FORWARD_RTOL = 1e-6


class LaplacianSolver:
    """Build once, then call with any number of right-hand sides: `solver(b)` is `solve(g, b)`.

    Parameters
    ----------
    g : graph
    preconditioner : {"auto", "diagonal", "multigrid", "sparsifier"}
        The last is multigrid on a sparsifier of the graph. "auto" starts with the diagonal, and builds one of the
        others only once that has proved slow.
    rng : int or numpy.random.Generator, optional
        For the sparsifier.
    """

    @on_own_device
    def __init__(self, g: GraphLike, *, preconditioner: str = "auto", rng: Seed = 0) -> None:
        check_choice("preconditioner", preconditioner, _PRECONDITIONERS)
        self._prepare(*adjacency_of(g).normalised(), preconditioner, generator(rng))

    @property
    def _anchor(self) -> Array:
        return self._graph.weight

    def __getstate__(self) -> dict[str, Any]:
        return {"version": 2, "graph": Graph(self._graph), "_unit": self._unit, "_kind": self._kind, "_rng": self._rng}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Version 1 held the whole setup, of which only the graph is taken."""
        if state.get("version", 1) > 2:
            raise InputError("this solver was pickled by a newer dsgpu: upgrade to open it")
        old = adjacency_of(state["graph"]) if "graph" in state else state["_graph"]
        graph = Adjacency(Csr(old.rows.indptr, old.dst, old.weight, old.n), old.directed)
        self._prepare(graph, state["_unit"], state["_kind"], state["_rng"])

    def _prepare(self, graph: Adjacency, unit: float, preconditioner: str, rng: np.random.Generator) -> None:
        self._graph, self._unit, self._kind, self._rng, self._stiffness = graph, unit, preconditioner, rng, 1.0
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
        if graph.m:
            self._stiffness = stiffness(self._cycle, self._components, flows.out_degree)

    def _laplacian(self, x: Array) -> Array:
        if self._graph.directed:
            return self._graph.columns.differences(x) + self._imbalance * x
        return self._graph.laplacian_products(as_block(x))[0].T

    def _iterate(self, b: Array, rtol: float) -> Solution:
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
        return Solution(x.T, reduction)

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

    @on_own_device
    def __call__(self, b: ArrayLike, *, rtol: float = 1e-8) -> Floats:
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
        block = block - components.share * sums
        with np.errstate(all="ignore"):
            x = xp.concatenate([self._solved(block[k : k + _BLOCK], rtol) for k in range(0, len(block), _BLOCK)])
        return x.T.reshape(b.shape) / self._unit


@on_own_device
def solve(g: GraphLike, b: ArrayLike, *, rtol: float = 1e-8) -> Floats:
    """The x of least norm with L x = b, where L = D_out - A^T. `LaplacianSolver` keeps the setup between calls.

    Parameters
    ----------
    g : graph
        Each component must be strongly connected.
    b : array of shape (n,) or (n, count)
        It must sum to 0 on each component.
    rtol : float
        It stops when |b - L x| <= rtol |b|, or when the residual is down to the rounding of x itself.

    Returns
    -------
    array shaped as b
        There is a warning if deep wells make it sensitive to the rounding of b.

    Examples
    --------
    >>> from dsgpu import generators
    >>> solve(generators.grid(2), [1.0, -1.0]).tolist()
    [0.5, -0.5]
    """
    return LaplacianSolver(g)(b, rtol=rtol)
