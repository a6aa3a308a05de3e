// Find races: two threads of one launch touch one address, one of them writes, not both are atomic, and no barrier of
// their block lies between. It needs no lucky order of the threads. An access is known by its first byte.
//
// A clock ticks at the start of each block and at each barrier, so accesses of one tick are unordered, and so are those
// of different blocks.
typedef struct { u32 tick; u16 thread, atomic; } Access;
typedef struct { Access write, read; } History;

#define SEVERAL 0xFFFF  // threads, in one tick

long watch_races, races;
static u32 tick, launch_began, block_began;
static History shared_history[SHARED_BYTES];

static int is_unordered(Access earlier, int is_shared) {
    if (earlier.tick < launch_began) return 0;
    if (earlier.tick < block_began) return !is_shared;
    return earlier.tick == tick && earlier.thread != thread->id;
}

// An unordered access is kept, since it will clash with whatever this one would.
static void remember(Access *last, int is_shared, int atomic) {
    if (!is_unordered(*last, is_shared)) *last = (Access){tick, thread->id, atomic};
    else if (last->tick == tick) last->thread = SEVERAL;
}

void note_access(u64 address, int kind) {
    int is_shared = address - SHARED < SHARED_BYTES;
    if (!is_shared && address - ARENA >= CARDS * CARD_BYTES) return;
    History *history = is_shared ? shared_history + (address - SHARED) : (History *)HISTORY + (address - ARENA);
    races += is_unordered(history->write, is_shared) && !(kind == ATOMIC && history->write.atomic);
    races += kind != READ && is_unordered(history->read, is_shared);
    remember(kind == READ ? &history->read : &history->write, is_shared, kind == ATOMIC);
}
