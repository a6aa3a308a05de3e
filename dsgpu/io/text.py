"""Decode text, split it into records, and parse its numbers. Errors name the line."""

import codecs
import contextlib
import re
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from dsgpu_kernels.host.text import tidy

from ..core.arrays import Array
from ..errors import InputError, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_GROUPED = r"^[+-]?[1-9]\d{{0,2}}(\{0}\d{{3}})+(\{1}\d*)?$"
_SPACE_GROUPED = "^[+-]?[1-9]\\d{0,2}([ '\u00a0\u202f\u2019]\\d{3})+([.,]\\d*)?$"


def detect_encoding(head: bytes) -> str | None:
    """What a byte-order mark or the pattern of zero bytes says, if anything."""
    marked = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    even, odd = head[0:400:2].count(0), head[1:400:2].count(0)
    if marked is None and max(even, odd) > min(len(head), 400) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return marked


def _recoded(data: bytes, encoding: str) -> bytes:
    try:
        return data.decode(encoding).removeprefix("\ufeff").encode()
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"line {line}: this is not {encoding} text: give encoding= (--encoding)") from None


def legacy_encoding(data: bytes) -> str | None:
    """None for UTF-8. Any other text is taken to be Western European, with a warning."""
    with contextlib.suppress(UnicodeDecodeError):
        if data.isascii() or data.decode():
            return None
    sound = len(re.findall(b"[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}", data))
    if sound > data.decode(errors="replace").count("\ufffd"):
        _recoded(data, "utf-8")  # mostly UTF-8, so name the line of the stray byte
    message = "the file is not UTF-8, and was read as Western European text: give its encoding if labels look wrong"
    warn(message)
    return "latin-1" if re.search(b"[\x81\x8d\x8f\x90\x9d]", data) else "cp1252"


def decode(data: bytes, encoding: str | None) -> bytes:
    """UTF-8 that ends in a newline, with the line ends of Unix."""
    encoding = encoding or detect_encoding(data)
    if encoding is not None:
        data = _recoded(data, encoding)
    if b"\0" in data:
        raise InputError(f"line {data.count(10, 0, data.index(0)) + 1}: binary data, in no format that dsgpu reads")
    if encoding is None and (encoding := legacy_encoding(data)):
        data = _recoded(data, encoding)
    first_end = re.match(rb'(?:"[^"]{0,999}"|[^\r\n])*+([\r\n])', data)  # a quoted label may hold either
    if first_end and first_end[1] == b"\r":
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if data.endswith(b"\x1a"):  # the end-of-file mark of DOS
        data = data[:-1]
    return data if data.endswith(b"\n") else data + b"\n"


class Records(NamedTuple):
    """Rows without comments or padding, with the line and the field count of each."""

    text: Array
    lines: Array
    widths: Array
    delimiter: str

    def require_width(self, width: int) -> None:
        wrong = np.flatnonzero(self.widths != width)
        if len(wrong):
            found = self.widths[wrong[0]]
            kind = "a short" if found < width else "a long"
            raise InputError(f"line {self.lines[wrong[0]]}: {kind} row, with {found} fields where {width} are expected")

    def cells(self) -> Any:
        """Every field, row after row. Quotes are not interpreted."""
        if len(self.text) == 0:
            return pa.array([], pa.large_string())
        separator = (self.text == ord(self.delimiter)) | (self.text == 10)
        ends = np.flatnonzero(separator)
        offsets = np.r_[0, ends - np.arange(len(ends))]
        return pa.LargeStringArray.from_buffers(len(ends), pa.py_buffer(offsets), pa.py_buffer(self.text[~separator]))

    def columns(self, width: int, wanted: list[int]) -> list[Any]:
        """The chosen columns, as text."""
        self.require_width(width)
        if len(self.lines) == 0:
            return [pa.chunked_array([], pa.string()) for _ in wanted]
        return read_columns(self.text, self.delimiter, width, dict.fromkeys(wanted, pa.string()), quoted_lines=True)


def read_columns(text: Any, delimiter: str, width: int, types: dict[int, Any], *, quoted_lines: bool) -> list[Any]:
    table = pyarrow.csv.read_csv(
        pa.BufferReader(pa.py_buffer(text)),
        pyarrow.csv.ReadOptions(column_names=[str(k) for k in range(width)], block_size=1 << 22),
        pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=quoted_lines),
        pyarrow.csv.ConvertOptions(
            column_types={str(k): kind for k, kind in types.items()}, include_columns=[*map(str, types)], null_values=[]
        ),
    )
    return table.columns


def split_records(text: Any, delimiter: str, first_line: int = 1, tag_fields: int = 0) -> Records:
    source = np.frombuffer(text, np.uint8)
    most = int(np.count_nonzero(source <= 13))
    out, lines, widths = np.empty(len(source), np.uint8), np.empty(most, np.int64), np.empty(most, np.int32)
    size, count = tidy(source, ord(delimiter), tag_fields, out, lines, widths)
    if size < 0:
        raise InputError(f"line {first_line + count}: a quote is never closed")
    return Records(out[:size], lines[:count] + first_line, widths[:count], delimiter)


def _cast(cells: Any, kind: Any, lines: Array, expected: str, shown: Any = None) -> Array:
    try:
        return np.asarray(pc.cast(cells, kind))
    except pa.ArrowInvalid:
        low, high = 0, len(cells)
        while high - low > 1:  # Arrow does not say where, so bisect
            middle = (low + high) // 2
            try:
                pc.cast(cells[low:middle], kind)
                low = middle
            except pa.ArrowInvalid:
                high = middle
        value = (cells if shown is None else shown)[low].as_py()
        raise InputError(f"line {lines[low]}: {value[:40]!r} is not {expected}") from None


def parse_integers(cells: Any, lines: Array) -> Array:
    return _cast(cells, pa.int64(), lines, "a whole number in range")


def _first(mask: Any) -> int:
    return int(pc.index(mask, True).as_py())


def _decimal_mark(cells: Any, lines: Array, delimiter: str) -> str:
    """Decide from the values that can be read only one way."""
    proof, present = {}, {}
    for mark, other in (".,", ",."):
        present[mark] = pc.match_substring(cells, mark)
        as_decimal = pc.and_not(present[mark], pc.match_substring_regex(cells, _GROUPED.format(mark, other)))
        twice_grouped = pc.match_substring_regex(cells, rf"^[+-]?[1-9]\d{{0,2}}(\{other}\d{{3}}){{2,}}$")
        proof[mark] = _first(pc.or_(as_decimal, twice_grouped))
    if min(proof.values()) >= 0:
        late = max(proof.values())
        raise InputError(f"line {lines[late]}: {cells[late].as_py()!r} mixes decimal points and decimal commas")
    if max(proof.values()) >= 0:
        return "." if proof["."] >= 0 else ","
    usual, unusual = ",." if delimiter == ";" else ".,"
    doubt = _first(present[unusual])
    if doubt >= 0:
        value = cells[doubt].as_py()
        raise InputError(f"line {lines[doubt]}: {value!r} may have decimals or thousands: give decimal= (--decimal)")
    return usual


def parse_numbers(cells: Any, lines: Array, delimiter: str = " ", decimal: str | None = ".") -> Array:
    """Floats, exactly. A `decimal` of None is detected; thousands may be grouped."""
    if decimal == "." or (decimal is None and delimiter != ";"):
        try:
            return np.asarray(pc.cast(cells, pa.float64()))
        except pa.ArrowInvalid:
            pass
    plain = pc.replace_substring(pc.utf8_trim_whitespace(cells), "\u2212", "-")
    is_percent = pc.ends_with(plain, "%")
    plain = pc.replace_substring_regex(plain, "[ \u00a0\u202f]?%$", "")
    spaced = pc.match_substring_regex(plain, _SPACE_GROUPED)
    plain = pc.if_else(spaced, pc.replace_substring_regex(plain, r"[^\d.,+-]", ""), plain)
    decimal = decimal or _decimal_mark(plain, lines, delimiter)
    group = "," if decimal == "." else "."
    grouped = pc.match_substring_regex(plain, _GROUPED.format(group, decimal))
    plain = pc.replace_substring(pc.if_else(grouped, pc.replace_substring(plain, group, ""), plain), group, "?")
    plain = pc.replace_substring(plain, decimal, ".")
    plain = pc.if_else(is_percent, pc.replace_substring_regex(plain, "^(.*)$", r"\1e-2"), plain)
    return _cast(plain, pa.float64(), lines, "a number", cells)


def whole_if_possible(values: Array) -> Array:
    """Counts are shown as counts."""
    is_whole = values.dtype.kind == "f" and bool((values == np.floor(values.clip(-(2**53), 2**53))).all())
    return values.astype(np.int64) if is_whole else values


def number_text(values: Array) -> Any:
    """The shortest text that reads back exactly."""
    return pc.cast(pa.array(whole_if_possible(values)), pa.string())


def write_rows(stream: Any, columns: list[Any], delimiter: str) -> None:
    rows = pc.binary_join_element_wise(pc.binary_join_element_wise(*columns, delimiter), "", "\n")
    if len(rows):
        stream.write(rows.buffers()[2][: np.frombuffer(rows.buffers()[1], np.int32)[len(rows)]])


def batches(count: int, size: int = 1 << 18) -> list[slice]:
    return [slice(start, start + size) for start in range(0, count, size)]
