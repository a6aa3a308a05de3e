"""Scans of UTF-8 text that no table reader offers."""

import numpy as np

from ..launch import Array, inline, sequential

_TAB, _NEWLINE, _RETURN, _SPACE, _QUOTE, _HASH, _PERCENT, _ZERO, _NINE, _X = (ord(c) for c in '\t\n\r "#%09x')


@inline
def _is_blank(byte: int, delimiter: int) -> bool:
    return byte == _SPACE or (byte == _TAB and delimiter != _TAB)


@sequential
def tidy(text: Array, delimiter: int, tag_fields: int, out: Array, lines: Array, widths: Array) -> tuple[int, int]:
    """Copy the records without comments, empty rows or padding. A space as delimiter stands for any run of blanks.

    `text` ends in a newline. A row of `tag_fields` fields whose # or % is not followed by a blank is data. Fills in
    each record's line (from 0) and field count, and returns the bytes written and the records; an unclosed quote
    gives -1 bytes, and its line in place of the records.
    """
    size = records = line = i = 0
    while i < len(text):
        start, first_line, fields, filled, commented, tagged, ended = size, line, 1, False, False, False, False
        while not ended:
            while _is_blank(text[i], delimiter):
                i += 1
            if text[i] == _HASH or text[i] == _PERCENT:
                tagged = tag_fields > 0 and text[i + 1] > _SPACE
                if fields == 1:
                    commented = True
                if not tagged and (fields == 1 or (delimiter == _SPACE and text[i + 1] <= _SPACE)):
                    while text[i] != _NEWLINE and text[i] != _RETURN:
                        i += 1
            field_start = size
            while text[i] == _QUOTE:  # a doubled quote closes one stretch and opens the next
                closed = False
                while not closed:
                    if i == len(text) - 1:
                        return -1, first_line
                    line += text[i] == _NEWLINE
                    out[size] = text[i]
                    size, i = size + 1, i + 1
                    closed = text[i] == _QUOTE
                out[size] = _QUOTE
                size, i = size + 1, i + 1
            while text[i] != delimiter and text[i] != _NEWLINE and text[i] != _RETURN:
                if delimiter == _SPACE and text[i] == _TAB:
                    break
                out[size] = text[i]
                size, i = size + 1, i + 1
            while size > field_start and _is_blank(out[size - 1], delimiter):
                size -= 1
            filled = filled or size - field_start > (2 if size > field_start and out[field_start] == _QUOTE else 0)
            ended = text[i] == _NEWLINE or text[i] == _RETURN
            if not ended:
                out[size] = delimiter
                size, fields = size + 1, fields + 1
            elif delimiter == _SPACE and size == field_start and fields > 1:
                size, fields = size - 1, fields - 1
            i += 2 if text[i] == _RETURN and text[i + 1] == _NEWLINE else 1
        line += 1
        if filled and not (commented and fields != tag_fields):
            out[size] = _NEWLINE
            lines[records], widths[records] = first_line, fields
            size, records = size + 1, records + 1
        else:
            size = start
    return size, records


@sequential
def count_padded_numbers(text: Array, delimiter: int) -> int:
    """Fields such as 007 or 0x1F, which an integer parser would accept and lose the spelling of."""
    count = 0
    for i in range(len(text) - 2):
        before, after = text[np.uint64(i)], text[np.uint64(i + 2)]
        starts = (before == delimiter) | (before <= _QUOTE)
        continues = ((after >= _ZERO) & (after <= _NINE)) | ((after | 32) == _X)
        count += starts & (text[np.uint64(i + 1)] == _ZERO) & continues
    return count
