"""The stationary vector of any graph, on each of its closed classes."""

from ..core.arrays import Floats, Mask
from ..core.components import Components
from ..core.segments import inverse, offsets
from .attempts import Attempts
from .eulerian import by_choice
from .problem import Side
from .stopping import Entrywise
from .strategy import Approach, Choice, choices_for, held
from .support import Support
from .system import LaplacianSystem


def roots_of(parts: Components, heaviness: Floats, among: Mask) -> Mask:
    """Mark the heaviest vertex of each part that is `among` these."""
    is_root = among & False
    if len(is_root):
        is_root[parts.heaviest(heaviness)] = True
    return is_root & among


def null_vector(support: Support, parts: Components, is_recurrent: Mask, rtol: float) -> Floats:
    """The x with L x = 0 that sums to 1 on each part that is recurrent, and so a closed class, and is 0 elsewhere."""
    graph = support.graph
    xp = support.xp
    is_root = roots_of(parts, graph.in_degree, is_recurrent)
    is_irreducible = bool(is_recurrent.all())

    def in_memory(choice: Choice) -> Floats:
        whole = held(graph)
        if is_irreducible:
            return by_choice(whole, parts, rtol, choice)
        closed = xp.flatnonzero(is_recurrent)
        is_used = xp.zeros(parts.count, bool)
        is_used[parts.label[closed]] = True
        classes = Components(
            offsets(is_used)[parts.label[closed]].astype("int32"), int(is_used.sum()), xp.ones(len(closed))
        )
        x = xp.zeros(graph.n)
        x[closed] = by_choice(whole.induced(closed), classes, rtol, choice)
        return x

    def attempt(choice: Choice) -> Floats:
        if graph.is_explicit or choice.approach is Approach.ELIMINATION:
            return in_memory(choice)
        if choice.approach is Approach.DIAGONAL and is_irreducible:
            return by_choice(graph, parts, rtol, choice)
        fixed = is_root | ~is_recurrent
        system = LaplacianSystem(support, fixed=fixed, side=Side.IN, restart=is_root, preconditioner=[choice])
        return system.solve(boundary=is_root.astype(float)[:, None], stop=Entrywise(rtol / 2)).x[:, 0]

    x = is_recurrent.astype(float)
    if graph.directed and not bool((is_root | ~is_recurrent).all()):
        x = Attempts(choices_for(graph)).first(attempt)
    return x * inverse(parts.totals(x))
