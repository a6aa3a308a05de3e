"""`solve` and `LaplacianSolver`: check the arguments, and hand them to the solver that suits the graph."""

from typing import Any

import numpy as np

from ..core.adjacency import Adjacency
from ..core.arrays import Array
from ..core.backend import generator, like, namespace
from ..core.blocks import as_block
from ..core.by_label import by_label
from ..core.components import Components
from ..core.operator import GraphOperator
from ..core.placement import on_own_device, portable
from ..core.rows import Csr
from ..core.validation import numbers_in, real_array
from ..errors import InputError, check_choice, check_fraction
from ..graph import Graph, adjacency_of
from ..hints import ArrayLike, Floats, Seed
from ..implicit.graph import AnyGraph, ImplicitGraph
from ..implicit.kinds.matrix import Matrix
from ..implicit.opening import open_graph
from ..solvers.singular import Pseudoinverse
from .operators import linear_operator
from .supports import support_of

_PRECONDITIONERS = ("auto", "diagonal", "multigrid", "sparsifier")
_PICKLE_VERSION = 3  # only a solver with a shift needs it, and the others are stored as version 2
_LEAST_IMBALANCE = 1e-9  # of the size of b: a smaller sum is taken for rounding
_MOST_IMBALANCE = 1e-3  # and a larger one never is
_ROUNDINGS = 4  # of a mean, in its last bit


def _checked_shift(shift: Any, g: Graph | ImplicitGraph) -> Floats | None:
    """None if it is 0 everywhere."""
    if shift is None:
        return None
    given = like(real_array(by_label(shift, g.n, g.labels, "shift"), "shift"), g._anchor)
    if given.shape not in ((), (g.n,)):
        raise InputError(f"shift must be a number or have shape ({g.n},), not {given.shape}")
    if bool((given < 0).any()):
        raise InputError(f"shift must not be negative, but it holds {float(given.min()):g}")
    return given + namespace(given).zeros(g.n) if bool(given.any()) else None


def _checked_vectors(b: Any, n: int, model: Array) -> Floats:
    checked = like(real_array(b, "b"), model)
    if checked.ndim not in (1, 2) or len(checked) != n:
        raise InputError(f"b must have shape ({n},) or ({n}, count), not {checked.shape}")
    return checked


def _cancelled(vectors: Floats, parts: Components) -> Floats:
    """What subtracting a large mean may leave of a sum. The entries then end in zero bits, which show how large."""
    xp = namespace(vectors)
    fraction, exponent = xp.frexp(vectors)
    bits = (abs(fraction) * 2.0**53).astype(np.int64)
    last_bit = xp.where(bits > 0, xp.ldexp((bits & -bits).astype(np.float64), exponent - 53), np.inf).min(axis=0)
    return parts.totals(xp.ones(vectors.shape)) * xp.where(last_bit < _MOST_IMBALANCE, _ROUNDINGS * last_bit, 0.0)


def _check_range(vectors: Floats, dtype: np.dtype, parts: Components, is_singular: Array) -> None:
    precision = max(_LEAST_IMBALANCE, 8 * float(np.finfo(dtype).eps) if dtype.kind == "f" else 0)
    sums = parts.totals(vectors) * is_singular[:, None]
    sizes = parts.totals(abs(vectors))
    outside = abs(sums) > precision * sizes
    if bool(outside.any()):
        outside &= ~((abs(sums) <= _cancelled(vectors, parts)) & (abs(sums) <= _MOST_IMBALANCE * sizes))
    if bool(outside.any()):
        raise InputError(
            f"b is outside the range of L: it must sum to 0 on each connected component, but on one it sums to "
            f"{float(sums[outside][0]):.6g}. Subtract each component's mean"
        )


class LaplacianSolver:
    """Build once, then call with any number of right-hand sides: `solver(b)` is `solve(g, b, shift=shift)`.

    Parameters
    ----------
    g : graph
        It may be implicit.
    preconditioner : {"auto", "diagonal", "multigrid", "sparsifier"}
        The last is multigrid on a sparsifier of the graph. "auto" starts with the diagonal, and takes one of the
        others, or exact elimination, only once that has proved slow. On an implicit graph, "multigrid" means the last
        too.
    rng : int or numpy.random.Generator, optional
        For the sparsifier.
    shift : float or array of shape (n,), optional
        As in `solve`.

    See Also
    --------
    dsgpu.solve : One solve of a Laplacian system.
    dsgpu.laplacian : The Laplacian as a linear operator.

    References
    ----------
    Livne and Brandt, "Lean algebraic multigrid (LAMG): fast graph Laplacian linear solver", 2012.

    Grassmann, Taksar and Heyman, "Regenerative analysis and steady state distributions for Markov chains", 1985.

    Examples
    --------
    >>> from dsgpu import generators
    >>> solver = LaplacianSolver(generators.grid(2))
    >>> solver([2.0, -2.0]).tolist()
    [1.0, -1.0]
    """

    @on_own_device
    def __init__(
        self, g: AnyGraph, *, preconditioner: str = "auto", rng: Seed = 0, shift: ArrayLike | None = None
    ) -> None:
        check_choice("preconditioner", preconditioner, _PRECONDITIONERS)
        opened = open_graph(g, outlives_call=True)
        checked = _checked_shift(shift, opened.owner)
        random = generator(rng)
        self._labels = opened.owner.labels
        self._prepare(
            opened.operator, opened.unit, preconditioner, random, None if checked is None else opened.from_user(checked)
        )

    def _prepare(
        self, graph: GraphOperator, unit: float, kind: str, rng: np.random.Generator, shift: Floats | None
    ) -> None:
        self._graph = graph
        self._unit = unit
        self._kind = kind
        self._rng = rng
        self._shift = shift
        self._anchor = graph.xp.zeros(1)
        self._inverse = Pseudoinverse(support_of(graph, rng), graph.xp.zeros(graph.n) if shift is None else shift, kind)

    def __getstate__(self) -> dict[str, Any]:
        if not (self._graph.is_explicit or isinstance(self._graph, Matrix)):
            raise InputError("the solver of an implicit graph is not stored: pickle what the graph was built from")
        graph = Graph(self._graph.whole(), self._labels)
        state = {"version": 2, "graph": graph, "_unit": self._unit, "_kind": self._kind, "_rng": self._rng}
        return state if self._shift is None else state | portable({"version": _PICKLE_VERSION, "shift": self._shift})

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Version 1 held the whole setup, of which only the graph is taken."""
        if state.get("version", 1) > _PICKLE_VERSION:
            raise InputError("this solver was pickled by a newer dsgpu: upgrade to open it")
        old = adjacency_of(state["graph"]) if "graph" in state else state["_graph"]
        graph = Adjacency(Csr(old.rows.indptr, old.dst, old.weight, old.n), old.directed)
        self._labels = state["graph"].labels if "graph" in state else None
        self._prepare(graph, state["_unit"], state["_kind"], state["_rng"], state.get("shift"))

    @on_own_device
    def __call__(self, b: ArrayLike, *, rtol: float = 1e-8) -> Floats:
        rtol = check_fraction("rtol", rtol)
        given = numbers_in(by_label(b, self._graph.n, self._labels, "b"), "b")
        checked = _checked_vectors(given, self._graph.n, self._anchor)
        if checked.size == 0:
            return checked
        block = as_block(checked)
        _check_range(block, given.dtype, self._inverse.parts, self._inverse.is_singular)
        return self._inverse.solve(block, rtol).reshape(checked.shape) / self._unit

    @on_own_device
    def aspreconditioner(self) -> Any:
        """A SciPy or cupyx LinearOperator near the inverse of L + diag(shift), for the `M` of their `cg` or `gmres`.

        It is fixed and linear, and symmetric for an undirected graph. It works on the sparsifier, and reads nothing of
        the graph.
        """
        _ = self._inverse.cycles  # built now, so that the map itself takes no sweep

        def inverse(block: Floats) -> Floats:
            return self._inverse.precondition(block) / self._unit

        return linear_operator(self._graph.n, self._anchor, inverse, None if self._graph.directed else inverse)


@on_own_device
def solve(g: AnyGraph, b: ArrayLike, *, rtol: float = 1e-8, shift: ArrayLike | None = None) -> Floats:
    """The x of least norm with L x = b, where L = D_out - A^T. `LaplacianSolver` keeps the setup between calls.

    Parameters
    ----------
    g : graph
        It may be implicit. Each component without a shift must be strongly connected.
    b : array of shape (n,) or (n, count)
        It must sum to 0 on each component without a shift.
    rtol : float
        It stops when `|b - L x| <= rtol |b|`, or when the residual is down to the rounding of x itself.
    shift : float or array of shape (n,), optional
        Solve (L + diag(shift)) x = b instead. No entry may be negative.

    Returns
    -------
    array shaped as b
        There is a warning if deep wells make it sensitive to the rounding of b, or make its entries so large that
        float64 cannot hold their differences.

    See Also
    --------
    dsgpu.LaplacianSolver : Many solves with one set-up.
    dsgpu.interpolate : Harmonic values, from those given at some vertices.

    References
    ----------
    Livne and Brandt, "Lean algebraic multigrid (LAMG): fast graph Laplacian linear solver", 2012.

    Examples
    --------
    >>> from dsgpu import generators
    >>> solve(generators.grid(2), [1.0, -1.0]).tolist()
    [0.5, -0.5]
    """
    owner = open_graph(g).owner
    # What can be checked without the graph is checked before any sweep.
    check_fraction("rtol", rtol)
    given = numbers_in(by_label(b, owner.n, owner.labels, "b"), "b")
    checked = _checked_vectors(given, owner.n, owner._anchor)
    shift = _checked_shift(shift, owner)
    if shift is None and checked.size:
        xp = namespace(checked)
        _check_range(as_block(checked), given.dtype, Components.one(xp.ones(owner.n)), xp.ones(1, bool))
    return LaplacianSolver(owner, shift=shift)(given, rtol=rtol)
