"""`dsgpu sparsify` on a series: a long table with `--by`, or several files."""

import argparse
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..comparison.changes import changes
from ..core.labels import label_array, names
from ..errors import InputError
from ..graph import Graph, adjacency_of
from ..io.streams import check_writable
from ..results import Sparsifier
from ..sparsifiers.series.driver import sparsify_series
from . import large
from .arguments import check_setup, direction, open_graph, read_options, save_like
from .output import Report, Status
from .unformed import check_implicit_options, is_implicit
from .vertices import Vertices

Writer = Callable[[dict[Any, Sparsifier]], None]
Opened = tuple[dict[Any, Graph], str, Writer]


def _check_options(args: argparse.Namespace) -> None:
    check_implicit_options(args)
    others = {
        "--preserve and --method": args.preserve != "spectrum" or args.method not in ("auto", "balanced"),
        "--beta": args.beta is not None,
        "--modes": args.modes is not None,
        "--effort": args.effort != "normal",
        "--no-certify": not args.certify,
        "--plot": args.plot,
        "--keep-columns": args.keep_columns and not args.by,
        "--points, --project and --gravity": is_implicit(args),
        "--max-memory, --workers and --scheduler": large.is_large(args),
        "--bipartite, --transpose, --drop-nan and --largest-component": args.by
        and (args.bipartite or args.transpose or args.drop_nan or args.largest_component),
    }
    if given := [name for name, is_given in others.items() if is_given]:
        raise InputError(f"{given[0]} cannot go with {'--by' if args.by else 'several files'}")
    if args.by and args.more:
        raise InputError("give either one long table with --by, or several files")


def _long_table(args: argparse.Namespace, status: Status) -> Opened:
    from ..io.formats import output_format
    from ..io.kept_rows import FORMATS
    from ..io.long_tables import LongTable

    check_setup(args)
    format = output_format(args.output, args.to) if args.output else "csv"
    if format not in FORMATS:
        raise InputError("with --by, the output is a long table: end its name in .csv, .tsv or .parquet")
    status(f"reading {args.file}")
    table = LongTable(args.file, args.by, read_options(args))
    graphs = {key: graph.to(args.device or "cpu") for key, graph in table.graphs().items()}
    description = ", ".join([direction(table.directed), *table.notes])
    return graphs, description, lambda results: table.write(results, args.output, format, integer=args.integer)


def _targets(args: argparse.Namespace, paths: list[str]) -> dict[str, Path]:
    """Each file's result has its own name, in the folder that -o names."""
    from ..io.formats import WRITTEN, format_from_name

    folder = Path(args.output)
    if args.output == "-" or folder.is_file() or (format_from_name(folder) and not folder.is_dir()):
        raise InputError("with several files, -o names a folder, in which each result gets its file's name")
    targets = {}
    for path in paths:
        format = args.to or (None if format_from_name(path) in WRITTEN else "csv")
        targets[path] = folder / (Path(path).name if format is None else f"{Path(path).stem}.{format}")
        if targets[path].exists() and any(os.path.samefile(targets[path], other) for other in paths):
            raise InputError(f"the result would replace {path}: give -o another folder")
    if len(set(targets.values())) < len(paths):
        raise InputError("two of the files have the same name, so their results cannot share a folder")
    if not folder.is_dir():
        check_writable(folder)
    return targets


def _files(args: argparse.Namespace, status: Status) -> Opened:
    paths = [args.file, *args.more]
    if "-" in paths or len(set(paths)) < len(paths):
        raise InputError("a series needs different, named files")
    targets = _targets(args, paths) if args.output else {}
    opened = {
        path: open_graph(argparse.Namespace(**vars(args) | {"file": path, "output": None}), status) for path in paths
    }

    def write(results: dict[Any, Sparsifier]) -> None:
        Path(args.output).mkdir(exist_ok=True)
        for path, own in opened.items():
            format = args.to or ("table" if own.is_matrix_as_text else None)
            save_like(own, results[path].graph, str(targets[path]), format)

    description = "; ".join(dict.fromkeys(own.description for own in opened.values()))
    return {path: own.graph for path, own in opened.items()}, description, write


def _groups(graphs: dict[Any, Graph], path: str) -> dict[Any, str]:
    labels = list(dict.fromkeys(label for graph in graphs.values() for label in names(graph).tolist()))
    everyone = Graph(adjacency_of(Graph.from_edges([], [], n=len(labels))), label_array(labels))
    return dict(zip(labels, Vertices(everyone).read_groups(path), strict=True))


def _changes(graphs: dict[Any, Graph], results: dict[Any, Sparsifier], args: argparse.Namespace) -> dict[str, Any]:
    found = changes(list(graphs.values()), [result.graph for result in results.values()])
    if args.json:
        return {"changes": found._asdict()}
    lines = {"arcs": f"{found.in_all:,} are kept in every table, and {found.in_any:,} in any"}
    if found.growth_error is not None:
        lines["growth"] = (
            f"from one table to the next, a kept arc's is off by {100 * found.growth_error:.2g} points, at the median"
        )
    if found.same_sign is not None:
        lines["signs"] = f"{100 * found.same_sign:.0f}% of those changes, by their size, keep their sign"
    kept = (
        "each place's totals, and those between groups," if args.groups and not args.integer else "each place's totals"
    )
    return lines | {"changes": f"those of {kept} are exact"}


def run_series(args: argparse.Namespace, status: Status) -> Report:
    _check_options(args)
    start = time.perf_counter()
    graphs, description, write = (_long_table if args.by else _files)(args, status)
    groups = _groups(graphs, args.groups) if args.groups else None
    options = {"edges": args.edges, "pin": args.pin, "integer": args.integer}
    results = sparsify_series(graphs, args.eps, **options, groups=groups, rng=args.seed, progress=status.show)
    if args.output:
        write(results)
    tables = {
        str(key): {
            "edges_before": adjacency_of(graphs[key]).loopless.m,
            "edges_after": adjacency_of(result.graph).loopless.m,
            "error": result.error,
            "bound": result.bound,
            "note": result.note,
        }
        for key, result in results.items()
    }
    facts: dict[str, Any] = {"read_as": description}
    facts |= {"tables": tables} if args.json else {f"table {key}": _in_words(own) for key, own in tables.items()}
    facts |= {"device": args.device or "cpu", "seconds": time.perf_counter() - start}
    return Report(facts | _changes(graphs, results, args) if args.report else facts)


def _in_words(facts: dict[str, Any]) -> str:
    error = "no bound" if facts["bound"] is None else f"error {facts['error']:.3g}, bound {facts['bound']:.3g}"
    return f"{facts['edges_after']:,} of {facts['edges_before']:,} edges, {error}" + (
        f"; {facts['note']}" if facts["note"] else ""
    )
