"""Translate one PTX instruction to C. An opcode or a modifier that is not listed here is refused."""

import re

_TYPE = re.compile(r"[busf](8|16|32|64)|pred")
_SPECIAL = {"%laneid": "(thread->id & 31)", "WARP_SZ": "32"} | {
    f"%{register}.{axis}": f"{array}[{k}]"
    for register, array in {
        "tid": "thread->tid",
        "ntid": "block_size",
        "ctaid": "block_id",
        "nctaid": "grid_size",
    }.items()
    for k, axis in enumerate("xyz")
}
_SPACES = "global shared local param const to volatile nc"
_ORDERS = "relaxed acquire release acq_rel sc cta gpu sys gl"
_RELATIONS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_UNSIGNED_RELATIONS = {"lo": "<", "ls": "<=", "hi": ">", "hs": ">="}
_TO_WHOLE = {"rni": "rint", "rzi": "trunc", "rmi": "floor", "rpi": "ceil"}
_HANDLERS = {}


class Unsupported(NotImplementedError):
    def __init__(self, text):
        super().__init__(f"the emulator does not know this PTX: {text}")


def bits(kind):
    return 1 if kind == "pred" else int(kind[1:])


def c_name(name):
    return name.replace("%", "R_").replace("$", "D_")


def c_type(kind):
    return "u8" if kind == "pred" else kind.replace("b", "u")


def operands(text):
    return [item.strip() for item in re.findall(r"(?:\{[^}]*\}|\([^)]*\)|[^,])+", text) if item.strip()]


def raw(operand):
    """An operand's bits."""
    if operand in _SPECIAL:
        return _SPECIAL[operand]
    if operand.startswith("!"):
        return f"!{raw(operand[1:])}"
    if re.match(r"0[fdFD][0-9a-fA-F]{8}", operand):
        return f"0x{operand[2:]}ULL"
    return f"({operand.rstrip('U')}ULL)" if re.match(r"-?\d", operand) else f"((u64){c_name(operand)})"


def _bits_type(kind):
    return f"u{kind[1:]}" if kind[0] == "f" else kind


class Instruction:
    def __init__(self, text):
        name, rest = re.match(r"([\w.:]+)\s*(.*)", text, re.DOTALL).groups()
        self.text, self.args, (self.opcode, *suffixes) = text, operands(rest), name.split(".")
        self.types = [suffix for suffix in suffixes if _TYPE.fullmatch(suffix)]
        self.flags = [suffix for suffix in suffixes if suffix not in self.types]
        self.type = self.types[-1] if self.types else None

    def _flush(self, kind, value):
        return f"flushed({value})" if kind == "f32" and "ftz" in self.flags else value

    def read(self, position, kind=None):
        kind, operand = kind or self.type, raw(self.args[position])
        if kind[0] == "f":
            return self._flush(kind, f"as_{kind}({operand})")
        return f"({operand} != 0)" if kind == "pred" else f"(({c_type(kind)}){operand})"

    def write(self, value, kind=None, target=None):
        kind, target = kind or self.type, target or self.args[0]
        if target == "_":
            return ""
        if kind[0] == "f":
            return f"{c_name(target)} = from_{kind}({self._flush(kind, value)});"
        return (
            f"{c_name(target)} = ({value}) & 1;" if kind == "pred" else f"{c_name(target)} = ({c_type(kind)})({value});"
        )

    def pointer(self, position, kind, count=1):
        base, offset = re.match(r"\[\s*([^+\]\s]+)\s*(?:\+\s*(-?\w+))?\s*\]", self.args[position]).groups()
        address = f"({raw(base)} + ({offset or 0}LL))"
        if re.match(r"%r\d", base):
            address = f"(u64)(u32){address}"
        if not {"param", "local", "const"} & set(self.flags):
            access = {"st": "WRITE", "atom": "ATOMIC", "red": "ATOMIC"}.get(self.opcode, "READ")
            address = f"checked({address}, {bits(kind) // 8}, {count}, {access})"
        return f"{c_type(kind)} *at = ({c_type(kind)} *){address};"


def handles(opcodes, modifiers=""):
    def register(handler):
        for opcode in opcodes.split():
            _HANDLERS.setdefault(opcode, []).append((handler, set(modifiers.split())))
        return handler

    return register


def translate_instruction(text):
    if guard := re.match(r"@(\S+)\s+(.*)", text, re.DOTALL):
        return f"if ({raw(guard[1])}) {{ {translate_instruction(guard[2])} }}"
    instruction = Instruction(text)
    for handler, modifiers in _HANDLERS.get(instruction.opcode, []):
        if set(instruction.flags) <= modifiers and (code := handler(instruction)) is not None:
            return code
    raise Unsupported(text)


@handles("bra ret exit trap", "uni")
def _jump(i):
    return (
        f"goto {c_name(i.args[0])};"
        if i.opcode == "bra"
        else "fail(LAUNCH_FAILED);"
        if i.opcode == "trap"
        else "return;"
    )


@handles("membar fence", _ORDERS)
def _fence(i):
    return ""


@handles("bar barrier", "sync warp aligned cta")
def _barrier(i):
    return f"warp_exchange(0, {raw(i.args[0])});" if "warp" in i.flags else "block_barrier();"


@handles("call", "uni")
def _call(i):
    name = next(arg for arg in i.args if not arg.startswith("("))
    if name in ("__assertfail", "vprintf"):
        return "fail(LAUNCH_FAILED);"
    passed = [c_name(item) for arg in i.args if arg != name for item in operands(arg.strip("()"))]
    return f"function_{c_name(name)}((void *[]){{{', '.join(passed)}}});"


@handles("ld ldu st", f"{_SPACES} v2 v4")
def _move_memory(i):
    storing, kind = i.opcode == "st", _bits_type(i.type)
    registers = operands(i.args[storing].strip("{}"))
    moves = [f"at[{k}] = {raw(r)};" if storing else i.write(f"at[{k}]", kind, r) for k, r in enumerate(registers)]
    return f"{{ {i.pointer(1 - storing, kind, len(registers))} {' '.join(moves)} }}"


@handles("mov cvta", _SPACES)
def _move(i):
    packed = next((arg for arg in i.args if arg.startswith("{")), None)
    if packed is None:
        return i.write(raw(i.args[1]), _bits_type(i.type))
    parts = operands(packed.strip("{}"))
    width = bits(i.type) // len(parts)
    if packed is i.args[1]:
        return i.write(" | ".join(f"(u64)(u{width}){raw(r)} << {width * k}" for k, r in enumerate(parts)), "u64")
    writes = [i.write(f"whole >> {width * k}", f"u{width}", r) for k, r in enumerate(parts)]
    return f"{{ u64 whole = {raw(i.args[1])}; {' '.join(writes)} }}"


@handles("cvt", f"{' '.join(_TO_WHOLE)} rn ftz sat")
def _convert(i):
    kind, value = i.types[0], i.read(1)
    for flag in set(i.flags) & set(_TO_WHOLE):
        value = f"__builtin_{_TO_WHOLE[flag]}({value})"
    if i.type[0] == "f" and kind[0] != "f":  # saturates, and takes NaN to 0
        low, high = (
            (-(2 ** (bits(kind) - 1)), 2 ** (bits(kind) - 1) - 1) if kind[0] == "s" else (0, 2 ** bits(kind) - 1)
        )
        clamp = f"v <= {low}.0 ? ({kind})({low}ULL) : v >= {high}.0 ? ({kind}){high}ULL : ({kind})v"
        value = f"({{ f64 v = {value}; v != v ? 0 : {clamp}; }})"
    elif "sat" in i.flags:
        if kind[0] != "f":
            return None
        value = f"__builtin_fmin(__builtin_fmax({value}, 0), 1)"
    return i.write(value, kind)


_ATOMICS = {
    **{"add": "old + {x}", "min": "old < {x} ? old : {x}", "max": "old > {x} ? old : {x}", "exch": "{x}"},
    **{"and": "old & {x}", "or": "old | {x}", "xor": "old ^ {x}", "cas": "old == {x} ? {y} : old"},
}


@handles("atom red", f"{_SPACES} {_ORDERS} {' '.join(_ATOMICS)}")
def _atomic(i):
    if i.opcode == "red":
        i.args.insert(0, "_")
    (operation,) = set(i.flags) & set(_ATOMICS)
    new = _ATOMICS[operation].format(x=i.read(2), y=i.read(-1))
    return f"{{ {i.pointer(1, i.type)} {c_type(i.type)} old = *at; *at = {new}; {i.write('old')} }}"


_SOURCE_LANES = {"up": "lane - b", "down": "lane + b", "bfly": "lane ^ b", "idx": "(lane & segment) | (b & ~segment)"}


@handles("shfl", f"sync {' '.join(_SOURCE_LANES)}")
def _shuffle(i):
    (target, _, in_range), mode = i.args[0].partition("|"), i.flags[-1]
    value, step, control, mask = map(raw, i.args[1:])
    return (
        f"{{ u32 *values = warp_exchange({value}, {mask}); int lane = thread->id & 31, b = {step} & 31, "
        f"segment = {control} >> 8 & 31, limit = (lane & segment) | ({control} & 31 & ~segment), "
        f"from = {_SOURCE_LANES[mode]}, valid = from {'>=' if mode == 'up' else '<='} limit; "
        f"{i.write('values[valid ? from : lane]', 'u32', target)} {i.write('valid', 'pred', in_range or '_')} }}"
    )


@handles("vote", "sync any all ballot")
def _vote(i):
    mask = i.read(2, "u32")
    test = {"any": " != 0", "all": f" == {mask}", "ballot": ""}[i.flags[-1]]
    return i.write(f"ballot({raw(i.args[1])}, {mask}){test}")


@handles("setp set", " ".join([*_RELATIONS, *(f"{r}u" for r in _RELATIONS), *_UNSIGNED_RELATIONS, "nan num ftz"]))
def _compare(i):
    if len(i.args) != 3 or "|" in i.args[0]:
        return None
    x, y, relation = i.read(1), i.read(2), i.flags[0]
    unordered = f"({x} != {x} || {y} != {y})" if i.type[0] == "f" else "0"
    if relation in ("nan", "num"):
        holds = unordered if relation == "nan" else f"!{unordered}"
    else:
        test = f"{x} {(_RELATIONS | _UNSIGNED_RELATIONS)[relation[:2]]} {y}"
        holds = f"({unordered} || {test})" if len(relation) == 3 else f"(!{unordered} && {test})"
    if i.opcode == "setp":
        return i.write(holds, "pred")
    return i.write(f"{holds} ? {1 if i.types[0][0] == 'f' else -1} : 0", i.types[0])


@handles("selp")
def _select(i):
    return i.write(f"{raw(i.args[3])} ? {raw(i.args[1])} : {raw(i.args[2])}", _bits_type(i.type))


@handles("testp", "finite infinite notanumber")
def _classify(i):
    test = {"finite": "isfinite", "infinite": "isinf", "notanumber": "isnan"}[i.flags[0]]
    return i.write(f"!!__builtin_{test}({i.read(1)})", "pred")


_FLOATING = {
    **{"add": "{0} + {1}", "sub": "{0} - {1}", "mul": "{0} * {1}", "div": "{0} / {1}", "neg": "-{0}", "rcp": "1 / {0}"},
    **{"fma": "fma{f}({0}, {1}, {2})", "mad": "fma{f}({0}, {1}, {2})", "abs": "fabs{f}({0})", "sqrt": "sqrt{f}({0})"},
    **{"min": "fmin{f}({0}, {1})", "max": "fmax{f}({0}, {1})", "rsqrt": "1 / sqrt{f}({0})", "ex2": "exp2{f}({0})"},
    **{"lg2": "log2{f}({0})", "copysign": "copysign{f}({1}, {0})"},
}
_DIRECTED_ROUNDING = {"rm": "-__builtin_inff()", "rp": "__builtin_inff()"}


@handles(" ".join(_FLOATING), "rn approx full ftz sat rm rp")
def _floating(i):
    if i.type[0] != "f":
        return None
    sources, template = (
        [i.read(k) for k in range(1, len(i.args))],
        re.sub(r"(\w+\{f\})", r"__builtin_\1", _FLOATING[i.opcode]),
    )
    value = template.format(*sources, f="f" * (i.type == "f32"))
    for mode in set(i.flags) & set(_DIRECTED_ROUNDING):  # libdevice's expf rounds one product down
        if i.type != "f32":
            return None
        exact = template.format(*(f"(f64){source}" for source in sources), f="")
        wrong = f"near {'>' if mode == 'rm' else '<'} {exact}"
        value = f"({{ f32 near = {value}; {wrong} ? __builtin_nextafterf(near, {_DIRECTED_ROUNDING[mode]}) : near; }})"
    return i.write(f"__builtin_fmin(__builtin_fmax({value}, 0), 1)" if "sat" in i.flags else value)


@handles("mul mad", "lo hi wide")
def _multiply(i):
    kind, x, y = i.type, i.read(1), i.read(2)
    if "wide" in i.flags:
        kind = f"{kind[0]}{2 * bits(kind)}"
        value = f"({kind}){x} * ({kind}){y}"
    elif "hi" in i.flags:
        double = "__int128" if kind[0] == "s" else "unsigned __int128"
        value = f"(({double}){x} * ({double}){y} >> {bits(kind)})"
    else:
        value = f"(u64){x} * (u64){y}"
    return i.write(value + (f" + {i.read(3, kind)}" if i.opcode == "mad" else ""), kind)


@handles("shl shr")
def _shift(i):
    x, amount, width = i.read(1), i.read(2, "u32"), bits(i.type)
    if i.opcode == "shr" and i.type[0] == "s":
        return i.write(f"{x} >> ({amount} >= {width} ? {width - 1} : {amount})")
    return i.write(f"{amount} >= {width} ? 0 : (u64){x} {'<<' if i.opcode == 'shl' else '>>'} {amount}")


@handles("shf", "l r wrap clamp")
def _funnel_shift(i):
    both, amount = f"((u64){i.read(2)} << 32 | {i.read(1)})", i.read(3)
    amount = f"({amount} & 31)" if "wrap" in i.flags else f"({amount} > 32 ? 32 : {amount})"
    return i.write(f"{both} << {amount} >> 32" if "l" in i.flags else f"{both} >> {amount}")


@handles("bfe")
def _extract_bits(i):
    start, length = i.read(2, "u8"), i.read(3, "u8")
    return i.write(
        f"{length} ? ({i.type[0]}64)((u64)({i.read(1)} >> {start}) << (64 - {length})) >> (64 - {length}) : 0"
    )


@handles("bfi")
def _insert_bits(i):
    start, length = i.read(3, "u8"), i.read(4, "u8")
    mask = f"((({length} >= 64 ? 0 : 1ULL << {length}) - 1) << {start})"
    return i.write(f"({i.read(2)} & ~{mask}) | ((u64){i.read(1)} << {start} & {mask})")


_INTEGER = {
    **{"add": "{0} + {1}", "sub": "{0} - {1}", "div": "{1} ? {0} / {1} : -1", "rem": "{1} ? {0} % {1} : -1"},
    **{"neg": "-{0}", "abs": "{0} < 0 ? -{0} : {0}", "min": "{0} < {1} ? {0} : {1}", "max": "{0} > {1} ? {0} : {1}"},
    **{"and": "{0} & {1}", "or": "{0} | {1}", "xor": "{0} ^ {1}", "not": "~{0}", "popc": "__builtin_popcountll({0})"},
    **{"clz": "{0} ? __builtin_clzll({0}) - 64 + {width} : {width}", "prmt": "permuted_bytes({0}, {1}, {2})"},
    **{"bfind": "{0} ? 63 - __builtin_clzll({0}) : 0xffffffffU"},
}


@handles(" ".join(_INTEGER))
def _integer(i):
    if i.opcode == "bfind" and i.type[0] != "u":
        return None
    return i.write(_INTEGER[i.opcode].format(*(i.read(k) for k in range(1, len(i.args))), width=bits(i.type)))
