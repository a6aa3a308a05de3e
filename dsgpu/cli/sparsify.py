"""`dsgpu sparsify`, `measure` and `demo`."""

import argparse
import io
import time
from pathlib import Path
from typing import Any

from .. import generators, plot
from ..errors import InputError, check_fraction, require
from ..graph import Graph, adjacency_of
from ..io.options import Options
from ..io.streams import check_writable, replacing
from ..comparison.measurement import measure
from ..results import Sparsifier
from ..sparsifiers.driver import METHODS, sparsify
from . import large
from .arguments import add_command, check_setup, direction, open_graph
from .output import Report, Status


def _facts(description: str, edges: int, result: Sparsifier, device: str, start: float) -> dict[str, Any]:
    graph = result.graph
    return {
        "read_as": description,
        "vertices": graph.n,
        "edges_before": edges,
        "edges_after": graph.m - len(adjacency_of(graph).loops),
        "self_loops": len(adjacency_of(graph).loops),
        "error": result.error,
        "bound": result.bound,
        "method": result.method,
        "device": device,
        "seconds": time.perf_counter() - start,
        "note": result.note,
    }


def _check_plot(path: str) -> None:
    check_writable(path)
    require("matplotlib", "plot").use("Agg")
    known = require("matplotlib.backend_bases").FigureCanvasBase.get_supported_filetypes()
    if Path(path).suffix.lower()[1:] not in known:
        raise InputError(f"cannot tell a picture format from the name {path}: end it in .png, .svg or .pdf")


def _draw(g: Graph, result: Sparsifier, args: argparse.Namespace, status: Status) -> None:
    status("drawing")
    picture = io.BytesIO()
    plot.overview(g, result, rng=args.seed).savefig(picture, format=Path(args.plot).suffix[1:], dpi=110)
    with replacing(args.plot) as stream:
        stream.write(picture.getbuffer())


def run_sparsify(args: argparse.Namespace, status: Status) -> Report:
    """Shrink a graph to a certified error, or to a number of edges."""
    from ..io.formats import output_format, save

    if (args.eps is None) == (args.edges is None):
        raise InputError("give exactly one of --eps (the error to allow) and --edges (the number of edges to keep)")
    if args.eps is not None:
        check_fraction("eps", args.eps)
    if args.output:
        output_format(args.output, args.to)
    if args.plot:
        _check_plot(args.plot)
    start = time.perf_counter()
    if args.max_memory or args.scheduler or args.workers is not None:
        description, edges, result, device = large.sparsify_file(args, status)
    else:
        g, description, _ = open_graph(args, status)
        options = {name: getattr(args, name) for name in ("edges", "preserve", "method", "beta", "certify")}
        result = sparsify(g, args.eps, **options, rng=args.seed, progress=status)
        edges, device = adjacency_of(g).loopless.m, g.device
    facts = _facts(description, edges, result, device, start)
    if args.plot:
        _draw(g, result, args, status)
    if args.output:
        save(result.graph, args.output, args.to)
    return Report(facts)


def run_measure(args: argparse.Namespace, status: Status) -> Report:
    """Measure how far one graph is from another, with a certified bound."""
    from ..io.formats import load

    g, description, _ = open_graph(args, status)
    directed = args.directed if g.directed else False  # another tool's list seldom says that it is undirected
    format, other = load(args.other, None, Options(directed, max_vertices=args.max_vertices))
    status("measuring")
    result = measure(g, Graph(other.graph, other.labels), rng=args.seed)
    facts: dict[str, Any] = {
        "read_as": description,
        "other_read_as": ", ".join([direction(other.graph.directed), format, *other.notes]),
    }
    facts = facts | {"edges": adjacency_of(g).loopless.m, "other_edges": other.graph.loopless.m}
    return Report(facts | {"error": result.error, "bound": result.bound, "note": result.note})


def run_demo(args: argparse.Namespace, status: Status) -> Report:
    """Sparsify a generated graph of flows between 1,000 places."""
    check_setup(args)
    start = time.perf_counter()
    status("generating a graph; a first run also compiles the kernels")
    g = generators.gravity(1000, rng=0).to(args.device or "cpu")
    result = sparsify(g, args.eps, rng=args.seed, progress=status)
    return Report(_facts("directed, a generated gravity model", g.m, result, g.device, start))


def register(commands: Any) -> None:
    parser = add_command(commands, "sparsify", run_sparsify, "flows.csv -o small.csv --eps 0.3")
    parser.add_argument("-o", "--output", metavar="OUT", help="where to write the sparse graph")
    parser.add_argument("--to", metavar="FORMAT", help="the output's format (default: by its name)")
    parser.add_argument("--eps", type=float, help="the error to allow, between 0 and 1")
    parser.add_argument("--edges", type=int, help="the number of edges to keep, self-loops included")
    parser.add_argument("--preserve", choices=tuple(METHODS), default="spectrum")
    parser.add_argument("--method", default="auto", help="; ".join(f"{k}: {', '.join(v)}" for k, v in METHODS.items()))
    parser.add_argument("--beta", type=float, help="with --preserve cuts, keep the cuts that are this balanced")
    parser.add_argument("--no-certify", action="store_false", dest="certify", help="skip measuring the result")
    parser.add_argument("--plot", metavar="PICTURE", help="draw the matrices, the spectra, and edges against error")
    scale = parser.add_argument_group("graphs larger than memory").add_mutually_exclusive_group()
    scale.add_argument("--max-memory", metavar="SIZE", help="read in chunks, within a size such as 2GB")
    scale.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    scale.add_argument("--workers", type=int, metavar="N", help="run on a local Dask cluster")

    parser = add_command(commands, "measure", run_measure, "flows.csv small.csv")
    parser.add_argument("other", metavar="OTHER", help="its approximation; the reading options apply to FILE only")

    parser = add_command(commands, "demo", run_demo, "--eps 0.5", reads=False)
    parser.add_argument("--eps", type=float, default=0.3, help="the error to allow (default: 0.3)")
