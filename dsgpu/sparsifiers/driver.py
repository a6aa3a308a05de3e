"""`sparsify`: check the arguments, run a method, and assemble the result."""

import dataclasses
import warnings
from typing import Any

import numpy as np

from ..core.adjacency import Adjacency
from ..core.backend import generator
from ..core.placement import on_own_device
from ..core.progress import reporter
from ..core.sampling import Sample
from ..cuts.balance import known_balance
from ..errors import ConvergenceError, InputError, check_beta, check_choice, check_count, check_fraction
from ..graph import Graph, adjacency_of, as_graph
from ..results import Sparsifier
from .methods.balanced import Balanced
from .methods.colouring import Colouring
from .methods.cycles import CycleToggling
from .methods.electrical import Electrical
from .methods.expander import Expander
from .methods.method import Method
from .methods.resistance import Resistance
from .preserve_cuts import CUT_METHODS, sparsify_cuts
from .preserve_walk import sparsify_walk
from .search import Goal, reach

SPECTRAL_METHODS: dict[str, type[Method]] = {
    "balanced": Balanced,
    "resistance": Resistance,
    "expander": Expander,
    "cycles": CycleToggling,
    "electrical": Electrical,
    "colouring": Colouring,
}
METHODS = {"spectrum": tuple(SPECTRAL_METHODS), "cuts": CUT_METHODS, "walk": ("balanced",)}


def _check_method(g: Graph, preserve: str, method: str, beta: float | None) -> None:
    check_choice("preserve", preserve, METHODS)
    check_choice(f"with preserve={preserve!r}, method", method, ("auto", *METHODS[preserve]))
    if beta is not None and preserve != "cuts":
        raise InputError("beta applies only to preserve='cuts'")
    if beta is not None:
        check_beta(beta)
    if g.directed and method in SPECTRAL_METHODS and SPECTRAL_METHODS[method].undirected_only:
        others = ", ".join(name for name, kind in SPECTRAL_METHODS.items() if not kind.undirected_only)
        raise InputError(f"method {method!r} is for undirected graphs: directed ones are covered by {others}")


def _with_loops(whole: Adjacency, sample: Sample, unit: float) -> Sample:
    """Back in the input's numbering and scale, with its self-loops."""
    xp, loops = whole.xp, whole.loops
    with np.errstate(over="ignore"):
        edges, weight = sample.edges, sample.graph.weight * unit
    if unit != 1 and not bool(xp.isfinite(weight).all()):
        raise InputError("the sparsifier's weights overflow: divide the graph's weights by a constant first")
    if len(loops):
        edges = edges + xp.searchsorted(loops - xp.arange(len(loops)), edges, side="right")
        edges, weight = xp.concatenate([edges, loops]), xp.concatenate([weight, whole.weight[loops]])
        order = xp.argsort(edges)
        edges, weight = edges[order], weight[order]
    return Sample(edges, whole.take(edges, weight), sample.note)


def checked(result: Sparsifier) -> Sparsifier:
    """Every sparsifier passes through here last. It also warns of anything amiss."""
    weight = adjacency_of(result.graph).weight
    if not bool(((weight > 0) & (weight < np.inf)).all()):
        raise ConvergenceError("the sparsifier's weights leave the range of float64: narrow the graph's own range")
    error, bound = result.error, result.bound
    if (error is not None and not error >= 0) or (bound is not None and not (error or 0) <= bound < np.inf):
        note = f"there is no bound: an error of {error} was found, which contradicts the bound of {bound}"
        result = dataclasses.replace(result, error=error if error == error else None, bound=None, note=note)
    if result.note and result.bound != 0:
        warnings.warn(result.note, stacklevel=4)
    return result


@on_own_device
def sparsify(
    g: Any,
    eps: float | None = None,
    *,
    edges: int | None = None,
    preserve: str = "spectrum",
    method: str = "auto",
    beta: float | None = None,
    certify: bool = True,
    rng: Any = None,
    progress: Any = None,
) -> Sparsifier:
    """A reweighted subgraph with error at most `eps`, or with at most `edges` edges. Give one of the two.

    `preserve` says what the error measures; docs/methods.md compares the methods.

    - "spectrum": || U^{+/2} (L_H - L_G) U^{+/2} ||. The bound fails with probability at most 1e-3, retries counted.
      Methods: balanced (the default, which also keeps every degree), resistance, expander, cycles, electrical and
      colouring.
    - "cuts": the relative error of every cut that is `beta`-balanced, by default all of them. `error` is the worst
      that a search finds, which is a lower bound. Methods: balanced, strength and uniform.
    - "walk": the spectral error of the chain's Eulerian flow. The stationary distribution and out-degrees are kept.

    A graph that cannot shrink comes back whole, with a `note`. `certify=False` skips the measuring, and so has no
    `error`, and no `bound` unless a theorem gives one. `progress` is True, or a function that takes messages.

    >>> from dsgpu import generators
    >>> result = sparsify(generators.complete(300), 0.5, rng=0)
    >>> result.graph.m < 3000 and result.error <= result.bound <= 0.5
    True
    """
    g, rng = as_graph(g), generator(rng)
    if (eps is None) == (edges is None):
        raise InputError("give exactly one of eps (the error to allow) and edges (the number of edges to keep)")
    eps, budget = (None, check_count("edges", edges)) if eps is None else (check_fraction("eps", eps), 0)
    _check_method(g, preserve, method, beta)
    report, whole = reporter(progress), adjacency_of(g)
    goal = Goal(eps, budget, len(whole.loops), bool(certify), report)
    graph, unit = whole.normalised()
    name = "balanced" if method == "auto" else method
    if preserve == "cuts":
        name, outcome = sparsify_cuts(graph, goal, method, known_balance(graph, beta), rng)
    elif preserve == "walk":
        outcome = sparsify_walk(graph, goal, rng)
    else:
        outcome = reach(SPECTRAL_METHODS[name](graph, rng), goal)
    kept, sparse, note = _with_loops(whole, outcome.sample, unit)
    return checked(Sparsifier(Graph(sparse, g.labels), kept, outcome.error, outcome.bound, name, note))
