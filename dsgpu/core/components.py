"""Connected components: weak ones on the device, strong ones on the host."""

from functools import cached_property

import numpy as np

from dsgpu_kernels.rows import climb, hook

from .adjacency import Adjacency
from .arrays import Floats, Indices
from .backend import like, namespace, on_host, to_host
from .blocks import as_block
from .rows import Csr
from .segments import inverse, key_offsets, offsets, sort_keys

_GPU_ROUNDS = 3  # between looks at the labels, each of which makes the host wait
_PIECE = 4096  # vertices summed by one thread of the host, or one block of a GPU


def compact(root: Indices) -> tuple[Indices, int]:
    """Number the roots of a flat forest from 0. Returns int32 labels and their count."""
    xp = namespace(root)
    rank = offsets(root == xp.arange(len(root)))
    return rank[root].astype(np.int32), int(rank[-1])


def _probe(rows: Csr, picks: int) -> Csr | None:
    """A few evenly spread entries of each row. On a dense graph they usually settle connectivity."""
    if rows.nnz < max(4 * picks, 64) * rows.height or rows.nnz == 0:
        return None
    xp = rows.xp
    filled = xp.flatnonzero(rows.lengths)
    phase = filled * 0.6180339887 % 1  # differs between rows, so that every column gets picked
    steps = (xp.arange(picks) + phase[:, None]) * (rows.lengths[filled] / picks)[:, None]
    picked = rows.indices[(rows.indptr[filled][:, None] + steps.astype(np.int64)).ravel()]
    # SciPy's search for strong components needs each entry once, and a short row repeats some.
    fresh = xp.ones((len(filled), picks), bool)
    fresh[:, 1:] = picked.reshape(-1, picks)[:, 1:] != picked.reshape(-1, picks)[:, :-1]
    counts = xp.zeros(rows.height, np.int64)
    counts[filled] = fresh.sum(axis=1)
    picked = picked[fresh.ravel()]
    return Csr(offsets(counts), picked, xp.ones(len(picked)), rows.width)


def weak_components(rows: Csr) -> tuple[Indices, int]:
    """Labels in order of each component's smallest vertex, and their count. One direction of an edge is enough."""
    return _components(rows, rows.height, [(0, 0)])


def lift_components(graph: Adjacency) -> tuple[Indices, int]:
    """As `weak_components` of the lift, which is not formed."""
    n = graph.n
    return _components(graph.rows, 2 * n, [(0, n)] if graph.directed else [(0, n), (n, 0)])


def _components(rows: Csr, size: int, corners: list[tuple[int, int]]) -> tuple[Indices, int]:
    """Of the matrix of this size that has a copy of `rows` starting at each corner."""
    xp = rows.xp
    label = xp.arange(size, dtype=np.int32)
    host = on_host(label)
    for part in (_probe(rows, 4) if host else None, rows):  # on a GPU, a whole pass costs less than picking
        while part is not None and size:
            for _ in range(1 if host else _GPU_ROUNDS):
                earlier, parent, label = label, label.copy(), xp.empty_like(label)
                for top, left in corners:
                    part.launch(hook, earlier[top:], earlier[left:], parent)
                climb(len(label), parent, label)
            changed, several = to_host(xp.stack([label != earlier, label != 0]).any(axis=1))
            if not several:
                return label, 1
            if not changed:
                break
    return compact(label)


def strong_components(rows: Csr) -> tuple[Indices, int]:
    from scipy.sparse.csgraph import connected_components

    probe = _probe(rows, 6 + rows.height.bit_length())  # enough that every vertex is likely to be picked
    if probe is not None and connected_components(probe.to_scipy(), connection="strong")[0] == 1:
        return rows.xp.zeros(rows.height, np.int32), 1
    count, label = connected_components(rows.to_scipy(), connection="strong")
    return like(label.astype(np.int32), rows.data), int(count)


class Components:
    """The null space of a Laplacian: vectors that are constant on each component."""

    def __init__(self, label: Indices, count: int, mass: Floats) -> None:
        self.label, self.count, self._mass = label, count, mass

    @staticmethod
    def one(mass: Floats) -> "Components":
        return Components(namespace(mass).zeros(len(mass), np.int32), 1, mass)

    def weighted(self, mass: Floats) -> "Components":
        return Components(self.label, self.count, mass)

    @cached_property
    def _members(self) -> tuple[Csr, Csr | None]:
        """Each component's vertices; or if one may be large, pieces of them and then each component's pieces."""
        xp, n = namespace(self.label), len(self.label)
        if self.count == 1:
            members = Csr(xp.arange(0, n + 1, n), xp.arange(n, dtype=np.int32), xp.ones(n), n)
        else:
            members = Csr.grouping(self.label, self.count)
        if n <= _PIECE:
            return members, None
        cuts = xp.sort(xp.concatenate([members.indptr, xp.arange(_PIECE, n, _PIECE)]))
        pieces = len(cuts) - 1
        joined = Csr(xp.searchsorted(cuts, members.indptr), xp.arange(pieces, dtype=np.int32), xp.ones(pieces), pieces)
        return Csr(cuts, members.indices, members.data, n), joined

    def _sums(self, members: Csr, block: Floats) -> Floats:
        joined = self._members[1]
        return members.apply(block) if joined is None else joined.apply(members.apply(block))

    @cached_property
    def share(self) -> Floats:
        """Each vertex's part of its component's mass."""
        return self._mass * inverse(self.totals(self._mass))

    @cached_property
    def _spread(self) -> Csr:
        xp, n = namespace(self.label), len(self.label)
        return Csr(xp.arange(n + 1), self.label, xp.ones(n), self.count)

    @cached_property
    def _by_share(self) -> tuple[Csr, Csr]:
        members = self._members[0]
        return members.with_data(self.share[members.indices]), self._spread.with_data(self.share)

    def totals(self, x: Floats) -> Floats:
        """At each vertex, the sum of a vector or a block over its component. May need broadcasting."""
        if self.count == 1:
            return x.sum(axis=0, keepdims=True)
        return self._sums(self._members[0], as_block(x))[self.label].reshape(x.shape)

    def heaviest(self, values: Floats) -> Indices:
        """For each component, the vertex of largest value."""
        xp = namespace(values)
        if self.count == 1:
            return values.argmax().reshape(1)
        order = xp.argsort(-values)
        label, place = sort_keys(self.label[order], self.count)
        return order[place[key_offsets(label, self.count)[:-1]]]

    def centre(self, block: Floats, out: Floats | None = None) -> Floats:
        """Shift potentials to a mass-weighted mean of 0 in each component."""
        return self._spread.apply(self._sums(self._by_share[0], block), base=block, gain=-1.0, out=out)

    def balance(self, block: Floats) -> Floats:
        """Make currents sum to 0 in each component, spreading the correction by mass."""
        return self._by_share[1].apply(self._sums(self._members[0], block), base=block, gain=-1.0)
