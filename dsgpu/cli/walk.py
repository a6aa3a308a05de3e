"""`dsgpu walk`."""

import argparse
from typing import Any

import numpy as np

from ..core.backend import to_host
from ..core.labels import names
from ..errors import InputError, check_count
from ..walks.hitting import commute_time, hitting_probabilities, hitting_times
from ..walks.pagerank import pagerank
from ..walks.perron import perron
from ..walks.solver import solve
from ..walks.stationary import stationary_distribution
from .arguments import add_command, open_graph
from .output import Report, Status
from .vertices import Vertices


def run_walk(args: argparse.Namespace, status: Status) -> Report:
    """Find the stationary distribution, PageRank, hitting times or chances, the Perron vector, or solve L x = b."""
    if (args.restart or args.damping is not None) and not args.pagerank:
        raise InputError("--restart and --damping go with --pagerank")
    if args.avoid and not args.probability:
        raise InputError("--avoid goes with --probability")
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
    elif args.probability:
        targets, avoid = (Vertices(g).find(labels or ()) for labels in (args.probability, args.avoid))
        name, values = "probability", hitting_probabilities(g, targets, avoid=avoid)
    elif args.perron:
        pair = perron(g)
        name, values, facts = "perron", pair.vector, facts | {"eigenvalue": pair.value}
    elif args.solve:
        name, values = "x", solve(g, Vertices(g).read_values(args.solve))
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
    task.add_argument("--probability", nargs="+", metavar="LABEL", help="the chance of reaching any of these")
    task.add_argument("--commute", nargs=2, metavar="LABEL", help="expected steps there and back")
    task.add_argument("--perron", action="store_true", help="the adjacency matrix's leading eigenvector")
    task.add_argument("--solve", metavar="B", help="solve L x = b, for a file with lines of label,value")
    parser.add_argument("--avoid", nargs="+", metavar="LABEL", help="before any of these, for --probability")
    parser.add_argument("--damping", type=float, help="for PageRank (default: 0.85)")
    parser.add_argument("--restart", nargs="+", metavar="LABEL", help="personalise PageRank to these vertices")
    parser.add_argument("--top", type=int, metavar="N", help="show only the N largest values")
    parser.add_argument("-o", "--output", metavar="OUT", help="write the values here, as CSV")
