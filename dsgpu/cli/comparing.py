"""`dsgpu measure` and `compare`."""

import argparse
import dataclasses
from typing import Any

from ..comparison.measurement import measure
from ..comparison.report import compare
from ..graph import Graph, adjacency_of
from ..implicit.graph import ImplicitGraph, matrix_free_of
from ..io.options import Options
from ..results import Differences
from .arguments import add_command, direction, open_bipartite
from .output import Report, Status
from .unformed import add_implicit_options, open_any
from .vertices import Vertices

GROUPS_HELP = "a file with a label and a group on each line"
_AS_FLAGS = {
    "groups=": "--groups",
    "modes=": "--modes ",
    "eps=": "--eps",
    "pin=": "--pin",
    "preserve='": "--preserve '",
}


def edge_count(g: Graph | ImplicitGraph) -> int | None:
    """Without self-loops. A product's edges are never counted."""
    source = matrix_free_of(g)
    return adjacency_of(g).loopless.m if source is None else None if source.kind == "product" else source.m


def findings(differences: Differences, as_json: bool) -> dict[str, Any]:
    lines = {}
    for topic, finding in differences.lines:
        for option, flag in _AS_FLAGS.items():
            finding = finding.replace(option, flag)
        lines[topic] = finding
    numbers = {key: value for key, value in dataclasses.asdict(differences).items() if key != "lines"}
    return numbers | {"report": lines} if as_json else lines


def _both(args: argparse.Namespace, status: Status) -> tuple[Graph | ImplicitGraph, Graph, dict[str, Any]]:
    from ..io.formats import load

    g, description = open_any(args, status)
    if args.bipartite:
        h, other_description = open_bipartite(args.other, None, Options(max_vertices=args.max_vertices))[:2]
        facts = {"read_as": description, "other_read_as": other_description}
        return g, h, facts | {"edges": edge_count(g), "other_edges": h.m}
    directed = args.directed if g.directed else False  # another tool's list seldom says that it is undirected
    format, other = load(args.other, None, Options(directed, max_vertices=args.max_vertices))
    status("measuring")
    facts = {
        "read_as": description,
        "other_read_as": ", ".join([direction(other.graph.directed), format, *other.notes]),
    }
    return g, Graph(other.graph, other.labels), facts | {"edges": edge_count(g), "other_edges": other.graph.loopless.m}


def run_measure(args: argparse.Namespace, status: Status) -> Report:
    """Measure how far one graph is from another, with a certified bound."""
    g, h, facts = _both(args, status)
    result = measure(g, h, preserve=args.preserve, rng=args.seed)
    return Report(facts | {"error": result.error, "bound": result.bound, "note": result.note})


def run_compare(args: argparse.Namespace, status: Status) -> Report:
    """Report in plain words what another graph keeps of this one."""
    g, h, facts = _both(args, status)
    groups = Vertices(g).read_groups(args.groups) if args.groups else None
    return Report(facts | findings(compare(g, h, groups=groups, modes=args.modes, rng=args.seed), args.json))


def register(commands: Any) -> None:
    measuring = add_command(commands, "measure", run_measure, "flows.csv small.csv")
    measuring.add_argument("--preserve", choices=("spectrum", "walk"), default="spectrum", help="which error")
    comparing = add_command(commands, "compare", run_compare, "flows.csv small.csv --groups countries.csv")
    comparing.add_argument("--groups", metavar="GROUPS", help=GROUPS_HELP)
    comparing.add_argument("--modes", type=int, default=10, metavar="K", help="how many slow modes (default: 10)")
    for parser in (measuring, comparing):
        parser.add_argument("other", metavar="OTHER", help="its approximation; the reading options apply to FILE only")
        add_implicit_options(parser)
