"""Anderson's acceleration of the iteration z <- z + correction(z), column by column.

On a linear problem it is GMRES (Walker and Ni, 2011). Unlike GMRES, it takes every residual at the iterate itself, so a
sweep that improves an answer also checks it, and the corrections need not come from a fixed linear map.
"""

from collections import deque

import numpy as np

from ...core.arrays import Floats
from ...core.backend import like, namespace, to_host
from ...core.segments import inverse

_DEPTH = 8  # earlier steps that are kept: each takes out one direction in which the preconditioner is far off
_RANK_RTOL = 1e-12  # of the Gram matrix: steps that differ by less say nothing new


class Anderson:
    def __init__(self) -> None:
        self._last: tuple[Floats, Floats] | None = None
        self._moves: deque[Floats] = deque(maxlen=_DEPTH)
        self._changes: deque[Floats] = deque(maxlen=_DEPTH)

    def mixed(self, corrected: Floats, error: Floats, size: Floats) -> Floats:
        """The combination of the corrected iterates so far whose errors, over `size`, combine to the least."""
        xp = namespace(corrected)
        if self._last is not None:
            self._moves.append(corrected - self._last[0])
            self._changes.append(error - self._last[1])
        self._last = corrected, error
        if not self._moves:
            return corrected
        weight = inverse(size)
        changes = xp.stack(list(self._changes)) * weight
        gram = to_host(xp.einsum("inc,jnc->cij", changes, changes))
        wanted = to_host(xp.einsum("inc,nc->ci", changes, error * weight))
        if not np.isfinite(gram).all():
            return corrected
        scale = inverse(np.sqrt(gram.diagonal(axis1=1, axis2=2)))
        pseudoinverse = np.linalg.pinv(gram * scale[:, None] * scale[:, :, None], _RANK_RTOL, hermitian=True)
        shares = like((scale * np.einsum("cij,cj->ci", pseudoinverse, scale * wanted)).T.copy(), corrected)
        return corrected - sum(share * move for share, move in zip(shares, self._moves, strict=True))
