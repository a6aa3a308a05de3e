"""`read` and `write`. The formats are imported on first use, since PyArrow is slow to load."""

from typing import Any, Literal

from ..convert.roles import ColumnNames
from ..core.placement import on_own_device
from ..core.validation import check_direction
from ..errors import check_choice, check_count
from ..graph import Graph, as_graph
from .options import Options
from .streams import FilePath


def reading_options(
    directed: bool | None = None,
    source: str | int | None = None,
    target: str | int | None = None,
    weight: str | int | Literal[False] | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    max_vertices: int | None = None,
) -> Options:
    check_direction(directed, optional=True)
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    if max_vertices is not None:
        check_count("max_vertices", max_vertices)
    return Options(directed, ColumnNames(source, target, weight), header, delimiter, decimal, encoding, max_vertices)


def read(
    path: FilePath,
    *,
    directed: bool | None = None,
    format: str | None = None,
    source: str | int | None = None,
    target: str | int | None = None,
    weight: str | int | Literal[False] | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    max_vertices: int | None = None,
) -> Graph:
    """Read a graph from a file, or from standard input for "-". Every option is detected when left out.

    `format` is csv, tsv, edgelist, konect, table, mtx, metis, dimacs, parquet or npz. `source`, `target` and `weight`
    pick columns by name or by position from 0, and `weight=False` reads an edge list as unweighted. `header`,
    `delimiter` (" " for any blanks), `decimal` ("." or ",") and `encoding` describe a text table. `max_vertices`
    replaces the limit on the size that a small file may claim. docs/files.md has the rules.
    """
    from .formats import load

    options = reading_options(directed, source, target, weight, header, delimiter, decimal, encoding, max_vertices)
    _, loaded = load(path, format, options)
    return Graph(loaded.graph, loaded.labels)


@on_own_device
def write(g: Any, path: FilePath, *, format: str | None = None) -> None:
    """Write a graph atomically, or to standard output for "-".

    The format follows the name unless given, and .gz, .bz2 or .xz compress. Labels, exact weights, the direction and
    isolated vertices all read back.
    """
    from .formats import save

    save(as_graph(g), path, format)
