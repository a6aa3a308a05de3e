// Count memory traffic as a card sees it: for each load or store of a warp, the cache lines and sectors that it touches.
//
// Threads run one after another here, so two accesses belong to one request if they are of one warp, at one place in
// the code, and each thread is there for the same time. That holds wherever a warp's threads loop alike.
#define LINE_BYTES 128
#define SECTOR_BYTES 32
#define SLOTS (1 << 23)

long watch_traffic, requests, lines, sectors, shared_requests;
static struct { u64 key; u32 block, count; } slots[SLOTS];

static u64 mixed(u64 key, u64 part) {
    key = (key ^ part) * 0x9E3779B97F4A7C15ULL;
    return key ^ key >> 29;
}

// How often this block of threads has met a key before.
static u32 times_met(u64 key) {
    for (u64 probe = 0; probe < SLOTS; probe++) {
        u64 at = (key + probe) % SLOTS;
        if (slots[at].block != block_began) slots[at].key = key, slots[at].block = block_began, slots[at].count = 0;
        if (slots[at].key == key) return slots[at].count++;
    }
    fail(LAUNCH_FAILED);
}

void note_traffic(u64 address) {
    u64 place = mixed(1, (u64)__builtin_return_address(0));
    u32 turn = times_met(mixed(mixed(place, 1), thread->id));
    u64 request = mixed(mixed(mixed(place, 2), thread->id / 32), turn);
    if (address - SHARED < SHARED_BYTES) shared_requests += !times_met(request);
    if (address - ARENA >= CARDS * CARD_BYTES) return;
    requests += !times_met(request);
    lines += !times_met(mixed(mixed(request, 3), address / LINE_BYTES));
    sectors += !times_met(mixed(mixed(request, 4), address / SECTOR_BYTES));
}
