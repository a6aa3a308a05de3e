"""GraphML, GEXF and GML, through NetworkX. For small graphs."""

import contextlib
import io
import re
from typing import Any
from xml.etree.ElementTree import ParseError
from xml.parsers import expat

import numpy as np
import pyarrow as pa

from ..convert.edge_lists import capacity_serves, orient_edge_list
from ..convert.networks import networkx_edges, to_networkx
from ..convert.roles import WEIGHT_OPTION, may_be_weight, plain
from ..core.adjacency import Adjacency
from ..core.arrays import Array
from ..core.labels import label_array
from ..core.validation import is_real
from ..errors import InputError, require
from .names import looks_like_whole_floats, typed_labels
from .options import Loaded, Options
from .streams import explaining_damage
from .text import decode, detect_encoding, whole_if_possible

_HEAD = 1 << 16
_GEXF_NAMESPACE = re.compile(
    rb"""(xmlns(?::\w+)?\s*=\s*["'])https?://(?:www\.)?(?:gexf\.net|gephi\.org/gexf)[^"'\s]*?(?=(/viz)?["'])"""
)
_TEXT_LABELS = b"\n<!-- dsgpu 1 text labels -->\n"
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def xml_format(data: bytes) -> str | None:
    head = data[:_HEAD].decode(detect_encoding(data) or "latin-1", "ignore").lstrip()
    root = re.search(r"(?:<|<!DOCTYPE\s+)(?:\w+:)?(graphml|gexf)\b", head) if head.startswith("<") else None
    return root[1] if root else None


def is_gml(text: bytes) -> bool:
    return bool(re.match(rb'(?:\s*+(?:#.*|(?!graph\b)\w+[ \t]+(?:"[^"]*"|[\d.]+)))*+\s*graph\s*\[', text[:_HEAD]))


def _checked_xml(data: bytes, options: Options) -> bytes:
    """Entities could fetch a file, or expand without end."""

    def refuse(*_: Any) -> None:
        raise InputError("it declares XML entities or default attributes, which are never expanded: remove its DOCTYPE")

    def count(name: str, attributes: Any) -> None:
        if name.rpartition(":")[2] == "graph" and (graphs := next(counter)):
            raise InputError(f"it holds several graphs, or nested ones, and only {graphs} can be read: export one")

    declared = re.match(rb"\s*<\?xml[^>]*encoding=.([\w-]+)", data)
    encoding = options.encoding or detect_encoding(data) or (declared[1].decode() if declared else None)
    data = decode(data, None if str(encoding).lower() == "utf-8" else encoding)
    data, counter = re.sub(rb"^\s*<\?xml[^>]*>", b"", data), iter(range(2))
    parser = expat.ParserCreate()
    parser.EntityDeclHandler = parser.AttlistDeclHandler = refuse
    parser.StartElementHandler = count
    parser.Parse(data, True)
    return data


def _parsed(data: bytes, format: str, options: Options) -> Any:
    networkx = require("networkx", "formats")
    errors = (networkx.NetworkXError, expat.ExpatError, ParseError, AttributeError, IndexError, RecursionError)
    with explaining_damage(f"{format} file", *errors):
        if format == "graphml":
            return networkx.read_graphml(io.BytesIO(_checked_xml(data, options)), force_multigraph=True)
        if format == "gexf":
            # Gephi and others spell the namespace in several ways, and NetworkX knows one for each version.
            known = _GEXF_NAMESPACE.sub(rb"\1http://www.gexf.net/1.2draft", _checked_xml(data, options))
            return networkx.read_gexf(io.BytesIO(known))
        text = decode(data, options.encoding).decode().encode("ascii", "xmlcharrefreplace").decode()
        if not re.search(r"\bmultigraph\s+1", text):  # or a repeated edge would be refused
            text = re.sub(
                r"(?m)(^|\s)graph\s*\[", r"\g<0> multigraph 1 ", re.sub(r"\bmultigraph\s+0", "", text), count=1
            )
        graph = networkx.parse_gml(text.replace("\r\n", "\n"), label=None)
        names = dict(graph.nodes(data="label"))
        distinct = len(set(map(str, names.values()))) == len(names) and None not in names.values()
        return networkx.relabel_nodes(graph, names) if distinct else graph


def _weight_attribute(graph: Any, chosen: Any) -> str | None:
    edges = [attributes for *_, attributes in graph.edges(data=True)]
    for attributes in edges:
        for key, value in (graph.graph.get("edge_default", {}) | attributes).items():
            with contextlib.suppress(ValueError):  # numbers are often typed as text
                attributes[key] = float(value) if isinstance(value, str) and key != "id" else value
    keys = list(dict.fromkeys(key for attributes in edges for key in attributes))
    if chosen is not None:
        if chosen is not False and chosen not in keys:
            raise InputError(f"no edge has the attribute {chosen!r}: found {keys}")
        return chosen or None
    if capacity_serves(edges):
        return "capacity"
    if named := [key for key in keys if plain(key) == "weight"]:
        return str(min(named, key=lambda key: key != "weight"))
    numeric = [key for key in keys if may_be_weight(key) and key not in ("start", "end", "networkx_key")]
    numeric = [key for key in numeric if all(is_real(edge.get(key, 0)) and edge.get(key) is not True for edge in edges)]
    if len(numeric) > 1 or any(key not in edge for key in numeric for edge in edges):
        raise InputError(f"the weight may be in the attributes {numeric}: name one with {WEIGHT_OPTION}")
    return numeric[0] if numeric else None


def redirected(graph: Adjacency, directed: bool | None) -> Adjacency:
    if directed is None or directed == graph.directed:
        return graph
    return graph.as_directed() if directed else orient_edge_list(graph, False)


def text_labels(names: list[Any]) -> Array:
    labels = label_array(typed_labels(pa.array(map(str, names), pa.string())))
    return labels if len(set(labels.tolist())) == len(names) else label_array(list(map(str, names)))


def read(data: bytes, format: str, options: Options) -> Loaded:
    graph = _parsed(data, format, options)
    name = _weight_attribute(graph, options.columns.weight)
    adjacency = networkx_edges(graph, name).graph(graph.is_directed())
    note = "unweighted" if name is None else f"weights from attribute {name!r}"
    labels = label_array(list(graph)) if data.endswith(_TEXT_LABELS) else text_labels(list(graph))
    return Loaded(redirected(adjacency, options.directed), labels, [note])


def write(stream: Any, graph: Adjacency, labels: Array, format: str) -> None:
    networkx, texts = require("networkx", "formats"), [str(label) for label in labels.tolist()]
    if len(set(texts)) < len(texts) or _NOT_IN_XML.search("".join(texts)):
        raise InputError("labels must have distinct text, without control characters, to go in XML: write .npz instead")
    buffer = io.BytesIO()
    graph = graph.with_weight(whole_if_possible(graph.weight))
    (networkx.write_gexf if format == "gexf" else networkx.write_graphml_xml)(
        to_networkx(graph, np.array(texts, object)), buffer
    )
    stream.write(buffer.getbuffer())
    if looks_like_whole_floats(labels):
        stream.write(_TEXT_LABELS)
