"""Make each row of some eigenvectors right by its own size.

An eigensolver's residual is small in the 2-norm, which says nothing of a vertex whose degree is 1e-20 of the others'.
In the walk's own terms, u = y / sqrt(degree), every vertex obeys (1 - value) u = P u at the same scale. So the heavy
rows are held, and those equations are solved for the light ones.
"""

import numpy as np

from ..core.arrays import Floats
from ..core.operator import GraphOperator, padded_products
from ..errors import warn
from .krylov.gmres import gmres

_LIGHT = 1e-4  # of a typical row's squared length: a row above this is far longer than any residual
_RTOL = 1e-6  # of a row's length
_ROUNDS = 6  # each starts from better lengths
_STEPS = 80


def with_light_rows(graph: GraphOperator, values: Floats, vectors: Floats) -> Floats:
    """For eigenpairs of the normalised Laplacian, among them the constant ones of the components."""
    xp = graph.xp
    squares = (vectors * vectors).sum(axis=1)
    light = xp.flatnonzero((squares < _LIGHT * xp.median(squares)) | (graph.degree < _LIGHT * graph.degree.max()))
    light = light[(squares[light] < _LIGHT / len(light)) & (graph.degree[light] > 0)] if len(light) else light
    if len(light) == 0:
        return vectors
    degree = graph.degree[light, None]
    walk = vectors / xp.sqrt(xp.where(graph.degree > 0, graph.degree, 1.0))[:, None]

    def misfit(u: Floats) -> Floats:
        out, into = padded_products(graph, u)
        return (out + into)[light] / (2 * degree) - values * u[light]

    for attempt in range(_ROUNDS + 1):
        left = misfit(walk)
        length = abs(walk[light]).max(axis=1, keepdims=True).clip(np.finfo(float).tiny, None)
        if float(abs(left / length).max()) <= _RTOL:
            break
        if attempt == _ROUNDS:
            warn("the rows of some vertices of tiny degree are right only beside the other rows, not by their own size")
            return vectors
        if attempt == 0:  # what the eigensolver left there may be far larger than the truth
            walk[light] = 0
            left = misfit(walk)
            length = xp.ones_like(length)

        def scaled(rows: Floats, length: Floats = length) -> Floats:
            u = xp.zeros_like(walk)
            u[light] = rows * length
            return misfit(u) / length

        walk[light] += gmres(scaled, lambda rows: rows, -left / length, _RTOL / 100, _STEPS).x * length
    mended = vectors.copy()
    mended[light] = walk[light] * xp.sqrt(degree)
    return mended
