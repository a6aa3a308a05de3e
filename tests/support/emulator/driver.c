// Stands in for libcuda: the calls that CuPy makes directly, and the scheduler that runs a grid.
// A kernel with barriers or shuffles runs each thread of a block as a coroutine.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include "device.h"
#include "races.h"
#include "traffic.h"

#define MAX_THREADS 1024
#define STACK_BYTES 33024  // not a power of two, so that the stacks do not share cache sets
#define POISON 0xFF        // NaN as a float, and -1 as an integer
#define PATIENCE 10000000  // turns that a thread waits before it is taken to be deadlocked

// Set or read from Python.
void *(*find_call)(const char *name);
void *(*build_module)(const char *ptx);
long launches, stray_launches, reversed = 1, idle;
void *expected_stream;
int card;

Thread *thread;
u32 grid_size[3], block_size[3], block_id[3];

static Thread threads[MAX_THREADS];
static char stacks[MAX_THREADS][STACK_BYTES] __attribute__((aligned(16)));
typedef struct { u32 offered[2][32], arrived[4], running; } Warp;
static Warp warps[MAX_THREADS / 32];
static void *scheduler, **arguments;
static Kernel *kernel;
static int thread_count, running, waiting, barriers_passed;
static jmp_buf on_failure;

void switch_stacks(void **save, void *resume);
__asm__(".text\n.hidden switch_stacks\nswitch_stacks:\n"
        "push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15\n"
        "mov %rsp, (%rdi); mov %rsi, %rsp\n"
        "pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp; ret");

void fail(int code) { _longjmp(on_failure, code); }

static void wait_a_turn(long *turns) {
    if (++*turns > PATIENCE) fail(LAUNCH_FAILED);
    switch_stacks(&thread->stack, scheduler);
}

static void run_thread(void) {
    kernel->body(arguments);
    thread->done = 1;
    running--;
    warps[thread->id / 32].running &= ~(1U << (thread->id & 31));
    switch_stacks(&thread->stack, scheduler);
}

void block_barrier(void) {
    long turns = 0;
    int mine = barriers_passed;
    waiting++;
    while (mine == barriers_passed && waiting < running) wait_a_turn(&turns);
    if (mine == barriers_passed) waiting = 0, barriers_passed++, tick++;
}

// Offer a value, wait for the lanes in the mask to offer theirs, and return them all.
u32 *warp_exchange(u32 value, u32 mask) {
    long turns = 0;
    int round = thread->exchanges++;
    u32 lane = 1U << (thread->id & 31);
    Warp *warp = warps + thread->id / 32;
    u32 *values = warp->offered[round & 1];
    if (!(mask & lane)) fail(LAUNCH_FAILED);
    values[thread->id & 31] = value;
    warp->arrived[round & 3] |= lane;
    warp->arrived[round + 2 & 3] &= ~lane;  // no lane is more than one round from another
    while (mask & warp->running & ~warp->arrived[round & 3]) wait_a_turn(&turns);
    return values;
}

static long in_order(long i, long count) { return reversed ? count - 1 - i : i; }

static void run_block(void) {
    if (!kernel->cooperative) {
        for (int i = 0; i < thread_count; i++) thread = threads + in_order(i, thread_count), kernel->body(arguments);
        return;
    }
    running = thread_count, waiting = 0;
    memset(warps, 0, sizeof(Warp) * ((thread_count + 31) / 32));
    for (int i = 0; i < thread_count; i++) {
        void **top = (void **)(stacks[i] + STACK_BYTES) - 2;
        *top = run_thread;
        threads[i].stack = top - 6;  // the registers that switch_stacks pops
        threads[i].done = threads[i].exchanges = 0;
        warps[i / 32].running |= 1U << (i & 31);
    }
    while (running)
        for (int i = 0; i < thread_count; i++) {
            thread = threads + in_order(i, thread_count);
            if (!thread->done) switch_stacks(&scheduler, thread->stack);
        }
}

int cuLaunchKernel(Kernel *function, u32 gx, u32 gy, u32 gz, u32 bx, u32 by, u32 bz, u32 shared_bytes, void *stream,
                   void **parameters, void **extra) {
    static char busy;  // Python threads launch without the GIL
    long blocks = (long)gx * gy * gz;
    if (!blocks || !bx || !by || !bz || bx * by * bz > MAX_THREADS) return 1;
    launches++;
    stray_launches += stream != expected_stream;
    if (idle) return 0;
    while (__atomic_test_and_set(&busy, __ATOMIC_ACQUIRE)) continue;
    kernel = function, arguments = parameters, thread_count = bx * by * bz;
    grid_size[0] = gx, grid_size[1] = gy, grid_size[2] = gz, block_size[0] = bx, block_size[1] = by, block_size[2] = bz;
    for (int i = 0; i < thread_count; i++) threads[i] = (Thread){{i % bx, i / bx % by, i / bx / by}, i};
    if (kernel->cooperative) memset((void *)SHARED, POISON, 1 << 16);
    launch_began = ++tick;
    int code = _setjmp(on_failure);
    for (long i = 0; !code && i < blocks; i++) {
        long block = in_order(i, blocks);
        block_id[0] = block % gx, block_id[1] = block / gx % gy, block_id[2] = block / gx / gy;
        block_began = ++tick;
        run_block();
    }
    __atomic_clear(&busy, __ATOMIC_RELEASE);
    return code;
}

static int reserve(u64 address, u64 bytes) {
    int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_FIXED_NOREPLACE;
    return mmap((void *)address, bytes, PROT_READ | PROT_WRITE, flags, -1, 0) == (void *)address;
}

int reserve_memory(void) { return reserve(SHARED, SHARED_BYTES) && reserve(ARENA, (2 + sizeof(History)) * CARDS * CARD_BYTES); }
u64 card_start(int number) { return ARENA + number * CARD_BYTES; }
int current_card(void) { return card; }

void mark_allocated(u64 address, u64 bytes) {
    memset((void *)address, POISON, bytes);
    memset((u8 *)SHADOW + (address - ARENA), 1, bytes);
}

void mark_freed(u64 address, u64 bytes) { memset((u8 *)SHADOW + (address - ARENA), 0, bytes); }

void release(u64 address, u64 bytes) {
    madvise((void *)address, bytes, MADV_DONTNEED);
    madvise((u8 *)SHADOW + (address - ARENA), bytes, MADV_DONTNEED);
    madvise((History *)HISTORY + (address - ARENA), bytes * sizeof(History), MADV_DONTNEED);
}

int cuModuleLoadData(void **module, const char *ptx) { return (*module = build_module(ptx)) ? 0 : 218; }

int cuModuleGetFunction(void **function, void *module, const char *name) {
    char symbol[8192];
    snprintf(symbol, sizeof symbol, "kernel_%s", name);
    return (*function = dlsym(module, symbol)) ? 0 : 500;
}

int cuModuleUnload(void *module) { return 0; }
int cuFuncGetAttribute(int *value, int attribute, void *function) { return *value = attribute ? 0 : MAX_THREADS, 0; }
int cuCtxGetCurrent(void **context) { return *context = (void *)(0x1000L + card), 0; }
int cuCtxGetDevice(int *device) { return *device = card, 0; }
int cuDriverGetVersion(int *version) { return *version = 13040, 0; }

int cuGetErrorName(int code, const char **text) {
    *text = code == ILLEGAL_ADDRESS ? "CUDA_ERROR_ILLEGAL_ADDRESS" : code == 218 ? "CUDA_ERROR_INVALID_PTX" : "CUDA_ERROR";
    return 0;
}

int cuGetErrorString(int code, const char **text) { return *text = "reported by the emulator", 0; }

int cuGetProcAddress_v2(const char *name, void **call, int version, u64 flags, int *status) {
    *call = find_call(name);
    if (status) *status = 0;
    return 0;
}
