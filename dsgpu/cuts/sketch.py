"""The for-each cut sketch, and its queries."""

from __future__ import annotations

from typing import Any

import numpy as np

from dsgpu_kernels.cuts import sketched_cuts
from dsgpu_kernels.launch import lanes_for

from ..core.adjacency import Adjacency
from ..core.arrays import Array
from ..core.backend import device_of, generator, namespace, to_device
from ..core.display import Summarised
from ..core.labels import Labelled, vertex_masks
from ..core.placement import on_own_device, portable
from ..core.rows import Csr
from ..core.segments import offsets
from ..core.validation import Purpose
from ..errors import check_fraction
from ..graph import GraphLike, adjacency_of, graph_for
from ..hints import Seed, Vertices
from ..io.streams import FilePath
from . import sketch_file
from .balance import known_balance
from .sketch_build import build, sketch_bytes
from .values import by_vertex, cut_values, row_blocks


class CutSketch(Labelled, Summarised):
    """A summary that answers any one cut query within 1 +- eps, with probability at least 1 - delta.

    The guarantee is per query. It does not cover queries that were chosen by looking at earlier answers.
    `dsgpu.sketch` and `CutSketch.load` make one.
    """

    def __init__(self, _facts: dict[str, Any], _arrays: dict[str, Array], _labels: Array | None) -> None:
        self._facts, self._arrays, self._labels = _facts, _arrays, _labels

    @property
    def n(self) -> int:
        return self._facts["n"]

    @property
    def settings(self) -> dict[str, Any]:
        """The eps, beta and delta that its guarantee holds for."""
        return {name: self._facts[name] for name in ("eps", "beta", "delta")}

    @property
    def nbytes(self) -> int:
        """The bytes of its arrays. A file adds the labels and about 200 bytes."""
        return sketch_bytes(self._arrays)

    @property
    def device(self) -> str:
        return device_of(self._arrays["samples"])

    def to(self, device: str) -> CutSketch:
        """This sketch on "cpu" or "cuda".

        Parameters
        ----------
        device : {"cpu", "cuda"}
            Where its arrays are to be.
        """
        arrays = {name: to_device(array, device) for name, array in self._arrays.items()}
        return CutSketch(self._facts, arrays, self._labels)

    def save(self, path: FilePath) -> None:
        """Write one versioned file, atomically. It holds the labels, and needs no graph to be read.

        Parameters
        ----------
        path : path
            The file to write.
        """
        sketch_file.save(path, self._facts, self._arrays, self._labels)

    @classmethod
    def load(cls, path: FilePath, *, device: str = "cpu") -> CutSketch:
        """Open a saved sketch. A truncated, damaged or newer file is refused.

        Parameters
        ----------
        path : path
            A file that `save` wrote.
        device : {"cpu", "cuda"}
            Where queries are to run.
        """
        return cls(*sketch_file.load(path)).to(device)

    def _stored_cuts(self, name: str, masks: Array, power: int = 1) -> Array:
        indptr, dst, weight = (self._arrays[f"{name}_{field}"] for field in ("indptr", "dst", "weight"))
        if len(dst) == 0:
            return namespace(masks).zeros(len(masks))
        return cut_values(Adjacency(Csr(indptr, dst, weight**power, self.n), self._facts["directed"]), masks)

    def _sampled_cuts(self, masks: Array) -> tuple[Array, Array]:
        """Algorithm 3: in each part, count from the side of smaller volume. Returns estimates and variances."""
        xp, arrays = namespace(masks), self._arrays
        if len(arrays["samples"]) == 0 or len(masks) == 0:
            return xp.zeros(len(masks)), xp.zeros(len(masks))
        members = Csr(offsets(arrays["member_count"]), arrays["member_vertex"], arrays["member_volume"], self.n)
        rows = (
            offsets(arrays["row_count"]),
            *(arrays[name] for name in ("samples", "row_vertex", "row_view", "row_weight")),
        )
        half, values, variances, done = members.row_sums() / 2, [], [], 0
        for sides in by_vertex(masks):
            count = sides.shape[1]
            smaller = members.multiply(masks[done : done + count].T.astype(np.float64)) <= half[:, None]
            # Out-edges serve the set, and in-edges its complement; 2 matches no side.
            counted = [xp.where(smaller, 1, 2 * self._facts["directed"]), xp.where(smaller, 2, 0)]
            counted_side = xp.ascontiguousarray(xp.stack(counted, axis=1).reshape(-1, count).astype(np.uint8))
            shape = (row_blocks(sides, len(rows[2])), count)
            value, variance, inside = xp.zeros(shape), xp.zeros(shape), xp.empty(shape, np.int32)
            sketched_cuts(shape[0], lanes_for(count, per_lane=1), *rows, sides, counted_side, inside, value, variance)
            values.append(value.sum(axis=0))
            variances.append(variance.sum(axis=0))
            done += count
        return xp.concatenate(values), xp.concatenate(variances)

    @on_own_device
    def query(self, sets: Vertices, *, stderr: bool = False) -> Any:
        """Unbiased estimates of the weight leaving each set, given as for `cut_value`.

        With `stderr`, returns (estimates, standard errors). Those are estimated from the samples, and tend to be high.

        Parameters
        ----------
        sets : mask, list of vertices, or several of either
            One side of each cut.
        stderr : bool
            Whether to give the standard errors too.
        """
        masks, single = vertex_masks(self, sets, self._arrays["samples"])
        value, variance = self._sampled_cuts(masks)
        answers = [value + self._stored_cuts("exact", masks) + self._stored_cuts("light", masks)]
        if stderr:
            answers.append((variance + self._stored_cuts("light", masks, power=2)) ** 0.5)
        answers = [answer * self._facts["unit"] for answer in answers]
        answers = [float(answer[0]) for answer in answers] if single else answers
        return tuple(answers) if stderr else answers[0]

    @property
    def _anchor(self) -> Array:
        return self._arrays["samples"]

    def __reduce__(self) -> tuple[Any, ...]:
        return CutSketch, (self._facts, portable(self._arrays), self._labels)

    def __copy__(self) -> CutSketch:
        return CutSketch(self._facts, self._arrays, self._labels)

    def _summary(self) -> dict[str, Any]:
        return {"n": self.n, **self.settings, "nbytes": self.nbytes, "device": self.device}


@on_own_device
def sketch(g: GraphLike, eps: float, *, beta: float | None = None, delta: float = 1 / 3, rng: Seed = None) -> CutSketch:
    """Summarise a graph's cuts in about n sqrt(beta) / eps words.

    Parameters
    ----------
    g : graph
        A `Graph`, a matrix, a frame, or a graph of another library.
    eps : float
        The relative error of an answer.
    beta : float, optional
        The balance of the cuts to be asked. By default, all of them are covered.
    delta : float
        The chance that an answer misses.
    rng : int or numpy.random.Generator, optional
        The seed. The same one gives the same result.

    Returns
    -------
    CutSketch

    See Also
    --------
    dsgpu.cut_value : The exact weight that leaves a set.
    dsgpu.sparsify : A smaller graph with a certified error.

    Notes
    -----
    This is Algorithm 2 of Cen, Cheng, Panigrahi and Sun (2021) on an expander decomposition. It departs in decomposing
    the weighted graph once and bucketing by weight within each part, where heavy classes are kept and all light ones
    share one stratified sample; in measuring a side by volume; and in sizing samples by each part's conductance. The
    guarantee is proved, given those conductances, which are certified at run time.

    References
    ----------
    Cen, Cheng, Panigrahi and Sun, "Sparsification of directed graphs via cut balance", 2021.

    Examples
    --------
    >>> from dsgpu import generators
    >>> summary = sketch(generators.complete(300), 0.1, rng=0)
    >>> round(summary.query([7]))
    299
    """
    g, eps, delta, rng = (
        graph_for(Purpose.CUTS, g),
        check_fraction("eps", eps),
        check_fraction("delta", delta),
        generator(rng),
    )
    graph, unit = adjacency_of(g).normalised()
    beta = known_balance(graph, beta)
    facts = {"n": g.n, "directed": g.directed, "eps": eps, "beta": beta, "delta": delta, "unit": unit}
    return CutSketch(facts, build(graph, eps, beta, delta, rng), g.labels)
