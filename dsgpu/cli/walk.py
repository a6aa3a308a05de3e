"""`dsgpu walk`."""

import argparse
from typing import Any

import numpy as np

from ..backend import Array, to_host
from ..errors import InputError, check_count
from ..files import naming
from ..graph import Graph
from ..labels import names
from ..walks.hitting import commute_time, hitting_times
from ..walks.pagerank import pagerank
from ..walks.perron import perron
from ..walks.solver import solve
from ..walks.stationary import stationary_distribution
from .arguments import Vertices, add_command, open_graph
from .output import Report, Status


def _read_vector(g: Graph, path: str) -> Array:
    """Lines of `label,value`, perhaps under a header. Vertices left out get 0."""
    import pyarrow as pa

    from ..io.dialect import is_number, split
    from ..io.text import parse_numbers

    vertices = Vertices(g)
    with naming(path):
        lines = vertices.lines(path)
        delimiter = next((d for d in "\t;," if lines and d in lines[-1][1]), " ")
        rows = [(number, split(line, delimiter)) for number, line in lines]
        if rows and not is_number(rows[0][1][-1]) and not vertices.knows(rows[0][1][0]):
            del rows[0]
        for number, cells in rows:
            if len(cells) != 2:
                raise InputError(f"line {number}: expected a label and a value")
        texts, numbers = pa.array([cells[1] for _, cells in rows], pa.string()), [number for number, _ in rows]
        values = parse_numbers(texts, numbers, delimiter, None)
        return np.bincount(np.array(vertices.find(cells[0] for _, cells in rows), int), values, g.n)


def run_walk(args: argparse.Namespace, status: Status) -> Report:
    """Compute the stationary distribution, PageRank, hitting times, the Perron vector, or solve L x = b."""
    if (args.restart or args.damping is not None) and not args.pagerank:
        raise InputError("--restart and --damping go with --pagerank")
    g, description, _ = open_graph(args, status)
    facts: dict[str, Any] = {"read_as": description}
    status("solving")
    if args.commute:
        return Report(facts | {"commute_time": commute_time(g, *Vertices(g).find(args.commute))})
    if args.pagerank:
        restart = np.bincount(Vertices(g).find(args.restart), minlength=g.n) if args.restart else None
        name, values = (
            "pagerank",
            pagerank(g, damping=0.85 if args.damping is None else args.damping, personalization=restart),
        )
    elif args.hitting:
        name, values = "hitting_time", hitting_times(g, Vertices(g).find(args.hitting))
    elif args.perron:
        pair = perron(g)
        name, values, facts = "perron", pair.vector, facts | {"eigenvalue": pair.value}
    elif args.solve:
        name, values = "x", solve(g, _read_vector(g, args.solve))
    else:
        name, values = "stationary", stationary_distribution(g)
    values = to_host(values)
    shown = slice(None) if args.top is None else np.argsort(-values, kind="stable")[: check_count("--top", args.top)]
    return Report(facts, {"label": names(g)[shown], name: values[shown]})


def register(commands: Any) -> None:
    parser = add_command(commands, "walk", run_walk, "flows.csv --largest-component --top 10")
    task = parser.add_mutually_exclusive_group()
    task.add_argument("--stationary", action="store_true", help="the stationary distribution (the default)")
    task.add_argument("--pagerank", action="store_true")
    task.add_argument("--hitting", nargs="+", metavar="LABEL", help="expected steps to reach any of these")
    task.add_argument("--commute", nargs=2, metavar="LABEL", help="expected steps there and back")
    task.add_argument("--perron", action="store_true", help="the adjacency matrix's leading eigenvector")
    task.add_argument("--solve", metavar="B", help="solve L x = b, for a file with lines of label,value")
    parser.add_argument("--damping", type=float, help="for PageRank (default: 0.85)")
    parser.add_argument("--restart", nargs="+", metavar="LABEL", help="personalise PageRank to these vertices")
    parser.add_argument("--top", type=int, metavar="N", help="show only the N largest values")
    parser.add_argument("-o", "--output", metavar="OUT", help="write the values here, as CSV")
