"""Values for vertices that come with labels of their own, as in a pandas Series or frame."""

from typing import Any

import numpy as np

from ..errors import InputError, warn
from .arrays import Array


def _index_of(value: Any) -> Any:
    """None unless it has one that does more than number its rows."""
    index = getattr(value, "index", None) if hasattr(value, "iloc") else None
    if index is None or (index.dtype.kind in "iu" and np.array_equal(index.to_numpy(), np.arange(len(index)))):
        return None
    return index


def has_labels(value: Any) -> bool:
    return _index_of(value) is not None


def in_order_of(value: Any, wanted: list[Any], name: str, what: str = "the graph's labels") -> Any:
    """Its rows in the order of the wanted labels, which must be just those of its index."""
    given = value.index.tolist()
    if given == wanted:
        return value
    row = {label: place for place, label in enumerate(given)}
    if len(row) < len(given):
        twice = next(label for place, label in enumerate(given) if row[label] != place)
        raise InputError(f"the index of {name} has the label {twice!r} twice")
    known = set(wanted)
    lacking = [label for label in wanted if label not in row]
    unknown = [label for label in given if label not in known]
    if lacking or unknown:
        causes = [f"lacks {len(lacking):,} of them, such as {lacking[:3]}"] if lacking else []
        causes += [f"has {len(unknown):,} others, such as {unknown[:3]}"] if unknown else []
        raise InputError(
            f"{name} is matched to {what} by its index, but that {' and '.join(causes)}: reindex it by those labels"
        )
    return value.iloc[[row[label] for label in wanted]]


def by_label(value: Any, n: int, labels: Array | None, name: str) -> Any:
    """With its rows in the order of the vertices. Anything without labels is in that order already."""
    index = _index_of(value)
    if index is None:
        return value
    if labels is not None:
        return in_order_of(value, labels.tolist(), name)
    if index.dtype.kind in "iu" and np.array_equal(np.sort(index.to_numpy()), np.arange(n)):
        warn(
            f"the graph has no labels, so the index of {name} was taken to number its vertices, and its rows reordered"
        )
        return in_order_of(value, list(range(n)), name)
    warn(f"the graph has no labels to match the index of {name}, so its rows were taken by position")
    return value


def rows_by_label(value: Any, n: int, labels: Array | None, name: str) -> Any:
    """For a vector, or several as rows: a frame then has the vertices across."""
    if not hasattr(value, "iloc") or value.ndim == 1:
        return by_label(value, n, labels, name)
    return by_label(value.T, n, labels, name).T
