"""`dsgpu info` and `convert`."""

import argparse
from typing import Any

import numpy as np

from ..core.backend import to_host
from ..core.call import watched
from ..core.components import strong_components, weak_components
from ..core.labels import names
from ..cuts.balance import balance
from ..errors import InputError, check_fraction
from ..graph import adjacency_of
from ..implicit.graph import ImplicitGraph
from ..sparsifiers.methods.balanced import Balanced, likely_edges
from ..sparsifiers.out_of_core.summary import lift_size, rough_sparsifier
from .arguments import add_command, open_graph, save_like
from .comparing import edge_count
from .output import Report, Status
from .unformed import add_implicit_options, open_any


def _implicit_facts(g: ImplicitGraph, eps: float, status: Status) -> dict[str, Any]:
    source = g._source
    with watched(status.show, 2):
        facts: dict[str, Any] = {"directed": g.directed, "vertices": g.n, "edges": edge_count(g)}
        facts["total_weight"] = float(source.out_degree.sum()) * source.unit * source.sides / 2
        facts["components"] = weak_components(rough_sparsifier(source, np.random.default_rng(0)).rows)[1]
    size = min(Balanced.density / eps**2 * lift_size(source), source.m)
    return facts | {"eps": eps, "shrinks_to_about": int(float(f"{size:.2g}")), "note": source.remark}


def run_info(args: argparse.Namespace, status: Status) -> Report:
    """Describe a graph, and estimate how far it could shrink."""
    eps = check_fraction("eps", args.eps)
    if args.balance and (args.points or args.project):
        raise InputError("--points and --project give an undirected graph, whose balance is 1: drop --balance")
    if args.balance and args.gravity:
        raise InputError("the balance needs the graph in memory, and --gravity never forms it: drop --balance")
    g, description = open_any(args, status)
    if isinstance(g, ImplicitGraph):
        return Report({"read_as": description} | _implicit_facts(g, eps, status))
    graph, _ = adjacency_of(g).normalised()
    facts: dict[str, Any] = {"read_as": description, "directed": g.directed, "vertices": g.n, "edges": graph.m}
    facts |= {"self_loops": g.m - graph.m, "total_weight": float(g.weight.sum())}
    facts |= {"components": weak_components(graph.rows)[1]}
    if g.directed and g.n:
        label, count = strong_components(graph.rows)
        facts |= {"strong_components": count, "largest_strong_component": int(graph.xp.bincount(label).max())}
    facts |= {"eulerian": graph.is_eulerian(1e-9), "eps": eps}
    facts |= {"shrinks_to_about": min(int(float(f"{likely_edges(graph, eps):.2g}")), graph.m) if graph.m else 0}
    if args.balance:
        status("finding the balance")
        result = balance(g)
        facts |= {"balance": result.beta, "balance_side": names(g)[to_host(result.side)]}
    return Report(facts)


def run_convert(args: argparse.Namespace, status: Status) -> Report:
    """Write a graph in another format."""
    from ..io.formats import output_format

    format = output_format(args.output, args.to)
    opened = open_graph(args, status)
    g, description = opened[:2]
    status(f"writing {args.output}")
    save_like(opened, g, args.output, format)
    loops = len(adjacency_of(g).loops)
    return Report(
        {"read_as": description, "vertices": g.n, "edges": g.m - loops, "self_loops": loops, "written_as": format}
    )


def register(commands: Any) -> None:
    parser = add_command(commands, "info", run_info, "flows.csv --balance")
    parser.add_argument("--eps", type=float, default=0.3, help="the error to estimate the size for (default: 0.3)")
    parser.add_argument("--balance", action="store_true", help="also find the exact cut balance")
    add_implicit_options(parser)

    parser = add_command(commands, "convert", run_convert, "flows.csv flows.mtx.gz")
    parser.add_argument("output", metavar="OUT")
    parser.add_argument("--to", metavar="FORMAT", help="the output's format (default: by its name)")
