"""What the formats that number vertices from 1 share: range checks, and labels kept in comments."""

import re
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.labels import label_array, labels_from_json, labels_to_json
from ..errors import InputError
from .options import FORMAT_VERSION, check_version


def from_one(ids: Array, n: int, lines: Array) -> Array:
    """Indices from 0."""
    wrong = np.flatnonzero((ids < 1) | (ids > n))
    if len(wrong):
        raise InputError(f"line {lines[wrong[0]]}: vertex {ids[wrong[0]]} is out of range: they go from 1 to {n}")
    return ids - 1


def stored_labels(preamble: bytes, n: int) -> Array | None:
    """The labels in the comments, or else the file's own numbers."""
    marker = re.search(rb"(?m)^(?:%|c )dsgpu (\d{1,9}) (labels|unlabelled)", preamble)
    if marker is None:
        return label_array(np.arange(1, n + 1))
    check_version(int(marker[1]))
    if marker[2] == b"unlabelled":
        return None
    return labels_from_json(b"[" + b",".join(re.findall(rb"(?m)^(?:%|c )label (.*)$", preamble)) + b"]", n)


def write_labels(stream: Any, labels: Array | None, prefix: str) -> None:
    if labels is None:
        stream.write(f"{prefix}dsgpu {FORMAT_VERSION} unlabelled\n".encode())
    elif labels.dtype == object or not np.array_equal(labels, np.arange(1, len(labels) + 1)):
        lines = [f"dsgpu {FORMAT_VERSION} labels", *(f"label {label}" for label in labels_to_json(labels))]
        stream.write("".join(f"{prefix}{line}\n" for line in lines).encode())
