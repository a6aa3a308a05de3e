"""Vertex labels: host arrays of int64, or of arbitrary hashable objects."""

import json
from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError
from .backend import Array, as_array, to_host
from .validation import vertex_ids


def label_array(labels: Collection[Any]) -> Array:
    """A read-only copy in which each label, a tuple too, is one element."""
    array: Array
    if isinstance(labels, np.ndarray) and labels.dtype.kind == "i":
        array = labels.astype(np.int64)
    else:
        items = labels.tolist() if isinstance(labels, np.ndarray) and labels.dtype.kind not in "mM" else list(labels)
        items = [item.item() if isinstance(item, np.integer | np.str_) else item for item in items]
        whole = all(type(item) is int and -(2**63) <= item < 2**63 for item in items)
        array = np.fromiter(items, np.int64 if whole else object, len(items))
    array.flags.writeable = False
    return array


class Labelled:
    """Lookup of vertices by label, for graphs and sketches."""

    _labels: Array | None

    @property
    def n(self) -> int:
        raise NotImplementedError

    @property
    def labels(self) -> Array | None:
        """Each vertex's label, as a NumPy array on the host, or None if the vertices are just 0 to n - 1."""
        return self._labels

    @cached_property
    def _positions(self) -> dict[Any, int]:
        return dict(zip(names(self).tolist(), range(self.n), strict=True))

    def index(self, labels: Any) -> Any:
        """The index of one label, or a NumPy array with the indices of several."""
        if hasattr(labels, "__cuda_array_interface__") or hasattr(labels, "__dlpack_device__"):
            labels = to_host(as_array(labels, "labels"))
        if isinstance(labels, np.ndarray):
            labels = labels.tolist()
        several = np.iterable(labels) and not isinstance(labels, str | bytes)
        if several and isinstance(labels, tuple | frozenset) and labels in self._positions:
            several = False
        wanted = list(labels) if several else [labels]
        if self._labels is None:
            found = vertex_ids(wanted, "labels (this graph has none)", self.n).astype(np.int64)
        else:
            try:
                found = np.fromiter(map(self._positions.__getitem__, wanted), np.int64, len(wanted))
            except (KeyError, TypeError) as error:
                sample = self._labels[:3].tolist()
                raise InputError(f"unknown label {error.args[0]!r}: the labels look like {sample}") from None
        return found if several else int(found[0])


def names(owner: Labelled) -> Array:
    """The labels, or the indices where there are none."""
    return np.arange(owner.n) if owner.labels is None else owner.labels


def _storable(label: Any) -> Any:
    if isinstance(label, tuple):
        return [_storable(part) for part in label]
    return label if isinstance(label, str | int | float) else str(label)


def labels_to_json(labels: Array) -> list[str]:
    """One JSON value a label. Strings, numbers and tuples of them keep their type; anything else becomes its text."""
    encoded = [json.dumps(_storable(label)) for label in labels.tolist()]
    if len(set(encoded)) < len(encoded):
        raise InputError("two different labels have the same text, so they cannot be stored")
    return encoded


def _hashable(value: Any) -> Any:
    return tuple(map(_hashable, value)) if isinstance(value, list) else value


def labels_from_json(text: str | bytes, n: int) -> Array:
    """From a JSON list of n labels."""
    try:
        labels = [_hashable(value) for value in json.loads(text)]
        distinct = len(set(labels))
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"the stored labels are damaged ({error})") from None
    if not len(labels) == distinct == n:
        raise InputError(f"the stored labels are damaged: {distinct} different ones for {n} vertices")
    return label_array(labels)
