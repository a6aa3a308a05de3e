"""Dense elimination of a small Laplacian without subtraction (Grassmann, Taksar and Heyman, 1985)."""

from ..launch import Array, sequential


@sequential
def factor_dense(weights: Array, pivots: Array, forward: Array, backward: Array) -> None:
    """Factor diag(column sums) - weights, so that `backward @ (forward.T @ b / pivots)` solves it.

    `forward` and `backward` come in as identity matrices. A pivot of 0 marks the vertex at which a component is
    grounded. `weights` is overwritten.
    """
    n = len(pivots)
    for k in range(n - 1, 0, -1):
        for i in range(k):
            pivots[k] += weights[i, k]
        for i in range(k):
            if weights[i, k] > 0:
                share = weights[i, k] / pivots[k]
                for j in range(k):
                    weights[i, j] += share * weights[k, j]
    for k in range(1, n):
        if pivots[k] > 0:
            for i in range(k):
                down, across = weights[i, k] / pivots[k], weights[k, i] / pivots[k]
                for j in range(i + 1):
                    forward[k, j] += down * forward[i, j]
                    backward[k, j] += across * backward[i, j]
