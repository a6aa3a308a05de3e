"""`dsgpu sparsify` and `demo`."""

import argparse
import contextlib
import io
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .. import generators, plot
from ..comparison.report import compare
from ..errors import InputError, check_fraction, require
from ..graph import Graph, adjacency_of
from ..implicit.graph import ImplicitGraph
from ..io.streams import check_writable, replacing
from ..results import Sparsifier
from ..sparsifiers.driver import sparsify
from ..sparsifiers.request import METHODS
from . import large
from .arguments import Opened, add_command, check_setup, open_graph, save_like
from .comparing import GROUPS_HELP, edge_count, findings
from .output import Report, Status
from .series import run_series
from .unformed import add_implicit_options, is_implicit, open_any
from .vertices import Vertices


def _facts(description: str, edges: int | None, result: Sparsifier, device: str, start: float) -> dict[str, Any]:
    graph = result.graph
    return {
        "read_as": description,
        "vertices": graph.n,
        "edges_before": edges,
        "edges_after": graph.m - len(adjacency_of(graph).loops),
        "self_loops": len(adjacency_of(graph).loops),
        "error": result.error,
        "bound": result.bound,
        "overlap": result.overlap,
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


def _draw(g: Graph | ImplicitGraph, result: Sparsifier, args: argparse.Namespace, status: Status) -> None:
    status("drawing")
    picture = io.BytesIO()
    plot.overview(g, result, rng=args.seed).savefig(picture, format=Path(args.plot).suffix[1:], dpi=110)
    with replacing(args.plot) as stream:
        stream.write(picture.getbuffer())


def _check_goal(args: argparse.Namespace) -> None:
    if (args.eps is None) == (args.edges is None):
        raise InputError("give exactly one of --eps (the error to allow) and --edges (the number of edges to keep)")
    if args.eps is not None:
        check_fraction("eps", args.eps)


def _check_options(args: argparse.Namespace) -> None:
    from ..io import kept_rows
    from ..io.formats import output_format
    from ..io.two_mode_output import two_mode_format

    format = output_format(args.output, args.to) if args.output else None
    if (is_implicit(args) or args.bipartite) and args.keep_columns:
        raise InputError("--keep-columns needs a list of edges, and not --points, --project, --gravity or --bipartite")
    if args.bipartite and args.output:
        two_mode_format(args.output, args.to)
    is_plain = args.preserve == "spectrum" and args.method in ("auto", "balanced") and args.beta is None
    if large.is_large(args) and not is_plain:
        raise InputError(
            "--max-memory, --scheduler and --workers take the default method, without --preserve or --beta"
        )
    if args.groups:
        os.stat(args.groups)
    if args.plot:
        _check_plot(args.plot)
    if args.keep_columns:
        if format not in kept_rows.FORMATS or args.file == "-":
            raise InputError("--keep-columns reads a named file again, and needs -o with a CSV, TSV or Parquet file")
        try:
            next(iter(large.edge_stream(args)), None)
        except InputError as error:
            raise InputError(f"--keep-columns reads the rows in chunks: {error}") from None


@contextlib.contextmanager
def _opened(args: argparse.Namespace, status: Status) -> Iterator[tuple[Graph | ImplicitGraph, str, Opened | None]]:
    if large.is_large(args):
        with large.opened(args, status) as (g, description):
            yield g, description, None
    elif args.bipartite and not is_implicit(args):
        opened = open_graph(args, status)
        yield opened.graph, opened.description, opened
    else:
        yield *open_any(args, status), None


def _run(args: argparse.Namespace, status: Status, start: float) -> tuple[Sparsifier, dict[str, Any], Opened | None]:
    with _opened(args, status) as (g, description, opened):
        groups = Vertices(g).read_groups(args.groups) if args.groups else None
        names = ("edges", "preserve", "method", "beta", "modes", "effort", "certify", "pin", "integer")
        result = sparsify(
            g,
            args.eps,
            **{name: getattr(args, name) for name in names},
            groups=groups,
            rng=args.seed,
            progress=status.show,
        )
        facts = _facts(description, edge_count(g), result, large.device_name(args), start)
        if args.report:
            status("comparing")
            found = findings(compare(g, result, groups=groups, modes=args.modes or 10, rng=args.seed), args.json)
            kept = {key: value for key, value in found.items() if key not in ("error", "bound")}
            facts = facts | ({"comparison": found} if args.json else kept)
        if args.plot:
            _draw(g, result, args, status)
    return result, facts, opened


def run_sparsify(args: argparse.Namespace, status: Status) -> Report:
    """Shrink a graph to a certified error, or to a number of edges."""
    from ..io.formats import output_format
    from ..io.kept_rows import write_kept_rows

    _check_goal(args)
    if args.by or args.more:
        return run_series(args, status)
    _check_options(args)
    start = time.perf_counter()
    extras = (args.groups, args.modes, args.report, is_implicit(args), args.pin, args.integer, args.plot)
    needs_sweeps = args.certify or args.effort == "high" or args.eps is None or any(extras)
    opened = None
    if large.is_large(args) and not needs_sweeps:
        large.check_options(args)
        description, edges, result = large.single_pass(args, status)
        facts = _facts(description, edges, result, large.device_name(args), start)
    else:
        result, facts, opened = _run(args, status, start)
    if args.keep_columns:
        format = output_format(args.output, args.to)
        write_kept_rows(large.edge_stream(args), result.graph, args.output, format, integer=args.integer)
    elif args.output:
        save_like(opened, result.graph, args.output, args.to)
    return Report(facts)


def run_demo(args: argparse.Namespace, status: Status) -> Report:
    """Sparsify a generated graph of flows between 1,000 places."""
    check_setup(args)
    start = time.perf_counter()
    status("generating a graph")
    g = generators.gravity(1000, rng=0).to(args.device or "cpu")
    result = sparsify(g, args.eps, rng=args.seed, progress=status.show)
    return Report(_facts("directed, a generated gravity model", g.m, result, g.device, start))


def register(commands: Any) -> None:
    parser = add_command(commands, "sparsify", run_sparsify, "flows.csv -o small.csv --eps 0.3")
    parser.add_argument(
        "more", metavar="MORE", nargs="*", default=[], help="further tables, which all keep the same arcs"
    )
    parser.add_argument("--by", metavar="COLUMN", help="split a long table by this column, and keep the same arcs")
    parser.add_argument(
        "-o", "--output", metavar="OUT", help="where to write the sparse graph, or a folder for several"
    )
    parser.add_argument("--to", metavar="FORMAT", help="the output's format (default: by its name)")
    parser.add_argument("--eps", type=float, help="the error to allow, between 0 and 1")
    parser.add_argument("--edges", type=int, help="the number of edges to keep, self-loops included")
    parser.add_argument("--preserve", choices=tuple(METHODS), default="spectrum")
    parser.add_argument("--method", default="auto", help="; ".join(f"{k}: {', '.join(v)}" for k, v in METHODS.items()))
    parser.add_argument("--beta", type=float, help="with --preserve cuts, keep the cuts that are this balanced")
    parser.add_argument("--groups", metavar="GROUPS", help=f"keep the totals between groups: {GROUPS_HELP}")
    parser.add_argument("--pin", type=int, metavar="N", help="keep the N heaviest edges at their exact weight")
    parser.add_argument("--integer", action="store_true", help="keep whole numbers whole, and every total exact")
    parser.add_argument("--modes", type=int, metavar="K", help="add edges until the K slowest modes survive")
    parser.add_argument("--effort", choices=("normal", "high"), default="normal", help="high: fewer edges, slowly")
    parser.add_argument("--report", action="store_true", help="also say what the result keeps, as `compare` does")
    parser.add_argument("--keep-columns", action="store_true", help="write the input's own rows and columns")
    parser.add_argument("--no-certify", action="store_false", dest="certify", help="skip measuring the result")
    parser.add_argument(
        "--plot", metavar="PICTURE", help="draw the matrices, the spectrum, the cuts, and edges against error"
    )
    add_implicit_options(parser)
    large.add_options(parser)
    parser = add_command(commands, "demo", run_demo, "--eps 0.5", reads=False)
    parser.add_argument("--eps", type=float, default=0.3, help="the error to allow (default: 0.3)")
