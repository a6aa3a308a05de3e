"""`read` and `write`. The formats are imported on first use, since PyArrow is slow to load."""

from typing import Literal

from ..convert.roles import ColumnNames, End
from ..core.placement import on_own_device
from ..core.validation import check_direction
from ..errors import check_choice, check_count
from ..graph import Graph, GraphLike, as_graph
from .options import Options
from .streams import FilePath


def reading_options(
    directed: bool | None = None,
    source: End | None = None,
    target: End | None = None,
    weight: str | int | Literal[False] | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    max_vertices: int | None = None,
    by_position: bool = False,
    sheet: str | None = None,
    variable: str | None = None,
    drop_nan: bool = False,
) -> Options:
    check_direction(directed, optional=True)
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    if max_vertices is not None:
        check_count("max_vertices", max_vertices)
    columns = ColumnNames(source, target, weight)
    return Options(
        directed,
        columns,
        header,
        delimiter,
        decimal,
        encoding,
        max_vertices,
        by_position,
        sheet,
        variable,
        bool(drop_nan),
    )


def read(
    path: FilePath,
    *,
    directed: bool | None = None,
    format: str | None = None,
    source: End | None = None,
    target: End | None = None,
    weight: str | int | Literal[False] | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    max_vertices: int | None = None,
    by_position: bool = False,
    sheet: str | None = None,
    variable: str | None = None,
    drop_nan: bool = False,
) -> Graph:
    """Read a graph from a file. Every option is detected when left out; docs/files.md has the rules.

    Parameters
    ----------
    path : path
        Or "-" for standard input, or a folder of Parquet files.
    directed : bool, optional
        Overrides what the file says or suggests.
    format : str, optional
        csv, tsv, edgelist, konect, table, mtx, metis, dimacs, parquet, npz, npy, mat, xlsx, xls, arff, graphml, gexf,
        gml, pajek, tntp or ucinet.
    source, target, weight : str or int, optional
        Columns, by name or by position from 0. `weight` also picks an edge attribute, and False means unweighted.
        An end that is named by several columns takes a list of them.
    header, delimiter, decimal, encoding : optional
        How a text table is written. The delimiter " " stands for any blanks.
    max_vertices : int, optional
        Replaces the limits on the size that a small file may claim.
    by_position : bool
        Take a table's columns to be its rows in the same order, whatever their labels.
    sheet, variable : str, optional
        Which to read, of a workbook or a MATLAB file with several.
    drop_nan : bool
        Leave out a list's rows whose weight is NaN or empty, and a matrix's bins that are all NaN, as in Hi-C data.

    Returns
    -------
    Graph

    Raises
    ------
    InputError
        If the file is damaged, or can be read in more than one way. The message names the option that settles it.

    See Also
    --------
    dsgpu.write : Write a graph to a file.
    dsgpu.implicit.scan : A file that is too large to hold.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "trips.csv")
    ...     _ = path.write_text("from,to,count\\nhome,work,8\\nwork,home,6")
    ...     read(path).weight.tolist()
    [8.0, 6.0]
    """
    from .formats import load

    options = reading_options(
        directed,
        source,
        target,
        weight,
        header,
        delimiter,
        decimal,
        encoding,
        max_vertices,
        by_position,
        sheet,
        variable,
        drop_nan,
    )
    return load(path, format, options)[1].as_graph()


@on_own_device
def write(g: GraphLike, path: FilePath, *, format: str | None = None) -> None:
    """Write a graph atomically. Labels, exact weights, the direction and isolated vertices all read back.

    Parameters
    ----------
    g : graph
        A `Graph`, a matrix, a frame, or a graph of another library.
    path : path
        Or "-" for standard output. A name that ends in .gz, .bz2 or .xz is compressed.
    format : str, optional
        By default it follows the name. Any that `read` takes, but mat, xlsx, xls, arff, gml, pajek, tntp and ucinet.

    See Also
    --------
    dsgpu.read : Read a graph from a file.

    Examples
    --------
    >>> import tempfile
    >>> from dsgpu import generators, read
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write(generators.grid(3), f"{folder}/path.csv")
    ...     read(f"{folder}/path.csv").m
    2
    """
    from .formats import save

    save(as_graph(g), path, format)
