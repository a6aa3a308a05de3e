"""`dsgpu walk`."""

import argparse
import contextlib
import os
from typing import Any

import numpy as np

from ..convert.generators import accepting_generators
from ..core.arrays import Array
from ..core.backend import to_host
from ..core.call import watched
from ..core.labels import names
from ..errors import InputError, check_count, warn
from ..graph import Graph
from ..implicit.graph import ImplicitGraph
from ..io.api import write
from ..walks.chains import EXPECTED_SWEEPS
from ..walks.hitting import commute_time, hitting_probabilities, hitting_times
from ..walks.interpolation import interpolate
from ..walks.pagerank import pagerank
from ..walks.perron import perron
from ..walks.reduction import kron_reduction
from ..walks.solver import solve
from ..walks.stationary import stationary_distribution
from . import large
from .arguments import add_command
from .output import Report, Status
from .unformed import add_implicit_options, open_any
from .vertices import Vertices


def _interpolated(g: Graph | ImplicitGraph, path: str) -> dict[str, Array]:
    """Classes give each vertex its likeliest one, and the chance of each."""
    known = Vertices(g).read_known(path)
    values = to_host(interpolate(g, known.vertices, known.values))
    table = dict(zip(known.names, values.T.copy(), strict=True))
    if known.classes is None:
        return table
    likeliest = known.classes.astype(object)[np.nan_to_num(values).argmax(axis=1)]
    return {"class": np.where(np.isnan(values[:, 0]), "", likeliest), **table}


def run_walk(args: argparse.Namespace, status: Status) -> Report:
    """Find where a random walk goes and how soon, spread known values or classes, or solve L x = b."""
    if (args.restart or args.damping is not None) and not args.pagerank:
        raise InputError("--restart and --damping go with --pagerank")
    if args.avoid and not args.probability:
        raise InputError("--avoid goes with --probability")
    if args.shift is not None and not args.solve:
        raise InputError("--shift goes with --solve")
    if args.top is not None and args.interpolate:
        raise InputError("--top ranks one column of values, so it does not go with --interpolate")
    if args.rates and (args.pagerank or args.perron or args.solve):
        raise InputError("--rates does not go with --pagerank, --perron or --solve, which know no time")
    if args.reduce and (args.top is not None or not args.output):
        raise InputError("--reduce writes a graph, so it needs -o and takes no --top")
    for path in filter(None, (args.solve, args.interpolate)):
        if path != "-":
            os.stat(path)
    with contextlib.ExitStack() as stack:
        is_walk = not (args.pagerank or args.perron or args.solve)
        generators = stack.enter_context(accepting_generators()) if is_walk else []
        g, description = (
            stack.enter_context(large.opened(args, status)) if large.is_large(args) else open_any(args, status)
        )
        if generators:
            args.rates = True
            description += ", a generator, so its entries are rates"
        if isinstance(g, ImplicitGraph) and g._source.remark:
            warn(g._source.remark)
        stack.enter_context(watched(status, EXPECTED_SWEEPS))
        status("solving")
        return _answer(g, args, {"read_as": description})


def _answer(g: Graph | ImplicitGraph, args: argparse.Namespace, facts: dict[str, Any]) -> Report:
    if args.interpolate:
        return Report(facts, {"label": names(g), **_interpolated(g, args.interpolate)})
    if args.reduce:
        reduced = kron_reduction(g, Vertices(g).find(args.reduce), rates=args.rates)
        write(reduced, args.output)
        return Report(facts | {"vertices": reduced.n, "edges": reduced.m})
    if args.commute:
        return Report(facts | {"commute_time": commute_time(g, *Vertices(g).find(args.commute), rates=args.rates)})
    if args.pagerank:
        restart = np.bincount(Vertices(g).find(args.restart), minlength=g.n) if args.restart else None
        name, values = (
            "pagerank",
            pagerank(g, damping=0.85 if args.damping is None else args.damping, personalization=restart),
        )
    elif args.hitting:
        name, values = "hitting_time", hitting_times(g, Vertices(g).find(args.hitting), rates=args.rates)
    elif args.probability:
        targets, avoid = (Vertices(g).find(labels or ()) for labels in (args.probability, args.avoid))
        name, values = "probability", hitting_probabilities(g, targets, avoid=avoid)
    elif args.perron:
        pair = perron(g)
        name, values, facts = "perron", pair.vector, facts | {"eigenvalue": pair.value}
    elif args.solve:
        name, values = "x", solve(g, Vertices(g).read_values(args.solve), shift=args.shift)
    else:
        name, values = "stationary", stationary_distribution(g, rates=args.rates)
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
    task.add_argument("--interpolate", metavar="KNOWN", help="spread the values or classes in a file, by label")
    task.add_argument("--reduce", nargs="+", metavar="LABEL", help="write the chain as it is seen at these alone")
    parser.add_argument("--rates", action="store_true", help="the weights are the rates of a continuous-time chain")
    parser.add_argument("--shift", type=float, help="add this to the diagonal, for --solve")
    parser.add_argument("--avoid", nargs="+", metavar="LABEL", help="before any of these, for --probability")
    parser.add_argument("--damping", type=float, help="for PageRank (default: 0.85)")
    parser.add_argument("--restart", nargs="+", metavar="LABEL", help="personalise PageRank to these vertices")
    parser.add_argument("--top", type=int, metavar="N", help="show only the N largest values")
    parser.add_argument("-o", "--output", metavar="OUT", help="write the values here, as CSV, or the reduced graph")
    add_implicit_options(parser)
    large.add_options(parser)
