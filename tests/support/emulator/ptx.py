"""Turn a PTX module into C: its functions, variables and labels. `instructions` has the rest."""

import re

from .instructions import Unsupported, bits, c_name, operands, raw, translate_instruction

_IGNORED = re.compile(r"//.*|^\s*\.(version|target|address_size|loc|file|pragma)\b.*", re.MULTILINE)
_FUNCTION = re.compile(
    r"\s*(?:\.(?:visible|weak|extern)\s+)*\.(?P<kind>entry|func)\s*(?P<results>\([^)]*\))?\s*(?P<name>[\w$]+)\s*"
    r"(?P<parameters>\([^)]*\))?[^{;]*(?P<end>[{;])"
)
_STATEMENT = re.compile(r"\s*(?:(?P<brace>[{}])|(?P<label>[\w$]+):(?!:)|(?P<text>[^;]+);)")
_VARIABLE = re.compile(r"\.([busf]\d+)\s+([\w$%]+)\s*(?:\[(\d*)\])?\s*(?:=\s*(.*))?$", re.DOTALL)
_DYNAMIC_SHARED_BYTES = 49152


def _registers(text):
    """Every register is 64 bits wide, and holds its value's bits."""
    names = []
    for register in operands(re.sub(r"^\.reg\s*\.\w+", "", text)):
        family = re.fullmatch(r"(.*)<(\d+)>", register)
        names += [f"{family[1]}{k}" for k in range(int(family[2]))] if family else [register]
    return f"u64 {', '.join(map(c_name, names))};"


class _Variables:
    def __init__(self):
        self._shared_bytes = 0

    def declare(self, text):
        if (match := _VARIABLE.search(text)) is None:
            raise Unsupported(text)
        kind, name, length, initial = match.groups()
        if ".shared" in text:
            start = self._shared_bytes
            size = _DYNAMIC_SHARED_BYTES if length == "" else int(length or 1) * bits(kind) // 8
            self._shared_bytes += -(-size // 64) * 64
            return f"static const u64 {c_name(name)} = SHARED + {start};"
        values = ["0" if "generic" in value else raw(value) for value in operands((initial or "").strip("{} "))]
        storage = "static " if re.search(r"\.(global|const)", text) else ""
        declaration = (
            f"{storage}u{bits(kind)} {c_name(name)}[{length or len(values) or 1}] __attribute__((aligned(16)))"
        )
        return f"{declaration} = {{{', '.join(values)}}};" if values else f"{declaration};"


def _function_head(head):
    """A parameter's name stands for its address. Results come first."""
    line = f"static void function_{c_name(head['name'])}(void **arguments){head['end']}"
    declared = [
        item for group in (head["results"], head["parameters"]) if group for item in operands(group.strip("()"))
    ]
    names = [c_name(item.split()[-1].partition("[")[0]) for item in declared] if head["end"] == "{" else []
    return [line, *(f"u64 {name} = (u64)arguments[{k}];" for k, name in enumerate(names))]


def translate(text):
    text = _IGNORED.sub("", text).rstrip()
    cooperative = int(bool(re.search(r"\b(bar|barrier|shfl|vote)\.", text)))
    lines, kernels, variables, position, depth = ['#include "device.h"'], [], _Variables(), 0, 0
    while position < len(text):
        if depth == 0 and (head := _FUNCTION.match(text, position)):
            lines += _function_head(head)
            position, depth = head.end(), int(head["end"] == "{")
            if head["kind"] == "entry":
                kernels.append(f"Kernel kernel_{head['name']} = {{function_{c_name(head['name'])}, {cooperative}}};")
            continue
        if (statement := _STATEMENT.match(text, position)) is None:
            raise Unsupported(text[position : position + 80])
        position = statement.end()
        if statement["brace"]:
            depth += 1 if statement["brace"] == "{" else -1
            lines.append(statement["brace"])
        elif statement["label"]:
            lines.append(f"{c_name(statement['label'])}:;")
        elif (body := statement["text"].strip()).startswith(".reg"):
            lines.append(_registers(body))
        else:
            lines.append(variables.declare(body) if body.startswith(".") else translate_instruction(body))
    return "\n".join(lines + kernels)
