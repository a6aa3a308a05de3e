"""A long table: a list of edges with one more column, such as the year, that splits it into a series."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from ..convert.edge_lists import EdgeList, orient_edge_list
from ..convert.frames import sheet_edges
from ..convert.originals import Restorer
from ..convert.roles import column_position, described, plain
from ..core.arrays import Indices
from ..errors import InputError
from ..graph import Graph, adjacency_of
from ..results import Sparsifier
from . import edge_list
from .formats import unpacked
from .kept_rows import unused_name, write_table
from .options import Options
from .plain_tables import read_sheet
from .streams import FilePath, naming
from .text import whole_if_possible


class LongTable:
    def __init__(self, path: FilePath, by: str, options: Options) -> None:
        with naming(path):
            self._sheet = sheet = read_sheet(unpacked(path, options), options, edge_list.has_header)
            if sheet.height == 0:
                raise InputError("the series is empty: the table has no rows")
            if not sheet.has_header:
                raise InputError("--by needs a table whose first row names its columns")
            key = column_position(sheet.names, by)
            # A column without a name is taken for no role.
            roles = replace(sheet, names=["" if k == key else name for k, name in enumerate(sheet.names)])
            self._layout = layout = roles.layout(options.columns)
            if key in layout.used:
                raise InputError(f"the column {sheet.names[key]!r} cannot both split the table and be part of an edge")
            self.directed = self._is_directed() if options.directed is None else options.directed
            listed = sheet_edges(sheet, layout)
            number, keys = sheet.numbered(key)
        order = np.argsort(number, kind="stable")
        self._rows = dict(zip(keys.tolist(), np.split(order, np.cumsum(np.bincount(number))[:-1]), strict=True))
        self._lists = {name: _part(listed, rows) for name, rows in self._rows.items()}
        self.notes = [f"{len(keys):,} tables by {sheet.names[key]!r}", *described(sheet.names, layout)]

    def _is_directed(self) -> bool:
        sheet = self._sheet
        kinds = {cell.lower() for k, name in enumerate(sheet.names) if plain(name) == "type" for cell in sheet.texts(k)}
        if "undirected" in kinds and len(kinds) > 1:
            raise InputError("its rows are a mix of directed and undirected edges: pass --directed or --undirected")
        return kinds != {"undirected"} and not self._layout.is_symmetric

    def graphs(self) -> dict[Any, Graph]:
        return {
            key: Graph(orient_edge_list(listed.graph(True), self.directed), listed.labels)
            for key, listed in self._lists.items()
        }

    def write(self, results: Mapping[Any, Sparsifier], path: FilePath, format: str, *, integer: bool) -> None:
        """The kept rows in their order, with all their columns, and with the new weights."""
        weight = np.zeros(self._sheet.height)
        for key, result in results.items():
            restorer = Restorer(adjacency_of(result.graph).to("cpu"), result.graph.labels, None, None, integer)
            kept, new = restorer.rows(self._lists[key], None)
            weight[self._rows[key][kept]] = new
        rows = np.flatnonzero(weight)
        names, columns = list(self._sheet.names), self._sheet.take(rows).columns
        new = pa.array(whole_if_possible(weight[rows]) if integer else weight[rows])
        if self._layout.weight is None:
            names, columns = [*names, unused_name("weight", names)], [*columns, new]
        else:
            columns[self._layout.weight] = new
        write_table(pa.table(columns, names), path, format)


def _part(listed: EdgeList, rows: Indices) -> EdgeList:
    """With only the places that it has."""
    assert listed.labels is not None
    places, ends = np.unique(np.concatenate([listed.src[rows], listed.dst[rows]]), return_inverse=True)
    return EdgeList(ends[: len(rows)], ends[len(rows) :], listed.weight[rows], len(places), listed.labels[places])
