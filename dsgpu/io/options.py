"""What every format's reader is given, and what it gives back."""

import math
from dataclasses import dataclass, field

from ..convert.edge_lists import Origin
from ..convert.roles import ColumnNames
from ..core.adjacency import Adjacency
from ..core.arrays import Array
from ..core.validation import check_vertex_count
from ..errors import InputError
from ..graph import Graph

FORMAT_VERSION = 1  # of what dsgpu adds to a standard format; see docs/files.md
_FREE_VERTICES = 1_000_000
_VERTICES_PER_BYTE = 16
_FREE_BYTES, _EXPANSION = 64_000_000, 100  # real lists and sheets pack 3 to 30 times


@dataclass(frozen=True)
class Options:
    directed: bool | None = None
    columns: ColumnNames = field(default_factory=ColumnNames)
    header: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    max_vertices: int | None = None
    by_position: bool = False
    sheet: str | None = None
    variable: str | None = None
    drop_nan: bool = False

    def check_expansion(self, size: int, file_bytes: int) -> None:
        if size > self.largest_expansion(file_bytes):
            raise InputError(
                f"its {file_bytes:,} bytes expand to more than {self.largest_expansion(file_bytes):,}: if that is "
                "right, unpack it first, or give max_vertices= (--max-vertices), which lifts this limit"
            )

    def largest_expansion(self, file_bytes: int) -> float:
        return _FREE_BYTES + _EXPANSION * file_bytes if self.max_vertices is None else math.inf

    def check_claim(self, n: int, file_bytes: int) -> None:
        """Refuse a size that the file is too small to justify, before any memory is spent on it."""
        check_vertex_count(n)
        limit = _FREE_VERTICES + _VERTICES_PER_BYTE * file_bytes if self.max_vertices is None else self.max_vertices
        if n > limit:
            raise InputError(
                f"it claims {n:,} vertices in {file_bytes:,} bytes, above the limit of {limit:,}: if that is right, "
                "raise max_vertices= (--max-vertices)"
            )


@dataclass
class Loaded:
    graph: Adjacency
    labels: Array | None
    notes: list[str] = field(default_factory=list)  # the choices made, for the command to report
    terminals: tuple[int | None, int | None] = (None, None)  # source and sink
    weight_name: str | None = None

    def as_graph(self) -> Graph:
        return Graph(self.graph, self.labels, Origin(self.weight_name))


def check_version(version: int) -> None:
    if version > FORMAT_VERSION:
        raise InputError(f"it was written by a newer dsgpu (format version {version}): upgrade to open it")
