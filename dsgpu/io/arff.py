"""Weka's ARFF, handed on as CSV with every row on its own line."""

import re

from ..errors import InputError

_QUOTED = r"""'(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*\""""
_ATTRIBUTE = re.compile(rf"(?i)\s*@attribute\s+({_QUOTED}|[^\s{{]+)\s*(.*)")


def recognise(text: bytes) -> bool:
    return bool(re.match(rb"(?i)(?:\s*%[^\n]*\n)*+\s*@relation\s", text))


def _as_field(match: re.Match[str] | str) -> str:
    text = match if isinstance(match, str) else match[0]
    bare = re.sub(r"\\(.)", r"\1", text[1:-1]) if text[0] in "'\"" else text
    return '"' + bare.replace('"', '""') + '"'


def as_csv(text: bytes) -> tuple[bytes, set[str]]:
    """And the names of the columns that are declared as no numbers, whatever they look like."""
    content = text.decode()
    start = re.search(r"(?im)^[ \t]*@data[ \t\r]*$", content)
    if start is None:
        raise InputError("this ARFF file has no @data: it may be truncated")
    head, body = content[: start.start()], content[start.end() :]
    attributes = [match for line in head.split("\n") if (match := _ATTRIBUTE.match(line))]
    if sparse := re.search(r"(?m)^[ \t]*\{", body):
        line = head.count("\n") + body.count("\n", 0, sparse.start()) + 1
        raise InputError(f"line {line}: sparse ARFF is not read: save it in the dense form")
    names = [_as_field(match[1]) for match in attributes]
    is_number = [bool(re.match(r"(?i)numeric|real|integer", match[2])) for match in attributes]
    body = re.sub(_QUOTED, _as_field, re.sub(r"(?m)^[ \t]*%.*$", "", body))
    body = re.sub(r"(?m)(^|,)[ \t]*\?[ \t\r]*(?=,|$)", r"\1", body)
    others = {name[1:-1].replace('""', '"') for name, number in zip(names, is_number, strict=True) if not number}
    return ("\n" * head.count("\n") + ",".join(names) + body).encode(), others
