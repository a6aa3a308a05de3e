"""`dsgpu cut`, `flow`, `sketch` and `query`."""

import argparse
import os
from typing import Any

from ..core.backend import to_host
from ..core.labels import names, vouch_for
from ..core.validation import Purpose, reading_for
from ..cuts.flow import FLOW_METHODS, max_flow
from ..cuts.minimum import min_cut
from ..cuts.sketch import CutSketch, sketch
from ..cuts.values import cut_value
from ..errors import InputError
from .arguments import add_command, check_setup, open_graph
from .output import Report, Status
from .vertices import Vertices

_SETS_HELP = "a file with one set a line, as labels apart by commas or blanks"


def run_cut(args: argparse.Namespace, status: Status) -> Report:
    """Find the global minimum cut, or the weight leaving given sets."""
    with reading_for(Purpose.CUTS):
        g, description, _ = open_graph(args, status)[:3]
    if args.sets:
        lines, masks = Vertices(g).read_sets(args.sets)
        return Report({"read_as": description}, {"line": lines, "value": to_host(cut_value(g, masks))})
    if args.set:
        return Report({"read_as": description, "value": cut_value(g, Vertices(g).find(args.set))})
    status("finding the minimum cut")
    result = min_cut(g)
    return Report({"read_as": description, "value": result.value, "side": names(g)[to_host(result.side)]})


def _recover_file(args: argparse.Namespace) -> None:
    """In `--sink lyon roads.csv`, the list of labels has swallowed the file."""
    for labels in (args.sink, args.source):
        if args.file is None and len(labels or ()) > 1 and (labels[-1] == "-" or os.path.exists(labels[-1])):
            args.file = labels.pop()
    if args.file is None:
        raise InputError("give the FILE with the graph, before --source and --sink")


def run_flow(args: argparse.Namespace, status: Status) -> Report:
    """Find a maximum flow and a minimum cut between two vertices, or two sets of them."""
    _recover_file(args)
    with reading_for(Purpose.FLOW):
        g, description, stored = open_graph(args, status)[:3]
    ends: list[Any] = [
        Vertices(g).find(given) if given else [vertex]
        for given, vertex in zip((args.source, args.sink), stored, strict=True)
    ]
    if [None] in ends:
        raise InputError("this file names no source and sink: give --source and --sink")
    vouch_for(g, ends[0] + ends[1])
    status("finding the flow")
    result, labels = max_flow(g, ends[0], ends[1], method=args.method, rng=args.seed), names(g)
    source, sink = (labels[end].tolist() if len(end) > 1 else labels.item(end[0]) for end in ends)
    facts = {"read_as": description, "source": source, "sink": sink, "value": result.value}
    table = {"source": labels[to_host(g.src)], "target": labels[to_host(g.dst)], "flow": to_host(result.flow)}
    return Report(facts | {"side": labels[to_host(result.side)]}, table if args.output else None)


def run_sketch(args: argparse.Namespace, status: Status) -> Report:
    """Summarise a graph's cuts in a small file, for `dsgpu query`."""
    with reading_for(Purpose.CUTS):
        g, description, _ = open_graph(args, status)[:3]
    status("sketching")
    summary = sketch(g, args.eps, beta=args.beta, delta=args.delta, rng=args.seed)
    summary.save(args.output)
    return Report({"read_as": description, "vertices": g.n, "edges": g.m, "bytes": summary.nbytes, **summary.settings})


def run_query(args: argparse.Namespace, status: Status) -> Report:
    """Estimate cuts from a sketch."""
    check_setup(args)
    summary = CutSketch.load(args.sketch, device=args.device or "cpu")
    lines, masks = Vertices(summary).read_sets(args.sets)
    values, errors = map(to_host, summary.query(masks, stderr=True))
    return Report(summary.settings, {"line": lines, "value": values, "stderr": errors})


def register(commands: Any) -> None:
    parser = add_command(commands, "cut", run_cut, "flows.csv --set paris lyon")
    sets = parser.add_mutually_exclusive_group()
    sets.add_argument("--set", nargs="+", metavar="LABEL", help="one set")
    sets.add_argument("--sets", metavar="SETS", help=_SETS_HELP)

    parser = add_command(commands, "flow", run_flow, "roads.csv --source paris --sink lyon nice", nargs="?")
    parser.add_argument("--source", nargs="+", action="extend", metavar="LABEL", help="(default: a DIMACS file's own)")
    parser.add_argument("--sink", nargs="+", action="extend", metavar="LABEL")
    parser.add_argument("--method", choices=FLOW_METHODS, default="auto")
    parser.add_argument("-o", "--output", metavar="OUT", help="write each edge's flow as CSV")

    parser = add_command(commands, "sketch", run_sketch, "flows.csv -o flows.sketch --eps 0.05")
    parser.add_argument("-o", "--output", metavar="OUT", required=True)
    parser.add_argument("--eps", type=float, default=0.1, help="the relative error of an answer (default: 0.1)")
    parser.add_argument("--beta", type=float, help="the balance of the cuts to be asked (default: the graph's)")
    parser.add_argument("--delta", type=float, default=1 / 3, help="the chance that an answer misses (default: 1/3)")

    parser = add_command(commands, "query", run_query, "flows.sketch sets.txt", reads=False)
    parser.add_argument("sketch", metavar="SKETCH")
    parser.add_argument("sets", metavar="SETS", help=_SETS_HELP)
    parser.add_argument("-o", "--output", metavar="OUT", help="write the answers here, as CSV")
