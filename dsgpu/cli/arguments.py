"""Options that commands share, and the inputs that they name."""

import argparse
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from ..convert.roles import ColumnNames
from ..convert.two_mode import TwoMode
from ..core import backend
from ..core.adjacency import Adjacency
from ..errors import InputError
from ..graph import Graph, adjacency_of
from ..io.options import Options
from ..io.streams import check_writable
from .output import Report, Status

Run = Callable[[argparse.Namespace, Status], Report]


def add_command(
    commands: Any, name: str, run: Run, example: str, *, reads: bool = True, nargs: Any = None
) -> argparse.ArgumentParser:
    """The command's help is its function's docstring."""
    parser = commands.add_parser(
        name, help=run.__doc__, description=run.__doc__, epilog=f"example: dsgpu {name} {example}", allow_abbrev=False
    )
    parser.set_defaults(run=run)
    common = parser.add_argument_group("common options")
    common.add_argument("--json", action="store_true", help="print the result as JSON")
    common.add_argument("--seed", type=int, help="make the result repeatable")
    common.add_argument("--verbose", action="store_true", help="log each phase and attempt to standard error")
    common.add_argument("--device", choices=("cpu", "cuda"), help="where to compute (default: cpu)")
    if reads:
        parser.add_argument("file", metavar="FILE", nargs=nargs, help="a graph, or - for standard input")
        group = parser.add_argument_group("reading (detected when left out)")
        direction = group.add_mutually_exclusive_group()
        direction.add_argument("--directed", action="store_true", default=None)
        direction.add_argument("--undirected", action="store_false", dest="directed", default=None)
        group.add_argument("--format", help="as in docs/files.md: csv, table, mtx, parquet, npy, xlsx, graphml, ...")
        for role in ("source", "target", "weight"):
            group.add_argument(f"--{role}-column", metavar="NAME", help="by name, or by position from 0")
        group.add_argument("--unweighted", action="store_false", dest="weight_column", default=None)
        group.add_argument(
            "--header", action=argparse.BooleanOptionalAction, help="whether the first row names columns"
        )
        group.add_argument("--delimiter", metavar="CHARACTER")
        group.add_argument("--decimal", choices=(".", ","), metavar="MARK")
        group.add_argument("--encoding", metavar="NAME")
        group.add_argument("--by-position", action="store_true", help="a table's columns are its rows, in order")
        group.add_argument("--transpose", action="store_true", help="reverse every edge: the columns are the sources")
        group.add_argument("--drop-nan", action="store_true", help="leave out rows and bins whose weight is NaN")
        group.add_argument("--bipartite", action="store_true", help="rows and columns are two kinds of thing")
        group.add_argument("--sheet", metavar="NAME", help="of a workbook")
        group.add_argument("--variable", metavar="NAME", help="of a MATLAB file")
        group.add_argument("--max-vertices", type=int, metavar="N", help="the size that a small file may claim")
        group.add_argument("--largest-component", action="store_true", help="keep only the largest strong component")
    return parser


def read_options(args: argparse.Namespace) -> Options:
    columns = ColumnNames(args.source_column, args.target_column, args.weight_column)
    delimiter = "\t" if args.delimiter == "\\t" else args.delimiter
    text, choices = (args.header, delimiter, args.decimal, args.encoding), (args.by_position, args.sheet, args.variable)
    return Options(args.directed, columns, *text, args.max_vertices, *choices, args.drop_nan)


def uses_workers(args: argparse.Namespace) -> bool:
    return bool(getattr(args, "scheduler", None)) or getattr(args, "workers", None) is not None


def check_setup(args: argparse.Namespace, *, on_workers: bool = False) -> None:
    """Fail on the device or the output's folder before any reading."""
    is_whole = not (uses_workers(args) or getattr(args, "max_memory", None) or getattr(args, "gravity", False))
    if getattr(args, "transpose", False) and not is_whole:
        raise InputError(
            "--transpose needs a graph that is read whole: swap --source-column and --target-column, or the masses"
        )
    if args.device == "cuda" and not on_workers:
        backend.cupy()
    if getattr(args, "output", None) not in (None, "-"):
        check_writable(args.output)


class Opened(NamedTuple):
    graph: Graph
    description: str  # how the file was read
    terminals: tuple[int | None, int | None]
    table: TwoMode | None = None  # with --bipartite, what is needed to write it back
    is_matrix_as_text: bool = False


def direction(directed: bool) -> str:
    return "directed" if directed else "undirected"


def open_bipartite(path: str, format: str | None, options: Options) -> Opened:
    from ..io.vertex_tables import read_two_mode

    table = read_two_mode(path, format, options, as_sets=False)
    notes = ["bipartite", f"{table.matrix.height:,} rows and {table.matrix.width:,} columns", *table.notes]
    return Opened(Graph(table.graph(), table.labels()), ", ".join(notes), (None, None), table)


def save_like(opened: Opened | None, graph: Graph, path: str, format: str | None) -> None:
    from ..io.formats import save
    from ..io.two_mode_output import write_two_mode

    if opened is not None and opened.table is not None:
        write_two_mode(opened.table, adjacency_of(graph), path, format)
    else:
        save(graph, path, format, opened.terminals if opened else (None, None))


def open_graph(args: argparse.Namespace, status: Status) -> Opened:
    from ..io.formats import load

    check_setup(args)
    status(f"reading {args.file}")
    if args.bipartite:
        if args.directed or args.largest_component:
            raise InputError("--bipartite gives an undirected graph, whole: drop --directed and --largest-component")
        opened = open_bipartite(args.file, args.format, read_options(args))
        return opened._replace(graph=opened.graph.to(args.device or "cpu"))
    format, loaded = load(args.file, args.format, read_options(args))
    if args.transpose and loaded.graph.directed:
        loaded = replace(loaded, graph=Adjacency(loaded.graph.columns, True), notes=[*loaded.notes, "then transposed"])
    graph, notes, terminals = loaded.as_graph(), loaded.notes, loaded.terminals
    if args.largest_component:
        graph, terminals = graph.largest_component(), (None, None)
        notes = [*notes, f"largest component of {loaded.graph.n:,} vertices"]
    description = ", ".join([direction(graph.directed), format, *notes])
    return Opened(graph.to(args.device or "cpu"), description, terminals, None, "table" in (format, *notes))
