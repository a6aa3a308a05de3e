// What translated kernels and the driver share.
#include <stdint.h>

typedef uint8_t u8; typedef uint16_t u16; typedef uint32_t u32; typedef uint64_t u64;
typedef int8_t s8; typedef int16_t s16; typedef int32_t s32; typedef int64_t s64;
typedef float f32; typedef double f64;

// Fixed addresses. Shared memory is low, because PTX holds its addresses in 32 bits.
#define SHARED 0x30000000ULL
#define SHARED_BYTES (1ULL << 20)
#define ARENA 0x200000000000ULL
#define CARD_BYTES (1ULL << 36)
#define CARDS 2
#define SHADOW (ARENA + CARDS * CARD_BYTES)  // a byte for each byte of the arena: 1 if it is allocated
#define HISTORY (SHADOW + CARDS * CARD_BYTES)  // a record for each byte of the arena; see races.h
#define NEARBY (1ULL << 22)

typedef struct { u32 tid[3], id; int done, exchanges; void *stack; } Thread;
typedef struct { void (*body)(void **); int cooperative; } Kernel;

extern Thread *thread;
extern u32 grid_size[3], block_size[3], block_id[3];
extern int card;

extern long watch_races, watch_traffic;
enum { READ, WRITE, ATOMIC };
void note_access(u64 address, int kind);
void note_traffic(u64 address);
void block_barrier(void);
u32 *warp_exchange(u32 value, u32 mask);
_Noreturn void fail(int code);

enum { ILLEGAL_ADDRESS = 700, MISALIGNED_ADDRESS = 716, LAUNCH_FAILED = 719 };

#define INLINE static inline __attribute__((always_inline))
INLINE f64 as_f64(u64 bits) { union { u64 bits; f64 value; } both = {bits}; return both.value; }
INLINE f32 as_f32(u64 bits) { union { u32 bits; f32 value; } both = {bits}; return both.value; }
INLINE u64 from_f64(f64 value) { union { f64 value; u64 bits; } both = {value}; return both.bits; }
INLINE u64 from_f32(f32 value) { union { f32 value; u32 bits; } both = {value}; return both.bits; }
INLINE f32 flushed(f32 value) { return __builtin_fabsf(value) < 0x1p-126f ? 0 * value : value; }

// Outside the card's allocations, a kernel may touch its module's variables, its stack and shared memory.
static char module_anchor;
static __attribute__((noinline)) void check_elsewhere(u64 address) {
    u64 stack = (u64)__builtin_frame_address(0);
    if (address - (u64)&module_anchor + NEARBY >= 2 * NEARBY && address - stack >= NEARBY &&
        address - SHARED >= SHARED_BYTES)
        fail(ILLEGAL_ADDRESS);
}

INLINE u64 checked(u64 address, u64 size, int count, int kind) {
    u64 bytes = size * count;
    u64 offset = address - ARENA;
    if (offset / CARD_BYTES != card) check_elsewhere(address);
    else if (!(((u8 *)SHADOW)[offset] & ((u8 *)SHADOW)[offset + bytes - 1])) fail(ILLEGAL_ADDRESS);
    else if (address % bytes) fail(MISALIGNED_ADDRESS);
    for (int i = 0; watch_races && i < count; i++) note_access(address + i * size, kind);
    if (watch_traffic) note_traffic(address);
    return address;
}

INLINE u32 permuted_bytes(u32 low, u32 high, u32 selector) {
    u32 out = 0;
    for (int i = 0; i < 4; i++) {
        int pick = selector >> 4 * i & 15;
        u8 byte = ((u64)high << 32 | low) >> 8 * (pick & 7);
        out |= (u32)(pick & 8 ? (byte & 128 ? 255 : 0) : byte) << 8 * i;
    }
    return out;
}

INLINE u32 ballot(u32 vote, u32 mask) {
    u32 *votes = warp_exchange(vote, mask), out = 0;
    for (int lane = 0; lane < 32; lane++) out |= (votes[lane] & 1) << lane;
    return out & mask;
}
