"""The options for graphs that are never formed, and opening whichever kind of graph a command names."""

import argparse

from ..core.backend import to_device
from ..errors import InputError
from ..graph import Graph
from ..implicit import ImplicitGraph, kernel
from ..implicit.kinds.gravity import DECAYS, gravity_graph
from ..implicit.kinds.kernel import KERNELS
from ..implicit.kinds.projection import WEIGHTINGS, projected
from .arguments import check_setup, direction, open_graph, read_options, uses_workers
from .output import Status

_KINDS_OF_OPTIONS = {
    **dict.fromkeys(("gamma", "kernel", "neighbors"), ("points",)),
    **dict.fromkeys(("mass", "exponent", "scale", "decay"), ("gravity",)),
    "columns": ("points", "gravity"),
    "weighting": ("project",),
}


def is_implicit(args: argparse.Namespace) -> bool:
    return bool(args.points or args.project or args.gravity)


def add_implicit_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("graphs that are never formed")
    kind = group.add_mutually_exclusive_group()
    kind.add_argument("--points", action="store_true", help="FILE has the coordinates of a point on each row")
    kind.add_argument("--project", action="store_true", help="FILE has members and their groups; join the members")
    kind.add_argument(
        "--gravity", action="store_true", help="FILE has a place on each row; join them by a gravity model"
    )
    group.add_argument("--columns", nargs="+", metavar="NAME", help="the coordinates, by name or by position from 0")
    group.add_argument("--kernel", choices=KERNELS, help="how points are weighed (default: rbf)")
    group.add_argument("--gamma", type=_gamma, help="the kernel's 1 / width, or `median` (default: 1 / dimensions)")
    group.add_argument("--neighbors", type=int, metavar="K", help="set each point's width by its K-th neighbour")
    group.add_argument("--weighting", choices=WEIGHTINGS, help="of shared groups (default: count)")
    group.add_argument("--mass", action="append", metavar="COLUMN", help="once, or twice for origins and destinations")
    group.add_argument("--decay", choices=DECAYS, help="of a gravity model (default: power)")
    group.add_argument("--exponent", type=float, help="of the power decay (default: 2)")
    group.add_argument("--scale", type=float, help="of the decay, in km on the globe (default: 0)")


def _gamma(text: str) -> float | str:
    return text if text == "median" else float(text)


def _columns(args: argparse.Namespace) -> list[str] | None:
    return [name for given in args.columns for name in given.split(",")] if args.columns else None


def _open_places(args: argparse.Namespace) -> tuple[ImplicitGraph, list[str]]:
    from ..io.vertex_tables import read_places

    table, masses = read_places(args.file, read_options(args), _columns(args), args.mass or [])
    decay, scale = args.decay or "power", args.scale or 0.0
    exponent = 2.0 if args.exponent is None else args.exponent
    graph = gravity_graph(table.coordinates, masses, table.labels, decay, exponent, scale, table.is_geographic)
    where = "on the globe" if table.is_geographic else f"in {table.coordinates.shape[1]} dimensions"
    law = f"exponent {exponent:g}" if decay == "power" else "exponential decay"
    return graph, [f"a gravity model of {graph.n:,} places {where}", law, f"scale {scale:g}", *table.notes]


def _open_points(args: argparse.Namespace) -> tuple[ImplicitGraph, list[str]]:
    from ..io.vertex_tables import read_points

    cloud = read_points(args.file, read_options(args), _columns(args))
    is_searched_there = args.neighbors and args.device and not uses_workers(args)
    points = to_device(cloud.coordinates, args.device) if is_searched_there else cloud.coordinates
    graph = kernel(points, gamma=args.gamma, kernel=args.kernel or "rbf", neighbors=args.neighbors)
    count, dimensions = cloud.coordinates.shape
    gamma = "median" if args.gamma == "median" else f"{args.gamma or 1 / dimensions:g}"
    width = "cosine" if args.kernel == "cosine" else f"gamma {gamma}"
    if args.neighbors:
        width = f"{args.neighbors} neighbors" + (f", gamma {gamma}" if args.gamma else "")
    return ImplicitGraph(graph._source, cloud.labels), [
        f"{count:,} points in {dimensions} dimensions",
        width,
        *cloud.notes,
    ]


def _open_members(args: argparse.Namespace) -> tuple[ImplicitGraph, list[str]]:
    from ..io.vertex_tables import read_two_mode

    table = read_two_mode(args.file, args.format, read_options(args), as_sets=True)
    notes = [f"{table.matrix.height:,} members of {table.matrix.width:,} groups", *table.notes]
    return projected(table, args.weighting or "count"), notes


def check_implicit_options(args: argparse.Namespace) -> None:
    for name, kinds in _KINDS_OF_OPTIONS.items():
        if getattr(args, name) is not None and not any(getattr(args, kind) for kind in kinds):
            raise InputError(f"--{name} goes with --{' or --'.join(kinds)}")
    if args.mass and len(args.mass) > 2:
        raise InputError("give --mass once, or twice for origins and destinations")
    if args.gravity and (args.largest_component or args.directed is not None or args.bipartite):
        raise InputError(
            "--gravity gives a whole graph, which is directed if --mass is given twice: drop --largest-component, "
            "--directed, --undirected and --bipartite"
        )
    if (args.points or args.project) and (args.largest_component or args.directed or args.bipartite):
        raise InputError(
            "--points and --project give an undirected graph, whole: drop --largest-component, --directed and "
            "--bipartite"
        )


def open_any(args: argparse.Namespace, status: Status) -> tuple[Graph | ImplicitGraph, str]:
    """The graph, and how the file was read."""
    check_implicit_options(args)
    if not is_implicit(args):
        return open_graph(args, status)[:2]
    check_setup(args, on_workers=bool(getattr(args, "scheduler", None)))
    status(f"reading {args.file}")
    graph, notes = (_open_points if args.points else _open_places if args.gravity else _open_members)(args)
    description = ", ".join([direction(graph.directed), *notes])
    return graph if uses_workers(args) else graph.to(args.device or "cpu"), description
