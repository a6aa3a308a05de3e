"""Vertex labels: host arrays of int64, or of arbitrary hashable objects."""

import contextlib
import json
import numbers
import weakref
from collections.abc import Collection, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError, warn
from .arrays import Array
from .backend import as_array, to_host
from .by_label import rows_by_label
from .validation import vertex_id, vertex_ids, vertex_sets

_doubts: dict[int, Array] = {}  # by the identity of an array of labels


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


def checked_labels(labels: Any, n: int) -> Array | None:
    """A user's list of labels."""
    if labels is None:
        return None
    if isinstance(labels, str | set | frozenset) or not np.iterable(labels):
        raise InputError(f"labels must be a sequence with a label for each vertex, not {type(labels).__name__}")
    array = label_array(labels if isinstance(labels, np.ndarray) else list(labels))
    try:
        distinct = len(set(array.tolist()))
    except TypeError:
        raise InputError("labels must be hashable, as strings, numbers and tuples are") from None
    if not len(array) == distinct == n:
        raise InputError(f"labels must name each of the {n:,} vertices once, but {distinct:,} of {len(array):,} differ")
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
        """The index of one label, or a NumPy array with the indices of several.

        Parameters
        ----------
        labels : label or sequence of labels
            An unknown one is an error.
        """
        found = self._find(labels)
        vouch_for(self, found)
        return found

    def _find(self, labels: Any) -> Any:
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


def _is_label(owner: Labelled, value: Any) -> bool:
    """Integers are indices, and so are whole floats unless they are labels themselves."""
    if owner.labels is None or isinstance(value, numbers.Integral | np.bool_) or hasattr(value, "__dlpack_device__"):
        return False
    if isinstance(value, numbers.Real):
        return owner.labels.dtype == object and any(type(label) is float for label in owner._positions)
    if isinstance(value, tuple | frozenset):
        with contextlib.suppress(TypeError):
            return value in owner._positions
    return isinstance(value, str | bytes) or not np.iterable(value)


def _indices(owner: Labelled, value: Any) -> Any:
    """A vertex, a set or several sets, with each label replaced by its index."""
    if _is_label(owner, value):
        return owner._find([value])[0]
    if owner.labels is None or not np.iterable(value) or hasattr(value, "__cuda_array_interface__"):
        return value
    if hasattr(value, "dtype"):
        value = np.asarray(value)
        if value.dtype.kind in "biu" or (value.dtype.kind == "f" and not _is_label(owner, 0.5)):
            return value
        value = value.tolist()
    return [_indices(owner, item) for item in value]


def _doubtful(labels: Array) -> Array:
    """Marks each index that is also another vertex's label, until the user has had it from `index`.

    The marks belong to the labels, which a graph shares with its copies, its sparsifiers and its sketches.
    """
    if id(labels) not in _doubts:
        whole = (
            labels
            if labels.dtype != object
            else [x for x in labels.tolist() if type(x) is int and 0 <= x < len(labels)]
        )
        indices = np.arange(len(labels))
        _doubts[id(labels)] = np.isin(indices, whole) & (labels != indices)
        weakref.finalize(labels, _doubts.pop, id(labels))
    return _doubts[id(labels)]


def vouch_for(owner: Labelled, indices: Any) -> None:
    """These integers are known to be meant as indices."""
    if owner.labels is not None:
        _doubtful(owner.labels)[indices] = False


def _integers(owner: Labelled, given: Any) -> Iterator[int]:
    """Those that stand for vertices."""
    kind = getattr(getattr(given, "dtype", None), "kind", "O")
    if kind in "iu":
        yield from np.unique(to_host(as_array(given, "vertices"))).tolist()
    elif type(given) is int:
        yield given
    elif kind == "O" and np.iterable(given) and not _is_label(owner, given):
        for item in given:
            yield from _integers(owner, item)


def _warn_of_positions(owner: Labelled, given: Any) -> None:
    if owner.labels is None:
        return
    integers = list(_integers(owner, given))
    if beyond := [number for number in integers if not 0 <= number < owner.n and number in owner._positions]:
        raise InputError(
            f"integers are indices, and {beyond[0]} is out of range, but it is a label: pass g.index({beyond[0]})"
        )
    is_doubtful = _doubtful(owner.labels)
    if doubtful := [number for number in integers if 0 <= number < owner.n and is_doubtful[number]]:
        number = doubtful[0]
        (label,) = owner.labels[number : number + 1].tolist()
        warn(
            f"integers are positions, so {number} is the vertex labelled {label!r}, and not the one labelled {number}: "
            f"for that, pass g.index({number}), with g as a dsgpu.Graph"
        )


def _masks_by_label(owner: Labelled, sets: Any, name: str) -> Any:
    """A Series or a frame of truth values is a mask. Any other lists vertices, and its index does not count."""
    if isinstance(sets, list | tuple) and any(hasattr(item, "iloc") for item in sets):
        return [_masks_by_label(owner, item, name) for item in sets]
    if not hasattr(sets, "iloc") or any(kind.kind != "b" for kind in ([sets.dtype] if sets.ndim == 1 else sets.dtypes)):
        return sets
    if sets.isna().to_numpy().any():
        raise InputError(f"the mask for {name} has missing values: fill them with False")
    return rows_by_label(sets, owner.n, owner.labels, name).to_numpy(bool)


def vertex_masks(owner: Labelled, sets: Any, model: Array, name: str = "sets") -> tuple[Array, bool]:
    """`vertex_sets`, for labels too."""
    sets = _masks_by_label(owner, sets, name)
    _warn_of_positions(owner, sets)
    return vertex_sets(_indices(owner, sets), owner.n, model, name)


def one_set(owner: Labelled, vertices: Any, model: Array, name: str, *, may_be_empty: bool = False) -> Array:
    masks, single = vertex_masks(owner, vertices, model, name)
    if not single or not (may_be_empty or bool(masks.any())):
        raise InputError(f"{name} must be one set{'' if may_be_empty else ' with at least one vertex'}")
    return masks[0]


def one_vertex(owner: Labelled, value: Any, name: str) -> int:
    _warn_of_positions(owner, value)
    return vertex_id(_indices(owner, value), name, owner.n)


def vertex_array(owner: Labelled, value: Any, name: str) -> Array:
    _warn_of_positions(owner, value)
    return vertex_ids(_indices(owner, value), name, owner.n)


def ordered_vertices(owner: Labelled, vertices: Any, name: str) -> Array:
    """On the host: the indices of a sequence of at least one vertex, or of a mask."""
    if isinstance(vertices, set | frozenset):
        raise InputError(f"the order of {name} matters, and a set has no order: give a list")
    vertices = _masks_by_label(owner, vertices, name)
    is_mask = getattr(vertices, "dtype", None) == np.bool_
    if is_mask and vertices.shape != (owner.n,):
        raise InputError(f"a mask must have length {owner.n}, one entry for each vertex, not shape {vertices.shape}")
    index = np.flatnonzero(to_host(as_array(vertices, name))) if is_mask else vertex_array(owner, vertices, name)
    index = np.atleast_1d(to_host(index))
    if index.ndim != 1 or len(index) == 0:
        raise InputError(f"{name} must list at least one vertex, and has shape {index.shape}")
    return index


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
