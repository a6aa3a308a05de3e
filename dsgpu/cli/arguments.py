"""Options that commands share, and the inputs that they name."""

import argparse
from collections.abc import Callable
from typing import Any, NamedTuple

from ..convert.roles import ColumnNames
from ..core import backend
from ..errors import InputError
from ..graph import Graph
from ..implicit import ImplicitGraph, kernel, product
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
        group.add_argument("--sheet", metavar="NAME", help="of a workbook")
        group.add_argument("--variable", metavar="NAME", help="of a MATLAB file")
        group.add_argument("--max-vertices", type=int, metavar="N", help="the size that a small file may claim")
        group.add_argument("--largest-component", action="store_true", help="keep only the largest strong component")
    return parser


def read_options(args: argparse.Namespace) -> Options:
    columns = ColumnNames(args.source_column, args.target_column, args.weight_column)
    delimiter = "\t" if args.delimiter == "\\t" else args.delimiter
    text, choices = (args.header, delimiter, args.decimal, args.encoding), (args.by_position, args.sheet, args.variable)
    return Options(args.directed, columns, *text, args.max_vertices, *choices)


def check_setup(args: argparse.Namespace) -> None:
    """Fail on the device or the output's folder before any reading."""
    if args.device == "cuda":
        backend.cupy()
    if getattr(args, "output", None) not in (None, "-"):
        check_writable(args.output)


class Opened(NamedTuple):
    graph: Graph
    description: str  # how the file was read
    terminals: tuple[int | None, int | None]


def direction(directed: bool) -> str:
    return "directed" if directed else "undirected"


def open_graph(args: argparse.Namespace, status: Status) -> Opened:
    from ..io.formats import load

    check_setup(args)
    status(f"reading {args.file}")
    format, loaded = load(args.file, args.format, read_options(args))
    graph, notes, terminals = Graph(loaded.graph, loaded.labels), loaded.notes, loaded.terminals
    if args.largest_component:
        graph, terminals = graph.largest_component(), (None, None)
        notes = [*notes, f"largest component of {loaded.graph.n:,} vertices"]
    return Opened(graph.to(args.device or "cpu"), ", ".join([direction(graph.directed), format, *notes]), terminals)


def add_implicit_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("graphs that are never formed")
    kind = group.add_mutually_exclusive_group()
    kind.add_argument("--points", action="store_true", help="FILE is a table or .npy of coordinates, a point a row")
    kind.add_argument("--project", action="store_true", help="FILE has a member and a group a row; join the members")
    group.add_argument("--gamma", type=float, help="points weigh exp(-gamma distance^2) (default: 1 / dimensions)")


def open_any(args: argparse.Namespace, status: Status) -> tuple[Graph | ImplicitGraph, str]:
    """The graph, and how the file was read."""
    from ..io.vertex_tables import read_members, read_points

    if args.gamma is not None and not args.points:
        raise InputError("--gamma goes with --points")
    if not (args.points or args.project):
        return open_graph(args, status)[:2]
    if args.largest_component or args.directed:
        raise InputError(
            "--points and --project give an undirected graph, whole: drop --largest-component and --directed"
        )
    check_setup(args)
    status(f"reading {args.file}")
    if args.points:
        points, labels = read_points(args.file, read_options(args))
        graph = kernel(points, gamma=args.gamma)
        notes = [
            f"{len(points):,} points in {points.shape[1]} dimensions",
            f"gamma {args.gamma or 1 / points.shape[1]:g}",
        ]
    else:
        matrix, labels, notes = read_members(args.file, read_options(args))
        graph = product(matrix)
    return ImplicitGraph(graph._source, labels).to(args.device or "cpu"), ", ".join(["undirected", *notes])
