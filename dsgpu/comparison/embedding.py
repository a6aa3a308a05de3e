"""`spectral_embedding`: the slowest modes of the graph itself."""

from ..core.backend import generator
from ..core.placement import on_own_device
from ..errors import InputError, check_count
from ..hints import Seed
from ..implicit.graph import AnyGraph
from ..implicit.opening import open_graph
from ..linalg.light_rows import with_light_rows
from ..linalg.modes import slowest_modes
from ..results import Embedding
from ..sparsifiers.out_of_core.summary import rough_sparsifier

_RESIDUAL = 5e-7
_RELATIVE_RESIDUAL = 1e-4  # of the last eigenvalue, so that very slow modes are told apart too


@on_own_device
def spectral_embedding(g: AnyGraph, k: int, *, rng: Seed = 0) -> Embedding:
    """The k smallest eigenpairs of I - D^-1/2 S D^-1/2, where S = (A + A^T) / 2 without self-loops.

    Parameters
    ----------
    g : graph
        It may be implicit. A sample of it then only preconditions the iteration, so no mode is lost to noise.
    k : int
        How many modes to find, from the slowest.
    rng : int or numpy.random.Generator, optional
        The seed. The same one gives the same result.

    Returns
    -------
    Embedding
        Every residual is at most 5e-7, and so is every eigenvalue's error. Each component gives an eigenvalue 0, a lone
        vertex too, and the largest come first. Each row is right by its own size, an outlier's too. So to
        cluster, scale each row of `vectors` to length 1, and run k-means.

    Raises
    ------
    ConvergenceError
        If that residual is not reached.

    See Also
    --------
    dsgpu.compare : A report of all that an approximation keeps.
    dsgpu.sparsify : A smaller graph with a certified error.

    References
    ----------
    Knyazev, "Toward the optimal preconditioned eigensolver", 2001.

    Examples
    --------
    >>> from dsgpu import generators
    >>> spectral_embedding(generators.grid(3), 3).values.round(6).tolist()
    [0.0, 1.0, 2.0]
    """
    k = check_count("k", k, 1)
    random = generator(rng)
    opened = open_graph(g)
    if k > opened.n:
        raise InputError(f"k must be at most the number of vertices, {opened.n}, not {k}")
    graph = opened.operator
    modes = slowest_modes(graph, rough_sparsifier(graph, random), k, _RESIDUAL, _RELATIVE_RESIDUAL, random)
    vectors = modes.vectors if modes.constant == k else with_light_rows(graph, modes.values, modes.vectors)
    return Embedding(modes.values, vectors, modes.residual)
