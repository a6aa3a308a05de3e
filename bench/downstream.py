"""Tasks that have a right answer, with the time to sparsify counted."""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp

import dsgpu
from dsgpu import implicit

from .graphs import GAMMA, blobs, digits, edges, geo, real
from .harness import Bench, Row
from .unformed import load_kernels


def _clusters(g: object) -> np.ndarray:
    from sklearn.cluster import KMeans
    from sklearn.preprocessing import normalize

    return KMeans(10, n_init=5, random_state=0).fit_predict(normalize(dsgpu.spectral_embedding(g, 10).vectors))


def _scikit(points: np.ndarray, **options: object) -> np.ndarray:
    from sklearn.cluster import SpectralClustering

    return SpectralClustering(10, eigen_solver="lobpcg", random_state=0, n_jobs=-1, **options).fit_predict(points)


_CLUSTERINGS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "spectral_embedding": lambda points: _clusters(implicit.kernel(points, gamma=GAMMA)),
    "sparsify first": lambda points: _clusters(dsgpu.sparsify(implicit.kernel(points, gamma=GAMMA), 0.3, rng=0).graph),
    "neighbours": partial(_scikit, affinity="nearest_neighbors"),
    "full kernel": partial(_scikit, gamma=GAMMA),
}


def _metastable(n: int) -> np.ndarray:
    """A Metropolis chain with Gaussian jumps, in three wells."""
    place = np.linspace(0, 1, n)
    energy = 7 * np.sin(2 * np.pi * place) ** 2 + place
    p = np.exp(-(((place[:, None] - place) / 0.05) ** 2) + np.minimum(energy[:, None] - energy, 0)) * (
        abs(place[:, None] - place) < 0.15
    )
    p /= p.sum(axis=1).max()
    return p + np.diag(1 - p.sum(axis=1))


def _timescales(p: sp.csr_array) -> np.ndarray:
    """The two slowest, in steps."""
    from scipy.sparse.linalg import eigs

    values = np.sort(
        eigs(p, 3, which="LR", return_eigenvectors=False, v0=np.random.default_rng(0).random(p.shape[0])).real
    )
    return -1 / np.log(values[:2])


def downstream(bench: Bench) -> None:
    def clustering(n: int, name: str) -> Row:
        from sklearn.metrics import adjusted_rand_score

        load_kernels()
        points, truth = blobs(n)
        found, row = bench.once(lambda: _CLUSTERINGS[name](points))
        return row | {"ari": adjusted_rand_score(truth, found)}

    def totals(name: str, length: int) -> Row:
        g = real(name)
        groups = [label[:length] for label in g.labels]
        (plain, quick), (kept, slow) = (
            bench.time(lambda copy, by=by: dsgpu.sparsify(copy, 0.3, groups=by, rng=0), bench.fresh(g))
            for by in (None, groups)
        )
        members = sp.csr_array(np.unique(groups)[:, None] == groups, dtype=float)
        true, lost, found = ((members @ x.to_scipy() @ members.T).toarray() for x in (g, plain.graph, kept.graph))
        change = float(abs(found[true > 0] / true[true > 0] - 1).max())
        row = {
            "pairs": int((true > 0).sum()),
            "lost_without": int((true > 0).sum() - (lost > 0).sum()),
            "change": change,
        }
        return slow | row | {"plain_seconds": quick["seconds"], "edge_ratio": edges(kept.graph) / edges(plain.graph)}

    def modes(gamma: float) -> Row:
        g = digits(gamma, bench.pick(1797, 300))
        plain = dsgpu.compare(g, dsgpu.sparsify(g, 0.5, rng=0), rng=0).overlap
        result, row = bench.once(lambda: dsgpu.sparsify(g, 0.5, modes=10, rng=0))
        return row | {"share": result.graph.m / g.m, "overlap": result.overlap, "overlap_without": plain}

    def chain() -> Row:
        p = sp.csr_array(_metastable(bench.pick(4000, 500)))
        load_kernels()
        true, full = bench.once(lambda: _timescales(p))
        found, row = bench.once(lambda: _timescales(dsgpu.sparsify(p, 0.3, preserve="walk", rng=0).graph.to_scipy()))
        return row | {
            "m": p.nnz,
            "full_seconds": full["seconds"],
            "full_extra_mb": full["extra_mb"],
            "change": float(abs(found / true - 1).max()),
        }

    geo.cache_clear()
    for n, names in ((bench.pick(6000, 600), list(_CLUSTERINGS)), (bench.pick(30_000, 900), list(_CLUSTERINGS)[:3])):
        for name in names:
            bench.case(f"clustering {n}, {name}", partial(clustering, n, name))
    for gamma in (1, 0.5, 0.2):
        bench.case(f"modes, gamma {gamma}", partial(modes, gamma))
    for name, length in bench.pick((("wiod", 3), ("irs", 2)), ()):
        bench.case(f"totals, {name}", partial(totals, name, length))
    bench.case("timescales", chain)
