"""The generator Q of a continuous-time chain: rates off the diagonal, and rows that sum to 0."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

import numpy as np

from ..core.arrays import Floats
from ..core.backend import to_host
from ..core.rows import Csr

_ROUNDING = 1e-6  # of a diagonal entry: what single precision leaves of a row's sum
_MOST_DIGITS = 9  # after the point, beyond which a table was not rounded for printing
_MOST_MISFIT = 0.05  # of a diagonal entry: however few digits were printed, more than this is no rounding

_seen: ContextVar[list[Csr] | None] = ContextVar("generators", default=None)


@contextlib.contextmanager
def accepting_generators() -> Iterator[list[Csr]]:
    """Within this, a matrix that is a generator becomes the graph of its rates. The list gains each such matrix."""
    seen: list[Csr] = []
    token = _seen.set(seen)
    try:
        yield seen
    finally:
        _seen.reset(token)


def _last_digit(values: Floats) -> Floats:
    """For each value, the place of the last digit that it was printed with: fixed for the table, or by significance."""
    size = abs(values)
    for digits in range(_MOST_DIGITS):
        if (abs(np.round(size, digits) - size) <= 1e-12 * size).all():
            return np.full(len(size), 10.0**-digits if digits else 0.0)
    leading = 10.0 ** np.floor(np.log10(size.clip(1e-300, None)))
    for digits in range(1, _MOST_DIGITS):
        if (abs(np.round(size / leading, digits) * leading - size) <= 1e-12 * size).all():
            return leading * 10.0**-digits
    return np.zeros(len(size))


def is_generator(rows: Csr) -> bool:
    """Whether only the diagonal is negative, and each row sums to 0 up to its printed digits."""
    rows = rows.to("cpu")
    is_negative = rows.data < 0
    on_diagonal = rows.row_ids == rows.indices
    if not is_negative.any() or (is_negative & ~on_diagonal).any() or not np.isfinite(rows.data).all():
        return False
    leaving = rows.with_data(abs(rows.data) * on_diagonal).row_sums()
    printed = rows.with_data(_last_digit(rows.data) / 2).row_sums()
    allowed = np.minimum(printed * (1 + _ROUNDING), _MOST_MISFIT * leaving) + _ROUNDING * leaving
    return bool((abs(to_host(rows.row_sums())) <= allowed).all())


def as_rates(rows: Csr) -> Csr:
    """Without the diagonal, if this is a generator and those are being accepted."""
    seen = _seen.get()
    if seen is None or rows.nnz == 0 or not float(rows.data.min()) < 0 or not is_generator(rows):
        return rows
    seen.append(rows)
    return rows.off_diagonal()


def are_generators_seen() -> bool:
    return bool(_seen.get())
