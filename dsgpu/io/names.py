"""Vertex names in tables: from columns to indices and labels, and from labels to safe text."""

import re
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..core.arrays import Array
from ..core.labels import label_array
from ..errors import InputError, warn

_INTEGER = r"^(0|-?[1-9]\d{0,39})$"
_WHOLE_FLOAT = r"^((0|-?[1-9]\d{0,18})(\.0+)?|\d\.\d{18}e\+[01]\d)$"  # as pandas and numpy.savetxt write ids
_FORMULA = r"'*[=+\-@\t\r]"


def _all_match(cells: Any, pattern: str) -> bool:
    return pc.all(pc.match_substring_regex(cells, pattern)).as_py() is not False


def unguarded(cells: Any) -> Any:
    """Undo the apostrophe that keeps a label from being a formula."""
    return pc.replace_substring_regex(cells, f"^'({_FORMULA})", r"\1")


def guarded_text(text: str) -> str:
    """With an apostrophe, if a spreadsheet would take it for a formula."""
    return "'" + text if re.match(_FORMULA, text) and not re.match(_INTEGER, text) else text


def folded_text(cells: Any) -> Any:
    """Without the differences that typing and saving bring: case, Unicode form, kind of space, a final full stop."""
    return pc.utf8_trim(pc.utf8_lower(pc.utf8_normalize(cells, "NFKC")), " .")


def looks_like_whole_floats(labels: Array) -> bool:
    """Whether these are text, such as the codes "250.0" and "401.0", that a reader would take for integers."""
    if labels.dtype != object or not any(isinstance(label, str) and not re.match(_INTEGER, label) for label in labels):
        return False
    return all(re.match(_WHOLE_FLOAT, str(label).lstrip("'")) for label in labels)


def typed_labels(distinct: Any) -> Array:
    """Integers if every name is a different one, without padding; otherwise the text as it is."""
    if len(distinct) and _all_match(distinct, "^'+" + _WHOLE_FLOAT[1:]):  # kept as text by an apostrophe
        return label_array([name[1:] for name in distinct.to_pylist()])
    if _all_match(distinct, _INTEGER):
        try:
            return np.asarray(pc.cast(distinct, pa.int64()))
        except pa.ArrowInvalid:
            return label_array([int(name) for name in distinct.to_pylist()])
    if _all_match(distinct, _WHOLE_FLOAT):
        values = [Decimal(name) for name in distinct.to_pylist()]
        if all(value == int(value) for value in values) and len(set(values)) == len(set(distinct.to_pylist())):
            return label_array([int(value) for value in values])
        if len(set(values)) < len(set(distinct.to_pylist())):
            warn("some labels are one number in two spellings, as 250 and 250.0 are, and are different vertices")
    alike = pc.value_counts(folded_text(distinct))
    if len(alike) < len(distinct):
        twins = distinct.filter(pc.equal(folded_text(distinct), alike.field(0)[np.asarray(alike.field(1)).argmax()]))
        warn(f"labels such as {twins.to_pylist()[:2]!a} look alike, but are different vertices")
    return label_array(distinct.to_pylist())


def _number_integers(columns: list[Any]) -> tuple[list[Array], Array] | None:
    """A lookup table, where the ids are dense enough for one."""
    ends = [np.asarray(column) for column in columns]
    low, high = min(int(end.min()) for end in ends), max(int(end.max()) for end in ends)
    if low < 0 or high > min(4 * len(ends[0]) + 1024, 2**31 - 1):
        return None
    present = np.zeros(high + 1, bool)
    for end in ends:
        present[end] = True
    index = np.cumsum(present, dtype=np.int32) - np.int32(1)
    return [end.astype(np.int32, copy=False) if present.all() else index[end] for end in ends], label_array(
        np.flatnonzero(present)
    )


class Numbering:
    """Gives names indices in order of appearance, across any number of batches."""

    def __init__(self) -> None:
        self._known: Any = None
        self._from_text = False

    def __len__(self) -> int:
        return 0 if self._known is None else len(self._known)

    def __call__(self, source: Any, target: Any, *, from_text: bool, guarded: bool = False) -> tuple[Array, Array]:
        if len(source) == 0:
            return np.zeros(0, np.int32), np.zeros(0, np.int32)
        encoded = pa.chunked_array([*source.chunks, *target.chunks]).dictionary_encode().combine_chunks()
        distinct = encoded.dictionary.cast(pa.large_string()) if from_text else encoded.dictionary
        distinct = unguarded(distinct) if guarded else distinct
        known = distinct[:0] if self._known is None else self._known
        self._known, self._from_text = pc.unique(pa.concat_arrays([known, distinct.cast(known.type)])), from_text
        codes = np.asarray(pc.index_in(distinct.cast(known.type), self._known))[np.asarray(encoded.indices)]
        return codes[: len(source)], codes[len(source) :]

    def sorted_labels(self) -> tuple[Array, Array]:
        """The labels in order, and where each index so far goes among them."""
        names = pa.array([], pa.string()) if self._known is None else self._known
        labels = typed_labels(names) if self._from_text else label_array(names.to_pylist())
        labels, rank = np.unique(labels, return_inverse=True)
        return label_array(labels), rank.astype(np.int32)


def number_vertices(source: Any, target: Any, *, from_text: bool, guarded: bool = False) -> tuple[Array, Array, Array]:
    """Indices for both columns, and the labels in sorted order."""
    if len(source) and pa.types.is_integer(source.type) and (dense := _number_integers([source, target])):
        return dense[0][0], dense[0][1], dense[1]
    numbering = Numbering()
    src, dst = numbering(source, target, from_text=from_text, guarded=guarded)
    labels, rank = numbering.sorted_labels()
    return rank[src], rank[dst], labels


def label_fields(labels: Array, delimiter: str, *, distinct: bool = True) -> Any:
    """Each label as one field that reads back as it was, and that no spreadsheet takes for a formula."""
    if labels.dtype != object:
        return pc.cast(pa.array(labels), pa.string())
    texts = [str(label) for label in labels]
    if distinct and (len(set(texts)) < len(texts) or "" in texts or any("\0" in text for text in texts)):
        raise InputError("labels must have distinct, non-empty text to go in a table: write .npz or .mtx instead")
    if distinct and looks_like_whole_floats(labels):
        texts = ["'" + text for text in texts]
    if delimiter != " ":
        texts = list(map(guarded_text, texts))
    needs_quotes = re.compile(r'[\s,;|"{]|^[#%\ufeff]').search
    return pa.array(
        ['"' + text.replace('"', '""') + '"' if needs_quotes(text) else text for text in texts], pa.string()
    )
