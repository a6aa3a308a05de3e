"""Dense elimination of a small Laplacian without subtraction (Grassmann, Taksar and Heyman, 1985)."""

from ..launch import Array, sequential


@sequential
def eliminate_dense(weights: Array, pivots: Array) -> None:
    """Eliminate the vertices from the last down, in place. A pivot of 0 marks where a component is grounded."""
    for k in range(len(pivots) - 1, 0, -1):
        for i in range(k):
            pivots[k] += weights[i, k]
        for i in range(k):
            if weights[i, k] > 0:
                share = weights[i, k] / pivots[k]
                for j in range(k):
                    weights[i, j] += share * weights[k, j]


@sequential
def invert_factors(weights: Array, pivots: Array, forward: Array, backward: Array) -> None:
    """After `eliminate_dense`: fill two identity matrices so that `backward @ (forward.T @ b / pivots)` solves it."""
    n = len(pivots)
    for k in range(1, n):
        if pivots[k] > 0:
            for i in range(k):
                down, across = weights[i, k] / pivots[k], weights[k, i] / pivots[k]
                for j in range(i + 1):
                    forward[k, j] += down * forward[i, j]
                    backward[k, j] += across * backward[i, j]
