"""The projection of memberships: members are tied by the groups that they share."""

from typing import Literal

import numpy as np

from ...convert.arrow_tables import computed, is_frame, sheet_of
from ...convert.frames import as_names
from ...convert.matrices import factor_rows
from ...convert.roles import ColumnNames
from ...convert.two_mode import TwoMode, from_pairs, is_matrix, of_table
from ...core.validation import check_vertex_count
from ...errors import InputError, check_choice
from ...hints import DataFrame, MatrixLike
from ..graph import ImplicitGraph
from .cosines import levelled
from .product import Product

WEIGHTINGS = ("count", "newman", "cosine")


def projected(table: TwoMode, weighting: str) -> ImplicitGraph:
    rows = table.matrix
    check_vertex_count(rows.height)
    if weighting == "cosine":
        levelled_rows, inverse_length = levelled(rows.to_scipy())
        rows = factor_rows(levelled_rows, "the memberships").scaled(by_row=inverse_length)
    by_group = rows.transposed()
    if weighting == "newman":
        by_group = by_group.scaled(by_row=np.maximum(by_group.lengths - 1, 1) ** -0.5)
    return ImplicitGraph(Product(by_group, None), table.down)


def projection(
    frame: DataFrame | MatrixLike,
    *,
    member: str | None = None,
    group: str | None = None,
    weight: str | Literal[False] | None = None,
    weighting: Literal["count", "newman", "cosine"] = "count",
) -> ImplicitGraph:
    """The undirected graph of the members, from a frame with a member and a group on each row.

    Parameters
    ----------
    frame : pandas, Polars or Arrow frame
        Or an incidence table or matrix, dense or sparse, with a row for each member and a column for each group.
    member, group, weight : str, optional
        Its columns, if their names do not tell. Without weights, a repeated row counts once. With them, repeats are
        added up, and each group ties two members by the product of their weights. False ignores any weights.
    weighting : {"count", "newman", "cosine"}
        The number of groups shared; or 1 / (size - 1) for each (Newman, 2001); or the count over the root of the
        product of the two members' numbers of groups.

    Returns
    -------
    ImplicitGraph
        Labelled by member. A sweep costs a few passes over the memberships.

    See Also
    --------
    dsgpu.implicit.product : The product of two matrices.

    References
    ----------
    Newman, "Scientific collaboration networks. II", 2001.

    Examples
    --------
    >>> import pyarrow
    >>> from dsgpu import cut_value
    >>> frame = pyarrow.table({"member": ["a", "b", "c", "a", "b"], "group": [1, 1, 1, 2, 2]})
    >>> cut_value(projection(frame), ["a"])
    3.0
    """
    check_choice("weighting", weighting, WEIGHTINGS)
    if not is_frame(frame) and getattr(frame, "ndim", 0) == 2:
        if (member, group, weight) != (None, None, None):
            raise InputError("a matrix has no columns to name: its rows are the members, and its columns the groups")
        return projected(of_table(frame), weighting)
    frame = computed(frame)
    sheet = sheet_of(frame)
    if member is None and group is None and weight is None and is_matrix(sheet, of_counts=False):
        return projected(of_table(frame), weighting)
    chosen = as_names(ColumnNames(member, group, weight))
    return projected(from_pairs(sheet, chosen, as_sets=True), weighting)
