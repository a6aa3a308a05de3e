"""Answer the driver and runtime calls that CuPy and Numba-CUDA make, other than launches."""

import ctypes
import itertools
import sys

from .machine import CARDS

_VERSION = 13040
_NOT_SUPPORTED = 801
_NAME = b"CPU emulator"
# cudaDeviceAttr: limits on blocks and grids, shared memory, the warp, multiprocessors, and compute capability 8.0.
_ATTRIBUTES = {1: 1024, 2: 1024, 3: 1024, 4: 64, 5: 2**31 - 1, 6: 65535, 7: 65535, 8: 49152, 10: 32, 16: 108, 75: 8}
_TO_DEVICE, _TO_HOST = 1, 2  # cudaMemcpyKind


def _nothing(*_):
    return None


def _zero(*_):
    return 0


def _put(address, value, kind=ctypes.c_int):
    kind.from_address(address).value = value


def replace_driver(machine):
    """Numba-CUDA only asks which card it compiles for."""
    calls = dict.fromkeys(("cuInit", "cuDeviceGetUuid", "cuDevicePrimaryCtxRelease"), _nothing)
    calls |= dict.fromkeys(("cuCtxSetCurrent", "cuCtxPushCurrent", "cuCtxPopCurrent"), _nothing)
    calls |= {
        "cuDeviceGetCount": lambda out, *_: _put(out, CARDS),
        "cuDeviceGet": lambda out, card, *_: _put(out, card & 0xFF),
        "cuDeviceGetAttribute": lambda out, which, *_: _put(out, _ATTRIBUTES.get(which & 0xFFFF, 0)),
        "cuDeviceGetName": lambda out, *_: ctypes.memmove(out, _NAME, len(_NAME) + 1),
        "cuDevicePrimaryCtxRetain": lambda out, card, *_: _put(out, 0x1000 + (card & 0xFF), ctypes.c_void_p),
        "cuCtxGetApiVersion": lambda context, out, *_: _put(out, 3020),
        "cuMemGetInfo": lambda *outs: [_put(out, machine.capacity, ctypes.c_size_t) for out in outs[:2]],
    }

    def find(encoded):
        name = encoded.decode()
        for symbol in (name, f"{name}_v2"):
            if hasattr(machine.driver, symbol):
                return ctypes.cast(getattr(machine.driver, symbol), ctypes.c_void_p).value

        def call(*args):
            if name not in calls:
                print(f"the emulator has no {name}", file=sys.stderr)
                return _NOT_SUPPORTED
            calls[name](*args)
            return 0

        return machine.callback(ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_ssize_t] * 4), call)

    machine.find_call = machine.callback(ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_char_p), find)


def _c_type(declared):
    if "PyObject" in declared or "PointerAttributes" in declared:
        return ctypes.py_object
    return ctypes.c_ssize_t if any(word in declared for word in ("intptr_t", "size_t", "*")) else ctypes.c_int


def _override(machine, module, name, function):
    """CuPy's other Cython modules reach the runtime through pointers, which they read when they are imported."""
    setattr(module, name, function)
    if (capsule := module.__pyx_capi__.get(name)) is not None:
        api = ctypes.pythonapi
        api.PyCapsule_GetName.restype, api.PyCapsule_GetName.argtypes = ctypes.c_char_p, [ctypes.py_object]
        api.PyCapsule_SetPointer.argtypes = [ctypes.py_object, ctypes.c_void_p]
        result, declared = api.PyCapsule_GetName(capsule).decode().rstrip(")").split("(", 1)
        parameters = [_c_type(item) for item in declared.split(",") if "skip_dispatch" not in item and item != "void"]
        direct = isinstance(function, ctypes._CFuncPtr)
        kind = ctypes.PYFUNCTYPE(_c_type(result), *parameters)
        api.PyCapsule_SetPointer(capsule, function if direct else machine.callback(kind, function))


def replace_runtime(machine):
    from cupy_backends.cuda.api import runtime

    handles, pinned = itertools.count(0x5000, 16), {}

    def copy(target, source, size, kind=None, *_):
        if kind in (_TO_DEVICE, _TO_HOST):
            machine.counts["to device" if kind == _TO_DEVICE else "to host"] += 1
            machine.transfers.append(size)
        ctypes.memmove(target, source, size)

    def fill(address, value, size, *_):
        machine.counts["memset"] += 1
        ctypes.memset(address, value, size)

    def pin(size, *_):
        buffer = ctypes.create_string_buffer(size)
        pinned[ctypes.addressof(buffer)] = buffer
        return ctypes.addressof(buffer)

    calls = {
        "getDevice": machine.driver.current_card,
        "setDevice": lambda card: setattr(machine, "card", card),
        "getDeviceCount": lambda: CARDS,
        "deviceGetAttribute": lambda which, card: _ATTRIBUTES.get(which, 0),
        "getDeviceProperties": lambda card: {
            "name": _NAME,
            "totalGlobalMem": machine.capacity,
            "major": 8,
            "minor": 0,
            "warpSize": 32,
        },
        "_getCUDAMajorVersion": lambda: _VERSION // 1000,
        "malloc": machine.allocate,
        "free": machine.free,
        "hostAlloc": pin,
        "freeHost": lambda address: pinned.pop(address) and None,
        "memGetInfo": lambda: (machine.free_bytes(), machine.capacity),
        "pointerGetAttributes": lambda at: runtime.PointerAttributes(machine.card_of(at), at, 0, 2),
    }
    for names, function in {
        "driverGetVersion runtimeGetVersion": lambda: _VERSION,
        "memcpy memcpyAsync": copy,
        "memcpyPeer memcpyPeerAsync": lambda target, _, source, __, size, *___: copy(target, source, size),
        "memset memsetAsync": fill,
        "deviceSynchronize streamSynchronize": lambda *_: machine.counts.update(["sync"]),
        "streamCreate streamCreateWithFlags streamCreateWithPriority": lambda *_: next(handles),
        "eventCreate eventCreateWithFlags": lambda *_: next(handles),
        "streamIsCapturing eventQuery pointerGetMemoryType deviceCanAccessPeer": _zero,
        "_ensure_context streamDestroy streamWaitEvent eventDestroy eventRecord eventSynchronize": _nothing,
    }.items():
        calls |= dict.fromkeys(names.split(), function)
    for name, function in calls.items():
        _override(machine, runtime, name, function)
