"""Options that commands share, and the inputs that they name."""

import argparse
import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from .. import backend
from ..backend import Array
from ..columns import ColumnNames
from ..errors import InputError
from ..files import check_writable, naming, read_bytes
from ..graph import Graph
from ..io.options import Options
from ..labels import Labelled, names
from .output import Report, Status

Run = Callable[[argparse.Namespace, Status], Report]


def add_command(commands: Any, name: str, run: Run, example: str, *, reads: bool = True) -> argparse.ArgumentParser:
    """The command's help is its function's docstring."""
    parser = commands.add_parser(
        name, help=run.__doc__, description=run.__doc__, epilog=f"example: dsgpu {name} {example}", allow_abbrev=False
    )
    parser.set_defaults(run=run)
    common = parser.add_argument_group("common options")
    common.add_argument("--json", action="store_true", help="print the result as JSON")
    common.add_argument("--seed", type=int, help="make the result repeatable")
    common.add_argument("--device", choices=("cpu", "cuda"), help="where to compute (default: cpu)")
    if reads:
        parser.add_argument("file", metavar="FILE", help="a graph, or - for standard input")
        group = parser.add_argument_group("reading (detected when left out)")
        direction = group.add_mutually_exclusive_group()
        direction.add_argument("--directed", action="store_true", default=None)
        direction.add_argument("--undirected", action="store_false", dest="directed", default=None)
        group.add_argument("--format", help="csv, tsv, edgelist, konect, table, mtx, metis, dimacs, parquet or npz")
        for role in ("source", "target", "weight"):
            group.add_argument(f"--{role}-column", metavar="NAME", help="by name, or by position from 0")
        group.add_argument("--unweighted", action="store_false", dest="weight_column", default=None)
        group.add_argument(
            "--header", action=argparse.BooleanOptionalAction, help="whether the first row names columns"
        )
        group.add_argument("--delimiter", metavar="CHARACTER")
        group.add_argument("--decimal", choices=(".", ","), metavar="MARK")
        group.add_argument("--encoding", metavar="NAME")
        group.add_argument("--max-vertices", type=int, metavar="N", help="the size that a small file may claim")
        group.add_argument("--largest-component", action="store_true", help="keep only the largest strong component")
    return parser


def read_options(args: argparse.Namespace) -> Options:
    columns = ColumnNames(args.source_column, args.target_column, args.weight_column)
    delimiter = "\t" if args.delimiter == "\\t" else args.delimiter
    return Options(args.directed, columns, args.header, delimiter, args.decimal, args.encoding, args.max_vertices)


def check_setup(args: argparse.Namespace) -> None:
    """Fail on the device or the output's folder before any reading."""
    if args.device == "cuda":
        backend.cupy()
    if getattr(args, "output", None) not in (None, "-"):
        check_writable(args.output)


class Opened(NamedTuple):
    graph: Graph
    description: str  # how the file was read
    terminals: tuple[int | None, int | None]


def direction(directed: bool) -> str:
    return "directed" if directed else "undirected"


def open_graph(args: argparse.Namespace, status: Status) -> Opened:
    from ..io.formats import load

    check_setup(args)
    status(f"reading {args.file}")
    format, loaded = load(args.file, args.format, read_options(args))
    graph, notes, terminals = Graph(loaded.graph, loaded.labels), loaded.notes, loaded.terminals
    if args.largest_component:
        graph, terminals = graph.largest_component(), (None, None)
        notes = [*notes, f"largest component of {loaded.graph.n:,} vertices"]
    return Opened(graph.to(args.device or "cpu"), ", ".join([direction(graph.directed), format, *notes]), terminals)


class Vertices:
    """Finds vertices by the text of their labels."""

    def __init__(self, owner: Labelled) -> None:
        self._index = {str(label): index for index, label in enumerate(names(owner).tolist())}

    def knows(self, label: str) -> bool:
        return label in self._index

    def find(self, labels: Iterable[str]) -> list[int]:
        try:
            return [self._index[label if label in self._index else label.removeprefix("'")] for label in labels]
        except KeyError as error:
            raise InputError(f"unknown label {error.args[0]!r}: the labels look like {list(self._index)[:3]}") from None

    def split(self, line: str) -> list[str]:
        """Labels apart by commas, semicolons, tabs or blanks: whichever gives the most known ones."""
        from ..io.dialect import split

        ways = [[cell for cell in split(line, delimiter) if cell] for delimiter in ",;\t "]
        return max(
            [[line.strip()], *ways], key=lambda cells: sum(cell in self._index for cell in cells) / max(len(cells), 1)
        )

    def lines(self, path: str, encoding: str | None = None) -> list[tuple[int, str]]:
        """The numbered lines of a text file, without blank ones and comments."""
        from ..io.text import decode

        rows = enumerate(decode(read_bytes(path), encoding).decode().split("\n"), 1)
        return [
            (number, line.rstrip("\r"))
            for number, line in rows
            if line.strip(" \t\r,;") and not re.match(r"\s*#(\s|$)", line)
        ]

    def read_sets(self, path: str) -> tuple[Array, Array]:
        """The line numbers and the masks of a file with a set of labels on each line."""
        with naming(path):
            lines = self.lines(path)
            masks = np.zeros((len(lines), len(self._index)), bool)
            for mask, (number, line) in zip(masks, lines, strict=True):
                try:
                    mask[self.find(self.split(line))] = True
                except InputError as error:
                    raise InputError(f"line {number}: {error}") from None
        return np.array([number for number, _ in lines], np.int64), masks
