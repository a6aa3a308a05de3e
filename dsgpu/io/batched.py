"""Read a text or Parquet edge list in chunks, for files that do not fit in memory."""

import codecs
import contextlib
import itertools
import os
from collections.abc import Callable, Generator, Iterator
from typing import Any

from ..convert.edge_lists import asymmetry
from ..convert.roles import UnclearColumns
from ..core.adjacency import Adjacency
from ..core.arrays import Array
from ..errors import InputError
from ..graph import Graph, adjacency_of
from . import edge_list, parquet, table_shape
from .dialect import sniff
from .formats import EDGE_LISTS, binary_format, format_from_name, marked_format
from .names import Numbering
from .options import Options
from .streams import FilePath, file_name, is_folder, naming, reading
from .text import decode, detect_encoding, legacy_encoding

_BLOCK_BYTES = 1 << 23
_BATCH_ROWS = 1 << 19
_ONLY_LISTS = "only text and Parquet edge lists can be read in chunks: convert it first, or read it whole"


def _text_blocks(stream: Any, encoding: str | None) -> Iterator[bytes]:
    """UTF-8 blocks of whole records."""
    block, rest = stream.read(_BLOCK_BYTES), b""
    try:
        whole_lines = block[: max(block.rfind(b"\n"), block.rfind(b"\r")) + 1]
        encoding = encoding or detect_encoding(block) or legacy_encoding(whole_lines) or "utf-8"
        decoder = codecs.getincrementaldecoder(encoding)()
        while block:
            text = rest + decoder.decode(block).encode()
            block = stream.read(_BLOCK_BYTES)
            end = max(text.rfind(b"\n"), text.rfind(b"\r", 0, -1)) + 1 if block else len(text)
            if block and len(text) < 4 * _BLOCK_BYTES and text.count(b'"', 0, end) % 2:  # inside a quoted label
                end = 0
            if end:
                yield decode(text[:end].removeprefix(codecs.BOM_UTF8), None)
            rest = text[end:]
        decoder.decode(b"", final=True)
    except (UnicodeError, LookupError) as error:
        raise InputError(f"the text cannot be decoded ({error}): give its encoding (--encoding)") from None


class EdgeStream:
    """Iterate once for (src, dst, weight), with vertices numbered as they appear. `restore` then undoes that."""

    def __init__(self, path: FilePath, format: str | None, options: Options) -> None:
        self._path, self._format, self._options = path, format, options
        self.numbering, self.directed, self.description = Numbering(), True, ""
        self.whole_rows = False  # whether `rows` has every column
        self.rows: edge_list.Rows  # the batch that was last given
        self._asymmetry = 0  # a sum of hashes, in which an edge and its reverse cancel

    def _parquet_rows(self, stream: Any) -> Iterator[tuple[Array, Array, edge_list.Rows]]:
        if not isinstance(stream, str) and not stream.seekable():
            raise InputError("Parquet cannot be read in chunks from a pipe: give its path")
        edges = parquet.ParquetEdges(stream, self._options)
        self.directed, self.description = edges.directed, ", ".join(["parquet", *edges.notes])
        for rows in edges.batches(_BATCH_ROWS, self.whole_rows):
            yield *self.numbering(rows.source, rows.target, from_text=False), rows

    def _text_rows(self, stream: Any) -> Iterator[tuple[Array, Array, edge_list.Rows]]:
        blocks = map(edge_list.without_attribute_dicts, _text_blocks(stream, self._options.encoding))
        head = next(blocks, b"\n")
        dialect = sniff(head, self._options)
        if self._format is None and (
            marked_format(head, format_from_name(self._path)) or table_shape.recognise(head, dialect)
        ):
            raise InputError(_ONLY_LISTS)
        try:
            plan = edge_list.plan_edge_list(dialect, self._options, len(head))
        except UnclearColumns:
            if self._format is None and table_shape.resembles(dialect):
                raise InputError(_ONLY_LISTS) from None
            raise
        self.directed, self.description = plan.directed, ", ".join(["edge list", *plan.notes])
        line, count = plan.first_line, 0
        for block in itertools.chain([head[plan.start :]], blocks):
            rows = edge_list.parse_rows(block, plan, line, self.whole_rows)
            line, count = line + block.count(b"\n"), count + len(rows.weight)
            yield *edge_list.numbered(rows, plan, self.numbering), rows
        edge_list.check_claim(plan, count)

    def _oriented(self, src: Array, dst: Array, rows: edge_list.Rows, first: bool) -> tuple[Array, Array, Array]:
        chosen = self._options.directed
        if first and rows.undirected is not None:
            self.directed = not rows.undirected.all()
        self.directed = self.directed if chosen is None else chosen
        if rows.undirected is not None and chosen is None:
            if self.directed:
                return edge_list.with_reverse_arcs(src, dst, rows)
            if not rows.undirected.all():
                raise InputError(
                    "directed rows follow undirected ones: pass --directed or --undirected, or read it whole"
                )
        if not self.directed:
            self._asymmetry += asymmetry(src, dst, rows.weight)
        return src, dst, rows.weight

    def __iter__(self) -> Generator[tuple[Array, Array, Array], None, None]:
        with naming(self._path), contextlib.ExitStack() as stack:
            if is_folder(self._path):
                batches = self._parquet_rows(file_name(self._path))
            else:
                stream = stack.enter_context(reading(self._path))
                magic = stream.peek(8)[:8]
                if self._format not in (None, "parquet", *EDGE_LISTS) or binary_format(magic) not in (None, "parquet"):
                    raise InputError(_ONLY_LISTS)
                batches = self._parquet_rows(stream) if parquet.recognise(magic) else self._text_rows(stream)
            for number, (src, dst, rows) in enumerate(batches):
                self.rows = rows
                yield self._oriented(src, dst, rows, number == 0)

    def expected_rows(self) -> int:
        """A guess from the file's size and its first lines, which is too low for an archive, and 0 for a pipe."""
        if self._path == "-" or not os.path.isfile(file_name(self._path)):
            return 0
        with naming(self._path), reading(self._path) as stream:
            if parquet.recognise(stream.peek(8)[:8]):
                return parquet.ParquetEdges(stream, self._options).row_count
            head = stream.read(_BLOCK_BYTES)
        return os.path.getsize(file_name(self._path)) * head.count(b"\n") // max(len(head), 1)

    def restoration(self) -> tuple[Array, Callable[[Array, Array, Array], tuple[Array, Array, Array]]]:
        """The labels, and a map from streamed edges to those that `read` would give: renumbered, and not doubled."""
        labels, rank = self.numbering.sorted_labels()
        both_ways = not self.directed and self._asymmetry % 2**64 == 0
        return labels, lambda u, v, weight: (rank[u], rank[v], weight / (1 + (u != v)) if both_ways else weight)

    def restore(self, g: Graph) -> Graph:
        graph, (labels, restored) = adjacency_of(g).to("cpu"), self.restoration()
        src, dst, weight = restored(graph.src, graph.dst, graph.weight)
        return Graph(Adjacency.from_edges(src, dst, weight, len(labels), graph.directed), labels)
