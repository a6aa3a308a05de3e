"""The chance that a run of Lanczos has missed a direction in which its matrix K is not positive.

The run is preconditioned by a fixed linear map M <= equivalence * diag, from s independent Gaussian starts r_i of
covariance diag. If K had an eigenvector x (K x = lambda M x, x^T M x = 1) with lambda <= 0, then for as long as the
Ritz values stay positive, each start's Lanczos polynomials would obey (r_i . x)^2 <= r_i^T M^-1 r_i / sum_j p_j(0)^2.
But the r_i . x are independent Gaussians of variance at least 1 / equivalence, so the sum of their squares, times the
equivalence, is at least chi-squared with s degrees of freedom. Once the right-hand sides add up to less than its lower
quantile, either there is no such x, or all the starts were improbably orthogonal to it. That one event covers every
step, so stopping adaptively is free. M is no inner solve, so it has no error to count: a poor M only costs steps.

That is for exact arithmetic. Each step checks two things that hold in it: consecutive vectors are orthogonal, and
r^T M^-1 r is not negative. docs/guarantees.md says what that leaves unproved.
"""

import math

import numpy as np

from ..core.arrays import Floats

_EXHAUSTED = 1e-16  # a start that has ruled out this much has nothing left but rounding, and is ignored from then on
_BREAKDOWN = 1e-8  # a residual this short, beside its step's diagonal entry, is rounding, and may have either sign
_LARGEST_POLYNOMIAL = 1e100  # so that its square stays finite


class LanczosBound:
    """The tridiagonal matrices of one run, on the host. Each array has an entry for each start and each matrix."""

    def __init__(self, squares: Floats, equivalence: float, least_eigenvalue: float, matrices: int) -> None:
        """`squares` are the starts' r^T M^-1 r. The run is to show that M^-1 K exceeds `least_eigenvalue`."""
        self._start = equivalence * squares
        self._square = squares
        self._least = least_eigenvalue
        self._matrices = matrices
        self._coupling = np.zeros_like(squares)
        self._polynomial = np.ones_like(squares)
        self._total = np.ones_like(squares)  # of the polynomials' squares
        self._definite = True
        # How far the run is from what exact arithmetic would give; inf if M has shown itself not to be positive.
        self.defect = 0.0 if (squares >= 0).all() else math.inf

    def step(self, curvature: Floats, square: Floats, overlap: Floats) -> float:
        """The chance, or NaN once a bad direction has shown.

        The arguments are z^T K z, and the next z times its own r and times the last.
        """
        live = (self._start > _EXHAUSTED * self._total) & (self._square > 0)
        with np.errstate(all="ignore"):  # at the starts that are no longer live
            diagonal = curvature / self._square
            norm = np.sqrt(abs(square))
            pivot = diagonal - self._least - self._coupling  # all are positive exactly when the Ritz values are
            self._definite = self._definite and bool((pivot > 0)[live].all())
            if self._definite:
                skew = abs(overlap) / np.sqrt(self._square) / (1 + abs(diagonal) + norm)
                is_negative = (square < 0) & (norm > _BREAKDOWN * (1 + abs(diagonal)))
                defects = np.where(is_negative | np.isnan(skew), np.inf, skew)
                self.defect = max(self.defect, float(defects[live].max(initial=0)))
            self._coupling = square / pivot
            self._square = square
            self._polynomial = np.where(live, np.minimum(self._polynomial * pivot / norm, _LARGEST_POLYNOMIAL), 0)
            self._total += self._polynomial**2
        if not self._definite:
            return math.nan
        if self.defect == math.inf:
            return 1.0
        hidden = (self._start / self._total).reshape(-1, self._matrices)
        half = len(hidden) // 2
        largest = min(float(hidden.sum(axis=0).max()) / 2, 1.0)
        return largest**half / math.factorial(half)  # at least the chi-squared distribution's lower tail
