"""A user's program, for mypy. Each line that it must refuse carries the error that it should give."""

import numpy as np
import numpy.typing as npt

import dsgpu


def clusters(points: npt.NDArray[np.float64], matrix: npt.NDArray[np.float32]) -> float:
    cloud = dsgpu.implicit.kernel(points, gamma=0.5)
    result = dsgpu.sparsify(cloud, 0.3, groups={"a": 1}, modes=5, rng=np.random.default_rng(0), progress=print)
    vectors: npt.NDArray[np.float64] = dsgpu.spectral_embedding(result.graph, 5).vectors
    back: npt.NDArray[np.float32] = dsgpu.sparsify(matrix, edges=9, rng=1).apply(matrix)
    parts = dsgpu.decompositions.expanders(dsgpu.read("flows.csv"), 0.1).part
    dsgpu.sparsify("flows.csv", 0.3)  # type: ignore[arg-type]
    dsgpu.sparsify(matrix, 0.3, rng=0.5)  # type: ignore[arg-type]
    dsgpu.sparsify(matrix, 0.3, effort="low")  # type: ignore[arg-type]
    dsgpu.min_cut(cloud)  # type: ignore[arg-type]
    return dsgpu.max_flow(back, ["a", "b"], 3).value + dsgpu.compare(cloud, result).overlap + len(vectors) + len(parts)
