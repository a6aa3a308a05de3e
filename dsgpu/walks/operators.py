"""Graphs as the linear operators of SciPy and cupyx."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.arrays import Array, Floats
from ..core.backend import cupyx, like, namespace, on_host
from ..core.placement import on_own_device
from ..implicit.graph import AnyGraph
from ..implicit.opening import open_graph

BlockMap = Callable[[Floats], Floats]


def linear_operator(n: int, anchor: Array, product: BlockMap, transposed: BlockMap | None) -> Any:
    """On the device of `anchor`."""
    import scipy.sparse.linalg

    xp = namespace(anchor)

    def wrapped(function: BlockMap) -> Callable[[Array], Array]:
        @on_own_device
        def apply(anchor: Array, x: Array) -> Array:
            if x.dtype.kind == "c":
                return apply(anchor, x.real) + 1j * apply(anchor, x.imag)
            block = xp.array(like(x, anchor), np.float64, order="C").reshape(n, -1)
            return function(block).reshape(x.shape)

        return lambda x: apply(anchor, x)

    maps = {"matvec": wrapped(product), "matmat": wrapped(product)}
    if transposed is not None:
        maps |= {"rmatvec": wrapped(transposed), "rmatmat": wrapped(transposed)}
    linalg = scipy.sparse.linalg if on_host(anchor) else cupyx("scipy.sparse.linalg")
    return linalg.LinearOperator((n, n), dtype=np.float64, **maps)


@on_own_device
def laplacian(g: AnyGraph) -> Any:
    """L = D_out - A^T as a LinearOperator: SciPy's, or cupyx's on a GPU. Self-loops cancel.

    Parameters
    ----------
    g : graph
        It may be implicit. Each product then takes one sweep, however many columns it has.

    See Also
    --------
    dsgpu.LaplacianSolver : Many solves with one set-up.
    dsgpu.solve : One solve of a Laplacian system.

    Examples
    --------
    >>> from dsgpu import generators
    >>> (laplacian(generators.grid(3)) @ [1.0, 0.0, 0.0]).tolist()
    [1.0, -1.0, 0.0]
    """
    opened = open_graph(g, outlives_call=True)
    graph = opened.operator

    def transposed(x: Floats) -> Floats:
        return opened.to_user(graph.differences(x))

    def product(x: Floats) -> Floats:
        return opened.to_user(graph.out_degree[:, None] * x - graph.product(x, transposed=True))

    return linear_operator(opened.n, opened.anchor, product if graph.directed else transposed, transposed)
