"""Store what the installed dsgpu writes, as a release's fixtures: `PYTHONPATH=tests python -m support.release 0.2`."""

import json
import pickle
import sys
from pathlib import Path

import numpy as np

import dsgpu
from dsgpu import decompositions
from dsgpu import generators as gen

from . import interface

DATA = Path(__file__).parent.parent / "data"
SUFFIXES = ("csv", "tsv", "txt", "konect", "table", "mtx", "graph", "max", "parquet", "npz", "npy", "graphml", "gexf")


def labelled_graph():
    import networkx as nx

    graph = nx.Graph([("=a", "b c", {"weight": 0.1}), ("b c", "b c", {"weight": 2.0})])
    graph.add_node("alone")
    return dsgpu.Graph.from_networkx(graph)


def results():
    """One of every type that a public function returns."""
    g, lopsided = gen.complete(24), gen.complete(4, directed=True, beta=2)
    sparse = dsgpu.sparsify(g, edges=120, rng=0)
    points = np.random.default_rng(0).random((40, 2))
    heavy = gen.grid(15, 14).to_scipy() * 1e200
    return {
        "graph": labelled_graph(),
        "sparsify": sparse,
        "modes": dsgpu.sparsify(dsgpu.implicit.kernel(points, gamma=5), 0.8, modes=2, rng=0),
        "measure": dsgpu.measure(g, sparse.graph, rng=0),
        "compare": dsgpu.compare(g, sparse, groups=np.arange(24) % 2, modes=2, rng=0),
        "balance": dsgpu.balance(lopsided),
        "min_cut": dsgpu.min_cut(lopsided),
        "max_flow": dsgpu.max_flow(lopsided, 0, 3),
        "perron": dsgpu.perron(g),
        "embedding": dsgpu.spectral_embedding(gen.grid(3), 3),
        "expanders": decompositions.expanders(gen.barbell(12), 0.1, rng=0),
        "balls": decompositions.resistance_balls(gen.barbell(12), 0.9, rng=0),
        "cycles": decompositions.short_cycles(g),
        "sketch": dsgpu.sketch(g, 0.3, rng=0),
        "solver": dsgpu.LaplacianSolver(lopsided),
        "shifted solver": dsgpu.LaplacianSolver(lopsided, shift=np.arange(4.0)),
        "scaled solver": dsgpu.LaplacianSolver(heavy, preconditioner="multigrid", shift=1e199),
    }


def main(version):
    folder = DATA / version
    folder.mkdir()  # a release's fixtures are never rewritten
    (DATA / f"interface-{version}.json").write_text(json.dumps(interface.describe()) + "\n")
    stored = results()
    (folder / "results.pickle").write_bytes(pickle.dumps(stored))
    stored["sketch"].save(folder / "complete.sketch")
    for suffix in SUFFIXES:
        dsgpu.write(stored["graph"], folder / f"written.{suffix}")


if __name__ == "__main__":
    main(sys.argv[1])
