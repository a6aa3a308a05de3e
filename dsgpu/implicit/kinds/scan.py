"""An edge list in a file, parsed once into a spill and swept from there."""

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.arrays import Array, Floats
from ...core.backend import to_device
from ...core.progress import Progress, reporter
from ...errors import InputError
from ...io.api import reading_options
from ...io.streams import FilePath
from ..graph import ImplicitGraph
from ..streaming.spill import Spill
from ..streaming.streamed import Streamed
from ..streaming.tasks import Pieces
from .chunks import in_pieces

if TYPE_CHECKING:
    from ...io.batched import EdgeStream


class Spilled(Streamed):
    # Nobody else can write to the spill.
    kind = "scan"
    may_change = False

    def __init__(self, spill: Spill, n: int, directed: bool, model: Array) -> None:
        super().__init__(n, directed, model)
        self.spill = spill

    def to(self, device: str) -> "Spilled":
        return Spilled(self.spill, self.n, self.directed, to_device(self.anchor, device))

    @property
    def _part_count(self) -> int:
        return len(self.spill.parts(self.n))

    def _parts(self) -> Iterator[Pieces]:
        return (in_pieces(self.spill.load(records), self.device) for records in self.spill.parts(self.n))


def spilled(stream: "EdgeStream", progress: Progress) -> tuple[Spilled, Floats]:
    """The graph that `read` would give, and its labels."""
    spill = Spill(stream.expected_rows())
    rows = 0
    with contextlib.closing(iter(stream)) as batches:
        for src, dst, weight in batches:
            spill.append(src, dst, weight)
            rows += len(src)
            progress(f"{rows:,} edges read")
    labels, restored = stream.restoration()
    spill.rewrite(restored)
    return Spilled(spill, len(labels), stream.directed, np.zeros(0)), labels


def scan(path: FilePath, **read_options: Any) -> ImplicitGraph:
    """An edge list in a text or Parquet file that is too large to hold.

    It is parsed now, once, into a temporary file of 16 bytes an edge, in the folder that TMPDIR names. That file goes
    when this object does, or when the process ends in any way.

    Parameters
    ----------
    path : path
        Or "-" for standard input.
    **read_options
        As for `dsgpu.read`, which would give the same vertices and labels.

    Raises
    ------
    InputError
        If the file is no edge list, or the disk is too full.

    See Also
    --------
    dsgpu.read : Read a graph from a file.
    dsgpu.implicit.chunks : Edges that a function gives afresh for each sweep.

    Examples
    --------
    >>> import tempfile
    >>> from dsgpu import cut_value, generators, write
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write(generators.complete(4), f"{folder}/edges.csv")
    ...     g = scan(f"{folder}/edges.csv")
    >>> cut_value(g, [0])
    3.0
    """
    from ...io.batched import EdgeStream

    format = read_options.pop("format", None)
    try:
        options = reading_options(**read_options)
    except TypeError:
        raise InputError(f"scan takes the options of dsgpu.read, and was given {list(read_options)}") from None
    return ImplicitGraph(*spilled(EdgeStream(path, format, options), reporter(None)))
