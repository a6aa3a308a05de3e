"""The pretend cards: their memory, their switches, and the counts that tests read."""

import collections
import ctypes
import traceback

from . import build

CARDS = 2
_PAGE = 4096


class _Shared:
    """A variable of `driver.c`."""

    def __init__(self, kind):
        self._kind = kind

    def __set_name__(self, owner, name):
        self._name = name

    def __get__(self, machine, owner):
        return self._kind.in_dll(machine.driver, self._name).value

    def __set__(self, machine, value):
        self._kind.in_dll(machine.driver, self._name).value = value


class Machine:
    card = _Shared(ctypes.c_int)
    launches = _Shared(ctypes.c_long)
    reversed = _Shared(ctypes.c_long)  # the order of blocks and threads
    idle = _Shared(ctypes.c_long)  # launches return at once, so that the host's share can be timed
    expected_stream = _Shared(ctypes.c_void_p)
    stray_launches = _Shared(ctypes.c_long)  # on any other stream
    watch_races = _Shared(ctypes.c_long)
    races = _Shared(ctypes.c_long)  # accesses that clashed with an earlier one
    watch_traffic = _Shared(ctypes.c_long)
    requests = _Shared(ctypes.c_long)  # loads and stores of whole warps, in the card's memory
    lines = _Shared(ctypes.c_long)  # of 128 bytes, that those touch
    sectors = _Shared(ctypes.c_long)  # of 32 bytes
    shared_requests = _Shared(ctypes.c_long)
    find_call = _Shared(ctypes.c_void_p)
    build_module = _Shared(ctypes.c_void_p)

    def __init__(self):
        self.driver = ctypes.CDLL(build.driver(), ctypes.RTLD_GLOBAL)
        for name in ("mark_allocated", "mark_freed", "release"):
            getattr(self.driver, name).argtypes = [ctypes.c_uint64] * 2
        self.driver.card_start.restype = ctypes.c_uint64
        if not self.driver.reserve_memory():
            raise MemoryError("the emulator's addresses are taken")
        self.capacity, self.counts, self.transfers = 24 * 10**9, collections.Counter(), []
        self._starts = [self.driver.card_start(card) for card in range(CARDS)]
        self._ends, self._sizes, self._callbacks = list(self._starts), {}, []
        self.build_module = self.callback(ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_char_p), self._load)
        self.used = self.peak = 0  # bytes that CuPy's pool has handed out

    def callback(self, kind, function):
        """A C pointer to a Python function, which is kept alive."""
        self._callbacks.append(kind(function))
        return ctypes.cast(self._callbacks[-1], ctypes.c_void_p).value

    def _load(self, text):
        try:
            return ctypes.CDLL(build.module(text.decode()))._handle
        except Exception:  # C cannot take it, and reports invalid PTX
            traceback.print_exc()

    def reset(self):
        self.counts.clear()
        self.transfers.clear()
        self.launches = self.stray_launches = self.races = 0
        self.requests = self.lines = self.sectors = self.shared_requests = 0
        self.peak = self.used

    def card_of(self, address):
        return max(card for card, start in enumerate(self._starts) if address >= start or card == 0)

    def free_bytes(self):
        return max(self.capacity - sum(size for at, size in self._sizes.items() if self.card_of(at) == self.card), 0)

    def allocate(self, size):
        """Addresses are never used twice, and a page lies between any two allocations."""
        address = self._ends[self.card] + _PAGE
        self._sizes[address] = -(-size // _PAGE) * _PAGE
        self._ends[self.card] = address + self._sizes[address]
        return address

    def free(self, address):
        self.driver.release(address, self._sizes.pop(address))

    def watch_pool(self):
        """The pool carves its blocks up and reuses them, so it alone knows which bytes belong to an array."""
        import cupy

        machine, pool = self, cupy.get_default_memory_pool()

        class Freeing(cupy.cuda.MemoryHook):
            def free_postprocess(self, mem_size, mem_ptr, **_):
                machine.driver.mark_freed(mem_ptr, mem_size)
                machine.used -= mem_size

        def allocate(size):
            pointer = pool.malloc(size and size + 1)  # so that the byte after an array is never another's
            self.driver.mark_freed(pointer.ptr, pointer.mem.size)
            self.driver.mark_allocated(pointer.ptr, size)
            self.used += pointer.mem.size
            self.peak = max(self.peak, self.used)
            return pointer

        Freeing().__enter__()
        cupy.cuda.set_allocator(allocate)
